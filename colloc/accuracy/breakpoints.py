"""Which pieces of a spline are to blame for an error, and where its breakpoints should go."""

from __future__ import annotations

import numpy as np

from colloc.accuracy.averaging import Gaps
from colloc.basis.bsplines import BSplines
from colloc.core import Solution, Table, solved
from colloc.population.agents import stretched
from colloc.support.arrays import Array, product


def blame(solution: Solution, better: Solution, k: int, gaps: Gaps, jumps: bool) -> Array:
    """Return each piece's share of the error along axis `k`.

    A smooth policy errs near where the fit does. One that jumps errs because of the fit where it
    jumps to, and because of the kinks that jumps put in the value, wherever those are.
    """
    model, errors = solved(solution).model, gaps.sizes * gaps.weights.mean(axis=0)
    axis = model.space.basis.axes[k]
    assert isinstance(axis, BSplines)
    count = len(axis.breaks) - 1

    def by_piece(x: Array, weights: Array) -> Array:
        return np.bincount(np.searchsorted(axis.breaks[1:-1], x), weights, count)

    today, tomorrow = by_piece(gaps.states.points[k], errors), np.zeros(count)
    if not jumps:
        return today / today.sum()

    def follow(t: int, points: list[Array], discrete: Array, _: object) -> Array:
        later = model.at(min(t + 1, (model.horizon or 1) - 1)).space.basis
        for answer in (solution, better):
            moves = solved(answer).periods[t].decide(points, discrete).moves()
            tomorrow[:] += by_piece(
                stretched(moves.points, later, model.space.basis)[k], moves.weights
            )
        return discrete

    gaps.culprits.collect(follow)
    parts = [
        part / part.sum() for part in (tomorrow, _misfit(solution, better, k)) if part.sum() > 0
    ]
    return np.mean(parts or [today / today.sum()], axis=0)


def _misfit(solution: Solution, better: Solution, k: int) -> Array:
    """Return how much the gap between the two futures bends on each piece, over all periods."""
    basis = solved(solution).model.space.basis
    axis = basis.axes[k]
    assert isinstance(axis, BSplines)
    total, periods = np.zeros(len(axis.breaks) - 1), solved(solution).periods
    x = (axis.breaks[:-1, None] + np.outer(np.diff(axis.breaks), np.linspace(0, 1, 5))).ravel()
    lines = product(x, *(other.grid(7)[1:-1] for other in basis.axes[:k] + basis.axes[k + 1 :]))
    lines.insert(k, lines.pop(0))
    for t, (own, other) in enumerate(zip(periods, solved(better).periods, strict=True)):
        if isinstance(own.continuation, Table) and isinstance(other.continuation, Table):
            later = periods[(t + 1) % len(periods)].model.space.basis
            points = stretched(lines, basis, later)
            ours, theirs = (f.on_grid(points) for f in (own.continuation, other.continuation))
            gap = ((ours - theirs) / np.ptp(theirs)).reshape(len(total), 5, -1)
            total += np.nansum(np.abs(np.diff(gap, 2, axis=1)), axis=(1, 2))
    return total


def moved(axis: BSplines, mass: Array, goal: float, order: float) -> BSplines:
    """Return the spline whose breakpoints share out its pieces' error `mass`, down to `goal`.

    Cutting a piece into m lowers its error by ``m**order``. The fewest breakpoints then take m
    in proportion to the piece's error to the power ``1 / (order + 1)``.
    """
    breaks = axis.breaks
    # An error spills into the neighbouring pieces, and so must the cure.
    mass = np.convolve(np.pad(mass, 1, mode="edge"), [0.25, 0.5, 0.25], mode="valid")
    cuts = mass ** (1 / (order + 1))
    cuts *= (cuts.sum() / max(goal, mass.sum() / 8)) ** (1 / order)
    position = np.r_[0, np.clip(cuts, 0.6, 6).cumsum()]
    count = max(int(np.ceil(position[-1])), len(breaks))
    points = np.interp(np.linspace(0, position[-1], count + 1), position, breaks)
    return type(axis)(points, degree=axis.degree)
