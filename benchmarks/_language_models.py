"""The models of `language`, as colloc states them."""

import numpy as np

import colloc as cl

INCOME = cl.tauchen(21, rho=0.945, innovation_sd=0.025).map(np.exp)
SOVEREIGN = {"beta": 0.953, "r": 0.017, "theta": 0.282, "scale": 0.01}


def sovereign(basis):
    """Return Arellano's (2008) model, with a logit shock to default. Debt is negative `b`."""
    cap = 0.969 * INCOME.values.mean()
    # In default there is no bond to choose, so the interval closes and needs no search.
    bonds = cl.Interval(lambda default: -0.4 * (1 - default), lambda default: 0.4 * (1 - default))
    return cl.Model(
        states={"b": basis, "y": INCOME, "excluded": cl.Discrete([0, 1])},
        controls={"default": cl.Choice([0, 1], "scale"), "bonds": bonds},
        shocks={"back": lambda theta: cl.Shock([0, 1], [1 - theta, theta])},
        expectations={"repaid": lambda default: 1 - default},
        definitions={
            "c": lambda b, y, bonds, default, repaid, r: np.where(
                default, np.minimum(y, cap), y + b - repaid * bonds / (1 + r)
            )
        },
        reward=cl.CRRA("c", 2),
        constraints={"market": lambda default, excluded: default - excluded},
        transitions={
            "b": "bonds",
            "excluded": lambda default, back: default * (1 - back),
        },
        discount="beta",
        params=SOVEREIGN,
    )


def careers(draws, horizon, beta):
    """Return Keane and Wolpin's (1994) first model. The choices are a, b, school and home."""

    def reward(choice, s, a, b, enrolled, e_a, e_b, e_school, e_home):
        wage_a = np.exp(9.21 + 0.038 * s + 0.033 * a - 0.0005 * a**2)
        wage_b = np.exp(8.48 + 0.07 * s + 0.067 * b - 0.001 * b**2 + 0.022 * a - 0.0005 * a**2)
        school = np.where(s < 20, e_school - 4000 * (1 - enrolled), -np.inf)
        work = np.where(choice == 0, wage_a * np.exp(e_a), wage_b * np.exp(e_b))
        return np.where(choice < 2, work, np.where(choice == 2, school, 17750 + e_home))

    shocks = cl.Shock(draws, np.full(len(draws), 1 / len(draws)))
    return cl.Model(
        states={
            "s": cl.Discrete(range(10, 21)),
            "a": cl.Discrete(range(horizon)),
            "b": cl.Discrete(range(horizon)),
            "enrolled": cl.Discrete([0, 1]),
            ("e_a", "e_b", "e_school", "e_home"): shocks,
        },
        controls={"choice": cl.Choice(range(4))},
        reward=reward,
        transitions={
            "s": lambda s, choice: np.minimum(s + (choice == 2), 20),
            "a": lambda a, choice: a + (choice == 0),
            "b": lambda b, choice: b + (choice == 1),
            "enrolled": lambda choice: 1 * (choice == 2),
        },
        discount=beta,
        horizon=horizon,
        entrants={"s": 10, "a": 0, "b": 0, "enrolled": 1},
    )


def savers(patience):
    """Return an income-fluctuation model with a type for each discount factor."""
    return cl.Model(
        states={
            "a": cl.Spline(0, 100, 200, power=3),
            "y": cl.rouwenhorst(11, rho=0.9, stationary_sd=0.3).map(np.exp),
            "beta": cl.Types(patience, np.full(len(patience), 1 / len(patience))),
        },
        controls={"savings": cl.Interval(0, "cash")},
        definitions={"cash": lambda a, y: 1.03 * a + y, "c": lambda cash, savings: cash - savings},
        reward=cl.CRRA("c", 2),
        transitions={"a": "savings"},
        discount="beta",
    )
