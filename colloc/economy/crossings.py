"""Thresholds: the gaps of a grid across which choices or outcomes jump, and the mass that crosses.

A total responds by the threshold's speed, times the density there, times the jump.

The few points of a shock make the mass a row of spikes. So the density is a kernel estimate, over a
window that is narrow beside the distribution. For the mass that arrives later to be counted alike,
each jump is spread over the same window.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from colloc.economy.causes import causes
from colloc.economy.edges import Edges
from colloc.economy.linearisation import Linearisation
from colloc.economy.windows import kernel, windows_at
from colloc.graph.traced import Quantity
from colloc.population.grids import marginal
from colloc.support.arrays import Array

_WIDER = 1.6  # The factor to a second window, whose estimate shows how uneven the mass is.


class Crossings:
    """The thresholds on some `edges`.

    Parameters
    ----------
    linear, watched
        A linearisation whose last directions move the states, and the outcomes in its graph.

    Attributes
    ----------
    windows
        The width of each one's kernel.
    softening
        By state and edge, what is to be added of the jump, to spread it over its window.
    grain
        The gap between points there, in windows.
    unevenness
        By how much each density is higher over a wider window.
    """

    def __init__(
        self,
        grid: list[Array],
        mass: Array,
        edges: Edges,
        linear: Linearisation,
        watched: list[Quantity],
    ) -> None:
        self._grid, problem = grid, linear.best.problem
        self._draws = problem.per_state // problem.model.options
        fractions, normals = causes(linear, watched, grid, edges)
        found = np.isfinite(normals).all(axis=0) & (edges.along(normals) != 0)
        self.edges, normals = edges.take(found), normals[:, found]
        self._offsets = fractions[found] * self.edges.width
        # Each axis alone would count all who cross, so those that a surface cuts share them.
        parts = (normals.T * [np.ptp(x) / len(x) for x in grid]).T ** 2
        shares = self.edges.along(parts) / parts.sum(axis=0)
        self.windows = np.empty(len(shares))
        for axis, x in enumerate(grid):
            places = self.edges.place[own := self.edges.axis == axis]
            windows = windows_at((x[places] + x[places + 1]) / 2, x, marginal(mass, grid, axis))
            gaps = np.pad(np.diff(x), 1, "edge")[places + np.arange(3)[:, None]].max(axis=0)
            self.windows[own] = np.maximum(windows, 0.8 * gaps)
        self._kernels, ramps = self._spread(shares, self.windows, mass.size)
        self.softening = ramps.T
        self.grain = self.edges.width / self.windows
        wider = self._spread(shares, _WIDER * self.windows, mass.size)[0]
        self.unevenness = wider @ mass - self.density(mass)

    def __len__(self) -> int:
        return len(self.windows)

    def density(self, mass: Array) -> Array:
        """Return the mass for each unit of distance at each threshold."""
        return self._kernels @ mass.ravel()

    def speeds(self, linear: Linearisation, watched: list[Quantity]) -> Array:
        """Return how each threshold moves up its axis, in the directions before the states'."""
        normals, d = causes(linear, watched, self._grid, self.edges)[1], len(self._grid)
        speeds = -normals[:-d] / self.edges.along(normals[-d:])
        return np.nan_to_num(speeds, posinf=0.0, neginf=0.0)

    def jumps(self, levels: Any, slopes: Any) -> Any:
        """Return the jump in each column, from its levels by cell and its slopes in each state."""
        from scipy import sparse

        edges = self.edges
        found = levels[edges.right] - levels[edges.left]
        for k, own in enumerate(slopes):
            for end, distance in (
                (edges.left, self._offsets),
                (edges.right, edges.width - self._offsets),
            ):
                found = found - sparse.diags_array(distance * (edges.axis == k)) @ own[end]
        return found

    def _spread(self, shares: Array, windows: Array, states: int) -> tuple[Any, Any]:
        """Return, by edge and state, the weights in the density, and a ramp less the step."""
        from scipy import sparse

        edges, rows = self.edges, [np.empty((4, 0))]
        for axis, place in {*zip(edges.axis.tolist(), edges.place.tolist(), strict=True)}:
            at = np.flatnonzero((edges.axis == axis) & (edges.place == place))
            points, *weights = _weights(self._grid[axis], place, self._offsets[at], windows[at[0]])
            cells = edges.left[at, None] + (points - place) * edges.stride[at, None]
            entries = (shares[at, None] * own for own in weights)
            rows.append(np.reshape(np.broadcast_arrays(at[:, None], cells, *entries), (4, -1)))
        edge, cell, *tables = np.hstack(rows)
        index, shape = (edge.astype(int), cell.astype(int) // self._draws), (len(shares), states)
        kernels, ramps = (sparse.csr_array((table, index), shape) for table in tables)
        return kernels, ramps


def _weights(x: Array, place: int, offsets: Array, window: float) -> tuple[Array, Array, Array]:
    """Return the inner points near a gap, their weights in the density, and ramp less step."""
    near = kernel((x[1:-1] - x[place : place + 2, None]) / window).any(axis=0)
    points = 1 + np.flatnonzero(near)
    weights = kernel((x[points] - x[place] - offsets[:, None]) / window)
    rises = weights * (x[points + 1] - x[points - 1]) / 2
    whole = rises.sum(axis=1, keepdims=True)
    return points, weights / whole, (rises.cumsum(axis=1) - rises / 2) / whole - (points > place)
