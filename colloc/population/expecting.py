"""The transpose of a law of motion: what each state can expect of a function of later states."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from colloc.linear.transition_matrix import TransitionMatrix
from colloc.support.arrays import Array
from colloc.support.runtime import kernel

_AT_A_TIME = 4_000_000  # Numbers.


class Expecting:
    """Takes expectations under a sparse `motion` and then Π. Any `entrants` replace leavers."""

    def __init__(self, motion: Any, transition: TransitionMatrix, entrants: Array | None) -> None:
        self._motion, self._transition, self._entrants = motion, transition, entrants
        self._discrete_count = len(transition.starts) - 1

    def of_each(self, tables: Array) -> Array:
        """Return the expectation of functions, which have a last axis of states."""
        mixed = self._transition.apply(tables.reshape(-1, self._discrete_count)).reshape(
            -1, tables.shape[-1]
        )
        return (self._motion @ mixed.T).T.reshape(tables.shape)

    def ahead(self, function: Array, count: int) -> Iterator[Array]:
        """Yield, in blocks, a function's mean 0, 1, ... periods on, by discrete state and point."""
        discrete_count, size = self._discrete_count, len(function)
        # With points last, applying Π is a few passes along whole rows.
        order = np.arange(size).reshape(-1, discrete_count).T.ravel()
        rows = self._motion[order][:, order]
        rows.eliminate_zeros()
        parts = [rows.indptr.astype(np.uint32), rows.indices.astype(np.uint32), rows.data]
        entry = [np.empty(0)] * 2
        if self._entrants is not None:
            entry = [1 - rows.sum(axis=1), self._entrants.ravel()[order]]
        block, latest = max(2, _AT_A_TIME // size), function[order]
        for first in range(0, count, block):
            table = np.empty((min(block, count - first) + 1, size))
            table[0] = latest
            _expect(*parts, *self._transition, *entry, table)
            yield table[:-1].reshape(len(table) - 1, discrete_count, -1)
            latest = table[-1]


@kernel
def _expect(
    starts: Array,
    columns: Array,
    entries: Array,
    pi_starts: Array,
    pi_columns: Array,
    pi_entries: Array,
    exits: Array,
    entrants: Array,
    table: Array,
) -> None:
    """Fill each row with the expectation of the one before."""
    discrete_count, size = len(pi_starts) - 1, table.shape[1]
    points, mixed = size // discrete_count, np.empty(size)
    for row in range(1, len(table)):
        later, now = table[row - 1], table[row]
        mixed[:] = 0.0
        for discrete in range(discrete_count):
            for m in range(pi_starts[discrete], pi_starts[discrete + 1]):
                target, source = np.uint64(discrete * points), np.uint64(pi_columns[m] * points)
                chance = pi_entries[m]
                for point in range(np.uint64(points)):
                    mixed[target + point] += chance * later[source + point]
        for state in range(size):
            k, end = starts[state], starts[state + 1]
            if end - k == 2:  # One lottery on one axis, for which a loop costs more than the sum.
                total = entries[k] * mixed[columns[k]]
                now[state] = total + entries[k + 1] * mixed[columns[k + 1]]
                continue
            total = 0.0
            for j in range(k, end):
                total += entries[j] * mixed[columns[j]]
            now[state] = total
        fresh = 0.0
        for state in range(len(entrants)):
            fresh += entrants[state] * later[state]
        for state in range(len(exits)):
            now[state] += exits[state] * fresh
