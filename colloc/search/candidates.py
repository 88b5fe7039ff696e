"""The global search along one control, among a rising list of candidates.

A candidate is a level, which is clipped to each problem's bounds, or else a unit position between
them. The routines' first input is the control. Their others, the states, are rows of `inputs`.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from colloc.search.line import PEAKS
from colloc.search.polish import FIELDS, HIGH, LOW, NOISE, TRIAL, TURNS, VALUE, advance
from colloc.support.arrays import Array
from colloc.support.routines import call, moved, pointer
from colloc.support.runtime import folded, kernel

INDIFFERENT = -2  # In the place of a second peak, where all candidates give the same.
_BATCH = 512


@kernel
def bisect(
    handle: Array,
    index: Array,
    inputs: Array,
    ends: Array,
    levels: Array,
    order: Array,
    best: Array,
) -> None:
    """Find each problem's `best` candidate, or -1, where its rank rises along each line of problems.

    `order` ranks the candidates, for each line. The best choice in the middle of a line then bounds
    those on either side, so that a problem takes about log2(n) trials, and no peak is missed.
    """
    count, n = len(index), len(index) // len(order)
    ranks, top = np.zeros(count, np.int64), np.full(count, -np.inf)
    trials, out = np.empty((len(inputs), _BATCH)), np.empty((1, _BATCH))
    chosen, owners, tried = np.empty((3, _BATCH), np.int64)
    step, last = 1 << int(np.log2(n)), len(levels) - 1
    while step:
        size = 0
        for line in range(len(order)):
            for i in range(step - 1, n, 2 * step):
                p = line * n + i
                ranks[p] = ranks[p - step] if i >= step else 0
                for rank in range(ranks[p], (ranks[p + step] if i + step < n else last) + 1):
                    j, lower, upper = order[line, rank], ends[0, p], ends[1, p]
                    # Of the candidates beyond a bound, the nearest stands for it.
                    if (j < last and levels[j + 1] <= lower) or (j and levels[j - 1] > upper):
                        continue
                    _load(trials, size, inputs, p, min(max(levels[j], lower), upper))
                    chosen[size], owners[size], tried[size] = index[p], p, rank
                    size += 1
                    if size == _BATCH:
                        call(handle, size, 1, chosen, trials, out)
                        size = _keep_best(size, out, owners, tried, top, ranks)
        if size:
            call(handle, size, 1, chosen, trials, out)
            _keep_best(size, out, owners, tried, top, ranks)
        step >>= 1
    for p in range(count):
        best[p] = order[p // n, ranks[p]] if top[p] > -np.inf else -1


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
) -> bool:
    """List each problem's highest `peaks` among a span of candidates. Return whether any had two.

    `candidates` has a row for each period, which `spans` holds after the first and last to try.
    """
    room = _BATCH + candidates.shape[1]
    trials, out, chosen = (
        np.empty((len(inputs), room)),
        np.empty((1, room)),
        np.empty(room, np.int64),
    )
    done, size, rivals = 0, 0, False
    for p in range(len(index)):
        for j in range(spans[0, p], spans[1, p] + 1):
            x = _level(candidates[spans[2, p], j], are_levels, ends[0, p], ends[1, p])
            _load(trials, size, inputs, p, x)
            chosen[size], size = index[p], size + 1
        if size < _BATCH and p < len(index) - 1:
            continue
        call(handle, size, 1, chosen, trials, out)
        size = 0
        for q in range(done, p + 1):
            length = spans[1, q] + 1 - spans[0, q]
            own = moved(pointer(out), size), moved(pointer(trials), size)
            rivals |= _list_peaks(*own, length, spans[0, q], moved(pointer(peaks), q * PEAKS))
            size += length
        done, size = p + 1, 0
    return rivals


@kernel
def climb(
    handle: Array,
    index: Array,
    inputs: Array,
    ends: Array,
    candidates: Array,
    are_levels: bool,
    periods: Array,
    peaks: Array,
    precision: float,
    best: Array,
) -> None:
    """Climb from each of the `peaks`, and write the highest point into the first row of `inputs`.

    `best` is the candidate from which that was reached. A problem with none starts in the middle.
    """
    trials, out = np.empty((len(inputs), _BATCH)), np.empty((3, _BATCH))
    records, brackets = np.empty((_BATCH, FIELDS)), np.empty((_BATCH, 2))
    chosen, owners, starts, turns, active = np.empty((5, _BATCH), np.int64)
    top, last, p = np.full(len(index), np.nan), candidates.shape[1] - 1, 0
    while p < len(index):
        count = 0
        while p < len(index) and count + peaks.shape[1] <= _BATCH:
            for k in range(peaks.shape[1]):
                j, own = peaks[p, k], moved(pointer(candidates), periods[p] * (last + 1))
                if k and j < 0:
                    break
                low, start, high = 0.0, 0.5, 1.0
                if j >= 0:
                    low = _position(own[max(j - 1, 0)], are_levels, ends[0, p], ends[1, p])
                    start = _position(own[j], are_levels, ends[0, p], ends[1, p])
                    high = _position(own[min(j + 1, last)], are_levels, ends[0, p], ends[1, p])
                _begin(records, brackets, count, low, start, high)
                owners[count], starts[count], turns[count], active[count] = p, j, 0, count
                count += 1
            p += 1
        while count:
            for k in range(count):
                q = owners[active[k]]
                x = _level(records[active[k], TRIAL], False, ends[0, q], ends[1, q])
                _load(trials, k, inputs, q, x)
                chosen[k] = index[q]
            call(handle, count, 3, chosen, trials, out)
            left = 0
            for k in range(count):
                r, q = active[k], owners[active[k]]
                own, width = moved(pointer(records), r * FIELDS), ends[1, q] - ends[0, q]
                found = out[0, k], out[1, k] * width, out[2, k] * width * width
                ended = advance(own, found, (0.0, 0.0), 0.0, precision, turns[r])
                turns[r] += 1
                if not ended and width > 0 and turns[r] < TURNS:
                    active[left], left = r, left + 1
                elif 0 < own[TRIAL] < 1 and not brackets[r, 0] < own[TRIAL] < brackets[r, 1]:
                    _begin(records, brackets, r, 0.0, own[TRIAL], 1.0)  # The peak lies further on.
                    turns[r], active[left], left = 0, r, left + 1
                elif not own[VALUE] <= top[q]:
                    top[q], best[q] = own[VALUE], starts[r]
                    inputs[0, q] = _level(own[TRIAL], False, ends[0, q], ends[1, q])
            count = left


@kernel
def spans_near(
    best: Array,
    index: Array,
    inputs: Array,
    ends: Array,
    nodes: Array,
    sizes: Array,
    last: int,
    spans: Array,
) -> None:
    """Write the span of the candidates that were `best` at the corners of each point's cell.

    `best` is by period and line, as the `index` is. The axes come in reverse among the inputs; each
    has `ends` by period, and a row of unit `nodes`. Beyond those, or
    beside one with no feasible choice, the span is all of them.
    """
    d, cells = len(sizes), np.zeros(len(sizes), np.int64)
    for p in range(len(index)):
        inside, (t, line) = True, divmod(index[p], best.shape[1])
        for k in range(d):
            x, cell = (inputs[d - k, p] - ends[k, 0, t]) / (ends[k, 1, t] - ends[k, 0, t]), cells[k]
            inside &= -1e-9 <= x <= 1 + 1e-9
            if not nodes[k, cell] <= x <= nodes[k, cell + 1]:
                cell, high = 0, sizes[k] - 1
                while high - cell > 1:
                    middle = (cell + high) >> 1
                    cell, high = (middle, high) if x >= nodes[k, middle] else (cell, middle)
                cells[k] = cell
        low, high = last, -1
        for corner in range(1 << d):
            node = 0
            for k in range(d):
                node = node * sizes[k] + cells[k] + (corner >> k & 1)
            low, high = min(low, best[t, line, node]), max(high, best[t, line, node])
        spans[0, p] = max(low - 1, 0) if inside else 0
        spans[1, p] = min(high + 1, last) if inside and high >= 0 else last


@folded
def _load(trials: Array, k: int, inputs: Array, p: int, control: float) -> None:
    trials[0, k] = control
    for row in range(1, len(inputs)):
        trials[row, k] = inputs[row, p]


@folded
def _keep_best(size: int, out: Array, owners: Array, tried: Array, top: Array, ranks: Array) -> int:
    for k in range(size):
        if out[0, k] > top[owners[k]]:
            top[owners[k]], ranks[owners[k]] = out[0, k], tried[k]
    return 0


@folded
def _level(candidate: float, is_level: bool, lower: float, upper: float) -> float:
    if not is_level:
        candidate = upper if candidate == 1 else lower + candidate * (upper - lower)
    return min(max(candidate, lower), upper)


@folded
def _position(candidate: float, is_level: bool, lower: float, upper: float) -> float:
    if not is_level:
        return candidate
    inside = lower < candidate < upper
    return (candidate - lower) / (upper - lower) if inside else 1.0 * (candidate > lower)


@folded
def _begin(records: Array, brackets: Array, r: int, low: float, start: float, high: float) -> None:
    for field in range(FIELDS):
        records[r, field] = np.nan
    records[r, LOW], records[r, HIGH], records[r, TRIAL] = low, high, start
    brackets[r, 0], brackets[r, 1] = low, high


@folded
def _list_peaks(values: Any, levels: Any, length: int, first: int, peaks: Any) -> bool:
    """Rank the peaks of one scan. Of candidates that are clipped to one bound, the nearest counts."""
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
            level = count > 0 and (here - before < noise or here - after < noise)
            slot = min(count, PEAKS)
            while slot > 0 and values[peaks[slot - 1] - first] < here:
                if slot < PEAKS:
                    peaks[slot] = peaks[slot - 1]
                slot -= 1
            if slot == 0 or (slot < PEAKS and not level):
                peaks[slot], count = first + (i if i else end), count + 1
        i, is_level = end + 1, is_level and here == values[0]
    if count == 1 and is_level and levels[0] != levels[length - 1]:
        peaks[1] = INDIFFERENT
    return count > 1
