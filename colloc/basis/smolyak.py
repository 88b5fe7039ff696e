"""Polynomials in many dimensions, whose number grows slowly with the dimension."""

from __future__ import annotations

from numpy.typing import ArrayLike

from colloc.basis.public import PublicBasis
from colloc.basis.sparse_grid import SparseGrid, TotalDegree
from colloc.errors import ModelError
from colloc.support.arrays import Array, floats, whole


class Smolyak(PublicBasis, kind=SparseGrid):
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
        self._stand_for(self._kind(low, high, whole(level, "the level or degree", 1)))

    @property
    def lower(self) -> Array:
        """The lower ends of the domain."""
        return self._basis.lower

    @property
    def upper(self) -> Array:
        """The upper ends of the domain."""
        return self._basis.upper


class CompletePolynomial(Smolyak, kind=TotalDegree):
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
