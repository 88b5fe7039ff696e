"""The global max step where the last stage of the choice has been solved."""

from __future__ import annotations

import dataclasses
from typing import TYPE_CHECKING

import numpy as np

from colloc.bellman.objective import Objective
from colloc.bellman.plan import Plan
from colloc.bellman.window import window_around
from colloc.search.ascent import ascend
from colloc.search.line import SCAN, Found, keep_better
from colloc.search.polish import ROUGH
from colloc.support.arrays import Array
from colloc.support.runtime import in_chunks

if TYPE_CHECKING:
    from colloc.bellman.max_step import Search

_CHUNK = 8192  # Problems at a time.
_ONE_STEP = 3e-4  # From this near a peak, one Newton step leaves an error of 1e-7.


def in_stages(
    search: Search, f: Objective, plan: Plan, start: Array | None, scan: int = SCAN
) -> Found:
    """Find the peaks with the help of the last stage's solution, and climb each exactly."""
    everyone, rivals = np.arange(f.size), False
    if len(f.problem.free) == 1:
        owner, shares = _on_the_curves(f, plan)
    else:
        rough = dataclasses.replace(search, precision=ROUGH)
        sketched = type(f)(f.problem, f.future, plan)
        _ = plan.policy  # Before any threads want it.

        def work(part: slice) -> Found:
            first = None if start is None else start[:, part]
            return _on_the_sketch(rough, sketched.take(part), first, max(scan // 4, SCAN))

        found, _, flags = zip(*in_chunks(work, f.size, _CHUNK), strict=True)
        owner, shares, rivals = everyone, np.concatenate(found, axis=1), any(flags)
        if start is not None and f.problem.t is not None:
            search = dataclasses.replace(search, precision=max(search.precision, _ONE_STEP))
    if start is not None and (f.problem.t is None or len(shares) == 1):
        # A peak that has been found must not be lost, nor an iteration flip between two close ones.
        owner, shares = np.r_[everyone, owner], np.hstack([start, shares])

    found = search.in_chunks(f if np.array_equal(owner, everyone) else f.take(owner), shares, 0)
    best, values = np.zeros((len(shares), f.size)), np.full(f.size, -np.inf)
    keep_better(best, values, owner, found.shares, found.values)
    lower = (found.values > -np.inf) & (found.values < values[owner] - 1e-6 * np.abs(values[owner]))
    lost = np.flatnonzero(values == -np.inf)
    if f.functions.feasible is not None:
        lost = lost[f.functions.feasible[lost]]
    if len(lost):
        best[:, lost], values[lost], _ = search.in_chunks(f.take(lost), None, scan)
    return Found(best, values, rivals or bool(lower.any()))


def _on_the_curves(f: Objective, plan: Plan) -> tuple[Array, Array]:
    """Return where a lone control's first-order condition holds, and the corners that beat that."""
    owner, shares = plan.candidates(f.problem)
    best, values = np.zeros(f.size), np.full(f.size, -np.inf)
    keep_better(best, values, owner, shares, np.fmax(f.functions.take(owner)(shares), -np.inf))
    corner, index = np.nonzero(f.functions(np.array([[0.0], [1.0]])) > values)
    return np.r_[owner, index], np.r_[shares, corner][None]


def _on_the_sketch(search: Search, f: Objective, start: Array | None, scan: int) -> Found:
    """Search the other controls with the last one's policy in place, and then climb with all."""
    assert f.plan is not None
    assert f.plan.stage is not None
    last, (others, share) = f.problem.free.index(f.plan.stage.control), f.before_last_stage()
    window = None if start is None else window_around(f.problem, start)
    lower, upper = f.problem.box(start)
    rest = (x if x is None else np.delete(x, last, axis=-2) for x in (lower, upper, start, window))
    found = search.in_box(others, scan, *rest)  # type: ignore[arg-type]
    shares = np.insert(found.shares, last, share.expand(0, found.shares)[0].value, axis=0)
    shares = np.fmin(np.fmax(shares, lower), upper)
    if f.functions.sketch is not None:
        shares = ascend(f.functions.sketched, lower, upper, shares, ROUGH)[0]
    return found._replace(shares=shares)
