"""The transpose of a law of motion: what each state can expect of a function of later states."""

from __future__ import annotations

import numpy as np

from colloc.linear.mixing import mix
from colloc.population.motion import Motion
from colloc.support.arrays import Array
from colloc.support.runtime import kernel

_AT_A_TIME = 4_000_000  # Numbers.


class Expecting:
    """Takes expectations under a motion, in which any `entrants` replace those who leave."""

    def __init__(self, motion: Motion, entrants: Array | None) -> None:
        self._rows, self._cells = motion.moves.rows(motion.basis, motion.shape[1]), motion.shape[1]
        self._mixing = motion.tomorrow.mixing
        self._entry = np.empty(0), np.empty(0)
        if entrants is not None:
            self._entry = motion.exits.ravel(), entrants.ravel()

    def of_each(self, tables: Array) -> Array:
        """Return the expectation of functions, which have a last axis of states."""
        mixed = self._mixing.apply(tables.reshape(-1, self._cells)).reshape(-1, tables.shape[-1])
        return (self._rows.to_sparse(mixed.shape[1]) @ mixed.T).T.reshape(tables.shape)

    def onto(self, function: Array, count: int, masses: Array) -> Array:
        """Return the sum of a function under each row of `masses`, after 0, 1, ... periods."""
        found, block = np.empty((count, len(masses))), max(2, _AT_A_TIME // len(function))
        for first in range(0, count, block):
            table = np.empty((min(block, count - first) + 1, len(function)))
            table[0] = function
            _expect(*self._rows, *self._mixing, *self._entry, table)
            found[first : first + block], function = table[:-1] @ masses.T, table[-1]
        return found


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
    cells = len(pi_starts) - 1
    mixed = np.empty((table.shape[1] // cells, cells))
    flat = mixed.reshape(-1)
    for row in range(1, len(table)):
        mix(pi_starts, pi_columns, pi_entries, table[row - 1].reshape(mixed.shape), mixed)
        for state in range(table.shape[1]):
            total = 0.0
            for k in range(np.uint64(starts[state]), np.uint64(starts[state + 1])):
                total += entries[k] * flat[np.uint64(columns[k])]
            table[row, state] = total
        fresh = 0.0
        for state in range(len(entrants)):
            fresh += entrants[state] * table[row - 1, state]
        for state in range(len(exits)):
            table[row, state] += exits[state] * fresh
