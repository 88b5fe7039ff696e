"""A few points of a model, at which its functions are traced and an opaque one is known again."""

from __future__ import annotations

import functools
from collections.abc import Mapping
from typing import Any

import numpy as np

from colloc.errors import ModelError
from colloc.model.keys import Name, bounds_of
from colloc.model.space import Space
from colloc.model.traced_function import TracedFunction
from colloc.model.wiring import Scope, Wiring
from colloc.support.arrays import Array, read_only

_FEWEST, _MOST = 17, 257  # Points. Between these, there is one for each value of a list.


class Sample:
    """A flat array for each name that varies, made when it is first asked for.

    Each is plausible by itself. They need not fit together, since each function is tried alone.

    Parameters
    ----------
    constants
        The scope of the parameters and the first period.
    """

    def __init__(
        self,
        wiring: Wiring,
        constants: Scope,
        space: Space,
        choices: Mapping[str, Array],
        intervals: list[str],
    ) -> None:
        self._wiring, self._constants, self._intervals = wiring, constants, intervals
        self._axes = dict(zip(space.continuous, space.basis.axes, strict=True))
        self._lists = {f"next_{name}": space.discrete[name] for name in space.chains}
        self._lists = {n: x for n, x in self._lists.items() if n not in [*self._axes, *intervals]}
        self._lists |= {name: shock.values for name, shock in space.shocks.items()}
        self._lists |= {n: x.ravel() for own in space.typed.values() for n, x in own.values.items()}
        self._lists |= space.discrete | space.seen | dict(choices)
        # With a spare point, no axis of values can be taken for the axis of points.
        self.size = min(max([_FEWEST, *(len(x) + 1 for x in self._lists.values())]), _MOST)
        self._known: dict[Name, Array] = {}

    def __getitem__(self, name: Name) -> Array:
        """Return the values of a name. A definition must have been traced."""
        if name not in self._known:
            self._known[name] = read_only(self._values(name))
        return self._known[name]

    def _values(self, name: Any) -> Array:
        functions = self._wiring.functions
        while (
            name in functions and functions[name].is_trusted and len(functions[name].arguments) == 1
        ):
            (name,) = functions[name].arguments  # It is another name for this.
        if isinstance(function := functions.get(name), TracedFunction):
            for seen in filter(None, function.trace.periods):
                return self._filled(seen.result)
            raise ModelError(f"{function.label} has no value.")
        if self._wiring.varying.isdisjoint(self._wiring.depends[name]):
            return self._filled(self._constants[name])
        if name in self._known:
            return self._known[name]
        if name in self._lists:
            return self._filled(self._lists[name])[_shuffled(self.size, name)]
        positions = _shuffled(self.size, name) / (self.size - 1)
        if name in self._axes:
            nodes = self._axes[name].nodes  # They crowd where the model bends.
            return np.interp(positions * (len(nodes) - 1), np.arange(len(nodes)), nodes)
        positions = 0.02 + 0.96 * positions
        return self._between_bounds(name, positions) if name in self._intervals else positions

    def _between_bounds(self, name: str, positions: Array) -> Array:
        try:
            low, high = (1.0 * self[key] for key in bounds_of(name))
        except (ModelError, TypeError):  # A solve says what is wrong with the bound.
            return positions
        low = np.where(np.isfinite(low), low, np.where(np.isfinite(high), high, 1.0) - 2.0)
        return low + positions * np.where(np.isfinite(high), high - low, 2.0)

    def _filled(self, values: Any) -> Array:
        flat = np.ravel(values)
        return flat if len(flat) == self.size else flat[np.arange(self.size) % len(flat)]


@functools.lru_cache(maxsize=256)
def _shuffled(size: int, name: str) -> Array:
    """Return an order of the points that is each name's own, and the same in every process."""
    return read_only(np.random.default_rng([*name.encode()]).permutation(size))
