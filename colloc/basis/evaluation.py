"""Routines that evaluate a sum of basis functions, with its gradient and Hessian if asked.

Their inputs are a row for each axis, and then the column of the coefficients to use.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numba import carray

from colloc.basis.kernels import chebyshev_weights, contract, find_piece, spline_weights
from colloc.support.arrays import Array
from colloc.support.routines import compiled, floats_at, ints_at
from colloc.support.runtime import folded

_BLOCK = 64
u = np.uint64  # Unsigned indices spare Numba the test for negative ones.


@compiled
def piecewise_polynomial(
    context: Any, count: int, stride: int, rows: int, _: Any, inputs: Any, out: Any
) -> None:
    """Evaluate from the breaks, ``pieces[piece, column, power]``, and whether the ends slope."""
    breaks = carray(floats_at(context[0]), context[1])
    pieces = carray(floats_at(context[2]), (context[3], context[4], context[5]))
    gain, degree, found = float(context[6]), context[5] - 1, np.empty(_BLOCK, np.uint64)
    for start in range(0, count, _BLOCK):
        size = min(_BLOCK, count - start)
        _locate(breaks, carray(inputs, count)[start : start + size], found)
        for k in range(size):
            p, piece = u(start + k), found[u(k)]
            x, column = inputs[p], u(inputs[u(stride) + p])
            t, beyond, scale = _position(breaks, piece, x)
            value, slope, bend = pieces[piece, column, u(degree)], 0.0, 0.0
            for power in range(degree - 1, -1, -1):
                bend = bend * t + slope
                slope = slope * t + value
                value = value * t + pieces[piece, column, u(power)]
            if beyond != 0:
                slope, bend = slope * gain, 0.0
                value += slope * beyond
            out[p] = value
            if rows > 1:
                out[u(stride) + p], out[u(2 * stride) + p] = slope * scale, 2 * bend * scale**2


@compiled
def cubic_products(
    context: Any, count: int, stride: int, rows: int, _: Any, inputs: Any, out: Any
) -> None:
    """Do as `sum_of_products` does for two or three cubic splines, with the loops written out."""
    c, columns, d = floats_at(context[0]), context[2], context[5] - 1
    x, y = carray(inputs, (d + 1, stride)), carray(out, (rows, stride))
    found = np.empty((d, _BLOCK), np.uint64)
    # The axes that are there are the last of these three.
    one, two, three = _axis(context, 0), _axis(context, d - 2), _axis(context, d - 1)
    down, across = u(two[3] * columns), u(columns)
    for start in range(0, count, _BLOCK):
        size = min(_BLOCK, count - start)
        for k in range(d):
            _locate(_axis(context, k)[0], x[k, start : start + size], found[k])
        for q in range(u(size)):
            p = u(start) + q
            v, v1, v2 = _cubics(two, found[u(d - 2), q], x[u(d - 2), p])
            w, w1, w2 = _cubics(three, found[u(d - 1), q], x[u(d - 1), p])
            at = found[u(d - 2), q] * down + found[u(d - 1), q] * across + u(x[u(d), p])
            if d == 2:
                level = _lines(c, at, down, across, w)
                y[0, p] = _dot(level, v)
                if rows > 1:
                    slope, bend = _lines(c, at, down, across, w1), _lines(c, at, down, across, w2)
                    y[1, p], y[2, p], y[3, p] = _dot(level, v1), _dot(slope, v), _dot(level, v2)
                    y[4, p], y[5, p] = _dot(slope, v1), _dot(bend, v)
                continue
            a, a1, a2 = _cubics(one, found[0, q], x[0, p])
            for row in range(u(rows)):
                y[row, p] = 0.0
            for j in range(4):
                plane = at + (found[0, q] + u(j)) * u(one[3] * columns)
                level = _lines(c, plane, down, across, w)
                value = _dot(level, v)
                y[0, p] += a[j] * value
                if rows > 1:
                    slope = _lines(c, plane, down, across, w1)
                    by_second, by_third = _dot(level, v1), _dot(slope, v)
                    y[1, p] += a1[j] * value
                    y[2, p] += a[j] * by_second
                    y[3, p] += a[j] * by_third
                    y[4, p] += a2[j] * value
                    y[5, p] += a1[j] * by_second
                    y[6, p] += a1[j] * by_third
                    y[7, p] += a[j] * _dot(level, v2)
                    y[8, p] += a[j] * _dot(slope, v1)
                    y[9, p] += a[j] * _dot(_lines(c, plane, down, across, w2), v)


@compiled
def sum_of_products(
    context: Any, count: int, stride: int, rows: int, _: Any, inputs: Any, out: Any
) -> None:
    """Evaluate from the coefficients, their runs, and each axis's stride and `Axis._context`."""
    coefficients = carray(floats_at(context[0]), (context[1], context[2]))
    runs = carray(ints_at(context[3]), (context[4], context[5]))
    d, block = context[5] - 1, min(count, _BLOCK)
    x, written = carray(inputs, (d + 1, stride)), carray(out, (rows, stride))
    weights = np.empty((d, block, 3 if rows > 1 else 1, context[6]))
    first, own = np.empty(block, np.int64), np.empty(block, np.int64)
    columns, result = np.empty(block, np.int64), np.empty((rows, block))
    for start in range(0, count, block):
        size = min(block, count - start)
        for p in range(size):
            first[p], columns[p] = 0, int(x[d, start + p])
        for k in range(d):
            at, points = 7 + 8 * k, x[k, start : start + size]
            breaks = carray(floats_at(context[at + 1]), context[at + 2])
            if context[at + 3] == 0:
                chebyshev_weights(breaks[0], breaks[1], context[at + 4], points, weights[k])
                continue
            shape = context[at + 4], context[at + 5], context[at + 6]
            table, gain = carray(floats_at(context[at + 3]), shape), float(context[at + 7])
            spline_weights(breaks, table, gain, points, own, weights[k])
            for p in range(size):
                first[p] += context[at] * own[p]
        contract(coefficients, columns, first[:size], weights, runs, result)
        for row in range(rows):
            for p in range(size):
                written[row, start + p] = result[row, p]


