"""Central differences in one parameter, with a step on that parameter's own scale."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np

from colloc.errors import ConvergenceError, ModelError
from colloc.support.arrays import Array, read_only

Side = TypeVar("Side")

_STEP = 3e-6  # Relative. It balances rounding against the curvature in the parameter.
_FAINT = 1e-8  # A relative effect below this has lost half of its digits to rounding.


class Direction(NamedTuple):
    """A parameter, or one element of an array of them."""

    name: str
    element: tuple[int, ...] = ()

    def __str__(self) -> str:
        return self.name + (str(list(self.element)) if self.element else "")

    def value(self, params: Mapping[str, Any]) -> float:
        """Return its value among the parameters."""
        return float(np.asarray(params[self.name])[self.element])

    def moved(self, params: Mapping[str, Any], place: float) -> dict[str, Any]:
        """Return the change of parameters that gives it another value."""
        if not self.element:
            return {self.name: place}
        values = np.array(params[self.name], dtype=float)
        values[self.element] = place
        return {self.name: read_only(values)}


def directions_of(params: Mapping[str, Any], names: Sequence[str]) -> list[Direction]:
    """Return each element of some parameters."""
    return [Direction(name, at) for name in names for at in np.ndindex(np.shape(params[name]))]


def first_step(value: float) -> float:
    """Return a small part of a parameter's size."""
    step = _STEP * (abs(value) or 0.1)
    # A discount or a persistence acts through one less itself.
    return min(step, 1e-4 * (1 - value)) if 0.9 < value < 1 else step


def on_both_sides(
    name: str, value: float, step: float, make: Callable[[float], Side]
) -> tuple[Side, Side, float]:
    """Return what is made a step above a value and a step below it, and the distance between."""
    sides, places, refusal = [], [], None
    for place in (value + step, value - step):
        try:
            sides.append(make(place))
        except ModelError as error:
            # At the end of its range, as at a deviation of zero, one side has to do.
            sides.append(make(value))
            place, refusal = value, error
        places.append(place)
    if places[0] == places[1]:
        raise ModelError(f"'{name}' cannot vary smoothly: {refusal}") from refusal
    return sides[0], sides[1], places[0] - places[1]


def on_own_scale(
    value: float,
    take: Callable[[float], Side],
    effect: Callable[[Side], float],
    is_straight: Callable[[Side], bool],
) -> Side:
    """Return ``take(step)`` for a step that is a small part of a parameter's own scale.

    That is its size, unless it is small beside what it acts on, as r may be in ``1 + r``: then
    the step grows until its relative effect shows, provided that this is still in proportion.
    """
    step = first_step(value)
    first = pair = take(step)
    for _ in range(4):
        if not (size := effect(pair)) < _FAINT:
            break
        step *= min(_STEP / (size + 1e-300), 1e4)
        try:
            pair = take(step)
        except (ModelError, ConvergenceError):
            break
    return pair if pair is not first and is_straight(pair) else first


def in_proportion(above: Array, middle: Array, below: Array) -> bool:
    """Return whether three evenly spaced results lie on a line that is not level."""
    return bool(np.abs(above - 2 * middle + below).max() < 1e-3 * np.abs(above - below).max())


def central_difference(name: str, value: float, function: Callable[[float], Any]) -> Array:
    """Return the derivative of any function of one parameter."""

    def at(place: float) -> Array:
        return np.asarray(function(place), dtype=float)

    def effect(pair: tuple[Array, Array, float]) -> float:
        above, below, _ = pair
        return float(np.fmax.reduce(np.abs(above - below) / np.abs(above), axis=None, initial=0.0))

    above, below, width = on_own_scale(
        value,
        lambda step: on_both_sides(name, value, step, at),
        effect,
        lambda pair: in_proportion(pair[0], at(value), pair[1]),
    )
    return (above - below) / width
