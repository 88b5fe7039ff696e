"""A quick, approximate inverse of ``I - diag(outer) (I ⊗ Π) B``, where B interpolates linearly.

A direct solve on a few nodes removes the smooth part of the error, which shocks spread only
slowly. A Gauss-Seidel sweep up the nodes and one down then carry the rest along whichever way
states drift. Neither gets worse with more nodes. Where discrete states drift too, as on a ladder,
one more sweep takes them in the order of that drift.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from colloc.basis.base import Basis
from colloc.basis.bsplines import Averager
from colloc.basis.product import join
from colloc.linear.rows import Rows
from colloc.linear.skyline import Skyline
from colloc.linear.transition_matrix import TransitionMatrix
from colloc.support.arrays import Array
from colloc.support.runtime import kernel

_COARSE_SIZE = 600  # Unknowns in the direct solve.
# The most that it may cost is what it can save, in iterations of GMRES. Masses have no discount.
_FOR_VALUES, _FOR_MASSES = 10, 100


class Preconditioner:
    """The inverse, for unknowns at the nodes of the multilinear basis `grid`.

    Parameters
    ----------
    masses
        Whether the unknowns are masses, which add up, and not values, which average.
    like
        That of a matrix which is nearly the same, and lends its direct solve.
    """

    def __init__(
        self,
        grid: Basis,
        outer: Array,
        transition: TransitionMatrix,
        b: Rows,
        masses: bool = False,
        like: Preconditioner | None = None,
    ) -> None:
        self._parts = (outer, *transition, *b)
        self._pivots = np.empty(outer.shape)
        _diagonal(*self._parts, self._pivots)
        discrete_count = outer.shape[1]
        self._orders = [(np.array([0, discrete_count]), np.arange(discrete_count))]
        self._orders += _along_the_drift(transition, b)
        self._coarse: _Coarse | None = None
        if like is not None and like._coarse is not None:
            self._coarse = like._coarse
        elif grid.axes and discrete_count <= _COARSE_SIZE // 4:
            self._coarse = _coarse(grid, outer, transition, b, masses)

    def __call__(self, rhs: Array) -> Array:
        """Apply it."""
        x = np.zeros(rhs.shape)
        if self._coarse is not None:
            gather, band, scatter = self._coarse
            x = scatter.times(band.solve(gather.times(rhs)))
        for order in self._orders:
            _sweep(*self._parts, *order, self._pivots, rhs, x.ravel())
        return x


class _Coarse(NamedTuple):
    """The way to a few nodes, the factored matrix there, and the way back."""

    gather: Rows
    band: Skyline
    scatter: Rows


def _coarse(
    grid: Basis, outer: Array, transition: TransitionMatrix, b: Rows, masses: bool
) -> _Coarse | None:
    """Return the direct solve on as many nodes as are worth their cost, if any are."""
    discrete_count, nodes = outer.shape[1], np.arange(len(outer))[:, None]
    count = max(_COARSE_SIZE // discrete_count, min(50, 3000 // discrete_count))
    identity = Rows.even(nodes, np.ones(nodes.shape))
    while count >= 2 ** len(grid.axes):
        gather, scatter = _transfers(grid, count, masses)
        ones = np.ones((len(gather.starts) - 1, 1))
        phi = _project(gather, identity, scatter, np.ones(nodes.shape), ones)
        typical = gather.times(np.abs(outer)) / gather.times(np.ones(nodes.shape))
        typical[~(typical > 0)] = 1.0
        band = Skyline(phi, typical, transition, _project(gather, b, scatter, outer, typical))
        if band.cost(outer.size) <= (_FOR_MASSES if masses else _FOR_VALUES):
            band.factor()
            return _Coarse(gather, band, scatter)
        count = min(count, len(ones)) // 2
    return None


def _along_the_drift(transition: TransitionMatrix, b: Rows) -> list[tuple[Array, Array]]:
    """Return the discrete states in the groups that Π mixes, those first to which most weight goes.

    The order is where each group starts, and the states. There is none if no move leaves a group.
    """
    groups = transition.groups
    if not groups.any() or not (drift := _drift(*b, groups)):
        return []
    keys = -groups if drift > 0 else groups
    starts = np.flatnonzero(np.diff(np.sort(keys), prepend=-np.inf, append=np.inf))
    return [(starts, np.argsort(keys, kind="stable"))]


def _project(gather: Rows, b: Rows, scatter: Rows, outer: Array, typical: Array) -> Rows:
    """Return ``gather @ (outer * b) @ scatter / typical``."""
    spread = len(gather.entries) * len(scatter.entries) // len(outer) ** 2
    room = min(typical.size**2, spread * len(b.entries))
    out = Rows(np.zeros(typical.size + 1, np.int64), np.empty(room, np.int64), np.empty(room))
    _triple_product(*gather, outer, typical, *b, *scatter, *out)
    return Rows(out.starts, out.columns[: out.starts[-1]], out.entries[: out.starts[-1]])


def _transfers(grid: Basis, count: int, masses: bool) -> tuple[Rows, Rows]:
    """Return the matrices from the nodes to about `count` of them, and back."""
    each, axes = max(2, int(min(count, 100 * len(grid.axes)) ** (1 / len(grid.axes)))), []
    for axis in grid.axes:
        picks = np.linspace(0, axis.n - 1, min(each, axis.n)).round().astype(int)
        axes.append(Averager(axis.nodes[picks], degree=1))
    coarse = join(axes)
    columns, entries = coarse.rows(grid.coordinates, grid.node_count)
    nearest = np.take_along_axis(columns, entries.argmax(axis=1)[:, None], axis=1)
    linear = Rows.even(columns, entries)
    constant = Rows.even(nearest, 1 / np.bincount(nearest[:, 0])[nearest])
    gather, scatter = (linear, constant) if masses else (constant, linear)
    return gather.transposed(coarse.size), scatter


@kernel
def _triple_product(
    left_starts: Array,
    left_columns: Array,
    left_entries: Array,
    outer: Array,
    typical: Array,
    starts: Array,
    columns: Array,
    entries: Array,
    right_starts: Array,
    right_columns: Array,
    right_entries: Array,
    to_starts: Array,
    to_columns: Array,
    to: Array,
) -> None:
    discrete_count, count = outer.shape[1], 0
    sums = np.zeros(typical.size)
    for row in range(typical.size):
        node, discrete = divmod(row, discrete_count)
        low, high = len(sums), -1
        for m in range(left_starts[node], left_starts[node + 1]):
            source = left_columns[m] * discrete_count + discrete
            weight = left_entries[m] * outer[left_columns[m], discrete] / typical[node, discrete]
            for k in range(starts[source], starts[source + 1]):
                fine = np.uint32(columns[k]) // np.uint32(discrete_count)
                for j in range(right_starts[fine], right_starts[fine + 1]):
                    at = columns[k] + (right_columns[j] - fine) * discrete_count
                    sums[at] += weight * entries[k] * right_entries[j]
                    low, high = min(low, at), max(high, at)
        for at in range(low, high + 1):
            if sums[at] != 0:
                to_columns[count], to[count], sums[at] = at, sums[at], 0.0
                count += 1
        to_starts[row + 1] = count


@kernel
def _diagonal(
    outer: Array,
    pi_starts: Array,
    pi_columns: Array,
    pi_entries: Array,
    starts: Array,
    columns: Array,
    entries: Array,
    pivots: Array,
) -> None:
    discrete_count = outer.shape[1]
    for node in range(len(outer)):
        for discrete in range(discrete_count):
            row, staying = node * discrete_count + discrete, 0.0
            for m in range(pi_starts[discrete], pi_starts[discrete + 1]):
                if pi_columns[m] == discrete:
                    for k in range(starts[row], starts[row + 1]):
                        staying += pi_entries[m] * entries[k] * (columns[k] == row)
            pivots[node, discrete] = 1.0 / max(1.0 - outer[node, discrete] * staying, 1e-4)


@kernel
def _drift(starts: Array, columns: Array, entries: Array, groups: Array) -> float:
    """Return the weight of the moves to later groups, less that of those to earlier ones."""
    total, count = 0.0, len(groups)
    for row in range(len(starts) - 1):
        own = groups[row % count]
        for k in range(starts[row], starts[row + 1]):
            total += abs(entries[k]) * np.sign(groups[columns[k] % count] - own)
    return total


@kernel
def _sweep(
    outer: Array,
    pi_starts: Array,
    pi_columns: Array,
    pi_entries: Array,
    starts: Array,
    columns: Array,
    entries: Array,
    group_starts: Array,
    members: Array,
    pivots: Array,
    rhs: Array,
    x: Array,
) -> None:
    """Sweep up the nodes and down, in one group of discrete states after another."""
    nodes, discrete_count = outer.shape
    later = np.empty(discrete_count)
    for group in range(len(group_starts) - 1):
        first, last = np.uint64(group_starts[group]), np.uint64(group_starts[group + 1])
        for turn in range(2 * nodes):
            node = turn if turn < nodes else 2 * nodes - 1 - turn
            for j in range(first, last):
                discrete = members[j]
                row, total = node * discrete_count + discrete, 0.0
                for k in range(np.uint64(starts[row]), np.uint64(starts[row + 1])):
                    total += entries[k] * x[np.uint64(columns[k])]
                later[discrete] = total
            for j in range(first, last):
                discrete = members[j]
                row, total = node * discrete_count + discrete, 0.0
                for m in range(np.uint64(pi_starts[discrete]), np.uint64(pi_starts[discrete + 1])):
                    total += pi_entries[m] * later[np.uint64(pi_columns[m])]
                change = rhs[node, discrete] + outer[node, discrete] * total - x[row]
                x[row] += change * pivots[node, discrete]
