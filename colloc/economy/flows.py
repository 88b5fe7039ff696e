"""The forward pass: where households are at each date of a path, and what they do on average."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from colloc.core import Decision
from colloc.economy.foresight import Outlooks
from colloc.economy.households import Batch, Dates, Households
from colloc.economy.population import Population, total
from colloc.errors import ModelError
from colloc.linear.moves import Moves
from colloc.model.description import Description
from colloc.population.landing import Landing
from colloc.population.lottery import survival
from colloc.population.motion import starting_mass
from colloc.support.arrays import Array, product


class Flows(NamedTuple):
    """What happens along a path.

    Attributes
    ----------
    totals
        By age: for each name and date, the sum over those of that age. The last row is their mass.
    masses
        By age, the mass at each date if it was kept, and else after the last.
    strays
        By continuous state, the most mass that leaves its domain or reaches the top of it.
    """

    totals: dict[int, Array]
    masses: dict[int, Array]
    strays: Array

    @property
    def means(self) -> Array:
        """The means over all who are alive, by name and date."""
        together = np.sum([*self.totals.values()], axis=0)
        return together[:-1] / together[-1]


class Mover:
    """Moves the mass of each date of a batch to the next date."""

    def __init__(
        self, households: Households, age: int, batch: Batch, known: dict[Any, Any]
    ) -> None:
        lottery, later = households.population.lotteries[age], households.after(age)
        self.landing = Landing(
            batch.best.moves(survival(batch.best)),
            households.grid_in(batch.now, later, lottery.later),
            lottery.shape[1],
        )
        self._growth = 1 + households.population.settings.growth
        if (batch.now, later) not in known:
            model, entrants = batch.now.at(later), None
            if model.mortal and model.horizon is None:
                entrants = newcomers(households, batch.now)
            known[batch.now, later] = _matrix(model), entrants
        self._transition, self._entrants = known[batch.now, later]

    def __call__(self, k: int, mass: Array) -> Array:
        """Return tomorrow's mass, from that at the batch's `k`-th date."""
        later = self.landing(mass, k * mass.size) @ self._transition
        if self._entrants is not None:
            return later + (mass.sum() - later.sum()) * self._entrants
        return later if self._growth == 1 else later / self._growth


def flow(
    households: Households,
    dates: Dates,
    outlooks: Outlooks,
    start: dict[int, Array],
    names: Sequence[str | None],
    keep: bool = False,
    bar: Any = None,
) -> Flows:
    """Follow the mass of each age from its `start`, and `keep` it at every date if asked."""
    population, count = households.population, len(dates.now)
    aging, known = households.model.horizon is not None, dict[Any, Any]()
    found = Flows({}, {}, np.zeros(len(households.model.space.continuous)))
    arriving = _births(households, dates, start[population.first].sum()) if aging else None
    for age in population.lotteries:
        mass, totals = start[age], np.empty((len(names) + 1, count))
        leaving, kept = [], []
        for batch in households.on_grid(age, dates, outlooks[age], False):
            last = aging and age + 1 not in population.lotteries
            move, masses = None if last else Mover(households, age, batch, known), []
            for k, date in enumerate(range(count)[batch.dates]):
                mass = arriving[date - 1] if arriving and date else mass
                masses.append(mass)
                if move is not None:
                    mass = move(k, mass)
                    leaving += [mass] * aging
            table = np.reshape(masses, (batch.size, -1))
            _check_feasible(batch, table, population.lotteries[age].best)
            totals[:, batch.dates] = [
                *(total(batch.by_state(n), table) for n in names),
                table.sum(1),
            ]
            if move is not None:
                np.maximum(found.strays, move.landing.strays, out=found.strays)
            kept += masses * keep
            if bar is not None:
                bar.update(batch.size)
        found.totals[age], found.masses[age] = totals, np.array(kept) if keep else mass
        arriving = leaving if aging else None
    return found


def newcomers(households: Households, model: Description) -> Array:
    """Return the distribution of those who enter after a date that is shaped as `model` is."""
    population = households.population
    grid = households.grid_in(model, population.first, population.lotteries[population.first].grid)
    return starting_mass(model, grid, population.settings.initial)


def inherited(households: Households, earlier: Population) -> dict[int, Array]:
    """Return another population's mass on these households' grid, with the same mean states."""
    population, found = households.population, {}
    if population.lotteries.keys() != earlier.lotteries.keys():
        raise ModelError(
            "the change alters the last age at which anybody is alive. Keep survival above zero "
            "before the last period."
        )
    for age, old in earlier.lotteries.items():
        grid = households.grid_in(old.model, age, population.lotteries[age].grid)
        found[age] = mass = earlier.masses[age]
        if not all(map(np.array_equal, grid, old.grid)):
            states, discrete_count = np.arange(mass.size + 1), mass.shape[1]
            points = [x.repeat(discrete_count) for x in product(*old.grid)]
            stay = Moves(states, points, states[:-1] % discrete_count, np.ones(mass.size))
            found[age] = Landing(stay, grid, discrete_count)(mass)
    return found


def _births(households: Households, dates: Dates, size: float) -> list[Array]:
    """Return the mass of the cohort that is born after each date."""
    models = [*map(households.stacks.shaped, dates.now)]
    born = {model: size * newcomers(households, model) for model in set(models)}
    return [born[model] for model in models]


def _matrix(model: Description) -> Any:
    matrix = model.transition_matrix.to_sparse()
    return matrix.toarray() if model.space.discrete_count <= 100 else matrix


def _check_feasible(batch: Batch, masses: Array, steady: Decision) -> None:
    stuck = ~(batch.best.best > -np.inf).reshape(masses.shape) & (steady.best > -np.inf)
    if (stuck := stuck & (masses > 1e-12)).any():
        k, problem = int(stuck.any(axis=1).argmax()), steady.problem
        where = problem.describe(stuck[k].repeat(problem.per_state), choices=False)
        raise ModelError(
            f"at date {batch.dates.start + k} some households have no feasible choice, such as "
            f"those who at rest are at {where}. Make the change smaller or more gradual."
        )
