"""Polynomials in many dimensions, whose number grows slowly with the dimension."""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from colloc.basis.base import Basis
from colloc.basis.polynomials import Polynomials
from colloc.support.arrays import Array, read_only
from colloc.support.caching import cached_property
from colloc.support.runtime import check_size


class SparseGrid(Basis):
    """Smolyak's selection of products of Chebyshev polynomials, on his sparse grid."""

    family = "Smolyak"

    def __init__(self, low: Array, high: Array, level: int) -> None:
        self.level = level
        check_size(count_nodes(len(low), self.level) ** 2, "this dense basis, counted by entry,")
        self.grid, degrees = _sparse_grid(len(low), self.level)
        self.degrees = self._select(degrees)
        self.size, self.node_count = len(self.degrees), len(self.grid)
        n = self.degrees.max() + 1
        self.axes = tuple(Polynomials(a, b, n, n) for a, b in zip(low, high, strict=True))
        self.strides = (0,) * len(low)

    @property
    def lower(self) -> Array:
        """The lower ends of the domain."""
        return read_only(np.array([axis.lower for axis in self.axes]))

    @property
    def upper(self) -> Array:
        """The upper ends of the domain."""
        return read_only(np.array([axis.upper for axis in self.axes]))

    def __repr__(self) -> str:
        lower, upper = (", ".join(f"{x:g}" for x in end) for end in (self.lower, self.upper))
        return f"{self.family}([{lower}], [{upper}], {self.level})"

    def _select(self, degrees: Array) -> Array:
        return degrees

    def at_level(self, level: int) -> SparseGrid:
        """Return the same family on a sparser or denser grid."""
        return type(self)(self.lower, self.upper, level)

    @cached_property
    def coordinates(self) -> list[Array]:
        shares = (self.grid.T + 1) / 2
        return [a.lower * (1 - s) + a.upper * s for a, s in zip(self.axes, shares, strict=True)]

    @cached_property
    def terms(self) -> tuple[Array, Array]:
        return self.degrees, np.arange(self.size)

    @cached_property
    def projection(self) -> Array:
        return np.linalg.pinv(self.node_rows[1])

    def solve(self, values: Array) -> Array:
        return self.projection @ values

    def multiply(self, coefficients: Array) -> Array:
        return self.node_rows[1] @ coefficients


class TotalDegree(SparseGrid):
    """The polynomials up to a total degree, on the same grid."""

    family = "CompletePolynomial"

    def _select(self, degrees: Array) -> Array:
        return degrees[degrees.sum(axis=1) <= self.level]


def count_nodes(d: int, level: int) -> int:
    """Count the grid without building it: each level of an axis adds 1, 2, 2, 4, ... points."""
    level = min(level, 40)
    added, counts = [1.0, 2.0, *(2.0**k for k in range(1, level))], np.ones(1)
    for _ in range(d):
        counts = np.convolve(counts, added)[: level + 1]
    return int(counts.sum())


@lru_cache(maxsize=16)
def _sparse_grid(d: int, level: int) -> tuple[Array, Array]:
    """Return the nodes on [-1, 1], and the degrees of each product, the last varying fastest."""
    from interpolation.smolyak.grid import build_grid, poly_inds

    degrees = np.unique(np.array(poly_inds(d, level), dtype=np.int64) - 1, axis=0)
    return np.array(build_grid(d, level), dtype=float), np.ascontiguousarray(degrees)
