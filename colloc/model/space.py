"""The states and shocks of a model, laid out as arrays.

One index, `discrete`, runs over the combinations of the discrete states' values. A *shock node* is
one combination of what is drawn between today and tomorrow and enters a transition. Arrays over the
state space have shape ``(nodes, discrete states)``.
"""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping
from typing import Any, NamedTuple, cast

import numpy as np

from colloc.basis.base import Basis
from colloc.basis.product import join
from colloc.basis.public import PublicBasis, numerics
from colloc.errors import ModelError
from colloc.linear.transition_matrix import Kronecker, TransitionMatrix
from colloc.model.by_type import ByType, TypedChain, TypedShock, joined, node_of
from colloc.model.lookup import columns, names_in
from colloc.model.variables import Discrete
from colloc.shocks.chain import MarkovChain, Types
from colloc.shocks.distribution import values_for
from colloc.shocks.law import Law
from colloc.shocks.quadrature import Shock, has_fixed_probs, law_of, marginal
from colloc.support.arrays import Array, product
from colloc.support.caching import cached_property
from colloc.support.runtime import check_size

_SPELT_OUT = 200_000  # The most entries of a Π that is held as one matrix.


class Part(NamedTuple):
    """A discrete state as it was declared, and the position of its value at each joint index.

    Attributes
    ----------
    chains, kinds
        If it is a chain: one for each type, and which of them applies at each joint index.
    """

    names: tuple[str, ...]
    positions: Array
    chains: list[MarkovChain]
    kinds: Any = 0

    @property
    def shares(self) -> Array | None:
        """Those of `Types`."""
        return self.chains[0].shares if self.chains and isinstance(self.chains[0], Types) else None

    def moves(self) -> Array:
        """Return the chance of each next value, by joint index."""
        return np.array([chain.matrix for chain in self.chains])[self.kinds, self.positions]

    def stationary(self) -> Array:
        """Return the long-run share of the value at each joint index."""
        return np.array([chain.stationary for chain in self.chains])[self.kinds, self.positions]


