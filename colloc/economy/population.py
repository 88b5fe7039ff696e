"""The households of a steady state: their solution, and their mass at each age."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from colloc.core import Solution, solved
from colloc.economy.outputs import Aggregate, Output, Read, Sum, Summary, at_choices
from colloc.errors import ModelError
from colloc.population.distribution import Distribution, lotteries_of
from colloc.population.following import Memory
from colloc.population.motion import starting_mass
from colloc.population.resolution import usual_accuracy
from colloc.population.stationary import as_states, stationary
from colloc.support.arrays import Array
from colloc.support.caching import cached_property

TIGHT = 1e-10  # The tolerance of a solve whose error must not pass for a response to a shock.


class Settings(NamedTuple):
    """What `stationary` takes, the growth of cohorts, the group's name, and if aggregates step."""

    n: Any = None
    accuracy: float | None = None
    initial: Any = None
    growth: float = 0.0
    group: str | None = None
    has_thresholds: bool = False


def nothing(_: Any) -> Any:
    """Stand for the `Read` of summands that read none of an economy's names."""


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

    @cached_property
    def entrants(self) -> Array:
        """The distribution of those who enter."""
        lottery = self.lotteries[self.first]
        return starting_mass(solved(self.solution).model, lottery.grid, self.settings.initial)

    @property
    def inflow(self) -> float:
        """The share of the population that has just entered."""
        if self.solution.model.horizon:
            return float(self.masses[self.first].sum())
        return float((self.lotteries[0].exits * self.masses[0]).sum())

    def size(self, entry: float | None) -> float:
        """Return how many there are, if so many enter at each date."""
        if entry is not None and not self.inflow > 1e-12:
            raise ModelError("nobody leaves, so with entry the population grows without end.")
        return 1.0 if entry is None else entry / self.inflow

    def mean(self, name: str) -> float:
        """Return the mean of a name over all who are alive."""
        return self.level(Output.named(name))

    def level(self, output: Aggregate, read: Read = nothing, entry: float | None = None) -> float:
        """Return the value of an aggregate."""
        if isinstance(output, Summary):
            return output.of(cross_section(self.distribution, self.settings.growth))
        for lottery in self.lotteries.values() if output.where else ():
            assert output.where is not None
            if not np.isin(at_choices(lottery.best, output.where, read), (0, 1)).all():
                raise ModelError(f"{output.where.label} must be true or false for each agent.")
        return float(output.level(iter(self.sums(output.sums, read)), self.size(entry)))

    def sums(self, sums: Sequence[Sum], read: Read = nothing) -> Array:
        """Return some sums, per head."""
        return np.array([sum(self.by_age(own, read).values()) for own in sums])

    def by_age(self, own: Sum, read: Read = nothing) -> dict[int, float]:
        """Return the part of a sum that is due to each age."""
        found = {}
        for age, mass in ({self.first: self.entrants} if own.of_entrants else self.masses).items():
            best = self.lotteries[age].best
            values = best.average(at_choices(best, own.summand, read))
            found[age] = float(total(values, mass.ravel()))
        return found

    def like(self, solution: Solution) -> Population:
        """Return the population of another solution, on a grid that suits this one too."""
        return populate(solution, self.settings, self.fresh_memory())

    def fresh_memory(self) -> Memory:
        """Return a memory that starts from this distribution, and leaves this one's as it is."""
        memory = Memory()
        memory.trails = copy.copy(self.memory.trails)
        return memory

    def __reduce__(self) -> tuple[Any, ...]:
        return Population, (self.solution, self.distribution, self.settings, Memory())


def populate(solution: Solution, settings: Settings, memory: Memory) -> Population:
    """Return the population of a solution."""
    model = solved(solution).model
    if len(model.space.continuous) > 3:
        raise ModelError(
            "an economy's households live on a grid, which can have at most three continuous "
            "states. Make an exogenous one a MarkovChain."
        )
    n, accuracy, initial, *_ = settings = settings._replace(initial=as_states(settings.initial))
    # Means need few points. The mass beyond a threshold moves a point at a time, and needs many.
    periods = solved(solution).periods
    if n is None and not (settings.has_thresholds or any(own.has_thresholds for own in periods)):
        accuracy = accuracy or usual_accuracy(solution)
    with memory.in_use(settings.group):
        distribution = stationary(solution, n=n, accuracy=accuracy, initial=initial)
    return Population(solution, distribution, settings, memory)


def cross_section(distribution: Distribution, growth: float) -> Distribution:
    """Return the distribution of all who are alive at one date."""
    return distribution.pooled(growth) if distribution.model.horizon else distribution


def total(values: Array, mass: Array) -> Any:
    """Sum over the last axis. Where there is nobody, a value need not be finite."""
    found = np.einsum("...i,...i", values, mass)
    return found if np.isfinite(found).all() else np.where(mass != 0, values * mass, 0.0).sum(-1)
