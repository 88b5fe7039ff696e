"""The best of a fine grid of savings, for a continuation value that need not be concave."""

from typing import NamedTuple

import numpy as np
from numba import njit

from trust.references.tools import Array


class Decision(NamedTuple):
    """The value at each state, with the best consumption, savings and discrete choice."""

    value: Array
    c: Array
    savings: Array
    choice: Array


def utility(c: Array, gamma: float) -> Array:
    return np.log(c) if gamma == 1 else c ** (1 - gamma) / (1 - gamma)


def crowded(lower: float, upper: float, size: int) -> Array:
    """Return a grid whose points crowd at `lower`."""
    return lower + (upper - lower) * np.linspace(0, 1, size) ** 2


def best_savings(cash: Array, costs: Array, later: Array, gamma: float) -> tuple[Array, Array]:
    """Return the maximum over `j` of ``u(cash - costs[j]) + later[j]``, and the `j` that gives it.

    The maximum is `-inf` where nothing can be afforded.
    """
    by_cash, by_cost = np.argsort(cash, kind="stable"), np.argsort(costs, kind="stable")
    value, index = np.empty(cash.size), np.empty(cash.size, dtype=int)
    value[by_cash], index[by_cash] = _bisect(cash[by_cash], costs[by_cost], later[by_cost], gamma)
    return value, by_cost[index]


@njit(cache=True)
def _bisect(cash: Array, costs: Array, later: Array, gamma: float) -> tuple[Array, Array]:
    """Utility is concave, so the richer never pay less, and neighbours bracket each search."""
    value, index = np.empty(cash.size), np.empty(cash.size, np.int64)
    pending = [(0, cash.size - 1, 0, costs.size - 1)]
    while pending:
        first, last, low, high = pending.pop()
        i, best, chosen = (first + last) // 2, -np.inf, low
        for j in range(low, high + 1):
            c = cash[i] - costs[j]
            if c <= 0:
                break
            u = (
                np.log(c)
                if gamma == 1
                else -1 / c
                if gamma == 2
                else c ** (1 - gamma) / (1 - gamma)
            )
            if u + later[j] > best:
                best, chosen = u + later[j], j
        value[i], index[i] = best, chosen
        if first < i:
            pending.append((first, i - 1, low, chosen))
        if i < last:
            pending.append((i + 1, last, chosen, high))
    return value, index


def better(no: Decision, yes: Decision) -> Decision:
    """Return the better of two decisions at each state, and the first where they tie."""
    return Decision(*np.where(yes.value > no.value, yes, no))


def stacked(rows: list[Decision]) -> Decision:
    """Return one decision, whose fields have a row for each of these."""
    return Decision(*np.stack(rows, axis=1))