class Space:
    """The continuous states with their joint basis, and the discrete states with their joint index.

    Attributes
    ----------
    names
        The states that last into tomorrow, which are all but the `seen` shocks.
    groups
        The discrete states that move together, under the name of the first. They share a digit
        of the index, and the others have a stride of zero.
    draws
        The same for the shocks that follow the choice.
    seen, seen_probs
        The value of each shock that is seen before the choice, in every combination of them, and
        the probabilities of those; None if there are none.
    laws
        The distributions that some of those shocks stand for.
    typed
        The shocks that differ by type, under the name by which their node is among `shocks`.
    """

    def __init__(self, states: Mapping[Any, Any], shocks: Mapping[Any, Any]) -> None:
        self.names: list[str] = []
        self.continuous: list[str] = []
        self.discrete: dict[str, Array] = {}
        self.chains: dict[str, MarkovChain] = {}
        self.bases: dict[Any, Basis] = {}
        self.groups: dict[str, tuple[str, ...]] = {}
        self.seen: dict[str, Array] = {}
        self.seen_probs: Array | None = None
        self.shocks: dict[str, Shock] = {}
        self.draws: dict[str, tuple[str, ...]] = {}
        self.laws: dict[str, Law] = {}
        self.typed: dict[str, TypedShock] = {}
        for key, state in joined(states).items():
            self._add(key, state)
        for key, shock in shocks.items():
            self._add_shock(key, shock)

        self.shape = tuple(len(self.discrete[name]) for name in self.groups)
        self.discrete_count = math.prod(self.shape)
        nodes = math.prod(basis.node_count for basis in self.bases.values())
        check_size(nodes * self.discrete_count, "this model")
        self.basis = join(list(self.bases.values()))
        self.scale = min((max(-a.lower, a.upper) for a in self.basis.axes), default=0.0)
        self.strides = dict.fromkeys(self.discrete, 0)
        self.strides |= {n: math.prod(self.shape[k + 1 :]) for k, n in enumerate(self.groups)}
        # For each discrete state, the position of its value at each joint index.
        pairs = zip(self.groups.values(), product(*map(np.arange, self.shape)), strict=True)
        self.digits = {name: digits for names, digits in pairs for name in names}

    def with_shocks(self, shocks: Mapping[Any, Any]) -> Space:
        """Return the space that has the same states, and other shocks."""
        other = object.__new__(Space)
        vars(other).update(vars(self), shocks={}, draws={}, typed={})
        for key, shock in shocks.items():
            other._add_shock(key, shock)
        return other

    def _add(self, key: Any, state: Any) -> None:
        names = names_in(key)
        if isinstance(state, Shock):
            return self._add_seen(key, state)
        self.names += names
        if isinstance(state, PublicBasis | Basis):
            state = numerics(state)
            if len(state.axes) != len(names):
                raise ModelError(
                    f"the basis for {key!r} has {len(state.axes)} dimensions. Give it a tuple "
                    "of as many names, as in states={('k', 'h'): basis}."
                )
            self.continuous += names
            self.bases[key] = state
        elif isinstance(state, MarkovChain | Discrete):
            if isinstance(state, TypedChain):
                self.discrete |= state.columns
            else:
                self.discrete |= columns(key, values_for(key, state))
            self.groups[names[0]] = names
            if isinstance(state, MarkovChain):
                self.chains |= dict.fromkeys(names, state)
        else:
            raise ModelError(
                f"the state {key!r} must be a basis such as Spline(lower, upper, n), a "
                f"MarkovChain, a Discrete, a Shock, Types, or a function of parameters that "
                f"returns one, not {state!r}. Linear.from_breaks(grid) makes a basis from a grid."
            )
        return None

    def _add_seen(self, key: Any, shock: Shock) -> None:
        if not has_fixed_probs(shock):
            raise ModelError(
                f"the shock {key!r} is a state, so its probabilities must be numbers. If they "
                "depend on yesterday, make it a Discrete state that a shock in `shocks` moves."
            )
        before = np.ones(1) if self.seen_probs is None else self.seen_probs
        check_size(len(before) * len(shock.values), "the product of these shocks")
        old, new = product(np.arange(len(before)), np.flatnonzero(shock.probs))
        self.seen = {name: values[old] for name, values in self.seen.items()}
        self.seen |= columns(key, values_for(key, shock)[new])
        self.seen_probs = before[old] * shock.probs[new]
        if (law := law_of(shock)) is not None:
            self.laws[key] = law

    def _add_shock(self, key: Any, shock: Any) -> None:
        if isinstance(shock, ByType):
            self.typed[node_of(key)] = TypedShock.of(key, shock)
            key, shock = node_of(key), Shock(np.arange(len(shock.each[0].values)), "by type")
        if not isinstance(shock, Shock):
            raise ModelError(
                f"the shock {key!r} must be a Shock(values, probs), or a function of "
                f"parameters that returns one, not {shock!r}. A MarkovChain is a state."
            )
        own = columns(key, values_for(key, shock))
        self.draws[next(iter(own))] = tuple(own)
        if not has_fixed_probs(shock) and shock.values.ndim > 1:
            raise ModelError(
                f"the shocks {key!r} are drawn together, so their probabilities must be numbers. "
                "Draw their row's number instead, and look the values up in definitions."
            )
        self.shocks |= {name: marginal(shock, values) for name, values in own.items()}

    @cached_property
    def parts(self) -> list[Part]:
        """The discrete states as they were declared, before any joined its types."""
        found = []
        for first, names in self.groups.items():
            chain, digits = self.chains.get(first), self.digits[first]
            if not isinstance(chain, TypedChain):
                found.append(Part(names, digits, [] if chain is None else [chain]))
                continue
            for key, (chains, kinds) in chain.parts.items():
                found.append(
                    Part(names_in(key), chain.positions[key][digits], chains, kinds[digits])
                )
        return found

    @property
    def shock_names(self) -> list[str]:
        """The shocks that follow the choice, as the user knows them."""
        typed = self.typed
        return [n for own in self.shocks for n in (typed[own].values if own in typed else [own])]

    def values_in(self, discrete: Array) -> dict[str, Array]:
        """Return the value of each discrete state at each joint index in `discrete`."""
        return {name: values[self.digits[name][discrete]] for name, values in self.discrete.items()}

    def leaders(self, chains: Collection[str]) -> list[str]:
        """Return the first name of each group that has one of these."""
        return [first for first, names in self.groups.items() if any(n in chains for n in names)]

    def starting_shares(self, name: str) -> Array:
        """Return the distribution from which a chain starts, unless told otherwise."""
        try:
            return self.chains[name].stationary
        except ModelError:
            raise ModelError(
                f"the chain of '{name}' has several stationary distributions, so say where agents "
                f"start: give '{name}' in `initial` or `entrants`. If it never moves, use Types."
            ) from None

    def transition_matrix(
        self, chains: Collection[str], discrete: Array | None = None
    ) -> TransitionMatrix:
        """Return the matrix Π by which the named chains move and the rest stay.

        It is over all discrete states, or over some that those chains never leave.
        """
        chains = self.leaders(chains)
        if len(chains) == len(self.groups) == 1 and discrete is None:
            matrix = self.chains[chains[0]].matrix
            rows, places = matrix.nonzero()
            starts = rows.searchsorted(np.arange(self.discrete_count + 1))
            return TransitionMatrix(starts, np.ascontiguousarray(places), matrix[rows, places])
        factors = {k: self.chains[n].matrix for k, n in enumerate(self.groups) if n in chains}
        if (
            discrete is None
            and self.discrete_count * math.prod(map(len, factors.values())) > _SPELT_OUT
        ):
            return cast(
                TransitionMatrix, Kronecker(self.shape, factors, lambda: self._rows(chains, None))
            )
        return self._rows(chains, discrete)

    def _rows(self, chains: list[str], discrete: Array | None) -> TransitionMatrix:
        own = np.arange(self.discrete_count) if discrete is None else discrete
        moving = [name for name in chains if not isinstance(self.chains[name], Types)]
        width = math.prod(len(self.chains[name].matrix) for name in moving)
        check_size(2 * len(own) * width, "the joint transition matrix of these chains", "numbers")
        places, entries = own[:, None], np.ones((len(own), 1))
        for name in moving:
            digit, matrix = self.digits[name][own], self.chains[name].matrix
            jumps = (np.arange(len(matrix)) - digit[:, None]) * self.strides[name]
            places = (places[:, :, None] + jumps[:, None]).reshape(len(own), -1)
            entries = (entries[:, :, None] * matrix[digit][:, None]).reshape(len(own), -1)
        possible = entries > 0
        starts, places = np.concatenate([[0], possible.sum(axis=1).cumsum()]), places[possible]
        return TransitionMatrix(
            starts, places if discrete is None else own.searchsorted(places), entries[possible]
        )

    def types(self) -> list[tuple[Array, float]]:
        """Return the discrete states and the share of each combination of `Types`, if any."""
        kinds, shares = np.zeros(self.discrete_count, np.int64), np.ones(self.discrete_count)
        types = [(part.positions, part.shares) for part in self.parts if part.shares is not None]
        for positions, own in types:
            kinds, shares = kinds * len(own) + positions, shares * own[positions]
        found = [np.flatnonzero(kinds == kind) for kind in np.unique(kinds)] if types else []
        return [(discrete, float(shares[discrete[0]])) for discrete in found]


