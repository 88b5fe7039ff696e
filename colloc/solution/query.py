"""Reading the states at which a user asks about a solution."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from colloc.errors import ModelError, suggest, warn
from colloc.model.description import Description
from colloc.model.space import locate
from colloc.shocks.distribution import brief
from colloc.support.arrays import Array, floats, spread


class Query:
    """States by name, checked, broadcast and flattened.

    Attributes
    ----------
    choices
        The position of the value of each discrete choice that the user has fixed.
    """

    def __init__(self, model: Description, state: Mapping[str, Any], choices: bool = False) -> None:
        space = model.space
        # A discrete state with one value needs no mention.
        state = {n: v[0] for n, v in space.discrete.items() if len(v) == 1} | dict(state)
        needed = space.names + ["t"] * (model.horizon is not None)
        known = needed + list(model.choices) * choices
        for name in state.keys() - set(known):
            raise ModelError(f"the model has no state '{name}'. {suggest(name, known)}")
        for name in [name for name in needed if name not in state]:
            raise ModelError(f"give a value for '{name}'. This model needs: {', '.join(needed)}.")
        shapes = {name: _shape(name, value) for name, value in state.items()}
        try:
            self.shape = np.broadcast_shapes(*shapes.values())
        except ValueError:
            raise ModelError(
                f"the shapes {shapes} do not broadcast. For every combination of two lists, give "
                "one as a column: x[:, None]."
            ) from None
        self.points = [
            spread(_coordinates(name, state[name], axis.lower, axis.upper), self.shape)
            for name, axis in zip(space.continuous, space.basis.axes, strict=True)
        ]
        digits = (space.strides[n] * position(n, v, state[n]) for n, v in space.discrete.items())
        self.cells = spread(sum(digits), self.shape, np.int64)
        self.periods = None
        if model.horizon is not None:
            self.periods = spread(
                position("t", np.arange(model.horizon), state["t"]), self.shape, int
            )
        self.choices = {
            name: spread(position(name, values, state[name]), self.shape, np.int64)
            for name, values in model.choices.items()
            if name in state
        }

    def collect(self, answer: Callable[[int, list[Array], Array, Any], Array]) -> Any:
        """Gather ``answer(t, points, cells, index)`` for each period, in the shape asked for."""
        if self.periods is None or not len(self.cells):
            result = answer(0, self.points, self.cells, slice(None))
        else:
            order, parts = [], []
            for t in np.unique(self.periods):
                index = np.flatnonzero(self.periods == t)
                order.append(index)
                parts.append(
                    answer(int(t), [x[index] for x in self.points], self.cells[index], index)
                )
            result = np.concatenate(parts)[np.concatenate(order).argsort()]
        result = np.array(result).reshape(self.shape + result.shape[1:])
        return result if result.ndim else result.item()


def position(name: str, values: Array, wanted: Any) -> Array:
    """Return where each wanted value stands among those of a discrete variable."""
    at, found = locate(values, wanted)
    if not found.all():
        missing = np.asarray(wanted)[~found].flat[0]
        raise ModelError(
            f"{name}={missing} is not one of the values of '{name}', which are {brief(values)}. "
            "Discrete states are given by value, not by position."
        )
    if len(set(values.tolist())) < len(values):
        repeated = (values[at][..., None] == values).sum(axis=-1) > 1
        if repeated.any():
            raise ModelError(
                f"{name}={values[at][repeated].flat[0]} is ambiguous: the chain has that value in "
                "several states. Number its states, and look the value up in a definition."
            )
    return at


def _shape(name: str, value: Any) -> tuple[int, ...]:
    try:
        return np.shape(value)
    except ValueError:
        raise ModelError(
            f"{name} must be a regular array, but its rows differ in length."
        ) from None


def _coordinates(name: str, given: Any, lower: float, upper: float) -> Array:
    x = floats(given, f"the state '{name}'")
    if not np.isfinite(x).all():
        raise ModelError(f"the state '{name}' must be finite, not {x[~np.isfinite(x)][0]}.")
    slack = 1e-7 * (upper - lower)
    outside = (x < lower - slack) | (x > upper + slack)
    if outside.any():
        warn(
            f"{name}={x[outside][0]:.6g} is outside the domain [{lower:.6g}, {upper:.6g}], so the "
            "answer is extrapolated along a tangent. Widen the basis to be sure of it."
        )
    return x
