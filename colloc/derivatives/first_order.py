"""How the best controls move: the implicit function theorem on the first-order conditions.

A control at a bound keeps its position, and so moves with that bound. A choice that rests on a kink
or a jump moves with it, as along a constraint. The other controls keep their slopes at zero.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from colloc.basis.bsplines import Averager
from colloc.core import (
    Continuation,
    ContinuationValue,
    Decision,
    MarginalTable,
    Problem,
    Table,
    Terminal,
)
from colloc.derivatives.variation import Variation
from colloc.graph.parameters import UntraceableError
from colloc.graph.program import Taylor, expand
from colloc.graph.switches import switches
from colloc.graph.traced import Traced, constant, is_traced, take, variable
from colloc.linear.interior import solve_interior
from colloc.model.keys import DISCOUNT, REWARD
from colloc.model.wiring import Scope
from colloc.support.arrays import Array

_ON_A_KINK = 1e-7  # In positions. Every search comes nearer than this to a kink that is its answer.
_UNFINISHED = 1e-8  # A relative gain that no search leaves behind on a smooth objective.


def may_rest_on_a_kink(best: Decision) -> bool:
    """Return whether the objective may have a kink or a jump in the continuous controls."""
    future = best.continuation
    if isinstance(future, MarginalTable):
        return False  # Its slope is continuous.
    own = isinstance(future, Terminal) or any(len(places) for places in _corners(future))
    return own or best.problem.model.constrained or not best.problem.shape.smooth


def position_slopes(
    variation: Variation,
    best: Decision,
    later: ContinuationValue | None,
    twin: Callable[[Array | None], Problem],
) -> Array:
    """Return the derivatives of the best positions, by direction, control and problem.

    `twin` gives some of the problems, or all, traced.
    """
    n, positions = len(best.positions), [*map(variable, best.positions)]
    problem = twin(None)
    scope = problem.choose(positions)
    (y,) = expand(
        [problem.choice_value(scope, later, problem.model.bias)], [*positions, *variation.steps]
    )
    # A search may stop a rounding error short of the bound that its next step would cross.
    side = np.rint(best.positions)
    room = side - best.positions
    pull = y.gradient[:n] / np.abs(np.einsum("jjp->jp", y.hessian[:n, :n]))
    places = np.where((np.abs(room) < _ON_A_KINK) & (pull / room > 1), side, best.positions)
    slopes = -solve_interior(y.hessian[:n, :n], y.hessian[n:, :n], places)
    if may_rest_on_a_kink(best):
        inside = (places > 0) & (places < 1) & (best.choice_values > -np.inf)
        gaps = _gaps(variation, problem, scope, best.continuation, later)
        active = _active(expand(gaps, positions, 1) if gaps else [], inside)
        if len(index := np.flatnonzero(active.any(axis=0))):
            part = twin(index)
            own = [*map(variable, best.positions[:, index])]
            gaps = _gaps(variation, part, part.choose(own), best.continuation, later)
            found = expand(gaps, [*own, *variation.steps])
            slopes[..., index] = _along_kinks(y, index, found, active[:, index], inside[:, index])
        _check_peaks(y, inside & ~active.any(axis=0))
    return np.where(best.choice_values > -np.inf, slopes, 0.0)


def _corners(future: Continuation | None) -> list[Array]:
    """Return, for each axis, the places at which an approximation has a kink."""
    if not isinstance(future, Table):
        return []
    confined = future.extrapolation is not None and future.extrapolation.restricted
    return [
        a.nodes
        if a.width == 2
        else np.array([a.lower, a.upper] * (confined or type(a) is Averager))
        for a in future.basis.axes
    ]


def _gaps(
    variation: Variation,
    problem: Problem,
    scope: Scope,
    future: Continuation | None,
    later: ContinuationValue | None,
) -> list[Traced]:
    """Return the quantities at whose zeros the objective switches."""
    limits = [scope[key] for key in variation.model.constraints]
    outputs, gaps = [scope[REWARD], scope[DISCOUNT], *limits], [*filter(is_traced, limits)]
    if later is not None:
        points, discrete, chances, shape = problem.outcomes(scope)
        outputs += [*points, discrete, chances]
        if isinstance(future, Terminal):
            outputs.append(later(points, discrete, shape))
        for x, places in zip(variation.later.carried(points, -1), _corners(future), strict=False):
            if len(places) and is_traced(x):
                nearest = np.searchsorted((places[1:] + places[:-1]) / 2, constant(x))
                gaps.append(x - take(places, nearest))
    return gaps + switches(outputs)


def _stacked(gaps: Sequence[Taylor], order: int, size: int) -> Array:
    """Return one order of the gaps' derivatives. The last axes: gap or shock node, and problem."""
    parts = [(gap.value, gap.gradient, gap.hessian)[order] for gap in gaps]
    rows = [x.reshape(*x.shape[:order], -1, x.shape[-1]) for x in parts]
    return np.concatenate([np.broadcast_to(x, (*x.shape[:-1], size)) for x in rows], axis=-2)


