"""Where a choice leads: tomorrow's states in each branch, and their chances."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from colloc.errors import ModelError
from colloc.graph.traced import Quantity, is_traced, take
from colloc.model.space import locate
from colloc.model.wiring import Scope
from colloc.shocks.distribution import brief
from colloc.shocks.quadrature import has_fixed_probs
from colloc.support.arrays import Array

if TYPE_CHECKING:
    from colloc.bellman.problem import Problem


class Outcomes(NamedTuple):
    """Where tomorrow may be. With branches, the first of three axes runs over them."""

    points: list[Quantity]
    cells: Array
    chances: Quantity | None
    shape: tuple[int, ...]


def outcomes(problem: Problem, scope: Scope) -> Outcomes:
    """Return the outcomes of the choice in `scope`, and leave any random discount there."""
    model, shape, draws = problem.model, scope[":shape"], scope
    chances, cells = problem.exogenous
    if chances is not None:
        draws = Scope(model.wiring, model.branches.values, scope)
        shape = (model.branches.count, *(1,) * (len(shape) == 1), *shape)
        for name, shock in model.space.shocks.items():
            if not has_fixed_probs(shock):
                digits = model.branches.digits[name]
                chances = chances * _by_branch(scope[f":probs:{name}"], digits)
    space = model.space
    for name, values in space.discrete.items():
        if name not in space.chains:
            landing = draws[f":next:{name}"]
            at, found = nearest(values, landing) if is_traced(landing) else locate(values, landing)
            if not np.all(found) and ":unchecked" not in scope:
                _check_landing(problem, name, draws, found | (chances == 0), shape)
            cells = cells + at * space.strides[name]
    points = [draws[f":next:{name}"] for name in space.continuous]
    scope[":drawn_discount"] = draws[":kernel"] if model.has_kernel else None
    return Outcomes(points, cells, chances, shape)


def exogenous(problem: Problem) -> tuple[Array | None, Array]:
    """Return the chances, and the part of tomorrow's cells, that no choice affects."""
    space, branches, cells = problem.model.space, problem.model.branches, problem.cells
    chances = branches.fixed if branches.values else None
    for name in space.groups:
        stride = space.strides[name]
        if name in branches.chains or name not in space.chains:
            today = space.digits[name][problem.cells]
            cells = cells - stride * today
            if name in branches.chains:
                tomorrow = branches.digits[f"next_{name}"]
                cells = cells + stride * tomorrow
                chances = chances * space.chains[name].matrix[today, tomorrow]
    return chances, cells


def _check_landing(
    problem: Problem, name: str, draws: Scope, fine: Any, shape: tuple[int, ...]
) -> None:
    """Refuse a discrete transition that misses, unless it is never taken."""
    if (
        problem.t is not None
        and problem.t + 1 == problem.model.horizon
        and problem.model.terminal is None
    ):
        return
    scope = draws.parent if ":shape" not in draws else draws
    assert scope is not None
    matters = (problem.combine(scope, None) > -np.inf) & (scope[":discount"] != 0)
    if is_traced(matters, fine):
        return  # The choice that is made will be checked.
    lost = np.broadcast_to(matters & ~fine, shape).reshape(-1, problem.size)
    if lost.any():
        landing = np.broadcast_to(draws[f":next:{name}"], shape).reshape(lost.shape)
        raise ModelError(
            f"the transition of '{name}' gives {landing.T[lost.T][0]} at "
            f"{problem.describe(lost.any(axis=0))}, which is none of its values "
            f"{brief(problem.model.space.discrete[name])}. Add that value, cap the transition "
            "with np.minimum or np.clip, or give that choice the reward -inf."
        )


def _by_branch(probs: list[Quantity], digits: Array) -> Quantity:
    """Return the probability of the value that a shock takes in each branch."""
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
