"""Starting from a function, or from a solution on another basis."""

from __future__ import annotations

from typing import Any

import numpy as np

from colloc.errors import ModelError
from colloc.model.function import Function
from colloc.model.wiring import Scope
from colloc.solution.solution import Solution, solved
from colloc.solution.solved_period import SolvedPeriod, interpolate_positions
from colloc.stages.decision import Hint
from colloc.stages.period import Period
from colloc.stages.step import Start
from colloc.support.arrays import Array, spread
from colloc.tables.table import Table
from colloc.tables.transform import Transform


def transfer(start: Start, period: Period) -> Start:
    """Carry a guess, as its transform holds it, to the nodes of `period`."""
    guess, (positions, multimodal, _), grid = start.guess, start.hint, period.grid
    transform = period.transform_like(guess.transform)
    if start.period.grid is grid:
        table = period.extrapolated(guess.basis, guess.coefficients, transform)
        return Start(period, table, Hint(positions, multimodal), start.matrix, start.origin)
    data = guess.on_grid(grid.coordinates)
    data = np.maximum(data, 0.0) if transform.positive else data
    if positions is not None:
        positions = interpolate_positions(guess.basis, positions, grid.coordinates)
    table = period.extrapolated(grid, grid.fit(data), transform)
    return Start(period, table, Hint(positions, multimodal), None, start.origin)


def marginal_of(start: Start, period: Period) -> Start:
    """Return the marginal value that follows from one max step against a guess at the value."""
    chain = period.on_values()
    best = chain.decide(chain.nodes.problem, start.guess, Hint(start.hint.positions), False)
    return Start(period, period.backward(best), Hint(best.positions, start.hint.multimodal))


def start_from(initial: Any, period: Period) -> Start | None:
    """Return the start that `initial` describes, or None where it is of no use."""
    if isinstance(initial, Solution):
        old, step = solved(initial).periods[0], solved(initial).last_step
        if isinstance(old.continuation, Table) and _alike(old, period):
            if old.model.space.basis is period.grid and not initial.safer_path:
                period = period.on(old.grid)
            start = Start(
                old.operator, old.continuation, Hint(old.positions), step.factored if step else None
            )
            start = transfer(start, period)
            return start if np.isfinite(start.guess.coefficients).all() else None
    if not period.maximise.holds_values:
        level = start_from(initial, period.on_values())
        return level and marginal_of(level, period)
    if isinstance(initial, Solution):
        values = _values_of(initial, period)
    else:
        values = _values_from_function(initial, period)
    grid, transform, expected = period.grid, period.transform, period.expect(values)
    data = transform(expected)
    if not np.isfinite(data).all() and np.isfinite(values).all():
        # No certainty equivalent is worth zero, say, but one Bellman step on there may be one.
        data = period.target(period.best(Table(grid, grid.fit(expected), Transform())), transform)
    if not np.isfinite(data).all():
        return None
    return Start(period, period.extrapolated(grid, grid.fit(data), transform))


def _alike(old: SolvedPeriod, new: Period) -> bool:
    """Return whether coefficients and positions mean the same in both."""

    def layout(period: Period, transform: Transform) -> tuple[Any, ...]:
        model, space, values = period.model, period.model.space, period.maximise.holds_values
        choices = {name: len(values) for name, values in model.choices.items()}
        states = space.continuous, list(space.discrete), space.shape, model.shock_nodes.chains
        draws = [len(values) for values in space.seen.values()]
        chosen = not values and period.uses_transform and not model.gamma
        held = values, chosen or type(transform)
        return held, states, draws, model.intervals, choices, model.horizon

    return layout(old.operator, old.fit.transform) == layout(new, new.transform)


def _values_of(solution: Solution, period: Period) -> Array:
    """Evaluate a solution's value at the nodes, in the nearest discrete states that it has."""
    old, new = solved(solution).model.space, period.model.space
    if set(old.continuous) != set(new.continuous) or not old.discrete.keys() <= new.discrete.keys():
        raise ModelError(
            f"`initial` solves a model with the states {old.names}, but this one has {new.names}. "
            "Pass a function of this model's states instead."
        )
    points, discrete = period.nodes.every_state(period.grid.coordinates)
    nearest = np.zeros(len(discrete), dtype=np.int64)
    for name, theirs in old.discrete.items():
        ours = new.discrete[name][:, None]
        labels = "U" in (ours.dtype.kind, theirs.dtype.kind)
        distance = ours != theirs if labels else np.abs(ours - theirs.astype(float))
        nearest += old.strides[name] * distance.argmin(axis=1)[new.digits[name][discrete]]
    by_name = dict(zip(new.continuous, points, strict=True))
    value = solved(solution).periods[0].value
    transformed = value.transformed(
        [by_name[name] for name in old.continuous], nearest, discrete.shape
    )
    transform = period.value_transform()
    if transform.positive and value.transform.positive:
        return transform.inverse(np.maximum(transformed, 0.0), discrete)
    return value.transform.inverse(transformed, nearest)


def _values_from_function(initial: Any, period: Period) -> Array:
    model = period.model
    if not (callable(initial) or isinstance(initial, int | float)):
        raise ModelError(
            f"initial must be a Solution, or a function of the states that gives their value, "
            f"not {type(initial).__name__}."
        )
    points, discrete = period.nodes.every_state(period.grid.coordinates)
    states = dict(zip(model.space.continuous, points, strict=True)) | model.space.values_in(
        discrete
    )
    if hasattr(initial, "coefficients"):
        return _in_objective_units(initial(**states), discrete, period)
    allowed = {*states, *model.params}
    known = [name for name, uses in model.wiring.depends.items() if uses <= allowed]
    function = Function("initial", initial, known)
    function.varying = [model.wiring.uses([name], states) for name in function.arguments]
    return _in_objective_units(
        function(Scope(model.wiring, states, model.constants)), discrete, period
    )


def _in_objective_units(values: Any, discrete: Array, period: Period) -> Array:
    """Return a user's values in the units of the objective."""
    flat = spread(values, discrete.shape)
    return period.transform.inverse(flat, discrete) if period.model.recursive else flat
