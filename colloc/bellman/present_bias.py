"""The Newton matrix under present bias, where the envelope theorem fails.

Today's self maximises ``reward + bias * discount * E``, but earlier selves value the outcome
without the bias. So a change in the future also matters through the choice that it moves.
"""

from __future__ import annotations

import numpy as np

from colloc.bellman.decision import Decision
from colloc.bellman.future import Approximant
from colloc.graph.program import expand
from colloc.graph.traced import variable
from colloc.linear.moves import Moves
from colloc.support.arrays import Array

_STEP = 1e-6  # In shares.


def biased_moves(best: Decision, future: Approximant) -> Moves:
    """Return moves whose weights are the derivative of value in what `future` holds."""
    problem, shares = best.chosen, best.shares[:, best.index]
    bias = problem.model.bias
    direct = best.response(future)
    if any(problem.model.scales):
        # Logit probabilities shift towards the choices whose future improves.
        regret = np.zeros((1, best.problem.size))
        regret[0, best.index] = problem.worth(best.scope, future) - best.worths[best.index]
        direct = direct * (1 + bias * best.log_chance_slopes(regret)[0, best.index])
    parts = [best.moves(direct)]
    if len(shares):
        moving = [*map(variable, shares)]
        scope = problem.choose(moving)
        earlier, own = expand([problem.worth(scope, future, b) for b in (1.0, bias)], moving)
        direction = -solve_interior(own.hessian, earlier.gradient, shares)
        length = np.maximum(np.abs(direction).max(axis=0), 1e-300)
        for sign in (1, -1):
            scope = problem.choose(shares + sign * _STEP * direction / length)
            factor = sign * bias * length / (2 * _STEP)
            parts.append(best.moves(factor * best.response(future, scope), scope))
    return _interleaved(parts)


def solve_interior(hessian: Array, rhs: Array, shares: Array) -> Array:
    """Solve ``hessian @ x = rhs`` in the controls that are off their bounds; the rest get zero."""
    hessian = hessian.transpose(2, 0, 1)
    free = (shares > 0) & (shares < 1) & np.isfinite(rhs) & (np.einsum("pii->ip", hessian) < 0)
    if len(shares) == 1:
        return np.where(free, rhs / hessian[:, 0, 0], 0.0)
    both = free.T[:, :, None] & free.T[:, None, :]
    matrix = np.where(both, hessian, np.eye(len(shares)))
    matrix[~(np.abs(np.linalg.det(matrix)) > 0)] = np.eye(len(shares))
    return np.linalg.solve(matrix, np.where(free, rhs, 0.0).T[..., None])[..., 0].T


def _interleaved(parts: list[Moves]) -> Moves:
    def weave(arrays: list[Array]) -> Array:
        return np.stack(arrays, axis=1).ravel()

    starts, points, cells, weights = zip(*parts, strict=True)
    woven = [weave(list(axis)) for axis in zip(*points, strict=True)]
    return Moves(starts[0] * len(parts), woven, weave(list(cells)), weave(list(weights)))
