"""The value beyond the domain, where it is not known.

A tangent flatters a concave function, so leaving the domain would look better than it is. A solve
therefore starts *restricted* to the domain: nothing is gained beyond an end, and where the value
falls towards one, crossing it costs more than the fall. From that solution it goes over to the
tangent, curved down as the function is inside. Along a state that no choice moves there is nobody
to flatter, so there it may curve up as well. The penalties are measured on a guess, and then count
as constants in Newton's step from it.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numba import carray

from colloc.basis.base import Basis
from colloc.basis.bsplines import Averager
from colloc.model.description import Description
from colloc.model.steering import steered_axes
from colloc.support.arrays import Array
from colloc.support.routines import Routine, call, compiled, floats_at, ints_at
from colloc.tables.transform import Transform

_STRETCHES = 16  # The parts of an axis over which curvature is measured.


class Extrapolation(NamedTuple):
    """How a function goes on beyond the ends of its axes.

    Attributes
    ----------
    penalties
        By axis, end and discrete state: what is taken off for each unit of distance, if
        `restricted`, and else for each unit of its square.
    """

    restricted: bool
    penalties: Array

    def anchors(self, basis: Basis, points: Sequence[Array]) -> list[Array]:
        """Return the points at which the basis itself is evaluated."""
        reach, axes = self._reach(basis), basis.axes
        if reach == np.inf or (self.restricted and type(basis) is Averager):
            return list(points)  # The basis goes on as it should by itself.
        beyond = [reach * (axis.upper - axis.lower) for axis in axes]
        triples = zip(points, axes, beyond, strict=True)
        return [np.minimum(np.maximum(x, a.lower - b), a.upper + b) for x, a, b in triples]

    def of(self, basis: Basis, inside: Routine) -> Routine:
        """Return the routine that extends the routine `inside`."""
        ends = np.array([[axis.lower, axis.upper, self._reach(basis)] for axis in basis.axes])
        context = [inside.handle, ends, self.penalties, self.restricted]
        return _extended(inside.handle[1], context, inside)._replace(errors=inside.errors)

    def _reach(self, basis: Basis) -> float:
        """Return how many widths a tangent goes on. A product of several would outgrow a square."""
        return 0.0 if self.restricted else 1.0 if len(basis.axes) > 1 else np.inf


def restriction(model: Description, basis: Basis, coefficients: Array) -> Extrapolation:
    """Return the extrapolation that keeps choices inside, given a guess that overstates slopes."""
    penalties = np.zeros((len(basis.axes), 2, coefficients.shape[1]))
    for k in steered_axes(model):
        nodes = basis.axes[k].nodes
        places = nodes[[0, 1, -1, -2]]
        transformed = _on_lines(basis, coefficients, k, places, 5)
        falls = (transformed[1::2] - transformed[::2]).max(axis=1) / np.abs(
            np.diff(places)[::2, None]
        )
        # A guess that is level at an edge does not yet know the state's marginal value.
        least = np.ptp(basis.at_nodes(coefficients)) / (nodes[-1] - nodes[0])
        penalties[k] = np.where(falls < 0, 0.0, 2 * np.maximum(falls, least))
    return Extrapolation(True, penalties)


def curved_tangent(
    model: Description, basis: Basis, coefficients: Array, transform: Transform
) -> Extrapolation | None:
    """Return the extrapolation with the function's curvature in the outer quarters of each axis.

    Among several stocks too little curvature makes a saddle, so the greatest is taken, and twice
    that if several controls can swap them. Otherwise it is the least, since a kink or a binding
    edge only adds to it, though bumps may not cancel all of the average. The certainty equivalent
    of one stock needs none: utility curves its tangent, which is exact in a model that scales.

    Where no choice moves a state, a convex function keeps as much curvature as would be left if
    that fell again by all that it varies inside. So a parabola goes on as it is, while the value of
    an option, which straightens out, follows its tangent.
    """
    steered = steered_axes(model)
    if transform.positive and len(steered) < 2:
        return None
    penalties = np.zeros((len(basis.axes), 2, coefficients.shape[1]))
    write_curvatures(basis, coefficients, steered, len(model.intervals) > 1, penalties)
    return Extrapolation(False, penalties)


def write_curvatures(
    basis: Any, coefficients: Array, steered: list[int], swaps: bool, penalties: Array
) -> None:
    """Write the penalties of a `curved_tangent`, for any basis that has axes and `on_grid`."""
    several, quarter = len(steered) > 1, _STRETCHES // 4
    for k, axis in enumerate(basis.axes):
        if (passive := k not in steered) and several:
            continue
        step = (axis.upper - axis.lower) / _STRETCHES
        places = axis.lower + step * np.arange(_STRETCHES + 1)
        transformed = _on_lines(basis, coefficients, k, places, 16 if several or passive else 1)
        curvatures = (2 * transformed[1:-1] - transformed[:-2] - transformed[2:]) / (2 * step**2)
        near = np.array([curvatures[:quarter], curvatures[-quarter:]])
        least = np.maximum(near.min(axis=1), 0.1 * near.mean(axis=1))[:, 0]
        penalties[k] = np.fmax((1 + swaps) * near.max(axis=(1, 2)) if several else least, 0.0)
        if passive:
            penalties[k] += np.fmin(curvatures.max(axis=(0, 1)) + np.ptp(curvatures, (0, 1)), 0.0)


def smooth_restriction(model: Description, basis: Basis, coefficients: Array) -> Extrapolation:
    """Return a quadratic penalty, since a polynomial could not follow a `restriction`'s kinks."""
    penalties = np.zeros((len(basis.axes), 2, coefficients.shape[1]))
    for k in steered_axes(model):
        axis = basis.axes[k]
        penalties[k] = 2 * np.ptp(basis.at_nodes(coefficients)) / (axis.upper - axis.lower) ** 2
    return Extrapolation(False, penalties)


