"""The global search along one control, where the best choice is known to rise along a line.

The routine's first input is the control. Its others, the states, are the later rows of `inputs`.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from colloc.support.arrays import Array
from colloc.support.routines import call_at, moved, pointer
from colloc.support.runtime import folded, kernel

BATCH = 512  # Trials at a time.


@kernel
def bisect(
    handle: Array,
    index: Array,
    inputs: Array,
    ends: Array,
    levels: Array,
    order: Array,
    best: Array,
    top: Array,
) -> None:
    """Write each problem's `best` of some rising `levels`, or -1, and its value.

    `order` ranks the levels for each line of problems. The best one in the middle of a line bounds
    those on either side, so a problem takes about log2(n) trials, and no peak is missed.
    """
    count, n, last = len(index), len(index) // len(order), len(levels) - 1
    trials, out = np.empty((len(inputs), BATCH)), np.empty(BATCH)
    ranks, batch = np.zeros(count, np.int64), np.empty((3, BATCH), np.int64)
    room = pointer(batch), pointer(trials), pointer(out)
    top[:] = -np.inf
    step = 1 << int(np.log2(n))
    while step:
        size = 0
        for line in range(len(order)):
            ranked = moved(pointer(order), line * (last + 1))
            for i in range(step - 1, n, 2 * step):
                p = line * n + i
                first, lower, upper = ranks[p - step] if i >= step else 0, ends[0, p], ends[1, p]
                ranks[p] = first
                for rank in range(first, (ranks[p + step] if i + step < n else last) + 1):
                    near = moved(pointer(levels), ranked[rank])
                    # Of the levels beyond a bound, the nearest stands for it.
                    if (near[0] < lower and near[1] <= lower) or (near[0] > upper < near[-1]):
                        continue
                    x = lower if near[0] < lower else upper if near[0] > upper else near[0]
                    load(room[1], BATCH, size, x, pointer(inputs), inputs.shape, p)
                    room[0][size], room[0][BATCH + size], room[0][2 * BATCH + size] = (
                        index[p],
                        p,
                        rank,
                    )
                    size += 1
                    if size == BATCH:
                        size = _keep_best(pointer(handle), size, room, pointer(top), pointer(ranks))
        _keep_best(pointer(handle), size, room, pointer(top), pointer(ranks))
        step >>= 1
    for p in range(count):
        best[p] = order[p // n, ranks[p]] if top[p] > -np.inf else -1
    trials[0, 0], out[0], batch[0, 0] = 0.0, 0.0, 0  # This keeps the arrays alive until here.


@folded
def load(trials: Any, stride: int, k: int, control: float, inputs: Any, shape: Any, p: int) -> None:
    """Write trial `k`: a control, and the states of problem `p`."""
    trials[k] = control
    for row in range(1, shape[0]):
        trials[row * stride + k] = inputs[row * shape[1] + p]


@folded
def _keep_best(handle: Any, size: int, room: Any, top: Any, ranks: Any) -> int:
    batch, trials, out = room
    if size:
        call_at(handle, size, BATCH, 1, batch, trials, out)
    for k in range(size):
        p = batch[BATCH + k]
        better = out[k] > top[p]
        top[p], ranks[p] = (
            out[k] if better else top[p],
            batch[2 * BATCH + k] if better else ranks[p],
        )
    return 0
