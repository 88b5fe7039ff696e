"""The cheap estimate of an answer's error: the same chain, with tables on half the nodes.

The max steps are those of the answer itself, started at its choices, so nothing is compiled or
scanned again. A finite horizon takes one such step a period. In an infinite one, the answer's own
Newton matrix tells how far the coarser fit moves the fixed point, and one step follows.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from colloc.basis.base import Axis, Basis
from colloc.basis.bsplines import BSplines
from colloc.basis.polynomials import Polynomials
from colloc.basis.product import Product
from colloc.basis.shape import keep_shape
from colloc.basis.sparse_grid import SparseGrid
from colloc.check.gaps import VALUE, Gap, Gaps, in_policy, largest, relative
from colloc.check.places import middle, to_nodes
from colloc.methods.run import Run
from colloc.solution.solved_period import SolvedPeriod
from colloc.stages.decision import Decision, Hint
from colloc.stages.step import may_be_rough
from colloc.support.arrays import Array
from colloc.tables.table import Continuation, Table

_COMPARED = 2  # In how many periods the choices are compared: those in which they move most.
# A polynomial of half the degree can be wild enough to mislead a search. So only this part of the
# change is made, and its effects are scaled up.
_PART = 0.05
_PRECISION = 3e-3  # The last step of a climb, whose square is about the error that it leaves.


class Halving(NamedTuple):
    """How far an answer moves on half the nodes, and the periods in which it moves most."""

    gap: Gap
    periods: list[int]


def halved(basis: Basis) -> Basis:
    """Return a basis of the same family, with about half the nodes on each axis."""
    if isinstance(basis, Product):
        return Product(*map(halved, basis.bases))
    if isinstance(basis, SparseGrid):
        if basis.level > 1:
            return basis.at_level(basis.level - 1)
        return Product(*(Polynomials(axis.lower, axis.upper, 1, 1) for axis in basis.axes))
    if not isinstance(basis, BSplines):
        assert isinstance(basis, Axis)
        return basis.resized((basis.n + 1) // 2)
    if len(basis.breaks) == 2:
        return Polynomials(basis.lower, basis.upper, *[(basis.n + 1) // 2] * 2)
    kept = basis.added | ((~basis.added).cumsum() % 2 == 1)
    kept[-1] = True
    return basis.on_breaks(basis.breaks[kept])


def on_fewer_nodes(
    run: Run, box: Array, fewer: Callable[[Basis], Basis] = halved, choices: bool = True
) -> Halving:
    """Return the largest change within a box, if each table is refitted on `fewer` nodes.

    Unless the `choices` respond, only the value can change. Those of a grid search never do.
    """
    periods, refit = run.periods, _Refit(fewer)
    choices &= periods[0].interpolates
    if periods[0].t is None:
        (only,), step = periods, run.last_step
        assert step is not None
        table = step.guess
        loss = refit(table).on_grid(only.grid.coordinates) - table.at_nodes
        moved = table.moved((step.factored or step.jacobian).solve(loss, 1e-3))
        best = _choice(only, moved, True) if choices else None
        gaps = _gaps(only, table, moved.at_nodes, best, box, refit)
        return Halving(_largest(only, gaps, box), [0])

    counted = to_nodes(periods[0], box)
    later, moves = periods[-1].continuation, list[tuple[float, int, Decision, Table]]()
    for t in reversed(range(len(periods))):
        period, fit = periods[t], periods[t].fit
        best = _choice(period, later, choices)
        data = period.operator.target(best, fit.transform)
        later = refit(period.operator.table(fit, fit.basis.fit(data)))
        moves.append((_movement(period, best, counted, choices), t, best, later))
        moves = sorted(moves, key=lambda move: -move[0])[: 2 * _COMPARED]
    found = []
    for _, t, best, table in moves[:_COMPARED]:
        period = periods[t]
        data = table.on_grid(period.grid.coordinates)
        own = period.value_table if period.holds_values else table
        gaps = _gaps(period, own, data, best if choices else None, box, refit)
        found.append(_largest(period, gaps, box))
    return Halving(max(found), [t for _, t, _, _ in moves])


class _Refit:
    """Fits tables on fewer nodes. Most periods share their basis, so the last is remembered."""

    def __init__(self, fewer: Callable[[Basis], Basis]) -> None:
        self._fewer, self._known = fewer, dict[bytes, tuple[Basis, Array, Array]]()

    def __call__(self, table: Table) -> Table:
        key = b"".join(axis.nodes.tobytes() for axis in table.basis.axes)
        if key not in self._known:
            basis = self._fewer(table.basis)
            self._known = {key: (basis, *table.basis.rows(basis.coordinates, basis.node_count))}
        basis, columns, entries = self._known[key]
        data = (entries[:, None] @ table.coefficients[columns])[:, 0]
        data = np.maximum(data, 0.0) if table.transform.positive else data
        basis = keep_shape(basis, data)
        coarser = replace(table, basis=basis, coefficients=basis.fit(data))
        if not table.basis.dense:
            return coarser
        loss = coarser.on_grid(table.basis.coordinates) - table.at_nodes
        return table.with_coefficients(table.coefficients + _PART * table.basis.fit(loss))


def _choice(period: SolvedPeriod, continuation: Continuation | None, responds: bool) -> Decision:
    """Return the choice at the nodes against another table, by a climb from the answer's."""
    chain = period.operator
    if not responds or continuation is period.continuation:
        return Decision.at(chain.nodes.problem, continuation, period.positions)
    chain = (
        chain.searching(precision=_PRECISION)
        if may_be_rough(chain) and not chain.grid.dense
        else chain
    )
    return chain.decide(chain.nodes.problem, continuation, Hint(period.positions), False)


def _movement(period: SolvedPeriod, best: Decision, counted: Array, responds: bool) -> float:
    """Return a number by which to rank periods: how far the unit positions move, or the values."""
    if responds and period.positions.size and not period.model.choices:
        moved = np.abs(best.positions - period.positions).max(axis=0)
    else:
        moved = np.abs(best.values - period.values.ravel()) / np.ptp(period.values)
    return float(np.fmax.reduce(moved.reshape(len(counted), -1)[counted], axis=None, initial=0.0))


def _gaps(
    period: SolvedPeriod,
    table: Table,
    data: Array,
    best: Decision | None,
    box: Array,
    refit: _Refit,
) -> Gaps:
    """Yield the gaps at the nodes in a box, where the coarser answer has `data` and `best`."""
    counted, model = to_nodes(period, box), period.model
    if period.holds_values:
        central = to_nodes(period, middle(model))[:, None]
        own = table.at_nodes[counted]
        yield VALUE, relative(data[counted], own, period) * central[counted]
    for name, function in model.expected.items():
        loss = refit(function).on_grid(period.grid.coordinates) - function.at_nodes
        yield f"the expectation '{name}'", np.abs(loss[counted]) / np.abs(function.at_nodes).max()
    if best is not None:
        yield from in_policy(best, period.best, period, counted.repeat(model.space.discrete_count))


def _largest(period: SolvedPeriod, gaps: Gaps, box: Array) -> Gap:
    counted = to_nodes(period, box)
    gap = largest(gaps, period, [x[counted] for x in period.grid.coordinates])
    return gap._replace(size=gap.size / _PART) if period.grid.dense else gap
