"""Lotteries for mass that takes each step once, and so needs no matrix."""

from __future__ import annotations

import math

import numpy as np

from colloc.linear.moves import Moves
from colloc.support.arrays import Array
from colloc.support.runtime import kernel


class Landing:
    """Lands the mass of some moves on a grid. Their discrete states count modulo `discrete_count`.

    Attributes
    ----------
    strays
        By axis, the most mass of any call that has reached the top of the grid, or passed an end.
    """

    def __init__(self, moves: Moves, grid: list[Array], discrete_count: int) -> None:
        self._moves, self._shape = moves, (math.prod(map(len, grid)), discrete_count)
        self._points = np.reshape(moves.points, (len(grid), len(moves.discrete)))
        self._grid = np.concatenate([np.empty(0), *grid])
        self._ends = np.cumsum([0, *map(len, grid)])
        self.strays = np.zeros(len(grid))

    def __call__(self, mass: Array, first: int = 0) -> Array:
        """Return where the mass of the states from `first` on lands."""
        (starts, _, discrete, weights), out = self._moves, np.zeros(self._shape)
        parts = self._points, discrete, weights, self._grid, self._ends
        _land(starts[first:], *parts, mass.ravel(), out, self.strays)
        return out


@kernel
def _land(
    starts: Array,
    points: Array,
    discrete: Array,
    weights: Array,
    grid: Array,
    ends: Array,
    mass: Array,
    out: Array,
    strays: Array,
) -> None:
    d, width = len(points), out.shape[1]
    # Next states rise with today's, so a column's search starts where its last one ended.
    pieces, upper, lost = np.zeros((width, d), np.int64), np.empty(d), np.zeros(d)
    for state in range(len(mass)):
        if mass[state] == 0:
            continue
        for move in range(starts[state], starts[state + 1]):
            moved = mass[state] * weights[move]
            column = np.uint32(discrete[move]) % np.uint32(width)
            if moved == 0:
                continue
            for k in range(d):
                first, last, x = ends[k], ends[k + 1] - 1, points[k, move]
                j = first + pieces[column, k]
                if j + 1 < last and x >= grid[j + 1]:
                    j += 1
                if x < grid[j] or x > grid[j + 1]:
                    j = min(max(np.searchsorted(grid[first:last], x) - 1, 0) + first, last - 1)
                share = (x - grid[j]) / (grid[j + 1] - grid[j])
                if share < -1e-6 or x >= grid[last]:
                    lost[k] += moved
                pieces[column, k], upper[k] = j - first, min(max(share, 0.0), 1.0)
            if d == 1:
                out[pieces[column, 0], column] += moved * (1 - upper[0])
                out[pieces[column, 0] + 1, column] += moved * upper[0]
                continue
            for corner in range(1 << d):
                point, part = 0, moved
                for k in range(d):
                    side = corner >> k & 1
                    point = point * (ends[k + 1] - ends[k]) + pieces[column, k] + side
                    part *= upper[k] if side else 1 - upper[k]
                out[point, column] += part
    for k in range(d):
        strays[k] = max(strays[k], lost[k])