def _on_lines(basis: Basis, coefficients: Array, k: int, places: Array, lines: int) -> Array:
    """Evaluate by place on axis `k`, line along it (the central one first) and discrete state."""
    if len(basis.axes) == 1:
        return basis.on_grid(coefficients, [places])[:, None]
    points = []
    for j, axis in enumerate(basis.axes):
        # Multiples of an irrational number spread evenly, and unlike those of another.
        across = (1 - np.cos(np.pi * ((0.5 + np.arange(lines) * np.sqrt(j * j + 2)) % 1))) / 2
        x = np.tile(axis.lower + across * (axis.upper - axis.lower), len(places))
        points.append(places.repeat(lines) if j == k else x)
    return basis.on_grid(coefficients, points).reshape(len(places), lines, -1)


@compiled
def _extended(
    context: Any, count: int, stride: int, rows: int, index: Any, inputs: Any, out: Any
) -> None:
    """Evaluate at the anchors, and turn the value, gradient and Hessian into the points' own."""
    inside, d, restricted = carray(ints_at(context[0]), 2), context[3], context[9]
    ends = carray(floats_at(context[2]), (d, 3))
    penalties = carray(floats_at(context[5]), (d, 2, context[8]))
    x, y = carray(inputs, (d + 1, stride)), carray(out, (rows, stride))
    anchors, leaving = x, False
    for k in range(d):
        for p in range(count):
            leaving |= (x[k, p] < ends[k, 0]) | (x[k, p] > ends[k, 1])
    if leaving and ends[0, 2] < np.inf:
        anchors = x.copy()
        for k in range(d):
            reach = ends[k, 2] * (ends[k, 1] - ends[k, 0])
            for p in range(count):
                low, high = ends[k, 0] - reach, ends[k, 1] + reach
                anchors[k, p] = low if x[k, p] < low else high if x[k, p] > high else x[k, p]
    call(inside, count, rows, carray(index, count), anchors, y)
    for k in range(d if leaving else 0):
        lower, upper, reach = ends[k, 0], ends[k, 1], ends[k, 2]
        for p in range(count):
            if not (x[k, p] < lower or x[k, p] > upper):
                continue
            beyond = x[k, p] - (upper if x[k, p] > upper else lower)
            penalty = penalties[k, 1 if beyond > 0 else 0, int(x[d, p])]
            y[0, p] -= penalty * (abs(beyond) if restricted else beyond * beyond)
            if rows == 1:
                continue
            level = abs(beyond) > reach * (upper - lower)
            slope = 0.0 if level else y[1 + k, p]
            y[1 + k, p] = slope - penalty * (np.sign(beyond) if restricted else 2 * beyond)
            row = 1 + d
            for a in range(d):
                for b in range(a, d):
                    if level and (a == k or b == k):
                        y[row, p] = 0.0
                    if a == k and b == k and not restricted:
                        y[row, p] -= 2 * penalty
                    row += 1
