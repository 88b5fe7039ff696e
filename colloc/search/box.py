"""The global search over several controls: scan a lattice, then climb from its best peaks."""

from __future__ import annotations

import numpy as np

from colloc.search.ascent import ascend
from colloc.search.functions import Functions
from colloc.search.golden import brent
from colloc.search.line import (
    PEAKS,
    SCAN,
    Found,
    Refiner,
    keep_better,
    search_line,
    tabulate,
)
from colloc.search.polish import ROUGH
from colloc.support.arrays import Array, product


def search_box(
    f: Functions,
    lower: Array,
    upper: Array,
    start: Array | None,
    scan: int,
    refine: Refiner,
    precision: float | None,
    bracket: Array | None = None,
) -> Found:
    """Maximise each function in its box, as `search_line` does on a line.

    With no `precision`, derivatives are not used. The scan keeps to the `bracket`, if any.
    """
    positions, values = lower.copy(), np.full(f.size, -np.inf)
    at_peak = np.zeros(f.size, dtype=bool)
    low, high = (lower, upper) if bracket is None else bracket.clip(lower, upper)

    def climb(index: Array, origin: Array) -> bool:
        part, box = f.take(index), (lower[:, index], upper[:, index])
        if precision is None:
            return keep_better(positions, values, index, *_nested(part, *box, refine))
        x, results, stalled = ascend(part, *box, origin, precision)
        kinked = np.flatnonzero(stalled)
        if len(kinked) and precision < ROUGH and not f.walled:
            rivals = _nested(part.take(kinked), box[0][:, kinked], box[1][:, kinked], refine)
            keep_better(x, results, kinked, *rivals)
        # Only two climbs that both reach a peak show that there are two. One may have stalled.
        before = np.where(at_peak[index], values[index], np.nan)
        keep_better(positions, values, index, x, results)
        best = results >= values[index]
        at_peak[index[best]] = ~stalled[best]
        margin = 1e-6 * np.abs(values[index])
        lower_peak = ~stalled & (results > -np.inf) & (results < values[index] - margin)
        # Two climbs of one peak can end as far apart in value as the square of their precision.
        higher = (before > -np.inf) & (results > before + precision**2 * np.abs(values[index]))
        return bool((lower_peak | higher).any())

    def climb_from(grid: Array, index: Array, sides: tuple[int, ...] = ()) -> bool:
        table = np.fmax(tabulate(f.take(index), low[:, index], high[:, index], grid), -np.inf)
        at, column = _peaks(table, sides or None)
        index = index[column]
        origin = low[:, index] + grid[:, at] * (high - low)[:, index]
        if sides and start is not None:
            # A peak next to the point already found, and no higher, is that point's own.
            reach = (high - low)[:, index] / max(sides)
            own = (np.abs(origin - positions[:, index]) <= reach).all(axis=0)
            other = ~own | (table[at, column] > values[index])
            index, origin = index[other], origin[:, other]
        return len(index) > 0 and climb(index, origin)

    everyone, multimodal = np.arange(f.size), False
    if start is not None:
        climb(everyone, np.fmin(np.fmax(start, lower), upper))
    index = everyone if scan else np.flatnonzero(values == -np.inf)
    if len(index):
        side = max(2, int((2.5 * max(scan, SCAN)) ** (1 / len(lower))))
        # A control whose box is one point needs one trial.
        kinds = 2 ** np.arange(len(lower)) @ (lower < upper)[:, index]
        for kind in np.unique(kinds).tolist():
            sides = tuple(side if kind >> j & 1 else 1 for j in range(len(lower)))
            grid = np.array(product(*[(np.arange(count) + 0.5) / count for count in sides]))
            multimodal |= climb_from(grid, index[kinds == kind], sides)
    lost = np.flatnonzero(values == -np.inf)
    if scan and len(lost):
        # The feasible choices may be a sliver by a face or a corner.
        low, high = lower, upper
        draws = np.random.default_rng(0).beta(0.25, 0.25, (len(lower), 400))
        climb_from(np.c_[np.zeros(len(lower)), draws], lost)
    return Found(positions, values, multimodal)


def _peaks(table: Array, shape: tuple[int, ...] | None) -> tuple[Array, Array]:
    """Return the rows and columns of each column's highest peaks, the rows being a lattice."""
    if shape is not None:
        heights = table.reshape(*shape, -1)
        is_peak = np.ones(heights.shape, dtype=bool)
        for axis in range(len(shape)):
            along, flags = heights.swapaxes(0, axis), is_peak.swapaxes(0, axis)
            flags[1:] &= along[1:] > along[:-1]
            flags[:-1] &= along[:-1] >= along[1:]
        table = np.where(is_peak.reshape(table.shape), table, -np.inf)
        best = np.argpartition(-table, min(PEAKS, len(table)) - 1, axis=0)[:PEAKS]
    else:
        best = table.argmax(axis=0)[None]
    rank, column = np.nonzero(np.take_along_axis(table, best, axis=0) > -np.inf)
    return best[rank, column], column


def _nested(f: Functions, lower: Array, upper: Array, refine: Refiner) -> tuple[Array, Array]:
    """Maximise over each control the maximum over the later ones. Slow, but kinks do no harm."""
    if len(lower) == 1:
        found = search_line(f, lower[0], upper[0], (lower[0] + upper[0]) / 2, 0, refine)
        return found.positions, found.values

    def profile(index: Array, x: Array) -> Array:
        return _nested(f.take(index).given(x), lower[1:, index], upper[1:, index], refine)[1]

    x = brent(Functions.in_python(profile, f.size), lower[0], upper[0], 1e-8)[0]
    later, values = _nested(f.given(x), lower[1:], upper[1:], refine)
    return np.vstack([x, later]), values
