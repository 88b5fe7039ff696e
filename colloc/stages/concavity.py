"""Checking that a first-order condition is enough to find the maximum."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from colloc.errors import ModelError
from colloc.graph.program import Program, expand
from colloc.graph.switches import switches
from colloc.graph.traced import Quantity, variable
from colloc.model.keys import REWARD
from colloc.model.wiring import Scope
from colloc.problems.kinks import find_kinks
from colloc.problems.problem import Problem
from colloc.stages.decision import Decision
from colloc.support.arrays import Array
from colloc.tables.table import Continuation

_TRIALS = (1 - np.cos(np.linspace(0.05, np.pi - 0.05, 16)))[:, None] / 2
_BESIDE = 1e-7 * np.array([[-100.0], [-1], [0], [1], [100]])
_HALVINGS = 16

Along = Callable[[Quantity], Scope]


def check_concave(best: Decision, jumps_only: bool = False) -> bool:
    """Refuse a jump along any control, at a sample of states; return whether one has two peaks.

    That is only a suspicion, as an oscillation in the marginal value makes a second peak too.
    """
    index = np.linspace(0, best.problem.size - 1, min(best.problem.size, 97)).astype(int)
    part, positions, suspect = best.problem.take(index), best.positions[:, index], False
    find_kinks(part)
    for j, name in enumerate(part.free):

        def along(position: Quantity, j: int = j) -> Scope:
            return part.choose([position if k == j else own for k, own in enumerate(positions)])

        suspect |= not jumps_only and bool(_rises_again(part, best.continuation, along).any())
        for place in [0.0, 1.0, *(kink.position for kink in part.kinks.get(name, ()))]:
            flagged = _jumps(part, along((place + _BESIDE).clip(0, 1)))
            if flagged.any():
                raise not_concave(f" in '{name}' at {part.describe(flagged)}")
    return suspect


def jumps_with_the_state(best: Decision) -> bool:
    """Return whether the reward or the next state may jump between two nodes, as at a means test.

    No marginal value shows that, so each place where the graph switches is found by bisection.
    """
    problem, space = best.problem, best.problem.model.space
    (name,), nodes = space.continuous, problem.given[space.continuous[0]]
    state = variable(nodes)
    moving = problem.varied(**{name: state})
    scope = moving.choose(best.positions)
    outputs = [scope[REWARD], *moving.outcomes(scope).points]
    if not (gaps := switches(outputs)):
        return False
    program = Program(outputs + gaps, [state])

    def at(x: Array) -> tuple[Array, Array]:
        found = [y.value.reshape(-1, len(x)) for y in program.expand(0, [x])]
        return np.vstack(found[:2]), np.vstack(found[2:])

    stride = space.discrete_count * problem.per_state
    low, high = nodes, np.r_[nodes[stride:], nodes[-stride:]]
    (first, sides), (last, others) = at(low), at(high)
    if np.isnan(sides).all(axis=1).any():
        return True  # It switches in many places.
    if not (flips := ((sides > 0) != (others > 0)).any(axis=0)).any():
        return False
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        same = ((at(middle)[1] > 0) == (sides > 0)).all(axis=0)
        low, high = np.where(same, middle, low), np.where(same, high, middle)
    # At a kink, the change across the bracket has shrunk with the bracket.
    change, smooth = np.abs(at(high)[0] - at(low)[0]), np.abs(last - first) + 1e-6 * np.abs(first)
    return bool((flips & (change > 2 ** (-_HALVINGS / 2) * smooth)).any())


def not_concave(where: str = "") -> ModelError:
    """Return the error for an objective whose maximum an Euler equation can miss."""
    return ModelError(
        f"an Euler equation does not fit a model whose objective has a jump or several peaks"
        f"{where}. Collocation() does, and so may EndogenousGrid(form='value')."
    )


def _rises_again(problem: Problem, continuation: Continuation | None, along: Along) -> Array:
    trials, axis = variable(_TRIALS + np.zeros(problem.size)), problem.model.space.basis.axes[0]
    scope = along(trials)
    y, x = expand(
        [problem.choice_value(scope, continuation), *problem.outcomes(scope).points], [trials], 1
    )
    # Far beyond the domain the guess says nothing, so look only at choices that stay near it.
    near = np.abs(x.value - (axis.lower + axis.upper) / 2) < 0.52 * (axis.upper - axis.lower)
    stays = near.reshape(-1, *y.value.shape).any(axis=0)
    slope = np.where(stays & (y.value > -np.inf), y.gradient[0], np.nan)
    noise = 0.05 * np.sort(np.abs(slope), axis=0)[2]
    return ((np.fmin.accumulate(slope) < -noise) & (slope > noise)).any(axis=0)


def _jumps(problem: Problem, scope: Scope) -> Array:
    """Return where the reward changes far more right beside a place than a little further out."""
    rewards = np.broadcast_to(problem.combine(scope, None), scope.shape)
    steps = np.abs(np.diff(rewards, axis=0))
    close, further = steps[[1, 2]], steps[[0, 3]]
    # A singularity, as towards zero consumption, is steep further out as well.
    level = further < 0.1 * np.abs(rewards[[0, 4]])
    sudden = close > 100 * further + 1e-9 * np.abs(rewards[2])
    return (sudden & level & (close < np.inf)).any(axis=0)
