"""The one compiled loop that runs every graph, so that a new model waits for no compiler.

It takes a batch of points through each instruction in turn. A register holds one number for each
point or, in a *wide* instruction, for each branch of each point. The batch is small enough to
stay in the processor's cache, and long enough to hide the cost of reading the instruction.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numba import carray

from colloc.support.arrays import Array
from colloc.support.routines import call, compiled, floats_at, ints_at
from colloc.support.runtime import folded

_NAMES = """number array variable store call copy repeat sum largest take search_left search_right
add subtract multiply weigh divide negative where lower_power power fixed_power
less less_equal equal not_equal maximum minimum absolute sqrt log exp
expm1 log1p sin cos sinh cosh tanh arctan arcsinh erf erfc sign floor rint trunc floor_divide"""
OPS = {name: code for code, name in enumerate(_NAMES.split())}
NUMBER, ARRAY, VARIABLE, STORE, CALL, COPY, REPEAT, SUM, LARGEST, TAKE, LEFT, RIGHT = range(12)
ADD, SUBTRACT, MULTIPLY, WEIGH, DIVIDE, NEGATIVE, WHERE, LOWER, POWER, FIXED_POWER = range(12, 22)
LESS, LESS_EQUAL, EQUAL, NOT_EQUAL, MAXIMUM, MINIMUM, ABSOLUTE, SQRT, LOG, EXP = range(22, 32)
EXPM1, LOG1P, SIN, COS, SINH, COSH, TANH, ARCTAN, ARCSINH, ERF, ERFC = range(32, 43)
SIGN, FLOOR, RINT, TRUNC, FLOOR_DIVIDE = range(43, 48)

u = np.uint64  # Unsigned indices spare Numba the test for negative ones, so loops vectorise.


@compiled
def machine(
    context: Any, count: int, stride: int, rows: int, index_at: Any, inputs: Any, out: Any
) -> None:
    """Run instructions ``(op, result, a, b, c, wide)``; `Program` lays out the context."""
    code = carray(ints_at(context[0]), (context[1], 6))
    data = carray(floats_at(context[3]), context[4])
    places = carray(ints_at(context[5]), (context[6], 4))
    registers, branches, points = context[8], context[9], context[10]
    batch, index = min(context[11], count), carray(index_at, count)
    width, flat = batch * branches, points == 0  # With one trial, an index is a point.
    memory = np.empty(registers * width)
    r = carray(floats_at(memory.ctypes.data), registers * width)
    unused = np.zeros(width, np.int64)
    for first in range(0, count, batch):
        size = min(batch, count - first)
        for line in range(len(code)):
            op, wide = code[line, 0], code[line, 5]
            each = branches if wide else 1
            n, y = u(size * each), u(code[line, 1] * width)
            a, b, c = code[line, 2], code[line, 3], code[line, 4]
            if op >= ADD:
                _elementwise(op, r, n, y, u(a * width), u(b * width), u(c * width))
            elif op == NUMBER:
                number = data[a]
                for k in range(n):
                    r[y + k] = number
            elif op == ARRAY:
                start, by_branch, by_trial, by_point = (
                    places[a, 0],
                    places[a, 1],
                    places[a, 2],
                    places[a, 3],
                )
                if by_branch == by_trial == 0 and flat and not wide:
                    for k in range(n):
                        r[y + k] = data[u(start + index[u(first) + k] * by_point)]
                    continue
                for p in range(size):
                    trial, point = (
                        (0, index[first + p]) if flat else divmod(index[first + p], points)
                    )
                    at, to = start + trial * by_trial + point * by_point, y + u(p * each)
                    for j in range(u(each)):
                        r[to + j] = data[u(at) + j * u(by_branch)]
            elif op == VARIABLE:
                for k in range(n):
                    r[y + k] = inputs[u(a * stride + first) + k]
            elif op == STORE:
                for j in range(each):
                    at = u((a + b * branches + j) * stride + first)
                    for k in range(u(size)):
                        out[at + k] = r[y + k * u(each) + u(j)]
            elif op == CALL:
                handle = carray(ints_at(context[12 + a]), 2)
                block = floats_at(memory.ctypes.data + 8 * y)
                given = carray(block, (b + c, width))
                call(handle, size * each, c, unused, given, given[b:])
            elif op <= LARGEST:
                _across(op, r, size, each if op == COPY else branches, y, u(a * width))
            else:
                _look_up(
                    op, r, n, y, u(b * width), data[places[a, 0] : places[a, 0] + places[a, 1]]
                )
    memory[0] = 0.0  # This keeps the registers alive until here.


@folded
def _elementwise(op: int, r: Array, n: Any, y: Any, a: Any, b: Any, c: Any) -> None:
    if op == ADD:
        for k in range(n):
            r[y + k] = r[a + k] + r[b + k]
    elif op == WEIGH:
        for k in range(n):
            product = r[a + k] * r[b + k]
            r[y + k] = 0.0 if r[a + k] == 0 else product
    elif op == SUBTRACT:
        for k in range(n):
            r[y + k] = r[a + k] - r[b + k]
    elif op == MULTIPLY:
        for k in range(n):
            r[y + k] = r[a + k] * r[b + k]
    elif op == DIVIDE:
        for k in range(n):
            r[y + k] = r[a + k] / r[b + k]
    elif op == NEGATIVE:
        for k in range(n):
            r[y + k] = -r[a + k]
    elif op == WHERE:
        for k in range(n):
            yes, no = r[b + k], r[c + k]
            r[y + k] = yes if r[a + k] != 0 else no
    elif op == LOWER:  # x**p from x**(p + 1), for the price of a division.
        for k in range(n):
            at_zero = 0.0 if r[c + k] > 0 else 1.0 if r[c + k] == 0 else np.inf
            quotient = r[a + k] / r[b + k]
            r[y + k] = at_zero if r[b + k] == 0 else quotient
    elif op == LESS_EQUAL:
        for k in range(n):
            r[y + k] = r[a + k] <= r[b + k]
    elif op == LESS:
        for k in range(n):
            r[y + k] = r[a + k] < r[b + k]
    elif op in (EQUAL, NOT_EQUAL):
        for k in range(n):
            r[y + k] = (r[a + k] == r[b + k]) == (op == EQUAL)
    elif op in (MAXIMUM, MINIMUM):
        sign = 1.0 if op == MAXIMUM else -1.0
        for k in range(n):
            left, right = r[a + k], r[b + k]
            r[y + k] = left if (sign * left >= sign * right) | (left != left) else right
    elif op == FIXED_POWER and abs(r[b]) <= 32 and r[b] == int(r[b]):
        _whole_power(r, n, y, a, int(r[b]))
    elif op in (POWER, FIXED_POWER):
        for k in range(n):
            r[y + k] = math.pow(r[a + k], r[b + k])
    elif op == LOG:
        for k in range(n):
            r[y + k] = np.log(r[a + k])
    elif op == EXP:
        for k in range(n):
            r[y + k] = np.exp(r[a + k])
    else:
        for k in range(n):
            r[y + k] = _rare(op, r[a + k], r[b + k])


@folded
def _whole_power(r: Array, n: Any, y: Any, a: Any, power: int) -> None:
    for k in range(n):
        r[y + k] = r[a + k] if power else 1.0
    for bit in range(4, -1, -1):
        if abs(power) >> (bit + 1):
            odd = abs(power) >> bit & 1
            for k in range(n):
                r[y + k] *= r[y + k] * (r[a + k] if odd else 1.0)
    for k in range(n if power < 0 else u(0)):
        r[y + k] = 1.0 / r[y + k]


@folded
def _rare(op: int, x: float, other: float) -> float:
    if op <= SQRT:
        return abs(x) if op == ABSOLUTE else np.sqrt(x)
    if op <= LOG1P:
        return np.expm1(x) if op == EXPM1 else np.log1p(x)
    if op <= COS:
        return np.sin(x) if op == SIN else np.cos(x)
    if op <= TANH:
        return np.sinh(x) if op == SINH else np.cosh(x) if op == COSH else np.tanh(x)
    if op <= ARCSINH:
        return np.arctan(x) if op == ARCTAN else np.arcsinh(x)
    if op <= ERFC:
        return math.erf(x) if op == ERF else math.erfc(x)
    if op <= FLOOR:
        return np.sign(x) if op == SIGN else np.floor(x)
    return np.rint(x) if op == RINT else np.trunc(x) if op == TRUNC else np.floor_divide(x, other)


@folded
def _across(op: int, r: Array, size: int, branches: int, y: Any, a: Any) -> None:
    """Copy, or pass between a point and its branches."""
    each = u(branches)
    if op == COPY:
        for k in range(u(size) * each):
            r[y + k] = r[a + k]
    for p in range(u(0 if op == COPY else size)):
        if op == REPEAT:
            number = r[a + p]
            for j in range(each):
                r[y + p * each + j] = number
        elif op == SUM:
            total = 0.0
            for j in range(each):
                total += r[a + p * each + j]
            r[y + p] = total
        else:
            top = -np.inf
            for j in range(each):
                top = max(top, r[a + p * each + j])
            r[y + p] = top


@folded
def _look_up(op: int, r: Array, n: Any, y: Any, x: Any, table: Array) -> None:
    for k in range(n):
        wanted, low, high = r[x + k], 0, len(table)
        if op == TAKE:
            r[y + k] = table[int(wanted)] if -high <= wanted < high else np.nan
            continue
        while low < high:
            middle = (low + high) >> 1
            below = wanted < table[middle] or (op == LEFT and wanted == table[middle])
            low, high = (low, middle) if below else (middle + 1, high)
        r[y + k] = low
