"""The rows for economies. By default each asks for the peer's accuracy on 500 points."""

import numpy as np

from benchmarks.peers.cache import reference
from benchmarks.peers.search import Goal, combinations, sizes, tolerances, tune
from benchmarks.peers.sides import Side
from benchmarks.peers.timing import Race, Row

SPACINGS = combinations(spacing=["own", "power 3", "log 1"])
SPLINES = combinations(n=[30, 45, 70, 110])


def race(work, task, what, ours, theirs, tight, exactly=None, target=None):
    """Return a row whose error is the worst, over some arrays, of the largest gap over the peak."""
    side = Side("sequence_jacobian", task)
    exact = reference(side, tight | (exactly or {}) | {"n": 6000, "spacing": "own"})
    flat = lambda arrays: np.abs(arrays).reshape(len(arrays), -1).max(axis=1)
    error = lambda answer: (flat(answer - exact) / flat(exact)).max()
    goal = Goal({}, error, target or error(reference(side, tight | {"n": 500, "spacing": "own"})))
    points = {"n": [*sizes(60, 450)[::2], 500, 600]}
    entries = (
        tune(
            Side("colloc", task),
            goal,
            {"accuracy": tolerances(3e-2, 1e-4)} | ours,
            variants=SPLINES,
        ),
        tune(side, goal, points | theirs, variants=SPACINGS),
    )
    accuracy = f"{what} within {goal.target:.1e} of the largest"
    return Row(work, "sequence-jacobian", accuracy, [Race("300 periods", *entries)])


def jacobians():
    what = "savings and consumption in r and w: every third entry"
    return race("Krusell-Smith's Jacobians", "jacobians", what, {}, {}, {})


def transition():
    ours, theirs = {"tol": tolerances(1e-1, 1e-5)[::4]}, {"tol": tolerances(1e-4, 1e-8)[::4]}
    what = "responses of K, C and r to productivity 1% higher"
    return race(
        "Krusell-Smith's nonlinear transition", "transition", what, ours, theirs, {"tol": 1e-9}
    )


def hank():
    theirs = {"tol": tolerances(1e-5, 1e-9)[::4], "root_tol": tolerances(1e-2, 1e-7)[::4]}
    what = "linear responses of Y, π, r and w to a monetary shock, and of Y and π to productivity,"
    work, ours = "One-asset HANK, from parameters to responses", tolerances(1e-2, 1e-6)[::4]
    # The mass at the debt limit leaves about 2e-4 of noise even in the reference.
    return race(
        work,
        "hank",
        what,
        {"root_tol": ours},
        theirs,
        {"tol": 1e-9, "root_tol": 1e-7},
        {"twosided": True},
        5e-4,
    )


ROWS = jacobians, transition, hank
