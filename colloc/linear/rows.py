"""Sparse matrices as bare arrays, which kernels take with none of SciPy's overhead."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from colloc.support.arrays import Array
from colloc.support.runtime import kernel


class Rows(NamedTuple):
    """A sparse matrix in compressed rows, in which a column may repeat."""

    starts: Array
    columns: Array
    entries: Array

    @classmethod
    def of(cls, matrix: Any) -> Rows:
        """Return the buffers of a SciPy array in compressed rows."""
        starts, columns = (x.astype(np.int64, copy=False) for x in (matrix.indptr, matrix.indices))
        return cls(starts, columns, matrix.data)

    @classmethod
    def even(cls, columns: Array, entries: Array) -> Rows:
        """Return the matrix whose rows all have the same number of entries."""
        return cls(np.arange(len(columns) + 1) * columns.shape[1], columns.ravel(), entries.ravel())

    def to_sparse(self, width: int) -> Any:
        """Return it as a SciPy array."""
        from scipy import sparse

        shape = len(self.starts) - 1, width
        return sparse.csr_array((self.entries, self.columns, self.starts), shape, copy=True)

    def to_dense(self, width: int) -> Array:
        """Return it as a NumPy array."""
        count = len(self.starts) - 1
        places = (np.arange(count) * width).repeat(
            self.starts[1:] - self.starts[:-1]
        ) + self.columns
        return np.bincount(places, self.entries, count * width).reshape(count, width)

    def times(self, x: Array) -> Array:
        """Multiply a flat vector, or each column of a matrix."""
        out = np.empty((len(self.starts) - 1, *x.shape[1:]))
        (_times_vector if x.ndim == 1 else _times_matrix)(*self, x, out)
        return out

    def transposed(self, width: int) -> Rows:
        """Return the transpose."""
        count = len(self.entries)
        result = Rows(np.zeros(width + 1, np.int64), np.empty(count, np.int64), np.empty(count))
        _transpose(*self, *result)
        return result


@kernel
def _times_vector(starts: Array, columns: Array, entries: Array, x: Array, out: Array) -> None:
    for row in range(len(out)):
        total = 0.0
        for k in range(np.uint64(starts[row]), np.uint64(starts[row + 1])):
            total += entries[k] * x[np.uint64(columns[k])]
        out[row] = total


@kernel
def _times_matrix(starts: Array, columns: Array, entries: Array, x: Array, out: Array) -> None:
    for row in range(len(out)):
        for j in range(out.shape[1]):
            out[row, j] = 0.0
        for k in range(starts[row], starts[row + 1]):
            source, entry = np.uint64(columns[k]), entries[k]
            for j in range(out.shape[1]):
                out[row, j] += entry * x[source, j]


@kernel
def _transpose(
    starts: Array, columns: Array, entries: Array, to_starts: Array, to_columns: Array, to: Array
) -> None:
    for column in columns:
        to_starts[column] += 1
    for column in range(1, len(to_starts)):
        to_starts[column] += to_starts[column - 1]
    # Filling each row from its end leaves its counter at its start.
    for row in range(len(starts) - 2, -1, -1):
        for k in range(starts[row + 1] - 1, starts[row] - 1, -1):
            to_starts[columns[k]] -= 1
            to_columns[to_starts[columns[k]]], to[to_starts[columns[k]]] = row, entries[k]
