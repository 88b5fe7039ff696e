"""The states that all agents share, their given paths, and what is left to each agent."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from colloc.basis.base import Axis
from colloc.core import check_name
from colloc.errors import ModelError, suggest
from colloc.model.description import Description
from colloc.model.keys import probs_of, transition_of
from colloc.model.lookup import locate
from colloc.population.motion import starting_mass
from colloc.shocks.distribution import brief
from colloc.support.arrays import Array, floats
from colloc.support.dated import paths_by_name
from colloc.support.labels import columns_of, is_indexed
from colloc.support.runtime import check_size

_ROUNDED = 0.01  # By how much chances that should be equal may differ, as printed in a paper.


class Common:
    """A model's states, split into the common ones and agents' own.

    A *regime* is one combination of the common discrete states' values.

    Attributes
    ----------
    paths, means
        The given paths, and the name whose mean sets each of the other common states.
    shared, own
        The positions of the common continuous states among all, and of the rest.
    regime_of, place_of
        By discrete state, its regime and its place among that regime's discrete states.
    discrete
        By regime and place, the discrete state. A short row is filled up with its first.
    regimes
        By date, the regime.
    """

    def __init__(self, model: Description, paths: Any, means: Mapping[str, str]) -> None:
        self.model, self.means, space = model, dict(means), model.space
        self.paths = _checked_paths(model, paths)
        self.dates = len(next(iter(self.paths.values())))
        for name, source in self.means.items():
            if name not in space.continuous or name in self.paths:
                raise ModelError(
                    f"a mean can set a continuous state that has no given path, and not '{name}'. "
                    + suggest(name, [n for n in space.continuous if n not in self.paths])
                )
            if not isinstance(source, str) or source == name:
                raise ModelError(f"name what '{name}' is the mean of, as in {{'K': 'k'}}.")
            check_name(model, source)
        self.names = [*self.paths, *self.means]
        self.shared = [k for k, name in enumerate(space.continuous) if name in self.names]
        self.own = [k for k, name in enumerate(space.continuous) if name not in self.names]
        if len(self.own) > 3:
            raise ModelError(
                "agents live on a grid, which can have at most three continuous states of their "
                "own. Make an exogenous one a MarkovChain."
            )
        self._discrete = [name for name in space.discrete if name in self.paths]
        self._check_transitions()
        self._check_ages()
        self._find_regimes()

    def axes(self, which: list[int], age: int | None = None) -> list[Axis]:
        """Return some of the continuous axes."""
        return [self.model.at(age).space.basis.axes[k] for k in which]

    def merged(self, own: list[Any], shared: list[Any]) -> list[Any]:
        """Return what is given for each kind of continuous state, in the model's order."""
        found = dict(zip(self.own + self.shared, own + shared, strict=True))
        return [found[k] for k in sorted(found)]

    def chances(self, age: int | None) -> Array:
        """Return the chance that the chains give each next regime, from each discrete state."""
        space = self.model.at(age).space
        found = np.ones((len(self.discrete), space.discrete_count))
        for first in space.leaders([name for name in self._discrete if name in space.chains]):
            names = [name for name in space.groups[first] if name in self.paths]
            kinds = _kinds([space.discrete[name] for name in names], len(space.discrete[first]))
            odds = space.chains[first].matrix @ (kinds[:, None] == np.arange(kinds.max() + 1))
            if (gap := max(np.ptp(odds[kinds == k], axis=0).max() for k in set(kinds))) > _ROUNDED:
                others = [name for name in space.groups[first] if name not in names]
                raise ModelError(
                    f"{names} cannot be common to all: its chances of moving differ by {gap:.3g} "
                    f"with {others}, which agents do not share. Mend the chain's matrix."
                )
            digits = space.digits[first]
            found *= odds[digits][:, kinds[digits[self.discrete[:, 0]]]].T
        return found

    def starting_mass(
        self, grid: list[Array], initial: Mapping[str, Any], regime: int, age: int | None
    ) -> Array:
        """Return the mass, by place and point, of those who start so, given the regime."""
        space, discrete = self.model.space, self.discrete[regime]
        given, values = dict(initial), space.values_in(discrete[:1])
        entering = {name for entry in self.model.entrants for name in entry.values}
        for names in space.groups.values():
            # A joint chain that is not named in full starts from its long-run shares.
            if set(names) <= {*given, *entering, *self.paths}:
                missing = set(names) - {*given, *entering}
                given |= {name: values[name][0] for name in missing}
        ends = [np.array([axis.lower, axis.upper]) for axis in self.axes(self.shared, age)]
        whole = self.merged(grid, ends)
        mass = starting_mass(self.model, whole, given).reshape(
            *map(len, whole), space.discrete_count
        )
        mass = mass.sum(axis=tuple(self.shared)).reshape(-1, space.discrete_count).T[discrete]
        mass[self.place_of[discrete] != np.arange(len(discrete))] = 0.0
        if not mass.sum() > 0:
            raise ModelError(
                f"nobody can start at {self.describe(regime)}. Leave the common states out of "
                "`initial` and `entrants`."
            )
        return np.ascontiguousarray(mass / mass.sum())

    def describe(self, regime: int) -> str:
        """Return the values of a regime."""
        values = self.model.space.values_in(self.discrete[regime, :1])
        return ", ".join(f"{name}={values[name][0]}" for name in self._discrete)

    def _find_regimes(self) -> None:
        space = self.model.space
        values = space.values_in(np.arange(space.discrete_count))
        both = [np.concatenate([values[name], self.paths[name]]) for name in self._discrete]
        kinds = _kinds(both, space.discrete_count + self.dates)
        self.regime_of, self.regimes = kinds[: space.discrete_count], kinds[space.discrete_count :]
        for date in np.flatnonzero(~np.isin(self.regimes, self.regime_of))[:1]:
            shown = ", ".join(f"{name}={self.paths[name][date]}" for name in self._discrete)
            raise ModelError(f"no state has {shown} together, as the paths do at date {date}.")
        members = [np.flatnonzero(self.regime_of == k) for k in range(kinds.max() + 1)]
        self.discrete = np.array([own[:1] for own in members]).repeat(
            max(map(len, members)), axis=1
        )
        self.place_of = np.empty(space.discrete_count, np.int64)
        for row, own in zip(self.discrete, members, strict=True):
            row[: len(own)], self.place_of[own] = own, np.arange(len(own))

    def _check_transitions(self) -> None:
        """Refuse a common state that would part agents, or whose shock would be drawn apart."""
        space, wiring = self.model.space, self.model.wiring
        private = [name for name in [*space.names, *space.seen] if name not in self.names]
        moved = [transition_of(name) for name in private if name in self.model.transitions]
        private += [*self.model.controls, *(f"next_{n}" for n in private if n in space.chains)]
        for name in (name for name in self.names if name in self.model.transitions):
            reads = wiring.depends[transition_of(name)]
            reads = reads.union(*(wiring.depends.get(probs_of(shock), ()) for shock in reads))
            for other in sorted(reads & set(private)):
                raise ModelError(
                    f"'{name}' cannot be common to all: its transition uses '{other}', which is "
                    "each agent's own. If that is common too, give its path."
                )
            for shocks in space.draws.values():
                if wiring.uses([transition_of(name)], shocks) and wiring.uses(moved, shocks):
                    raise ModelError(
                        f"the shock '{shocks[0]}' moves both the common '{name}' and agents' own "
                        f"states. Make it a MarkovChain, read it as next_{shocks[0]}, and give "
                        "its path."
                    )

    def _check_ages(self) -> None:
        def outline(age: int) -> dict[str, Any]:
            space = self.model.at(age).space
            axes = zip(space.continuous, space.basis.axes, strict=True)
            return space.discrete | {name: (axis.lower, axis.upper) for name, axis in axes}

        for age in range(1, (self.model.horizon or 0) * self.model.by_age):
            for name in self.names:
                if not np.array_equal(outline(age)[name], outline(0)[name]):
                    raise ModelError(f"'{name}' is common, so its values cannot change with t.")