@folded
def _locate(breaks: Array, x: Array, found: Array) -> None:
    """Find each point's piece. All are bisected together, so the processor has nothing to guess."""
    low, high = np.inf, -np.inf
    for p in range(u(len(x))):
        low, high = x[p] if x[p] < low else low, x[p] if x[p] > high else high
    first = find_piece(breaks, low, 0)
    length = max(find_piece(breaks, high, first) - first, 0) + 1
    for p in range(u(len(x))):
        found[p] = first
    while length > 1:
        half = u(length >> 1)
        for p in range(u(len(x))):
            found[p] += half * u(x[p] >= breaks[found[p] + half])
        length -= length >> 1


@folded
def _position(breaks: Any, piece: Any, x: float) -> tuple[float, float, float]:
    """Return the place in a piece from 0 to 1, how far beyond it `x` lies, and the scale."""
    left, right = breaks[piece], breaks[piece + u(1)]
    scale = 1.0 / (right - left)
    position = (x - left) * scale
    t = 0.0 if position < 0.0 else 1.0 if position > 1.0 else position
    return t, position - t if (x < left) | (x > right) else 0.0, scale


@folded
def _axis(context: Any, k: int) -> tuple[Any, Any, float, int]:
    """Return a spline's breaks, its table, its gain and its stride."""
    at = 7 + 8 * k
    breaks = carray(floats_at(context[at + 1]), context[at + 2])
    return breaks, floats_at(context[at + 3]), float(context[at + 7]), context[at]


@folded
def _cubics(axis: Any, piece: Any, x: float) -> Any:
    """Return the four B-splines that are non-zero at `x`, their slopes and their curvatures."""
    place, at = _position(axis[0], piece, x), u(16) * piece
    a, b = _cubic(axis, at, place), _cubic(axis, at + u(4), place)
    c, d = _cubic(axis, at + u(8), place), _cubic(axis, at + u(12), place)
    return (a[0], b[0], c[0], d[0]), (a[1], b[1], c[1], d[1]), (a[2], b[2], c[2], d[2])


@folded
def _cubic(axis: Any, at: Any, place: Any) -> tuple[float, float, float]:
    (t, beyond, scale), table = place, axis[1]
    a, b, c, d = table[at], table[at + u(1)], table[at + u(2)], table[at + u(3)]
    slope = (b + t * (2 * c + 3 * t * d)) * (axis[2] if beyond != 0 else 1.0)
    bend = (2 * c + 6 * t * d) * scale**2 if beyond == 0 else 0.0
    return a + t * (b + t * (c + t * d)) + slope * beyond, slope * scale, bend


@folded
def _lines(c: Any, at: Any, down: Any, across: Any, w: Any) -> Any:
    """Return four lines of four coefficients, each summed with the weights `w`."""
    second, third, fourth = at + down, at + u(2) * down, at + u(3) * down
    return (
        _line(c, at, across, w),
        _line(c, second, across, w),
        _line(c, third, across, w),
        _line(c, fourth, across, w),
    )


@folded
def _line(c: Any, at: Any, step: Any, w: Any) -> float:
    return _dot((c[at], c[at + step], c[at + u(2) * step], c[at + u(3) * step]), w)


@folded
def _dot(a: Any, b: Any) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2] + a[3] * b[3]
