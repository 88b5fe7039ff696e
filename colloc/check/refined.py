"""Solves on ever finer bases, by Newton's method, until their budget is spent."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from colloc.basis.base import Basis
from colloc.basis.bsplines import BSplines
from colloc.basis.product import join
from colloc.check.answer import DEPARTURE, Answer, may_be_false, relative_change
from colloc.check.ends import escapes, room
from colloc.check.finer import finer, takes_splines
from colloc.check.gaps import TOLERANCE, between, largest, sample
from colloc.check.places import ends_of, middle
from colloc.errors import ModelError
from colloc.maximise.search import Search
from colloc.methods.backwards import backwards
from colloc.methods.collocation import DEFAULT_METHOD
from colloc.methods.fixed_point import to_fixed_point
from colloc.methods.run import Run, Stopping
from colloc.methods.start import transfer
from colloc.methods.warm_up import COARSE_NODES
from colloc.methods.with_cuts import filled
from colloc.stages.decision import Hint
from colloc.stages.maximise import Maximise
from colloc.stages.period import Period
from colloc.stages.step import Start
from colloc.tables.table import Table

_STEPS, _WARM_STEPS = 100, 15  # The most Newton steps from a cold start, and from the last solve.
_SHAPE = 0.01  # On one fine axis averaging costs little, so even small oscillations call for it.
_DENSE = 300  # Unknowns beyond which the work on a dense basis grows as their square.


def refinements(first: Answer, tol: float, budget: float, sure: bool = False) -> Iterator[Answer]:
    """Yield ever better answers, while their work is at most `budget` times that of the first.

    Work is counted in the nodes at which trials are made, those of the warm-up included. One
    solve on splines is always made. It reaches past every end that any node crosses, so that it
    owes little to an extrapolation; later ones go on only past the ends that are still in doubt.
    Inside, an answer gets more nodes if it may need them, or to be `sure`.
    """
    own, last = first.run.periods[0], first
    d, splines = len(own.grid.axes), takes_splines(own)
    nodes = own.plain_grid.node_count + COARSE_NODES.get(d, 0) ** d * splines
    crossed = first.run.overshoot.max(axis=0) * (first.run.converged and splines)
    far = True
    while True:
        denser = sure or last.coarse or not (last.ends.any() and last.run.periods[0].holds_values)
        try:
            basis = finer(last.run.periods, last.visits.box, crossed, last.ends, 1 + denser, far)
        except ModelError:
            return  # It would pass the limit on size.
        work, unknowns = basis.node_count / nodes, basis.node_count * own.model.space.discrete_count
        budget -= work**2 if basis.dense and unknowns > _DENSE else work
        if budget < 0 and not (splines and last.run is first.run):
            return
        run, widened = most_accurate(last.run, basis, tol), crossed.any() or last.ends.any()
        crossed = np.zeros_like(crossed)
        if run:
            yield (last := Answer.of(run, last.visits.box if last.run.converged else None))
        elif widened and far:
            far = False  # The model need not make sense so far from its own domain.
        elif not (widened or last.run.converged) and (ends := room(last.run.periods) > 0).any():
            last = replace(last, ends=ends)  # Nothing converges on this domain.
        else:
            return


def most_accurate(last: Run, basis: Basis, tol: float) -> Run | None:
    """Let next states leave the domain, unless that fails, misleads or leaves agents worse off.

    The last resort is the monotone scheme, which converges from anywhere.
    """
    free = _solve(last, basis, tol, restricted=False)
    if not takes_splines(last.periods[0]):
        return free
    flattered = (
        free
        and not free.periods[0].model.by_age
        and escapes(free.periods, free.overshoot.max(axis=0))
    )
    if free and not (flattered or may_be_false(free)):
        return free
    axes = [axis for axis in basis.axes if isinstance(axis, BSplines)]
    monotone = join([axis.averaging(np.ones(axis.n, dtype=bool)) for axis in axes])
    safe = _solve(last, basis, tol, restricted=True) or _solve(last, monotone, tol, restricted=True)
    if flattered or not (free and free.last_step and safe and safe.last_step):
        return safe or free
    # Those who leave the domain may gain much by the freedom to, but then alike on every domain.
    gain = relative_change(free.last_step.guess, safe.last_step.guess, safe.last_step.period)
    (old,), (new,) = last.periods, free.periods
    if gain.min() < -DEPARTURE / 2 or old.operator.restricted or not last.converged:
        return safe
    points = sample(new, middle(new.model))
    return free if largest(between(old, new, points), new, points).size < DEPARTURE / 2 else safe


def _solve(last: Run, basis: Basis, tol: float, restricted: bool) -> Run | None:
    old = last.periods[0]
    search = Search(scan=old.operator.maximise.search.scan, roughest=0.0)
    shape = {"shape_tolerance": _SHAPE} if len(basis.axes) == 1 else {}
    period = Period.of(old.model, Maximise(search), basis, restricted=restricted, **shape)
    period = replace(period, cuts=old.operator.cuts)
    # Where the policy jumps, a fine basis may have no expectations that agree with it exactly.
    stopping = Stopping(np.clip(tol, 1e-10, 1e-5), _STEPS, False, TOLERANCE / 4)
    try:
        if old.model.horizon is not None:
            return backwards(period, like=filled(last.periods, last.overshoot))
        if period.cuts and not restricted and (like := filled(last.periods, last.overshoot)):
            run = to_fixed_point(DEFAULT_METHOD, period, None, stopping, like)
            return run if run.converged else None
        # What the last answer made of the states beyond its domain is a poor start for them.
        same = np.array_equal(ends_of(old.grid), ends_of(basis))
        for warm in (same, not same):
            start = _start(last, period) if warm else None
            own = stopping._replace(limit=_WARM_STEPS) if warm else stopping
            if start or not warm:
                run = to_fixed_point(DEFAULT_METHOD, start.period if start else period, start, own)
                if run.converged:
                    return run
    except ModelError:
        return None  # The model need not make sense at nodes that its user did not ask for.
    return None


def _start(last: Run, period: Period) -> Start | None:
    """Return the last answer as a start, if it is a sound one of the same kind."""
    old = last.periods[0]
    alike = old.operator.maximise.compares_values and old.operator.restricted == period.restricted
    if not (alike and last.converged and type(old.fit.transform) is type(period.transform)):
        return None
    assert isinstance(old.continuation, Table)
    hint = Hint(old.positions, old.multimodal)
    start = Start(old.operator, old.continuation, hint, origin=last.origin)
    period = period.expecting(old.model.expected) if old.model.expected else period
    return None if may_be_false(last) else transfer(start, period)
