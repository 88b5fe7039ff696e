"""Compiled loops that evaluate basis functions and their combinations.

A family writes, for each point, the index of its first non-zero function and an array
``weights[point, derivative, function]``. Beyond the domain every function follows its tangent.
"""

from __future__ import annotations

import numpy as np

from colloc.support.arrays import Array
from colloc.support.runtime import folded, kernel


@folded
def find_piece(breaks: Array, x: float, hint: int) -> int:
    """Return the interval that holds `x`, trying `hint` and its neighbours first."""
    low, high = 0, len(breaks) - 1
    if x >= breaks[hint]:
        low = hint
        if hint + 1 == high or x < breaks[hint + 1]:
            return hint
        if hint + 2 == high or x < breaks[hint + 2]:
            return hint + 1
    else:
        high = hint
        if hint == 0 or x >= breaks[hint - 1]:
            return hint - 1 if hint else 0
    while high - low > 1:
        middle = (low + high) >> 1
        if x >= breaks[middle]:
            low = middle
        else:
            high = middle
    return low


@kernel
def spline_table(knots: Array, table: Array) -> None:
    """Fill ``table[piece, function, power]`` by the Cox-de Boor recursion on polynomials.

    Each polynomial is in a local coordinate that runs from 0 to 1 across its piece.
    """
    degree = table.shape[1] - 1
    for piece in range(len(table)):
        at = piece + degree
        origin, width = knots[at], knots[at + 1] - knots[at]
        polynomials = table[piece]
        polynomials[0, 0] = 1.0
        for level in range(1, degree + 1):
            for j in range(level - 1, -1, -1):
                left, right = knots[at + j + 1 - level], knots[at + j + 1]
                offset, slope = (origin - left) / (right - left), width / (right - left)
                for power in range(level, -1, -1):
                    rising = offset * polynomials[j, power]
                    if power > 0:
                        rising += slope * polynomials[j, power - 1]
                    polynomials[j + 1, power] += rising
                    polynomials[j, power] -= rising


@kernel
def spline_weights(
    breaks: Array, table: Array, gain: float, x: Array, first: Array, weights: Array
) -> None:
    """Write the non-zero B-splines at each `x`, with their derivatives."""
    degree, piece = table.shape[1] - 1, np.int64(0)  # A literal 0 would be compiled for as well.
    for p in range(len(x)):
        piece = find_piece(breaks, x[p], piece)
        first[p] = piece
        scale = 1.0 / (breaks[piece + 1] - breaks[piece])
        position = (x[p] - breaks[piece]) * scale
        t = 0.0 if position < 0.0 else 1.0 if position > 1.0 else position
        outside = x[p] < breaks[0] or x[p] > breaks[-1]
        for j in range(degree + 1):
            value, slope = table[piece, j, degree], 0.0
            for power in range(degree - 1, -1, -1):
                slope = slope * t + value
                value = value * t + table[piece, j, power]
            if outside:
                slope *= gain
                value += slope * (position - t)
            weights[p, 0, j] = value
            for order in range(1, weights.shape[1]):
                total = slope * scale if order == 1 else 0.0
                if order > 1 and not outside:
                    for power in range(degree, order - 1, -1):
                        term = table[piece, j, power]
                        for step in range(order):
                            term *= (power - step) * scale
                        total = total * t + term
                weights[p, order, j] = total


@kernel
def chebyshev_weights(lower: float, upper: float, n: int, x: Array, weights: Array) -> None:
    """Write the first `n` Chebyshev polynomials at each `x`, with their derivatives."""
    scale = 2.0 / (upper - lower)
    orders = weights.shape[1]
    for p in range(len(x)):
        inside = lower if x[p] < lower else upper if x[p] > upper else x[p]
        t = (inside - lower) * scale - 1.0
        w = weights[p]
        for order in range(orders):
            w[order, 0] = 1.0 if order == 0 else 0.0
            if n > 1:
                w[order, 1] = t if order == 0 else scale if order == 1 else 0.0
            for j in range(2, n):
                w[order, j] = 2.0 * t * w[order, j - 1] - w[order, j - 2]
                if order > 0:
                    w[order, j] += 2.0 * order * scale * w[order - 1, j - 1]
        if x[p] < lower or x[p] > upper:
            for j in range(n):
                # The slope of T_j at the ends of [-1, 1] is j**2 in size.
                w[0, j] += (x[p] - inside) * j * j * scale * (1.0 if j % 2 else t)
                for order in range(2, orders):
                    w[order, j] = 0.0


