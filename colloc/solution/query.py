"""Reading the states at which a user asks about a solution."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from colloc.errors import ModelError, suggest, warn
from colloc.model.description import Description
from colloc.model.lookup import locate, locate_together
from colloc.model.space import Space
from colloc.problems.problem import show_state
from colloc.shocks.distribution import brief
from colloc.support.arrays import Array, floats, spread
from colloc.support.caching import cached_property
from colloc.support.runtime import check_length, check_size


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
        needed = [name for name in space.names if len(space.discrete.get(name, "..")) > 1]
        needed += list(space.seen) * (choices or not space.seen.keys().isdisjoint(state))
        needed += ["t"] * (model.horizon is not None)
        known = [
            *dict.fromkeys([*space.names, *space.seen, *needed]),
            *list(model.choices) * choices,
        ]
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
        what = f"a query whose arguments broadcast to the shape {self.shape}"
        check_size(math.prod(self.shape) * (len(state) + 1), what, "numbers")
        self.periods = None
        if model.horizon is not None:
            periods = position("t", np.arange(model.horizon), state["t"])
            self.periods = spread(periods, self.shape, np.int32)
        if model.aging_states and self.periods is not None and len(self.periods):
            flat = {name: np.broadcast_to(x, self.shape).ravel() for name, x in state.items()}
            points, discrete = by_period(
                self.periods,
                lambda t, at: _located(model.at(t).space, {n: x[at] for n, x in flat.items()}),
            )
            points, discrete = [x.reshape(self.shape) for x in points], discrete.reshape(self.shape)
        else:
            points, discrete = _located(space, state)
        # Many ages times many states are spelt out one period at a time.
        self._given = [*points, np.asarray(discrete, np.int64)]
        if self.periods is not None and model.reachable:
            check_reachable(model, self.discrete, self.periods)
        self.choices = {
            name: spread(position(name, values, state[name]), self.shape, np.int64)
            for name, values in model.choices.items()
            if name in state
        }

    @cached_property
    def points(self) -> list[Array]:
        """The continuous states, then any seen shocks. A question about `choices` needs those."""
        return [np.broadcast_to(x, self.shape).flatten() for x in self._given[:-1]]

    @cached_property
    def discrete(self) -> Array:
        """The position of each discrete state."""
        return spread(self._given[-1], self.shape, np.int64)

    def columns(self) -> list[Any]:
        """Return what gives some of the `points` and, last, of `discrete`, when it is indexed."""
        return [np.broadcast_to(x, self.shape).flat for x in self._given]

    def collect(self, answer: Callable[[int, list[Array], Array, Any], Array]) -> Any:
        """Gather ``answer(t, points, discrete, index)`` for each period, in the shape asked for."""
        if self.periods is None or not len(self.periods):
            result = np.array(answer(0, self.points, self.discrete, slice(None)))
        else:
            result, columns = np.empty(0), self.columns()
            for t, index in _indices(self.periods).items():
                *points, discrete = (column[index] for column in columns)
                part = answer(t, points, discrete, index)
                if not len(result):
                    result = np.empty((len(self.periods), *part.shape[1:]), part.dtype)
                result = result.astype(np.result_type(result, part), copy=False)
                result[index] = part
        return self.shaped(result)

    def shaped(self, result: Array) -> Any:
        """Return what has a row for each state in the shape asked for."""
        result = result.reshape(self.shape + result.shape[1:])
        return result if result.ndim else result.item()


def by_period(
    periods: Array, locate: Callable[[int, Array], tuple[list[Array], Array]]
) -> tuple[list[Array], Array]:
    """Gather the points and discrete states that ``locate(t, index)`` gives for each period."""
    everyone = np.arange(len(periods))
    indices = {t: everyone[index] for t, index in _indices(periods).items()}
    located = zip(map(locate, indices, indices.values()), indices.values(), strict=True)
    parts = [np.broadcast_arrays(*points, discrete, at)[:-1] for (points, discrete), at in located]
    order = np.concatenate([*indices.values()]).argsort()
    *points, discrete = (np.concatenate(column)[order] for column in zip(*parts, strict=True))
    return points, discrete


def _indices(periods: Array) -> dict[int, Array | slice]:
    """Return where each period occurs, from one sort at most, and not a pass for each period."""
    order = None if (periods[:-1] <= periods[1:]).all() else periods.argsort(kind="stable")
    ranked = periods if order is None else periods[order]
    ends = [0, *(np.flatnonzero(ranked[1:] != ranked[:-1]) + 1).tolist(), len(ranked)]
    runs = {int(ranked[a]): slice(a, b) for a, b in itertools.pairwise(ends) if a < b}
    return {t: run if order is None else order[run] for t, run in runs.items()}


def check_reachable(model: Description, discrete: Array, periods: Array) -> None:
    """Refuse a state that has not been solved."""
    for t, index in _indices(periods).items() if model.reachable else ():
        own = discrete[index]
        for column in own[model.as_reachable(own, t) != own][:1]:
            state = {n: x[0] for n, x in model.at(t).space.values_in(np.array([column])).items()}
            raise ModelError(
                f"entrants cannot reach {show_state(state | {'t': t})}, so it was not solved. Let "
                "some of them start where they can, or drop `entrants` to solve every state."
            )


def _located(space: Space, state: Mapping[str, Any]) -> tuple[list[Array], Array]:
    points = [
        _coordinates(name, state[name], axis.lower, axis.upper)
        for name, axis in zip(space.continuous, space.basis.axes, strict=True)
    ]
    points += (np.asarray(_draws(n, x, state[n])) for n, x in space.seen.items() if n in state)
    discrete: Any = 0
    for first, names in space.groups.items():
        wanted = [state.get(name, space.discrete[name][0]) for name in names]
        if len(names) == 1:
            at = position(first, space.discrete[first], wanted[0])
        else:
            at = _row(names, [space.discrete[name] for name in names], wanted)
        discrete = discrete + space.strides[first] * at
    return points, discrete


def _row(names: tuple[str, ...], values: list[Array], wanted: list[Any]) -> Array:
    at, found = locate_together(values, wanted)
    if not found.all():
        asked = [np.broadcast_to(x, found.shape)[~found][0] for x in wanted]
        raise ModelError(
            f"{show_state(dict(zip(names, asked, strict=True)))} is not one of the states of that "
            f"chain, which are {brief(np.column_stack(values))}. Give the values of one row."
        )
    return at


def _draws(name: str, values: Array, given: Any) -> Array:
    """Return values of a shock. Any number will do, and whole ones of an integer shock stay so."""
    if values.dtype.kind == "U":
        labels = np.unique(values)
        return labels[position(name, labels, given)]
    x = _coordinates(name, given, -np.inf, np.inf)
    return x.astype(np.int64) if values.dtype.kind != "f" and (x == np.rint(x)).all() else x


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
    check_length(value, f"the query's '{name}'", "numbers")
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
