"""The one compiled loop that runs every graph, so that a new model waits for no compiler.

It takes a batch of points through each instruction in turn. A register holds one number for each
point or, in a *wide* instruction, for each branch of each point. The batch is small enough to
stay in the processor's cache, and long enough to hide the cost of reading the instruction.

What is the same at every point is computed by the first instructions, for the first batch only.
It is kept in uniform registers, which have negative numbers and hold one vector each.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from colloc.graph.operations import NAMES, copy, elementwise, repeat, whole_power
from colloc.support.routines import call_at, compiled, floats_at, ints_at, moved
from colloc.support.runtime import folded
from colloc.support.vectors import LANES

_OWN = """fixed_power number array variable store call repeat sum largest
take search_left search_right"""
OPS = {name: code for code, name in enumerate([*NAMES, *_OWN.split()])}
POWER, SHORT_POWER = OPS["power"], OPS["short_power"]
FIXED_POWER, NUMBER, ARRAY, VARIABLE, STORE, CALL, REPEAT, SUM, LARGEST, TAKE, LEFT, RIGHT = range(
    len(NAMES), len(OPS)
)
UNIFORM, NARROW, WIDE = range(3)
_MOST_FACTORS = 16  # A whole power up to this is quicker by multiplying.
_SHORT = 5  # Up to this, the short way to a power loses no more last places than that does.


@compiled
def machine(
    context: Any, count: int, stride: int, rows: int, index: Any, inputs: Any, out: Any
) -> None:
    """Run instructions ``(op, result, a, b, c, extent)``; `Program` lays out the context."""
    code, data, places = ints_at(context[0]), floats_at(context[1]), ints_at(context[2])
    lines, uniform, registers = context[3], context[4], context[5]
    branches, points, batch = context[6], context[7], context[8] if context[8] < count else count
    width = (batch * branches + 2 * LANES - 2) // LANES * LANES  # With room to overrun.
    # Each uniform instruction has a register. After those of the batch comes one of zeros.
    memory = np.empty((uniform + 1) * LANES + (registers + 1) * width)
    r = floats_at((np.int64(memory.ctypes.data) | 8 * LANES - 1) + 1 + 8 * LANES * uniform)
    zeros = moved(r, registers * width)  # The index that a foreign function is given.
    for k in range(width):
        zeros[k] = 0.0
    for first in range(0, count, batch):
        size = batch if first + batch < count else count - first
        for line in range(uniform if first else 0, lines):
            own = moved(code, 6 * line)
            op, each = own[0], branches if own[5] == WIDE else 1
            n, y = LANES if own[5] == UNIFORM else size * each, _position(own[1], width)
            a, b, c = _position(own[2], width), _position(own[3], width), _position(own[4], width)
            if op == FIXED_POWER and _is_small_and_whole(r[b]):
                whole_power(r, n, y, a, np.int64(r[b]))
            elif op <= FIXED_POWER:
                if op == FIXED_POWER:
                    op = SHORT_POWER if abs(r[b]) <= _SHORT else POWER
                elementwise(op, r, n, y, a, b, c)
            elif op == REPEAT:
                repeat(r, size, each, y, moved(r, a))
            elif op == SUM:
                _sum(moved(r, y), moved(r, a), size, branches)
            elif op == NUMBER:
                repeat(r, 1, LANES, y, moved(data, own[2]))
            elif op == ARRAY:
                place = moved(places, 4 * own[2])
                _gather(moved(r, y), data, place, moved(index, first), size, each, points)
            elif op == VARIABLE:
                copy(moved(r, y), moved(inputs, own[2] * stride + first), size, 1)
            elif op == STORE:
                for j in range(each):
                    row = moved(out, (own[2] + own[3] * branches + j) * stride + first)
                    copy(row, moved(r, y + j), size, each)
            elif op == CALL:
                handle = ints_at(context[9 + own[2]])
                call_at(handle, n, width, own[4], zeros, moved(r, y), moved(r, y + b))
            elif op == LARGEST:
                _largest(moved(r, y), moved(r, a), size, branches)
            else:
                table, length = moved(data, places[4 * own[2]]), places[4 * own[2] + 1]
                _look_up(op, moved(r, y), moved(r, b), n, table, length)
    memory[0] = 0.0  # This keeps the registers alive until here.


@folded
def _position(register: int, width: int) -> int:
    return register * (LANES if register < 0 else width)


@folded
def _is_small_and_whole(power: float) -> bool:
    return 0 < abs(power) <= _MOST_FACTORS and power == np.int64(power)


@folded
def _gather(y: Any, data: Any, place: Any, index: Any, size: int, each: int, points: int) -> None:
    """Read an array, given where it starts and its steps by branch, trial and point."""
    start, by_branch, by_trial, by_point = place[0], place[1], place[2], place[3]
    if each == 1 and points == 0:  # With one trial, an index is a point.
        for p in range(size):
            y[p] = data[start + index[p] * by_point]
        return
    for p in range(size):
        trial = index[p] // points if points else 0
        at = start + trial * by_trial + (index[p] - trial * points) * by_point
        copy(moved(y, p * each), moved(data, at), each, by_branch)


@folded
def _sum(y: Any, x: Any, size: int, branches: int) -> None:
    for p in range(size):
        total = 0.0
        for j in range(branches):
            total += x[p * branches + j]
        y[p] = total


@folded
def _largest(y: Any, x: Any, size: int, branches: int) -> None:
    for p in range(size):
        top = -np.inf
        for j in range(p * branches, (p + 1) * branches):
            top = x[j] if x[j] > top else top
        y[p] = top


@folded
def _look_up(op: int, y: Any, x: Any, n: int, table: Any, length: int) -> None:
    for k in range(n):
        wanted, low, high = x[k], 0, length
        if op == TAKE:
            at = np.int64(wanted)
            y[k] = table[at + length * (at < 0)] if -length <= wanted < length else np.nan
            continue
        while low < high:
            middle = (low + high) >> 1
            below = wanted < table[middle] or (op == LEFT and wanted == table[middle])
            low, high = (low, middle) if below else (middle + 1, high)
        y[k] = low
