"""Interpolation, iteration and simulation for the references."""

from collections.abc import Callable

import numpy as np
from numba import njit
from numpy.typing import NDArray

Array = NDArray[np.float64]


@njit(cache=True)
def _interpolate(points: Array, knots: Array, values: Array) -> Array:
    result = np.empty(points.shape)
    for row in range(points.shape[0]):
        x, y, j = knots[row], values[row], 0
        for i in range(points.shape[1]):
            # Points mostly come in order, so walking beats bisection.
            while j > 0 and points[row, i] < x[j]:
                j -= 1
            while j < x.size - 2 and points[row, i] >= x[j + 1]:
                j += 1
            result[row, i] = y[j] + (points[row, i] - x[j]) * (y[j + 1] - y[j]) / (x[j + 1] - x[j])
    return result


def interpolate_rows(points: Array, knots: Array, values: Array) -> Array:
    """Interpolate linearly, and extrapolate, with one function for each index of the first axis."""
    points = np.broadcast_to(points, (len(values), *points.shape[1:]))
    knots = np.broadcast_to(knots, values.shape)
    arrays = points.reshape(len(values), -1), knots, values
    return _interpolate(*(np.array(a, dtype=float, order="C") for a in arrays)).reshape(
        points.shape
    )


def fixed_point(step: Callable[[Array], Array], start: Array, tolerance: float) -> Array:
    """Iterate until no entry moves by more than `tolerance` times one plus its size."""
    for _ in range(10_000):
        for _ in range(9):
            start = step(start)
        previous, start = start, step(start)
        change = np.max(np.abs(start - previous) / (1 + np.abs(start)))
        if change < tolerance:
            return start
        if np.isnan(change):
            break
    raise ArithmeticError("a reference did not converge")


@njit(cache=True)
def long_run_range(grid: Array, moves: Array, matrix: Array, start: float) -> tuple[float, float]:
    """Return the least and greatest state on a long path, to show where a domain must reach.

    `moves[z]` is tomorrow's state at each point of the grid, and `matrix` moves `z`.
    """
    cumulative = np.cumsum(matrix).reshape(matrix.shape)
    state, z, lowest, highest, bits = start, len(matrix) // 2, start, start, 1
    for _ in range(20_000):
        state = np.interp(state, grid, moves[z])
        lowest, highest = min(lowest, state), max(highest, state)
        bits = bits * 48271 % 2147483647  # Park and Miller's generator: the same path everywhere.
        z = min(np.searchsorted(cumulative[z], z + bits / 2147483647), len(matrix) - 1)
    return lowest, highest
