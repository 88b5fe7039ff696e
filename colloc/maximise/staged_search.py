"""The global max step where the last stage of the choice has been solved."""

from __future__ import annotations

import dataclasses

import numpy as np

from colloc.maximise.brackets import bracket_around
from colloc.maximise.objective import Objective
from colloc.maximise.plan import Plan
from colloc.maximise.search import Search
from colloc.search.ascent import ascend
from colloc.search.line import SCAN, Found, keep_better
from colloc.search.polish import ROUGH
from colloc.support.arrays import Array
from colloc.support.runtime import in_chunks

_CHUNK = 8192  # Problems at a time.
_ONE_STEP = 3e-4  # From this near a peak, one Newton step leaves an error of 1e-7.


def in_stages(
    search: Search, f: Objective, plan: Plan, start: Array | None, scan: int = SCAN
) -> Found:
    """Find the peaks with the help of the last stage's solution, and climb each exactly."""
    everyone, rivals = np.arange(f.size), False
    if len(f.problem.free) == 1:
        owner, positions = _on_the_curves(f, plan)
    else:
        rough = dataclasses.replace(search, precision=ROUGH)
        tabulated = type(f)(f.problem, f.continuation, plan)
        _ = plan.policy  # Before any threads want it.

        def work(part: slice) -> Found:
            first = None if start is None else start[:, part]
            return _on_the_table(rough, tabulated.take(part), first, max(scan // 4, SCAN))

        found, _, flags = zip(*in_chunks(work, f.size, _CHUNK), strict=True)
        owner, positions, rivals = everyone, np.concatenate(found, axis=1), any(flags)
        if start is not None and f.problem.t is not None:
            search = dataclasses.replace(search, precision=max(search.precision, _ONE_STEP))
    if start is not None and (f.problem.t is None or len(positions) == 1):
        # A peak that has been found must not be lost, nor an iteration flip between two close ones.
        owner, positions = np.r_[everyone, owner], np.hstack([start, positions])

    found = search.in_chunks(f if np.array_equal(owner, everyone) else f.take(owner), positions, 0)
    best, values = np.zeros((len(positions), f.size)), np.full(f.size, -np.inf)
    keep_better(best, values, owner, found.positions, found.values)
    lower = (found.values > -np.inf) & (found.values < values[owner] - 1e-6 * np.abs(values[owner]))
    lost = np.flatnonzero(values == -np.inf)
    if f.functions.feasible is not None:
        lost = lost[f.functions.feasible[lost]]
    if len(lost):
        best[:, lost], values[lost], _ = search.in_chunks(f.take(lost), None, scan)
    return Found(best, values, rivals or bool(lower.any()))


def _on_the_curves(f: Objective, plan: Plan) -> tuple[Array, Array]:
    """Return where a lone control's first-order condition holds, and the corners that beat that."""
    owner, positions = plan.candidates(f.problem)
    best, values = np.zeros(f.size), np.full(f.size, -np.inf)
    keep_better(
        best, values, owner, positions, np.fmax(f.functions.take(owner)(positions), -np.inf)
    )
    corner, index = np.nonzero(f.functions(np.array([[0.0], [1.0]])) > values)
    return np.r_[owner, index], np.r_[positions, corner][None]


def _on_the_table(search: Search, f: Objective, start: Array | None, scan: int) -> Found:
    """Search the other controls with the last one's policy in place, and then climb with all."""
    assert f.plan is not None
    assert f.plan.stage is not None
    last, (others, position) = f.problem.free.index(f.plan.stage.control), f.before_last_stage()
    bracket = None if start is None else bracket_around(f.problem, start)
    lower, upper = f.problem.box(start)
    rest = (x if x is None else np.delete(x, last, axis=-2) for x in (lower, upper, start, bracket))
    found = search.in_box(others, scan, *rest)  # type: ignore[arg-type]
    positions = np.insert(
        found.positions, last, position.expand(0, found.positions)[0].value, axis=0
    )
    positions = np.fmin(np.fmax(positions, lower), upper)
    if f.functions.approximation is not None:
        positions = ascend(f.functions.approximated, lower, upper, positions, ROUGH)[0]
    return found._replace(positions=positions)
