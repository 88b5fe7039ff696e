"""The basis of the next solve: twice the nodes or so, placed where they are needed."""

from __future__ import annotations

import math

import numpy as np

from colloc.basis.base import Axis, Basis
from colloc.basis.bsplines import BSplines
from colloc.basis.polynomials import Polynomials
from colloc.basis.product import has_full_grid, join
from colloc.basis.sparse_grid import SparseGrid
from colloc.check.ends import feasible_count, onwards, room
from colloc.check.places import axes_in_units, ends_of, in_levels, in_units
from colloc.solution.cut_period import CutPeriod
from colloc.solution.solved_period import SolvedPeriod
from colloc.support.arrays import Array
from colloc.tables.table import Table

_FEWEST = {1: 16, 2: 8, 3: 5}  # Pieces of a cubic spline on each axis, by the number of axes.
_QUICK = 60  # On one axis, fewer pieces than these are hardly quicker to solve on.
_LINEAR = 3  # So many linear pieces count as one cubic piece, once there are enough.
_MARGIN = 12  # How many times as far as the furthest next state a basis goes, past an idle end.
_AGES = 20  # The most periods of a longer chain whose roughness is measured.
_MOST = 8  # The most by which one place may be refined beyond the average.


def takes_splines(period: SolvedPeriod) -> bool:
    """Return whether a tensor product of cubic splines can take the place of a period's basis.

    Endless present bias has many equilibria, and splines would find another than polynomials do.
    """
    basis, model = period.grid, period.model
    if basis.dense and model.bias != 1 and model.horizon is None:
        return False
    return len(basis.axes) in _FEWEST and (has_full_grid(basis) or len(basis.axes) < 3)


