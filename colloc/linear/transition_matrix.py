"""The matrix Π by which the discrete states move."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from colloc.linear.rows import Rows
from colloc.support.arrays import Array
from colloc.support.caching import cached_property
from colloc.support.runtime import kernel


class TransitionMatrix:
    """Π as a SciPy sparse `matrix`. Zeros are not stored, so they cancel even an infinite value.

    Kernels read that array's own three buffers, into which this unpacks.
    """

    def __init__(self, starts: Array, columns: Array, entries: Array) -> None:
        from scipy import sparse

        self.matrix = sparse.csr_array((entries, columns, starts), (len(starts) - 1,) * 2)
        self.starts, self.columns, self.entries = Rows.of(self.matrix)

    def __iter__(self) -> Iterator[Array]:
        return iter((self.starts, self.columns, self.entries))

    def apply(self, values: Array, exponent: float = 0.0) -> Array:
        """Return each row's mean or, with an exponent k, ``log E exp(k v) / k``."""
        discrete_count = values.shape[1]
        if exponent:
            targets, chances = self.padded()
            terms = np.where(chances > 0, exponent * values[:, targets], -np.inf)
            # Measured from the largest nothing overflows, and expm1 keeps a tiny exponent exact.
            largest = np.nan_to_num(terms.max(axis=1), posinf=0.0, neginf=0.0)
            grow, shrink = (np.expm1, np.log1p) if abs(exponent) < 1e-3 else (np.exp, np.log)
            return (
                shrink((chances * grow(terms - largest[:, None])).sum(axis=1)) + largest
            ) / exponent
        if len(self.entries) == discrete_count * discrete_count and discrete_count > 3:
            return values @ self.entries.reshape(discrete_count, discrete_count).T
        if self._dense is not None and np.isfinite(values).all():
            return values @ self._dense
        expected = np.empty(values.shape)
        mix(self.starts, self.columns, self.entries, values, expected)
        return expected

    @cached_property
    def _dense(self) -> Array | None:
        """The transpose with its zeros, if there are so few that BLAS is the quicker."""
        count = len(self.starts) - 1
        return self.matrix.toarray().T if count > 8 and 4 * len(self.entries) > count**2 else None

    @cached_property
    def groups(self) -> Array:
        """A number for each discrete state, which it shares with all that Π links it to."""
        from scipy.sparse.csgraph import connected_components

        return connected_components(self.matrix, directed=False)[1].astype(np.int64)

    def padded(self) -> tuple[Array, Array]:
        """Return each state's k-th destination and its chance, in rows; short lists get zeros."""
        at = self.starts[:-1] + np.arange(np.diff(self.starts).max())[:, None]
        real = at < self.starts[1:]
        return self.columns[at * real], self.entries[at * real] * real

    def to_sparse(self) -> Any:
        """Return a copy of the matrix, which its taker may change."""
        return self.matrix.copy()


class Kronecker:
    """A Π too large to spell out for a product, as the matrix of each axis of `shape` that moves.

    For all else it stands for the `TransitionMatrix` that `spelt_out` returns.
    """

    def __init__(
        self,
        shape: tuple[int, ...],
        factors: dict[int, Array],
        spelt_out: Callable[[], TransitionMatrix],
    ) -> None:
        self._shape, self._factors, self._whole = shape, factors, functools.cache(spelt_out)

    def apply(self, values: Array, exponent: float = 0.0) -> Array:
        """Do as `TransitionMatrix.apply` does."""
        if exponent or not np.isfinite(values).all():
            return self._whole().apply(values, exponent)
        table = values.reshape(-1, *self._shape)
        for axis, matrix in self._factors.items():
            table = (table.swapaxes(axis + 1, -1) @ matrix.T).swapaxes(axis + 1, -1)
        return table.reshape(values.shape)

    def __iter__(self) -> Iterator[Array]:
        return iter(self._whole())

    def __getattr__(self, name: str) -> Any:
        return getattr(self._whole(), name)


@kernel
def mix(starts: Array, columns: Array, entries: Array, values: Array, out: Array) -> None:
    """Multiply each row of `values` by Π."""
    for node in range(len(values)):
        for discrete in range(values.shape[1]):
            total = 0.0
            for k in range(starts[discrete], starts[discrete + 1]):
                total += entries[k] * values[node, np.uint64(columns[k])]
            out[node, discrete] = total
