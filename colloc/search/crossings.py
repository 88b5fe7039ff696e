"""Reading a curve that may fold back on itself, as an endogenous grid does."""

from __future__ import annotations

import numpy as np

from colloc.support.arrays import Array
from colloc.support.runtime import kernel


@kernel
def crossings(
    index: Array, grid: Array, slope: Array, wanted: Array, group: Array
) -> tuple[Array, Array]:
    """List where rising stretches of each group's curve, continued at its ends, reach `wanted`.

    A curve is a column of `index` against one of `grid`, with its `slope` if it is to be cubic.
    Return the position in `wanted` of each crossing, and the value of `grid` there.
    """
    count, groups = index.shape
    # Cut each curve into rising stretches: from row `starts[g, k]` to row `ends[g, k]`.
    starts, ends = np.empty((groups, count), np.int64), np.empty((groups, count), np.int64)
    stretches = np.zeros(groups, np.int64)
    for g in range(groups):
        for j in range(count - 1):
            if -np.inf < index[j, g] < index[j + 1, g] < np.inf:
                if stretches[g] == 0 or ends[g, stretches[g] - 1] != j:
                    starts[g, stretches[g]] = j
                    stretches[g] += 1
                ends[g, stretches[g] - 1] = j + 1
    room = 0
    for g in group:
        room += stretches[g]
    owner, p = np.empty(room, np.int64), np.empty(room)
    found, hints = 0, np.zeros(groups, np.int64)
    for i in range(len(wanted)):
        g, z = group[i], wanted[i]
        for k in range(stretches[g]):
            low, high = starts[g, k], ends[g, k]
            # A peak can hide in the gap where the curve folds back, so reach a little into it.
            below = k > 0 and z < 2 * index[low, g] - index[low + 1, g]
            if below or (k < stretches[g] - 1 and z > 2 * index[high, g] - index[high - 1, g]):
                continue
            if low <= hints[g] < high - 2 and index[hints[g], g] <= z < index[hints[g] + 3, g]:
                low, high = hints[g], hints[g] + 3
            while high - low > 1:
                middle = (low + high) >> 1
                low, high = (middle, high) if z >= index[middle, g] else (low, middle)
            hints[g] = low
            width, rise = index[high, g] - index[low, g], grid[high, g] - grid[low, g]
            t = (z - index[low, g]) / width
            p[found] = grid[low, g] + t * rise
            if len(slope):
                left, right = slope[low, g] * width - rise, slope[high, g] * width - rise
                if abs(left) < abs(rise) and abs(right) < abs(rise):
                    inside = t * (1 - t) * ((1 - t) * left - t * right)
                    p[found] += t * left if t < 0 else (t - 1) * right if t > 1 else inside
            owner[found] = i
            found += 1
    return owner[:found], p[:found]
