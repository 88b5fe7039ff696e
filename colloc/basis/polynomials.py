"""Chebyshev polynomials, fitted by collocation or by regression."""

from __future__ import annotations

import numpy as np

from colloc.basis import kernels
from colloc.basis.base import Axis
from colloc.support.arrays import Array
from colloc.support.caching import cached_property
from colloc.support.runtime import check_size


class Polynomials(Axis):
    """Chebyshev polynomials of degree below `n`, fitted at `count` roots."""

    family = "Chebyshev"

    def __init__(self, lower: float, upper: float, n: int, count: int) -> None:
        super().__init__(lower, upper)
        self.size = self.width = n
        self.node_count = count
        check_size(self.n * count, "a dense Chebyshev matrix of this size, counted by entry,")
        self.nodes = self._at_angles((np.arange(count) + 0.5) / count)

    def __repr__(self) -> str:
        regression = f", n_nodes={self.node_count}" * (self.node_count > self.n)
        return f"{self.family}({self.lower:g}, {self.upper:g}, {self.n}{regression})"

    def _at_angles(self, fractions: Array) -> Array:
        share = (1 - np.cos(np.pi * fractions)) / 2
        return self.lower * (1 - share) + self.upper * share

    def write_weights(self, x: Array, weights: Array) -> int:
        kernels.chebyshev_weights(self.lower, self.upper, self.n, x, weights)
        return 0

    def context(self) -> list[Array | int]:
        return [np.array([self.lower, self.upper]), 0, self.n, 0, 0, 0]  # It has no table.

    @cached_property
    def projection(self) -> Array:
        # The polynomials are orthogonal over the nodes, so least squares needs no solve.
        phi = self.node_rows[1]
        return phi.T / (phi * phi).sum(axis=0)[:, None]

    def solve(self, values: Array) -> Array:
        return self.projection @ values

    def multiply(self, coefficients: Array) -> Array:
        return self.node_rows[1] @ coefficients

    def grid(self, n: int) -> Array:
        return self._at_angles(np.arange(n) / (n - 1))

    def resized(self, n: int) -> Polynomials:
        return Polynomials(self.lower, self.upper, n, n * self.node_count // self.n)
