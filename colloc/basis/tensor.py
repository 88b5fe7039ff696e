"""Tensor products of bases."""

from __future__ import annotations

from numpy.typing import ArrayLike

from colloc.basis.base import Basis
from colloc.basis.product import Product
from colloc.basis.public import PublicBasis, numerics, public
from colloc.errors import ModelError
from colloc.support.arrays import Array, floats


class Tensor(PublicBasis, kind=Product):
    """Every product of one function from each basis.

    Nodes and coefficients are ordered with the last basis varying fastest. `matrix` is the
    row-wise Kronecker product of the bases' matrices, and `fit` works one basis at a time.

    Examples
    --------
    >>> from colloc import Chebyshev, Spline
    >>> basis = Tensor(Spline(0, 1, 6), Chebyshev(0, 2, 4))
    >>> x, y = basis.nodes.T
    >>> round(basis.evaluate(basis.fit(x * y**2), [0.5, 1.5], derivative=(0, 1)), 9)
    1.5
    """

    def __init__(self, *bases: PublicBasis) -> None:
        for basis in bases:
            if not isinstance(basis, PublicBasis | Basis):
                raise ModelError(f"Tensor takes bases as separate arguments, not {basis!r}.")
        self._stand_for(Product(*map(numerics, bases)))

    @property
    def bases(self) -> tuple[PublicBasis, ...]:
        """The factors."""
        return tuple(map(public, self._basis.bases))

    def fit(self, values: ArrayLike) -> Array:
        """Return the coefficients that match `values`, given by node or on the grid of nodes."""
        array = floats(values, "values")
        grid = tuple(basis.node_count for basis in self._basis.bases)
        if array.shape[: len(grid)] == grid:
            array = array.reshape(self._basis.node_count, *array.shape[len(grid) :])
        return super().fit(array)
