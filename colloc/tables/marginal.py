"""Marginal values: their transform, and the tables that hold them."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from colloc.basis.bsplines import BSplines
from colloc.graph.traced import (
    Quantity,
    constant,
    is_traced,
    take,
    with_slope,
)
from colloc.support.arrays import Array
from colloc.support.caching import cached_property
from colloc.tables.table import Table
from colloc.tables.transform import Transform

_GAUSS = np.polynomial.legendre.leggauss(6)


class InverseMarginal(Transform):
    """Marginal values are held as the consumption at which marginal utility is as high."""

    positive = True

    def __init__(self, gamma: float) -> None:
        self.gamma = gamma

    def __call__(self, values: Array) -> Array:
        """Return that consumption."""
        return values ** (-1 / self.gamma)

    def inverse(self, transformed: Quantity, discrete: Any) -> Quantity:
        """Return the marginal value."""
        return np.maximum(transformed, 0.0) ** -self.gamma

    def marginal(self, transformed: Array, discrete: Array) -> Array:
        """Return the derivative of `inverse`."""
        return -self.gamma * np.maximum(transformed, 0.0) ** (-self.gamma - 1)

    def slope(self, transformed: Array) -> Array:
        """Return the derivative of the transform."""
        return transformed ** (1 + self.gamma) / -self.gamma


class MarginalTable(Table):
    """A continuation value of which only the derivatives are known. Its level is given as zero."""

    def __call__(
        self, points: Sequence[Quantity], discrete: Array, shape: tuple[int, ...]
    ) -> Quantity:
        """Return zero, with the derivatives of the expected value."""
        (x,) = points
        if not is_traced(x):
            return np.zeros(shape)
        return with_slope(0.0, super().__call__(points, discrete, shape), x)


class IntegratedTable(MarginalTable):
    """The integral of a marginal value, which is the level up to a constant by discrete state.

    Along one control the sign of a slope brackets the peak. Among several it takes levels.
    """

    def __call__(
        self, points: Sequence[Quantity], discrete: Array, shape: tuple[int, ...]
    ) -> Quantity:
        """Evaluate the expected value, less that at the top of the domain."""
        x, (count, columns) = constant(points[0]), self._levels.shape
        above = np.minimum(np.searchsorted(self._breaks, x), count - 1)
        level = take(self._levels.ravel(), above * columns + discrete)
        level = level - self._integral(x, take(self._breaks, above), discrete, shape)
        return super().__call__(points, discrete, shape) + level

    @property
    def form(self) -> Any:
        """Its levels go into a graph, so no other continuation value has its form."""
        return self

    @cached_property
    def _breaks(self) -> Array:
        (axis,) = self.basis.axes
        return axis.breaks if isinstance(axis, BSplines) else axis.grid(4 * axis.n)

    @cached_property
    def _levels(self) -> Array:
        breaks, count = self._breaks, self.coefficients.shape[1]
        discrete = np.tile(np.arange(count), len(breaks) - 1)
        parts = self._integral(
            breaks[:-1].repeat(count), breaks[1:].repeat(count), discrete, discrete.shape
        )
        return np.r_[-parts.reshape(-1, count)[::-1].cumsum(axis=0)[::-1], np.zeros((1, count))]

    def _integral(
        self, lower: Quantity, upper: Quantity, discrete: Array, shape: tuple[int, ...]
    ) -> Quantity:
        half, total = (upper - lower) / 2, 0.0
        for place, weight in zip(*_GAUSS, strict=True):
            transformed = self.transformed([lower + half * (1 + place)], discrete, shape)
            total = total + weight * self.transform.inverse(transformed, discrete)
        return total * half


def straightest(nodes: Array, marginals: Array) -> Transform:
    """Return the transform under which marginal values, if positive, are closest to a line."""
    if (marginals <= 0).any() or len(nodes) < 3:
        return Transform()
    fraction = ((nodes[1:-1] - nodes[:-2]) / (nodes[2:] - nodes[:-2]))[:, None]

    def error(transform: InverseMarginal) -> float:
        transformed = transform(marginals)
        line = transformed[:-2] + fraction * (transformed[2:] - transformed[:-2])
        return transform.gamma * float(np.nansum(np.abs(line / transformed[1:-1] - 1)))

    return min((InverseMarginal(2.0**power) for power in range(-1, 5)), key=error)
