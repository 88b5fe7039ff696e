"""The Newton matrix under present bias, where the envelope theorem fails.

Today's self maximises ``reward + bias * discount * E``, but earlier selves value the outcome
without the bias. So a change in the continuation value also matters through the choice it moves.
"""

from __future__ import annotations

import numpy as np

from colloc.graph.program import expand
from colloc.graph.traced import variable
from colloc.linear.interior import solve_interior
from colloc.linear.moves import Moves
from colloc.stages.decision import Decision
from colloc.support.arrays import Array
from colloc.tables.table import Table

_STEP = 1e-6  # In positions.


def biased_moves(best: Decision, continuation: Table) -> Moves:
    """Return moves whose weights are the derivative of value in what `continuation` holds."""
    problem, positions = best.chosen, best.positions[:, best.index]
    bias = problem.model.bias
    direct = best.response(continuation)
    if any(problem.model.scales):
        # Logit probabilities shift towards the choices whose continuation value rises.
        regret = np.zeros((1, best.problem.size))
        regret[0, best.index] = (
            problem.choice_value(best.scope, continuation) - best.choice_values[best.index]
        )
        direct = direct * (1 + bias * best.log_chance_slopes(regret)[0, best.index])
    parts = [best.moves(direct)]
    if len(positions):
        moving = [*map(variable, positions)]
        scope = problem.choose(moving)
        earlier, own = expand(
            [problem.choice_value(scope, continuation, b) for b in (1.0, bias)], moving
        )
        direction = -solve_interior(own.hessian, earlier.gradient, positions)
        length = np.maximum(np.abs(direction).max(axis=0), 1e-300)
        for sign in (1, -1):
            scope = problem.choose(positions + sign * _STEP * direction / length)
            factor = sign * bias * length / (2 * _STEP)
            parts.append(best.moves(factor * best.response(continuation, scope), scope))
    return _interleaved(parts)


def _interleaved(parts: list[Moves]) -> Moves:
    def weave(arrays: list[Array]) -> Array:
        return np.stack(arrays, axis=1).ravel()

    starts, points, discrete, weights = zip(*parts, strict=True)
    woven = [weave(list(axis)) for axis in zip(*points, strict=True)]
    return Moves(starts[0] * len(parts), woven, weave(list(discrete)), weave(list(weights)))
