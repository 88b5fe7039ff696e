"""Chebyshev polynomials, fitted by collocation or by regression."""

from __future__ import annotations

import numpy as np

from colloc.basis import kernels
from colloc.basis.base import Axis
from colloc.support.arrays import Array, whole
from colloc.support.caching import cached_property
from colloc.support.runtime import check_size


class Chebyshev(Axis):
    """The Chebyshev polynomials of degree below `n` on ``[lower, upper]``.

    Parameters
    ----------
    lower, upper
        The ends of the domain.
    n
        The number of polynomials.
    n_nodes
        The number of nodes, which are the roots of the polynomial of that degree. With more
        nodes than polynomials, `fit` is a least-squares regression.

    Examples
    --------
    >>> basis = Chebyshev(0, 1, 12)
    >>> round(basis.evaluate(basis.fit(np.exp(basis.nodes)), 1.0), 9)
    2.718281828
    """

    def __init__(self, lower: float, upper: float, n: int, *, n_nodes: int | None = None) -> None:
        super().__init__(lower, upper)
        self._size = self._width = whole(n, "n", 1)
        self._node_count = count = self.n if n_nodes is None else whole(n_nodes, "n_nodes", self.n)
        check_size(self.n * count, "a dense Chebyshev matrix of this size, counted by entry,")
        self._nodes = self._at_angles((np.arange(count) + 0.5) / count)

    def __repr__(self) -> str:
        regression = f", n_nodes={self._node_count}" * (self._node_count > self.n)
        return f"Chebyshev({self.lower:g}, {self.upper:g}, {self.n}{regression})"

    def _at_angles(self, fractions: Array) -> Array:
        share = (1 - np.cos(np.pi * fractions)) / 2
        return self.lower * (1 - share) + self.upper * share

    def _write_weights(self, x: Array, weights: Array) -> int:
        kernels.chebyshev_weights(self.lower, self.upper, self.n, x, weights)
        return 0

    def _context(self) -> list[Array | int]:
        return [np.array([self.lower, self.upper]), 0, self.n, 0, 0, 0]  # It has no table.

    @cached_property
    def _projection(self) -> Array:
        # The polynomials are orthogonal over the nodes, so least squares needs no solve.
        phi = self._node_rows[1]
        return phi.T / (phi * phi).sum(axis=0)[:, None]

    def _solve(self, values: Array) -> Array:
        return self._projection @ values

    def _multiply(self, coefficients: Array) -> Array:
        return self._node_rows[1] @ coefficients

    def _grid(self, n: int) -> Array:
        return self._at_angles(np.arange(n) / (n - 1))

    def _resized(self, n: int) -> Chebyshev:
        return Chebyshev(self.lower, self.upper, n, n_nodes=n * self._node_count // self.n)
