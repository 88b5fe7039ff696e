"""What every basis can do, written once in terms of its one-dimensional axes."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from colloc.basis import kernels
from colloc.basis.evaluation import sum_of_products
from colloc.basis.piecewise import cubic_products
from colloc.errors import ModelError
from colloc.support.arrays import Array, finite
from colloc.support.caching import cached_property
from colloc.support.routines import Routine, called_back
from colloc.support.runtime import check_size

if TYPE_CHECKING:
    from scipy import sparse


class Basis(ABC):
    """A finite family of functions, and the nodes at which their sum is fitted.

    Each function is a product of one function from each axis. Outside its domain a basis
    continues along its tangent.
    """

    family = ""  # The name of its public class.
    face: Any = None  # The public object that stands for it, once there is one.
    axes: tuple[Axis, ...]
    strides: tuple[int, ...]  # How far an axis's first non-zero function moves the index.
    size: int
    node_count: int
    dense = True  # Whether every function is non-zero at a typical point.

    @property
    @abstractmethod
    def coordinates(self) -> list[Array]:
        """The nodes, one array for each axis."""

    @property
    @abstractmethod
    def terms(self) -> tuple[Array, Array]:
        """The products that are non-zero at a point: their functions, and their offsets."""

    @abstractmethod
    def solve(self, values: Array) -> Array:
        """Fit along the middle axis of a three-dimensional array."""

    @abstractmethod
    def multiply(self, coefficients: Array) -> Array:
        """Evaluate at the nodes along the middle axis of a three-dimensional array."""

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name not in ("face", "phi")}

    def fit(self, values: Array) -> Array:
        """Return the coefficients that match each column of values at the nodes."""
        return self.solve(values[None])[0]

    def at_nodes(self, coefficients: Array) -> Array:
        """Undo `fit`."""
        return self.multiply(coefficients[None])[0]

    def weights(self, points: Sequence[Array], count: int, order: int) -> tuple[Array, Array]:
        """Return the first coefficient in play at each point, and each axis's weights."""
        width = max((axis.width for axis in self.axes), default=1)
        weights = np.empty((len(points), count, order + 1, width))
        first = np.zeros(count, dtype=np.int64)
        for axis, stride, x, out in zip(self.axes, self.strides, points, weights, strict=True):
            first += stride * axis.write_weights(x, out)
        return first, weights

    def rows(
        self, points: Sequence[Array], count: int, orders: Sequence[int] | None = None
    ) -> tuple[Array, Array]:
        """Return the columns and the entries of the basis matrix, a row for each point."""
        orders = orders or [0] * len(points)
        terms, offsets = self.terms
        order = max(orders, default=0)
        check_size(count * len(terms) * (order + 1), "this basis matrix", "numbers")
        first, weights = self.weights(points, count, order)
        entries = np.empty((count, len(terms)))
        kernels.row_products(weights, np.array(orders, dtype=np.int64), terms, entries)
        return first[:, None] + offsets, entries

    def on_grid(self, coefficients: Array, points: Sequence[Array]) -> Array:
        """Evaluate every column of `coefficients` at each point."""
        columns, entries = self.rows(points, len(points[0]) if points else 1)
        return (entries[:, None] @ coefficients[columns])[:, 0]

    def matrix(self, points: Sequence[Array], orders: Sequence[int]) -> sparse.csr_array:
        """Return the basis matrix, or that of a derivative, as a SciPy array."""
        from scipy import sparse

        count = len(points[0])
        columns, entries = self.rows(points, count, orders)
        # A constant derivative would otherwise hide a point that is not a number.
        entries[np.isnan(points).any(axis=0)] = np.nan
        starts = np.arange(count + 1) * columns.shape[1]
        return sparse.csr_array((entries.ravel(), columns.ravel(), starts), (count, self.size))

    @cached_property
    def node_rows(self) -> tuple[Array, Array]:
        """Φ, as `rows` gives it."""
        return self.rows(self.coordinates, self.node_count)

    @cached_property
    def phi(self) -> sparse.csr_array:
        """Φ as a SciPy array. It is made once, and shares its buffers with `node_rows`."""
        from scipy import sparse

        columns, entries = self.node_rows
        starts = np.arange(len(columns) + 1) * columns.shape[1]
        return sparse.csr_array(
            (entries.ravel(), columns.ravel(), starts), (len(columns), self.size)
        )

    @cached_property
    def runs(self) -> Array:
        """The `terms` in runs along the last axis, as the evaluating kernels read them."""
        terms, offsets = self.terms
        starts = np.flatnonzero(terms[:, -1] == 0)
        lengths = np.diff(starts, append=len(terms))
        return np.ascontiguousarray(np.column_stack([terms[starts, :-1], lengths, offsets[starts]]))

    def evaluator(self, coefficients: Array) -> Routine:
        """Return the routine that evaluates the columns of `coefficients`; see `evaluation`."""
        d, coefficients = len(self.axes), np.ascontiguousarray(coefficients)
        rows, contexts = 1 + d + math.comb(d + 1, 2), [axis.context() for axis in self.axes]
        if d in (2, 3) and all(axis.cubic_context for axis in self.axes):
            context: list[Array | int] = [np.ascontiguousarray(coefficients.T), d]
            for stride, axis in zip(self.strides, self.axes, strict=True):
                context += [stride, *axis.cubic_context]
            return cubic_products(rows, context)
        if all(contexts):
            context = [coefficients, self.runs, max(axis.width for axis in self.axes)]
            for stride, own in zip(self.strides, contexts, strict=True):
                context += [stride, *own]
            return sum_of_products(rows, context)

        def evaluate(_: Array, inputs: Array, out: Array) -> None:
            first, weights = self.weights(list(inputs[:d]), inputs.shape[1], 2 * (len(out) > 1))
            result, columns = np.empty(out.shape), inputs[d].astype(np.int64)
            kernels.contract(coefficients, columns, first, weights, self.runs, result)
            out[:] = result

        return called_back(evaluate, d + 1, rows)


