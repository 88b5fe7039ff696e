"""Where each state goes tomorrow, and the sparse matrix B that follows."""

from __future__ import annotations

from typing import NamedTuple

from colloc.basis.base import Basis
from colloc.linear.rows import Rows
from colloc.support.arrays import Array


class Moves(NamedTuple):
    """Weighted next states. Those of state i are at ``starts[i]:starts[i + 1]``."""

    starts: Array
    points: list[Array]
    cells: Array
    weights: Array

    def rows(self, basis: Basis, cells: int) -> Rows:
        """Return the matrix that takes coefficients to each state's weighted sum."""
        columns, entries = basis.rows(self.points, len(self.cells))
        columns *= cells
        columns += self.cells[:, None]
        entries *= self.weights[:, None]
        return Rows(self.starts * columns.shape[1], columns.ravel(), entries.ravel())
