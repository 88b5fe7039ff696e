"""The grid of a distribution: where its points go, and how mass passes to another."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from colloc.basis.base import Axis
from colloc.population.agents import spaced
from colloc.support.arrays import Array

_EVERYWHERE = 0.12  # The share of points that ignore the mass, so that it may move.
_RULER = 2001  # Points that measure an axis as its breakpoints do.


def marginal(table: Array, grid: Sequence[Array], k: int) -> Array:
    """Return the sum of a table by point and discrete state, at each point of axis `k`."""
    table = table.reshape(*map(len, grid), -1)
    return table.swapaxes(0, k).reshape(len(grid[k]), -1).sum(axis=1)


def placed(axis: Axis, points: Array, weights: Array, n: int) -> Array:
    """Return `n` points across an axis, crowded where the old `points` have weight.

    A lottery's error is between the first and the second power of its width. For the first, the
    best density of points is the root of the weight's, here by the spacing of the breakpoints.
    """
    ruler, even = spaced(axis, _RULER), np.linspace(0, 1, _RULER)
    places = np.interp(points, ruler, even)
    widths = np.diff(places)
    # The mass at an end is just there, and needs no room.
    inner = np.pad(weights[1:-1], 1)
    shares = np.sqrt(np.convolve(inner, [1, 3, 3, 1])[2:-2] * widths)
    shares = _EVERYWHERE * widths + (1 - _EVERYWHERE) * shares / (shares.sum() or 1.0)
    ends = np.r_[0, shares.cumsum()]
    found = np.interp(np.interp(np.linspace(0, ends[-1], n), ends, places), even, ruler)
    found[[0, -1]] = axis.lower, axis.upper
    return found if np.diff(found).min() > 1e-13 * np.abs(found).max() else spaced(axis, n)


def astride(points: Array, jumps: Array) -> Array:
    """Return the points, with the two nearest each jump moved to its sides, so none straddle it.

    A lottery across a jump would carry some of those who stop at it to the other side.
    """
    moved, free = points.copy(), 1
    for before, after in jumps:
        j = max(min(int(points.searchsorted((before + after) / 2)) - 1, len(points) - 3), free)
        if j < len(points) - 2:
            moved[j : j + 2], free = (before, after), j + 2
    return np.sort(moved)


def coarseness(points: Array, weights: Array, grid: Array) -> float:
    """Return the mean width of the cells of `grid` that hold the weights at the inner `points`."""
    widths = np.interp(points[1:-1], grid, np.gradient(grid))
    return float(weights[1:-1] @ widths / (weights.sum() or 1.0))


def zoomed(axis: Axis, points: Array, mass: Array) -> Array:
    """Return as many points, on the part that holds the mass, if that is far smaller than all.

    They stay as they are under a small change in the mass.
    """
    low, high = np.searchsorted(mass.cumsum(), [1e-10, 1 - 1e-10])
    if high - low + 4 >= min(len(points) / 2, 200):
        return points
    covered = np.abs(np.arange(len(points)) - (low + high) / 2) <= (high - low) / 2 + 1
    return placed(axis, points, 1.0 * covered, len(points))


def carried_over(mass: Array, grid: Sequence[Array], other: Sequence[Array]) -> Array:
    """Return about the same mass on another grid, as a start for iterating."""
    table = mass.reshape(*map(len, grid), -1)
    for k, (old, new) in enumerate(zip(grid, other, strict=True)):
        if old is not new and not np.array_equal(old, new):
            # Each point's mass fills the span to its neighbours, but that at an end stays there.
            own, edges = table.swapaxes(0, k), (new[1:] + new[:-1]) / 2
            at = np.interp(edges, (old[1:] + old[:-1]) / 2, np.arange(len(old) - 1))
            left, below = at.astype(int), own.cumsum(axis=0)
            part = (at - left).reshape(-1, *[1] * (own.ndim - 1))
            cut = below[left] + part * own[left + 1]
            table = np.diff(cut, axis=0, prepend=0.0, append=below[-1:]).swapaxes(0, k)
    return np.maximum(table, 0.0).reshape(-1, mass.shape[1])
