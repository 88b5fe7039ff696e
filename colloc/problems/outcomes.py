"""Where a choice leads: tomorrow's states in each shock node, and their chances."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from colloc.graph.traced import Quantity, is_traced, take
from colloc.model.description import Description
from colloc.model.keys import KERNEL, probs_of, transition_of
from colloc.model.lookup import locate
from colloc.model.wiring import Scope
from colloc.shocks.quadrature import has_fixed_probs
from colloc.support.arrays import Array

# Is told of a `Discrete` state whose transition misses its values, and where it lands on one.
OnMiss = Callable[[str, Scope, Any, tuple[int, ...]], None]


class Outcomes(NamedTuple):
    """Where tomorrow may be. With shock nodes, the first of three axes runs over them."""

    points: list[Quantity]
    discrete: Array
    chances: Quantity | None
    shape: tuple[int, ...]


def outcomes(
    model: Description, scope: Scope, given: tuple[Array | None, Array], on_miss: OnMiss
) -> Outcomes:
    """Return the outcomes of the choice in `scope`, `given` their `exogenous` part.

    Any random discount is left in the scope.
    """
    shape, draws, (chances, discrete) = scope.shape, scope, given
    if chances is not None:
        draws = Scope(model.wiring, model.shock_nodes.values, scope)
        shape = (model.shock_nodes.count, *(1,) * (len(shape) == 1), *shape)
        for name, shock in model.space.shocks.items():
            if not has_fixed_probs(shock):
                digits = model.shock_nodes.digits[name]
                chances = chances * _by_shock_node(scope[probs_of(name)], digits)
    space = model.space
    for name, values in space.discrete.items():
        if name not in space.chains:
            landing = draws[transition_of(name)]
            at, found = nearest(values, landing) if is_traced(landing) else locate(values, landing)
            if not np.all(found) and scope.strict:
                on_miss(name, draws, found | (chances == 0), shape)
            discrete = discrete + at * space.strides[name]
    points = [draws[transition_of(name)] for name in space.continuous]
    scope.drawn_discount = draws[KERNEL] if model.has_kernel else None
    return Outcomes(points, discrete, chances, shape)


def exogenous(model: Description, today: Array) -> tuple[Array | None, Array]:
    """Return the chances, and the part of tomorrow's discrete states, that no choice affects."""
    space, shock_nodes, discrete = model.space, model.shock_nodes, today
    chances = shock_nodes.fixed if shock_nodes.values else None
    for name in space.groups:
        stride = space.strides[name]
        if name in shock_nodes.chains or name not in space.chains:
            now = space.digits[name][today]
            discrete = discrete - stride * now
            if name in shock_nodes.chains:
                tomorrow = shock_nodes.digits[f"next_{name}"]
                discrete = discrete + stride * tomorrow
                chances = chances * space.chains[name].matrix[now, tomorrow]
    return chances, discrete


def _by_shock_node(probs: list[Quantity], digits: Array) -> Quantity:
    """Return the probability of the value that a shock takes in each shock node."""
    if all(isinstance(chance, float) for chance in probs):
        return np.array(probs)[digits]
    return sum(chance * (digits == k) for k, chance in enumerate(probs))


def nearest(values: Array, wanted: Quantity) -> tuple[Quantity, bool]:
    """Trace the position of each of `wanted` among the values, and take it to be found there."""
    if values.dtype.kind == "U":
        return sum(k * (wanted == label) for k, label in enumerate(values)), True
    order = np.argsort(values, kind="stable")
    ranked = values[order].astype(float)
    return take(order, np.searchsorted((ranked[1:] + ranked[:-1]) / 2, wanted)), True
