"""Who works? Estimate wages and the value of time at home, by maximum likelihood.

Each year a woman sees a wage offer, which grows with her experience, and works or stays at home,
as in Eckstein and Wolpin (1989). The data show neither the offers that she refused nor which of
two types she is, and her pay has an error. Then pay is subsidised by 10%.

The file has a row for each person and age, and these columns among any others:

    person      an identifier
    age         40 to 49
    experience  the years that she has worked since she was 40
    work        1 if she works, and else 0
    pay         her pay for the year, in dollars; empty if she has none or it is unknown
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from panel_reader import OUTPUT, Amount, panel_of_command_line
from scipy import stats

import colloc as cl

AGES = range(40, 50)
COLUMNS = {
    "person": str,
    "age": AGES,
    "experience": range(len(AGES)),
    "work": range(2),
    "pay": Amount(100, 10_000_000, optional=True),
}
START = {"level": 3.2, "returns": 0.02, "sd": 0.3, "error": 0.2, "home": [25, 45], "share": 0.5}
BOUNDS = {"sd": (0.05, 1), "error": (0.02, 1), "share": (0.02, 0.98)}

# Money is in thousands of dollars.
MODEL = cl.Model(
    states={
        "experience": cl.Discrete(range(len(AGES) + 1)),
        "offer": lambda sd: cl.normal(41, sd=sd),
        "kind": lambda share: cl.Types([0, 1], [1 - share, share]),
    },
    controls={"work": cl.Choice([0, 1])},
    definitions={
        "wage": lambda experience, offer, level, returns: np.exp(
            level + returns * experience + offer
        )
    },
    reward=lambda work, wage, kind, home, subsidy: np.where(work, (1 + subsidy) * wage, home[kind]),
    transitions={"experience": lambda experience, work: experience + work},
    entrants={"experience": 0},
    discount=0.95,
    horizon=len(AGES),
    params={
        **{"level": 3.3, "returns": 0.03, "sd": 0.35, "error": 0.15},
        **{"home": np.array([28.0, 42.0]), "share": 0.4, "subsidy": 0.0},
    },
)


def careers(seed, people=500):
    """Simulate careers whose offers come from the normal law itself, and not from its points."""
    rng, solution, truth = np.random.default_rng(seed), cl.solve(MODEL), MODEL.params
    state, years = (
        {"experience": np.zeros(people, int), "kind": rng.binomial(1, truth["share"], people)},
        [],
    )
    for t, age in enumerate(AGES):
        state |= {"t": t, "offer": rng.normal(0, truth["sd"], people)}
        work, wage = solution.policy("work", **state), solution.policy("wage", **state)
        pay = np.where(work, 1000 * wage * rng.lognormal(0, truth["error"], people), np.nan)
        years.append(
            pd.DataFrame(state | {"person": range(people), "age": age, "work": work, "pay": pay})
        )
        state["experience"] = state["experience"] + work
    return pd.concat(years)[list(COLUMNS)]


def estimate(panel):
    likelihood = cl.Likelihood(
        MODEL,
        panel.assign(t=panel.age - AGES[0], pay=panel.pay / 1000),
        free=list(START),
        panel="person",
        unobserved=["offer", "kind"],
        observed={"pay": cl.Measured("wage", sd="error", log=True)},
    )
    return cl.estimate(likelihood, start=START, bounds=BOUNDS)


def employment(solution, subsidy=0.0):
    """Return the share who work at each age. Many points stand for the law of the offers."""
    states = solution.model.states | {"offer": lambda sd: cl.equiprobable(2000, stats.norm(0, sd))}
    model = solution.model.replace(states=states).with_params(subsidy=subsidy)
    return cl.stationary(cl.solve(model)).mean("work")


if __name__ == "__main__":
    panel = panel_of_command_line(__doc__, COLUMNS, careers)
    fit = estimate(panel)
    gain = fit.band(lambda solution: 100 * (employment(solution, 0.1) - employment(solution)))
    print(f"\n{fit}\n\nWith a subsidy of 10%, more work. In points of employment:")
    for age, value, lower, upper in list(zip(AGES, *gain, strict=True))[::3]:
        print(f"  at {age}  {value:5.1f}  (95% band {lower:.1f} to {upper:.1f})")

    figure, (left, right) = plt.subplots(1, 2, figsize=(10, 3.8), layout="constrained")
    left.plot(panel.groupby("age").work.mean(), "o", AGES, employment(fit.solution))
    left.set(title="Employment: data (dots) and model", xlabel="age", ylim=(0, 1))
    right.plot(AGES, gain.value)
    right.fill_between(AGES, gain.lower, gain.upper, alpha=0.3)
    right.set(title="The gain from a subsidy of 10%", xlabel="age", ylabel="points")
    figure.savefig(OUTPUT / "participation.png", dpi=120)
