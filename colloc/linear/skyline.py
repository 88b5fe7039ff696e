"""A sparse LU for matrices whose entries hug the diagonal, assembled in place.

Ordered by continuous node, the Newton matrix has a narrow but ragged band, since states move
a few nodes a period. Row r is stored densely from column ``first[r]`` to ``last[r]``, which
holds all fill-in if there is no pivoting; the caller checks the residual instead.
"""

from __future__ import annotations

import numpy as np

from colloc.linear.rows import Rows
from colloc.linear.transition_matrix import TransitionMatrix
from colloc.support.arrays import Array
from colloc.support.runtime import kernel


class Skyline:
    """The matrix ``Φ ⊗ I - diag(outer) (I ⊗ Π) B``; making one only measures its band."""

    def __init__(self, phi: Rows, outer: Array, transition: TransitionMatrix, b: Rows) -> None:
        self._parts = (*phi, outer, *transition, *b)
        self._first, self._last, self._offsets = np.empty((3, outer.size), dtype=np.int64)
        ends = self._first, self._last, self._offsets
        self.storage, self.work = _measure(
            *phi[:2], transition.starts, transition.columns, *b, *ends
        )

    def cost(self, unknowns: int) -> float:
        """Return the time that it takes to factor, in iterations of GMRES on so many unknowns."""
        return float(self.work + 10 * self.storage) / (275 * unknowns + 3e5)

    def factor(self) -> None:
        """Assemble and factor the matrix."""
        self._data = np.zeros(self.storage)
        _assemble(*self._parts, self._offsets, self._data)
        _factor(self._first, self._last, self._offsets, self._data)

    def solve(self, rhs: Array) -> Array:
        """Solve with the factors."""
        x = rhs.flatten()
        _solve(self._first, self._last, self._offsets, self._data, x)
        return x.reshape(rhs.shape)


@kernel
def _measure(
    phi_starts: Array,
    phi_columns: Array,
    pi_starts: Array,
    pi_columns: Array,
    starts: Array,
    columns: Array,
    entries: Array,
    first: Array,
    last: Array,
    offsets: Array,
) -> tuple[int, float]:
    """Lay the rows out, entry (r, j) at ``offsets[r] + j``; count entries and multiplications."""
    discrete_count = len(pi_starts) - 1
    low, high = np.empty(discrete_count, dtype=np.int64), np.empty(discrete_count, dtype=np.int64)
    storage, work, reach = 0, 0.0, 0
    for node in range(len(phi_starts) - 1):
        for discrete in range(discrete_count):
            low[discrete], high[discrete] = len(first), 0
            for k in range(
                starts[node * discrete_count + discrete],
                starts[node * discrete_count + discrete + 1],
            ):
                if entries[k] != 0:
                    low[discrete], high[discrete] = (
                        min(low[discrete], columns[k]),
                        max(high[discrete], columns[k]),
                    )
        for discrete in range(discrete_count):
            row = node * discrete_count + discrete
            left = min(row, phi_columns[phi_starts[node]] * discrete_count + discrete)
            reach = max(
                reach, row, phi_columns[phi_starts[node + 1] - 1] * discrete_count + discrete
            )
            for k in range(pi_starts[discrete], pi_starts[discrete + 1]):
                left, reach = min(left, low[pi_columns[k]]), max(reach, high[pi_columns[k]])
            first[row], last[row], offsets[row] = left, reach, storage - left
            storage += reach - left + 1
            work += (row - left) * (reach - row + 4.0)
    return storage, work


@kernel
def _assemble(
    phi_starts: Array,
    phi_columns: Array,
    phi_entries: Array,
    outer: Array,
    pi_starts: Array,
    pi_columns: Array,
    pi_entries: Array,
    starts: Array,
    columns: Array,
    entries: Array,
    offsets: Array,
    data: Array,
) -> None:
    discrete_count = outer.shape[1]
    for node in range(len(outer)):
        for discrete in range(discrete_count):
            offset = offsets[node * discrete_count + discrete]
            for k in range(phi_starts[node], phi_starts[node + 1]):
                data[offset + phi_columns[k] * discrete_count + discrete] += phi_entries[k]
            for m in range(pi_starts[discrete], pi_starts[discrete + 1]):
                source = node * discrete_count + pi_columns[m]
                weight = outer[node, discrete] * pi_entries[m]
                for k in range(np.uint64(starts[source]), np.uint64(starts[source + 1])):
                    if entries[k] != 0:
                        data[np.uint64(offset + columns[k])] -= weight * entries[k]


@kernel
def _factor(first: Array, last: Array, offsets: Array, data: Array) -> None:
    """Eliminate row by row. The diagonal ends up holding the inverses of the pivots."""
    for row in range(len(first)):
        mine = offsets[row]
        for k in range(first[row], row):
            if data[mine + k] != 0:
                ratio = data[mine + k] * data[offsets[k] + k]
                data[mine + k] = ratio
                # Unsigned indices spare Numba the test for negative ones, so this vectorises.
                target, source = np.uint64(mine + k + 1), np.uint64(offsets[k] + k + 1)
                for j in range(np.uint64(last[k] - k)):
                    data[target + j] -= ratio * data[source + j]
        data[mine + row] = 1.0 / data[mine + row]


@kernel
def _solve(first: Array, last: Array, offsets: Array, data: Array, x: Array) -> None:
    for row in range(len(x)):
        total, at, column = 0.0, np.uint64(offsets[row] + first[row]), np.uint64(first[row])
        for j in range(np.uint64(row - first[row])):
            total += data[at + j] * x[column + j]
        x[row] -= total
    for row in range(len(x) - 1, -1, -1):
        total, at, column = 0.0, np.uint64(offsets[row] + row + 1), np.uint64(row + 1)
        for j in range(np.uint64(last[row] - row)):
            total += data[at + j] * x[column + j]
        x[row] = (x[row] - total) * data[offsets[row] + row]