@kernel
def spline_pieces(table: Array, coefficients: Array, pieces: Array) -> None:
    """Add up B-splines into one polynomial ``pieces[piece, column]`` on each interval."""
    width = table.shape[1]
    if width == 4:  # The compiler unrolls the loops of a width that it knows.
        _add_pieces(table, coefficients, pieces, 4)
    else:
        _add_pieces(table, coefficients, pieces, width)


@folded
def _add_pieces(table: Array, coefficients: Array, pieces: Array, width: int) -> None:
    for piece in range(len(table)):
        for column in range(coefficients.shape[1]):
            # B-splines sum to one. Taking out a common level keeps slopes exact on tiny pieces.
            level = coefficients[piece, column]
            for power in range(width):
                total = 0.0
                for j in range(1, width):
                    total += table[piece, j, power] * (coefficients[piece + j, column] - level)
                pieces[piece, column, power] = total + level if power == 0 else total


@kernel
def contract(
    coefficients: Array, columns: Array, first: Array, weights: Array, runs: Array, out: Array
) -> None:
    """Write the value of a sum of products and, given more rows, its gradient and Hessian.

    A row of `runs` is one function on each leading axis, then the number of consecutive
    functions on the last axis that go with them, then the offset of their coefficients.
    """
    d = len(weights)
    last = d - 1
    gradient, hessian = np.zeros(d), np.zeros((d, d))
    for p in range(len(first)):
        for row in range(len(out)):
            out[row, p] = 0.0
        for run in range(len(runs)):
            start = first[p] + runs[run, d]
            value, slope, bend = 0.0, 0.0, 0.0
            if len(out) == 1:
                for j in range(runs[run, last]):
                    value += coefficients[start + j, columns[p]] * weights[last, p, 0, j]
                for k in range(last):
                    value *= weights[k, p, 0, runs[run, k]]
                out[0, p] += value
                continue
            for j in range(runs[run, last]):
                coefficient = coefficients[start + j, columns[p]]
                value += coefficient * weights[last, p, 0, j]
                slope += coefficient * weights[last, p, 1, j]
                bend += coefficient * weights[last, p, 2, j]
            gradient[last], hessian[last, last] = slope, bend
            for k in range(last - 1, -1, -1):
                j = runs[run, k]
                factor, rate = weights[k, p, 0, j], weights[k, p, 1, j]
                for a in range(k + 1, d):
                    for b in range(a, d):
                        hessian[a, b] *= factor
                    hessian[k, a] = rate * gradient[a]
                    gradient[a] *= factor
                gradient[k], hessian[k, k] = rate * value, weights[k, p, 2, j] * value
                value *= factor
            out[0, p] += value
            row = 1 + d
            for a in range(d):
                out[1 + a, p] += gradient[a]
                for b in range(a, d):
                    out[row, p] += hessian[a, b]
                    row += 1


@kernel
def row_products(weights: Array, orders: Array, terms: Array, out: Array) -> None:
    """Write the row-wise Kronecker product of the axes' weights, for the listed terms."""
    for p in range(len(out)):
        for term in range(len(terms)):
            value = 1.0
            for k in range(len(weights)):
                value *= weights[k, p, orders[k], terms[term, k]]
            out[p, term] = value


@kernel
def banded_factor(first: Array, band: Array) -> None:
    """Factor a B-spline collocation matrix in place. It is totally positive: no pivoting."""
    width = band.shape[1]
    for i in range(len(first)):
        for k in range(first[i], i):
            ratio = band[i, k - first[i]] / band[k, k - first[k]]
            band[i, k - first[i]] = ratio
            for j in range(k + 1, first[k] + width):
                band[i, j - first[i]] -= ratio * band[k, j - first[k]]


@kernel
def banded_solve(first: Array, band: Array, x: Array) -> None:
    """Solve in place along the middle axis of `x`, with the factors from `banded_factor`."""
    n, width = band.shape
    for block in x:
        for i in range(n):
            for k in range(first[i], i):
                ratio = band[i, k - first[i]]
                for m in range(block.shape[1]):
                    block[i, m] -= ratio * block[k, m]
        for i in range(n - 1, -1, -1):
            for k in range(i + 1, first[i] + width):
                entry = band[i, k - first[i]]
                for m in range(block.shape[1]):
                    block[i, m] -= entry * block[k, m]
            inverse = 1.0 / band[i, i - first[i]]
            for m in range(block.shape[1]):
                block[i, m] *= inverse


@kernel
def banded_multiply(first: Array, band: Array, x: Array, out: Array) -> None:
    """Add to `out` the product of a banded matrix and the middle axis of `x`."""
    for b in range(len(x)):
        for i in range(len(first)):
            for j in range(band.shape[1]):
                entry, k = band[i, j], first[i] + j
                for m in range(x.shape[2]):
                    out[b, i, m] += entry * x[b, k, m]
