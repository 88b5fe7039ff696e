"""Risks that differ by type: a chain or a shock whose function reads one of the model's `Types`.

Such chains join their types in one block-diagonal chain. Such a shock is drawn as the number of
its node, from which its value follows.
"""

from __future__ import annotations

import functools
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, cast

import numpy as np

from colloc.errors import ModelError
from colloc.model.lookup import columns, locate, names_in
from colloc.shocks.chain import MarkovChain, Types
from colloc.shocks.distribution import values_for
from colloc.shocks.quadrature import Shock, has_fixed_probs
from colloc.support.arrays import Array, product
from colloc.support.caching import cached_property
from colloc.support.runtime import check_size


class ByType(NamedTuple):
    """What a function has made for each combination of some `Types`, the last varying fastest."""

    types: dict[Any, Types]
    each: list[Any]

    @classmethod
    def of(cls, key: Any, types: dict[Any, Types], make: Callable[[dict[str, Any]], Any]) -> ByType:
        """Call ``make(traits)`` for each combination, and check what comes of it."""
        rows = zip(*(x.tolist() for x in traits(types).values()), strict=True)
        names = [name for own in types for name in names_in(own)]
        each = [make(dict(zip(names, row, strict=True))) for row in rows]
        for made in each:
            fixed = isinstance(made, Shock) and has_fixed_probs(made)
            if not (fixed or (isinstance(made, MarkovChain) and not isinstance(made, Types))):
                raise ModelError(
                    f"the function that makes {key!r} reads a type, so it must return a "
                    f"MarkovChain, or a Shock whose probabilities are numbers, not {made!r}."
                )
        if len({(isinstance(made, Shock), made.values.shape) for made in each}) > 1:
            raise ModelError(
                f"{key!r} must be of one kind, with as many values, for every type. Give the "
                "values that a type never takes the probability zero."
            )
        return cls(types, each)

    def __repr__(self) -> str:
        return f"by {', '.join(map(str, self.types))}: {self.each}"


def traits(types: Mapping[Any, Types]) -> dict[str, Array]:
    """Return the value of each name in each combination of some `Types`."""
    picks = product(*(np.arange(len(own.shares)) for own in types.values()))
    pairs = zip(types.items(), picks, strict=True)
    return {
        name: values[at]
        for (key, own), at in pairs
        for name, values in columns(key, values_for(key, own)).items()
    }


class TypedShock(NamedTuple):
    """A shock's values by name, and its probabilities, with a row for each row of `traits`."""

    traits: dict[str, Array]
    values: dict[str, Any]
    probs: Any

    @classmethod
    def of(cls, key: Any, made: ByType) -> TypedShock:
        """Lay out what a function in `shocks` has made."""
        if not isinstance(made.each[0], Shock):
            raise ModelError(f"the shock {key!r} must be a Shock. A MarkovChain is a state.")
        own = [columns(key, values_for(key, shock)) for shock in made.each]
        values = {name: np.array([row[name] for row in own]) for name in own[0]}
        return cls(traits(made.types), values, np.array([shock.probs for shock in made.each]))


def node_of(key: Any) -> str:
    """Return the name under which the node of a shock that differs by type is drawn."""
    return f"the node of {names_in(key)[0]}"


class TypedChain(MarkovChain):
    """Some `Types` and the chains that differ by them, as one chain.

    A shock that is seen first counts as a chain whose rows are alike.

    Attributes
    ----------
    columns
        The value of each name in each state.
    positions
        By the key of each part: which of its values each state has.
    parts
        By the same: its chain for each type, and which of those applies in each state.
    """

    def __init__(self, typed: Mapping[Any, ByType]) -> None:
        self._typed = typed
        self.types = {key: own for made in typed.values() for key, own in made.types.items()}
        sizes = {key: len(own.shares) for key, own in self.types.items()}
        sizes |= {key: len(made.each[0].values) for key, made in typed.items()}
        check_size(np.prod([*sizes.values()], dtype=float) ** 2, "these chains by type", "numbers")
        self.positions = dict(zip(sizes, product(*map(np.arange, sizes.values())), strict=True))
        self.parts: dict[Any, tuple[list[MarkovChain], Any]] = {
            key: ([own], 0 * self.positions[key]) for key, own in self.types.items()
        }
        for key, made in typed.items():
            places = [self.positions[own] for own in made.types]
            shape = [sizes[own] for own in made.types]
            self.parts[key] = [*map(_as_chain, made.each)], np.ravel_multi_index(places, shape)
        self.columns: dict[str, Array] = {}
        for key, (chains, kind) in self.parts.items():
            values = np.array([values_for(key, chain) for chain in chains])
            self.columns |= columns(key, values[kind, self.positions[key]])
        self._matrix = functools.reduce(np.multiply, map(self._matrix_of, self.parts))
        self._values = np.arange(len(self._matrix))

    def _matrix_of(self, key: Any) -> Array:
        """Return the chance that one part moves as it does between each two states."""
        (chains, kind), at = self.parts[key], self.positions[key]
        return np.array([chain.matrix for chain in chains])[kind, at][:, at]

    def read_by(self, name: str) -> set[str]:
        """Return the names of the types by which one of its states differs."""
        own = (made.types for key, made in self._typed.items() if name in names_in(key))
        return {trait for types in own for key in types for trait in names_in(key)}

    def odds(self, known: Mapping[str, Any]) -> Array:
        """Return the chance of starting in each state, along a last axis, given some names.

        Each part that is not named is drawn from its own stationary distribution.
        """
        odds = np.ones(len(self._values))
        for key, (chains, kind) in self.parts.items():
            if known.keys().isdisjoint(names_in(key)):
                odds = odds * np.array([c.stationary for c in chains])[kind, self.positions[key]]
        for name in known.keys() & self.columns.keys():
            own = self.columns[name]
            at, found = locate(own, known[name])
            odds = odds * (found[..., None] & (own[at][..., None] == own))
        if not odds.any(axis=-1).all():
            named = [name for name in self.columns if name in known]
            raise ModelError(f"no type has the values that are given for {named}. Mend them.")
        return odds / odds.sum(axis=-1, keepdims=True)

    @cached_property
    def _stationary(self) -> Array:
        return self.odds({})


def same_type(chain: MarkovChain) -> Array:
    """Return whether each two states of a chain belong to one type, as all do in a plain one."""
    same = np.ones(chain.matrix.shape, dtype=bool)
    for key in chain.types if isinstance(chain, TypedChain) else ():
        same &= np.equal.outer(*[cast(TypedChain, chain).positions[key]] * 2)
    return same


def joined(states: Mapping[Any, Any]) -> dict[Any, Any]:
    """Return the states with one `TypedChain` in the place of all that belong to it."""
    typed = {key: state for key, state in states.items() if isinstance(state, ByType)}
    if not typed:
        return dict(states)
    chain, found = TypedChain(typed), dict[Any, Any]()
    for key, state in states.items():
        found |= {tuple(chain.columns): chain} if key in chain.positions else {key: state}
    return found


def _as_chain(made: Any) -> MarkovChain:
    if not isinstance(made, Shock):
        return made
    chain = MarkovChain(made.values, np.tile(made.probs, (len(made.probs), 1)))
    vars(chain)["_columns"] = vars(made).get("_columns")
    return chain
