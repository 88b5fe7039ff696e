"""Endogenous grids for a CRRA saver whose risks, returns and discounts may change each period."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from trust.references.choices import expectation
from trust.references.saver import HUGE, consume, power_utility, solve_saver
from trust.references.tools import Array, fixed_point, interpolate_rows


@dataclass(frozen=True)
class Period:
    """What follows a choice: tomorrow's cash is `returns * savings + incomes`.

    Attributes
    ----------
    returns, incomes
        By tomorrow's Markov state and by shock.
    weights
        Each shock's probability, times any part of the discount that depends on it.
    matrix
        Markov probabilities, times the rest of the discount.
    """

    returns: Array
    incomes: Array
    weights: Array
    matrix: Array

    def step(self, gamma: float, savings: Array, table: Array) -> Array:
        """Return today's consumption that goes with each saving, given tomorrow's."""
        utility, returns = power_utility(gamma), self.returns[..., None]
        later = consume(returns * savings + self.incomes[..., None], savings, table)
        return utility.inverse(self.matrix @ (self.weights @ (returns * utility.marginal(later))))


def solve_periods(gamma: float, savings: Array, periods: Sequence[Period]) -> list[Array]:
    """Return a table for each period, and for one more in which all is eaten."""
    tables = [np.full((len(periods[0].matrix), savings.size), HUGE)]
    for period in periods[::-1]:
        tables.append(period.step(gamma, savings, tables[-1]))
    return tables[::-1]


def solve_repeated(
    gamma: float, savings: Array, period: Period, horizon: int | None, age: int = 0
) -> Array:
    """Return the table at one age of a life whose periods are alike, and may never end."""
    if horizon is not None:
        return solve_periods(gamma, savings, [period] * (horizon - 1))[age]
    start = np.tile(0.5 + 0.05 * savings, (len(period.matrix), 1))
    return fixed_point(lambda table: period.step(gamma, savings, table), start, 1e-7)


def solve_capped(
    gamma: float,
    savings: Array,
    next_cash: Array,
    matrix: Array,
    cap: tuple[float, Array],
    cash: Array,
    steps: int | None,
) -> tuple[Array, Array]:
    """Return consumption at `cash`, and the multiplier of `c <= share * cash - reserve`.

    `cap` holds the share and each Markov state's reserve, and `matrix` includes the discount and
    the return. `steps` periods follow this one, or else infinitely many.
    """
    utility, (share, reserve) = power_utility(gamma), cap

    def choose(cash: Array, table: Array) -> tuple[Array, Array]:
        free, most = consume(cash, savings, table), share * cash - reserve
        c = np.minimum(free, most)
        worth_of_saving = utility.marginal(interpolate_rows(cash - c, savings, table))
        return c, np.where(most <= free, np.maximum(utility.marginal(c) - worth_of_saving, 0), 0)

    def step(table: Array) -> Array:
        # By the envelope theorem: where the cap binds, only its share of extra cash is eaten.
        c, multiplier = choose(next_cash, table)
        return utility.inverse(matrix @ (utility.marginal(c) - (1 - share) * multiplier))

    if steps is None:
        start = solve_saver(utility, savings, next_cash[:, None], 1.0, matrix)
        return choose(cash, fixed_point(step, start, 1e-7))
    table = np.full(next_cash.shape, HUGE)
    for _ in range(steps):
        table = step(table)
    return choose(cash, table)


def long_run_mass(
    assets: Array, saved: Array, matrix: Array, survival: Array, entrants: Array
) -> Array:
    """Return the stationary mass by Markov state and assets, where entrants replace the dead."""
    moves = sparse.block_diag([expectation(assets, row[:, None], np.ones(1)) for row in saved])
    moves = moves @ sparse.kron(survival[:, None] * matrix, sparse.eye_array(assets.size))
    mass = spsolve(sparse.csc_array(sparse.eye_array(saved.size) - moves.T), entrants.ravel())
    return mass.reshape(saved.shape) / mass.sum()
