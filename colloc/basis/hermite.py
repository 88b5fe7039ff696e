"""Local cubics, whose fit solves no system: the tables between the stages of a period.

Along its last axis a table holds a value and a slope at each node, which makes it a cubic spline
with doubled knots. Along any other, it takes the cubic through the four nearest nodes. So an error
at a kink stays beside the kink.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from colloc.basis.lines import along_lines
from colloc.basis.piecewise import cubic_products, piece_guide
from colloc.support.arrays import Array, product
from colloc.support.caching import cached_property
from colloc.support.routines import Routine, pointer
from colloc.support.runtime import kernel

# By power: the cubics that have a unit value or slope at one end of a piece.
_HERMITE = np.array([[1.0, 0, 0, 0], [0, 1, 0, 0], [-3, -2, 3, -1], [2, 1, -2, 1]])


class Spacing:
    """At least four nodes from 0 to 1, and the cubics between them, which any axis can stretch."""

    def __init__(self, nodes: Array) -> None:
        self.nodes, self.size = nodes, len(nodes)

    @cached_property
    def with_slopes(self) -> tuple[Array, Array]:
        """The breaks and the polynomials of a last axis."""
        table = _HERMITE[None].repeat(self.size - 1, axis=0)
        table[..., 1::2] *= (self.nodes[1:] - self.nodes[:-1])[:, None, None]
        return self.nodes, table.ravel()

    @cached_property
    def without_slopes(self) -> tuple[Array, Array]:
        """Those of any other axis. At each end, one cubic spans two gaps between nodes."""
        breaks = np.delete(self.nodes, [1, -2])
        near = self.nodes[np.arange(self.size - 3)[:, None] + np.arange(4)]
        places = (near - breaks[:-1, None]) / np.diff(breaks)[:, None]
        return breaks, np.linalg.inv(places[..., None] ** np.arange(4)).ravel()

    def slopes_of(self, values: Array) -> Array:
        """Return the slopes of the polynomials through the five nearest values, along each row."""
        near, weights = self._stencil
        return (values[:, near] * weights).sum(axis=2)

    @cached_property
    def _stencil(self) -> tuple[Array, Array]:
        width = min(self.size, 5)
        near = (np.arange(self.size) - 2).clip(0, self.size - width)[:, None] + np.arange(width)
        gaps = self.nodes[near] - self.nodes[:, None]
        scale = np.ptp(gaps, axis=1, keepdims=True)
        return near, np.linalg.inv((gaps / scale)[..., None] ** np.arange(width))[:, 1] / scale


class LocalAxis(NamedTuple):
    """A spacing between two ends."""

    spacing: Spacing
    lower: float
    upper: float

    def stretched(self, places: Array) -> Array:
        """Return the levels of unit coordinates."""
        return self.lower * (1 - places) + self.upper * places


class LocalCubics:
    """A product of up to three axes. A *line* runs along the last, from a node of the others."""

    def __init__(self, axes: Sequence[LocalAxis]) -> None:
        self.axes, self._context = tuple(axes), list[Array | int]()
        for k, axis in enumerate(axes):
            later = [other.spacing.size for other in axes[k + 1 :]]
            places, table = axis.spacing.without_slopes if later else axis.spacing.with_slopes
            breaks = axis.stretched(places)
            self._context += [2 * math.prod(later), breaks, piece_guide(breaks), 1, table]

    @property
    def coordinates(self) -> list[Array]:
        """The nodes, an array for each axis."""
        return product(*(axis.stretched(axis.spacing.nodes) for axis in self.axes))

    def evaluator(self, coefficients: Array) -> Routine:
        """Return the routine for a table with a row for each column of discrete states."""
        d = len(self.axes)
        general = cubic_products(1 + d + math.comb(d + 1, 2), [coefficients, d, *self._context])
        return along_lines(general.rows, general.handle.tolist(), general)

    def on_grid(self, coefficients: Array, points: Sequence[Array]) -> Array:
        """Evaluate every column at each point."""
        count, columns = len(points[0]), len(coefficients)
        inputs = [*(x.repeat(columns) for x in points), np.tile(np.arange(1.0 * columns), count)]
        return self.evaluator(coefficients).values(np.array(inputs)).reshape(count, columns)


@kernel
def fit_lines(nodes: Array, found: Array, width: float, table: Array) -> None:
    """Write the value and the slope at each node of each line, so as to keep the values' shape.

    `found` has a row of values and one of slopes, on an axis that is `width` long.
    A slope that is not finite becomes that of a parabola. Where the values rise or fall over two
    gaps on either side, so that no extremum is near, Hyman's limit holds the slope in. It gives
    way gradually as they turn, since an iteration need not settle on a fit that jumps.
    """
    n, values, slopes, out = len(nodes), found[0], found[1], pointer(table)
    secants = np.empty(n + 3)
    for start in range(0, len(values), n):
        for i in range(n - 1):
            secants[i + 2] = (values[start + i + 1] - values[start + i]) / (nodes[i + 1] - nodes[i])
        secants[0] = secants[1] = secants[2]
        secants[n + 1] = secants[n + 2] = secants[n]
        for i in range(n):
            slope, left, right = slopes[start + i] * width, secants[i + 1], secants[i + 2]
            if not abs(slope) < np.inf:
                beside = slopes[start + (1 if i == 0 else n - 2)] * width
                at_an_end = (i == 0 or i == n - 1) and abs(beside) < np.inf
                slope = 2 * left - beside if at_an_end else (left + right) / 2
            fall = 3 * min(secants[i], left, right, secants[i + 3], 0.0)
            rise = 3 * max(secants[i], left, right, secants[i + 3], 0.0)
            slope = min(max(slope, fall), 3 * max(min(left, right), 0.0) - fall)
            slope = max(min(slope, rise), 3 * min(max(left, right), 0.0) - rise)
            out[2 * (start + i)], out[2 * (start + i) + 1] = values[start + i], slope
