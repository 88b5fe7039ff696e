"""The fixed point of an infinite horizon, with any `expectations` that the model has.

Those move with the value: one step of the chain takes tomorrow's value and expectations to
today's, as in a finite horizon. They start at zero, as in a last period.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from colloc.basis.base import Basis
from colloc.basis.shape import keep_shape
from colloc.cuts.expressions import NoCutError
from colloc.cuts.maximiser import Effort
from colloc.methods.method import Method
from colloc.methods.run import Run, Stopping, concluded, iterate, why_not, with_bar
from colloc.methods.settling import settle
from colloc.methods.settling_chain import Filled
from colloc.methods.start import transfer
from colloc.methods.warm_up import solve_roughly
from colloc.methods.with_cuts import with_cuts
from colloc.model.description import Description
from colloc.stages.decision import Decision
from colloc.stages.expectations import fitted, implied, shape_keeping
from colloc.stages.period import Period
from colloc.stages.shape import first_step, with_jumps
from colloc.stages.step import Start, Step
from colloc.support.arrays import Array
from colloc.tables.table import Table

_STEPS = 5  # About how many steps of a longer chain do the work of one of Newton's.
_NEAR = 1e-3  # A gap below which a fit goes on averaging where it did, lest it flip to and fro.


def to_fixed_point(
    method: Method,
    period: Period,
    start: Start | None,
    stopping: Stopping,
    like: Filled | None = None,
) -> Run:
    """Solve from `start`, which is a guess for `period`, or else from the method's own.

    A longer chain serves where it pays, unless it would have to start from the shortest. A
    solution `like` this one, on another basis, is a start for it.
    """
    if (jumping := with_jumps(period)) is not period:
        period, start = jumping, start and transfer(start, jumping)
    reason, may_cut = None, period.cuts and period.grid.axes and not period.restricted
    wanted = period.model.expectations or (method._may_settle and cuts_pay(period.model))
    if may_cut and (like or (wanted and not start)):
        try:
            return with_cuts(period, stopping, like)
        except NoCutError as error:
            reason = str(error)
    if not period.model.expectations:
        return iterate(method, start or method._start(period), stopping)._replace(uncut=reason)
    images, history = _images(method, period, start, stopping), []
    for image in with_bar(itertools.islice(images, stopping.limit), stopping.progress):
        history.append(image.error)
    failure = None if image.error <= stopping.tol else _why_not(image, history, stopping)
    run = concluded(image.step, history, failure)
    (only,) = run.periods
    queried = replace(only.operator, maximise=period.maximise)
    return run._replace(periods=[replace(only, operator=queried)], uncut=reason)


def cuts_pay(model: Description) -> bool:
    """Return whether many steps on a longer chain are quicker than Newton's few on the shortest.

    They are where shocks have many combinations, or a discrete choice puts kinks in the value.
    """
    counts = [len(model.space.shocks[name].values) for name in model.space.draws]
    many = math.prod(counts) > _STEPS * max(sum(counts), 1)
    return many or bool(model.choices and model.intervals)


def _images(
    method: Method, period: Period, start: Start | None, stopping: Stopping
) -> Iterator[_Image]:
    """Seek expectations that agree exactly; failing that, as nearly as `stopping` allows."""
    tol, exact = stopping.tol, _Chain(stopping.tol)
    for image in settle(exact, exact.first(method, period, start), tol, not stopping.agreement):
        yield image
    if stopping.agreement and tol < image.error < np.inf:
        lenient = _Chain(tol, stopping.agreement)
        yield from settle(lenient, lenient(image.target, Effort.SEARCH, image), tol, False)


class _Image(NamedTuple):
    """One step of the value and the expectations, whose data at the nodes are laid end to end.

    Attributes
    ----------
    basis
        That on which the expectations were fitted.
    gap
        How far they are from those that the policy implies, relative to the largest of each.
    """

    step: Step
    basis: Basis
    target: Array
    scale: Array
    gap: float
    error: float
    discount: float


@dataclass(frozen=True)
class _Chain:
    """The operator on the value and the expectations together."""

    tol: float
    agreement: float = 0.0

    def first(self, method: Method, period: Period, start: Start | None) -> _Image:
        """Take the first step: from any expectations that the model has, or else from zero."""
        names, grid, known = period.model.expectations, period.grid, period.model.expected
        data = np.zeros((len(names), grid.node_count, period.expect.discrete_count))
        if known:
            data = np.array([known[name].on_grid(grid.coordinates) for name in names])
        basis = shape_keeping(grid, data)
        period = period.expecting(fitted(names, basis, data))
        if start is None and not grid.axes:
            start = solve_roughly(method._start(period), _NEAR)
        start = start._replace(period=period) if start else method._start(period)
        step = first_step(start, np.inf)
        return self._image(step, basis, data)

    def __call__(self, guess: Array, effort: Effort, last: _Image) -> _Image:
        period, table, before = last.step.period, last.step.guess, last.step.best
        both = guess.reshape(-1, *last.step.target.shape)
        values, data, basis = both[0], both[1:], last.basis
        if table.transform.positive and values.min() < 0:
            return last._replace(error=np.inf)
        if effort is Effort.HOLD:
            table = table.refit(values)
        else:
            far = last.gap > _NEAR
            basis = shape_keeping(period.grid if far else basis, data)
            own = keep_shape(period.grid if far else table.basis, values, period.shape_tolerance)
            table = last.step.extrapolated(replace(table, basis=own).refit(values))
        period = replace(period, maximise=replace(period.maximise, local=True))
        period = period.expecting(fitted(period.model.expectations, basis, data))
        held = _held(period, table, before) if effort is Effort.HOLD else None
        best = held or period.best(table, before.hint, effort is Effort.SEARCH)
        return self._image(Step(Start(period, table), best), basis, data)

    def _image(self, step: Step, basis: Basis, data: Array) -> _Image:
        if step.error == np.inf:
            return _Image(step, basis, data, data, np.inf, np.inf, step.discount)
        target, tol, agreement = implied(step.best), self.tol, self.agreement
        size = np.abs(target).max(axis=(1, 2), keepdims=True) + 1e-300
        gaps = np.abs(target - data) / size
        gap = float(np.quantile(gaps, 0.99) if agreement else gaps.max())
        # Small taste shocks magnify the rounding in the value, so very small gaps are excused.
        enough = max(tol * (1 - step.discount), min(10 * tol, 1e-7), agreement)
        if agreement:
            # They stay put once they will do, so that the value can settle. Until then they move
            # over a whole horizon, and so average the choices between which the policy flips.
            target = data + (target - data) * (1 - step.discount) * (gap > agreement)
        flat = np.concatenate([step.target.ravel(), target.ravel()])
        scale = np.concatenate([step.scale, np.broadcast_to(size, data.shape).ravel()])
        error = max(step.error, tol * gap / enough)
        return _Image(step, basis, flat, scale, gap, error, step.discount)


def _held(period: Period, table: Table, before: Decision) -> Decision | None:
    """Choose again with the same continuous controls, unless new prices put one out of reach."""
    held = Decision.at(period.nodes.problem, table, before.positions)
    lost = (held.choice_values == -np.inf) & (before.choice_values > -np.inf)
    return None if period.model.intervals and lost.any() else held


def _why_not(image: _Image, history: list[float], stopping: Stopping) -> str:
    model = image.step.period.model
    if image.error == np.inf or image.gap <= stopping.tol:
        return why_not(history, stopping.tol, model)
    found = f"the expectations still move by {image.gap:.2g} after {len(history)} iterations."
    if len(history) == stopping.limit:
        return f"{found} Raise max_iter={len(history)}."
    mend = "give each Choice a taste_scale"
    if all(model.scales):
        mend = "raise the taste_scale" if model.choices else "smooth the choice"
    return (
        f"{found} Where a choice jumps there may be none that agree with it: {mend}, or add risk."
    )
