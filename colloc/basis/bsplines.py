"""B-splines of any degree, and their piecewise-linear special case."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from colloc.basis import kernels
from colloc.basis.base import Axis
from colloc.basis.piecewise import piece_guide, piecewise_polynomial
from colloc.errors import ModelError
from colloc.support.arrays import Array
from colloc.support.caching import cached_property
from colloc.support.routines import Routine
from colloc.support.runtime import check_size

JUMP_WIDTH = 1e-12  # Breakpoints closer than this, relative to the ends of the domain, are one.
_CLEAR = 1e-9  # How far from a jump, in the same measure, the nearest nodes are.


class BSplines(Axis):
    """B-splines on given breakpoints, fitted at the averages of their knots.

    Where ``degree + 1`` breakpoints are as one, the sum can jump, and has a node on either side.
    """

    family = "Spline"
    dense = False
    gain = 1.0  # What multiplies the tangent's slope beyond the ends.

    def __init__(self, breaks: Array, degree: int = 3) -> None:
        breaks = np.array(breaks, dtype=float)
        check_size(len(breaks) + degree - 1, "this spline")
        check_size(len(breaks) * (degree + 1) ** 2, f"a spline of degree {degree}", "numbers")
        rising = breaks[1:] > breaks[:-1]
        if not rising.all():
            at = rising.argmin()
            raise ModelError(
                f"breakpoints must increase, but {breaks[at + 1]:g} follows {breaks[at]:g}. "
                "Sort them and drop repeated ones, as np.unique does, or lower `power`."
            )
        self.lower, self.upper = float(breaks[0]), float(breaks[-1])
        self.breaks, self.width = breaks, degree + 1
        self.size = self.node_count = n = len(breaks) + degree - 1
        knots = np.concatenate([[breaks[0]] * degree, breaks, [breaks[-1]] * degree])
        self.nodes = np.add.reduce([knots[j : j + n] for j in range(1, degree + 1)]) / degree
        self.nodes[0], self.nodes[-1] = breaks[0], breaks[-1]
        if len(self._jumps):
            # A point that is drawn between these two nodes is then all but surely on one side.
            clear = _CLEAR * np.abs(breaks).max()
            self.nodes[self.beside_jumps] = self.jumps + np.array([-clear, clear])
        self.table = np.zeros((len(breaks) - 1, degree + 1, degree + 1))
        kernels.spline_table(knots, self.table)

    @property
    def degree(self) -> int:
        """The degree of the polynomial pieces."""
        return self.width - 1

    def __repr__(self) -> str:
        name, degree = self.family, f", degree={self.degree}" * (self.degree > 1)
        return f"{name}({self.lower:g}, {self.upper:g}, {self.n}{degree})"

    def write_weights(self, x: Array, weights: Array) -> Array:
        first = np.empty(len(x), dtype=np.int64)
        kernels.spline_weights(self.breaks, self.table, self.gain, x, first, weights)
        return first

    def rows(
        self, points: Sequence[Array], count: int, orders: Sequence[int] | None = None
    ) -> tuple[Array, Array]:
        if orders and orders[0]:
            return super().rows(points, count, orders)
        weights = np.empty((count, 1, self.width))
        return self.write_weights(points[0], weights)[:, None] + self.terms[1], weights[:, 0]

    @cached_property
    def band(self) -> tuple[Array, Array, Array]:
        """Φ by rows: each row's first column, its entries, and those of its LU factors."""
        columns, entries = self.node_rows
        first, factors = columns[:, 0].copy(), entries.copy()
        kernels.banded_factor(first, factors)
        return first, entries, factors

    def solve(self, values: Array) -> Array:
        coefficients = values.copy()
        if self.degree > 1:
            kernels.banded_solve(self.band[0], self.band[2], coefficients)
        return coefficients

    def multiply(self, coefficients: Array) -> Array:
        if self.degree == 1:
            return coefficients
        values = np.zeros(coefficients.shape)
        kernels.banded_multiply(self.band[0], self.band[1], coefficients, values)
        return values

    @cached_property
    def averaged(self) -> Array:
        """The nodes whose value is their coefficient."""
        flags = np.zeros(self.n, dtype=bool)
        flags[self.beside_jumps] = self.degree == 1
        return flags

    @property
    def interpolates(self) -> bool:
        """Whether the fit can oscillate: it is curved, and passes through some inner value."""
        return self.degree > 1 and not self.averaged[1:-1].all()

    def averaging(self, nodes: Array) -> BSplines:
        """Return the same functions, fitted by averaging at the flagged nodes as well."""
        other = self.moved(self.lower, self.upper)
        other.averaged = self.averaged | nodes
        return other

    def with_inner_node(self) -> BSplines:
        """Return the same functions, with the first node half-way to the second."""
        other = type(self)(self.breaks, degree=self.degree)
        other.nodes[0], other.averaged[0] = other.nodes[:2].mean(), self.degree == 1
        other.added = self.added
        return other

    @cached_property
    def added(self) -> Array:
        """Which breakpoints are there only to allow a kink, `degree` for each, or a jump."""
        return np.zeros(len(self.breaks), dtype=bool)

    @property
    def kinks(self) -> Array:
        """The places at which it can bend sharply."""
        return self.breaks[self.added & ~self._in_jumps][:: self.degree]

    @cached_property
    def _jumps(self) -> Array:
        """The first breakpoint of each jump, which stands clear of others as a crowd does not."""
        breaks, size = self.breaks, max(-self.lower, self.upper)
        first = (
            1 + (breaks[self.width : -1] - breaks[1 : -self.width] < JUMP_WIDTH * size).nonzero()[0]
        )
        if not len(first):
            return first
        gaps = np.diff(breaks)
        return first[np.minimum(gaps[first - 1], gaps[first + self.degree]) > 5 * _CLEAR * size]

    @cached_property
    def jumps(self) -> Array:
        """The last level before each jump and the first after it, a row for each."""
        return self.breaks[self._jumps[:, None] + np.array([0, self.degree])]

    @property
    def beside_jumps(self) -> Array:
        """Which nodes lie on either side of each."""
        return self._jumps[:, None] + [self.degree - 1, self.degree]

    @property
    def _in_jumps(self) -> Array:
        flags = np.zeros(len(self.breaks), dtype=bool)
        flags[self._jumps[:, None] + np.arange(self.width)] = True
        return flags

    def with_jumps(self, jumps: Array) -> BSplines:
        """Return the spline that can jump between each pair of levels, and nowhere else."""
        room = 10 * _CLEAR * np.abs(self.breaks).max()
        jumps = jumps[(jumps[:, 0] > self.lower + room) & (jumps[:, 1] < self.upper - room)]
        if np.array_equal(jumps, self.jumps):
            return self
        # A breakpoint that rounding has put beside a jump would leave a piece of no width.
        apart = np.abs(self.breaks[:, None] - jumps.ravel()).min(axis=1, initial=np.inf)
        kept = ~self._in_jumps & (apart > room)
        kept[[0, -1]] = True
        new = np.linspace(jumps[:, 0], jumps[:, 1], self.width).ravel()
        other = self.on_breaks(np.union1d(self.breaks[kept], new))
        other.added = np.isin(other.breaks, np.r_[self.breaks[self.added & kept], new])
        return other

    def with_kinks(self, places: Array, gaps: Array) -> BSplines:
        """Return the spline with breakpoints at each place, so close that they act as one."""
        if not len(places):
            return self
        added: Array = places[:, None] + gaps[:, None] * np.arange(self.degree)
        added = added + gaps[:, None] / 2 * np.isin(added, self.breaks).any(axis=1, keepdims=True)
        other = self.on_breaks(np.union1d(self.breaks, added))
        other.added = np.isin(other.breaks, added)
        return other

    def without_kinks(self) -> BSplines:
        """Undo `with_kinks` and `with_jumps`."""
        return self.on_breaks(self.breaks[~self.added]) if self.added.any() else self

    def on_breaks(self, breaks: Array) -> BSplines:
        """Return the like of this spline on other breakpoints."""
        other = type(self)(breaks, degree=self.degree)
        return other.with_inner_node() if self.nodes[0] > self.lower else other

    def moved(self, lower: float, upper: float) -> BSplines:
        """Return a copy, stretched over another domain."""
        scale = (upper - lower) / (self.upper - self.lower)
        same = (lower, upper) == (self.lower, self.upper)
        breaks, nodes = (
            x if same else lower + scale * (x - self.lower) for x in (self.breaks, self.nodes)
        )
        other = type(self)(breaks, degree=self.degree)
        other.nodes, other.averaged, other.added = nodes, self.averaged, self.added
        return other

    @cached_property
    def node_rows(self) -> tuple[Array, Array]:
        columns, entries = self.rows(self.coordinates, self.n)
        own = np.flatnonzero(self.averaged)
        entries[own] = columns[own] == own[:, None]
        return columns, entries

    def pieces(self, coefficients: Array) -> Array:
        """Return the polynomial on each piece, by column and power of a coordinate from 0 to 1."""
        pieces = np.empty((len(self.table), coefficients.shape[1], self.width))
        kernels.spline_pieces(self.table, coefficients, pieces)
        return pieces

    @cached_property
    def guide(self) -> Array:
        """The table in which a point's piece is looked up."""
        return piece_guide(self.breaks)

    def evaluator(self, coefficients: Array) -> Routine:
        pieces = self.pieces(coefficients)
        return piecewise_polynomial(3, [self.breaks, self.guide, int(self.gain), pieces])

    @cached_property
    def cubic_context(self) -> list[Array | int]:
        if self.degree != 3:
            return []
        return [self.breaks, self.guide, int(self.gain), self.table.swapaxes(1, 2).ravel()]

    def context(self) -> list[Array | int]:
        return [self.breaks, self.table, int(self.gain)]

    def grid(self, n: int) -> Array:
        breaks = self.breaks[~self._in_jumps] if len(self._jumps) else self.breaks
        count = len(breaks)
        return np.interp(np.arange(n) * (count - 1) / (n - 1), np.arange(count), breaks)

    def resized(self, n: int) -> BSplines:
        return type(self)(self.grid(max(2, n - self.degree + 1)), degree=self.degree)


class Hats(BSplines):
    """Hat functions, which interpolate linearly."""

    family = "Linear"

    def __init__(self, breaks: Array, degree: int = 1) -> None:
        super().__init__(breaks, degree)


class Averager(BSplines):
    """B-splines that take the values at the nodes as their coefficients, flat beyond the ends.

    This is Schoenberg's approximation. It is a weighted average of the values, so it keeps
    their shape, and a Bellman operator built on it is monotone.
    """

    family = "Averager"
    gain = 0.0
    interpolates = False  # type: ignore[assignment]

    def solve(self, values: Array) -> Array:
        return values.copy()

    def multiply(self, coefficients: Array) -> Array:
        return coefficients

    @cached_property
    def node_rows(self) -> tuple[Array, Array]:
        return np.arange(self.n).reshape(-1, 1), np.ones((self.n, 1))
