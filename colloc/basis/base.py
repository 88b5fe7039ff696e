"""What every basis can do, written once in terms of its one-dimensional axes."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from colloc.basis import kernels
from colloc.basis.evaluation import cubic_products, sum_of_products
from colloc.errors import ModelError
from colloc.support.arrays import Array, finite, floats, read_only, whole
from colloc.support.caching import cached_property
from colloc.support.routines import Routine, called_back

if TYPE_CHECKING:
    from scipy import sparse


class Basis(ABC):
    """A finite family of functions, and the nodes at which their sum is fitted.

    Each function is a product of one function from each axis. Outside its domain a basis
    continues along its tangent.
    """

    _axes: tuple[Axis, ...]
    _strides: tuple[int, ...]  # How far an axis's first non-zero function moves the index.
    _size: int
    _node_count: int
    _dense = True  # Whether every function is non-zero at a typical point.

    @property
    @abstractmethod
    def _coordinates(self) -> list[Array]:
        """The nodes, one array for each axis."""

    @property
    @abstractmethod
    def _terms(self) -> tuple[Array, Array]:
        """The products that are non-zero at a point: their functions, and their offsets."""

    @abstractmethod
    def _solve(self, values: Array) -> Array:
        """Fit along the middle axis of a three-dimensional array."""

    @abstractmethod
    def _multiply(self, coefficients: Array) -> Array:
        """Evaluate at the nodes along the middle axis of a three-dimensional array."""

    @property
    def nodes(self) -> Array:
        """The nodes: shape ``(n,)`` in one dimension, ``(n, d)`` in several."""
        if isinstance(self, Axis):
            return read_only(self._coordinates[0])
        return read_only(np.stack(self._coordinates, axis=-1))

    def matrix(self, x: ArrayLike, derivative: int | Sequence[int] = 0) -> sparse.csr_array:
        """Return the sparse matrix with a row for each point and a column for each function.

        Parameters
        ----------
        x
            Points. In several dimensions the last axis holds their coordinates.
        derivative
            The order of the derivative; in several dimensions, one order for each.
        """
        return self._sparse(self._points(x)[0], self._orders(derivative))

    def fit(self, values: ArrayLike) -> Array:
        """Return the coefficients that match `values`, whose first axis runs over the nodes."""
        array = floats(values, "values")
        if array.shape[:1] != (self._node_count,):
            raise ModelError(
                f"values have shape {array.shape}, but the basis has {self._node_count} nodes. "
                "Give one value for each node along the first axis."
            )
        if not np.isfinite(array).all():
            at = np.argwhere(~np.isfinite(array))[0]
            raise ModelError(
                f"cannot fit the value {array[tuple(at)]} at the node {self.nodes[at[0]]}. "
                "Move the bounds of the basis to where the function is finite."
            )
        return self._fit(array.reshape(len(array), -1)).reshape(self._size, *array.shape[1:])

    def evaluate(
        self, coefficients: ArrayLike, x: ArrayLike, derivative: int | Sequence[int] = 0
    ) -> Any:
        """Return ``matrix(x, derivative) @ coefficients`` in the shape of `x`."""
        array = floats(coefficients, "coefficients")
        if array.shape[:1] != (self._size,):
            raise ModelError(
                f"coefficients have shape {array.shape}, but the basis has {self._size} "
                "functions. Pass the result of `fit`."
            )
        points, shape = self._points(x)
        values = self._sparse(points, self._orders(derivative)) @ array.reshape(self._size, -1)
        values = values.reshape(shape + array.shape[1:])
        return values if values.ndim else float(values)

    def _points(self, x: ArrayLike) -> tuple[list[Array], tuple[int, ...]]:
        array = floats(x, "x")
        if isinstance(self, Axis):
            return [array.ravel()], array.shape
        d = len(self._axes)
        if array.size == 0 and array.ndim == 1:
            array = array.reshape(0, d)
        if array.shape[-1:] != (d,):
            raise ModelError(f"x has shape {array.shape}; its last axis must hold {d} coordinates.")
        return [array[..., k].flatten() for k in range(d)], array.shape[:-1]

    def _orders(self, derivative: Any) -> list[int]:
        d = len(self._axes)
        orders = [whole(order, "derivative", 0) for order in np.ravel(derivative).tolist()]
        if orders == [0]:
            return orders * d
        if len(orders) != d:
            raise ModelError(f"derivative={derivative!r} must give an order for each of {d} axes.")
        return orders

    def _fit(self, values: Array) -> Array:
        return self._solve(values[None])[0]

    def _at_nodes(self, coefficients: Array) -> Array:
        return self._multiply(coefficients[None])[0]

    def _weights(self, points: Sequence[Array], count: int, order: int) -> tuple[Array, Array]:
        """Return the first coefficient in play at each point, and each axis's weights."""
        width = max((axis._width for axis in self._axes), default=1)
        weights = np.empty((len(points), count, order + 1, width))
        first = np.zeros(count, dtype=np.int64)
        for axis, stride, x, out in zip(self._axes, self._strides, points, weights, strict=True):
            first += stride * axis._write_weights(x, out)
        return first, weights

    def _rows(
        self, points: Sequence[Array], count: int, orders: Sequence[int] | None = None
    ) -> tuple[Array, Array]:
        """Return the columns and the entries of the basis matrix, a row for each point."""
        orders = orders or [0] * len(points)
        terms, offsets = self._terms
        first, weights = self._weights(points, count, max(orders, default=0))
        entries = np.empty((count, len(terms)))
        kernels.row_products(weights, np.array(orders, dtype=np.int64), terms, entries)
        return first[:, None] + offsets, entries

    def _on_grid(self, coefficients: Array, points: Sequence[Array]) -> Array:
        """Evaluate every column of `coefficients` at each point."""
        columns, entries = self._rows(points, len(points[0]) if points else 1)
        return (entries[:, None] @ coefficients[columns])[:, 0]

    def _sparse(self, points: Sequence[Array], orders: Sequence[int]) -> sparse.csr_array:
        from scipy import sparse

        count = len(points[0])
        columns, entries = self._rows(points, count, orders)
        # A constant derivative would otherwise hide a point that is not a number.
        entries[np.isnan(points).any(axis=0)] = np.nan
        starts = np.arange(count + 1) * columns.shape[1]
        return sparse.csr_array((entries.ravel(), columns.ravel(), starts), (count, self._size))

    @cached_property
    def _node_rows(self) -> tuple[Array, Array]:
        """Φ, as `_rows` gives it."""
        return self._rows(self._coordinates, self._node_count)

    @cached_property
    def _runs(self) -> Array:
        terms, offsets = self._terms
        starts = np.flatnonzero(terms[:, -1] == 0)
        lengths = np.diff(starts, append=len(terms))
        return np.ascontiguousarray(np.column_stack([terms[starts, :-1], lengths, offsets[starts]]))

    def _evaluator(self, coefficients: Array) -> Routine:
        """Return the routine that evaluates the columns of `coefficients`; see `evaluation`."""
        d, coefficients = len(self._axes), np.ascontiguousarray(coefficients)
        rows, contexts = 1 + d + math.comb(d + 1, 2), [axis._context() for axis in self._axes]
        if all(contexts):
            context = [coefficients, self._runs, max(axis._width for axis in self._axes)]
            for stride, own in zip(self._strides, contexts, strict=True):
                context += [stride, *own]
            cubic = d in (2, 3) and all(a._width == 4 and not a._dense for a in self._axes)
            return (cubic_products if cubic else sum_of_products)(rows, context)

        def evaluate(_: Array, inputs: Array, out: Array) -> None:
            first, weights = self._weights(list(inputs[:d]), inputs.shape[1], 2 * (len(out) > 1))
            result, columns = np.empty(out.shape), inputs[d].astype(np.int64)
            kernels.contract(coefficients, columns, first, weights, self._runs, result)
            out[:] = result

        return called_back(evaluate, d + 1, rows)


