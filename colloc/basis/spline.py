"""B-splines of any degree, and their piecewise-linear special case."""

from __future__ import annotations

from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from colloc.basis.base import checked_ends
from colloc.basis.bsplines import BSplines, Hats
from colloc.basis.public import PublicAxis
from colloc.errors import ModelError
from colloc.support.arrays import Array, finite, floats, read_only, whole
from colloc.support.runtime import check_size


class Spline(PublicAxis, kind=BSplines):
    """B-splines on ``[lower, upper]``, fitted at the averages of their knots.

    Parameters
    ----------
    lower, upper
        The ends of the domain.
    n
        The number of basis functions and of nodes. There are ``n - degree + 1`` breakpoints.
    degree
        The degree of the polynomial pieces.
    power
        Breakpoints are ``lower + (upper - lower) * linspace(0, 1)**power``, so a power above
        one crowds them at the lower end.
    around
        An interior point that becomes a breakpoint; `power` then crowds both sides of it.

    Examples
    --------
    >>> basis = Spline(0, 2, 10)
    >>> round(basis.evaluate(basis.fit(basis.nodes**3), 1.5, derivative=1), 9)
    6.75
    """

    def __init__(
        self,
        lower: float,
        upper: float,
        n: int,
        *,
        degree: int = 3,
        power: float = 1.0,
        around: float | None = None,
    ) -> None:
        ends = checked_ends(lower, upper)
        degree, n = whole(degree, "degree", 1), whole(n, "n", 1)
        if n <= degree:
            raise ModelError(
                f"n={n} is too few nodes for degree {degree}. Raise n to at least {degree + 1}, "
                "or lower the degree."
            )
        check_size(n, "this spline")
        self._stand_for(self._kind(_breakpoints(*ends, n - degree + 1, power, around), degree))

    @classmethod
    def from_breaks(cls, breaks: ArrayLike, *, degree: int = 3) -> Self:
        """Return the spline on the given increasing breakpoints, ends included."""
        points = floats(breaks, "breakpoints")
        if points.ndim != 1 or len(points) < 2 or not np.isfinite(points).all():
            raise ModelError(f"breakpoints must be two or more finite numbers, not {breaks!r}.")
        basis = cls.__new__(cls)
        basis._stand_for(cls._kind(points, whole(degree, "degree", 1)))
        return basis

    @classmethod
    def random(cls, lower: float, upper: float, n: int, *, seed: Any = None) -> Self:
        """Return `n` functions whose inner breakpoints are drawn uniformly, as Rust (1997) does."""
        even = cls(lower, upper, n)
        inner = np.random.default_rng(seed).uniform(even.lower, even.upper, len(even.breaks) - 2)
        return cls.from_breaks([even.lower, *np.sort(inner), even.upper], degree=even.degree)

    @property
    def breaks(self) -> Array:
        """The breakpoints, ends included."""
        return read_only(self._basis.breaks)

    @property
    def degree(self) -> int:
        """The degree of the polynomial pieces."""
        return self._basis.degree


class Linear(Spline, kind=Hats):
    """Piecewise-linear interpolation between `n` nodes, spaced as for `Spline`.

    Examples
    --------
    >>> Linear(0, 4, 3, power=2).nodes
    array([0., 1., 4.])
    """

    def __init__(
        self, lower: float, upper: float, n: int, *, power: float = 1.0, around: float | None = None
    ) -> None:
        super().__init__(lower, upper, n, degree=1, power=power, around=around)

    @classmethod
    def from_breaks(cls, breaks: ArrayLike, *, degree: int = 1) -> Self:
        """Return the basis whose nodes are the given increasing breakpoints."""
        if degree != 1:
            raise ModelError(f"Linear has degree 1, not {degree}. Use Spline.from_breaks.")
        return super().from_breaks(breaks, degree=1)


def _breakpoints(
    lower: float, upper: float, count: int, power: float, around: float | None
) -> Array:
    power = finite(power, "power")
    if power <= 0:
        raise ModelError(f"power must be positive, not {power:g}; 1 spaces breakpoints evenly.")

    def ray(start: float, end: float, pieces: int) -> Array:
        points = start + (end - start) * (np.arange(pieces + 1) / pieces) ** power
        points[-1] = end
        return points

    if around is None:
        return ray(lower, upper, count - 1)
    centre = finite(around, "around")
    if not lower < centre < upper or count < 3:
        raise ModelError(
            f"around={centre:g} must lie strictly between {lower:g} and {upper:g}, and n must "
            "leave room for a breakpoint there."
        )
    # Share the pieces so that the two next to the centre are equally wide.
    left, right = (centre - lower) ** (1 / power), (upper - centre) ** (1 / power)
    below = min(max(round((count - 1) * left / (left + right)), 1), count - 2)
    return np.concatenate([ray(centre, lower, below)[:0:-1], ray(centre, upper, count - 1 - below)])
