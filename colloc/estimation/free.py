"""The free parameters as one vector, in which an array has a place for each entry."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from colloc.derivatives.steps import directions_of
from colloc.errors import ModelError, suggest
from colloc.estimation.labelled import bounds_by_name, labelled_like, parameter_values
from colloc.support.arrays import Array, floats


class Free:
    """Goes between that vector and the parameters by name.

    Attributes
    ----------
    directions, labels
        Each place, and what it is called: "beta", or "profile[2]".
    """

    def __init__(self, params: Mapping[str, Any], names: Sequence[str]) -> None:
        self.shapes = {name: np.shape(params[name]) for name in names}
        self.directions = directions_of(params, names)
        self.labels = [*map(str, self.directions)]

    def vector(self, params: Mapping[str, Any]) -> Array:
        """Return the vector of some parameters, which may have others among them."""
        return np.array([direction.value(params) for direction in self.directions])

    def by_name(self, vector: Array) -> dict[str, Any]:
        """Return a number or an array for each name."""
        ends = np.cumsum([int(np.prod(shape)) for shape in self.shapes.values()])
        pairs = zip(self.shapes.items(), np.split(np.array(vector), ends[:-1]), strict=True)
        return {name: x.reshape(shape) if shape else x.item() for (name, shape), x in pairs}

    def read(self, given: Any, defaults: Array | None = None) -> Array:
        """Return the vector that a user means. With `defaults`, labels may leave some out."""
        if isinstance(given, Mapping):
            given = {n: x for key, own in given.items() for n, x in self._entries(key, own).items()}
        return parameter_values(given, self.labels, defaults)

    def like(self, given: Any, vector: Array) -> Any:
        """Return a vector in the form in which the parameters were `given`."""
        if isinstance(given, Mapping) and given.keys() == self.shapes.keys():
            return self.by_name(vector)
        return labelled_like(given, self.labels, vector)

    def places(self, name: Any, what: str) -> list[int]:
        """Return those of a parameter, or of one entry. `what` was given for it."""
        found = [k for k, own in enumerate(self.directions) if name in (own.name, str(own))]
        if not found:
            raise ModelError(
                f"{what} for '{name}', which is not free. {suggest(name, self.shapes)}"
            )
        return found

    def box(self, bounds: Any) -> Array:
        """Return a row of lower bounds and one of upper. An array's may be numbers or arrays."""
        box = np.array([[-np.inf], [np.inf]]).repeat(len(self.labels), axis=1)
        for name, ends in bounds_by_name(bounds, self.labels).items():
            at, is_pair = (
                self.places(name, "there are bounds"),
                np.iterable(ends) and len([*ends]) == 2,
            )
            for row, end in zip(box, ends if is_pair else (), strict=False):
                is_pair &= np.size(end) in (1, len(at))
                if end is not None and is_pair:
                    row[at] = floats(end, "bounds").ravel()
            if not (is_pair and (box[0, at] < box[1, at]).all()):
                raise ModelError(f"the bounds of '{name}' must be (lower, upper), not {ends!r}.")
        return box

    def _entries(self, name: Any, given: Any) -> dict[Any, Any]:
        if not (shape := self.shapes.get(name)):
            return {name: given}
        values = floats(given, f"the parameter '{name}'")
        if values.shape not in ((), shape):
            raise ModelError(f"'{name}' has the shape {shape}, and not {values.shape}.")
        labels = (self.labels[k] for k in self.places(name, ""))
        return dict(zip(labels, np.broadcast_to(values, shape).flat, strict=True))