class Axis(Basis):
    """A one-dimensional family. A new one writes its weights, and says how it is fitted."""

    _width: int  # How many functions are non-zero at a point.
    _nodes: Array
    _strides = (1,)

    def __init__(self, lower: Any, upper: Any) -> None:
        self._lower, self._upper = finite(lower, "lower"), finite(upper, "upper")
        if not self._lower < self._upper:
            raise ModelError(f"a basis needs lower < upper, but has lower={lower}, upper={upper}.")

    @property
    def lower(self) -> float:
        """The lower end of the domain."""
        return self._lower

    @property
    def upper(self) -> float:
        """The upper end of the domain."""
        return self._upper

    @property
    def n(self) -> int:
        """The number of basis functions."""
        return self._size

    @abstractmethod
    def _write_weights(self, x: Array, weights: Array) -> Array | int:
        """Fill ``weights[point, derivative, function]``; return the first function's index."""

    def _context(self) -> list[Array | int]:
        """Return what `sum_of_products` needs of this family, or nothing if it does not know it."""
        return []

    @abstractmethod
    def _resized(self, n: int) -> Axis:
        """Return the same family, spaced alike, with about `n` functions."""

    @abstractmethod
    def _grid(self, n: int) -> Array:
        """Return `n` increasing points from end to end, crowded where this basis is."""

    @property
    def _axes(self) -> tuple[Axis, ...]:  # type: ignore[override]
        return (self,)

    @property
    def _coordinates(self) -> list[Array]:
        return [self._nodes]

    @cached_property
    def _node_slopes(self) -> tuple[Array, Array]:
        """The first derivatives at the nodes, as `_rows` gives them."""
        return self._rows(self._coordinates, self._node_count, [1])

    @cached_property
    def _terms(self) -> tuple[Array, Array]:
        return np.arange(self._width).reshape(-1, 1), np.arange(self._width)
