"""Polynomials in many dimensions, whose number grows slowly with the dimension."""

from __future__ import annotations

from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from colloc.basis.base import Basis
from colloc.basis.chebyshev import Chebyshev
from colloc.errors import ModelError
from colloc.support.arrays import Array, floats, read_only, whole
from colloc.support.caching import cached_property
from colloc.support.runtime import check_size


class Smolyak(Basis):
    """Smolyak's selection of products of Chebyshev polynomials, on his sparse grid.

    It suits smooth functions of about 4 to 10 states. In a model it takes a tuple of names:
    ``states={("k1", "k2", "z1", "z2"): Smolyak(lower, upper, 2)}``.

    Parameters
    ----------
    lower, upper
        The ends of the domain in each of two or more dimensions.
    level
        Each axis alone gets the degree ``2**level``, and every polynomial of total degree
        `level` is included. In 6 dimensions, levels 1, 2 and 3 have 13, 85 and 389 nodes.

    Examples
    --------
    >>> basis = Smolyak([0, 0, 0], [1, 2, 3], 2)
    >>> x, y, z = basis.nodes.T
    >>> round(basis.evaluate(basis.fit(x * y + z**4), [0.5, 1, 2]), 9)
    16.5
    """

    def __init__(self, lower: ArrayLike, upper: ArrayLike, level: int) -> None:
        low, high = floats(lower, "lower"), floats(upper, "upper")
        if low.ndim != 1 or low.shape != high.shape or len(low) < 2:
            raise ModelError(
                f"{type(self).__name__} needs lower and upper ends for each of two or more "
                f"dimensions, not {low} and {high}. In one dimension use Chebyshev."
            )
        self._level = whole(level, "the level or degree", 1)
        check_size(count_nodes(len(low), self._level) ** 2, "this dense basis, counted by entry,")
        self._grid, degrees = _sparse_grid(len(low), self._level)
        self._degrees = self._select(degrees)
        self._size, self._node_count = len(self._degrees), len(self._grid)
        n = self._degrees.max() + 1
        self._axes = tuple(Chebyshev(a, b, n) for a, b in zip(low, high, strict=True))
        self._strides = (0,) * len(low)

    @property
    def lower(self) -> Array:
        """The lower ends of the domain."""
        return read_only(np.array([axis.lower for axis in self._axes]))

    @property
    def upper(self) -> Array:
        """The upper ends of the domain."""
        return read_only(np.array([axis.upper for axis in self._axes]))

    def __repr__(self) -> str:
        lower, upper = (", ".join(f"{x:g}" for x in end) for end in (self.lower, self.upper))
        return f"{type(self).__name__}([{lower}], [{upper}], {self._level})"

    def _select(self, degrees: Array) -> Array:
        return degrees

    def _at_level(self, level: int) -> Smolyak:
        return type(self)(self.lower, self.upper, level)

    @cached_property
    def _coordinates(self) -> list[Array]:
        shares = (self._grid.T + 1) / 2
        return [a.lower * (1 - s) + a.upper * s for a, s in zip(self._axes, shares, strict=True)]

    @cached_property
    def _terms(self) -> tuple[Array, Array]:
        return self._degrees, np.arange(self._size)

    @cached_property
    def _projection(self) -> Array:
        return np.linalg.pinv(self._node_rows[1])

    def _solve(self, values: Array) -> Array:
        return self._projection @ values

    def _multiply(self, coefficients: Array) -> Array:
        return self._node_rows[1] @ coefficients


class CompletePolynomial(Smolyak):
    """Every polynomial up to a total degree, fitted by least squares on a sparse grid.

    Parameters
    ----------
    lower, upper
        The ends of the domain in each of two or more dimensions.
    degree
        The total degree. The nodes are those of `Smolyak` at that level.

    Examples
    --------
    >>> CompletePolynomial([0] * 4, [1] * 4, 2).matrix([0.1, 0.2, 0.3, 0.4]).shape
    (1, 15)
    """

    def __init__(self, lower: ArrayLike, upper: ArrayLike, degree: int) -> None:
        super().__init__(lower, upper, degree)

    def _select(self, degrees: Array) -> Array:
        return degrees[degrees.sum(axis=1) <= self._level]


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
