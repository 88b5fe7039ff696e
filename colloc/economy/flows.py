"""The forward pass: where households are at each date of a path, and what they add up to."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from colloc.core import Decision
from colloc.economy.arguments import Argument
from colloc.economy.foresight import Continuations
from colloc.economy.households import Batch, Dates, Households
from colloc.economy.outputs import Read, Sum, at_choices
from colloc.economy.population import Population, total
from colloc.errors import ModelError
from colloc.linear.moves import Moves
from colloc.model.description import Description
from colloc.population.landing import Landing
from colloc.population.lottery import survival
from colloc.population.motion import starting_mass
from colloc.support.arrays import Array, product

Reads = Mapping[Argument, Array]  # The paths of the economy's names that summands read.


class Crowd(NamedTuple):
    """A population as a date finds it.

    Attributes
    ----------
    grids, masses
        By age. The mass includes those who have just entered.
    params
        The model's parameters at the date before.
    entered
        How many those are, if the population's size moves.
    """

    grids: dict[int, list[Array]]
    masses: dict[int, Array]
    params: Mapping[str, Any]
    entered: float | None

    @classmethod
    def of(cls, population: Population, entry: float | None = None) -> Crowd:
        """Return a population at rest."""
        grids = {age: lottery.grid for age, lottery in population.lotteries.items()}
        masses = {age: population.size(entry) * x for age, x in population.masses.items()}
        return cls(grids, masses, dict(population.solution.model.params), entry)


class Flows(NamedTuple):
    """What happens along a path.

    Attributes
    ----------
    totals
        By age: each sum at each date, over those of that age. The last row is their mass.
    masses
        By age, the mass at each date if it was kept, and else after the last.
    strays
        By continuous state, the most mass that leaves its domain or reaches the top of it.
    """

    totals: dict[int, Array]
    masses: dict[int, Array]
    strays: Array


class Mover:
    """Moves the survivors of each date of a batch to the next date."""

    def __init__(
        self, households: Households, age: int, batch: Batch, known: dict[Any, Any]
    ) -> None:
        lottery, later = households.population.lotteries[age], households.after(age)
        self.landing = Landing(
            batch.best.moves(survival(batch.best)),
            households.grid_in(batch.now, later, lottery.later),
            lottery.shape[1],
        )
        if (batch.now, later) not in known:
            growth = 1 + households.population.settings.growth
            known[batch.now, later] = _matrix(batch.now.at(later)) / growth
        self._transition = known[batch.now, later]

    def __call__(self, k: int, mass: Array) -> Array:
        """Return tomorrow's mass, from that at the batch's `k`-th date."""
        return self.landing(mass, k * mass.size) @ self._transition


def flow(
    households: Households,
    dates: Dates,
    continuations: Continuations,
    crowd: Crowd,
    entry: Array | None,
    measure: tuple[Sequence[Sum], Reads, Read],
    keep: bool = False,
    bar: Any = None,
) -> Flows:
    """Follow the mass of each age, take the sums to `measure`, and `keep` the mass if asked.

    With no path of `entry`, cohorts are all of a size, or entrants replace those who leave.
    """
    population, model, count = households.population, households.model, len(dates.now)
    start, strays = inherited(households, crowd, dates.last[0])
    found, known, sums = Flows({}, {}, strays), dict[Any, Any](), measure[0]
    aging, first, size = (
        model.horizon is not None,
        population.first,
        sum(map(np.sum, start.values())),
    )
    entrants = _entrants(households, dates) if aging or model.mortal else []
    if entry is not None and crowd.entered is not None:
        start[first] = start[first] + (entry[0] - crowd.entered) * entrants[0]
    sizes = np.full(count, start[first].sum()) if entry is None else entry
    arriving = [x * own for x, own in zip(sizes[1:], entrants[1:], strict=False)] if aging else []
    for age in population.lotteries:
        mass, totals, leaving, kept = start[age], np.zeros((len(sums) + 1, count)), [], []
        for batch in households.on_grid(age, dates, continuations[age], False):
            last = aging and age + 1 not in population.lotteries
            move, masses = None if last else Mover(households, age, batch, known), []
            for k, date in enumerate(range(count)[batch.dates]):
                mass = arriving[date - 1] if aging and date else mass
                masses.append(mass)
                mass = mass if move is None else move(k, mass)
                if aging:
                    leaving.append(mass)
                elif entrants:
                    more = size - mass.sum() if entry is None else entry[min(date + 1, count - 1)]
                    mass = mass + more * entrants[date + 1]
            table = np.reshape(masses, (batch.size, -1))
            _check_feasible(batch, table, population.lotteries[age].best)
            totals[-1, batch.dates] = table.sum(axis=1)
            for row, own in zip(totals, sums, strict=False):
                if age == first or not own.of_entrants:
                    among = (
                        np.reshape(entrants[batch.dates], table.shape) if own.of_entrants else table
                    )
                    row[batch.dates] = total(by_state(batch, own, *measure[1:]), among)
            if move is not None:
                np.maximum(found.strays, move.landing.strays / size, out=found.strays)
            kept += masses * keep
            if bar is not None:
                bar.update(batch.size)
        found.totals[age], found.masses[age] = totals, np.array(kept) if keep else mass
        arriving = leaving
    return found


def by_state(batch: Batch, own: Sum, reads: Reads, rest: Read) -> Array:
    """Return the mean of a summand, by date and state."""
    best = batch.best

    def read(argument: Argument) -> Any:
        if argument not in reads:
            return rest(argument)
        each = reads[argument][batch.dates].repeat(len(best.best) // batch.size)
        return each.repeat(np.diff(best.starts))

    return best.average(at_choices(best, own.summand, read)).reshape(batch.size, -1)


def newcomers(households: Households, model: Description) -> Array:
    """Return the distribution of those who enter after a date that is shaped as `model` is."""
    population = households.population
    if model is households.model:
        return population.entrants
    grid = households.grid_in(model, population.first, population.lotteries[population.first].grid)
    return starting_mass(model, grid, population.settings.initial)


def inherited(households: Households, crowd: Crowd, last: Array) -> tuple[dict[int, Array], Array]:
    """Return a crowd's mass on these households' grid, and by axis the share that is beyond it.

    The mean states are kept. The grid lies in the domain that the `last` parameters give.
    """
    population, found = households.population, dict(crowd.masses)
    strays = np.zeros(len(households.model.space.continuous))
    if population.lotteries.keys() != crowd.masses.keys():
        raise ModelError(
            "the change alters the last age at which anybody is alive. Keep survival above zero "
            "before the last period."
        )
    for age, old in crowd.grids.items():
        grid = households.grid_in(
            households.stacks.shaped(last), age, population.lotteries[age].grid
        )
        if not all(map(np.array_equal, grid, old)):
            mass = crowd.masses[age]
            states, discrete_count = np.arange(mass.size + 1), mass.shape[1]
            points = [x.repeat(discrete_count) for x in product(*old)]
            stay = Moves(states, points, states[:-1] % discrete_count, np.ones(mass.size))
            found[age] = (landing := Landing(stay, grid, discrete_count))(mass)
            strays += landing.strays
    return found, strays / sum(map(np.sum, found.values()))


def shift_from_rest(households: Households, crowd: Crowd, entry: float | None) -> dict[int, Array]:
    """Return by age how a crowd differs from rest, per head, if as many enter as at rest."""
    population = households.population
    found, strays = inherited(households, crowd, households.at_rest)
    for k in np.flatnonzero(strays > 5e-4):
        raise ModelError(
            f"{strays[k]:.2%} of `start` lies beyond the steady domain of "
            f"'{households.model.space.continuous[k]}'. Widen the basis, or drop `linear`."
        )
    if entry is not None and crowd.entered is not None:
        found[population.first] = (
            found[population.first] + (entry - crowd.entered) * population.entrants
        )
    return {age: found[age] / population.size(entry) - x for age, x in population.masses.items()}


def _entrants(households: Households, dates: Dates) -> list[Array]:
    """Return the distribution of those who enter at each date, and at one more."""
    models = [*map(households.stacks.shaped, [dates.last[0], *dates.now])]
    found = {model: newcomers(households, model) for model in set(models)}
    return [found[model] for model in models]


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
