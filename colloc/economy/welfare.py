"""Who gains from a transition, and how much."""

from __future__ import annotations

from typing import Any

import numpy as np

from colloc.core import Query, solved
from colloc.economy.course import Course
from colloc.errors import ModelError, one_of
from colloc.support.arrays import Array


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

    def __init__(self, course: Course, units: str) -> None:
        one_of("units", units, ("consumption", "utility"))
        self._units, before = units, course.before
        self._old, self._new = before.solution, course.solution(0)
        if units == "consumption":
            self._check_has_equivalent()
        totals, old = course.flow([None]).totals, before.totals(None)
        annuities = {age: (self._annuity(age) * mass).sum() for age, mass in before.masses.items()}
        new = sum(own[0, 0] for own in totals.values())
        self.mean = float(self._gain(sum(old.values()), new, sum(annuities.values())))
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
            old, new = (
                solved(s).periods[t].decide(points, discrete).values for s in (self._old, self._new)
            )
            return self._gain(old, new, self._annuity(t)[discrete])

        with np.errstate(all="ignore"):
            return Query(solved(self._old).model, state).collect(gains)

    def __repr__(self) -> str:
        gain = (
            f"{self.mean:+.4%} of consumption"
            if self._units == "consumption"
            else f"{self.mean:+.6g}"
        )
        return f"Welfare(mean gain {gain})"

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
