"""Searches over whole numbers: for each problem, the best node between `first` and `last`."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, Protocol

import numpy as np

from colloc.support.arrays import Array

_BLOCK = 65536  # Evaluations at a time, so that memory stays linear in the nodes.


class Table(Protocol):
    """Many functions of a node's index, each defined from `first` to `last`."""

    size: int
    first: Array
    last: Array

    def __call__(self, node: Array) -> Array:
        """Evaluate each function at its own node."""

    def take(self, index: Any) -> Table:
        """Return some of the functions."""


Searcher = Callable[[Table, Array, Array], tuple[Array, Array]]


def brute_force(f: Table, first: Array, last: Array) -> tuple[Array, Array]:
    """Try every node. Of equals, the first wins."""
    node, values = np.maximum(np.minimum(first, last), 0), np.full(f.size, -np.inf)
    lengths = last - first + 1
    # Group the problems by the length of their range, so that little work is wasted on padding.
    classes = np.ceil(np.log2(np.maximum(lengths, 1))) * (f.size * lengths.max(initial=0) > 4096)
    for size in np.unique(classes[lengths > 0]):
        index = np.flatnonzero((classes == size) & (lengths > 0))
        part, longest, rows = f.take(index), lengths[index].max(), max(1, _BLOCK // len(index))
        for offset in range(0, longest, rows):
            steps = np.arange(offset, min(offset + rows, longest))[:, None]
            trials = np.minimum(first[index] + steps, last[index])
            table = part(trials)
            best = table.argmax(axis=0), np.arange(len(index))
            wins = table[best] > values[index]
            node[index[wins]], values[index[wins]] = trials[best][wins], table[best][wins]
    return node, values


def climb(
    f: Table, first: Array, last: Array, start: Array | None = None, reach: int = 1
) -> tuple[Array, Array]:
    """Find the peak of functions that have just one, near `start` or by bisection.

    A node counts as the peak if it is the best within `reach` of itself.
    """
    low, high = np.maximum(np.minimum(first, last), 0), np.maximum(last, 0)
    node, values, index = low.copy(), np.full(f.size, -np.inf), np.flatnonzero(first <= last)
    if start is not None:
        node, part = np.minimum(np.maximum(start, low), high), f
        index = np.arange(f.size)
        for _ in range(4):
            trials = node[index] + np.arange(-reach, reach + 1)[:, None]
            trials = np.minimum(np.maximum(trials, low[index]), high[index])
            best = np.full(len(index), -np.inf), node[index]
            for row in trials:
                results = part(row)
                best = np.maximum(results, best[0]), np.where(results > best[0], row, best[1])
            moving = (np.abs(best[1] - node[index]) == reach) | (best[0] == -np.inf)
            values[index], node[index] = best
            index = index[moving & (first <= last)[index]]
            if not len(index):
                break
            part = f.take(index)
        values[first > last] = -np.inf
    if len(index):
        node[index], values[index] = _bisect(f.take(index), low[index], high[index])
    return node, values


def divide_and_conquer(f: Table, count: int, within: Searcher) -> tuple[Array, Array]:
    """Search `count` rows of problems, whose best node does not fall from one row to the next.

    Each row's answer bounds those of the rows on either side, so the ranges halve at each level.
    """
    columns = np.arange(f.size // count)
    node, values = np.zeros(f.size, dtype=np.int64), np.empty(f.size)
    # Rows -1 and `count` stand for no bound. An infeasible row passes on its neighbours' bounds.
    floor = np.zeros((count + 2, len(columns)), dtype=np.int64)
    ceiling = floor + count
    before, after = np.array([-1]), np.array([count])
    while len(before):
        rows = (before + after) // 2
        index = (rows[:, None] * len(columns) + columns).ravel()
        part, low, high = f.take(index), floor[before + 1].ravel(), ceiling[after + 1].ravel()
        first, last = np.maximum(low, part.first), np.minimum(high, part.last)
        clash = first > last  # Then the policy is not monotone, which is reported later.
        found = within(part, np.where(clash, part.first, first), np.where(clash, part.last, last))
        node[index], values[index] = found
        for bound, old in ((floor, low), (ceiling, high)):
            bound[rows + 1] = np.where(found[1] > -np.inf, found[0], old).reshape(len(rows), -1)
        before, after = np.r_[before, rows], np.r_[rows, after]
        before, after = before[after - before > 1], after[after - before > 1]
    return node, values


def _bisect(f: Table, first: Array, last: Array) -> tuple[Array, Array]:
    low, high = first, last
    # Where both trials are infeasible, the peak is on the side of the better end.
    rightwards = f(last) > f(first)
    while (low < high).any():
        middle = (low + high) // 2
        here, there = f(middle), f(np.minimum(middle + 1, high))
        rising = np.where(np.maximum(here, there) > -np.inf, there > here, rightwards) & (
            low < high
        )
        low, high = np.where(rising, middle + 1, low), np.where(rising, high, middle)
    values = f(low)
    lost = np.flatnonzero(values == -np.inf)
    if len(lost):
        low = low.copy()
        low[lost], values[lost] = brute_force(f.take(lost), first[lost], last[lost])
    return low, values