def _kinds(columns: list[Array], size: int) -> Array:
    """Return each row's number among the distinct rows of some columns."""
    kinds = np.zeros(size, np.int64)
    for column in columns:
        at = locate(np.unique(column if column.dtype.kind != "f" else column.round(12)), column)[0]
        kinds = np.unique(kinds * (at.max() + 1) + at, return_inverse=True)[1]
    return kinds


def _checked_paths(model: Description, paths: Any) -> dict[str, Array]:
    space, found = model.space, {}
    known = [*space.names, *space.seen, *space.shocks]
    is_named = is_indexed(paths) or columns_of(paths)
    if not (columns := paths_by_name(paths, "the paths", known) if is_named else {}):
        raise ModelError("give the path of some common state by name, as in {'z': [0.99, 1.01]}.")
    for name, (given, *_) in columns.items():
        if name in space.seen or name in space.shocks:
            raise ModelError(
                f"each agent draws the shock '{name}' alone. To make it common, declare it as a "
                "MarkovChain whose rows are all alike."
            )
        if name not in space.names:
            raise ModelError(f"the model has no state '{name}'. {suggest(name, space.names)}")
        if np.ndim(given) != 1 or not len(given):
            raise ModelError(f"the path of '{name}' must have one value for each date.")
        check_size(len(given), "this path", "periods")
        if name in space.discrete:
            at, fine = locate(space.discrete[name], given)
            path, fault = space.discrete[name][at], f"none of {brief(space.discrete[name])}"
        else:
            axis = space.basis.axes[space.continuous.index(name)]
            path, slack = floats(given, f"the path of '{name}'"), 1e-7 * (axis.upper - axis.lower)
            fine = (path >= axis.lower - slack) & (path <= axis.upper + slack)
            fault = f"outside its domain [{axis.lower:.6g}, {axis.upper:.6g}]"
        for date in np.flatnonzero(~fine)[:1]:
            value = np.asarray(given)[date]
            raise ModelError(f"the path of '{name}' has {value} at date {date}, which is {fault}.")
        found[name] = path
    if len({len(path) for path in found.values()}) > 1:
        lengths = {name: len(path) for name, path in found.items()}
        raise ModelError(f"the paths must be equally long, not {lengths}.")
    return found
