"""Windows on a distribution: wide beside the spikes that a shock's points make, and else narrow."""

from __future__ import annotations

import numpy as np

from colloc.core import Table
from colloc.population.grids import marginal
from colloc.support.arrays import Array

WINDOW = 0.12  # A kernel's deviation, in those of the distribution nearby.
REACH = 4.5  # Its half-width, in its deviations.
_SAMPLES = 3000  # Of a table along an axis, beside its nodes.


def windows_at(places: Array, x: Array, mass: Array) -> Array:
    """Return a part of the distance in which the mass at `x` gains a unit of normal score."""
    from scipy.special import ndtr

    below = np.r_[0.0, mass[1:-1].clip(0).cumsum()]  # What rests on an end is no density.
    quantiles = np.interp(ndtr(np.arange(-3, 4)) * below[-1], below, (x[1:] + x[:-1]) / 2)
    return WINDOW * np.interp(places, (quantiles[1:] + quantiles[:-1]) / 2, np.diff(quantiles))


def kernel(distances: Array) -> Array:
    """Return weights at some numbers of windows. Of the fourth order, they keep curvature."""
    return np.where(
        np.abs(distances) < REACH, (3 - distances**2) * np.exp(-(distances**2) / 2), 0.0
    )


def ramp(distances: Array) -> Array:
    """Return the integral of the `kernel`, which rises from zero to one."""
    from scipy.special import ndtr

    return ndtr(distances) + distances * np.exp(-(distances**2) / 2) / np.sqrt(8 * np.pi)


class Smoothing:
    """Averages a table over windows, along some `axes` of a grid that has some `mass`.

    A shock's points read the slope beside a kink either not at all or far too much. Its law would
    read an average.
    """

    def __init__(self, table: Table, axes: list[int], grid: list[Array], mass: Array) -> None:
        self._basis, self._matrices = table.basis, {}
        for k in axes:
            axis = table.basis.axes[k]
            nodes, room = axis.nodes, np.minimum(axis.nodes - axis.lower, axis.upper - axis.nodes)
            widths = np.minimum(windows_at(nodes, grid[k], marginal(mass, grid, k)), room / REACH)
            places = np.linspace(0, len(nodes) - 1, _SAMPLES)
            x = np.unique(np.interp(places, np.arange(len(nodes)), nodes))
            # A window that holds few samples is too narrow to matter.
            wide = widths > 3 * np.interp(nodes, x, np.gradient(x))
            weights = kernel((x - nodes[wide, None]) / widths[wide, None]) * np.gradient(x)
            values = axis.at_nodes(np.eye(axis.size))
            values[wide] = (
                weights / weights.sum(1, keepdims=True) @ axis.on_grid(np.eye(axis.size), [x])
            )
            self._matrices[k] = axis.fit(values)

    def __call__(self, coefficients: Array) -> Array:
        """Return the coefficients of the average."""
        table = coefficients.reshape(*(axis.size for axis in self._basis.axes), -1)
        for k, matrix in self._matrices.items():
            table = np.moveaxis(np.tensordot(matrix, table, (1, k)), 0, k)
        return np.ascontiguousarray(table).reshape(coefficients.shape)
