"""A retiree with medical bills and a floor under cash, by backward induction on a fine grid."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from trust.references.search import Decision, best_savings, crowded, stacked
from trust.references.tools import Array


@dataclass(frozen=True)
class Retiree:
    """Cash is ``max(gross_return * savings + pension - bill, floor)``.

    `bills` is by age, health and draw, and `survival` by age and health. Those who die get
    `bequest` of their savings. Those who outlive the horizon get `terminal` of their cash if
    `ends_with_cash`, and otherwise of their savings.
    """

    gamma: float
    beta: float
    gross_return: float
    pension: float
    floor: float
    bills: Array
    probabilities: Array
    matrix: Array
    survival: Array
    bequest: Callable[[Array], Array]
    terminal: Callable[[Array], Array]
    ends_with_cash: bool

    def cash(self, savings: Array, bill: Array) -> Array:
        return np.maximum(self.gross_return * savings + self.pension - bill, self.floor)


def solve_retiree(r: Retiree, top: float, size: int) -> Callable[[int, Array], Decision]:
    """Return the decisions, by health, as a function of age and of cash."""
    savings, grid, later = crowded(0, top, size), crowded(r.floor, top, size), {}

    def decide(t: int, cash: Array) -> Decision:
        rows = []
        for row in later[t]:
            value, j = best_savings(cash, savings, row, r.gamma)
            rows.append(Decision(value, cash - savings[j], savings[j], np.zeros(cash.size)))
        return stacked(rows)

    for t in reversed(range(len(r.survival))):
        cash = r.cash(savings, r.bills[t + 1][..., None])
        if later:
            tables = zip(cash, decide(t + 1, grid).value, strict=True)
            tomorrow = np.array([np.interp(m, grid, value) for m, value in tables])
        else:
            tomorrow = r.terminal(cash if r.ends_with_cash else savings + 0 * cash)
        alive, expected = r.survival[t][:, None], r.matrix @ (r.probabilities @ tomorrow)
        later[t] = r.beta * (alive * expected + (1 - alive) * r.bequest(savings))
    return decide
