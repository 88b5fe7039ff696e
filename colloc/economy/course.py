"""Households along given paths of their parameters, from one steady state towards another."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from colloc.core import Nearby, Solution
from colloc.economy.flows import Flows, flow, inherited
from colloc.economy.foresight import Outlooks, foresee
from colloc.economy.households import Dates, Households
from colloc.economy.news import News
from colloc.economy.population import Population
from colloc.population.distribution import Distribution, with_masses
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
        self._curvature = np.empty(0)  # What `means` has found the outlooks to have beyond a line.

    def foresee(self, bar: Any = None) -> Outlooks:
        """Return the outlooks, which are found once."""
        self.outlooks = self.outlooks or foresee(self.households, self.dates, 1e-9, None, bar)
        return self.outlooks

    def flow(self, names: Sequence[str | None], keep: bool = False, bar: Any = None) -> Flows:
        """Follow the population, and sum each name over it. None stands for the value."""
        start = inherited(self.households, self.before)
        return flow(self.households, self.dates, self.foresee(), start, names, keep, bar)

    def means(
        self, names: Sequence[str], news: News | None, head: int, near: Course | None, tol: float
    ) -> tuple[Array, list[str]]:
        """Return the means by name and date, and any complaints, starting from a course `near` it.

        Choices are solved for at the first `head` dates. After those the `news` gives the means.
        """
        households, count = self.households, len(self.dates.now)
        dates, start = self.dates.take(slice(head)), inherited(households, self.before)
        guess = (
            None if households.model.horizon or not news else {0: self._to_first_order(news, head)}
        )
        if guess is not None:
            self._curvature = -guess[0]
            if near is not None:
                known = near._curvature[: head - 1]
                guess[0][: len(known)] += known
        outlooks = foresee(households, dates, tol, guess)
        if guess is not None:
            self._curvature += outlooks[0]
        flows = flow(households, dates, outlooks, start, names)
        if head == count or not news:
            return flows.means, self.complaints(flows)
        shift, left = flows.masses[0] - households.population.masses[0], count - head
        tail = news.effects.means[:, None] + news.effects.of(shift.reshape(1, -1))[:, :left, 0]
        for k, change in enumerate((self.dates.now[head:] - households.at_rest).T):
            tail += news.jacobians[:, k, :left, :left] @ change
        return np.hstack([flows.means, tail]), self.complaints(flows)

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
        futures = []
        for age in range(len(households.periods)):
            own = outlooks[age][date : date + 1] if age in outlooks else households.outlook(age)
            futures.append(households.setting(age, dates, own))
        return Nearby(households.population.solution, model).facing(futures)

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

    def _to_first_order(self, news: News, head: int) -> Array:
        """Return the outlooks of the first dates as the news would have them."""
        households, count = self.households, len(self.dates.now)
        changes = np.pad((self.dates.now - households.at_rest).T, [(0, 0), (0, count)])
        ahead = np.lib.stride_tricks.sliding_window_view(changes, count, 1)[:, :head]
        pairs = zip(ahead, news.outlooks[0], strict=True)
        moved = sum(np.ascontiguousarray(own) @ slopes.reshape(count, -1) for own, slopes in pairs)
        steady = households.outlook(0)
        found = steady + np.reshape(moved, (head, *steady.shape[1:]))
        # A large change can take a line where no value is, as below zero consumption.
        function = households.functions(0)[0]
        if function.transform.positive and function.basis.multiply(found[:, 0].copy()).min() < 0:
            found[:-1] = steady
        return found

    @cached_property
    def _masses(self) -> dict[int, Array]:
        return self.flow([], keep=True).masses
