"""The households of a steady state: their solution, and their mass at each age."""

from __future__ import annotations

import copy
from typing import Any, NamedTuple

import numpy as np

from colloc.core import DEFAULT_METHOD, Solution, solve_shortest, solved
from colloc.errors import ModelError
from colloc.population.distribution import Distribution, lotteries_of
from colloc.population.following import Memory
from colloc.population.resolution import usual_accuracy
from colloc.population.stationary import as_states, stationary
from colloc.support.arrays import Array

TIGHT = 1e-10  # The tolerance of a solve whose error must not pass for a response to a shock.


class Settings(NamedTuple):
    """What `stationary` takes, and the growth of cohorts."""

    n: Any = None
    accuracy: float | None = None
    initial: Any = None
    growth: float = 0.0


class Population:
    """A solution with its distribution.

    Attributes
    ----------
    first, lotteries, masses
        The youngest age and, by age, the choices on the grid and the mass. All of it sums to one.
    memory
        What another population needs, to have the same grid.
    """

    def __init__(
        self, solution: Solution, distribution: Distribution, settings: Settings, memory: Memory
    ) -> None:
        self.solution, self.distribution = solution, distribution
        self.settings, self.memory = settings, memory
        self.first, lotteries, masses = lotteries_of(distribution)
        masses = [mass / (1 + settings.growth) ** k for k, mass in enumerate(masses)]
        total = sum(mass.sum() for mass in masses)
        self.lotteries = dict(enumerate(lotteries, self.first))
        self.masses = {age: mass / total for age, mass in enumerate(masses, self.first)}

    def mean(self, name: str) -> float:
        """Return the mean over all who are alive."""
        return float(sum(self.totals(name).values()))

    def totals(self, name: str | None) -> dict[int, float]:
        """Return the sum of a name, or with None of the value, over those of each age."""
        found = {}
        for age, lottery in self.lotteries.items():
            best = lottery.best
            if name is not None and np.asarray(best.scope[name]).dtype.kind == "U":
                raise ModelError(f"'{name}' takes labels, which have no mean. Define a number.")
            values = best.values if name is None else best.average(best.scope[name] * 1.0)
            found[age] = float(total(values, self.masses[age].ravel()))
        return found

    def like(self, solution: Solution) -> Population:
        """Return the population of another solution, on a grid that suits this one too."""
        return populate(solution, self.settings, self.fresh_memory())

    def fresh_memory(self) -> Memory:
        """Return a memory that starts from this distribution, and leaves this one's as it is."""
        memory = Memory()
        memory.trails = copy.copy(self.memory.trails)
        return memory


def populate(solution: Solution, settings: Settings, memory: Memory) -> Population:
    """Return the population of a solution."""
    model = solved(solution).model
    if len(model.space.continuous) > 3:
        raise ModelError(
            "an economy's households live on a grid, which can have at most three continuous "
            "states. Make an exogenous one a MarkovChain."
        )
    n, accuracy, initial, _ = settings = settings._replace(initial=as_states(settings.initial))
    accuracy = accuracy if accuracy or n is not None else usual_accuracy(solution)
    with memory.in_use():
        distribution = stationary(solution, n=n, accuracy=accuracy, initial=initial)
    return Population(solution, distribution, settings, memory)


def by_values(solution: Solution) -> Solution:
    """Return the solution as a tight fixed point of values, which a path steps back from."""
    own = solved(solution)
    first = own.periods[0]
    plain = first.holds_values and first.interpolates
    if plain and not own.is_cut and (solution.model.horizon or solution.error_bound <= TIGHT):
        return solution
    method = solution.method if plain else DEFAULT_METHOD
    return solve_shortest(own.model.public, method, tol=TIGHT, initial=solution, check=own.check)


def total(values: Array, mass: Array) -> Any:
    """Sum over the last axis. Where there is nobody, a value need not be finite."""
    found = np.einsum("...i,...i", values, mass)
    return found if np.isfinite(found).all() else np.where(mass != 0, values * mass, 0.0).sum(-1)
