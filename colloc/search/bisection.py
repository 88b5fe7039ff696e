"""The global search along one control, where the best choice is known to rise along a line.

A routine's first input is the control. Its others, the states, are the later rows of `inputs`.
The objective comes in two parts. What is the same all along a line, as the future is, is worked
out once for each candidate, and only the rest for each trial. A problem's trials make up a *run*.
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
    `guesses` get the unit position at which a parabola through the best and its neighbours peaks,
    unless their own is likely to be better.
    """
    count, (lines, m), rows = len(index), order.shape, len(inputs)
    n, room = count // lines, BATCH + m + LANES
    # Two batches: their inputs, results and shared parts. Then their index, and the runs.
    floats, ints = np.empty((2, rows + 2, room)), np.empty((5, room), np.int64)
    ranked = np.zeros((2, lines * m + LANES))  # Each line's levels, and their shared parts.
    problems = pointer(index), pointer(inputs), rows, count, pointer(ends)
    batch, found = (pointer(floats), pointer(ints), room), (pointer(best), pointer(top))
    _tabulate(pointer(shared), problems, batch, levels, order, ranked)
    step = 1 << int(np.log2(n))
    while step:
        size = runs = 0
        for line in range(lines):
            own, start, stop = moved(pointer(ranked), line * m), line * n, (line + 1) * n
            for p in range(start + step - 1, stop, 2 * step):
                first = max(found[0][p - step] - 1, 0) if p - step >= start else 0
                last = max(min(found[0][p + step] + 1, m - 1), first) if p + step < stop else m - 1
                # Of the levels beyond a bound, the nearest stands for it.
                lower, upper = problems[4][p], problems[4][count + p]
                while first < last and _are_beyond(moved(own, first), lower, upper):
                    first += 1
                while first < last and _are_beyond(moved(own, last - 1), lower, upper):
                    last -= 1
                length = last + 1 - first
                _add_run(moved(own, first), ranked.shape[1], length, p, size, *problems, *batch)
                size += length
                ints[2, runs], ints[3, runs], found[0][p], runs = p, size, first, runs + 1
                if size >= BATCH or (line == lines - 1 and p + 2 * step >= count):
                    _evaluate(pointer(varying), size, rows, batch)
                    _mend_bounds(pointer(shared), runs, problems, batch)
                    _keep_best(runs, problems, batch, found, pointer(guesses))
                    size = runs = 0
        step >>= 1
    for line in range(lines):
        for p in range(line * n, (line + 1) * n):
            j = order[line, best[p]]
            while j < m - 1 and levels[j + 1] <= ends[0, p] > levels[j]:
                j += 1
            while j > 0 and levels[j - 1] >= ends[1, p] < levels[j]:
                j -= 1
            best[p] = j if top[p] > -np.inf else -1
    floats[0, 0, 0], ints[0, 0], ranked[0, 0] = 0.0, 0, 0.0  # This keeps them alive until here.


@folded
def _tabulate(
    handle: Any, problems: Any, batch: Any, levels: Array, order: Array, ranked: Array
) -> None:
    """Rank each line's levels, brought within its widest bounds, and list their shared parts."""
    (_, _, rows, count, ends), (trials, _, room) = problems, batch
    (lines, m), size = order.shape, 0
    for line in range(lines):
        first, last = line * count // lines, (line + 1) * count // lines - 1
        lower, upper = min(ends[first], ends[last]), max(ends[count + first], ends[count + last])
        _add_run(moved(pointer(ranked), line * m), 0, m, first, size, *problems, *batch)
        for rank in range(m):
            level = min(max(levels[order[line, rank]], lower), upper)
            ranked[0, line * m + rank], trials[size + rank] = level, level
        size += m
        if size >= BATCH or line == lines - 1:
            _evaluate(handle, size, rows, batch)
            for k in range(size):
                ranked[1, (line + 1) * m - size + k] = trials[rows * room + k]
            size = 0


@folded
def _are_beyond(two: Any, lower: float, upper: float) -> bool:
    return max(two[0], two[1]) <= lower or min(two[0], two[1]) >= upper


@vectorised
def _add_run(levels: Value, apart: Value, length: Value, p: Value, at: Value, *rest: Value) -> None:
    """Try some `levels` in problem `p`, with the shared parts that are so far `apart` from them.

    A level that has to be brought to a bound gets nan for its shared part.
    """
    index, inputs, rows, count, ends, trials, chosen, room = rest
    lower, upper = ends[p], ends[count + p]
    for k in steps(0, length, LANES):
        x, known = levels.vector(k, LANES), levels.vector(apart + k, LANES)
        trials[at + k] = where(x < lower, lower, where(x > upper, upper, x))
        trials[(rows + 1) * room + at + k] = where((x < lower) | (x > upper), np.nan, known)
        chosen[at + k] = index[p].repeated(LANES)
        for row in steps(1, rows):
            trials[row * room + at + k] = inputs[row * count + p].repeated(LANES)


@folded
def _evaluate(handle: Any, size: int, rows: int, batch: Any) -> None:
    trials, chosen, room = batch
    call_at(handle, size, room, 1, chosen, trials, moved(trials, rows * room))


@folded
def _mend_bounds(handle: Any, runs: int, problems: Any, batch: Any) -> None:
    """Work out the shared parts that either end of a run lacks, where that is feasible."""
    rows, (trials, chosen, room), size, start = problems[2], batch, 0, 0
    out, known = moved(trials, rows * room), moved(trials, (rows + 1) * room)
    others, places = (moved(trials, (rows + 2) * room), moved(chosen, room), room), 4 * room
    for run in range(runs):
        stop = chosen[3 * room + run]
        for k in (start, stop - 1):
            if known[k] != known[k] and out[k] > -np.inf:
                for row in range(rows):
                    others[0][row * room + size] = trials[row * room + k]
                others[1][size], chosen[places + size], size = chosen[k], k, size + 1
                known[k] = 0.0
        start = stop
    if size:
        _evaluate(handle, size, rows, others)
    for k in range(size):
        known[chosen[places + k]] = others[0][rows * room + k]


@folded
def _keep_best(runs: int, problems: Any, batch: Any, found: Any, guesses: Any) -> None:
    """Move each run's best rank on from its first, and write its value and its guess."""
    (_, _, rows, count, ends), (x, ints, room), (best, top), start = problems, batch, found, 0
    values, known = moved(x, rows * room), moved(x, (rows + 1) * room)
    for k in range(ints[3 * room + runs - 1]):
        values[k] += known[k]
    for run in range(runs):
        p, stop, highest, k = ints[2 * room + run], ints[3 * room + run], -np.inf, start
        for j in range(start, stop):
            highest, k = (values[j], j) if values[j] > highest else (highest, k)
        i, j = max(k - 1, start), min(k + 1, stop - 1)
        below, above = x[k] - x[i], x[j] - x[k]
        left, right = (highest - values[i]) * above, (highest - values[j]) * below
        vertex = x[k] + (left * above - right * below) / (2 * (left + right))
        lower, upper = ends[p], ends[count + p]
        # Over much of the way to a bound, where utility may have a pole, a parabola is poor.
        fits = (below * above > 0) & (2 * abs(below + above) < min(x[k] - lower, upper - x[k]))
        given = lower + guesses[p] * (upper - lower)
        serves = (given - x[i]) * (given - x[j]) <= 0
        position = (vertex - lower) / (upper - lower) if below * above > 0 else np.nan
        guesses[p] = guesses[p] if serves & ~fits else position
        top[p], best[p], start = highest, best[p] + k - start, stop
