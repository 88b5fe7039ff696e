"""The derivatives of the arrays in chains, shocks and domains that are built from parameters.

The functions that build them are any Python code, so their results are differenced.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from colloc.basis.public import numerics
from colloc.estimation.steps import Direction, central_difference
from colloc.graph.parameters import UntraceableError
from colloc.model.assembly import names_in
from colloc.model.description import Description
from colloc.model.variables import Discrete
from colloc.model.wiring import Scope
from colloc.shocks.chain import MarkovChain
from colloc.shocks.quadrature import Shock, has_fixed_probs
from colloc.support.arrays import Array

# By a state's or a shock's name, and by "values", "probs", "matrix", "ends" or "nodes".
Arrays = dict[tuple[str, str], Array]


def built_slopes(model: Description, direction: Direction) -> Arrays:
    """Return the derivatives of those arrays that a parameter moves."""
    if direction.name not in model.building_params:
        return {}
    wiring = model.wiring
    makers = [
        key for key, maker in wiring.makers.items() if direction.name in wiring.sources(maker)
    ]
    built = model.built("states") | model.built("shocks")
    arrays = _arrays({key: built[key] for key in makers})

    def flat(place: float) -> Array:
        scope = Scope(model.wiring, direction.moved(model.params, place), model.constants)
        found = _arrays({key: model.make(key, scope) for key in makers})
        if [x.shape for x in found.values()] != [x.shape for x in arrays.values()]:
            raise UntraceableError("a parameter changes the size of a state or a shock")
        return np.concatenate([np.zeros(0), *(x.ravel() for x in found.values())])

    rest, slopes = central_difference(direction.name, direction.value(model.params), flat), {}
    for key, array in arrays.items():
        slope, rest = rest[: array.size].reshape(array.shape), rest[array.size :]
        if slope.any():
            slopes[key] = slope
    _check(arrays, slopes)
    return slopes


def _arrays(built: dict[Any, Any]) -> Arrays:
    found: Arrays = {}
    for key, part in built.items():
        if not isinstance(part, Shock | MarkovChain | Discrete):
            for name, axis in zip(names_in(key), numerics(part).axes, strict=True):
                found[name, "ends"] = np.array([axis.lower, axis.upper])
                found[name, "nodes"] = axis.nodes
            continue
        if part.values.dtype.kind != "U":
            found[key, "values"] = part.values
        if isinstance(part, MarkovChain):
            found[key, "matrix"] = part.matrix
        elif isinstance(part, Shock):
            if not has_fixed_probs(part):
                raise UntraceableError("a parameter builds the function that gives probabilities")
            found[key, "probs"] = part.probs
    return found


def _check(arrays: Arrays, slopes: Arrays) -> None:
    """Refuse a change that is more than one of these arrays' entries, or a stretch of a domain."""
    for (name, part), slope in slopes.items():
        if part == "matrix" and slope[arrays[name, part] == 0].any():
            raise UntraceableError("a parameter makes an impossible transition possible")
        if part == "nodes":
            ends = arrays[name, "ends"], slopes.get((name, "ends"), np.zeros(2))
            stray = np.abs(slope - np.interp(arrays[name, part], *ends))
            if stray.max() > 1e-6 * np.abs(slope).max():
                raise UntraceableError("a parameter moves the nodes within their domain")
