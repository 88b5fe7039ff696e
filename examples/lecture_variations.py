"""Variations that the lectures sketch: lotteries, random returns and patience, effort, habit."""

import numpy as np

import colloc as cl


def random_returns(gamma=2.0):
    """Eat a cake of which a random share survives the night."""
    return cl.Model(
        states={"w": cl.Spline(0, 1, 10)},
        controls={"c": cl.Interval(0, "w")},
        shocks={"survives": cl.Shock([0.9, 1.0], [0.2, 0.8])},
        reward=cl.CRRA("c", gamma),
        transitions={"w": lambda w, c, survives: survives * (w - c)},
        discount=0.95,
    )


def random_discount():
    """Eat a cake with a discount factor that follows a Markov chain."""
    return cl.Model(
        states={
            "w": cl.Spline(0, 1, 10),
            "beta": cl.MarkovChain([0.9, 0.97], [[0.8, 0.2], [0.1, 0.9]]),
        },
        controls={"c": cl.Interval(0, "w")},
        reward=cl.CRRA("c", 2),
        transitions={"w": lambda w, c: w - c},
        discount="beta",
    )


def occupations(w):
    """Return the utility of the better of working and running a firm with a fixed cost."""
    return np.log(np.maximum(w + 1, 2 * (w - 1)))


def lottery():
    """Stake wealth on a fair lottery between two prizes, and then choose an occupation."""

    def chances(w, low, high):
        winning = (w - low) / (high - low)
        return [1 - winning, winning]

    return cl.Model(
        states={"w": cl.Spline(0, 6, 60)},
        # The prizes stay apart, or the chance of winning would be 0 / 0.
        controls={"low": cl.Interval(0, "w"), "high": cl.Interval(lambda w: w + 1e-6, 6.001)},
        shocks={"won": cl.Shock([0, 1], chances)},
        reward=0,
        transitions={"w": lambda won, low, high: low + won * (high - low)},
        discount=1,
        horizon=1,
        terminal=occupations,
    )


def costly_effort():
    """Choose the chance of being rich tomorrow: a continuous control with a discrete state."""
    return cl.Model(
        states={"rich": cl.Discrete([0, 1])},
        controls={"effort": cl.Interval(0, 1)},
        shocks={"success": cl.Shock([0, 1], lambda effort: [1 - effort, effort])},
        reward=lambda rich, effort: rich - effort**2,
        transitions={"rich": "success"},
        discount=0.9,
    )


def additive_habit(theta=0.3):
    """Save or borrow at the rate of time preference, and enjoy ``c - theta * (yesterday's c)``."""
    return cl.Model(
        states={"a": cl.Chebyshev(0, 20, 8), "habit": cl.Chebyshev(0.8, 2.2, 6)},
        controls={"c": cl.Interval(lambda habit: theta * habit, lambda cash: cash + 10)},
        definitions={"cash": lambda a: 1.05 * a + 1},
        reward=cl.CRRA(lambda c, habit: c - theta * habit, 2),
        transitions={"a": lambda cash, c: cash - c, "habit": "c"},
        discount=1 / 1.05,
    )


def double_exponential(lower, upper, centre, n_each_side, rate=3.0):
    """Return a spline whose gaps grow by a constant factor on both sides of `centre`."""
    steps = np.expm1(np.linspace(0, rate, n_each_side + 1)) / np.expm1(rate)
    below, above = centre - (centre - lower) * steps, centre + (upper - centre) * steps
    return cl.Spline.from_breaks([*below[:0:-1], *above])


def mean_euler_ratio(solution, periods=500, agents=40):
    """Return the simulated mean of ``beta R (c' / c)**-gamma`` for a household that saves."""
    beta, gamma, r = (solution.model.params[name] for name in ("beta", "gamma", "r"))
    paths = cl.simulate(solution, periods, agents=agents, initial={"a": 5}, seed=0)
    ratio = beta * (1 + r) * (paths["c"][1:] / paths["c"][:-1]) ** -gamma
    # At the debt limit the Euler equation is an inequality.
    return ratio[paths["savings"][:-1] > solution.model.states["a"].lower].mean()


if __name__ == "__main__":
    print("Eaten of a cake that may spoil:", cl.solve(random_returns()).policy("c", w=1))
    print("Impatient and patient:", cl.solve(random_discount()).policy("c", w=1, beta=[0.9, 0.97]))
    gamble = cl.solve(lottery())
    print("Prizes at a wealth of 3:", *(gamble.policy(x, w=3, t=0) for x in ("low", "high")))
    print("Effort:", cl.solve(costly_effort()).policy("effort", rich=0))
    print("Consumption with a habit:", cl.solve(additive_habit()).policy("c", a=10, habit=1.2))
    model = cl.gallery.income_fluctuation()
    basis = double_exponential(model.states["a"].lower, 500, 0, 40, rate=5)
    household = cl.solve(model.replace(states={**model.states, "a": basis}))
    print("Mean Euler ratio on a double-exponential grid:", mean_euler_ratio(household))
