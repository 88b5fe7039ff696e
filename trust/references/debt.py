"""Sovereign default with a logit shock, by backward induction over a fine grid of debts."""

from dataclasses import dataclass

import numpy as np
from numba import njit

from trust.references.tools import Array, fixed_point


@dataclass(frozen=True)
class Sovereign:
    """In default, it has `autarky` for income until it is forgiven, with no debt."""

    gamma: float
    beta: float
    r: float
    forgiveness: float
    taste_scale: float
    incomes: Array
    autarky: Array
    matrix: Array


@njit(cache=True)
def _utility(c: float, gamma: float) -> float:
    if c <= 0:
        return -np.inf
    return np.log(c) if gamma == 1 else -1 / c if gamma == 2 else c ** (1 - gamma) / (1 - gamma)


@njit(cache=True)
def _repay(cash: Array, raised: Array, later: Array, gamma: float) -> Array:
    """Return the best value of repaying. Borrowing rises with debt, so neighbours bracket it."""
    value, last = np.empty(cash.shape), cash.shape[1] - 1
    for z in range(len(cash)):
        pending = [(0, last, 0, last)]
        while pending:
            first, final, low, high = pending.pop()
            i, best, choice = (first + final) // 2, -np.inf, high
            for j in range(low, high + 1):
                worth = _utility(cash[z, i] + raised[z, j], gamma) + later[z, j]
                if worth > best:
                    best, choice = worth, j
            value[z, i] = best
            if first < i:
                pending.append((first, i - 1, low, choice))
            if i < final:
                pending.append((i + 1, final, choice, high))
    return value


def solve_sovereign(s: Sovereign, debts: Array, steps: int | None) -> tuple[Array, Array]:
    """Return the value and the chance that new debt is repaid, by income and by debt.

    `debts` starts at zero. `steps` periods follow this one, or else infinitely many.
    """
    cash = s.incomes[:, None] - debts
    alone = np.array([[_utility(c, s.gamma)] for c in s.autarky])

    def step(tomorrow: Array) -> Array:
        value, excluded, repaid = s.matrix @ tomorrow
        repay = _repay(cash, repaid * debts / (1 + s.r), s.beta * value, s.gamma)
        default = alone + s.beta * (s.forgiveness * value[:, :1] + (1 - s.forgiveness) * excluded)
        best = s.taste_scale * np.logaddexp(repay / s.taste_scale, default / s.taste_scale)
        return np.array([best, default, np.exp((repay - best) / s.taste_scale)])

    tomorrow = np.zeros((3, *cash.shape))
    if steps is None:
        tomorrow = fixed_point(step, tomorrow, 1e-6)
    else:
        for _ in range(steps):
            tomorrow = step(tomorrow)
    return step(tomorrow)[0], s.matrix @ tomorrow[2]
