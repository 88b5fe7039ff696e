"""Starting from a function, or from a solution on another basis."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from colloc.bellman.future import Approximant
from colloc.bellman.operator import Bellman
from colloc.bellman.units import Units
from colloc.errors import ModelError
from colloc.euler.operator import Euler
from colloc.linear.jacobian import Jacobian
from colloc.model.function import Function
from colloc.model.wiring import Scope
from colloc.solution.solution import Solution, solved
from colloc.solution.stage import interpolate_shares
from colloc.support.arrays import Array, spread


class Start(NamedTuple):
    """A guess at the expected value function and, if there is one, at the shares."""

    value: Approximant
    shares: Array | None
    matrix: Jacobian | None = None  # A Newton matrix that is factored, and nearly right.


def transfer(start: Start, bellman: Bellman) -> Start:
    """Carry a guess to the nodes of `bellman`, in the units in which it is held."""
    (value, shares, _), basis = start, bellman.basis
    if not bellman.holds_values:
        bellman.units = value.units if not bellman.model.gamma else bellman.units
    if value.basis is basis:
        return Start(bellman.extend(value.coefficients), shares)
    held = value.on_grid(basis.coordinates)
    held = np.maximum(held, 0.0) if bellman.units.positive else held
    if shares is not None:
        shares = interpolate_shares(value.basis, shares, basis.coordinates)
    return Start(bellman.extend(basis.fit(held)), shares)


def start_from(initial: Any, bellman: Bellman) -> Start | None:
    """Return the start that `initial` describes, or None where it is of no use."""
    if isinstance(initial, Solution):
        stage = solved(initial).stages[0]
        if isinstance(stage.future, Approximant) and _alike(stage.bellman, bellman):
            if stage.bellman.model.space.basis is bellman.grid and not initial.safer_path:
                bellman.use(stage.bellman.grid, stage.bellman.basis)
            start = transfer(Start(stage.future, stage.shares), bellman)
            if stage.bellman.basis is bellman.basis:
                start = start._replace(matrix=stage.bellman.factored)
            return start if np.isfinite(start.value.coefficients).all() else None
    if isinstance(bellman, Euler):
        level = start_from(initial, bellman.on_values())
        return level and Start(*bellman.marginal_of(level.value, level.shares))
    if isinstance(initial, Solution):
        values = _values_of(initial, bellman)
    else:
        values = _values_from_function(initial, bellman)
    held = bellman.hold(values)
    if not np.isfinite(held).all() and np.isfinite(values).all():
        # No certainty equivalent is worth zero, say, but one Bellman step on there may be one.
        expected = bellman.model.mixing.apply(values.reshape(held.shape), bellman.model.tilt)
        plain = Approximant(bellman.basis, bellman.basis.fit(expected), Units())
        held = bellman.hold(bellman.maximise(plain).values)
    return Start(bellman.extend(bellman.basis.fit(held)), None) if np.isfinite(held).all() else None


def _alike(old: Bellman, new: Bellman) -> bool:
    """Return whether coefficients and shares mean the same to both operators."""

    def layout(bellman: Bellman) -> tuple[Any, ...]:
        model, space = bellman.model, bellman.model.space
        choices = {name: len(values) for name, values in model.choices.items()}
        states = space.continuous, list(space.discrete), space.shape, model.branches.chains
        draws = [len(values) for values in space.seen.values()]
        chosen = not bellman.holds_values and bellman.transform and not model.gamma
        units = bellman.holds_values, chosen or type(bellman.units)
        return units, states, draws, model.intervals, choices, model.horizon

    return layout(old) == layout(new)


def _values_of(solution: Solution, bellman: Bellman) -> Array:
    """Evaluate a solution's value at the nodes, in the nearest cells that it has."""
    old, new = solved(solution).model.space, bellman.model.space
    if set(old.continuous) != set(new.continuous) or not old.discrete.keys() <= new.discrete.keys():
        raise ModelError(
            f"`initial` solves a model with the states {old.names}, but this one has {new.names}. "
            "Pass a function of this model's states instead."
        )
    points, cells = bellman.every_cell(bellman.basis.coordinates)
    nearest = np.zeros(len(cells), dtype=np.int64)
    for name, theirs in old.discrete.items():
        ours = new.discrete[name][:, None]
        labels = "U" in (ours.dtype.kind, theirs.dtype.kind)
        distance = ours != theirs if labels else np.abs(ours - theirs.astype(float))
        nearest += old.strides[name] * distance.argmin(axis=1)[new.digits[name][cells]]
    by_name = dict(zip(new.continuous, points, strict=True))
    value = solved(solution).stages[0].value
    held = value.held([by_name[name] for name in old.continuous], nearest, cells.shape)
    units = bellman.units_after(None)
    if units.positive and value.units.positive:
        return units.release(np.maximum(held, 0.0), cells)
    return value.units.release(held, nearest)


def _values_from_function(initial: Any, bellman: Bellman) -> Array:
    model = bellman.model
    if not (callable(initial) or isinstance(initial, int | float)):
        raise ModelError(
            f"initial must be a Solution, or a function of the states that gives their value, "
            f"not {type(initial).__name__}."
        )
    points, cells = bellman.every_cell(bellman.basis.coordinates)
    states = dict(zip(model.space.continuous, points, strict=True)) | model.space.values_in(cells)
    if hasattr(initial, "coefficients"):
        return _in_objective_units(initial(**states), cells, bellman)
    allowed = {*states, *model.params}
    known = [name for name, uses in model.wiring.depends.items() if uses <= allowed]
    function = Function("initial", initial, known)
    function.varying = [model.wiring.uses([name], states) for name in function.arguments]
    return _in_objective_units(
        function(Scope(model.wiring, states, model.constants)), cells, bellman
    )


def _in_objective_units(values: Any, cells: Array, bellman: Bellman) -> Array:
    """Return a user's values in the units of the objective."""
    flat = spread(values, cells.shape)
    return bellman.units.release(flat, cells) if bellman.model.recursive else flat
