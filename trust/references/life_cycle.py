"""Backward induction on endogenous grids, with CRRA utility and perhaps a risky asset."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from trust.references.saver import HUGE, consume, power_utility
from trust.references.tools import Array, interpolate_rows


@dataclass(frozen=True)
class Life:
    """A finite life.

    Attributes
    ----------
    incomes
        By period, including the one after the last, then by Markov state and by shock.
    bequest
        The marginal value of cash after the last period, or None.
    """

    gamma: float
    discounts: Array
    gross_return: float
    incomes: Array
    matrix: Array
    probabilities: Array
    bequest: Callable[[Array], Array] | None


def solve_life(life: Life, savings: Array) -> list[Array]:
    """Return, for each period and Markov state, the consumption that goes with each saving."""
    utility, tables = power_utility(life.gamma), []
    for t in reversed(range(len(life.discounts))):
        cash = life.gross_return * savings + life.incomes[t + 1][..., None]
        if tables:
            marginal = utility.marginal(consume(cash, savings, tables[-1]))
        else:
            marginal = life.bequest(cash) if life.bequest else np.zeros_like(cash)
        expected = life.matrix @ (life.probabilities @ marginal)
        tables.append(utility.inverse(life.discounts[t] * life.gross_return * expected))
    return tables[::-1]


def best_share(slope: Callable[[Array], Array], shape: tuple[int, ...]) -> Array:
    """Bisect a falling first-order condition for a share between zero and one."""
    share, step = np.full(shape, 0.5), 0.25
    for _ in range(16):
        share, step = share + np.where(slope(share) > 0, step, -step), step / 2
    return share


def solve_investor(
    gamma: float,
    beta: float,
    safe: float,
    risky: Array,
    incomes: Array,
    probabilities: Array,
    savings: Array,
    at: Array,
) -> tuple[Array, Array]:
    """Return consumption and the risky share, by period and by the cash `at`.

    `incomes[t]` arrives in period `t + 1`. It, `risky` and `probabilities` list joint outcomes.
    """
    utility, excess = power_utility(gamma), (risky - safe)[:, None]
    table = np.full((1, savings.size), HUGE)  # In the last period, all is eaten.
    consumption, shares = [], []
    for income in incomes[::-1]:

        def marginal(share: Array, table: Array = table, income: Array = income) -> Array:
            cash = (safe + share * excess) * savings + income[:, None]
            return utility.marginal(consume(cash[None], savings, table)[0])

        share = best_share(lambda share: probabilities @ (excess * marginal(share)), savings.shape)
        expected = probabilities @ ((safe + share * excess) * marginal(share))
        table = utility.inverse(beta * expected)[None]
        consumption.append(consume(at[None], savings, table)[0])
        shares.append(interpolate_rows((at - consumption[-1])[None], savings, share[None])[0])
    return np.array(consumption[::-1]), np.array(shares[::-1])
