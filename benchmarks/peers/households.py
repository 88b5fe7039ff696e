"""The rows for households with a life cycle, several controls or several assets."""

import numpy as np

from benchmarks.peers.cache import reference
from benchmarks.peers.search import Goal, combinations, relative_to, sizes, tune
from benchmarks.peers.sides import Side
from benchmarks.peers.timing import Race, Row

CASH = {"cash": np.linspace(0.3, 20, 200)}


def life_cycle():
    side = Side("hark", "life_cycle")
    error = relative_to(reference(side, CASH | {"aXtraCount": 6000, "aXtraMax": 400}))
    theirs = tune(
        side,
        Goal(CASH, error, 1e-5),
        {"aXtraCount": sizes(15, 1500)},
        variants=combinations(CubicBool=[False, True], aXtraMax=[60, 100], aXtraNestFac=[2, 3]),
    )
    inputs = reference(Side("hark", "life_cycle_inputs"), {"portfolio": False})
    ours = tune(
        Side("colloc", "life_cycle"),
        Goal(CASH | inputs, error, 1e-5),
        {"n": sizes(25, 200)},
        variants=combinations(top=[70, 100], power=[3], method=["Collocation", "EndogenousGrid"]),
    )
    accuracy = "mean relative error of consumption 1e-5"
    return Row("Life cycle", "HARK", accuracy, [Race("65 ages, 56 draws", ours, theirs)])


ROWS = [life_cycle]
