"""Policy evaluation: the value of repeating one choice, for a while or for ever."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from colloc.bellman.decision import Decision
from colloc.bellman.future import Approximant
from colloc.bellman.operator import Bellman
from colloc.bellman.step import Step
from colloc.support.arrays import Array


def evaluate(bellman: Bellman, best: Decision, value: Approximant) -> Step:
    """Solve for the value of making the choice `best` for ever, starting from `value`.

    That is one linear system in plain units, and a few Newton steps otherwise.
    """
    step = Step(bellman, value, best.under(value))
    for _ in range(50):
        if not max(bellman.tol / 10, 1e-11) < step.error < np.inf:
            break
        value = bellman.newton(step)
        step = Step(bellman, value, best.under(value))
    return step


def follower(step: Step) -> Callable[[Approximant], Array]:
    """Return the function that takes a guess to the target of Howard's step, with no max."""
    bellman, best = step.bellman, step.best
    if bellman.units.positive:
        return lambda value: bellman.hold(best.follow(value))
    # In plain units the step is affine in the coefficients, so it needs no model function.
    moves = best.moves(best.response(step.value))
    b = moves._replace(points=step.value.anchors(moves.points)).rows(bellman.basis, bellman.cells)

    def target(value: Approximant) -> Array:
        change = b.times((value.coefficients - step.value.coefficients).ravel())
        change += best.values
        return bellman.hold(change)

    return target


def extrapolate(bellman: Bellman, before: Array, after: Array) -> Array:
    """Shift a step's result `after` to within MacQueen and Porteus's bounds on the fixed point.

    If a step changed every value by between d and D, the rest of the way is between those times
    ``beta / (1 - beta)``.
    """
    units, cells = bellman.units, np.arange(bellman.cells)
    beta = float(bellman.model.constants[":discount"])
    values = units.release(after, cells)
    change = values - units.release(before, cells)
    least, most = np.fmin.reduce(change, axis=None), np.fmax.reduce(change, axis=None)
    # Utilities that span orders of magnitude can only bear the nearer bound.
    shift = min(max(least, 0.0), most) if units.positive else (least + most) / 2
    shifted = units.hold(values + shift * beta / (1 - beta))
    return shifted if np.isfinite(shifted.sum()) else after
