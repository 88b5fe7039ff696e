"""The states at which an answer is tried: between the nodes, and beyond the edges."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from colloc.basis.base import Basis
from colloc.problems.problem import show_state
from colloc.solution.roughness import roughest_gaps
from colloc.solution.solved_period import SolvedPeriod
from colloc.stages.decision import Decision
from colloc.stages.maximise import Maximise
from colloc.stages.nodes import Nodes
from colloc.support.arrays import Array
from colloc.tables.table import Table

WRONG = 0.008  # A gap that may be an error of 1%, since a second opinion has its own.
_OFFSET = 0.3  # Half-way, the error of a spline of even degree would vanish.


class Finding(NamedTuple):
    """A relative error, what has it, where, and the fraction of places at which it is felt."""

    size: float = 0.0
    what: str = ""
    where: str = ""
    extent: float = 0.0

    @property
    def percent(self) -> str:
        """The size, as messages give it."""
        return "100% or more" if self.size >= 1 else f"about {self.size:.1%}"


def worst(errors: Array, what: str, stage: SolvedPeriod, points: Sequence[Array]) -> Finding:
    """Return the largest of `errors`, which have a column for each cell."""
    if not errors.size:
        return Finding()
    row, cell = np.unravel_index(errors.argmax(), errors.shape)
    space, t = stage.model.space, stage.t
    state = {name: x[row] for name, x in zip(space.continuous, points, strict=True)}
    state |= {name: values[0] for name, values in space.values_in(np.array([cell])).items()}
    where = show_state(state if t is None else state | {"t": t})
    return Finding(
        float(errors[row, cell]), what, where, float((errors > WRONG / 4).any(axis=1).mean())
    )


def between_nodes(function: Table, most: int) -> tuple[list[Array], list[Array]]:
    """Return up to `most` points, each off the nodes along one axis, and the gaps around them."""
    basis = function.basis
    d, points, gaps = len(basis.axes), [], []
    count = min(most, d * basis.node_count - 1) or 1
    order = np.arange(count)
    for k, axis in enumerate(basis.axes):
        nodes = axis.nodes if axis.node_count > 1 else np.array([axis.lower, axis.upper])
        # Multiples of an irrational number spread evenly, and unlike those of another.
        fractions = (order + 0.5) / count if k == 0 else order * np.sqrt(k * k + 1) % 1
        if d > 3:  # Hardly any point of so large a box lies in its middle, where errors count.
            fractions = 0.25 + fractions / 2
        left = (fractions * (len(nodes) - 1)).astype(int)
        if k == 0 and len(nodes) > count + 1:
            left = roughest_gaps(function, count)
        gaps.append(nodes[left + 1] - nodes[left])
        points.append(nodes[left] + _OFFSET * gaps[k] * (order % d == k))
    return points, gaps


def beyond_edges(best: Decision, basis: Basis) -> list[Array]:
    """Return a few of the next states that leave the domain, with the furthest at each end."""
    ends = np.argwhere(best.overshoot(basis))
    if not len(ends):
        return [np.empty(0) for _ in basis.axes]
    moves, picks = best.moves(best.discounts), []
    for k, upper in ends:
        axis, x = basis.axes[k], moves.points[k]
        distance = (x - axis.upper if upper else axis.lower - x) * (moves.weights > 1e-12)
        outside = np.flatnonzero(distance > 0)
        stride = 1 + len(outside) // (8 * len(basis.axes) - 7)
        picks += [distance.argmax(), *outside[stride // 2 :: stride]]
    return [x[picks] for x in moves.points]


def unconfined(stage: SolvedPeriod) -> SolvedPeriod:
    """Return the stage in which choices may leave the domain, to see whether they want to."""
    table = stage.continuation
    if not stage.operator.restricted or not isinstance(table, Table):
        return stage
    free = replace(
        stage.operator,
        nodes=Nodes(stage.model, stage.t, stage.grid),
        maximise=Maximise(),
        restricted=False,
    )
    later = free if stage.t is None else free.at(stage.t + 1)
    table = later.extrapolated(table.basis, table.coefficients, table.transform)
    return SolvedPeriod(free, table, stage.positions, stage.values, stage.fit, False)


def at_the_edges(stage: SolvedPeriod) -> Decision:
    """Return the choice at the outermost nodes."""
    basis = stage.grid
    ends = [np.isin(x, [x.min(), x.max()]) for x in basis.coordinates]
    points = [x[np.any(ends, axis=0)] for x in basis.coordinates]
    return stage.decide(*stage.every_cell(points), thorough=False)
