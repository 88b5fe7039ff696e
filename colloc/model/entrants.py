"""Where agents start, and which discrete states they can reach from there."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple, Protocol

import numpy as np

from colloc.errors import ModelError
from colloc.model.keys import Key, transition_of
from colloc.model.lookup import columns, locate
from colloc.model.space import ShockNodes, Space
from colloc.model.wiring import Scope, Wiring
from colloc.shocks.distribution import brief, outcomes, values_for
from colloc.shocks.quadrature import Shock, has_fixed_probs
from colloc.support.arrays import Array, product
from colloc.support.labels import in_order_of


class Entry(NamedTuple):
    """The values at which some states start, and the probability of each."""

    values: dict[str, Array]
    probs: Array


class Period(Protocol):
    """One period of a `Description`, as far as it decides where entrants can go."""

    wiring: Wiring
    constants: Scope
    space: Space
    params: dict[str, Any]
    horizon: int | None
    by_age: bool
    intervals: list[str]
    choices: dict[str, Array]
    constraints: list[Key]
    flow: Key
    entrants: list[Entry]

    @property
    def shock_nodes(self) -> ShockNodes:
        """The outcomes of its shocks."""

    def at(self, t: int) -> Period:
        """Return another period."""


def entries(declared: Mapping[Any, Any], space: Space, constants: Scope) -> list[Entry]:
    """Return the declared entrants, checked. The entries are independent of one another."""
    functions, found = constants.wiring.entrants, []
    for key, own in declared.items():
        given = functions[key](constants) if key in functions else own
        if isinstance(given, Shock) and has_fixed_probs(given):
            drawn = given.probs > 0
            entry = Entry(columns(key, values_for(key, given)[drawn]), given.probs[drawn])
        elif np.ndim(given) == isinstance(key, tuple) and not isinstance(given, Shock):
            values = outcomes(
                [in_order_of(key, given, "entrants")], f"the entrants' {key!r}", joint=True
            )
            entry = Entry(columns(key, values), np.ones(1))
        else:
            raise ModelError(
                f"the entrants' {key!r} must be one value, a Shock(values, probs) whose "
                f"probabilities are numbers, or a function of parameters, not {given!r}."
            )
        for name, values in entry.values.items():
            _check_inside(space, name, values)
        found.append(entry)
    return found


def reachable(model: Period) -> list[Array] | None:
    """Return, by period, the discrete states that entrants can reach; None if that may be any.

    A chain is taken to reach all its values. So is a `Discrete` state that a continuous one moves.
    """
    space, wiring = model.space, model.wiring
    names = [name for name in space.discrete if name not in space.chains]
    moves, continuous = [*map(transition_of, names)], [*space.continuous, *model.intervals]
    if not (model.entrants and model.horizon and names) or wiring.uses(moves, continuous):
        return None
    own = sum(space.strides[name] * space.digits[name] for name in names)
    here = np.ones(space.discrete_count, dtype=bool)
    starts = {name: x for entry in model.entrants for name, x in entry.values.items()}
    for name in names:
        first = locate(space.discrete[name], starts[name])[0] if name in starts else 0
        here &= np.isin(space.digits[name], first)
    found, (before, reached) = [np.flatnonzero(here)], np.zeros((2, len(here)), dtype=bool)
    timeless = not (model.by_age or wiring.uses([*moves, *model.constraints, model.flow], ["t"]))
    with np.errstate(all="ignore"):
        for t in range(model.horizon - 1):
            # While no state drops out, they lead where they did, and only new ones are asked.
            if not timeless or (before & ~here).any():
                before, reached = np.zeros((2, len(here)), dtype=bool)
            if len(new := np.flatnonzero(here & ~before)):
                reached[_successors(model.at(t), new, names, t)] = True
            before, here = here, reached[own] if reached.any() else here
            found.append(np.flatnonzero(here))
    return found


def _successors(model: Period, discrete: Array, names: list[str], t: int) -> Array:
    """Return the `Discrete` part of the states that some allowed choice and some draw lead to."""
    space, wiring = model.space, model.wiring
    moves = [*map(transition_of, names)]
    given: dict[str, Any] = space.values_in(discrete)
    options = product(*model.choices.values())
    given |= {name: x[:, None] for name, x in zip(model.choices, options, strict=True)}
    known = {*given, *model.params, "t"}
    if wiring.uses(moves, space.seen):
        given |= {name: x.reshape(-1, 1, 1, 1) for name, x in space.seen.items()}
    scope = Scope(wiring, given | model.shock_nodes.values | {"t": t}, model.constants)
    allowed: Any = True
    for key in (key for key in model.constraints if wiring.depends[key] <= known):
        allowed = allowed & (scope[key] >= 0)
    if wiring.depends[model.flow] <= known:
        allowed = allowed & (scope[model.flow] > -np.inf)
    later: Any = 0
    for name, key in zip(names, moves, strict=True):
        at, lands = locate(space.discrete[name], scope[key])
        later, allowed = later + space.strides[name] * at, allowed & lands
    later, allowed = np.broadcast_arrays(later, allowed)
    return later[allowed]


def _check_inside(space: Space, name: str, values: Array) -> None:
    if name in space.discrete:
        missing = values[~locate(space.discrete[name], values)[1]]
        where = f"none of its values {brief(space.discrete[name])}. Mend `entrants`"
    else:
        axis = space.basis.axes[space.continuous.index(name)]
        slack = 1e-7 * (axis.upper - axis.lower)
        missing = values
        if values.dtype.kind != "U":
            missing = values[(values < axis.lower - slack) | (values > axis.upper + slack)]
        where = (
            f"outside its domain [{axis.lower:.6g}, {axis.upper:.6g}]. Widen the basis, or mend "
            "`entrants`"
        )
    if len(missing):
        raise ModelError(f"entrants start at {name}={missing[0]}, which is {where}.")
