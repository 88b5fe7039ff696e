"""The routine that evaluates any sum of products, with its gradient and Hessian if asked.

Its inputs are a row for each axis, and then the column of the coefficients to use. The commonest
splines have quicker routines in `piecewise`.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numba import carray

from colloc.basis.kernels import chebyshev_weights, contract, spline_weights
from colloc.support.routines import compiled, floats_at, ints_at

_BLOCK = 64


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
