"""The gradient of a weighted sum of choice values, by one pass against the direction of the solve.

The coefficients of each period's future satisfy ``Φ dc = T_θ + D Π B dc'``, where B is the max
step's linearisation. So the weight on `dc` passes to the nodes through the transpose of Φ, and
on to `dc'` through those of Π and B. At a fixed point that is one solve with Newton's matrix,
transposed. Only `T_θ`, the effect of the parameters with the future held, has directions.
"""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from colloc.core import Decision, Solution, Table, solved
from colloc.derivatives.parts import takes_differences
from colloc.derivatives.recursion import Recursion
from colloc.derivatives.steps import Direction
from colloc.derivatives.variation import Variation
from colloc.graph.parameters import UntraceableError
from colloc.support.arrays import Array

# Takes a decision's number, and what gives its response from the drift of the shocks that it has
# seen. Returns the derivatives of its part of the sum, with the future held.
Direct = Callable[[int, Callable[..., Any]], Array]

_MOST = 2_000_000  # Problems at a period's nodes. Beyond that their choices are not held at once.


def pulled_back(
    solution: Solution,
    directions: Sequence[Direction],
    decisions: Sequence[Decision],
    weights: Sequence[Array],
    direct: Direct,
) -> Array | None:
    """Return the gradient; None if more than the max step's linearisation carries a change."""
    own = solved(solution)
    if not _has_adjoint(solution):
        return None
    pulls: dict[int, Array] = {}
    for best, on_values in zip(decisions, weights, strict=True):
        if isinstance(table := best.continuation, Table):
            pulls[best.problem.t or 0] = _onto(
                table, best.each_alone(), on_values * best.problem.model.bias
            )
    step = None if own.model.horizon else own.final_step()
    at_nodes = (
        _at_the_fixed_point(step, pulls[0]) if step else _through_the_periods(own.periods, pulls)
    )
    try:
        held = Recursion(Variation(own.model, directions), own.periods, step)
        found = [np.tensordot(held.target(t, table), x, 2) for t, table, x in at_nodes]
        found += [
            direct(k, functools.partial(held.respond, best, False))
            for k, best in enumerate(decisions)
        ]
    except UntraceableError:
        return None
    return np.sum(found, axis=0)


def _has_adjoint(solution: Solution) -> bool:
    model, periods = solved(solution).model, solved(solution).periods
    draws = 1 if model.space.seen_probs is None else len(model.space.seen_probs)
    size = model.space.basis.node_count * model.space.discrete_count * model.options * draws
    plain = not (model.expectations or model.recursive or model.bias != 1)
    square = all(own.fit.basis.size == own.fit.basis.node_count for own in periods)
    return (
        plain
        and square
        and size < _MOST
        and periods[0].holds_values
        and not takes_differences(solution)
    )


def _onto(table: Table, best: Decision, weights: Array) -> Array:
    """Return the weights on a table's coefficients that those on a decision's values come to."""
    moves = best.moves(best.response(table))
    rows = moves._replace(points=table.anchors(moves.points)).rows(
        table.basis, table.coefficients.shape[1]
    )
    entries = rows.entries * weights.ravel().repeat(np.diff(rows.starts))
    return np.bincount(rows.columns, entries, table.coefficients.size).reshape(
        table.coefficients.shape
    )


def _at_the_fixed_point(step: Any, pull: Array) -> list[tuple[int, Table, Array]]:
    return [(0, step.guess, step.jacobian.solve_transposed(pull))]


def _through_the_periods(
    periods: Sequence[Any], pulls: dict[int, Array]
) -> list[tuple[int, Table, Array]]:
    """Return each later period, the table that it fills, and the weights on that table's data."""
    from scipy.sparse.linalg import spsolve

    found = []
    pull: Any = 0.0
    for t in range(min(pulls, default=len(periods)) + 1, len(periods)):
        table, own = periods[t - 1].continuation, periods[t]
        pull = pulls.get(t - 1, 0.0) + pull
        weights = (
            spsolve(table.basis.phi.T.tocsc(), pull).reshape(pull.shape)
            if table.basis.axes
            else pull
        )
        found.append((t, table, weights))
        if isinstance(later := own.continuation, Table):
            slope = np.nan_to_num(table.transform.slope(table.at_nodes))
            pull = _onto(
                later, own.best, (weights * slope) @ own.model.transition_matrix.to_sparse()
            )
    return found
