"""The Bellman step at rest as a matrix, and steady solutions that a path can step back from.

A cubic interpolant weighs some nodes by more than one, so the collocation equations can have a
second root: a slight bump, which nearby choices seek out and so sustain. It is as accurate as the
true one, and Newton's method may land on it from a warm start. But Bellman steps lead away from it,
so that news would matter the more, the further off it is.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from colloc.core import DEFAULT_METHOD, Decision, Solution, Table, solve_shortest, solved
from colloc.economy.population import TIGHT
from colloc.linear.rows import Rows
from colloc.model.description import Description
from colloc.support.arrays import Array
from colloc.support.runtime import kernel

_DENSE = 200  # Nodes up to which a step back is quickest with the fit as a dense matrix.
_STEPS = 40  # Of the power method: first to forget its start, and as many to measure.


def has_exact_matrix(model: Description) -> bool:
    """Return whether `newton_rows` gives the whole effect of a table on the one before."""
    return not (model.risk_exponent or model.expectations or model.bias != 1)


def newton_rows(best: Decision, discrete_count: int) -> Rows:
    """Return how the values of a decision move with the coefficients of its future."""
    future = best.continuation
    assert isinstance(future, Table)
    moves = best.moves(best.response(future))  # By the envelope theorem, the policy stays.
    moves = moves._replace(
        points=future.anchors(moves.points), discrete=moves.discrete % discrete_count
    )
    return moves.rows(future.basis, discrete_count)


class StepBack:
    """Takes changes in the coefficients of a decision's future to those of the table before it.

    Any matrix of `spreading` is applied to the changes in the values.
    """

    def __init__(self, best: Decision, earlier: Table, spreading: Any = None) -> None:
        self._basis, count = earlier.basis, earlier.coefficients.shape[1]
        self._rows, self._transition = (
            newton_rows(best, count),
            best.problem.model.transition_matrix,
        )
        if spreading is not None:
            width = best.continuation.coefficients.size  # type: ignore[union-attr]
            self._rows = Rows.of(spreading @ self._rows.to_sparse(width))
        held = earlier.transform(self._transition.apply(best.values.reshape(-1, count)))
        self._slope = earlier.transform.slope(held)

    def __call__(self, changes: Array) -> Array:
        """Do so for each of some changes."""
        values = self._rows.times(np.ascontiguousarray(changes.reshape(len(changes), -1).T))
        means = self._transition.apply(
            np.ascontiguousarray(values.T).reshape(-1, self._slope.shape[1])
        )
        return self._basis.solve(self._slope * means.reshape(-1, *self._slope.shape))

    def accumulated(self, tables: Array) -> Array:
        """Add to each change, along the second axis, what the one before it passes back."""
        tables = np.array(tables, order="C")
        if len(self._slope) > _DENSE:
            for lead in range(1, tables.shape[1]):
                tables[:, lead] += self(tables[:, lead - 1])
            return tables
        fit = np.ascontiguousarray(self._basis.fit(np.eye(len(self._slope))))
        for table in tables:
            _accumulate(*self._rows, *self._transition, self._slope, fit, table)
        return tables


def is_stable(solution: Solution) -> bool:
    """Return whether Bellman steps damp a small change in a solution's table."""
    period = solved(solution).periods[0]
    model, table = period.model, period.continuation
    if model.horizon or not (model.space.continuous and has_exact_matrix(model)):
        return True
    assert isinstance(table, Table)
    changes = np.zeros((1, 2 * _STEPS + 1, *table.coefficients.shape))
    changes[0, 0] = np.random.default_rng(0).uniform(-1, 1, table.coefficients.shape)
    with np.errstate(all="ignore"):
        sizes = np.abs(StepBack(period.best, table).accumulated(changes)[0]).max(axis=(1, 2))
    return not sizes[-1] > 1.5 * sizes[_STEPS]


def by_values(solution: Solution) -> Solution:
    """Return the solution as a tight and stable fixed point of values."""
    own = solved(solution)
    first, model = own.periods[0], own.model.public
    plain = first.holds_values and first.interpolates
    method = solution.method if plain else DEFAULT_METHOD
    if not (plain and not own.is_cut and (model.horizon or solution.error_bound <= TIGHT)):
        solution = solve_shortest(model, method, tol=TIGHT, initial=solution, check=own.check)
    if is_stable(solution):
        return solution
    return solve_shortest(model, method, tol=TIGHT, check=own.check)


@kernel
def _accumulate(
    starts: Array,
    columns: Array,
    entries: Array,
    pi_starts: Array,
    pi_columns: Array,
    pi_entries: Array,
    slope: Array,
    fit: Array,
    table: Array,
) -> None:
    """Do as `StepBack.accumulated` does, where the `fit` is dense."""
    nodes, discrete_count = slope.shape
    values, held = np.empty(discrete_count), np.empty((nodes, discrete_count))
    for lead in range(1, len(table)):
        later = table[lead - 1].ravel()
        for node in range(nodes):
            for discrete in range(discrete_count):
                row, total = node * discrete_count + discrete, 0.0
                for k in range(np.uint64(starts[row]), np.uint64(starts[row + 1])):
                    total += entries[k] * later[np.uint64(columns[k])]
                values[discrete] = total
            for discrete in range(discrete_count):
                total = 0.0
                for m in range(np.uint64(pi_starts[discrete]), np.uint64(pi_starts[discrete + 1])):
                    total += pi_entries[m] * values[np.uint64(pi_columns[m])]
                held[node, discrete] = slope[node, discrete] * total
        table[lead] += fit @ held
