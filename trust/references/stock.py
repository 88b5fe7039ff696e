"""Policy iteration for a stock that is eaten or left to grow, with no need for concavity.

The state is what was left yesterday, so nothing is interpolated. With concave utility the policy
is monotone whatever the growth, which makes tens of thousands of points cheap.
"""

from collections.abc import Callable

import numpy as np
from numba import njit

from trust.references.tools import Array


@njit(cache=True)
def _utility(c: float, gamma: float) -> float:
    c = max(c, 1e-12)
    return np.log(c) if gamma == 1 else c ** (1 - gamma) / (1 - gamma)


@njit(cache=True)
def _maximise(
    stocks: Array, left: Array, later: Array, gamma: float, shift: float
) -> tuple[Array, Array]:
    """Return the best index into `left`, and its reward, at each of the increasing stocks."""
    best, rewards = np.zeros(stocks.size, np.int64), np.empty(stocks.size)
    pending = [(0, stocks.size - 1, 0, left.size - 1)]
    while pending:
        first, last, lowest, highest = pending.pop()
        i, greatest = (first + last) // 2, -np.inf
        for j in range(lowest, highest + 1):
            if j > lowest and left[j] > stocks[i]:
                break
            reward = _utility(stocks[i] - left[j] + shift, gamma)
            if reward + later[j] > greatest:
                greatest, best[i], rewards[i] = reward + later[j], j, reward
        if first < i:
            pending.append((first, i - 1, lowest, best[i]))
        if i < last:
            pending.append((i + 1, last, best[i], highest))
    return best, rewards


def solve_stock(
    growth: Callable[[Array], Array],
    left: Array,
    beta: float,
    gamma: float,
    shift: float,
    stocks: Array,
) -> tuple[Array, Array]:
    """Return consumption and the value at increasing `stocks`, for CRRA utility of c + shift."""
    grid, value = left[[0, -1]], np.zeros(2)
    for stride in (64, 8, 1):
        value, grid = np.interp(left[::stride], grid, value), left[::stride].copy()
        grown = growth(grid)
        for _ in range(1000):
            successor, total = _maximise(grown, grid, beta * value, gamma, shift)
            updated = total + beta * value[successor]
            if np.all(np.abs(updated - value) <= 1e-9 * (1 + np.abs(value))):
                break
            discount = beta
            while discount > 1e-30:  # Each pass doubles the periods summed.
                total, successor = total + discount * total[successor], successor[successor]
                discount *= discount
            value = total
        else:
            raise ArithmeticError("a reference did not converge")
    best, rewards = _maximise(stocks, grid, beta * value, gamma, shift)
    return stocks - grid[best], rewards + beta * value[best]
