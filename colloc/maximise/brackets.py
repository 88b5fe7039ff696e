"""The part of a generous interval in which choices make sense.

A bound of 1000, or of infinity, often means "none". A scan of such an interval spends its trials
on choices that are infeasible or lead far out of the domain, so the rest gets a scan of its own.
A bracket is an array of positions, by lower and upper end, control and problem.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from colloc.maximise.objective import Objective
from colloc.model.keys import bounds_of
from colloc.problems.problem import Problem
from colloc.problems.span import Span
from colloc.support.arrays import Array, spread

_LADDER = 4.0 ** np.arange(-15, 16)[:, None]
_GENEROUS = 4  # An interval this many times as long as its useful part gets a bracket.
_DRAWS = 256


class _Reach(NamedTuple):
    """The way from the `anchor`, which is zero or the bound nearest it, to a fixed bound."""

    control: int
    side: int
    span: Span
    anchor: Array
    room: Array

    def level(self, distance: Array) -> Array:
        return self.anchor + (2 * self.side - 1) * np.minimum(distance, self.room)

    def narrow(self, bracket: Array, distance: Array) -> None:
        """End the bracket at this distance, where that is far short of the bound."""
        generous, own = _GENEROUS * distance < self.room, bracket[:, self.control]
        np.copyto(own[self.side], self.span.position(self.level(distance)), where=generous)
        if (
            self.span.unbounded
            and (self.anchor == (self.span.upper, self.span.lower)[self.side]).all()
        ):
            # Unit positions are logarithmic here, so leave out the smallest levels as well.
            np.copyto(
                own[1 - self.side], self.span.position(self.level(distance / 50)), where=generous
            )


def brackets(problem: Problem) -> Array | None:
    """Return where a lone control is feasible and keeps to the domain; None if nearly anywhere."""
    if not problem.brackets:
        bracket, index = _whole(problem), np.arange(problem.size)
        for reach in _reaches(problem) if len(problem.free) == 1 else ():
            bounded = (reach.room < np.inf).all()
            if bounded and not _lost(problem, reach, reach.room / [[_GENEROUS], [1]])[0].any():
                continue
            # The first distance from which all are lost, and then the same on the way to it.
            far = _LADDER * (reach.room / _LADDER[-1] if bounded else np.ones(problem.size))
            for _ in range(2):
                lost = _lost(problem, reach, far)
                place = (~lost * np.arange(1, len(far) + 1)[:, None]).max(axis=0)
                first = far[np.minimum(place, len(far) - 1), index]
                far = np.vstack([first * np.linspace(0.25, 1, 7)[:, None], far[-1]])
            reach.narrow(bracket, first)
        problem.brackets.append(_unless_whole(bracket))
    return problem.brackets[0]


def bracket_around(problem: Problem, positions: Array) -> Array | None:
    """Return, for several controls, a few times the range of these choices."""
    bracket, scope = _whole(problem), None
    for reach in _reaches(problem):
        scope = scope or problem.choose(positions)
        furthest = np.nanmax(np.abs(scope[problem.free[reach.control]] - reach.anchor))
        if furthest > 0:
            reach.narrow(bracket, np.full(problem.size, 3 * furthest))
    return _unless_whole(bracket)


def start_on_any_scale(f: Objective) -> Array | None:
    """Return the best of trials of all orders of magnitude, if any control has a fixed bound."""
    problem, reaches = f.problem, list(_reaches(f.problem))
    if not reaches:
        return None
    draws = np.random.default_rng(0).random((_DRAWS, 2, len(problem.free)))
    best, values = np.full((len(problem.free), f.size), 0.5), np.full(f.size, -np.inf)
    for block in np.array_split(draws, min(_DRAWS, 1 + _DRAWS * f.size * f.cost // 16384)):
        trials = block[:, 0].T[:, :, None].repeat(f.size, axis=2)
        for reach in reaches:
            u, coin = block[:, :, reach.control, None].swapaxes(0, 1)
            distance = np.where(reach.room < np.inf, reach.room * 1e-6**u, 1e8 * 1e-14**u)
            # Where both bounds are fixed, the second takes over half of the trials.
            shared = reach.side and any(r.control == reach.control and not r.side for r in reaches)
            position = reach.span.position(reach.level(distance))
            np.copyto(trials[reach.control], position, where=coin < (0.5 if shared else 1))
        table = np.fmax(f.functions(*trials), np.full(trials.shape[1:], -np.inf))
        row, wins = table.argmax(axis=0), table.max(axis=0) > values
        best[:, wins], values[wins] = trials[:, row[wins], wins], table.max(axis=0)[wins]
    return best


def _reaches(problem: Problem) -> Iterator[_Reach]:
    """List the bounds that follow nothing continuous. One that does is the model's own."""
    model = problem.model
    for j, name in enumerate(problem.free if problem.size else []):
        keys = bounds_of(name)
        if model.wiring.uses(keys, problem.free):
            continue
        span = problem.span(name, problem.scope)
        bounds = [spread(x, (problem.size,)) for x in (span.lower, span.upper)]
        anchor = np.clip(0.0, *bounds)
        for side, (key, bound) in enumerate(zip(keys, bounds, strict=True)):
            if not model.wiring.uses([key], model.space.continuous) and (bound != anchor).any():
                yield _Reach(j, side, span, anchor, np.abs(bound - anchor))


def _lost(problem: Problem, reach: _Reach, distances: Array) -> Array:
    """Return which rows of trials are infeasible, or leave the domain where the last row does."""
    scope = problem.choose([], **{problem.free[0]: reach.level(distances)})
    lost = ~(np.broadcast_to(problem.combine(scope, None), distances.shape) > -np.inf)
    points, _, _, shape = problem.outcomes(scope)
    for axis, x in zip(problem.model.space.basis.axes, points, strict=True):
        side = np.broadcast_to(1 * (x > axis.upper) - (x < axis.lower), shape)
        side = side.reshape(-1, *distances.shape)
        lost |= ((side == side[:, -1:]) & (side != 0)).all(axis=0)
    return lost


def _whole(problem: Problem) -> Array:
    return np.arange(2.0)[:, None, None] * np.ones((len(problem.free), problem.size))


def _unless_whole(bracket: Array) -> Array | None:
    return bracket if bracket[0].any() or (bracket[1] < 1).any() else None
