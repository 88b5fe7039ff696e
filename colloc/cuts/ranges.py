"""Where each table is read, which its axes have to cover.

The corners and the centre of the states' domain, with each control at its bounds and between them,
are pushed through the stages from the first to the last.
"""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np

from colloc.cuts.expressions import LOOK_UPS, Expression, NoCutError, ancestors, evaluated
from colloc.cuts.finding import Finder, Stage
from colloc.cuts.layout import TIME
from colloc.cuts.numbers import Number
from colloc.support.arrays import Array

_GENEROUS = 6  # How many times as wide as a state's domain the like of it may range.


class Ranges:
    """The ends of each stage's axes, given those of the states' `domain`, by state, end and period.

    Attributes
    ----------
    axes
        For each stage, an array like the domain.
    controls
        For each stage that has one, the ends of the control's levels, by period.
    samples
        For each stage, and for None at the states, the expressions that have been evaluated.
    """

    def __init__(self, finder: Finder, domain: Array) -> None:
        self._finder, self._layout, self._domain = finder, finder.layout, domain
        self._tomorrow = np.concatenate([domain[..., 1:], domain[..., -1:]], axis=-1)
        self.axes, self.controls = dict[Stage, Array](), dict[Stage, Array]()
        self.samples: dict[Stage | None, dict[Expression, Any]] = {}
        seen = finder.period.seen
        ends = np.array([*domain, *(self._extremes(values[None]) for values in seen.values())])
        self.samples[None] = known = self._box([*finder.states, *seen], ends, False)
        for root in finder.roots:
            self._reach(root, known)
        for stage in reversed(finder.stages):
            self._settle(stage)

    def _settle(self, stage: Stage) -> None:
        ends, roles = self.axes[stage], list(stage.roles)
        lost = ~(ends[:, 1] > ends[:, 0])[:, None]  # It is read at one point, or nowhere.
        start = np.where(np.isfinite(ends[:, :1]), ends[:, :1] - self._domain[roles, :1], 0.0)
        ends[:] = np.where(lost, self._domain[roles] + start, ends)
        ends[np.abs(ends) < 1e-14 * np.diff(ends, axis=1)] = 0.0  # Cash of -1e-17 is infeasible.
        for k, role in enumerate(roles):
            if role in stage.on_nodes:
                ends[k] = self._tomorrow[role]
        self._check(ends, roles)
        self.samples[stage] = known = self._box(
            [self._finder.states[role] for role in roles], ends, stage.bounds is not None
        )
        if stage.bounds is not None:
            control = self._finder.control
            position = known.pop(control)
            lower, upper = evaluated(stage.bounds, known)
            known[control] = np.where(lower <= upper, lower + position * (upper - lower), np.nan)
            if np.isinf(upper - lower).any():
                raise NoCutError("a control has no bound")
            self.controls[stage] = np.nan_to_num(self._extremes(known[control]), posinf=0, neginf=0)
        if stage is not self._finder.best:
            self._reach(stage.objective, known)

    def _box(
        self, variables: list[Expression], ends: Array, control: bool
    ) -> dict[Expression, Any]:
        """Return the variables at a few places of a box, along an axis before all the others."""
        places = np.array([*itertools.product((0.0, 0.5, 1.0), repeat=len(variables) + control)])
        places = places.T.reshape(-1, len(places), *(1,) * self._layout.ndim)
        known = {self._finder.control: places[-1]} if control else {}
        for x, own, place in zip(variables, ends, places, strict=False):
            lower, upper = (
                self._layout.along(TIME, end[: 1 if _steady(own) else None]) for end in own
            )
            known[x] = lower * (1 - place) + upper * place
        return known

    def _reach(self, root: Expression, known: dict[Expression, Any]) -> None:
        """Widen the tables that an expression reads."""
        for part in (part for part in ancestors([root]) if part.op in LOOK_UPS):
            ends = np.array([*map(self._extremes, evaluated(part.args[:-1], known))])
            if part.op != "table":
                continue
            stage = part.detail[0]
            self._check(ends, stage.roles)
            old = self.axes.setdefault(stage, ends)
            old[:, 0], old[:, 1] = np.fmin(old, ends)[:, 0], np.fmax(old, ends)[:, 1]

    def _extremes(self, x: Number) -> Array:
        """Return the least and the greatest value in each period."""
        x = np.array(x, ndmin=self._layout.ndim + 1).swapaxes(0, 1 + TIME)
        x, found = x.reshape(len(x), -1), np.empty((2, self._layout.periods))
        found[0] = np.fmin.reduce(x, axis=1, initial=np.inf)
        found[1] = np.fmax.reduce(x, axis=1, initial=-np.inf)
        return found

    def _check(self, ends: Array, roles: Sequence[int]) -> None:
        domain = self._domain[list(roles)]
        if (ends[:, 1] - ends[:, 0] > _GENEROUS * (domain[:, 1] - domain[:, 0])).any():
            raise NoCutError("its controls' bounds let states go far beyond their domain")


def _steady(ends: Array) -> bool:
    return bool((ends == ends[:, :1]).all())
