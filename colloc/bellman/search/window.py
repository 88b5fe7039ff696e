"""The part of a generous interval in which choices make sense.

A bound of 1000, or of infinity, often means "none". A scan of such an interval spends its trials
on choices that are infeasible or lead far out of the domain, so the rest gets a scan of its own.
"""

from __future__ import annotations

import numpy as np

from colloc.basis.arrays import Array, spread
from colloc.bellman.problem import Problem
from colloc.model.jet import plain

_LADDER = 4.0 ** np.arange(-15, 16)[:, None]  # Distances from zero, or from the bound nearest it.
_GENEROUS = 4  # An interval this many times as long as its useful part gets a window.


def windows(problem: Problem) -> Array | None:
    """Return the lower and upper shares of each control's useful part; None if all is useful."""
    if ":windows" not in problem.scope:
        found = np.array([_window(problem, name) for name in problem.free]).swapaxes(0, 1)
        problem.scope[":windows"] = found if found[0].any() or (found[1] < 1).any() else None
    return problem.scope[":windows"]


def _window(problem: Problem, name: str) -> Array:
    ends, wiring = np.array([np.zeros(problem.size), np.ones(problem.size)]), problem.model._wiring
    keys = f":lower:{name}", f":upper:{name}"
    if len(problem.free) > 1 or not problem.size:
        return ends
    span = problem.span(name, problem.scope)
    bounds = [spread(plain(x), (problem.size,)) for x in (span.lower, span.upper)]
    anchor = np.clip(0.0, *bounds)
    for side, (key, bound) in enumerate(zip(keys, bounds, strict=True)):
        # A bound that follows a continuous state is the model's own, as a budget is.
        if wiring.uses([key], problem.model._space.continuous) or not (bound != anchor).any():
            continue
        room, sign = np.abs(bound - anchor), 2 * side - 1
        if (room < np.inf).all() and not _lost(
            problem, name, anchor + sign * room / [[_GENEROUS], [1]]
        )[0].any():
            continue
        distances = np.minimum(_LADDER * np.where(room < np.inf, room / _LADDER[-1], 1.0), room)
        lost = _lost(problem, name, anchor + sign * distances)
        # The last rung that makes sense, and then a point between it and the next.
        rung = np.minimum(len(lost) - lost[::-1].argmin(axis=0), len(lost) - 1)
        far = distances[rung, np.arange(problem.size)]
        trials = np.r_[far * np.linspace(0.25, 1, 7)[:, None], distances[-1:]]
        far = trials[
            np.minimum(8 - _lost(problem, name, anchor + sign * trials)[::-1].argmin(axis=0), 6),
            np.arange(problem.size),
        ]
        generous = _GENEROUS * far < room
        ends[side] = np.where(generous, span.share(anchor + sign * far), side)
        if span.unbounded and (anchor == bounds[1 - side]).all():
            # Shares are logarithmic here, and the scan of the whole has seen the smallest levels.
            ends[1 - side] = np.where(generous, span.share(anchor + sign * far / 50), 1 - side)
    return ends


def _lost(problem: Problem, name: str, levels: Array) -> Array:
    """Return which rows of levels are infeasible, or leave the domain where the last row does."""
    scope = problem.choose([], **{name: levels})
    lost = ~(np.broadcast_to(problem.combine(scope, None), levels.shape) > -np.inf)
    points, _, _, shape = problem.outcomes(scope)
    for axis, x in zip(problem.model._space.basis._axes, points, strict=True):
        side = np.broadcast_to(1 * (x > axis.upper) - (x < axis.lower), shape)
        side = side.reshape(-1, *levels.shape)
        lost |= ((side == side[:, -1:]) & (side != 0)).all(axis=0)
    return lost
