"""A household that keeps its durable or trades it, by backward induction on fine grids."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from trust.references.search import Decision, best_savings, better, crowded, stacked, utility
from trust.references.tools import Array, interpolate_rows


@dataclass(frozen=True)
class Owner:
    """Utility is CRRA in ``c**alpha * (d + free)**(1 - alpha)``, for a durable `d` up to `largest`.

    To change `d` it must sell its stock, and lose the part `loss`. After the horizon it gets
    `bequest` times the utility of its cash and of what its stock would fetch.
    """

    gamma: float
    alpha: float
    free: float
    beta: float
    gross_return: float
    delta: float
    loss: float
    largest: float
    incomes: Array
    probabilities: Array
    bequest: float
    horizon: int


def solve_owner(
    o: Owner, top: float, sizes: tuple[int, int]
) -> Callable[[int, Array, Array], Decision]:
    """Return the decisions as a function of age, stocks and cash, with a row for each stock."""
    durables, savings = o.largest * np.linspace(0, 1, sizes[0]) ** 1.5, crowded(0, top, sizes[1])
    grid, later = crowded(o.incomes.min(), top, sizes[1]), {}
    curvature = 1 - o.alpha * (1 - o.gamma)

    def holding(d: float, cash: Array, row: Array, choice: int) -> Decision:
        # Given d, utility is `level` plus `weight` times a CRRA function of c.
        services = (d + o.free) ** (1 - o.alpha)
        weight = o.alpha * services ** (1 - o.gamma)
        level = np.log(services) if o.gamma == 1 else 0
        value, j = best_savings(cash, savings, row / weight, curvature)
        choices = np.full(cash.size, choice)
        return Decision(level + weight * value, cash - savings[j], savings[j], choices)

    def keep(t: int, stocks: Array, cash: Array) -> Decision:
        rows = interpolate_rows(stocks[None], durables, later[t].T).T
        return stacked([holding(d, cash, row, 0) for d, row in zip(stocks, rows, strict=True)])

    def adjust(t: int, wealth: Array) -> Decision:
        best = holding(0, wealth, later[t][0], 1)
        for d, row in zip(durables[1:], later[t][1:], strict=True):
            best = better(best, holding(d, wealth - d, row, 1))
        return best

    def decide(t: int, stocks: Array, cash: Array) -> Decision:
        wealth = cash + (1 - o.loss) * stocks[:, None]
        adjusting = np.reshape(adjust(t, wealth.ravel()), (-1, *wealth.shape))
        return better(keep(t, stocks, cash), Decision(*adjusting))

    left, wealths = (1 - o.delta) * durables, crowded(grid[0], top + o.largest, sizes[1])
    for t in reversed(range(o.horizon)):
        if not (last := t == o.horizon - 1):
            keeping, adjusting = keep(t + 1, left, grid).value, adjust(t + 1, wealths).value
        later[t] = np.zeros(sizes)
        for income, probability in zip(o.incomes, o.probabilities, strict=True):
            cash = o.gross_return * savings + income
            wealth = cash + (1 - o.loss) * left[:, None]
            if last:
                value = o.bequest * utility(wealth, o.gamma)
            else:
                kept = interpolate_rows(cash[None], grid, keeping)
                value = np.maximum(kept, np.interp(wealth, wealths, adjusting))
            later[t] += o.beta * probability * value
    return decide
