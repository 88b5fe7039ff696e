"""Chebyshev polynomials, fitted by collocation or by regression."""

from __future__ import annotations

from colloc.basis.base import checked_ends
from colloc.basis.polynomials import Polynomials
from colloc.basis.public import PublicAxis
from colloc.support.arrays import whole


class Chebyshev(PublicAxis, kind=Polynomials):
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
    >>> import numpy as np
    >>> basis = Chebyshev(0, 1, 12)
    >>> round(basis.evaluate(basis.fit(np.exp(basis.nodes)), 1.0), 9)
    2.718281828
    """

    def __init__(self, lower: float, upper: float, n: int, *, n_nodes: int | None = None) -> None:
        ends, n = checked_ends(lower, upper), whole(n, "n", 1)
        self._stand_for(
            Polynomials(*ends, n, n if n_nodes is None else whole(n_nodes, "n_nodes", n))
        )
