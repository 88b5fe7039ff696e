"""Growth and search models from the examination questions of the textbook's chapter 13."""

import numpy as np

import colloc as cl


def ak_growth(gamma=2.0, spread=0.02, stay=0.8):
    """Produce ``A k``, where A switches between two levels."""
    switching = [[stay, 1 - stay], [1 - stay, stay]]
    return cl.Model(
        states={
            "k": cl.Spline(0, 10, 10),
            "A": cl.MarkovChain([1.05 * (1 - spread), 1.05 * (1 + spread)], switching),
        },
        controls={"c": cl.Interval(0, "output")},
        definitions={"output": lambda A, k: A * k},
        reward=cl.CRRA("c", gamma),
        transitions={"k": lambda output, c: output - c},
        discount=0.95,
    )


def exponential_utility(aversion=1.0):
    """Produce ``1.05 k``, with constant absolute risk aversion."""
    return cl.Model(
        states={"k": cl.Spline(0, 40, 160)},
        controls={"c": cl.Interval(0, lambda k: 1.05 * k)},
        reward=lambda c: -np.exp(-aversion * c),
        transitions={"k": lambda k, c: 1.05 * k - c},
        discount=0.95,
    )


def balanced_growth(gamma=2.0, alpha=0.3):
    """Split savings between physical and human capital, which have constant returns together."""

    def tomorrow(wealth, c, physical):
        k, h = physical * (wealth - c), (1 - physical) * (wealth - c)
        return 0.28 * k**alpha * h ** (1 - alpha) + 0.9 * (k + h)

    # Investment can be undone, so output plus both stocks is the only state.
    return cl.Model(
        states={"wealth": cl.Spline(0, 10, 10)},
        controls={"c": cl.Interval(0, "wealth"), "physical": cl.Interval(0, 1)},
        reward=cl.CRRA("c", gamma),
        transitions={"wealth": tomorrow},
        discount=0.95,
    )


def search_on_the_job(separation=0.1, benefit=1.5):
    """Keep a wage, take an offer or quit. A wage of zero is unemployment."""
    wages = [1, 2, 3, 4]
    idle, working = [0.1, 0.2, 0.3, 0.4], [0.7, 0.1, 0.1, 0.1]

    return cl.Model(
        states={"wage": cl.Discrete([0, *wages]), "offer": cl.Discrete(wages)},
        controls={"action": cl.Choice(["keep", "take", "quit"])},
        shocks={
            "kept": cl.Shock([0, 1], [separation, 1 - separation]),
            "if_working": cl.Shock(wages, working),
            "if_idle": cl.Shock(wages, idle),
        },
        definitions={
            "job": lambda action, wage, offer: (
                (action == "keep") * wage + (action == "take") * offer
            )
        },
        reward=lambda job: np.log(np.where(job > 0, job, benefit)),
        transitions={
            "wage": lambda job, kept: job * kept,
            "offer": lambda job, kept, if_working, if_idle: np.where(
                job * kept > 0, if_working, if_idle
            ),
        },
        discount=0.95,
    )


def skill_loss(alpha=0.5, growth=1.02, separation=0.1, n=20):
    """Gain skill h at work, and keep the share `match` of it in a new job.

    The value is proportional to ``h**alpha``, so growth in h goes into the discount and h is no
    state. The solution is for a skill of one last period.
    """
    matches = (np.arange(n) + 0.5) / n
    return cl.Model(
        states={
            "employed": cl.Discrete([0, 1]),
            "match": cl.MarkovChain(matches, np.full((n, n), 1 / n)),
        },
        controls={"work": cl.Choice([0, 1])},
        shocks={"kept": cl.Shock([0, 1], [separation, 1 - separation])},
        definitions={
            "scale": lambda employed, match, work: (
                np.where(employed, growth, match) ** (alpha * work)
            )
        },
        reward=lambda work, scale: work * scale,
        transitions={"employed": lambda work, kept: work * kept},
        discount=lambda scale: 0.95 * scale,
    )


def inventors(cost=1.0, obsolescence=0.1, best=10):
    """Manage an invention, or pay to draw another. Qualities from 0 to `best` are as likely."""
    qualities = range(best + 1)
    return cl.Model(
        states={"quality": cl.Discrete(qualities)},
        controls={"invent": cl.Choice([0, 1])},
        shocks={
            "idea": cl.Shock(qualities, np.full(best + 1, 1 / (best + 1))),
            "lasts": cl.Shock([0, 1], [obsolescence, 1 - obsolescence]),
        },
        reward=lambda invent, quality: np.where(invent, -cost, quality),
        transitions={
            "quality": lambda invent, idea, quality, lasts: np.where(invent, idea, quality * lasts)
        },
        discount=0.95,
    )


if __name__ == "__main__":
    model = ak_growth()
    print("AK consumption:", cl.solve(model).policy("c", k=1, A=model.states["A"].values))
    print("With exponential utility:", cl.solve(exponential_utility()).policy("c", k=30))
    print("Physical capital's share:", cl.solve(balanced_growth()).policy("physical", wealth=1))
    actions = cl.solve(search_on_the_job()).policy("action", wage=0, offer=[1, 2, 3, 4])
    print("The unemployed, offered 1 to 4:", *actions)
    model = skill_loss()
    matches = model.states["match"].values
    accepted = cl.solve(model).policy("work", employed=0, match=matches) == 1
    print("The worst match accepted:", matches[accepted].min())
    for cost in (1, 20):
        share = cl.stationary(cl.solve(inventors(cost))).mean("invent")
        print(f"The share who invent at a cost of {cost}: {share:.3f}")
