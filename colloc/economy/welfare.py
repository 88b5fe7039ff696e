"""Who gains from a transition, and how much."""

from __future__ import annotations

from typing import Any

import numpy as np

from colloc.core import Query, solved
from colloc.economy.course import Course
from colloc.economy.outputs import Sum, Value
from colloc.economy.population import Population
from colloc.errors import ModelError, one_of, suggest
from colloc.support.arrays import Array, product
from colloc.support.caching import cached_property

_ROUNDING = 1e-9  # A gain this far below the value is none.


class Welfare:
    """The gains at date 0. Call it with the states by name, for the gain of those who are there.

    Attributes
    ----------
    mean
        The gain of one who is as likely to be anybody who is alive at date 0.
    cohorts
        With a finite horizon, each cohort's gain by its date of birth, which is negative for those
        who are older at date 0. It is that of its mean value, then or at birth.
    """

    _people: dict[int, tuple[list[Array], Array, Array]] | None = None  # By age: states and masses.

    def __init__(self, course: Course, before: Population, units: str) -> None:
        one_of("units", units, ("consumption", "utility"))
        self._units, value = units, Sum(lambda get: get(Value.HELD))
        self._old, self._new = before.solution, course.solution(0)
        if units == "consumption":
            self._check_has_equivalent()
        totals, old = course.flow([value]).totals, before.by_age(value)
        annuities = {age: (self._annuity(age) * mass).sum() for age, mass in before.masses.items()}
        new = sum(own[0, 0] for own in totals.values())
        self.mean = float(self._gain(sum(old.values()), new, sum(annuities.values())))
        self._people = {}
        for age, lottery in before.lotteries.items():
            points, discrete = lottery.period.every_state(product(*lottery.grid))
            there = (mass := before.masses[age].ravel()) > 0
            self._people[age] = [x[there] for x in points], discrete[there], mass[there]
        self.cohorts: dict[int, float] = {}
        for age in reversed(totals) if self._old.model.horizon else ():
            size, (values, masses) = before.masses[age].sum(), totals[age]
            gains = self._gain(old[age] / size, values / masses, annuities[age] / size).tolist()
            self.cohorts |= dict(
                enumerate(gains if age == before.first else gains[:1], before.first - age)
            )

    def __call__(self, /, **state: Any) -> Any:
        """Return the gain at some states, given as for `Solution.value`."""

        def gains(t: int, points: list[Array], discrete: Array, _: Any) -> Array:
            return self._gain(*self._at(t, points, discrete))

        with np.errstate(all="ignore"):
            return Query(solved(self._old).model, state).collect(gains)

    @property
    def share_who_gain(self) -> float:
        """The share of those alive at date 0 who are better off."""
        mass, old, new, _ = self._everybody
        return float(mass @ (new - old > _ROUNDING * np.abs(old)) / mass.sum())

    def by(self, name: str) -> dict[Any, float]:
        """Return the `mean` among those with each value of a state, a type, or the age ``t``.

        The values of a continuous state are the points of the distribution's grid.
        """
        model, (mass, *rows) = solved(self._old).model, self._everybody
        names = [*model.space.continuous, *model.space.discrete, *["t"] * bool(model.horizon)]
        if name not in names:
            raise ModelError(f"gains go by a state or a type, not '{name}'. {suggest(name, names)}")
        found = []
        for age, (points, discrete, _) in (self._people or {}).items():
            space = model.at(age).space
            known = dict(zip(space.continuous, points, strict=True))
            known |= {n: x[space.digits[n][discrete]] for n, x in space.discrete.items()}
            found.append(known.get(name, np.full(len(discrete), age)))
        levels, group = np.unique(np.concatenate(found), return_inverse=True)
        with np.errstate(all="ignore"):
            means = (np.bincount(group, mass * x) / np.bincount(group, mass) for x in rows)
            return dict(zip(levels.tolist(), self._gain(*means).tolist(), strict=True))

    def __repr__(self) -> str:
        gain = (
            f"{self.mean:+.4%} of consumption"
            if self._units == "consumption"
            else f"{self.mean:+.6g}"
        )
        return f"Welfare(mean gain {gain})"

    @cached_property
    def _everybody(self) -> Array:
        """A row of the masses at date 0, and below it what `_at` gives there."""
        if self._people is None:
            raise ModelError(
                "this was saved by an earlier release. Call the path's welfare() again."
            )
        with np.errstate(all="ignore"):
            parts = [
                [mass, *self._at(age, *states)] for age, (*states, mass) in self._people.items()
            ]
        return np.hstack(parts)

    def _at(self, t: int, points: Any, discrete: Any) -> list[Array]:
        """Return the old value, the new one, and the annuity at some states."""
        periods = (solved(own).periods[t] for own in (self._old, self._new))
        return [
            *(own.decide(points, discrete).values for own in periods),
            self._annuity(t)[discrete],
        ]

    def _annuity(self, age: int) -> Array:
        """Return the discounted sum of the weights on utility, in each discrete state."""
        own = solved(self._old).periods[age]
        annuity = own.ahead.annuity
        return np.full(own.model.space.discrete_count, np.nan if annuity is None else annuity)

    def _gain(self, old: Any, new: Any, annuity: Any) -> Array:
        model, rise = solved(self._old).model, np.subtract(new, old)
        if self._units == "utility":
            return np.exp(new) - np.exp(old) if model.recursive else rise
        if model.recursive or model.gamma == 1:  # Then the value is a logarithm.
            return np.expm1(rise / (1.0 if model.recursive else annuity))
        power = 1 - (model.gamma or 0.0)
        level = old + annuity / power if model.shifted else old
        return np.expm1(np.log1p(rise / level) / power)

    def _check_has_equivalent(self) -> None:
        """Refuse a value that does not move in a known way as all consumption is scaled."""
        model = solved(self._old).model
        scales = model.gamma is not None and (model.terminal is None or model.crra_terminal)
        scales &= not model.bequeaths
        if model.gamma == 1 and not model.bequeaths:
            scales = not np.isnan(self._annuity(0)).any()
        if not (model.recursive or (scales and (model.gamma == 1 or not any(model.scales)))):
            raise ModelError(
                "gains in consumption need a CRRA or EpsteinZin reward, with no other terminal "
                "value and no taste shocks unless it is the logarithm. Ask for welfare('utility')."
            )
