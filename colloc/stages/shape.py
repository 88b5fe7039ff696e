"""Keeping the shape of the value on the way to a fixed point, by the choice of nodes and fit."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from colloc.basis.base import Basis
from colloc.basis.bsplines import BSplines
from colloc.basis.product import join
from colloc.basis.shape import avoid_singularity, keep_shape
from colloc.problems.jumps import jumps_in
from colloc.stages.period import Period
from colloc.stages.step import Start, Step, take_step
from colloc.support.arrays import Array


def first_step(start: Start, tol: float, gap: float = 0.0) -> Step:
    """Take a step, on a basis that keeps the shape of its result."""
    step = take_step(start, tol, gap)
    for _ in range(2):  # Once for the nodes, and once for the fit.
        if (better := reshaped(step)) is None:
            break
        step = take_step(better, tol, gap)
    return step


def reshaped(step: Step, transformed: Array | None = None) -> Start | None:
    """If the fit of a step's result, or of other data, oscillates, return a start that does not."""
    period, guess = off_the_singularity(step.period, step.target), step.guess
    if period is not step.period:
        return Start(period, replace(guess, basis=period.grid), step.best.hint)
    data = step.target if transformed is None else transformed
    if not np.isfinite(data).all():
        return None
    basis = keep_shape(guess.basis, data, period.shape_tolerance)
    return None if basis is guess.basis else _on(basis, step)


def with_less_averaging(step: Step) -> Start | None:
    """If a fixed point needs far less averaging than the way to it did, return such a start."""
    period, old = step.period, step.guess.basis
    if old is period.grid:
        return None
    new = keep_shape(period.grid, step.target, period.shape_tolerance)
    return _on(new, step) if averaged(new) < averaged(old) / 2 else None


def with_jumps(period: Period) -> Period:
    """Return the chain whose basis can jump wherever the model does."""
    jumps = jumps_in(period.model) if period.maximise.compares_values else {}
    axes = [
        axis.with_jumps(jumps[k]) if k in jumps and isinstance(axis, BSplines) else axis
        for k, axis in enumerate(period.grid.axes)
    ]
    return period if tuple(axes) == period.grid.axes else period.on(join(axes))


def off_the_singularity(period: Period, transformed: Array) -> Period:
    """Return the chain whose first node is moved inside, if no fit can hold the value there."""
    transform, maximise = period.transform, period.maximise
    # A certainty equivalent has an infinite slope only where utility has no lower bound.
    steep = transform.positive and getattr(transform, "gamma", 0) >= 1
    singular = steep or transformed[0].min() == -np.inf
    if not (singular and maximise.compares_values):
        return period
    return period.on(avoid_singularity(period.grid, transformed, steep))


def averaged(basis: Basis) -> float:
    """Return the largest fraction of an axis's nodes at which a fit averages."""
    splines = [axis for axis in basis.axes if isinstance(axis, BSplines)]
    return max((axis.averaged.sum() / axis.n for axis in splines), default=0.0)


def _on(basis: Basis, step: Step) -> Start:
    return step.onwards(replace(step.guess, basis=basis, coefficients=basis.fit(step.target)))