class Axis(Basis):
    """A one-dimensional family. A new one writes its weights, and says how it is fitted."""

    width: int  # How many functions are non-zero at a point.
    nodes: Array
    strides = (1,)

    def __init__(self, lower: Any, upper: Any) -> None:
        self.lower, self.upper = checked_ends(lower, upper)

    @property
    def n(self) -> int:
        """The number of basis functions."""
        return self.size

    @abstractmethod
    def write_weights(self, x: Array, weights: Array) -> Array | int:
        """Fill ``weights[point, derivative, function]``; return the first function's index."""

    def context(self) -> list[Array | int]:
        """Return what `sum_of_products` needs of this family, or nothing if it does not know it."""
        return []

    @cached_property
    def cubic_context(self) -> list[Array | int]:
        """What `cubic_products` needs of a cubic spline, or nothing for any other family."""
        return []

    @abstractmethod
    def resized(self, n: int) -> Axis:
        """Return the same family, spaced alike, with about `n` functions."""

    @abstractmethod
    def grid(self, n: int) -> Array:
        """Return `n` increasing points from end to end, crowded where this basis is."""

    @property
    def axes(self) -> tuple[Axis, ...]:  # type: ignore[override]
        """Itself."""
        return (self,)

    @property
    def coordinates(self) -> list[Array]:
        """The nodes."""
        return [self.nodes]

    @cached_property
    def node_slopes(self) -> tuple[Array, Array]:
        """The first derivatives at the nodes, as `rows` gives them."""
        return self.rows(self.coordinates, self.node_count, [1])

    @cached_property
    def terms(self) -> tuple[Array, Array]:
        """Each non-zero function, by itself."""
        return np.arange(self.width).reshape(-1, 1), np.arange(self.width)


def checked_ends(lower: Any, upper: Any) -> tuple[float, float]:
    """Return the ends of a domain as numbers."""
    ends = finite(lower, "lower"), finite(upper, "upper")
    if not ends[0] < ends[1]:
        raise ModelError(f"a basis needs lower < upper, but has lower={lower}, upper={upper}.")
    return ends
