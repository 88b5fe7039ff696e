"""Checking that a first-order condition is enough to find the maximum."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from colloc.bellman.decision import Decision
from colloc.bellman.future import Future
from colloc.bellman.kinks import find_kinks
from colloc.bellman.problem import Problem
from colloc.errors import ModelError
from colloc.graph.program import expand
from colloc.graph.traced import Quantity, variable
from colloc.model.wiring import Scope
from colloc.support.arrays import Array

_TRIALS = (1 - np.cos(np.linspace(0.05, np.pi - 0.05, 16)))[:, None] / 2
_BESIDE = 1e-7 * np.array([[-100.0], [-1], [0], [1], [100]])

Along = Callable[[Quantity], Scope]


def check_concave(best: Decision, jumps_only: bool = False) -> bool:
    """Refuse a jump along any control, at a sample of states; return whether one has two peaks.

    That is only a suspicion, as a ripple in the marginal value makes a second peak too.
    """
    index = np.linspace(0, best.problem.size - 1, min(best.problem.size, 97)).astype(int)
    part, shares, suspect = best.problem.take(index), best.shares[:, index], False
    find_kinks(part)
    for j, name in enumerate(part.free):

        def along(share: Quantity, j: int = j) -> Scope:
            return part.choose([share if k == j else own for k, own in enumerate(shares)])

        suspect |= not jumps_only and bool(_rises_again(part, best.future, along).any())
        for place in [0.0, 1.0, *(kink.share for kink in part.kinks.get(name, ()))]:
            flagged = _jumps(part, along((place + _BESIDE).clip(0, 1)))
            if flagged.any():
                raise not_concave(f" in '{name}' at {part.describe(flagged)}")
    return suspect


def not_concave(where: str = "") -> ModelError:
    """Return the error for an objective whose maximum an Euler equation can miss."""
    return ModelError(
        f"an Euler equation does not fit a model whose objective has a jump or several peaks"
        f"{where}. Collocation() does, and so may EndogenousGrid(form='value')."
    )


def _rises_again(problem: Problem, future: Future | None, along: Along) -> Array:
    trials, axis = variable(_TRIALS + np.zeros(problem.size)), problem.model.space.basis._axes[0]
    scope = along(trials)
    y, x = expand([problem.worth(scope, future), *problem.outcomes(scope).points], [trials], 1)
    # Far beyond the domain the guess says nothing, so look only at choices that stay near it.
    near = np.abs(x.value - (axis.lower + axis.upper) / 2) < 0.52 * (axis.upper - axis.lower)
    stays = near.reshape(-1, *y.value.shape).any(axis=0)
    slope = np.where(stays & (y.value > -np.inf), y.gradient[0], np.nan)
    ripple = 0.05 * np.sort(np.abs(slope), axis=0)[2]
    return ((np.fmin.accumulate(slope) < -ripple) & (slope > ripple)).any(axis=0)


def _jumps(problem: Problem, scope: Scope) -> Array:
    """Return where the reward changes far more right beside a place than a little further out."""
    rewards = np.broadcast_to(problem.combine(scope, None), scope[":shape"])
    steps = np.abs(np.diff(rewards, axis=0))
    close, further = steps[[1, 2]], steps[[0, 3]]
    # A plunge, as towards zero consumption, is steep further out as well.
    level = further < 0.1 * np.abs(rewards[[0, 4]])
    sudden = close > 100 * further + 1e-9 * np.abs(rewards[2])
    return (sudden & level & (close < np.inf)).any(axis=0)
