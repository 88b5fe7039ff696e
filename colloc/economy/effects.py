"""The forward pass of the Jacobians: what a shift of mass does to later sums."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from colloc.economy.outputs import Sum
from colloc.economy.population import Population
from colloc.economy.section import Section
from colloc.population.expecting import Expecting
from colloc.support.arrays import Array

_KEPT = 1e7  # The most numbers of an infinite horizon's effects that are kept for another use.


class Effects:
    """What a unit of mass at each state adds to some sums, then and later.

    If leavers are `replaced`, an entrant takes the place of each.
    """

    def __init__(
        self, population: Population, sums: Sequence[Sum], periods: int, replaced: bool
    ) -> None:
        self._population, self._periods, self._replaced = population, periods, replaced
        self._counted = np.array([[not own.of_entrants] for own in sums])
        # By sum, delay and state; in an infinite horizon, for no delay.
        self._table = np.empty((len(sums), 0, 0))
        self._expecting: Expecting | None = None
        self._blocks: list[Any] | None = None

    def step_back(self, age: int, section: Section) -> None:
        """Go on to this age, from the one after it."""
        population, own = self._population, (section.values * self._counted)[:, None]
        later, transition = (
            self._table[:, : self._periods - 1],
            population.lotteries[age].tomorrow.transition_matrix,
        )
        if not population.solution.model.horizon:
            entrants = population.entrants if self._replaced else None
            self._expecting = Expecting(section.motion, transition, entrants)
        elif later.size:
            expected = Expecting(section.motion, transition, None).of_each(later)
            own = np.concatenate([own, expected / (1 + population.settings.growth)], axis=1)
        self._table = own

    def of(self, shifts: Array) -> Array:
        """Return the effects of some shifts in the latest age's mass, by sum, delay and shift."""
        if self._expecting is None:
            return self._table @ shifts.T
        if (blocks := self._blocks) is None:
            blocks = [self._expecting.ahead(own, self._periods) for own in self._table[:, 0]]
            if len(blocks) * self._periods * shifts.shape[1] < _KEPT:
                self._blocks = blocks = [*map(list, blocks)]
        shape = self._population.lotteries[0].shape
        by_discrete = shifts.reshape(-1, *shape).swapaxes(1, 2).reshape(shifts.shape).T
        return np.array(
            [np.vstack([b.reshape(len(b), -1) @ by_discrete for b in own]) for own in blocks]
        )
