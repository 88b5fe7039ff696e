"""Moving mass on a grid: a next state between points is a lottery over its neighbours."""

from __future__ import annotations

from typing import Any

import numpy as np

from colloc.basis.base import Basis
from colloc.basis.bsplines import Averager
from colloc.basis.product import join
from colloc.linear.jacobian import Jacobian
from colloc.linear.moves import Moves
from colloc.model.description import Description
from colloc.population.agents import starting_states
from colloc.population.landing import Landing
from colloc.support.arrays import Array
from colloc.support.caching import cached_property

LEAK = 1e-9  # Mass that the solver's matrix loses each period, which makes it invertible.


class Motion:
    """The law of motion of mass, which is laid out by point and discrete state.

    Parameters
    ----------
    tomorrow
        The model of the next period, whose Π moves the other chains.
    later
        The next period's grid.

    Attributes
    ----------
    moves
        Where each state goes. The mass of those who leave is lost.
    """

    moves: Moves

    def __init__(
        self, tomorrow: Description, later: list[Array], moves: Moves | None = None
    ) -> None:
        self.tomorrow, self.later = tomorrow, later
        if moves is not None:
            self.moves = moves
        self.basis = multilinear(later)
        self.shape = self.basis.size, tomorrow.space.discrete_count

    @cached_property
    def system(self) -> Jacobian:
        """The identity less the law of motion, with a tiny leak."""
        outer = np.full(self.shape, 1 - LEAK)
        return Jacobian(self.basis, self.tomorrow.transition_matrix, outer, self.moves, True)

    @cached_property
    def exits(self) -> Array:
        """The chance of leaving from each state."""
        if not self.tomorrow.mortal:
            return np.zeros(self.shape)
        starts, weights = self.moves.starts, self.moves.weights
        gone = 1 - np.add.reduceat(weights, starts[:-1]).reshape(self.shape)
        return np.where(gone > 1e-14, gone, 0.0)  # The rest is rounding.

    def forward(self, mass: Array) -> Array:
        """Return tomorrow's mass."""
        if "system" in vars(self):
            return self.system.carry(mass) / (1 - LEAK)
        # A cohort takes each step once, and its matrices together would fill the memory.
        return (
            Landing(self.moves, self.later, self.shape[1])(mass)
            @ self.tomorrow.transition_matrix.to_sparse()
        )

    def escaping(self, mass: Array, k: int) -> float:
        """Return the mass whose next state lies outside the model's domain along axis `k`."""
        moves, axis = self.moves, self.tomorrow.space.basis.axes[k]
        off_centre = np.abs(2 * moves.points[k] - axis.lower - axis.upper)
        outside = off_centre > (1 + 1e-7) * (axis.upper - axis.lower)
        if not outside.any():
            return 0.0
        return float((mass.ravel().repeat(np.diff(moves.starts)) * moves.weights)[outside].sum())


def starting_mass(model: Description, grid: list[Array], initial: Any) -> Array:
    """Return the mass on a grid of agents who start as `initial` says."""
    newcomers = starting_states(model, initial)
    (start, shares, undrawn), basis = newcomers, multilinear(grid)
    space = model.at(newcomers.period).space
    moves = Moves(np.array([0, len(shares)]), start.points, start.discrete, shares)
    rows = moves.rows(basis, space.discrete_count)
    mass = np.bincount(rows.columns, rows.entries, basis.size * space.discrete_count)
    mass = mass.reshape(-1, *space.shape)
    for axis, name in enumerate(space.groups, start=1):
        if name in undrawn:
            shares = space.starting_shares(name).reshape(-1, *[1] * (mass.ndim - axis - 1))
            mass = mass.sum(axis=axis, keepdims=True) * shares
    return mass.reshape(basis.size, space.discrete_count)


def multilinear(grid: list[Array]) -> Basis:
    """Return the basis whose weights are the chances of the lotteries."""
    return join([Averager(points, degree=1) for points in grid])
