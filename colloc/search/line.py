"""The global search along one control: scan the interval, then refine its best peaks."""

from __future__ import annotations

from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from colloc.search.functions import Functions
from colloc.search.polish import NOISE
from colloc.support.arrays import Array
from colloc.support.runtime import kernel

# Finds a local maximum of each function, given a bracket and a start inside it.
Refiner = Callable[[Functions, Array, Array, Array], tuple[Array, Array]]

PEAKS = 3  # How many of a scan's peaks are refined.
SCAN = 20  # The trials of an ordinary scan.


class Found(NamedTuple):
    """The best positions, a row for each control; their values; whether there were rival peaks."""

    positions: Array
    values: Array
    multimodal: bool


def search_line(
    f: Functions,
    lower: Array,
    upper: Array,
    start: Array | None,
    scan: int,
    refine: Refiner,
    bracket: Array | None = None,
) -> Found:
    """Maximise each function between `lower` and `upper`.

    Parameters
    ----------
    start
        Where to begin a local search, or None.
    scan
        The number of trials in a global pass. With 0, only what `start` fails to find is scanned.
    bracket
        The ends of a part of each interval that gets a global pass of its own.
    """
    if start is None:
        x, values = lower.copy(), np.full(f.size, -np.inf)
    else:
        x, values = refine(f, lower, upper, np.fmin(np.fmax(start, lower), upper))
    whole, multimodal = np.array([lower, upper]), False
    near = whole if bracket is None else bracket.clip(lower, upper)
    if scan:
        multimodal = _scan(f, whole, whole, crowded(scan), x, values, refine)
    if scan and bracket is not None:
        multimodal |= _scan(
            f, whole, near, np.linspace(0, 1, max(scan, 2 * SCAN)), x, values, refine
        )
    if scan > 4 * SCAN:
        # Look closer: a future discrete choice can put rival peaks between two trials.
        ends = (x + np.array([[-3], [3]]) * (near[1] - near[0]) / scan).clip(lower, upper)
        multimodal |= _scan(f, whole, ends, np.linspace(0, 1, scan // 4), x, values, refine)
    lost = np.flatnonzero((values == -np.inf) & (lower < upper))
    if len(lost):
        # The feasible choices may be a sliver of the interval.
        parts, exact = (x[lost], values[lost]), f.take(lost)
        _scan(exact, whole[:, lost], whole[:, lost], _SLIVERS, *parts, refine)
        x[lost], values[lost] = parts
        # The feasible part may be wide after all, and level for a search by slopes alone.
        found = lost[parts[1] > -np.inf]
        if len(found):
            again = refine(f.take(found), lower[found], upper[found], x[found])
            kept = again[1] >= values[found]
            x[found[kept]], values[found[kept]] = again[0][kept], again[1][kept]
    return Found(x[None], values, multimodal)


def has_one_peak(f: Functions, x: Array, values: Array, scan: int) -> bool:
    """Return whether each function's only peak on a scan is the one at `x`."""
    grid, peaks = crowded(scan), np.full((f.size, PEAKS), -1)
    table = tabulate(f, np.zeros((1, 1)), np.ones((1, 1)), grid[None])
    return not _find_peaks(table, grid, x, values, peaks) and peaks.max() < 0


def tabulate(f: Functions, lower: Array, upper: Array, grid: Array) -> Array:
    """Evaluate at fractions of each box, a row of `grid` for each control, a few at a time."""
    table = np.empty((grid.shape[1], f.size))
    rows = max(1, 65536 // max(1, f.size))
    for first in range(0, len(table), rows):
        fractions = grid[:, first : first + rows, None]
        positions = [a + u * (b - a) for a, b, u in zip(lower, upper, fractions, strict=True)]
        table[first : first + rows] = f(*positions)
    return table


def keep_better(
    positions: Array, values: Array, index: Array, rivals: Array, results: Array
) -> bool:
    """Adopt the rivals that beat `values[index]`; return whether any beat a feasible choice."""
    order = np.argsort(results, kind="stable")  # So that an index that repeats gets its best.
    before = values[index[order]]
    margin = np.where(before > -np.inf, NOISE * np.abs(before), 0.0)
    wins = results[order] > before + margin
    clear = (results[order] > before + 1e4 * margin) & (before > -np.inf)
    winners = order[wins]
    positions[..., index[winners]], values[index[winners]] = rivals[..., winners], results[winners]
    return bool(clear.any())


def _scan(
    f: Functions, whole: Array, part: Array, grid: Array, x: Array, values: Array, refine: Refiner
) -> bool:
    """Improve `x` and `values` in place, from the peaks that a scan of `part` of `whole` shows."""
    (lower, upper), width = part, part[1] - part[0]
    peaks = np.full((f.size, PEAKS), -1)
    table = tabulate(f, lower[None], upper[None], grid[None])
    multimodal = _find_peaks(table, grid, (x - lower) / width, values, peaks)
    index, rank = np.nonzero(peaks >= 0)
    if len(index):
        at = peaks[index, rank]
        places = (grid[np.clip(at + side, 0, len(grid) - 1)] for side in (-1, 1, 0))
        bracket = [lower[index] + place * width[index] for place in places]
        # A peak at an end of the part may lie beyond it.
        bracket[0] = np.where(at == 0, whole[0, index], bracket[0])
        bracket[1] = np.where(at == len(grid) - 1, whole[1, index], bracket[1])
        everyone = len(index) == f.size and not rank.any()
        keep_better(x, values, index, *refine(f if everyone else f.take(index), *bracket))
    return multimodal


@lru_cache(maxsize=16)
def crowded(count: int) -> Array:
    """Return trials from 0 to 1 that crowd at the ends, where poles and corners are."""
    even = np.linspace(0, 1, count)
    return even - 0.9 * np.sin(2 * np.pi * even).round(15) / (2 * np.pi)


_TINY = np.geomspace(1e-12, 1e-3, 28)
_SLIVERS = np.unique(np.r_[np.linspace(0, 1, 301), _TINY, 1 - _TINY, 0.5 + _TINY, 0.5 - _TINY])


@kernel
def _find_peaks(table: Array, grid: Array, position: Array, values: Array, peaks: Array) -> bool:
    """List each column's highest peaks, but for the one on which its search already stands."""
    last, multimodal = len(grid) - 1, False
    for p in range(table.shape[1]):
        count, top, ranked = 0, -np.inf, 0
        for j in range(last + 1):
            here = table[j, p]
            before = table[j - 1, p] if j > 0 else -np.inf
            after = table[j + 1, p] if j < last else -np.inf
            if not here > -np.inf or before >= here or after > here:
                continue
            noise = 100 * NOISE * abs(here)
            if here <= top + noise and (here - before < noise or here - after < noise):
                continue  # An oscillation of rounding on a plateau.
            count, top = count + 1, max(top, here)
            beside = grid[max(j - 1, 0)] <= position[p] <= grid[min(j + 1, last)]
            if beside and here <= values[p] + noise:
                continue
            slot = ranked
            while slot > 0 and table[peaks[p, slot - 1], p] < here:
                if slot < PEAKS:
                    peaks[p, slot] = peaks[p, slot - 1]
                slot -= 1
            if slot < PEAKS:
                peaks[p, slot], ranked = j, min(ranked + 1, PEAKS)
        multimodal |= count > 1
    return multimodal
