"""Answers that hold on the whole half-line, and so owe nothing to any domain."""

import numpy as np

from trust.references.tools import Array, fixed_point


def share_consumed(
    gamma: float, weights: Array, periods: int | None, bequest: float = 0.0
) -> Array:
    """Return the share of wealth that a CRRA saver consumes, in each Markov state.

    The value is ``share**-gamma * u(wealth)``, so the Euler equation gives
    ``1 / share = 1 + (weights @ next_share**-gamma)**(1 / gamma)``, where ``weights[i, j]`` is
    the discount times the chance of state j times the mean of ``return**(1 - gamma)`` there.
    After `periods`, today's among them, what is left is worth ``bequest * u(wealth)``.
    """
    step = lambda inverse: 1 + (weights @ inverse**gamma) ** (1 / gamma)
    if periods is None and len(weights) == 1:
        return 1 - weights[0] ** (1 / gamma)
    if periods is None:
        return 1 / fixed_point(step, np.ones(len(weights)), 1e-12)
    inverse = np.full(len(weights), bequest ** (1 / gamma))
    for _ in range(periods):
        inverse = step(inverse)
    return 1 / inverse


def annuity(gross_return: float, payments: Array | int | None) -> Array | float:
    """Return the present value of payments of one that begin tomorrow. None never ends."""
    unpaid = 0.0 if payments is None else gross_return ** (-1.0 * payments)
    return (1 - unpaid) / (gross_return - 1)


def american_put(prices: Array, up: float, chance: float, beta: float, periods: int) -> Array:
    """Return the value of a put struck at one, on Cox, Ross and Rubinstein's binomial tree."""
    value = np.zeros((periods + 1, len(prices)))
    for t in reversed(range(periods)):
        reached = up ** np.arange(-t, t + 1, 2)[:, None] * prices
        value = np.maximum(1 - reached, beta * (chance * value[1:] + (1 - chance) * value[:-1]))
    return value[0]
