"""The derivatives of the arrays in the chains, shocks and domains that functions build.

Those functions return objects, so they cannot be traced. They are cheap, and are differenced alone.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any, TypeVar

import numpy as np

from colloc.derivatives.steps import Direction, central_difference
from colloc.graph.parameters import UntraceableError
from colloc.model.description import Description
from colloc.model.space import Space
from colloc.shocks.quadrature import has_fixed_probs
from colloc.support.arrays import Array

# By a state's or a shock's name, and by "values", "probs", "matrix", "ends" or "nodes".
Arrays = dict[tuple[str, str], Array]
SEEN_PROBS = "", "probs"  # The key of the probabilities of the shocks that are seen first.
K = TypeVar("K")


def built_slopes(model: Description, direction: Direction) -> Arrays:
    """Return the derivatives of those arrays of one period that a parameter moves."""
    if direction.name not in model.building_params:
        return {}
    own = model.space

    def moved(changes: Mapping[str, Any]) -> Arrays:
        space = model.space_with(changes)
        for name, shock in space.shocks.items():
            if not (has_fixed_probs(shock) or name in own.typed or shock is own.shocks[name]):
                raise UntraceableError("a parameter builds the function that gives probabilities")
        return _arrays(space)

    arrays = _arrays(own)
    slopes = slopes_of(arrays, moved, model.params, direction)
    _check(own, arrays, slopes)
    return slopes


def slopes_of(
    arrays: Mapping[K, Array],
    moved: Callable[[Mapping[str, Any]], Mapping[K, Array]],
    params: Mapping[str, Any],
    direction: Direction,
) -> dict[K, Array]:
    """Difference some arrays, which are `moved` by changes in parameters. Drop those that stay."""

    def flat(place: float) -> Array:
        found = moved(direction.moved(params, place))
        if [x.shape for x in found.values()] != [x.shape for x in arrays.values()]:
            raise UntraceableError("a parameter changes the size of a state or a shock")
        return np.concatenate([np.zeros(0), *(x.ravel() for x in found.values())])

    rest, slopes = central_difference(direction.name, direction.value(params), flat), {}
    for key, array in arrays.items():
        slope, rest = rest[: array.size].reshape(array.shape), rest[array.size :]
        if slope.any():
            slopes[key] = slope
    return slopes


def _arrays(space: Space) -> Arrays:
    values = space.discrete | space.seen | {n: shock.values for n, shock in space.shocks.items()}
    found: Arrays = {}
    for name, axis in zip(space.continuous, space.basis.axes, strict=True):
        found |= {(name, "ends"): np.array([axis.lower, axis.upper]), (name, "nodes"): axis.nodes}
    for name, shock in space.shocks.items():
        found |= {(name, "probs"): shock.probs} if has_fixed_probs(shock) else {}
    for name, typed in space.typed.items():
        values, found[name, "probs"] = values | typed.values, typed.probs
    found |= {} if space.seen_probs is None else {SEEN_PROBS: space.seen_probs}
    found |= {(name, "matrix"): space.chains[name].matrix for name in space.leaders(space.chains)}
    return found | {(name, "values"): x for name, x in values.items() if x.dtype.kind != "U"}


def _check(space: Space, arrays: Arrays, slopes: Arrays) -> None:
    """Refuse a change that is more than one of these arrays' entries, or a stretch of a domain."""
    for (name, part), slope in slopes.items():
        if part == "matrix" and slope[arrays[name, part] == 0].any():
            raise UntraceableError("a parameter makes an impossible transition possible")
        if part == "nodes":
            ends = arrays[name, "ends"], slopes.get((name, "ends"), np.zeros(2))
            stray = np.abs(slope - np.interp(arrays[name, part], *ends))
            if stray.max() > 1e-6 * np.abs(slope).max():
                raise UntraceableError("a parameter moves the nodes within their domain")
    for traits in (typed.traits for typed in space.typed.values()):
        tied = len({*zip(*traits.values(), strict=True)}) < len(next(iter(traits.values())))
        if tied and any((name, "values") in slopes for name in traits):
            raise UntraceableError("a parameter parts two types that a shock cannot tell apart")
