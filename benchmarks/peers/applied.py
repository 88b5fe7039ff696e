"""The row for five applied models, each against a grid search that was written for it."""

from functools import partial

import numpy as np

from benchmarks.peers.cache import reference
from benchmarks.peers.search import Goal, combinations, relative_to, sizes, tolerances, tune
from benchmarks.peers.sides import Side
from benchmarks.peers.timing import Race, Row

MODELS = {
    "health": "Retirement with hours, health and a bequest",
    "housing": "Owning or renting",
    "bankruptcy": "Bankruptcy with priced loans",
    "investment": "Lumpy investment with partial resale",
    "participation": "Participation with experience and wage offers",
}
TARGETS = [1e-3, 2e-3]
ACCURACY = "mean relative error of consumption or capital 1e-3, and 0.2% of discrete choices wrong"
# A grid search's error falls as one over its points. With this many, it is under 1e-4.
REFERENCE_POINTS = 80_000


def error_against(exact):
    """Return the errors of an answer, which holds a continuous choice and then a discrete one."""
    return lambda answer: [relative_to(exact[0])(answer[0]), np.mean(answer[1] != exact[1])]


def race(name):
    side, ours, theirs = Side("grid_search", name), sizes(20, 800)[::2], sizes(200, 8000)
    if name == "investment":  # The only one with an infinite horizon, and its own kind of grid.
        fine, stopping = {"tol": 1e-9, "howard": 20}, {"tol": tolerances(1e-1, 1e-6)[::2]}
        variants = combinations(howard=[5, 10, 20])
    else:
        fine, stopping, variants = {"power": 2}, {}, combinations(power=[1.5, 2, 3])
    goal = Goal({}, error_against(reference(side, fine | {"n": REFERENCE_POINTS})), TARGETS)
    # The pilot tries a fine basis, which is quicker than a coarse one that the check solves again.
    basis = {"variants": [{"power": 2}], "pilot": {"n": 300}}
    return Race(
        MODELS[name],
        tune(Side("colloc", name), goal, {"n": ours} | stopping, **basis),
        tune(side, goal, {"n": theirs} | stopping, variants=variants),
    )


def row(*names):
    work = MODELS[names[0]] if len(names) == 1 else "Five applied models"
    return Row(work, "grid search in Numba", ACCURACY, list(map(race, names)))


def applied():
    return row(*MODELS)


ALONE = {name: partial(row, name) for name in MODELS}
