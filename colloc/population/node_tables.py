"""How mass moves, and what is averaged over it, with the common states at one of their nodes."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from colloc.core import SolvedPeriod
from colloc.errors import ModelError
from colloc.linear.moves import Moves
from colloc.population.common import Common
from colloc.population.lottery import survival
from colloc.population.motion import multilinear
from colloc.population.thresholds import split_at_thresholds
from colloc.support.arrays import Array, product
from colloc.support.runtime import check_size


class NodeTables:
    """Tables on one grid of agents' own states, each made when it is first needed.

    Mass is laid out by age, place in the regime, and point. It lands by age, discrete state and
    point, before the chains that no transition reads have moved.

    Parameters
    ----------
    periods
        One for each age; a single one if the horizon is infinite.

    Attributes
    ----------
    grids
        By age, the grid, stretched over that age's domain.
    values
        By table, quantity and state: the outputs, the chance of reaching an edge of each axis,
        and that of going on.
    starts, columns, entries
        The moves of all tables, as compressed rows.
    """

    def __init__(
        self, common: Common, periods: Sequence[SolvedPeriod], grid: list[Array], outputs: list[str]
    ) -> None:
        self.common, self.periods, self.outputs = common, periods, outputs
        self.grids = [
            [
                np.interp(x, [old.lower, old.upper], [new.lower, new.upper])
                if old is not new
                else x
                for x, old, new in zip(
                    grid, common.axes(common.own), common.axes(common.own, s.t), strict=True
                )
            ]
            for s in periods
        ]
        self.shape = len(periods), common.discrete.shape[1], math.prod(map(len, grid))
        check_size(size := math.prod(self.shape), "this distribution")
        self.values = np.empty((0, len(outputs) + len(grid) + 1, size))
        self.starts = np.empty((0, size + 1), np.int64)
        self.columns, self.entries = np.empty(0, np.uint32), np.empty(0)
        self._known: dict[tuple[Any, ...], int] = {}
        self._filled = 0

    def find(self, regime: int, node: Sequence[float]) -> int:
        """Return the number of the table for a regime and some values of the continuous states."""
        from scipy import sparse

        if (key := (regime, *node)) not in self._known:
            parts = [self._at_age(age, regime, node) for age in range(len(self.periods))]
            moves = sparse.vstack([part[1] for part in parts], format="csr")
            moves.sum_duplicates()
            moves.eliminate_zeros()
            number, first = len(self._known), self._filled
            self._known[key], self._filled = number, first + moves.nnz
            held = (number + 1) * math.prod(self.values.shape[1:]) + 2 * self._filled
            check_size(4 * held, "the table of choices at the common states' nodes", "numbers")
            self.values = _put(self.values, number, np.hstack([part[0] for part in parts])[None])
            self.starts = _put(self.starts, number, moves.indptr[None].astype(np.int64) + first)
            self.columns = _put(self.columns, first, moves.indices)
            self.entries = _put(self.entries, first, moves.data)
        return self._known[key]

    def _at_age(self, age: int, regime: int, node: Sequence[float]) -> tuple[Array, Any]:
        from scipy import sparse

        common, period, (ages, places, points) = self.common, self.periods[age], self.shape
        grid = self.grids[age]
        discrete_count = common.model.space.discrete_count
        size = places * points
        own = [np.tile(x, places) for x in product(*grid)]
        states = common.merged(own, [np.full(size, x) for x in node])
        solved = period.model.as_reachable(common.discrete[regime], period.t)
        best = period.decide(states, solved.repeat(points), False)
        if period.interpolates:
            best = split_at_thresholds(best, [*map(len, grid)], places)
        values = np.zeros((self.values.shape[1], size))
        for row, name in zip(values, self.outputs, strict=False):
            if np.asarray(best.scope[name]).dtype.kind == "U":
                raise ModelError(f"'{name}' takes labels, which have no mean. Define a number.")
            row[:] = best.average(best.scope[name] * 1.0)
        shape = (size, ages * discrete_count * points)
        later = age + (common.model.horizon is not None)
        if later == ages:
            return values, sparse.csr_array(shape)
        moves = best.moves(survival(best))
        moves = Moves(moves.starts, [moves.points[k] for k in common.own], *moves[2:])
        edges = [
            (x >= axis[-1]) | (x < axis[0] - 1e-7 * np.ptp(axis))
            for x, axis in zip(moves.points, self.grids[later], strict=True)
        ]
        values[len(self.outputs) :] = np.add.reduceat(
            moves.weights * np.array([*edges, np.ones(len(moves.discrete))]),
            moves.starts[:-1],
            axis=1,
        )
        rows = moves.rows(multilinear(self.grids[later]), discrete_count)
        point, discrete = np.divmod(rows.columns.astype(np.int64), discrete_count)
        columns = (later * discrete_count + discrete) * points + point
        return values, sparse.csr_array((rows.entries, columns, rows.starts), shape)


def _put(store: Array, first: int, rows: Array) -> Array:
    """Write rows into an array, which doubles when it is full."""
    if first + len(rows) > len(store):
        old, store = store, np.empty((2 * first + len(rows), *store.shape[1:]), store.dtype)
        store[:first] = old[:first]
    store[first : first + len(rows)] = rows
    return store
