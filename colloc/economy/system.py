"""The matrix that takes the unknowns' paths to the targets', and whether it has one solution."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from colloc.errors import ModelError
from colloc.support.arrays import Array

_SINGULAR = 1e-11  # The inverse of a condition number, beyond which no digit of a path is sure.
_UNMET = 1e-4  # What may be left of targets that hold by Walras's law, beside the unknowns' moves.


def winding(symbol: Array, ahead: Array, unit_roots: int) -> int:
    """Return how often the determinant of a system's symbol winds round zero.

    Far from date 0 each block is Toeplitz, and the symbol has its transform at the points `ahead`,
    on the upper half of the circle. By Onatski's (2006) criterion, the count is that of the free
    directions among bounded solutions, less that of the conditions they cannot meet. Some
    `unit_roots` count as stable.
    """
    symbol = symbol / (np.abs(symbol).max(axis=(0, 2), keepdims=True) + 1e-300)
    symbol /= np.abs(symbol).max(axis=(0, 1), keepdims=True) + 1e-300
    determinant = np.linalg.det(symbol)
    if unit_roots:
        determinant = determinant[1:] / (1 - 1 / ahead[1:]) ** unit_roots
    if np.abs(determinant).min() < 1e-12:
        return 0  # Another root is on the edge. A singular matrix, or a path adrift, will tell.
    return round(np.angle(determinant[1:] / determinant[:-1]).sum() / np.pi)


class System:
    """The factors of a matrix by target, date, unknown and date.

    With fewer dates for the unknowns it is *tall*, and is solved by least squares. That is for a
    system with more conditions than a bounded path can meet in general, as when the goods market is
    cleared in the place of capital: an excess of assets would grow at the rate of interest, but by
    Walras's law there is none.
    """

    def __init__(self, matrix: Array, unknowns: Sequence[str], targets: Sequence[str]) -> None:
        from scipy.linalg import lapack, qr

        self.dates, self.free = matrix.shape[1], matrix.shape[3]
        # Each target and each unknown has units of its own.
        sizes = np.abs(matrix).max(axis=(1, 3))
        rows = sizes.max(axis=1)
        columns = (sizes / np.where(rows > 0, rows, 1.0)[:, None]).max(axis=0)
        for name in np.array(targets)[rows == 0]:
            raise ModelError(f"the system is singular: no unknown moves the target '{name}'.")
        for name in np.array(unknowns)[columns == 0]:
            raise ModelError(f"the system is singular: the unknown '{name}' moves no target.")
        self._rows, self._columns = rows.repeat(self.dates), columns.repeat(self.free)
        matrix = matrix.reshape(len(self._rows), -1) / np.outer(self._rows, self._columns)
        if self.is_tall:
            self._factors = qr(matrix, overwrite_a=True, mode="economic")
            diagonal = np.abs(self._factors[1].diagonal())
            conditioning = diagonal.min() / diagonal.max()
        else:
            norm = np.abs(matrix).sum(axis=0).max()
            self._factors = lapack.dgetrf(matrix, overwrite_a=True)[:2]
            conditioning = lapack.dgecon(self._factors[0], norm)[0]
        if not conditioning > _SINGULAR:
            raise ModelError(
                f"the system is singular: the targets {targets} do not pin down the paths of "
                f"{unknowns}. One may follow from the others, as by Walras's law, or may be dated "
                "so that the first or last value of an unknown enters none."
            )

    @property
    def is_tall(self) -> bool:
        """Whether it has more conditions than unknowns."""
        return self.free < self.dates

    def solve(self, gaps: Array) -> Array:
        """Return the change in the unknowns, at their `free` dates, that undoes the gaps."""
        from scipy.linalg import lu_solve, solve_triangular

        flat = self._scaled(gaps)
        if self.is_tall:
            found = solve_triangular(
                self._factors[1], self._factors[0].T @ flat, check_finite=False
            )
        else:
            found = lu_solve(self._factors, flat, check_finite=False)
        return -(found / self._columns[:, None]).reshape(len(gaps), self.free, *gaps.shape[2:])

    def check_met(self, gaps: Array, moves: Array) -> None:
        """Refuse `moves` of the unknowns, found by least squares, if gaps remain."""
        moves = moves[:, : self.free].reshape(len(self._columns), -1) * self._columns[:, None]
        left, reach = (np.linalg.norm(x, axis=0) for x in (self._scaled(gaps), moves))
        if self.is_tall and (left > _UNMET * reach + 1e-14).any():
            raise ModelError(
                "the system has no path that returns to rest: it is explosive, as debt is that no "
                "tax responds to. Add such a rule. Or check the timing, since a stock that is "
                "read only as `last_` cannot clear a market at date 0. If an asset's market is "
                "left out by Walras's law, give more `periods`, and see that the budgets add up."
            )

    def _scaled(self, gaps: Array) -> Array:
        return gaps[:, : self.dates].reshape(len(self._rows), -1) / self._rows[:, None]
