"""Places in unit coordinates, which run from 0 to 1 over the model's own domain in each period."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np

from colloc.basis.base import Basis
from colloc.model.description import Description
from colloc.model.steering import steered_axes
from colloc.support.arrays import Array

OUTWARD = np.array([-1, 1])


class OnNodes(Protocol):
    """A period of a model, and the nodes from which it is seen."""

    @property
    def model(self) -> Description: ...  # noqa: D102

    @property
    def grid(self) -> Basis: ...  # noqa: D102


def middle(model: Description, basis: Basis | None = None) -> Array:
    """Return the box well inside the model's domain or another, by level or by the nodes around.

    Users leave a wide margin for a state that just happens to the agent, so beside states that
    are chosen only its centre counts.
    """
    steered, axes = steered_axes(model), (basis or model.space.basis).axes
    box = np.empty((len(axes), 2))
    for k, axis in enumerate(axes):
        wide = k in steered or not steered
        ranks = np.array([0.25, 0.75] if wide else [0.35, 0.65]) * (axis.node_count - 1)
        by_nodes = np.interp(ranks, np.arange(axis.node_count), axis.nodes)
        low, high = (by_nodes - axis.lower) / (axis.upper - axis.lower)
        box[k] = (min(low, 0.15), max(high, 0.85)) if wide else (low, high)
    return box


def in_units(model: Description, points: Sequence[Array]) -> list[Array]:
    """Return the unit coordinates of some states."""
    pairs = zip(model.space.basis.axes, points, strict=True)
    return [(x - axis.lower) / (axis.upper - axis.lower) for axis, x in pairs]


def in_levels(model: Description, places: Sequence[Array] | Array) -> list[Array]:
    """Undo `in_units`."""
    pairs = zip(model.space.basis.axes, places, strict=True)
    return [axis.lower * (1 - u) + axis.upper * u for axis, u in pairs]


def axes_in_units(period: OnNodes) -> list[Array]:
    """Return the nodes of each axis."""
    return in_units(period.model, [axis.nodes for axis in period.grid.axes])


def ends_of(basis: Basis) -> Array:
    """Return the ends of a domain in levels, a row for each axis."""
    return np.array([[axis.lower, axis.upper] for axis in basis.axes]).reshape(-1, 2)


def within(box: Array, places: Sequence[Array]) -> Array:
    """Return which places lie in a box."""
    inside: Any = np.True_
    for u, (low, high) in zip(places, box.tolist(), strict=True):
        inside = inside & (u >= low - 1e-12) & (u <= high + 1e-12)
    return inside


def to_nodes(period: OnNodes, box: Array) -> Array:
    """Return which nodes lie in a box, which on an axis that has none there takes the nearest."""
    box = box.copy()
    for ends, nodes in zip(box, axes_in_units(period), strict=True):
        if not ((nodes >= ends[0]) & (nodes <= ends[1])).any():
            ends[:] = nodes[
                (nodes.searchsorted(ends[0]) - np.array([1, 0])).clip(0, len(nodes) - 1)
            ]
    return within(box, in_units(period.model, period.grid.coordinates))


def spanning(box: Array, other: Array) -> Array:
    """Return the least box that holds two."""
    return np.fmax(box * OUTWARD, other * OUTWARD) * OUTWARD + 0.0
