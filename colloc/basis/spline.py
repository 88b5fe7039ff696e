"""B-splines of any degree, and their piecewise-linear special case."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from colloc.basis import kernels
from colloc.basis.base import Axis
from colloc.basis.evaluation import piecewise_polynomial
from colloc.errors import ModelError
from colloc.support.arrays import Array, finite, floats, read_only, whole
from colloc.support.caching import cached_property
from colloc.support.routines import Routine
from colloc.support.runtime import check_size


class Spline(Axis):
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

    _dense = False
    _gain = 1.0  # What multiplies the tangent's slope beyond the ends.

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
        super().__init__(lower, upper)
        degree, n = whole(degree, "degree", 1), whole(n, "n", 1)
        if n <= degree:
            raise ModelError(
                f"n={n} is too few nodes for degree {degree}. Raise n to at least {degree + 1}, "
                "or lower the degree."
            )
        check_size(n, "this spline")
        self._build(_breakpoints(self.lower, self.upper, n - degree + 1, power, around), degree)

    @classmethod
    def from_breaks(cls, breaks: ArrayLike, *, degree: int = 3) -> Self:
        """Return the spline on the given increasing breakpoints, ends included."""
        points = floats(breaks, "breakpoints")
        if points.ndim != 1 or len(points) < 2 or not np.isfinite(points).all():
            raise ModelError(f"breakpoints must be two or more finite numbers, not {breaks!r}.")
        degree = whole(degree, "degree", 1)
        check_size(len(points) + degree - 1, "this spline")
        basis = cls.__new__(cls)
        basis._build(points, degree)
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
        return read_only(self._breaks)

    @property
    def degree(self) -> int:
        """The degree of the polynomial pieces."""
        return self._width - 1

    def __repr__(self) -> str:
        name, degree = type(self).__name__, f", degree={self.degree}" * (self.degree > 1)
        return f"{name}({self.lower:g}, {self.upper:g}, {self.n}{degree})"

    def _build(self, breaks: Array, degree: int) -> None:
        rising = breaks[1:] > breaks[:-1]
        if not rising.all():
            at = rising.argmin()
            raise ModelError(
                f"breakpoints must increase, but {breaks[at + 1]:g} follows {breaks[at]:g}. "
                "Sort them and drop repeated ones, as np.unique does, or lower `power`."
            )
        self._lower, self._upper = float(breaks[0]), float(breaks[-1])
        self._breaks, self._width = breaks, degree + 1
        self._size = self._node_count = n = len(breaks) + degree - 1
        knots = np.concatenate([[breaks[0]] * degree, breaks, [breaks[-1]] * degree])
        self._nodes = np.add.reduce([knots[j : j + n] for j in range(1, degree + 1)]) / degree
        self._nodes[0], self._nodes[-1] = breaks[0], breaks[-1]
        self._table = np.zeros((len(breaks) - 1, degree + 1, degree + 1))
        kernels.spline_table(knots, self._table)

    def _write_weights(self, x: Array, weights: Array) -> Array:
        first = np.empty(len(x), dtype=np.int64)
        kernels.spline_weights(self._breaks, self._table, self._gain, x, first, weights)
        return first

    def _rows(
        self, points: Sequence[Array], count: int, orders: Sequence[int] | None = None
    ) -> tuple[Array, Array]:
        if orders and orders[0]:
            return super()._rows(points, count, orders)
        weights = np.empty((count, 1, self._width))
        return self._write_weights(points[0], weights)[:, None] + self._terms[1], weights[:, 0]

    @cached_property
    def _band(self) -> tuple[Array, Array, Array]:
        """Φ by rows: each row's first column, its entries, and those of its LU factors."""
        columns, entries = self._node_rows
        first, factors = columns[:, 0].copy(), entries.copy()
        kernels.banded_factor(first, factors)
        return first, entries, factors

    def _solve(self, values: Array) -> Array:
        coefficients = values.copy()
        if self.degree > 1:
            kernels.banded_solve(self._band[0], self._band[2], coefficients)
        return coefficients

    def _multiply(self, coefficients: Array) -> Array:
        if self.degree == 1:
            return coefficients
        values = np.zeros(coefficients.shape)
        kernels.banded_multiply(self._band[0], self._band[1], coefficients, values)
        return values

    @cached_property
    def _averaged(self) -> Array:
        """The nodes whose value is their coefficient."""
        return np.zeros(self.n, dtype=bool)

    @property
    def _interpolates(self) -> bool:
        """Whether the fit can ripple: it is curved, and passes through some inner value."""
        return self.degree > 1 and not self._averaged[1:-1].all()

    def _averaging(self, nodes: Array) -> Spline:
        """Return the same functions, fitted by averaging at the flagged nodes as well."""
        other = self._moved(self.lower, self.upper)
        other._averaged = self._averaged | nodes
        return other

    def _with_inner_node(self) -> Spline:
        """Return the same functions, with the first node half-way to the second."""
        other = type(self).from_breaks(self._breaks, degree=self.degree)
        other._nodes[0], other._averaged[0] = other._nodes[:2].mean(), self.degree == 1
        other._added = self._added
        return other

    @cached_property
    def _added(self) -> Array:
        """Which breakpoints are there only to allow a kink: `degree` of them for each."""
        return np.zeros(len(self._breaks), dtype=bool)

    @property
    def _kinks(self) -> Array:
        """The places at which it can bend sharply."""
        return self._breaks[self._added][:: self.degree]

    def _with_kinks(self, places: Array, gaps: Array) -> Spline:
        """Return the spline with breakpoints at each place, so close that they act as one."""
        if not len(places):
            return self
        added: Array = places[:, None] + gaps[:, None] * np.arange(self.degree)
        added = added + gaps[:, None] / 2 * np.isin(added, self._breaks).any(axis=1, keepdims=True)
        other = self._on_breaks(np.union1d(self._breaks, added))
        other._added = np.isin(other._breaks, added)
        return other

    def _without_kinks(self) -> Spline:
        """Undo `_with_kinks`."""
        return self._on_breaks(self._breaks[~self._added]) if self._added.any() else self

    def _on_breaks(self, breaks: Array) -> Spline:
        other = type(self).from_breaks(breaks, degree=self.degree)
        return other._with_inner_node() if self._nodes[0] > self.lower else other

    def _moved(self, lower: float, upper: float) -> Spline:
        """Return a copy, stretched over another domain."""
        scale = (upper - lower) / (self.upper - self.lower)
        same = (lower, upper) == (self.lower, self.upper)
        breaks, nodes = (
            x if same else lower + scale * (x - self.lower) for x in (self._breaks, self._nodes)
        )
        other = type(self).from_breaks(breaks, degree=self.degree)
        other._nodes, other._averaged, other._added = nodes, self._averaged, self._added
        return other

    @cached_property
    def _node_rows(self) -> tuple[Array, Array]:
        columns, entries = self._rows(self._coordinates, self.n)
        own = np.flatnonzero(self._averaged)
        entries[own] = columns[own] == own[:, None]
        return columns, entries

    def _pieces(self, coefficients: Array) -> Array:
        """Return the polynomial on each piece, by column and power of a coordinate from 0 to 1."""
        pieces = np.empty((len(self._table), coefficients.shape[1], self._width))
        kernels.spline_pieces(self._table, coefficients, pieces)
        return pieces

    def _evaluator(self, coefficients: Array) -> Routine:
        return piecewise_polynomial(3, [self._breaks, self._pieces(coefficients), int(self._gain)])

    def _context(self) -> list[Array | int]:
        return [self._breaks, self._table, int(self._gain)]

    def _grid(self, n: int) -> Array:
        count = len(self._breaks)
        return np.interp(np.arange(n) * (count - 1) / (n - 1), np.arange(count), self._breaks)

    def _resized(self, n: int) -> Spline:
        return type(self).from_breaks(self._grid(max(2, n - self.degree + 1)), degree=self.degree)


class Linear(Spline):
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


class Averager(Spline):
    """B-splines that take the values at the nodes as their coefficients, flat beyond the ends.

    This is Schoenberg's approximation. It is a weighted average of the values, so it keeps
    their shape, and a Bellman operator built on it is monotone.
    """

    _gain = 0.0
    _interpolates = False  # type: ignore[assignment]

    def _solve(self, values: Array) -> Array:
        return values.copy()

    def _multiply(self, coefficients: Array) -> Array:
        return coefficients

    @cached_property
    def _node_rows(self) -> tuple[Array, Array]:
        return np.arange(self.n).reshape(-1, 1), np.ones((self.n, 1))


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
