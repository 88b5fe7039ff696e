"""Where each state goes tomorrow, and the sparse matrix B that follows."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from colloc.basis.base import Basis
from colloc.linear.rows import Rows
from colloc.support.arrays import Array


class Moves(NamedTuple):
    """Weighted next states. Those of state i are at ``starts[i]:starts[i + 1]``."""

    starts: Array
    points: list[Array]
    discrete: Array
    weights: Array

    def take(self, states: Array) -> Moves:
        """Return the moves of some of the states."""
        lengths = self.starts[states + 1] - self.starts[states]
        starts = np.concatenate([[0], lengths.cumsum()])
        at = np.arange(starts[-1]) + (self.starts[states] - starts[:-1]).repeat(lengths)
        return Moves(starts, [x[at] for x in self.points], self.discrete[at], self.weights[at])

    def rows(self, basis: Basis, discrete_count: int) -> Rows:
        """Return the matrix that takes coefficients to each state's weighted sum."""
        columns, entries = basis.rows(self.points, len(self.discrete))
        columns *= discrete_count
        columns += self.discrete[:, None]
        entries *= self.weights[:, None]
        return Rows(self.starts * columns.shape[1], columns.ravel(), entries.ravel())
