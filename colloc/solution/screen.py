"""A cheap and gloomy estimate of an answer's error, from one max step away from the nodes.

Between two nodes, a residual that is some fraction of the value's change across the gap puts about
four times that error on its slope, and so on the choice. Repeated each period, it adds up in the
value. Beyond an edge, the curvature that the extension has to guess is in doubt as well.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from colloc.errors import ModelError
from colloc.model.description import Description
from colloc.model.steering import steering_controls
from colloc.solution.places import (
    Finding,
    at_the_edges,
    between_nodes,
    beyond_edges,
    unconfined,
    worst,
)
from colloc.solution.roughness import periods_to_check
from colloc.solution.solved_period import SolvedPeriod
from colloc.solution.visits import Visits, in_the_middle
from colloc.stages.expectations import implied
from colloc.support.arrays import Array
from colloc.tables.table import Table

HARMLESS = 0.007  # An estimate below this needs no second opinion.
GLOOM = 20  # By about this factor an estimate overstates the error.
_POINTS = 200
_FLAT = 0.3


class Doubt(NamedTuple):
    """The largest estimated errors inside the domain, and from what lies beyond it."""

    inside: Finding = Finding()
    outside: Finding = Finding()

    @property
    def size(self) -> float:
        """The larger of the two."""
        return max(self.inside.size, self.outside.size)


def screen(stages: list[SolvedPeriod], harmless: float = HARMLESS) -> Doubt:
    """Return the doubt about a converged answer. What is not `harmless` is weighed by `Visits`."""
    model = stages[0].model
    if not model.space.continuous or model.horizon == 1:
        return Doubt()
    pairs = [(stages[0], stages[0])]
    if model.horizon is not None:
        pairs = [(stages[t], stages[t + 1]) for t in periods_to_check(stages, model.horizon - 1)]
    doubts = [_screen(*pair, harmless) for pair in pairs]
    return Doubt(*map(max, zip(*doubts, strict=True)))


def departs(value: Table, start: Table, model: Description, limit: float) -> bool:
    """Return whether a fixed point's shape is further from a start's than `limit` of its range."""
    points, known = start.basis.coordinates, start.at_nodes
    change = value.on_grid(points) - known
    limit *= np.ptp(known) + 1e-9 * np.abs(known).max()
    if not points or np.ptp(change) <= limit:
        return False
    middle = change[in_the_middle(model, points)]
    return bool(middle.size and np.ptp(middle) > limit)


def _screen(before: SolvedPeriod, stage: SolvedPeriod, harmless: float) -> Doubt:
    """Compare the future of the stage `before` with what `stage` really earns."""
    free = unconfined(before)
    fitted, extended = before.continuation, free.continuation
    assert isinstance(fitted, Table)
    assert isinstance(extended, Table)
    basis = fitted.basis
    inner, gaps = between_nodes(fitted, _POINTS)
    outer = beyond_edges(before.best if free is before else at_the_edges(free), basis)
    points, count = [*map(np.concatenate, zip(inner, outer, strict=True))], len(inner[0])
    # A model may refuse states beyond its domain, which says nothing against the answer.
    earned = _earned(stage, points)
    beyond = None if earned is None else earned[count:]
    earned = _earned(stage, inner) if earned is None else earned[:count]

    held, change = _with_change(fitted, inner, gaps)
    residual = np.abs((np.nan if earned is None else earned) - held)
    errors = _relative(stage, fitted, held, residual, 4 * residual, change)
    if before.model.expected and earned is not None:
        errors = np.maximum(errors, _in_expectations(before, stage, inner))
    if len(outer[0]):
        errors = np.concatenate([errors, _outside(stage, extended, outer, beyond)])
    if errors.max() > harmless:
        errors *= Visits(stage if before.model.by_age else before)(points)[:, None]
    if errors.max() <= harmless:
        return Doubt()
    return Doubt(
        worst(errors[:count], "the answer", stage, inner),
        worst(errors[count:], "the answer", stage, outer),
    )


def _earned(stage: SolvedPeriod, points: list[Array]) -> Array | None:
    """Return the result of a max step at the points, unless the model refuses any of them."""
    try:
        return stage.operator.target(
            stage.decide(*stage.every_cell(points), to_check=True), stage.fit.transform
        )
    except ModelError:
        return None


def _in_expectations(before: SolvedPeriod, stage: SolvedPeriod, points: list[Array]) -> Array:
    """Return how far the expectations are from what is implied, as a gloomy part of their size."""
    held = np.array([f.on_grid(points) for f in before.model.expected.values()])
    earned = implied(stage.decide(*stage.every_cell(points), to_check=True))
    size = np.abs(earned).max(axis=(1, 2), keepdims=True) + 1e-300
    return GLOOM * (np.abs(earned - held) / size).max(axis=0)


def _with_change(fitted: Table, points: list[Array], gaps: list[Array]) -> tuple[Array, Array]:
    """Return what is held at the points, and its greatest change over one gap in any direction."""
    steps = np.eye(len(points))
    steps = np.concatenate([0 * steps[:1], steps, -steps])
    around = [
        (x + steps[:, k, None] * gap).clip(axis.lower, axis.upper).ravel()
        for k, (axis, x, gap) in enumerate(zip(fitted.basis.axes, points, gaps, strict=True))
    ]
    held = fitted.on_grid(around).reshape(len(steps), len(points[0]), -1)
    return held[0], np.abs(held[1:] - held[0]).max(axis=0)


def _outside(
    stage: SolvedPeriod, fitted: Table, points: list[Array], earned: Array | None
) -> Array:
    """Estimate the errors from each point, the edge that it crossed, and the curvature inside.

    A path that has left may keep going, so curvature counts over as far as it could get.
    """
    axes = fitted.basis.axes
    edges = [x.clip(axis.lower, axis.upper) for axis, x in zip(axes, points, strict=True)]
    widths = [
        np.abs(x - e) / (a.upper - a.lower) for a, x, e in zip(axes, points, edges, strict=True)
    ]
    periods = np.minimum(_patience(stage), 0.25 / np.max(widths, axis=0))
    steps = np.array([-np.ones(len(periods)), 0 * periods, periods, 2 * periods])
    lines = [(e + steps * (e - x)).ravel() for x, e in zip(points, edges, strict=True)]
    lines, cells = stage.every_cell(lines)
    held, edge, near, far = fitted.transformed(lines, cells, cells.shape).reshape(
        4, len(periods), -1
    )
    rise, bend = held - edge, np.abs(edge - 2 * near + far) / periods[:, None]
    error = bend if earned is None else bend + np.abs(earned - held)
    if not stage.holds_values:
        return _relative(stage, fitted, edge, error * np.maximum(periods, 1)[:, None], error, rise)
    # A value that falls towards an edge may level off, or plunge, just beyond it.
    return _relative(stage, fitted, edge, error + np.maximum(-rise, 0.0), error, np.abs(rise))


def _patience(stage: SolvedPeriod) -> float:
    """Return the discounted number of periods ahead."""
    discount = float(np.max(stage.best.chosen.discount(stage.best.scope)))
    return 1 / max(1 - discount, 1 / (stage.model.horizon or 1000))


def _relative(
    stage: SolvedPeriod,
    fitted: Table,
    held: Array,
    in_level: Array,
    in_change: Array,
    change: Array,
) -> Array:
    """Turn errors in what is held, and in its `change`, into those of the value or the policy."""
    model = stage.model
    # Consumption moves by 1 / gamma of the marginal value. With no such curvature known to hold
    # it, as for a portfolio, allow a choice to move by much more.
    steering, uses = steering_controls(model), model.wiring.uses
    firm = model.gamma and all(uses([":reward:c"], [name]) for name in steering)
    curvature = model.gamma if model.gamma and firm else _FLAT
    # A choice follows the slope where it is made, however small that is beside slopes elsewhere.
    level = np.abs(held) + 1e-300
    if not stage.holds_values:
        slope = np.maximum(level, np.abs(change))
        return _finite(2 * in_level / slope * (model.gamma or _FLAT) / curvature)
    errors = in_level / value_scale(held, fitted) * _patience(stage)
    if steering and stage.interpolates and stage.gives_policy is not False:
        errors = np.maximum(errors, in_change / (change + 1e-9 * level) / curvature)
    return _finite(errors)


def _finite(errors: Array) -> Array:
    """Take an error of 100% where there is no estimate, as where the model is undefined."""
    return np.where(errors < np.inf, errors, 1.0)


def value_scale(held: Array, function: Table) -> Array:
    """Return the size against which errors are measured: the range, if the function nears zero."""
    if function.transform.positive:
        return np.abs(held) + 1e-300
    spread = float(np.ptp(function.at_nodes))
    vanishes = np.abs(function.at_nodes).min() < 0.05 * spread
    return np.maximum(np.abs(held), 0.3 * spread * vanishes + 1e-300)