def finer(
    periods: list[SolvedPeriod],
    box: Array,
    crossed: Array,
    doubtful: Array,
    growth: float,
    far: bool = True,
) -> Basis:
    """Return a basis that goes well past `doubtful` ends, and past any `crossed` by some distance.

    Inside, one axis has `growth` times the nodes, and several have more. Unless it is to go
    `far`, it has only the first half of the pieces beyond each end.
    """
    first = periods[0]
    basis, d = first.plain_grid, len(box)
    crossed = crossed / np.diff(ends_of(first.model.space.basis))
    wanted = np.where(doubtful, np.inf, _MARGIN * crossed)
    # Where most periods' bounds stop a state, one period's choices may yet lead on.
    reached = np.where(doubtful & (crossed < np.inf), crossed, 0.0)
    limits = np.minimum(np.maximum(room(periods), reached), wanted) if wanted.any() else wanted
    added = [[np.empty(0), np.empty(0)] for _ in range(d)]
    for k, end in np.argwhere(limits > 0):
        places = onwards(periods, k, end, limits[k, end], doubtful[k, end])
        places = places if far else places[: (len(places) + 1) // 2]
        added[k][end] = in_levels(first.model, [places] * d)[k]
    if takes_splines(first):
        pairs = ((_breaks(periods, k, box[k], growth), added[k]) for k in range(d))
        return join([BSplines(np.r_[below[::-1], own, above]) for own, (below, above) in pairs])
    ends = ends_of(basis)
    for k, end in np.argwhere(doubtful):  # Polynomials lose accuracy on a wider domain.
        ends[k, end] = np.median(added[k][end]) if len(added[k][end]) else ends[k, end]
    if isinstance(basis, SparseGrid):
        return type(basis)(ends[:, 0], ends[:, 1], basis.level + 1)
    counts = [axis.n + max(1, axis.n // 4) for axis in basis.axes]
    return join([*map(_resized, basis.axes, ends, counts)])


def _resized(axis: Axis, ends: Array, n: int) -> Axis:
    if isinstance(axis, BSplines):
        return axis.resized(n).moved(*ends)
    return Polynomials(ends[0], ends[1], n, n)


def _breaks(periods: list[SolvedPeriod], k: int, counted: Array, growth: float) -> Array:
    """Return new breakpoints for one axis: more everywhere, and most where the tables are rough."""
    first = periods[0]
    axis, d = first.plain_grid.axes[k], len(first.grid.axes)
    is_cut = isinstance(first, CutPeriod)  # Its tables are then cubics, whatever the degree.
    if isinstance(axis, BSplines) and (axis.degree == 3 or is_cut) and growth == 1:
        return axis.breaks
    pieces = len(axis.breaks) - 1 if isinstance(axis, BSplines) else 1.5 * axis.n
    if axis.width == 2 and not is_cut:
        pieces = min(pieces, max(pieces // _LINEAR, 4 * _FEWEST[d]))
    old = axis.grid(min(axis.node_count, int(pieces)) + 1)
    old = axis.breaks if isinstance(axis, BSplines) and axis.width > 2 else old
    if not isinstance(axis, BSplines):
        # A model need not be finite on the edge of a domain, where a polynomial has no node.
        for end in (0, -1):
            edge = in_units(first.model, [old[[end]]] * d)[k]
            old[end] = old[end] if feasible_count(periods, k, edge) else axis.nodes[end]
        old = np.unique(old.clip(old[0], old[-1]))
    growth = max(growth, 2) ** (1 / d**0.75)
    need = np.sqrt(_roughness(periods, k, counted, old))
    # In whole steps, so that a slight change in the model leaves the basis as it is.
    extra = np.minimum(np.round(2 * need / (need.mean() + 1e-300) + 0.1) / 2, _MOST)
    shares = np.r_[0, (growth**0.5 + (growth - growth**0.5) * extra).cumsum()]
    count = max(round(growth * pieces), _FEWEST[d], min(round(3 * pieces), _QUICK) * (d == 1))
    return np.interp(np.linspace(0, shares[-1], count + 1), shares, old)


def _roughness(periods: list[SolvedPeriod], k: int, counted: Array, breaks: Array) -> Array:
    """Return the error in a slope to expect on each piece, going by the tables' values at nodes.

    It is the change in curvature over a gap between nodes, as a fraction of the slope there.
    """
    first, tables = periods[0], [*periods[0].model.expected.values()]
    if not isinstance(first, CutPeriod):
        tables += [p.continuation for p in periods if isinstance(p.continuation, Table)]
        tables += [first.value] if first.holds_values and first.t is not None else []
    grid, nodes = first.grid, axes_in_units(first)[k]
    data = [table.at_nodes for table in tables if len(table.at_nodes) == grid.node_count]
    if isinstance(first, CutPeriod):
        prices = [table for own in periods * bool(tables) for table in own.model.expected.values()]
        data = [table.on_grid(grid.coordinates) for table in prices]
    some = periods[:: -math.ceil(len(periods) / _AGES)]
    data += [p.straightened(p.values) for p in some if isinstance(p, CutPeriod)]
    if not (data and len(nodes) > 3 and has_full_grid(grid)):
        return np.ones(len(breaks) - 1)
    values = np.hstack(data).reshape(*(axis.node_count for axis in grid.axes), -1).swapaxes(0, k)
    gaps = np.diff(nodes)[:, None]
    slopes = np.diff(values.reshape(len(nodes), -1), axis=0) / gaps
    curvatures, size = np.diff(slopes, axis=0) / (gaps[1:] + gaps[:-1]), np.abs(slopes)
    size += 0.1 * np.median(size, axis=0) + 1e-300  # So that a level stretch does not stand out.
    rough = np.abs(np.diff(curvatures, axis=0)) * gaps[1:-1] / size[1:-1]
    rough = np.pad(np.nan_to_num(rough, posinf=0.0).max(axis=1), 1, mode="edge")
    rough *= (nodes[1:] >= counted[0]) & (nodes[:-1] <= counted[1])
    # Each piece takes the roughest of the gaps that it overlaps.
    starts = (grid.axes[k].nodes.searchsorted(breaks, "right") - 1).clip(0, len(rough) - 1)
    return np.maximum(np.maximum.reduceat(rough, starts)[:-1], rough[starts[1:]])
