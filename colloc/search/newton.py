"""Plain Newton steps beside a best candidate, for as long as all goes well.

They need no record of a bracket, and so take many problems at once. Most need nothing else.
"""

from __future__ import annotations

import numpy as np

from colloc.search.bisection import BATCH
from colloc.search.candidates import level_of
from colloc.search.polish import NOISE
from colloc.support.arrays import Array
from colloc.support.routines import call, moved, pointer
from colloc.support.runtime import kernel
from colloc.support.vectors import Value, in_vectors, vectorised, where

_PLAIN_STEPS = 8
_SOLVED, _GOING, _LEFT = 1.0, 2.0, 3.0  # How a problem fares in one of those.


@kernel
def newton(
    handle: Array,
    index: Array,
    inputs: Array,
    ends: Array,
    candidates: Array,
    are_levels: bool,
    spans: Array,
    reach: int,
    heights: Array,
    precision: float,
    best: Array,
    positions: Array,
) -> int:
    """Solve by plain steps what they will: most problems whose span is one or two candidates.

    They start from the guessed `positions`, stay within a `reach` of candidates from the span, and
    must come up to any `heights`, in which case a level stretch will do. Arguments and results are
    as for `candidates.climb`. Return how many problems are left for that.
    """
    trials, out, box = np.empty((len(inputs), BATCH)), np.empty((3, BATCH)), np.empty((5, BATCH))
    chosen, owners = np.empty(BATCH, np.int64), np.empty(BATCH, np.uint64)
    last, left = candidates.shape[1] - 1, len(index)
    for first in range(0, len(index), BATCH):
        count = np.uint64(0)
        for p in range(np.uint64(first), np.uint64(min(first + BATCH, len(index)))):
            i, j, lower, upper = spans[0, p], spans[1, p], ends[0, p], ends[1, p]
            if not lower < upper:  # There is nothing to choose.
                inputs[0, p], positions[p], best[p] = upper, 0.0, i
                spans[1, p], left = i - 1, left - 1
            elif j - i < 2:
                grid = moved(pointer(candidates), spans[2, p] * (last + 1))
                low, start, high = lower, (lower + upper) / 2, upper  # If no candidate is feasible.
                if i >= 0:
                    low = level_of(grid[max(i - reach, 0)], are_levels, lower, upper)
                    start = level_of(grid[i], are_levels, lower, upper)
                    high = level_of(grid[min(j + reach, last)], are_levels, lower, upper)
                x = level_of(positions[p], False, lower, upper)
                x = x if low <= x <= high else start
                box[0, count], box[1, count], box[2, count], box[3, count] = lower, low, high, upper
                box[4, count] = heights[p] if len(heights) else -np.inf
                trials[0, count], owners[count], count = x, p, count + np.uint64(1)
        for _ in range(_PLAIN_STEPS):
            if not count:
                break
            for k in range(count):
                chosen[k] = index[owners[k]]
            for row in range(1, len(inputs)):
                for k in range(count):
                    trials[np.uint64(row), k] = inputs[np.uint64(row), owners[k]]
            call(handle, np.int64(count), 3, chosen, trials, out)
            _step(np.int64(count), pointer(trials), pointer(out), pointer(box), precision, reach)
            going = np.uint64(0)
            for k in range(count):
                p = owners[k]
                if out[0, k] == _SOLVED:
                    inputs[0, p], positions[p], best[p] = trials[0, k], out[1, k], spans[0, p]
                    spans[1, p], left = spans[0, p] - 1, left - 1
                elif out[0, k] == _GOING:
                    for row in range(5):
                        box[row, going] = box[row, k]
                    trials[0, going], owners[going], going = trials[0, k], p, going + np.uint64(1)
            count = going
    return left


@vectorised
def _step(
    count: Value, trials: Value, out: Value, box: Value, precision: Value, reach: Value
) -> None:
    """Move the `trials` on. Write how each has fared, and its unit position, over the results."""
    for k, read in in_vectors(count):
        value, slope, bend = (read(out.at(row * BATCH)) for row in range(3))
        lower, low, high, upper, height = (read(box.at(row * BATCH)) for row in range(5))
        x, size = read(trials), abs(value)
        binds = ((x == lower) & (slope < 0.0)) | ((x == upper) & (slope > 0.0))
        binds = binds | ((slope == 0.0) & (bend == 0.0) & (height > -np.inf))
        step = where(binds, 0.0, -slope / bend)
        gain, new = where(binds, 0.0, slope * step * 0.5), x + step
        inside = (bend < 0.0) & (bend > -np.inf) & (low < new) & (new < high)
        near = where(x - lower < upper - x, x - lower, upper - x) * precision
        close = (abs(step) < near) & (gain < size * (0.1 * precision * precision))
        fine = (value + gain + 100 * NOISE * size >= height) & (size < np.inf)
        ended, edge = where(fine, _SOLVED, _LEFT), where(step > 0.0, high, low)
        # Towards a pole, as at zero consumption, a step from afar is much too long.
        halved = (bend < 0.0) & (bend > -np.inf) & (edge > lower) & (abs(edge - x) > near)
        # With no candidate's value to go by, a bound that a step would pass is tried itself.
        corner = edge * where(reach > 1, 1.0, np.nan)
        cornered = (bend < 0.0) & (edge != x) & ((corner == lower) | (corner == upper))
        new = where(inside | binds, new, where(cornered, edge, 0.5 * (x + edge)))
        going = where(inside, where(close, ended, _GOING), where(halved | cornered, _GOING, _LEFT))
        trials[k], out[k] = new, where(binds, ended, going)
        out[BATCH + k] = (new - lower) / (upper - lower)
