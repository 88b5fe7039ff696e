"""The routine that reads local cubics, where no derivatives but along the last axis are wanted.

It is most of the work of a longer chain. So it first fetches each point's piece, with the values
and slopes at its two ends, and then does the arithmetic for many points at once.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from colloc.basis.piecewise import AXIS, cubics_at, locator_of, piece_of
from colloc.support.routines import LAST_AXIS, call_at, compiled, floats_at, moved, pointer
from colloc.support.runtime import folded
from colloc.support.vectors import Value, cases, in_vectors, llvm, vectorised, where

_BATCH = 136  # Points at a time. Rows that are a power of two apart would crowd the cache.
_ON_A_NODE = 1e-12  # Weights that differ from a node's own by less do so only by rounding.


@compiled
def along_lines(
    context: Any, count: int, stride: int, rows: int, index: Any, inputs: Any, out: Any
) -> None:
    """Do as `cubic_products` does, whose handle is the context."""
    coefficients, size, d, axes = floats_at(context[2]), context[4], context[5], moved(context, 6)
    if rows > LAST_AXIS and d > 1:
        call_at(context, count, stride, rows, index, inputs, out)
        return
    last, memory = moved(axes, 1 + AXIS * (d - 1)), np.empty(6 * _BATCH + 8)
    locator, breaks, fetched = locator_of(last), floats_at(last[0]), pointer(memory)
    weights, unit = moved(fetched, 6 * _BATCH), 1 / (breaks[last[1] - 1] - breaks[0])
    held, (i, outers), (j, inners), weights[4] = (np.nan, np.nan), (0, 1), (0, 1), 1.0
    for first in range(0, count, _BATCH):
        x, n = moved(inputs, first), min(count - first, _BATCH)
        along, columns = moved(x, (d - 1) * stride), moved(x, d * stride)
        for p in range(n):
            k = piece_of(locator, along[p])
            fetched[p], fetched[_BATCH + p] = breaks[k], breaks[k + 1]
            own = moved(coefficients, np.int64(columns[p]) * size + 2 * k)
            if d == 1:
                for row in range(4):
                    fetched[(2 + row) * _BATCH + p] = own[row]
                continue
            # Points that follow one another mostly share their other coordinates.
            if x[p] != held[0]:
                i, outers = _nearest(axes, x[p], weights)
            if d == 3 and x[stride + p] != held[1]:
                j, inners = _nearest(moved(axes, AXIS), x[stride + p], moved(weights, 4))
            held, line = (x[p], x[stride + p]), moved(fetched, 2 * _BATCH + p)
            _mix(moved(own, i + j), axes[0], axes[AXIS], outers, inners, weights, line)
        values = moved(out, first)
        # Derivatives that are not wanted take the place of what has been read.
        slopes = moved(values, d * stride) if rows > 1 else fetched
        bends = moved(slopes, d * (d + 1) // 2 * stride) if rows > 1 else moved(fetched, _BATCH)
        _hermite(n, along, fetched, unit, values, slopes, bends)
    memory[0] = 0.0  # This keeps the array alive until here.


@folded
def _nearest(axis: Any, x: float, weights: Any) -> tuple[int, int]:
    """Write the weights of the nodes around `x`. Return the first's offset, and how many count."""
    piece = piece_of(locator_of(moved(axis, 1)), x)
    _write_weights(axis, piece, x, weights)
    if abs(weights[0]) + abs(weights[1]) + abs(weights[2]) + abs(weights[3]) < 1 + _ON_A_NODE:
        for k in range(4):
            if weights[k] > 1 - _ON_A_NODE:
                weights[0] = 1.0
                return (piece + k) * axis[0], 1
    return piece * axis[0], 4


@vectorised
def _write_weights(axis: Value, piece: Value, x: Value, weights: Value) -> None:
    weights[0] = cubics_at(axis, piece, x)[0]


@vectorised
def _mix(
    corner: Value, far: Value, near: Value, outers: Value, inners: Value, weights: Value, out: Value
) -> None:
    """Write a weighted sum of some lines' data, which are `far` and `near` apart, in four rows."""
    for rows in cases(outers, [1, 4]):
        for columns in cases(inners, [1, 4]):
            sums = [
                _dot(weights.at(4), [corner.vector(a * far + b * near, 4) for b in range(columns)])
                for a in range(rows)
            ]
            total = _dot(weights, sums)
            for row in range(4):
                out[row * _BATCH] = total[row]


def _dot(weights: Value, vectors: list[Value]) -> Value:
    total = vectors[0] if len(vectors) == 1 else weights[0] * vectors[0]
    for k, vector in enumerate(vectors[1:], 1):
        total = llvm("fmuladd", weights[k], vector, total)
    return total


@vectorised
def _hermite(
    n: Value, x: Value, fetched: Value, unit: Value, values: Value, slopes: Value, bends: Value
) -> None:
    """Write the cubic of each piece, or beyond its ends the tangent. Slopes are for each `unit`."""
    for k, read in in_vectors(n):
        lower, upper, left, a, right, b = (read(fetched.at(row * _BATCH)) for row in range(6))
        gap, own = upper - lower, read(x)
        scale, a, b = 1.0 / gap, a * (gap * unit), b * (gap * unit)
        position, cubic = (own - lower) * scale, a + b - 2.0 * (right - left)
        t = where(position < 0.0, 0.0, where(position > 1.0, 1.0, position))
        square = right - left - a - cubic
        half_bend = square + 3.0 * t * cubic
        slope = a + t * (square + half_bend)
        values[k] = left + t * (a + t * (square + t * cubic)) + (position - t) * slope
        slopes[k] = slope * scale
        bends[k] = where((own < lower) | (own > upper), 0.0, 2.0 * half_bend * scale * scale)
