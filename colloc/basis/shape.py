"""Fits that keep the shape of their data.

An interpolant oscillates beside a kink or a pole. Hyman's test finds where: the slope at a node
should lie between the secants on either side. There, and only there, a spline gives up
interpolating and takes the values as its coefficients, which cannot oscillate.
"""

from __future__ import annotations

import numpy as np

from colloc.basis.base import Axis, Basis
from colloc.basis.bsplines import Averager, BSplines
from colloc.basis.product import has_full_grid, join
from colloc.support.arrays import Array
from colloc.support.runtime import kernel

# Averaging costs two orders of accuracy, so it is kept for slopes that are off by half or more.
SHAPE_TOLERANCE = 0.5


def keep_shape(basis: Basis, values: Array, tolerance: float = SHAPE_TOLERANCE) -> Basis:
    """Return the basis that averages wherever its fit of `values` would oscillate.

    Examples
    --------
    >>> basis = BSplines(np.linspace(0, 1, 10))
    >>> step = 1.0 * (basis.nodes[:, None] > 0.5)
    >>> [round(float(b.fit(step).max()), 2) for b in (basis, keep_shape(basis, step))]
    [1.37, 1.0]
    """
    if not has_full_grid(basis):
        return basis
    axes = list(basis.axes)
    for k, axis in enumerate(axes):
        while isinstance(axis, BSplines) and axis.interpolates:
            excess = _oscillations(axis, _along(basis, values, k), tolerance)
            if not excess.any():
                break
            # An oscillation dies away from its source, so mend the sources and look again.
            padded = np.pad(excess, 1)
            sources = (excess > 0) & (excess >= np.maximum(padded[:-2], padded[2:]))
            stubborn = np.convolve(sources & axis.averaged, np.ones(3), "same") > 0
            axes[k] = axis = axis.averaging(sources | stubborn)
    return basis if tuple(axes) == basis.axes else join(axes)


def avoid_singularity(basis: Basis, values: Array, singular: bool) -> Basis:
    """Return the basis whose first node moves inside, on each axis that cannot hold its value.

    That is ``-inf`` or, for a function that is `singular` there like a small power, whatever makes
    the fit oscillate. Such a function is smooth everywhere but at that one point.
    """
    axes = list(basis.axes)
    for k, axis in enumerate(axes if has_full_grid(basis) else []):
        if (
            isinstance(axis, BSplines)
            and type(axis) is not Averager
            and axis.nodes[0] == axis.lower
        ):
            data = _along(basis, values, k)
            steep = np.ascontiguousarray(data[:, singular & (data[0] < 0.9 * data[1])])
            oscillates = axis.interpolates and _oscillations(axis, steep, SHAPE_TOLERANCE)[:3].any()
            if oscillates or (np.isneginf(data[0]) & np.isfinite(data[1])).any():
                axes[k] = axis.with_inner_node()
    return basis if tuple(axes) == basis.axes else join(axes)


def _along(basis: Basis, values: Array, k: int) -> Array:
    """Return the values with a row for each node of axis `k`."""
    counts = [axis.node_count for axis in basis.axes]
    return np.ascontiguousarray(values.reshape(*counts, -1).swapaxes(0, k).reshape(counts[k], -1))


def _oscillations(axis: Axis, data: Array, tolerance: float) -> Array:
    """Return by how much the slope at each node is out of bounds, as a change over one piece."""
    excess = np.zeros(len(data))
    if not data.size:
        return excess
    _excess_slopes(axis.nodes, data, *axis.node_slopes, axis.fit(data), tolerance, excess)
    if isinstance(axis, BSplines) and axis.averaged.any():
        excess[np.convolve(axis.averaged, np.ones(3), "same") == 3] = 0.0
    return excess


@kernel
def _excess_slopes(
    nodes: Array,
    data: Array,
    functions: Array,
    slopes: Array,
    coefficients: Array,
    tolerance: float,
    excess: Array,
) -> None:
    for column in range(data.shape[1]):
        # A slope this far below the typical one is the tail of an oscillation.
        middle = (len(data) - 1) // 2
        noise = 1e-4 * abs(data[-1, column] - data[middle, column]) / (nodes[-1] - nodes[middle])
        for i in range(1, len(nodes) - 1):
            slope = 0.0
            for j in range(functions.shape[1]):
                slope += slopes[i, j] * coefficients[functions[i, j], column]
            left = (data[i, column] - data[i - 1, column]) / (nodes[i] - nodes[i - 1])
            right = (data[i + 1, column] - data[i, column]) / (nodes[i + 1] - nodes[i])
            low, high = min(left, right), max(left, right)
            beyond = max(low - tolerance * abs(low) - slope, slope - high - tolerance * abs(high))
            change = beyond * (nodes[i + 1] - nodes[i - 1]) / 2
            if beyond > noise and change > 1e-12 * abs(data[i, column]):
                excess[i] = max(excess[i], change)
