"""Households along given paths of their parameters, from one steady state towards another."""

from __future__ import annotations

import copy
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from colloc.economy.flows import Flows, flow, inherited
from colloc.economy.foresight import Outlooks, foresee
from colloc.economy.households import Dates, Households
from colloc.economy.population import Population
from colloc.estimation.finite_difference import solution_like
from colloc.methods.collocation import DEFAULT_METHOD
from colloc.population.distribution import Distribution, with_masses
from colloc.solution.solution import Solution
from colloc.solution.solved import operator_for
from colloc.solution.stage import Stage
from colloc.support.arrays import Array
from colloc.support.caching import cached_property

_AT_THE_EDGE = 5e-4  # Mass that is worth a warning.


class Course:
    """The `households` of the last steady state, and the population that there was `before`."""

    def __init__(
        self, households: Households, before: Population, paths: Mapping[str, Array]
    ) -> None:
        self.households, self.before, names = households, before, households.stacks.names
        first = np.array([before.solution.model.params[name] for name in names], dtype=float)
        rows = np.reshape([paths[name] for name in names], (len(names), -1)).T
        self.dates = Dates.of(first, rows, households.at_rest)
        self.outlooks: Outlooks | None = None

    def foresee(
        self, tol: float = 1e-9, guess: Outlooks | None = None, bar: Any = None
    ) -> Outlooks:
        """Return the outlooks, which are found once."""
        self.outlooks = self.outlooks or foresee(self.households, self.dates, tol, guess, bar)
        return self.outlooks

    def flow(self, names: Sequence[str], keep: bool = False, bar: Any = None) -> Flows:
        """Follow the population."""
        start = inherited(self.households, self.before)
        return flow(self.households, self.dates, self.foresee(), start, names, keep, bar)

    def complaints(self, flows: Flows) -> list[str]:
        """Say where the domain cuts the population off."""
        pairs = zip(self.households.model.space.continuous, flows.strays, strict=True)
        return [
            f"along the path {mass:.2%} of the mass leaves the domain of '{name}', or reaches its "
            "top. Widen the basis, or let it follow the parameter that moves a bound."
            for name, mass in pairs
            if mass > _AT_THE_EDGE
        ]

    def solution(self, date: int) -> Solution:
        """Return the values and policies of all ages at one date."""
        households, dates = self.households, self.dates.take(slice(date, date + 1))
        model, outlooks = households.stacks.single(dates.now[0]), self.foresee()
        first, stages = operator_for(model, DEFAULT_METHOD, True), []
        for age, steady in enumerate(households.stages):
            own = outlooks[age][date : date + 1] if age in outlooks else households.outlook(age)
            bellman = copy.copy(first.in_period(age) if model.horizon else first).like(
                steady.bellman
            )
            bellman.model, future = households.setting(age, dates, own, 1)
            start = steady.shares if len(steady.shares) else None
            best = bellman.decide(bellman.problem, future, start, bellman.multimodal)
            stages.append(Stage(bellman, future, best.shares, best.values))
        return solution_like(households.population.solution, model, stages)

    def distribution(self, date: int) -> Distribution:
        """Return the distribution at one date."""
        households, population = self.households, self.households.population
        last, now = (households.stacks.shaped(rows[date]) for rows in self.dates[:2])
        parts = [
            (
                households.grid_in(last, age, lottery.grid),
                households.grid_in(now, households.after(age), lottery.later),
                self._masses[age][date] * (1 + population.settings.growth) ** age,
            )
            for age, lottery in population.lotteries.items()
        ]
        return with_masses(population.distribution, self.solution(date), parts)

    @cached_property
    def _masses(self) -> dict[int, Array]:
        return self.flow([], keep=True).masses
