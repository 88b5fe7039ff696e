"""One period's policy on a grid, with the law of motion that follows from it."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from colloc.core import Decision, SolvedPeriod
from colloc.errors import ModelError
from colloc.linear.moves import Moves
from colloc.linear.transition_matrix import TransitionMatrix
from colloc.model.keys import DISCOUNT, SURVIVAL, transition_of
from colloc.population.grid_error import Tables
from colloc.population.motion import Motion
from colloc.population.settling import SeveralDistributionsError, has_a_slow_chain, settle
from colloc.population.thresholds import split_at_thresholds
from colloc.support.arrays import Array, product
from colloc.support.caching import cached_property


class Lottery(Motion):
    """The choices at the points of a grid, and how they move mass.

    Parameters
    ----------
    later
        The next period's grid, if it is another.

    Attributes
    ----------
    unique, slow, doubt
        What `settle` has found.
    """

    unique, slow, doubt = True, False, 0.0

    def __init__(
        self, period: SolvedPeriod, grid: list[Array], later: list[Array] | None = None
    ) -> None:
        self.period, self.grid, self.model = period, grid, period.model
        t, last = period.t, (self.model.horizon or 1) - 1
        # A solve among nodes has made these very choices, and would search far longer for them now.
        known = None if period.interpolates or self.model.naive else period.decision
        self.best: Decision = known or period.decide(*period.every_state(product(*grid)), False)
        if period.interpolates:
            self.best = split_at_thresholds(self.best, [*map(len, grid)])
        super().__init__(self.model.at(t if t is None else min(t + 1, last)), later or grid)

    @cached_property
    def moves(self) -> Moves:  # type: ignore[override]
        """Where those who stay go."""
        return self.best.moves(survival(self.best))

    @cached_property
    def tables(self) -> Tables:
        """The quantities by whose moments the grid is judged."""
        return Tables.of(self.best)

    @property
    def has_derivative(self) -> bool:
        """Whether a linear solve gives the derivative of the mass."""
        if self.model.horizon is not None:
            return True
        return self.unique and not (self.slow or has_a_slow_chain(self.model))

    def settle(self, initial: Any, guess: Array | None, tol: float, slow: bool | None) -> Array:
        """Return the mass that stays as it is: the only one, or the limit from `initial`."""
        try:
            mass, self.unique, self.slow, self.doubt = settle(self, initial, guess, tol, slow)
        except SeveralDistributionsError as error:
            problem, index = self.best.problem, np.arange(self.best.problem.size)
            first, second = (
                problem.describe(index == state * problem.per_state, choices=False)
                for state in error.states
            )
            raise ModelError(
                f"there are several stationary distributions: the state never leaves a set around "
                f"{first}, nor one around {second}. Say where agents start, with `initial`."
            ) from None
        return mass

    def forward_slopes(
        self,
        mass: Array,
        points: list[Array],
        weights: Array,
        transition_slopes: Sequence[TransitionMatrix | None],
    ) -> Array:
        """Return the derivatives of `forward` at a fixed mass, from those of the moves and of Π.

        Each argument but the mass has a first axis of parameters; `points` is a list of such.
        """
        moves, size = self.moves, mass.size
        count, sources = len(moves.discrete), mass.ravel().repeat(np.diff(moves.starts))
        columns, chances = self.basis.rows(moves.points, count)
        columns = (columns * self.shape[1] + moves.discrete[:, None]).ravel()
        orders = np.eye(len(points), dtype=int).tolist()
        gradient = [self.basis.rows(moves.points, count, order)[1] for order in orders]

        def landed(entries: Array) -> Array:
            return np.bincount(columns, (sources[:, None] * entries).ravel(), size).reshape(
                self.shape
            )

        slopes = []
        for k, transition in enumerate(transition_slopes):
            entries = weights[k][:, None] * chances
            for x, by_point in zip(points, gradient, strict=True):
                entries += (moves.weights * x[k])[:, None] * by_point
            slopes.append(self.system.transition.apply(landed(entries)))
            if transition is not None:
                slopes[-1] += landed(moves.weights[:, None] * chances) @ transition.to_sparse()
        return np.array(slopes)

    def settled_slope(self, mass: Array, push: Array) -> Array:
        """Return the derivative of the stationary mass, given that of `forward` at a fixed mass."""
        slope = np.zeros(self.shape)
        for tol in (1e-7, 1e-4):  # The second pass makes up for the leak.
            gap = push + self.forward(slope) - slope
            slope += self.system.solve(gap - gap.sum() * mass, tol)
            slope -= slope.sum() * mass
        return slope


def survival(best: Decision) -> Any:
    """Return the chance of going on, in each chosen problem."""
    return best.scope[SURVIVAL] * 1.0 if best.problem.model.mortal else 1.0


def goes_on_after_stopping(lottery: Lottery, mass: Array) -> bool:
    """Return whether agents stop, and yet are later found among those who have not."""
    best = lottery.best
    if best.continuation is None or best.problem.model.steady_discount or best.problem.model.mortal:
        return False
    stops = best.average(np.equal(best.scope[DISCOUNT], 0)).reshape(mass.shape)
    stopping = mass * stops
    if not stopping.sum() > 1e-9:
        return False
    moved = lottery.forward(stopping)
    # A transition that reads what decides the stop has been written with it in mind.
    model = best.problem.model
    keys = [*map(transition_of, model.transitions)]
    told_apart = model.wiring.uses(keys, model.wiring.depends[DISCOUNT] & model.wiring.varying)
    return bool((moved * (1 - stops)).sum() > 1e-9 and not told_apart)
