"""Carroll's endogenous grid method, for any saver whose problem is concave.

Savings and cash are measured from the borrowing limit, so the limit is always zero.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from trust.references.tools import Array, fixed_point, interpolate_rows

# Keeps marginal utility finite at zero consumption.
TINY = 1e-14
# Stands for the consumption at which one would begin to save, where saving is worthless.
HUGE = 1e8


@dataclass(frozen=True)
class Utility:
    """Marginal utility and its inverse."""

    marginal: Callable[[Array], Array]
    inverse: Callable[[Array], Array]


def power_utility(gamma: float) -> Utility:
    return Utility(
        lambda c: np.maximum(c, TINY) ** -gamma,
        lambda marginal: np.maximum(marginal, HUGE**-gamma) ** (-1 / gamma),
    )


def exponential_utility(aversion: float) -> Utility:
    return Utility(
        lambda c: np.exp(-aversion * c),
        lambda marginal: -np.log(np.maximum(marginal, 1e-300)) / aversion,
    )


def savings_grid(top: float, size: int) -> Array:
    """Return levels that are even in the logarithm, except very near zero."""
    return 0.02 * np.expm1(np.linspace(0, np.log1p(top / 0.02), size))


def consume(cash: Array, savings: Array, consumption: Array) -> Array:
    """Return consumption at `cash[z]`, given the consumption that goes with each saving."""
    return np.minimum(cash, interpolate_rows(cash, savings + consumption, consumption))


def solve_saver(
    utility: Utility,
    savings: Array,
    next_cash: Array,
    gross_return: Array | float,
    discounted_matrix: Array,
    probabilities: Array | None = None,
) -> Array:
    """Return the consumption that goes with each saving, in each Markov state.

    `next_cash` has axes for tomorrow's Markov state, the shock and savings.
    """
    weights = np.ones(1) if probabilities is None else probabilities

    def step(consumption: Array) -> Array:
        marginal = weights @ utility.marginal(consume(next_cash, savings, consumption))
        return utility.inverse(gross_return * (discounted_matrix @ marginal))

    return fixed_point(step, np.tile(0.5 + 0.05 * savings, (len(next_cash), 1)), 1e-7)
