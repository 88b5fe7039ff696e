"""The global search along one control, where the best choice is known to rise along a line.

A routine's first input is the control. Its others, the states, are the later rows of `inputs`.
The objective comes in two parts. What is the same all along a line, as the future is, is worked
out once for each candidate, and only the rest for each trial.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from colloc.support.arrays import Array
from colloc.support.routines import call_at, moved, pointer
from colloc.support.runtime import folded, kernel
from colloc.support.vectors import LANES, Value, steps, vectorised, where

BATCH = 512  # Trials at a time.


@kernel
def bisect(
    varying: Array,
    shared: Array,
    index: Array,
    inputs: Array,
    ends: Array,
    levels: Array,
    order: Array,
    best: Array,
    top: Array,
    guesses: Array,
) -> None:
    """Write each problem's `best` of some rising `levels`, or -1, and its value.

    `order` ranks the levels for each line of problems. The best one in the middle of a line bounds
    those on either side, so a problem takes about log2(n) trials, and no peak is missed.
    `guesses` get the unit position at which a parabola through the best and its neighbours peaks.
    """
    count, lines, m = len(index), len(order), len(levels)
    n, room = count // lines, BATCH + m + LANES
    # The trials' inputs and results, and their shared parts. Then their index, and their runs.
    floats, ints = np.empty((len(inputs) + 2, room)), np.empty((3, room), np.int64)
    # Each line's levels and shared parts: as they are, and ranked. Then those parts at the bounds.
    listed, at_bounds = np.zeros((4, lines * m + LANES)), np.empty((2, count))
    problems = pointer(index), pointer(inputs), len(inputs), count, pointer(ends)
    batch = pointer(floats), pointer(ints), room, pointer(at_bounds)
    trials, out, known = floats[0], floats[-2], floats[-1]
    _tabulate(pointer(shared), problems, batch, levels, order, listed)
    step = 1 << int(np.log2(n))
    while step:
        size = runs = 0
        for line in range(lines):
            ranked = moved(pointer(listed), 2 * listed.shape[1] + line * m)
            for p in range(line * n + step - 1, (line + 1) * n, 2 * step):
                first = best[p - step] if p - step >= line * n else 0
                last = best[p + step] if p + step < (line + 1) * n else m - 1
                # Of the levels beyond a bound, the nearest stands for it.
                while first < last and _are_beyond(moved(ranked, first), ends[0, p], ends[1, p]):
                    first += 1
                while first < last and _are_beyond(moved(ranked, last - 1), ends[0, p], ends[1, p]):
                    last -= 1
                own, length = moved(ranked, first), last + 1 - first
                _add_trials(own, listed.shape[1], length, p, size, *problems, *batch)
                size += length
                ints[1, runs], ints[2, runs], best[p], runs = p, size, first, runs + 1
                if size >= BATCH or (line == lines - 1 and p + 2 * step >= count):
                    _evaluate(pointer(varying), size, problems, batch)
                    _keep_best(runs, ints, out, known, top, best)
                    size = runs = 0
        step >>= 1
    size = 0
    for line in range(lines):
        own = moved(pointer(listed), line * m)
        for p in range(line * n, (line + 1) * n):
            j = order[line, best[p]]
            while j < m - 1 and levels[j + 1] <= ends[0, p] > levels[j]:
                j += 1
            while j > 0 and levels[j - 1] >= ends[1, p] < levels[j]:
                j -= 1
            best[p], around = j if top[p] > -np.inf else -1, moved(own, min(max(j, 1), m - 2) - 1)
            _add_trials(around, listed.shape[1], 3, p, size, *problems, *batch)
            size += 3
            if size >= BATCH or p == count - 1:
                _evaluate(pointer(varying), size, problems, batch)
                for k in range(0, size, 3):
                    q = p - (size - k) // 3 + 1
                    x = _vertex(trials, out, known, k) if 0 < best[q] < m - 1 else np.nan
                    guesses[q] = (x - ends[0, q]) / (ends[1, q] - ends[0, q])
                size = 0
    floats[0, 0], ints[0, 0], listed[0, 0], at_bounds[0, 0] = 0.0, 0, 0.0, 0.0  # Alive until here.


@folded
def _tabulate(
    handle: Any, problems: Any, batch: Any, levels: Array, order: Array, listed: Array
) -> None:
    """List the shared part at each line's levels, and at each problem's bounds."""
    (index, inputs, rows, count, ends), (trials, _, room, at_bounds) = problems, batch
    (lines, m), size, out = order.shape, 0, moved(trials, rows * room)
    n = count // lines
    for line in range(lines):
        first, last = line * n, line * n + n - 1
        lower, upper = min(ends[first], ends[last]), max(ends[count + first], ends[count + last])
        for j in range(m):
            listed[0, line * m + j] = levels[j]
        _add_trials(moved(pointer(listed), line * m), 0, m, first, size, *problems, *batch)
        for j in range(m):
            trials[size + j] = min(max(levels[j], lower), upper)
        size += m
        if size >= BATCH or line == lines - 1:
            _evaluate(handle, size, problems, batch)
            for k in range(size):
                listed[1, (line + 1) * m - size + k] = out[k]
            size = 0
    for line in range(lines):
        for rank in range(m):
            listed[2, line * m + rank] = levels[order[line, rank]]
            listed[3, line * m + rank] = listed[1, line * m + order[line, rank]]
    for side in range(2):
        bounds, found, moves = moved(ends, side * count), moved(at_bounds, side * count), False
        for line in range(lines):
            for p in range(line * n, (line + 1) * n):
                found[p], inputs[p] = listed[1, line * m + side * (m - 1)], bounds[p]
                moves |= bounds[p] != bounds[line * n]
        if moves:
            call_at(handle, count, count, 1, index, inputs, found)


@folded
def _are_beyond(two: Any, lower: float, upper: float) -> bool:
    return max(two[0], two[1]) <= lower or min(two[0], two[1]) >= upper


@vectorised
def _add_trials(
    levels: Value, apart: Value, length: Value, p: Value, at: Value, *rest: Value
) -> None:
    """Try some `levels` in problem `p`. Their shared parts are so far `apart` from them."""
    index, inputs, rows, count, ends, trials, chosen, room, at_bounds = rest
    lower, upper = ends[p], ends[count + p]
    for k in steps(0, length, LANES):
        x, known = levels.vector(k, LANES), levels.vector(apart + k, LANES)
        known = where(x < lower, at_bounds[p], where(x > upper, at_bounds[count + p], known))
        trials[at + k] = where(x < lower, lower, where(x > upper, upper, x))
        trials[(rows + 1) * room + at + k], chosen[at + k] = known, index[p].repeated(LANES)
        for row in steps(1, rows):
            trials[row * room + at + k] = inputs[row * count + p].repeated(LANES)


@folded
def _evaluate(handle: Any, size: int, problems: Any, batch: Any) -> None:
    trials, chosen, room, _ = batch
    call_at(handle, size, room, 1, chosen, trials, moved(trials, problems[2] * room))


@folded
def _keep_best(runs: int, ints: Array, out: Array, known: Array, top: Array, best: Array) -> None:
    """Move the `best` of each run's problem on from its first rank."""
    start = 0
    for run in range(runs):
        highest, chosen, p = -np.inf, start, ints[1, run]
        for k in range(start, ints[2, run]):
            value = pointer(out)[k] + pointer(known)[k]
            highest, chosen = (value, k) if value > highest else (highest, chosen)
        top[p], best[p], start = highest, best[p] + chosen - start, ints[2, run]


@folded
def _vertex(x: Array, out: Array, known: Array, k: int) -> float:
    """Return where the parabola through three trials turns."""
    below, above, middle = x[k + 1] - x[k], x[k + 2] - x[k + 1], out[k + 1] + known[k + 1]
    left = (middle - out[k] - known[k]) * above
    right = (middle - out[k + 2] - known[k + 2]) * below
    shift = (left * above - right * below) / (2 * (left + right))
    return x[k + 1] + shift if below > 0 and above > 0 else np.nan
