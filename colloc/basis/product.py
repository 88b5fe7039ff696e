"""Tensor products of bases."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from colloc.basis.base import Basis
from colloc.support.arrays import Array, product
from colloc.support.caching import cached_property
from colloc.support.runtime import check_size


class Product(Basis):
    """Every product of one function from each basis, the last basis varying fastest."""

    family = "Tensor"

    def __init__(self, *bases: Basis) -> None:
        self.bases = bases
        self.axes = tuple(axis for basis in bases for axis in basis.axes)
        self.size = math.prod(basis.size for basis in bases)
        self.node_count = math.prod(basis.node_count for basis in bases)
        check_size(self.node_count, "this tensor product")
        self.dense = bool(bases) and all(basis.dense for basis in bases)
        self.steps = [math.prod(b.size for b in bases[k + 1 :]) for k in range(len(bases))]
        self.strides = tuple(
            step * stride
            for basis, step in zip(bases, self.steps, strict=True)
            for stride in basis.strides
        )

    def __repr__(self) -> str:
        return f"Tensor({', '.join(map(repr, self.bases))})"

    @cached_property
    def coordinates(self) -> list[Array]:
        picks = product(*(np.arange(basis.node_count) for basis in self.bases))
        return [x[pick] for b, pick in zip(self.bases, picks, strict=True) for x in b.coordinates]

    @cached_property
    def terms(self) -> tuple[Array, Array]:
        terms, offsets = np.zeros((1, 0), dtype=np.int64), np.zeros(1, dtype=np.int64)
        for basis, step in zip(self.bases, self.steps, strict=True):
            own_terms, own_offsets = basis.terms
            old, new = product(np.arange(len(terms)), np.arange(len(own_terms)))
            terms = np.hstack([terms[old], own_terms[new]])
            offsets = offsets[old] + step * own_offsets[new]
        return np.ascontiguousarray(terms), offsets

    @cached_property
    def node_rows(self) -> tuple[Array, Array]:
        columns: Array = np.zeros((1, 1), dtype=np.int64)
        entries: Array = np.ones((1, 1))
        for basis in self.bases:
            own_columns, own_entries = basis.node_rows
            entries = np.kron(entries, own_entries)
            columns = columns[:, None, :, None] * basis.size + own_columns[None, :, None, :]
            columns = columns.reshape(entries.shape)
        return columns, entries

    def solve(self, values: Array) -> Array:
        return _along_each(values, [(b.node_count, b.solve) for b in self.bases])

    def multiply(self, coefficients: Array) -> Array:
        return _along_each(coefficients, [(b.size, b.multiply) for b in self.bases])


def join(bases: Sequence[Basis]) -> Basis:
    """Return the tensor product, or the basis itself where there is just one."""
    return bases[0] if len(bases) == 1 else Product(*bases)


def has_full_grid(basis: Basis) -> bool:
    """Return whether the nodes are every combination of two or more points on each axis."""
    counts = [axis.node_count for axis in basis.axes]
    return math.prod(counts) == basis.node_count and min(counts, default=2) >= 2


def _along_each(array: Array, operations: list[tuple[int, Callable[[Array], Any]]]) -> Array:
    before, _, after = array.shape
    done = before
    for length, operation in operations:
        array = operation(array.reshape(done, length, -1))
        done *= array.shape[1]
    return array.reshape(before, -1, after)