class ShockNodes:
    """The shocks, and the chains whose `next_` value is read, in all combinations.

    The other chains need no shock node: they are integrated out once, in the coefficients.
    Arrays over shock nodes have shape ``(count, 1, 1)``, to broadcast against trials and points.

    Parameters
    ----------
    later
        Tomorrow's states, if their values differ from today's.
    """

    def __init__(
        self,
        space: Space,
        chains: list[str],
        later: Space | None = None,
    ) -> None:
        self.chains, later = chains, later or space
        shocks = [*space.draws.values()]
        groups = [{name: space.shocks[name].values for name in names} for names in shocks]
        groups += [{f"next_{n}": later.discrete[n] for n in space.groups[c]} for c in chains]
        sizes = [len(next(iter(group.values()))) for group in groups]
        self.count = math.prod(sizes)
        check_size(self.count, "the product of these shocks")
        pairs = list(zip(groups, product(*map(np.arange, sizes)), strict=True))
        self.digits = {name: pick.reshape(-1, 1, 1) for group, pick in pairs for name in group}
        self.values = {name: x[self.digits[name]] for group in groups for name, x in group.items()}
        self.fixed = np.ones((self.count, 1, 1))
        for name, *_ in shocks:
            if has_fixed_probs(space.shocks[name]):
                self.fixed = self.fixed * space.shocks[name].probs[self.digits[name]]
        self.possible = bool(self.fixed.all())  # Whether no fixed chance is zero.


def check_solvable(space: Space, horizon: int | None, options: int, intervals: int) -> None:
    """Refuse states that are too many to take with each discrete choice, or in each period."""
    states = space.basis.node_count * space.discrete_count
    # Each has a value, an expected value and its continuous controls.
    held = states * (2 + intervals)
    check_size(options, "every combination of these choices")
    check_size(held * options, f"taking {states:,} nodes with {options:,} choices each", "numbers")
    if horizon is not None:
        check_size(horizon, "this horizon", "periods")
        check_size(held * horizon, f"a horizon of {horizon:,} on {states:,} nodes", "numbers")
