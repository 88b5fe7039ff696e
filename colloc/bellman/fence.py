"""Keeping several controls from trading one state for another far outside the domain.

Along a tangent a function loses its own curvature but keeps its cross effects. That is a saddle,
on which swapping all of one stock for another looks like a gain. So in such models the curvature
goes on out there.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from colloc.basis.arrays import Array
from colloc.basis.base import Basis
from colloc.basis.caching import cached_property
from colloc.bellman.future import Approximant
from colloc.bellman.units import Units
from colloc.model.jet import Jet, Quantity, plain
from colloc.model.model import Model


def fenced_axes(model: Model) -> list[int]:
    """Return the continuous states that several controls can swap for one another."""
    if len(model._intervals) < 2:
        return []
    uses, keys = model._wiring.uses, [[f":next:{name}"] for name in model._space.continuous]
    steered = [k for k, key in enumerate(keys) if uses(key, model._intervals)]
    steered = [k for k in steered if not uses(keys[k], model._branches.values)]
    return steered if len(steered) > 1 else []


class Fenced(Approximant):
    """A function that bends down beyond the ends of some axes, twice as much as it does inside."""

    def __init__(self, basis: Basis, coefficients: Array, units: Units, axes: list[int]) -> None:
        super().__init__(basis, coefficients, units)
        self._axes = axes

    def held(self, points: Sequence[Quantity], cells: Array, shape: tuple[int, ...]) -> Quantity:
        """Evaluate the tangent continuation, less the square of the distance times a curvature."""
        held = super().held(points, cells, shape)
        for k in self._axes:
            axis, x = self.basis._axes[k], points[k]
            beyond = plain(x) - np.clip(plain(x), axis.lower, axis.upper)
            if beyond.any():
                below, above = self._bends[k]
                bend = np.where(beyond < 0, below, above * (beyond > 0))
                drop = bend * beyond**2, 2 * bend * beyond, 2 * bend
                held = held - (x.chain(*drop) if type(x) is Jet else drop[0])
        return held

    @cached_property
    def _bends(self) -> dict[int, Array]:
        """The greatest downward curvature along each axis, near each of its ends."""
        basis, bends = self.basis, {}
        sample = np.linspace(0, basis._node_count - 1, 23).astype(int)
        for k in self._axes:
            lower, step = basis._axes[k].lower, (basis._axes[k].upper - basis._axes[k].lower) / 8
            points = [np.tile(x[sample], 6) for x in basis._coordinates]
            points[k] = (lower + step * np.array([0, 1, 2, 6, 7, 8])).repeat(len(sample))
            held = self.on_grid(points, len(points[k])).reshape(2, 3, -1)
            bends[k] = (2 * held[:, 1] - held[:, 0] - held[:, 2]).max(axis=1, initial=0) / step**2
        return bends