def _active(gaps: Sequence[Taylor], inside: Array) -> Array:
    """Return which gaps are zero, in each problem, and moved by a control that is free to move."""
    size = inside.shape[1]
    if not gaps:
        return np.zeros((0, size), dtype=bool)
    reach = np.where(inside[:, None], np.abs(_stacked(gaps, 1, size)), 0.0).sum(axis=0)
    return (np.abs(_stacked(gaps, 0, size)) < _ON_A_KINK * reach) & (reach < np.inf)


def _along_kinks(
    y: Taylor, index: Array, gaps: Sequence[Taylor], active: Array, inside: Array
) -> Array:
    """Keep the active gaps at zero, and the Lagrangian level in the directions that remain."""
    n, used = len(inside), active.any(axis=1)
    # From here on the first axis runs over problems. Gaps are measured as distances in positions.
    active, inside = active[used].T[..., None], inside.T
    first, second = (_stacked(gaps, order, len(index))[..., used, :].T for order in (1, 2))
    normals = np.where(active & inside[:, None], first[..., :n], 0.0)
    lengths = np.where(active, np.linalg.norm(normals, axis=-1, keepdims=True), 1.0)
    normals, pushes = normals / lengths, np.where(active, first[..., n:], 0.0) / lengths
    inverse = np.linalg.pinv(normals, 1e-6)
    across = -inverse @ pushes
    if n == 1:
        return across.T

    gradient = np.where(inside, y.gradient[:n, index].T, 0.0)
    multipliers = -np.einsum("pjm,pj->pm", inverse, gradient)[..., None] / lengths
    bends = np.where(active[..., None], multipliers[..., None] * second, 0.0).sum(axis=1)
    rows = np.where(inside[..., None], (y.hessian[..., index].T + bends)[:, :n], 0.0)
    rows = np.nan_to_num(rows, posinf=0.0, neginf=0.0)
    hessian, free = rows[..., :n] * inside[:, None], np.eye(n) * inside[:, None] - inverse @ normals
    # The directions that are not free get an equation of their own, whose solution is zero.
    fixed = (np.eye(n) - free) * np.abs(hessian).max(axis=(1, 2), keepdims=True)
    along = (
        np.linalg.pinv(free @ hessian @ free - fixed) @ free @ (rows[..., n:] + hessian @ across)
    )
    return (across - free @ along).T


def _check_peaks(y: Taylor, free: Array) -> None:
    """Refuse a choice that has a slope left, and so rests on a kink that is not among the gaps."""
    n = len(free)
    slopes, bends = np.abs(y.gradient[:n]), np.abs(np.einsum("jjp->jp", y.hessian[:n, :n]))
    steps = np.fmin(slopes / bends, 1.0)
    if (free & (steps > 100 * _ON_A_KINK) & (slopes * steps > _UNFINISHED * np.abs(y.value))).any():
        raise UntraceableError("a choice rests on a kink whose place the graph does not show")
