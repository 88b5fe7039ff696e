"""The search along one control among a rising list of candidates, and the climb from the best.

A candidate is a level, which is clipped to each problem's bounds, or else a unit position between
them. Routines are as for `bisection`. `spans` has a column for each problem: its first and last
candidate, and the row of `candidates` that it takes them from. An empty span marks one as solved.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from colloc.search.bisection import BATCH
from colloc.search.line import PEAKS
from colloc.search.polish import FIELDS, HIGH, LOW, NOISE, TRIAL, TURNS, VALUE, advance
from colloc.support.arrays import Array
from colloc.support.routines import call, moved, pointer
from colloc.support.runtime import folded, kernel

INDIFFERENT = -2  # In the place of a second peak, where all candidates give the same.
# What a climb keeps beside its record: its bracket, its first candidate, and that one's value.
_FROM, _TO, _START, _HEIGHT, _RECORD = range(FIELDS, FIELDS + 5)


@kernel
def scan(
    handle: Array,
    index: Array,
    inputs: Array,
    ends: Array,
    candidates: Array,
    are_levels: bool,
    spans: Array,
    peaks: Array,
    heights: Array,
) -> tuple[bool, bool]:
    """List each problem's highest `peaks` and their `heights`.

    Return whether any had two, and whether any span held none and has been made whole.
    """
    room = BATCH + candidates.shape[1]
    trials, out = np.empty((len(inputs), room)), np.empty((1, room))
    chosen, done, size, rivals, lost = np.empty(room, np.int64), 0, 0, False, False
    for p in range(len(index)):
        own = moved(pointer(candidates), spans[2, p] * candidates.shape[1])
        for j in range(spans[0, p], spans[1, p] + 1):
            x = level_of(own[j], are_levels, ends[0, p], ends[1, p])
            _load(pointer(trials), room, size, x, pointer(inputs), inputs.shape, p)
            chosen[size], size = index[p], size + 1
        if size < BATCH and p < len(index) - 1:
            continue
        if size:
            call(handle, size, 1, chosen, trials, out)
        size = 0
        for q in range(done, p + 1):
            values, levels = moved(pointer(out), size), moved(pointer(trials), size)
            length, found = spans[1, q] + 1 - spans[0, q], moved(pointer(peaks), q * PEAKS)
            count = _list_peaks(values, levels, length, found)
            for k in range(min(count, PEAKS)):
                heights[q, k] = values[found[k]]
                found[k] += spans[0, q]
            rivals, size = rivals or count > 1, size + length
            if not count and 0 < length < candidates.shape[1]:
                spans[0, q], spans[1, q], lost = 0, candidates.shape[1] - 1, True
        done, size = p + 1, 0
    return rivals, lost


@kernel
def climb(
    handle: Array,
    index: Array,
    inputs: Array,
    ends: Array,
    candidates: Array,
    are_levels: bool,
    spans: Array,
    peaks: Array,
    heights: Array,
    precision: float,
    best: Array,
    positions: Array,
) -> None:
    """Climb from each of the `peaks`, and write the highest point into the first row of `inputs`.

    `positions` holds guesses, which serve if they are beside a peak, and then the answers. `best`
    is the candidate from which each was reached. A problem with no peak starts in the middle.
    """
    trials, out = np.empty((len(inputs), BATCH)), np.empty((3, BATCH))
    records, top = np.empty((BATCH, _RECORD)), np.full(len(index), np.nan)
    chosen, owners, starts, turns, active = np.empty((5, BATCH), np.int64)
    last, p = candidates.shape[1] - 1, 0
    while p < len(index):
        count = 0
        while p < len(index) and count + peaks.shape[1] <= BATCH:
            grid, lower, upper = (
                moved(pointer(candidates), spans[2, p] * (last + 1)),
                ends[0, p],
                ends[1, p],
            )
            for k in range(peaks.shape[1] * (spans[0, p] <= spans[1, p])):
                j, own = peaks[p, k], moved(pointer(records), count * _RECORD)
                if k and j < 0:
                    break
                own[_FROM], own[_START], own[_TO], own[_HEIGHT] = 0.0, 0.5, 1.0, -np.inf
                if j >= 0:
                    own[_FROM] = _position(grid[j - (j > 0)], are_levels, lower, upper)
                    own[_START] = _position(grid[j], are_levels, lower, upper)
                    own[_TO] = _position(grid[j + (j < last)], are_levels, lower, upper)
                    own[_HEIGHT] = heights[p, k]
                _begin(own, positions[p] if own[_FROM] < positions[p] < own[_TO] else own[_START])
                owners[count], starts[count], turns[count], active[count] = p, j, 0, count
                count += 1
            p += 1
        while count:
            for k in range(count):
                q = owners[active[k]]
                x = level_of(records[active[k], TRIAL], False, ends[0, q], ends[1, q])
                _load(pointer(trials), BATCH, k, x, pointer(inputs), inputs.shape, q)
                chosen[k] = index[q]
            call(handle, count, 3, chosen, trials, out)
            left = 0
            for k in range(count):
                r, q = active[k], owners[active[k]]
                own, width = moved(pointer(records), r * _RECORD), ends[1, q] - ends[0, q]
                found = out[0, k], out[1, k] * width, out[2, k] * width * width
                ended = advance(own, found, (0.0, 0.0), 0.0, precision, turns[r])
                turns[r] += 1
                if ended or not (width > 0 and turns[r] < TURNS):
                    if not _begins_again(own):
                        if not own[VALUE] <= top[q]:
                            top[q], best[q], positions[q] = own[VALUE], starts[r], own[TRIAL]
                            inputs[0, q] = level_of(own[TRIAL], False, ends[0, q], ends[1, q])
                        continue
                    turns[r] = 0
                active[left], left = r, left + 1
            count = left


@kernel
def from_the_nodes(
    best: Array,
    positions: Array,
    index: Array,
    inputs: Array,
    ends: Array,
    nodes: Array,
    sizes: Array,
    spans: Array,
    guesses: Array,
) -> None:
    """Narrow `spans` to the `best` at the corners of each point's cell; interpolate `positions`.

    Those two are by period and line, as the `index` is, and then by node. The axes come in reverse
    among the inputs; each has `ends` by period, and a row of unit `nodes`. A span stays whole
    beyond those, and where no corner has a feasible choice.
    """
    d, cells, within = len(sizes), np.zeros(len(sizes), np.int64), np.empty(len(sizes))
    known, t, origins, scales = -1, 0, np.empty(d), np.empty(d)
    for p in range(len(index)):
        if index[p] != known:
            known, t = index[p], index[p] // best.shape[1]
            for k in range(d):
                origins[k], scales[k] = ends[k, 0, t], 1 / (ends[k, 1, t] - ends[k, 0, t])
        inside, first = True, known * best.shape[2]
        for k in range(d):
            x, cell = (inputs[d - k, p] - origins[k]) * scales[k], cells[k]
            own = moved(pointer(nodes), k * nodes.shape[1])
            inside &= -1e-9 <= x <= 1 + 1e-9
            cell += (x > own[cell + 1]) & (cell + 2 < sizes[k])  # Points mostly come in order.
            if not own[cell] <= x <= own[cell + 1]:
                cell, high = 0, sizes[k] - 1
                while high - cell > 1:
                    middle = (cell + high) >> 1
                    cell, high = (middle, high) if x >= own[middle] else (cell, middle)
            cells[k], within[k] = cell, (x - own[cell]) / (own[cell + 1] - own[cell])
        low, high, guess = spans[1, p], -1, 0.0
        for corner in range(1 << d):
            node, weight = 0, 1.0
            for k in range(d):
                side = corner >> k & 1
                node, weight = node * sizes[k] + cells[k] + side, weight * abs(1 - side - within[k])
            low, high = (
                min(low, pointer(best)[first + node]),
                max(high, pointer(best)[first + node]),
            )
            guess += weight * pointer(positions)[first + node]
        guesses[p] = guess
        if inside and high >= 0:
            spans[0, p], spans[1, p] = max(low, 0), high


@folded
def _load(trials: Any, stride: int, k: int, x: float, inputs: Any, shape: Any, p: int) -> None:
    """Write trial `k`: the control `x`, and the states of problem `p`."""
    trials[k] = x
    for row in range(1, shape[0]):
        trials[row * stride + k] = inputs[row * shape[1] + p]


@folded
def level_of(candidate: float, is_level: bool, lower: float, upper: float) -> float:
    """Return the level of a candidate, or of a unit position, within some bounds."""
    if not is_level:
        candidate = upper if candidate == 1 else lower + candidate * (upper - lower)
    return (
        upper if candidate > upper or lower > upper else lower if candidate < lower else candidate
    )


@folded
def _position(candidate: float, is_level: bool, lower: float, upper: float) -> float:
    if not is_level:
        return candidate
    inside = lower < candidate < upper
    return (candidate - lower) / (upper - lower) if inside else 1.0 * (candidate > lower)


@folded
def _begin(own: Any, start: float) -> None:
    for field in range(FIELDS):
        own[field] = np.nan
    own[LOW], own[HIGH], own[TRIAL] = own[_FROM], own[_TO], start


@folded
def _begins_again(own: Any) -> bool:
    """Go on with a climb that has ended below its candidate, or on the edge of its bracket."""
    if not own[VALUE] >= own[_HEIGHT] - 100 * NOISE * abs(own[_HEIGHT]):
        own[_HEIGHT] = -np.inf
        _begin(own, own[_START])
    elif 0 < own[TRIAL] < 1 and not own[_FROM] < own[TRIAL] < own[_TO]:
        own[_FROM], own[_TO] = 0.0, 1.0
        _begin(own, own[TRIAL])
    else:
        return False
    return True


@folded
def _list_peaks(values: Any, levels: Any, length: int, peaks: Any) -> int:
    """Rank and count the peaks of a scan. Of those clipped to one bound, the nearest counts."""
    count, i, is_level = 0, 0, True
    for k in range(PEAKS):
        peaks[k] = -1
    while i < length:
        end = i
        while end + 1 < length and levels[end + 1] == levels[i]:
            end += 1
        here, noise = values[i], 100 * NOISE * abs(values[i])
        before = values[i - 1] if i else -np.inf
        after = values[end + 1] if end + 1 < length else -np.inf
        if here > -np.inf and not (before >= here or after > here):
            slot = count if count < PEAKS else PEAKS
            # A later peak that barely stands out is rounding on a plateau.
            faint = count > 0 and (here - before < noise or here - after < noise)
            if not faint or here > values[peaks[0]] + noise:
                while slot > 0 and values[peaks[slot - 1]] < here:
                    if slot < PEAKS:
                        peaks[slot] = peaks[slot - 1]
                    slot -= 1
                if slot < PEAKS:
                    peaks[slot] = i if i else end
                count += 1
        i, is_level = end + 1, is_level and here == values[0]
    if count == 1 and is_level and levels[0] != levels[length - 1]:
        peaks[1] = INDIFFERENT
    return count
