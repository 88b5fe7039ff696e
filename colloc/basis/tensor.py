"""Tensor products of bases."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from colloc.basis.base import Basis
from colloc.errors import ModelError
from colloc.support.arrays import Array, floats, product
from colloc.support.caching import cached_property
from colloc.support.runtime import check_size


class Tensor(Basis):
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

    def __init__(self, *bases: Basis) -> None:
        for basis in bases:
            if not isinstance(basis, Basis):
                raise ModelError(f"Tensor takes bases as separate arguments, not {basis!r}.")
        self._bases = bases
        self._axes = tuple(axis for basis in bases for axis in basis._axes)
        self._size = math.prod(basis._size for basis in bases)
        self._node_count = math.prod(basis._node_count for basis in bases)
        check_size(self._node_count, "this tensor product")
        self._dense = bool(bases) and all(basis._dense for basis in bases)
        self._steps = [math.prod(b._size for b in bases[k + 1 :]) for k in range(len(bases))]
        self._strides = tuple(
            step * stride
            for basis, step in zip(bases, self._steps, strict=True)
            for stride in basis._strides
        )

    @property
    def bases(self) -> tuple[Basis, ...]:
        """The factors."""
        return self._bases

    def __repr__(self) -> str:
        return f"Tensor({', '.join(map(repr, self._bases))})"

    def fit(self, values: ArrayLike) -> Array:
        """Return the coefficients that match `values`, given by node or on the grid of nodes."""
        array = floats(values, "values")
        grid = tuple(basis._node_count for basis in self._bases)
        if array.shape[: len(grid)] == grid:
            array = array.reshape(self._node_count, *array.shape[len(grid) :])
        return super().fit(array)

    @cached_property
    def _coordinates(self) -> list[Array]:
        picks = product(*(np.arange(basis._node_count) for basis in self._bases))
        return [x[pick] for b, pick in zip(self._bases, picks, strict=True) for x in b._coordinates]

    @cached_property
    def _terms(self) -> tuple[Array, Array]:
        terms, offsets = np.zeros((1, 0), dtype=np.int64), np.zeros(1, dtype=np.int64)
        for basis, step in zip(self._bases, self._steps, strict=True):
            own_terms, own_offsets = basis._terms
            old, new = product(np.arange(len(terms)), np.arange(len(own_terms)))
            terms = np.hstack([terms[old], own_terms[new]])
            offsets = offsets[old] + step * own_offsets[new]
        return np.ascontiguousarray(terms), offsets

    @cached_property
    def _node_rows(self) -> tuple[Array, Array]:
        columns: Array = np.zeros((1, 1), dtype=np.int64)
        entries: Array = np.ones((1, 1))
        for basis in self._bases:
            own_columns, own_entries = basis._node_rows
            entries = np.kron(entries, own_entries)
            columns = columns[:, None, :, None] * basis._size + own_columns[None, :, None, :]
            columns = columns.reshape(entries.shape)
        return columns, entries

    def _solve(self, values: Array) -> Array:
        return _along_each(values, [(b._node_count, b._solve) for b in self._bases])

    def _multiply(self, coefficients: Array) -> Array:
        return _along_each(coefficients, [(b._size, b._multiply) for b in self._bases])


def join(bases: Sequence[Basis]) -> Basis:
    """Return the tensor product, or the basis itself where there is just one."""
    return bases[0] if len(bases) == 1 else Tensor(*bases)


def has_full_grid(basis: Basis) -> bool:
    """Return whether the nodes are every combination of two or more points on each axis."""
    counts = [axis._node_count for axis in basis._axes]
    return math.prod(counts) == basis._node_count and min(counts, default=2) >= 2


def _along_each(array: Array, operations: list[tuple[int, Callable[[Array], Any]]]) -> Array:
    before, _, after = array.shape
    done = before
    for length, operation in operations:
        array = operation(array.reshape(done, length, -1))
        done *= array.shape[1]
    return array.reshape(before, -1, after)
