"""The models behind `fixtures/format1`, which the first release solved, saved and pickled.

Each leans on something that format 1 did not write down. Change none of them, and keep their
functions at the top level, where the pickles look for them.
"""

import numpy as np

import colloc as cl

INCOME = cl.MarkovChain([0.6, 1.4], [[0.7, 0.3], [0.2, 0.8]])


def cash(a, y):
    return 1.02 * a + y


def consumption(cash, savings):
    return cash - savings


def inverse(c):
    return -1 / c


def bequest(a):
    return -3 / (a + 2)


def output(k, h):
    return k**0.3 * h**0.2 + 0.9 * (k + h)


def after_capital(output, new_k):
    return output - new_k


def left_over(after_capital, new_h):
    return after_capital - new_h


def saver(income=INCOME, **changes):
    return cl.Model(
        states={"a": cl.Spline(0, 12, 30, power=3), "y": income},
        controls={"savings": cl.Interval(0, "cash")},
        definitions={"cash": cash, "c": consumption},
        reward=cl.CRRA("c", 1),
        transitions={"a": "savings"},
        discount="beta",
        params={"beta": 0.94},
    ).replace(**changes)


def two_stocks():
    return cl.Model(
        states={"k": cl.Spline(2.5, 4.5, 7), "h": cl.Spline(1.5, 3, 7)},
        controls={"new_k": cl.Interval(0, "output"), "new_h": cl.Interval(0, "after_capital")},
        definitions={"output": output, "after_capital": after_capital, "c": left_over},
        reward=cl.CRRA("c", 2),
        transitions={"k": "new_k", "h": "new_h"},
        discount=0.95,
    )


JOBLESS = cl.MarkovChain([0, 1], [[0.5, 0.5], [0.1, 0.9]])
ASSETS = np.linspace(0.01, 12, 9)
SAVERS = {"a": ASSETS, "y": 1.4}
EARLY = SAVERS | {"t": 1}
STOCKS = {"k": np.array([2.5, 2.5, 3.4, 4.5, 4.5]), "h": np.array([1.5, 3, 2.2, 1.5, 3])}

# The model, the method, and the states at which the answers were recorded.
SOLVES = {
    "no_income": (saver(JOBLESS), cl.Collocation(), {"a": ASSETS, "y": 0}),
    "no_income_finite": (
        saver(JOBLESS, horizon=4),
        cl.Collocation(),
        {"a": ASSETS, "y": 0, "t": 1},
    ),
    "epstein_zin": (saver(reward=cl.EpsteinZin("c", 8, 1.5)), cl.Collocation(), SAVERS),
    "bequest": (saver(horizon=4, terminal=bequest), cl.Collocation(), EARLY),
    "bequest_egm": (saver(horizon=4, terminal=bequest), cl.EndogenousGrid(), EARLY),
    "written_out": (saver(reward=inverse), cl.Collocation(), SAVERS),
    "written_out_euler": (saver(reward=inverse, horizon=4), cl.TimeIteration(), EARLY),
    "grid": (saver(), cl.GridSearch(howard=20), SAVERS),
    "two_stocks": (two_stocks(), cl.Collocation(), STOCKS),
}


def answers(solution, state):
    """Return the value, its expectation and each control."""
    controls = [solution.policy(name, **state) for name in solution.model.controls]
    return np.array([solution.value(**state), solution.expected_value(**state), *controls])
