"""The value beyond the domain, where it is not known.

A tangent flatters a concave function, so leaving the domain would look better than it is. A solve
therefore starts *confined*: nothing is gained beyond an edge, and where the value falls towards
one, crossing it costs more than the fall. From that solution it is *released* onto the tangent,
bent down as the function bends inside. Both take their numbers from an earlier guess and then
keep them, so the equations stay linear in the coefficients.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from colloc.basis.arrays import Array
from colloc.basis.base import Basis
from colloc.basis.runtime import kernel
from colloc.bellman.units import Units
from colloc.model.model import Model

_STRETCHES = 16  # The parts of an axis over which curvature is measured.


class Extension(NamedTuple):
    """How a function goes on beyond the ends of its axes.

    Attributes
    ----------
    drops
        By axis, end and cell: what is taken off for each unit of distance, if `confined`, and
        else for each unit of its square.
    """

    confined: bool
    drops: Array

    def anchors(self, basis: Basis, points: Sequence[Array]) -> list[Array]:
        """Return the points at which the basis itself is evaluated."""
        if not self.confined and len(points) == 1:
            return list(points)
        reaches = zip(points, basis._axes, self._reaches(basis), strict=True)
        return [np.minimum(np.maximum(x, a.lower - r), a.upper + r) for x, a, r in reaches]

    def apply(self, basis: Basis, points: Sequence[Array], cells: Array, rows: Array) -> None:
        """Turn the value, gradient and Hessian at the anchors into those at the points."""
        for k, (axis, reach) in enumerate(zip(basis._axes, self._reaches(basis), strict=True)):
            ends = axis.lower, axis.upper
            _drop(points[k], cells, k, *ends, reach, self.drops, self.confined, rows)

    def _reaches(self, basis: Basis) -> list[float]:
        """Return how far each tangent goes on. A product of several would outgrow any bend."""
        widths = 0.0 if self.confined else 1.0 if len(basis._axes) > 1 else np.inf
        return [widths * (axis.upper - axis.lower) for axis in basis._axes]


def confined(model: Model, basis: Basis, coefficients: Array) -> Extension:
    """Return the extension that keeps choices inside, given a guess that overstates slopes."""
    drops = np.zeros((len(basis._axes), 2, coefficients.shape[1]))
    for k in steered_axes(model):
        nodes = basis._axes[k]._nodes
        places = nodes[[0, 1, -1, -2]]
        held = _on_lines(basis, coefficients, k, places, np.array([0.0, 0.5, 1.0]))
        falls = (held[1::2] - held[::2]).max(axis=1) / np.abs(np.diff(places)[::2, None])
        # A guess that is level at an edge does not yet know what the state is worth.
        least = np.ptp(basis._at_nodes(coefficients)) / (nodes[-1] - nodes[0])
        drops[k] = np.where(falls < 0, 0.0, 2 * np.maximum(falls, least))
    return Extension(True, drops)


def released(model: Model, basis: Basis, coefficients: Array, units: Units) -> Extension | None:
    """Return the extension that bends as the function does in the outer quarters of each axis.

    The least curvature there is taken, since a kink or a binding edge only adds to it; but bumps
    may not cancel all of the average. The certainty equivalent of one stock needs none: utility bends its tangent, which is exact in a
    model that scales.
    """
    if units.positive and len(steered_axes(model)) < 2:
        return None
    drops, quarter = np.zeros((len(basis._axes), 2, coefficients.shape[1])), _STRETCHES // 4
    for k, axis in enumerate(basis._axes):
        step = (axis.upper - axis.lower) / _STRETCHES
        places = axis.lower + step * np.arange(_STRETCHES + 1)
        held = _on_lines(basis, coefficients, k, places, np.array([0.5]))[:, 0]
        bends = (2 * held[1:-1] - held[:-2] - held[2:]) / (2 * step**2)
        for end, near in enumerate([bends[:quarter], bends[-quarter:]]):
            drops[k, end] = np.maximum(near.min(axis=0), 0.1 * near.mean(axis=0))
    return Extension(False, np.fmax(drops, 0.0))


def steered_axes(model: Model) -> list[int]:
    """Return the continuous states that the controls move, today or by way of another state."""
    names, moved = model._space.names, list(model.controls)
    for _ in names:
        moved += [name for name in names if model._wiring.uses([f":next:{name}"], moved)]
    return [k for k, name in enumerate(model._space.continuous) if name in moved]


def _on_lines(basis: Basis, coefficients: Array, k: int, places: Array, across: Array) -> Array:
    """Evaluate by place on axis `k`, by fraction of the way `across` the others, and by cell."""
    points = [
        places.repeat(len(across))
        if j == k
        else np.tile(axis.lower + across * (axis.upper - axis.lower), len(places))
        for j, axis in enumerate(basis._axes)
    ]
    return basis._on_grid(coefficients, points).reshape(len(places), len(across), -1)


@kernel
def _drop(
    x: Array,
    cells: Array,
    k: int,
    lower: float,
    upper: float,
    reach: float,
    drops: Array,
    confined: bool,
    rows: Array,
) -> None:
    d = len(drops)
    for p in range(len(x)):
        if not (x[p] < lower or x[p] > upper):
            continue
        beyond = x[p] - (upper if x[p] > upper else lower)
        drop = drops[k, 1 if beyond > 0 else 0, cells[p]]
        rows[0, p] -= drop * (abs(beyond) if confined else beyond * beyond)
        if len(rows) == 1:
            continue
        level = abs(beyond) > reach
        slope = 0.0 if level else rows[1 + k, p]
        rows[1 + k, p] = slope - drop * (np.sign(beyond) if confined else 2 * beyond)
        row = 1 + d
        for a in range(d):
            for b in range(a, d):
                if level and (a == k or b == k):
                    rows[row, p] = 0.0
                if a == k and b == k and not confined:
                    rows[row, p] -= 2 * drop
                row += 1
