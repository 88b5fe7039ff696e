"""The forward pass of the Jacobians: what a shift of mass does to later means."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from colloc.economy.flows import newcomers
from colloc.economy.households import Households
from colloc.population.expecting import Expecting
from colloc.support.arrays import Array

_KEPT = 1e7  # The most numbers of an infinite horizon's effects that are kept for another use.


class Effects:
    """What a unit of mass at each state adds to the outputs' means, then and later.

    Attributes
    ----------
    table
        With a finite horizon, those of the last age stepped back to, by output, delay and state.
    """

    def __init__(self, households: Households, outputs: Sequence[str], periods: int) -> None:
        self._households, self._population = households, households.population
        self._outputs, self._periods = outputs, periods
        self.means = np.array([self._population.mean(name) for name in outputs])
        self.table = np.empty((len(outputs), 0, 0))
        self._blocks: list[Any] | None = None

    def of(self, shifts: Array) -> Array:
        """Return the effects of some shifts in mass, by output, delay and shift."""
        if self._households.model.horizon is not None:
            return self.table @ shifts.T
        lottery, blocks = self._population.lotteries[0], self._blocks
        if blocks is None:
            model = self._households.model
            entrants = newcomers(self._households, model) if model.mortal else None
            expecting = Expecting(lottery, entrants)
            blocks = [expecting.ahead(own, self._periods) for own in self._own(0)]
            if len(blocks) * self._periods * shifts.shape[1] < _KEPT:
                self._blocks = blocks = [*map(list, blocks)]
        by_discrete = shifts.reshape(-1, *lottery.shape).swapaxes(1, 2).reshape(shifts.shape).T
        return np.array(
            [np.vstack([b.reshape(len(b), -1) @ by_discrete for b in own]) for own in blocks]
        )

    def step_back(self, age: int) -> None:
        """Go on from the age after this one."""
        if self._households.model.horizon is None:
            return
        later, own = self.table[:, : max(self._periods - 2, 0)], self._own(age)[:, None]
        if later.size:
            expected = Expecting(self._population.lotteries[age], None).of_each(later)
            own = np.concatenate([own, expected / (1 + self._population.settings.growth)], axis=1)
        self.table = own

    def _own(self, age: int) -> Array:
        # More people at a state raise a mean only by as much as they have above it.
        best = self._population.lotteries[age].best
        values = np.array([best.average(best.scope[name] * 1.0) for name in self._outputs])
        return np.nan_to_num(values - self.means[:, None], posinf=0.0, neginf=0.0)
