"""What a likelihood reads of a model without solving it: exogenous chances, and scales.

These come from chains, shocks and other functions that build objects, so they are differenced.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from colloc.derivatives.built import slopes_of
from colloc.derivatives.steps import Direction
from colloc.errors import ModelError
from colloc.model.description import Description
from colloc.model.keys import scale_of
from colloc.model.lookup import locate, locate_together, names_in
from colloc.model.model import described
from colloc.model.space import Part, Space
from colloc.observed.cases import Cases
from colloc.observed.design import Design
from colloc.observed.rows import UNKNOWN
from colloc.observed.shares import Shares
from colloc.shocks.quadrature import has_fixed_probs
from colloc.support.arrays import Array, finite

# By what they are: a word, or a word and a name.
Arrays = dict[Any, Array]


class Exogenous:
    """Works those numbers out at any parameters.

    ================  =====================================================================
    "spreads"         the taste scales, and then the measurements' standard deviations
    "chances"         by case: of the observed draws and moves whose chances are numbers
    "weights"         by age and node: of the shocks that are seen first and not observed
    "nodes", name     the same for their values
    "start", name     by discrete state: the chance that a hidden state starts there
    "moves", name     by age, discrete state and next value: that of a hidden chain's move
    "shares"          by individual and type, if a function gives them
    ================  =====================================================================

    Parameters
    ----------
    standard
        The standard normals at which a continuous law is read.
    """

    def __init__(
        self,
        model: Description,
        design: Design,
        cases: Cases,
        shares: Shares | None,
        standard: Array,
    ) -> None:
        self._design, self._cases, self._shares, self._standard = design, cases, shares, standard
        space, wiring = model.space, model.wiring
        self.unseen = [name for name in space.seen if name not in design.seen]
        self._ages = range((model.horizon or 1) if model.by_age else 1)
        self._at_age = [np.flatnonzero(cases.ages == t) for t in self._ages]
        spaces = [model.space_at(t) for t in self._ages]
        # The chances of a shock that no parameter builds are a constant, which is left out.
        makers = {n: wiring.sources(f) for key, f in wiring.makers.items() for n in names_in(key)}
        built = [name for name in design.seen if model.params.keys() & makers.get(name, ())]
        # Draws that are the shock's own values have their chances, and any others a density.
        self._dense = [
            name
            for name in built
            if name in space.laws
            and not all(
                locate(own.seen[name], cases.points[name][at])[1].all()
                for own, at in zip(spaces, self._at_age, strict=True)
            )
        ]
        counted = [name for name in built if name not in self._dense]
        self._draws = [
            _draws(own, counted, cases, at) for own, at in zip(spaces, self._at_age, strict=True)
        ]
        self._nodes = [_groups(own, self.unseen) for own in spaces]
        spreads: list[Any] = [
            *map(scale_of, model.choices),
            *(x.sd for x in design.measured.values()),
        ]
        self._sources = frozenset().union(
            *(wiring.depends.get(key, ()) for key in spreads), shares.arguments if shares else ()
        )
        if space.seen or design.shocks or design.hidden or design.moves:
            entrants = map(wiring.sources, wiring.entrants.values())
            self._sources = self._sources.union(model.building_params, *entrants)

    def at(self, model: Description) -> Arrays:
        """Return them for a model."""
        design, spaces = self._design, [model.space_at(t) for t in self._ages]
        spreads = [*model.scales, *(_deviation(model, *x) for x in design.measured.items())]
        found: Arrays = {"spreads": np.array(spreads, float), "chances": np.ones(self._cases.count)}
        for space, at, draws in zip(spaces, self._at_age, self._draws, strict=True):
            found["chances"][at] = self._chances(space, at, draws)
        for k, part in enumerate(design.hidden_in(model.space)):
            found["start", part.names[0]] = _start(model, part)
            if part.shares is None:
                found["moves", part.names[0]] = np.array(
                    [design.hidden_in(s)[k].moves() for s in spaces]
                )
        if self._shares:
            found["shares"] = self._shares(model.params)
        return found | self._unseen(spaces)

    def slopes(self, model: Description, own: Arrays, directions: Sequence[Direction]) -> Arrays:
        """Return the derivatives of those that move, with a first axis of directions."""
        numbers = {key: x for key, x in own.items() if x.dtype.kind != "U"}

        def moved(changes: Mapping[str, Any]) -> Arrays:
            near = self.at(described(model.public.with_params(**changes)))
            return {key: near[key] for key in numbers}

        found: Arrays = {}
        for k, direction in enumerate(directions):
            if direction.name in self._sources:
                for key, slope in slopes_of(numbers, moved, model.params, direction).items():
                    found.setdefault(key, np.zeros((len(directions), *slope.shape)))[k] = slope
        return found

    def _chances(self, space: Space, at: Array, draws: tuple[Array, Array] | None) -> Array:
        cases, design, chances = self._cases, self._design, np.ones(len(at))
        for name, nodes in cases.draws.items():
            if name in space.shocks and has_fixed_probs(space.shocks[name]):
                chances *= space.shocks[name].probs[nodes[at]]
        if draws is not None:
            chances *= np.bincount(draws[0], space.seen_probs)[draws[1]]
        for name in self._dense:
            chances *= np.exp(space.laws[name].log_density(cases.points[name][at]))
        for part in space.parts if design.moves else ():
            if (
                part.names[0] in space.chains
                and part.shares is None
                and part.names[0] not in design.hidden
            ):
                ahead = cases.ahead[at]
                own = part.moves()[cases.discrete[at], part.positions[ahead]]
                chances *= np.where(ahead == UNKNOWN, 1.0, own)
        return chances

    def _unseen(self, spaces: list[Space]) -> Arrays:
        if name := self._design.integrated:
            return {
                ("nodes", name): np.array([own.laws[name].at(self._standard) for own in spaces])
            }
        if not self.unseen:
            return {"weights": np.ones((len(spaces), 1))}
        pairs, count = (
            [*zip(spaces, self._nodes, strict=True)],
            max(x.max() for x in self._nodes) + 1,
        )
        found: Arrays = {
            "weights": np.array([np.bincount(at, s.seen_probs, count) for s, at in pairs])
        }
        examples = [np.resize(np.unique(at, return_index=True)[1], count) for at in self._nodes]
        for name in self.unseen:
            found["nodes", name] = np.array(
                [s.seen[name][at] for s, at in zip(spaces, examples, strict=True)]
            )
        return found


def _groups(space: Space, names: list[str]) -> Array:
    """Return, for each draw of the shocks that are seen first, which draw of some of them it is."""
    if len(names) == len(space.seen):
        return np.arange(0 if space.seen_probs is None else len(space.seen_probs))
    if not names:
        return np.zeros(len(np.asarray(space.seen_probs)), dtype=np.int64)
    columns = [space.seen[name] for name in names]
    return np.unique(locate_together(columns, columns)[0], return_inverse=True)[1]


def _draws(space: Space, names: list[str], cases: Cases, at: Array) -> tuple[Array, Array] | None:
    """Return those `_groups`, and the one that each of some cases shows; None if they show none."""
    if not names:
        return None
    node, found = locate_together(
        [space.seen[n] for n in names], [cases.points[n][at] for n in names]
    )
    groups = _groups(space, names)
    # Off its points, a shock with no law tells nothing, and the choice is conditional on it.
    return (groups, groups[node]) if found.all() else None


def _deviation(model: Description, column: str, measured: Any) -> float:
    sd = model.constants[measured.sd] if isinstance(measured.sd, str) else measured.sd
    if not finite(sd, f"the sd of '{column}'") > 0:
        raise ModelError(f"the sd of '{column}' must be positive, not {sd}. Bound '{measured.sd}'.")
    return float(sd)


def _start(model: Description, part: Part) -> Array:
    """Return the chance that entrants have the value of `part` that each discrete state has."""
    for values, probs in (entry for entry in model.entrants if part.names[0] in entry.values):
        states = model.space.values_in(np.arange(model.space.discrete_count))
        at, found = locate_together([*values.values()], [states[name] for name in values])
        first = locate_together([*values.values()], [*values.values()])[0]
        return np.where(found, np.bincount(first, probs, len(probs))[first[at]], 0.0)
    return part.stationary()
