"""How far a distribution's means and deviations are from those on an endless grid.

The choices at every second and every fourth point of an axis are already known, so the masses on
those grids are cheap. How the three differ gives both the error and the rate at which it falls.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from colloc.core import Decision
from colloc.errors import ConvergenceError, ModelError
from colloc.model.keys import CONSUMPTION
from colloc.population.grids import carried_over
from colloc.population.motion import Motion, starting_mass
from colloc.population.settling import settle
from colloc.support.arrays import Array

if TYPE_CHECKING:
    from colloc.population.lottery import Lottery

_ROUGH = 1e-8  # The tolerance of the masses that are only compared.
_MARGIN = 1.25  # Roache's, for an error that three grids have measured.


class AxisError(NamedTuple):
    """The relative error that one axis causes, what has it, and the power of the step in it."""

    size: float
    what: str = ""
    order: float = 1.0


class Tables(NamedTuple):
    """The mean and the variance of some quantities, given each state: a row for each name.

    The last `shares` of them are chances, and have no deviation of interest.
    """

    names: list[str]
    means: Array
    variances: Array
    shares: int

    @classmethod
    def of(cls, best: Decision) -> Tables:
        """Take the states that are not exogenous, the controls and consumption."""
        model, space = best.problem.model, best.problem.model.space
        numeric = [
            n for n, x in space.discrete.items() if n not in space.chains and x.dtype.kind != "U"
        ]
        names = [*space.continuous, *numeric, *model.intervals]
        consumed = [CONSUMPTION] * (CONSUMPTION in model.wiring.functions)
        columns = [np.nan_to_num(best.quantity(n) * 1.0, posinf=0.0) for n in names + consumed]
        means = [best.average(x) for x in columns]
        pairs = zip(columns, means, strict=True)
        variances = [best.average((x - m.repeat(np.diff(best.starts))) ** 2) for x, m in pairs]
        chances = [(name, column) for name in model.choices for column in best.marginal(name).T]
        return cls(
            [*(f"'{n}'" for n in names), *["consumption"] * len(consumed)]
            + [f"'{name}'" for name, _ in chances],
            np.array(means + [p for _, p in chances]),
            np.array(variances + [p * (1 - p) for _, p in chances]),
            len(chances),
        )

    def moments(self, mass: Array, states: Any = slice(None)) -> Array:
        """Return the means and the deviations under the mass at some of the states."""
        p, x = mass.ravel() / (mass.sum() or 1.0), self.means[:, states]
        mean = x @ p
        spread = (self.variances[:, states] + (x - mean[:, None]) ** 2) @ p
        return np.array([mean, np.sqrt(np.maximum(spread, 0.0))])

    def weights(self, mass: Array) -> Array:
        """Return the mass, with more for the tails that weigh in the deviations."""
        (mean, std), count = self.moments(mass), len(self.names) - self.shares
        far = ((self.means - mean[:, None]) / np.maximum(std, 1e-150)[:, None])[:count] ** 2
        held = np.where(mass.ravel() > 1e-13, mass.ravel(), 0.0)  # The rest is the solver's noise.
        return held * (1 + np.minimum(far, 1e12).mean(axis=0))


def scales(moments: Array) -> Array:
    """Return what the errors of means and deviations, by period, are fractions of.

    A mean near zero is measured by the deviation, and a cohort's small figures by its large ones.
    """
    sizes = np.maximum(np.abs(moments), moments[:, 1:])
    return np.maximum(sizes, 0.1 * sizes.max(axis=0)) + 1e-300


def axis_errors(
    lotteries: Sequence[Lottery], masses: Sequence[Array], initial: Any
) -> list[AxisError]:
    """Return the error from each continuous axis."""
    first, errors = lotteries[0], []
    fine = np.array([own.tables.moments(m) for own, m in zip(lotteries, masses, strict=True)])
    # Where the policy jumps, the error depends on where that falls between two points.
    scale, fastest = scales(fine), 2.0 if any(own.period.jumps for own in lotteries) else 4.0
    for k, points in enumerate(first.grid):
        if len(points) < 5:
            errors.append(AxisError(1.0, "every moment"))
            continue
        try:
            half, quarter = (_thinned(lotteries, masses, initial, k, step) for step in (2, 4))
        except (ModelError, ConvergenceError):
            errors.append(AxisError(1.0, "every moment"))
            continue
        near, far = np.abs(half - fine), np.abs(quarter - half)
        # One rate serves all moments, since the smaller changes are mostly chance.
        rate = np.clip((far / scale).max() / ((near / scale).max() + 1e-300), 1.8, fastest)
        error = _MARGIN * np.maximum(near, far / fastest) / (rate - 1) / scale
        error[:, 1, error.shape[2] - first.tables.shares :] = 0.0
        # With no risk a deviation is all error, and is measured against the mean.
        riskless = near[:, 1] > 0.1 * fine[:, 1]
        size = np.maximum(scale[:, 0], _room(first))
        error[:, 1] = np.minimum(error[:, 1], np.where(riskless, fine[:, 1] / size, np.inf))
        _, kind, row = np.unravel_index(error.argmax(), error.shape)
        what = f"the {('mean', 'deviation')[kind]} of {first.tables.names[row]}"
        errors.append(AxisError(float(error.max()), what, float(np.log2(rate))))
    return errors


def _room(lottery: Lottery) -> Array:
    """Return the least size of each quantity, since a state may come to rest at zero."""
    room = np.zeros(len(lottery.tables.names))
    room[: len(lottery.grid)] = [1e-3 * np.ptp(points) for points in lottery.grid]
    return room


def _thinned(
    lotteries: Sequence[Lottery], masses: Sequence[Array], initial: Any, k: int, step: int
) -> Array:
    """Return the moments by period on the grid that keeps every `step`-th point of one axis."""
    first = lotteries[0]
    shape = [*map(len, first.grid), first.shape[1]]
    jumps = getattr(first.period.grid.axes[k], "jumps", ())
    beside = np.flatnonzero(np.isin(first.grid[k], jumps))
    kept = np.unique(np.r_[0 : shape[k] : step, shape[k] - 1, beside])
    states = np.arange(masses[0].size).reshape(shape).take(kept, axis=k).ravel()
    thin: Callable[[list[Array]], list[Array]] = lambda grid: [
        x[kept] if j == k else x for j, x in enumerate(grid)
    ]

    def motion(own: Lottery) -> Motion:
        return Motion(own.tomorrow, thin(own.later), own.moves.take(states))

    if first.model.horizon is None:
        guess = carried_over(masses[0], first.grid, thin(first.grid))
        mass = settle(motion(first), initial, guess, _ROUGH, first.slow).mass
        return first.tables.moments(mass, states)[None]
    mass, found = starting_mass(first.model, thin(first.grid), initial), []
    for own in lotteries:
        found.append(own.tables.moments(mass, states))
        if own is not lotteries[-1]:
            mass = motion(own).forward(mass / (mass.sum() or 1.0))
    return np.array(found)
