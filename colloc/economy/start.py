"""Where a path starts, if not at rest: at a date of another path, or from a distribution."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from colloc.core import solved
from colloc.economy.arguments import Spellings
from colloc.economy.flows import Crowd
from colloc.economy.groups import GroupName
from colloc.economy.population import Population
from colloc.errors import ModelError, suggest
from colloc.population.distribution import Distribution, is_cohort
from colloc.population.following import Memory
from colloc.support.arrays import Array, finite


@dataclass(frozen=True, eq=False, repr=False)
class Start:
    """The state of an economy as some date finds it, for the `start` of another `transition`."""

    _crowds: dict[GroupName, Crowd]
    _past: dict[str, Array]  # Earlier values by name, the latest last.

    def __repr__(self) -> str:
        return "Start(the distribution at one date, and the values before it)"


def starting(
    start: Any,
    last: Any,
    steady: Mapping[str, Any],
    populations: Mapping[GroupName, Population],
    entries: Mapping[GroupName, float | None],
) -> tuple[dict[GroupName, Crowd], dict[str, Array]]:
    """Return the crowds that are not at rest, and the past of the names that were not."""
    if isinstance(start, Start):
        if last is not None:
            raise ModelError("a date of a path brings its own past. Drop `last`.")
        if start._crowds.keys() != populations.keys() or not start._past.keys() <= steady.keys():
            raise ModelError("`start` is a date of another economy's path, with other names.")
        crowds, past = dict(start._crowds), start._past
    else:
        past = _past(last or {}, steady)
        given = start if isinstance(start, Mapping) else {} if start is None else {None: start}
        for group in given.keys() - populations.keys():
            raise ModelError(
                "`start` is `path.at(date)`, or a Distribution; with several groups, a dictionary "
                f"of such for some of {[name for name in populations if name]}, not for {group!r}."
            )
        crowds = {g: _crowd(own, populations[g], entries[g], past) for g, own in given.items()}
        for group, population in populations.items():
            if group not in crowds and past.keys() & population.solution.model.params.keys():
                crowds[group] = _crowd(population.distribution, population, entries[group], past)
    for group, crowd in crowds.items():
        _check_fits(crowd, populations[group])
    return crowds, {name: x for name, x in past.items() if (x != steady[name]).any()}


def _past(last: dict[str, Any], steady: Mapping[str, Any]) -> dict[str, Array]:
    """Read values by lag. One that is not given is that of the lag after it, or else at rest."""
    known = Spellings([name for name, value in steady.items() if not np.ndim(value)])
    lags: dict[str, dict[int, float]] = {}
    for word, value in last.items():
        own = known.meaning(word) if isinstance(word, str) else None
        if own is None or own.steady or own.shift > 0:
            raise ModelError(
                f"`last` has '{word}', which is no earlier value. {suggest(word, steady)}"
            )
        lags.setdefault(own.name, {})[-own.shift] = finite(value, f"the last '{word}'")
    past = {}
    for name, given in lags.items():
        values = [given.get(0, steady[name])]
        for lag in range(1, max(given) + 1):
            values.append(given.get(lag, values[-1]))
        past[name] = np.array(values[::-1], dtype=float)
    return past


def _crowd(
    distribution: Any, steady: Population, entry: float | None, past: Mapping[str, Array]
) -> Crowd:
    """Return so many as there are at rest, but distributed otherwise."""
    if not isinstance(distribution, Distribution):
        raise ModelError(
            f"`start` is `path.at(date)` or a Distribution, not {type(distribution).__name__}."
        )
    model = solved(steady.solution).model
    if [*distribution.grid] != [*steady.distribution.grid] or is_cohort(distribution) != bool(
        model.horizon
    ):
        raise ModelError(
            f"`start` must have the household's states, {[*steady.distribution.grid]}, on a grid; "
            "and with a finite horizon it is a cohort by age, not one that is pooled."
        )
    crowd = Crowd.of(Population(steady.solution, distribution, steady.settings, Memory()))
    params = {name: past[name][-1] if name in past else x for name, x in model.params.items()}
    masses = {age: steady.size(entry) * mass for age, mass in crowd.masses.items()}
    entered = float(masses[min(masses)].sum()) if entry is not None and model.horizon else entry
    return Crowd(crowd.grids, masses, params, entered)


def _check_fits(crowd: Crowd, steady: Population) -> None:
    def shapes(own: Crowd) -> Any:
        return {age: (len(own.grids[age]), mass.shape[1]) for age, mass in own.masses.items()}

    if shapes(crowd) != shapes(Crowd.of(steady)):
        raise ModelError("`start` has other ages or discrete states than the household has.")
