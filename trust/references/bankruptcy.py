"""A life cycle with bankruptcy and priced loans, by backward induction on a fine grid."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from trust.references.search import Decision, best_savings, better, crowded, stacked, utility
from trust.references.tools import Array


@dataclass(frozen=True)
class Borrower:
    """Filing clears assets and debts, and costs `stigma` and the `garnished` part of income.

    A bond costs ``1 / (1 + r)``, and a loan raises the chance of repayment over ``1 + r + spread``.
    `incomes` is by age and by the state of a chain.
    """

    gamma: float
    beta: float
    r: float
    spread: float
    limit: float
    garnished: float
    stigma: float
    taste_scale: float
    incomes: Array
    matrix: Array


def solve_borrower(
    b: Borrower, top: float, size: int
) -> tuple[Callable[[int, Array], Decision], Callable[[int, Array], Array]]:
    """Return the decisions, and the chance that a loan is repaid, as functions of age and assets.

    Both have a row for each of today's incomes.
    """
    debts = np.linspace(-b.limit, 0, size // 2, endpoint=False)
    grid, later, repaid = np.append(debts, crowded(0, top, size // 2)), {}, {}

    def decide_and_repay(t: int, assets: Array) -> tuple[Decision, Array]:
        prices = np.where(grid < 0, repaid[t] / (1 + b.r + b.spread), 1 / (1 + b.r))
        repaying, filing, ones = [], [], np.ones(assets.size)
        for y, costs, row in zip(b.incomes[t], prices * grid, later[t], strict=True):
            value, j = best_savings(assets + y, costs, row, b.gamma)
            repaying.append(Decision(value, assets + y - costs[j], grid[j], 0 * ones))
            c = (1 - b.garnished) * y * ones
            value = utility(c, b.gamma) - b.stigma + row[debts.size]
            filing.append(Decision(value, c, 0 * ones, ones))
        repay, file = stacked(repaying), stacked(filing)
        best, scale = better(repay, file), b.taste_scale
        if not scale:
            return best, 1 - best.choice
        value = scale * np.logaddexp(repay.value / scale, file.value / scale)
        return best._replace(value=value), np.exp((repay.value - value) / scale)

    value = repays = np.zeros((len(b.matrix), grid.size))
    for t in reversed(range(len(b.incomes))):
        later[t], repaid[t] = b.beta * b.matrix @ value, b.matrix @ repays
        (value, *_), repays = decide_and_repay(t, grid)
    return (
        lambda t, assets: decide_and_repay(t, assets)[0],
        lambda t, assets: np.array([np.interp(assets, grid, row) for row in repaid[t]]),
    )
