"""Routines for the splines that most models use: one of any degree, or up to three cubics.

Their inputs and results are those of `evaluation`. In a context, an axis is its breaks, its
`piece_guide`, what multiplies its slope beyond the ends, and its polynomials.
"""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np

from colloc.support.arrays import Array
from colloc.support.routines import LAST_AXIS, compiled, floats_at, ints_at, moved
from colloc.support.runtime import folded
from colloc.support.vectors import Value, cases, llvm, vectorised, where

_BINS = 32  # The most bins of a guide for each piece.
_MOST_BINS = 2**16
AXIS = 8  # The length of a cubic axis in a context, with its stride.


def piece_guide(breaks: Array) -> Array:
    """Return a table that tells a point's piece from its distance to the first break.

    The leading bits of that distance are its bin. Like the pieces of most splines, these bins
    crowd at the lower end. The table holds how many bits to drop, the numbers of the first bin
    and of the last, and then each bin's lowest piece.
    """
    bits = (breaks[1:] - breaks[0]).view(np.int64)
    dropped = (int(bits[-1] - bits[0]) // min(_BINS * len(bits), _MOST_BINS)).bit_length()
    bins = bits >> dropped
    lowest = np.bincount(bins[:-1] - (bins[0] - 1), minlength=bins[-1] - bins[0] + 2).cumsum()
    return np.concatenate([[dropped, bins[0], bins[-1]], lowest])


@compiled
def piecewise_polynomial(
    context: Any, count: int, stride: int, rows: int, _: Any, inputs: Any, out: Any
) -> None:
    """Evaluate one axis, whose polynomials are ``pieces[piece, column, power]``."""
    breaks, locator, gain = floats_at(context[0]), locator_of(context), context[4]
    pieces, columns, width = floats_at(context[5]), context[7], context[8]
    for p in range(count):
        x = inputs[p]
        piece = piece_of(locator, x)
        own = moved(pieces, (piece * columns + np.int64(inputs[stride + p])) * width)
        left, right = breaks[piece], breaks[piece + 1]
        scale = 1.0 / (right - left)
        t, outside = (x - left) * scale, (x < left) | (x > right)
        if width == 4 and not outside:
            out[p] = own[0] + t * (own[1] + t * (own[2] + t * own[3]))
            if rows > 1:
                half_bend = own[2] + 3.0 * own[3] * t
                out[stride + p] = (own[1] + t * (own[2] + half_bend)) * scale
                out[2 * stride + p] = 2.0 * half_bend * scale * scale
            continue
        inside = 0.0 if t < 0.0 else 1.0 if t > 1.0 else t
        value, slope, half_bend, power = own[width - 1], 0.0, 0.0, width - 2
        while power >= 0:
            half_bend = half_bend * inside + slope
            slope = slope * inside + value
            value, power = value * inside + own[power], power - 1
        if outside:
            slope, half_bend = slope * gain, 0.0
            value += slope * (t - inside)
        out[p] = value
        if rows > 1:
            out[stride + p], out[2 * stride + p] = slope * scale, 2.0 * half_bend * scale * scale


@compiled
def cubic_products(
    context: Any, count: int, stride: int, rows: int, _: Any, inputs: Any, out: Any
) -> None:
    """Evaluate from ``coefficients[column, function]``, the number of axes, and each axis.

    An axis follows its stride, and its polynomials are ``table[piece, power, function]``.
    """
    coefficients, size, d = floats_at(context[0]), context[2], context[3]
    axes = moved(context, 4)
    first, second = locator_of(moved(axes, 1)), locator_of(moved(axes, 1 + AXIS * (d > 1)))
    last = locator_of(moved(axes, 1 + AXIS * (d - 1)))
    for p in range(count):
        x = moved(inputs, p)
        i, j = piece_of(first, x[0]), piece_of(second, x[stride]) if d > 1 else 0
        k = piece_of(last, x[2 * stride]) if d == 3 else 0
        column = moved(coefficients, np.int64(x[d * stride]) * size)
        _write_cubics(rows, d, column, axes, x, moved(out, p), stride, i, j, k)


@folded
def locator_of(axis: Any) -> Any:
    """Read from an axis's context what `piece_of` needs, once for all points."""
    breaks, guide = floats_at(axis[0]), ints_at(axis[2])
    return breaks, breaks[0], guide[0], guide[1], guide[2], moved(guide, 3 - guide[1])


@folded
def piece_of(locator: Any, x: float) -> int:
    """Return the piece that holds `x`, or the one at the nearer end."""
    breaks, lower, dropped, first, last, lowest = locator
    own = np.float64(x - lower).view(np.int64) >> dropped
    own = first if own < first else own
    own = last if own > last else own
    low, high = lowest[own], lowest[own + 1]
    while high - low > 1:  # Few bins hold more than one break.
        middle = (low + high) >> 1
        low, high = (middle, high) if x >= breaks[middle] else (low, middle)
    return low + (high - low) * (x >= breaks[high])


@vectorised
def _write_cubics(
    rows: Value, d: Value, c: Value, axes: Value, x: Value, out: Value, stride: Value, *at: Value
) -> None:
    """Write one point's rows, given its pieces. A vector holds an axis's four B-splines."""
    for count in cases(d, [1, 2, 3]):
        *strides, step = [axes[AXIS * k] for k in range(count)]
        corner = c.at(sum((at[k] * own for k, own in enumerate(strides)), at[count - 1] * step))
        for wanted in cases(where(rows > LAST_AXIS, 3, rows), [1, LAST_AXIS, 3]):
            order, across = 2 * (wanted > 1), 2 * (wanted > LAST_AXIS)
            *leading, last = [
                cubics_at(axes.at(AXIS * k), at[k], x[k * stride]) for k in range(count)
            ]
            lines = contract(corner, leading, strides, across)
            derivatives = [
                [along.count(k) for k in range(count)]
                for total in range(order + 1)
                for along in itertools.combinations_with_replacement(range(count), total)
            ]
            for row, (*orders, in_last) in enumerate(derivatives):
                if sum(orders) <= across:
                    terms = lines[tuple(orders)] * last[in_last]
                    out[row * stride] = (terms[0] + terms[2]) + (terms[1] + terms[3])


def cubics_at(axis: Value, piece: Value, x: Value) -> list[Value]:
    """Return the four B-splines that are non-zero at `x`, their slopes and their curvatures."""
    breaks, table = axis[1].as_pointer(), axis[6].as_pointer()
    left, right = breaks[piece], breaks[piece + 1]
    scale, outside = 1.0 / (right - left), (x < left) | (x > right)
    position = (x - left) * scale
    t = where(position < 0.0, 0.0, where(position > 1.0, 1.0, position))
    a, b, c, d = (table.vector(16 * piece + 4 * power, 4) for power in range(4))
    half_bend = llvm("fmuladd", 3.0 * t, d, c)
    slope = llvm("fmuladd", t, c + half_bend, b)
    gain = where(outside & (axis[5] == 0), 0.0, 1.0)
    value = llvm("fmuladd", t, llvm("fmuladd", t, llvm("fmuladd", t, d, c), b), a)
    return [
        llvm("fmuladd", slope, gain * where(outside, position - t, 0.0), value),
        slope * (gain * scale),
        half_bend * where(outside, 0.0, 2.0 * scale * scale),
    ]


def contract(
    corner: Value, weights: Sequence[list[Value]], strides: Sequence[Value], order: int
) -> dict[tuple[int, ...], Value]:
    """Sum over the leading axes, for each way of taking up to `order` derivatives in them."""
    if not weights:
        return {(): corner.vector(0, 4)}
    sums: dict[tuple[int, ...], Value] = {}
    for j in range(4):
        inner = contract(corner.at(j * strides[0]), weights[1:], strides[1:], order)
        for orders, line in inner.items():
            for own in range(order + 1 - sum(orders)):
                key, weight = (own, *orders), weights[0][own][j]
                sums[key] = llvm("fmuladd", weight, line, sums[key]) if j else weight * line
    return sums
