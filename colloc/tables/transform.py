"""Transforms that make a value function nearly straight, so that few nodes fit it."""

from __future__ import annotations

from typing import Any

import numpy as np

from colloc.graph.traced import Quantity, take
from colloc.model.preferences import inverse_utility, utility, weighted
from colloc.support.arrays import Array


class Transform:
    """The identity: a table holds the values themselves."""

    positive = False

    def __call__(self, values: Array) -> Array:
        """Convert values, by node and discrete state, to what the basis approximates."""
        return values

    def inverse(self, transformed: Quantity, discrete: Any) -> Quantity:
        """Undo the transform, at points in the given discrete states."""
        return transformed

    def marginal(self, transformed: Array, discrete: Array) -> Array:
        """Return the derivative of `inverse`."""
        return np.ones(transformed.shape)

    def slope(self, transformed: Array) -> Array:
        """Return the derivative of the transform, from its result."""
        return np.ones(transformed.shape)


class CertaintyEquivalent(Transform):
    """Values are held as the steady consumption w that has the same value.

    In ``V = annuity * u(w) + offset``, the annuity is the expected sum of discounted weights,
    ``1 / (1 - beta)`` in the plain case. The offset makes room for a terminal value of any form.
    """

    positive = True

    def __init__(self, gamma: float, shifted: bool, annuity: Any, offset: Any = 0.0) -> None:
        self.gamma, self.shifted, self.annuity, self.offset = gamma, shifted, annuity, offset

    def __call__(self, values: Array) -> Array:
        """Return w."""
        return inverse_utility((values - self.offset) / self.annuity, self.gamma, self.shifted)

    def inverse(self, transformed: Quantity, discrete: Any) -> Quantity:
        """Return V."""
        annuity, offset = (
            x if type(x) is float else take(x, discrete) for x in (self.annuity, self.offset)
        )
        value = weighted(annuity, utility(transformed, self.gamma, self.shifted))
        return value if type(offset) is float and not offset else value + offset

    def marginal(self, transformed: Array, discrete: Array) -> Array:
        """Return dV/dw."""
        annuity = self.annuity if type(self.annuity) is float else self.annuity[discrete]
        return weighted(annuity, np.abs(transformed) ** -self.gamma)

    def slope(self, transformed: Array) -> Array:
        """Return dw/dV."""
        return transformed**self.gamma / self.annuity
