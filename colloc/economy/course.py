"""Households along given paths of their parameters, from some start towards a steady state."""

from __future__ import annotations

import copy
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from colloc.core import Nearby, Solution
from colloc.economy.flows import Crowd, Flows, Reads, flow
from colloc.economy.foresight import Continuations, foresee
from colloc.economy.households import Dates, Households
from colloc.economy.news import News
from colloc.economy.outputs import Aggregate, Output, Read, Sum, Summary
from colloc.economy.population import cross_section, nothing
from colloc.population.distribution import Distribution, with_masses
from colloc.support.arrays import Array
from colloc.support.caching import cached_property
from colloc.support.runtime import check_size

_AT_THE_EDGE = 5e-4  # Mass that is worth a warning.


class Course:
    """The `households` of the last steady state, and the `crowd` that date 0 finds.

    Parameters
    ----------
    paths, count
        Those of the households' parameters, and the number of dates.
    entry
        The mass that enters at each, if the population's size moves.
    """

    def __init__(
        self,
        households: Households,
        crowd: Crowd,
        paths: Mapping[str, Array],
        count: int,
        entry: Array | None = None,
    ) -> None:
        self.households, self.crowd, self._entry, names = households, crowd, entry, households.names
        # Each date has a continuation, in several copies while it is sought, and a distribution.
        masses = households.population.masses
        each = sum(8 * households.continuation(age).size + masses[age].size for age in masses)
        check_size(count * each, f"a path of {count:,} dates", "numbers")
        first = np.array([crowd.params[name] for name in names], dtype=float)
        rows = np.reshape([paths[name] for name in names], (len(names), count)).T
        self.dates = Dates.of(first, 1.0 * rows, households.at_rest)
        self._continuations: Continuations | None = None
        self._curvature = np.empty(
            0
        )  # What the continuations have been found to have beyond a line.

    def foresee(
        self,
        news: News | None = None,
        tol: float = 1e-9,
        head: int | None = None,
        near: Course | None = None,
        bar: Any = None,
    ) -> Continuations:
        """Return the continuations, found once: from any `news`, and any course `near` it.

        After the first `head` dates they are taken to be what the news says.
        """
        if self._continuations is not None:
            return self._continuations
        households, dates, guess = self.households, self.dates.take(slice(head)), None
        if news and households.names and not households.model.horizon:
            guess = {0: self._to_first_order(news, len(dates.now))}
            self._curvature = -guess[0]
            if near is not None and len(known := near._curvature[: len(dates.now) - 1]):
                guess[0][: len(known)] += known
        self._continuations = foresee(households, dates, tol, guess, bar)
        if guess is not None:
            self._curvature += self._continuations[0]
        return self._continuations

    def with_entry(self, entry: Array | None) -> Course:
        """Return the course of the same choices, with another path of entry."""
        other = copy.copy(self)
        vars(other).pop("_masses", None)
        other._entry = entry
        return other

    def for_a_unit_mass(self, crowd: Crowd) -> Course:
        """Return that of the same choices by another crowd, whose size stays."""
        self.foresee()
        other = self.with_entry(None)
        other.crowd = crowd
        return other

    def flow(
        self,
        sums: Sequence[Sum],
        reads: Reads | None = None,
        rest: Read = nothing,
        head: int | None = None,
        keep: bool = False,
        bar: Any = None,
    ) -> Flows:
        """Follow the population over the first `head` dates, and take some sums over it."""
        dates, measure = self.dates.take(slice(head)), (sums, reads or {}, rest)
        return flow(
            self.households, dates, self.foresee(), self.crowd, self._entry, measure, keep, bar
        )

    def levels(
        self,
        outputs: Sequence[Aggregate],
        reads: Reads | None = None,
        rest: Read = nothing,
        head: int | None = None,
        news: News | None = None,
        bar: Any = None,
    ) -> tuple[Array, list[str]]:
        """Return some aggregates by date, and any complaints.

        Choices are solved for at the first `head` dates. After those any `news` gives the rest.
        """
        sums = [own for output in outputs if isinstance(output, Output) for own in output.sums]
        keep = any(isinstance(output, Summary) for output in outputs)
        flows = self.flow(sums, reads, rest, head, keep, bar)
        *rows, mass = np.sum([*flows.totals.values()], axis=0)
        each = (row if own.of_entrants else row / mass for row, own in zip(rows, sums, strict=True))
        growth, size = (
            self.households.population.settings.growth,
            1.0 if self._entry is None else mass,
        )
        dates = range(len(mass) * keep)
        sections = [cross_section(self.distribution(date, flows.masses), growth) for date in dates]
        found = np.array(
            [
                own.level(each, size) if isinstance(own, Output) else [*map(own.of, sections)]
                for own in outputs
            ]
        )
        if news and (left := len(self.dates.now) - len(mass)):
            shift = flows.masses[0] - self.households.population.masses[0]
            tail = news.levels[:, None] + news.effects.of(shift.reshape(1, -1))[:, :left, 0]
            for k, change in enumerate((self.dates.now[len(mass) :] - self.households.at_rest).T):
                tail += news.jacobians[:, k, :left, :left] @ change
            found = np.hstack([found, tail])
        return found, self._complaints(flows)

    def solution(self, date: int) -> Solution:
        """Return the values and policies of all ages at one date."""
        households, dates = self.households, self.dates.take(slice(date, date + 1))
        model, continuations = households.stacks.single(dates.now[0]), self.foresee()
        futures = []
        for age in range(len(households.periods)):
            own = (
                continuations[age][date : date + 1]
                if age in continuations
                else households.continuation(age)
            )
            futures.append(households.setting(age, dates, own))
        return Nearby(households.population.solution, model).facing(futures)

    def distribution(self, date: int, masses: dict[int, Array] | None = None) -> Distribution:
        """Return the distribution at one date."""
        households, population = self.households, self.households.population
        last, now = (households.stacks.shaped(rows[date]) for rows in self.dates[:2])
        parts = [
            (
                households.grid_in(last, age, lottery.grid),
                households.grid_in(now, households.after(age), lottery.later),
                (masses or self._masses)[age][date] * (1 + population.settings.growth) ** age,
            )
            for age, lottery in population.lotteries.items()
        ]
        return with_masses(population.distribution, self.solution(date), parts)

    def crowd_at(self, date: int) -> Crowd:
        """Return the population as one date finds it."""
        households, row = self.households, self.dates.last[date]
        last, lotteries = households.stacks.shaped(row), households.population.lotteries
        return Crowd(
            {age: households.grid_in(last, age, own.grid) for age, own in lotteries.items()},
            {age: masses[date] for age, masses in self._masses.items()},
            dict(households.stacks.single(row).params),
            None if self._entry is None else float(self._entry[date]),
        )

    def _complaints(self, flows: Flows) -> list[str]:
        """Say where the steady state's basis does not suit the path, and if entry is negative."""
        households, now = self.households, self.dates.now
        names = households.model.space.continuous
        found = [
            f"along the path {mass:.2%} of the mass leaves the domain of '{name}', or reaches its "
            "top. Widen the basis, or let it follow the parameter that moves a bound."
            for name, mass in zip(names, flows.strays, strict=True)
            if mass > _AT_THE_EDGE
        ]
        if (period := households.periods[0]).has_thresholds:
            furthest = now[np.unique(np.abs(now - households.at_rest).argmax(axis=0))]
            found += [
                f"the value jumps at a level of '{name}' that moves along the path, but its knots "
                "stay put, so choices near there are off. Compare steady states, or smooth it."
                for row in furthest
                for name in period.jumps_moved_in(households.stacks.single(row))
            ]
        if self._entry is not None and self._entry.min() < 0:
            found.append(
                f"entry is negative at date {self._entry.argmin()}, so nobody should enter then. "
                "Make the change smaller, or let the cost of entry rise with its mass."
            )
        return found

    def _to_first_order(self, news: News, head: int) -> Array:
        """Return the continuations of the first dates as the news would have them."""
        households, count = self.households, min(len(self.dates.now), news.periods)
        changes = np.pad((self.dates.now - households.at_rest).T, [(0, 0), (0, count)])
        ahead = np.lib.stride_tricks.sliding_window_view(changes, count, 1)[:, :head]
        pairs = zip(ahead, news.continuations[0][:, :count], strict=True)
        moved = sum(np.ascontiguousarray(own) @ slopes.reshape(count, -1) for own, slopes in pairs)
        steady = households.continuation(0)
        found = steady + np.reshape(moved, (head, *steady.shape[1:]))
        # A large change can take a line where no value is, as below zero consumption.
        function = households.functions(0)[0]
        if function.transform.positive and function.basis.multiply(found[:, 0].copy()).min() < 0:
            found[:-1] = steady
        return found

    @cached_property
    def _masses(self) -> dict[int, Array]:
        return self.flow([], keep=True).masses
