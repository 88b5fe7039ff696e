"""A worker who may retire, with no taste shocks, by backward induction on a fine grid."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from trust.references.search import Decision, best_savings, better, crowded, stacked
from trust.references.tools import Array


@dataclass(frozen=True)
class Worker:
    """Work gives ``u(enjoyed[t] * c) - disutility[t]``, and rest gives ``u(c)``.

    Cash is wealth plus `paid_now`, which is by age, choice and the state of a chain. Tomorrow's
    wealth is the return on savings plus `paid_later`, which is by age, choice and draw.
    """

    gamma: float
    beta: float
    gross_return: float
    enjoyed: Array
    disutility: Array
    paid_now: Array
    matrix: Array
    paid_later: Array
    probabilities: Array
    absorbing: bool


def solve_worker(w: Worker, top: float, size: int) -> Callable[[int, Array], Decision]:
    """Return the decisions of one who may still work, by chain, as a function of age and wealth."""
    savings, grid, later = crowded(0, top, size), crowded(w.paid_later.min(), top, size), {}

    def given(work: int, t: int, wealth: Array) -> Decision:
        rows, enjoyed = [], w.enjoyed[t] if work else 1.0
        for pay, row in zip(w.paid_now[t, work], later[t, work], strict=True):
            cash = wealth + pay
            value, j = best_savings(enjoyed * cash, enjoyed * savings, row, w.gamma)
            value -= work * w.disutility[t]
            rows.append(Decision(value, cash - savings[j], savings[j], np.full(cash.size, work)))
        return stacked(rows)

    values = np.zeros((2, len(w.matrix), size))  # After a period of rest, and after one of work.
    for t in reversed(range(len(w.disutility))):
        for work in (0, 1):
            wealth = w.gross_return * savings + w.paid_later[t, work][:, None]
            means = [w.probabilities @ np.interp(wealth, grid, row) for row in values[work]]
            later[t, work] = w.beta * w.matrix @ means
        resting = given(0, t, grid).value
        free = np.maximum(resting, given(1, t, grid).value)
        values = np.array([resting if w.absorbing else free, free])
    return lambda t, wealth: better(given(0, t, wealth), given(1, t, wealth))
