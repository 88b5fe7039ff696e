"""The two operators whose max step reads its answer off an endogenous grid."""

from __future__ import annotations

from typing import Self

import numpy as np

from colloc.basis.base import Basis
from colloc.bellman.decision import Decision
from colloc.bellman.extension import steering_controls
from colloc.bellman.future import Approximant, Future
from colloc.bellman.objective import Objective
from colloc.bellman.operator import Bellman
from colloc.bellman.problem import Problem
from colloc.euler.endogenous import Inversion
from colloc.euler.operator import Euler
from colloc.search.line import keep_better
from colloc.support.arrays import Array


class _Inverting(Bellman):
    inverts = True
    density = 1  # Points of the endogenous grid for each node.
    _inversion: Inversion | None = None

    def in_period(self, t: int) -> Self:
        other = super().in_period(t)
        other._inversion = None
        return other

    def use(self, grid: Basis, basis: Basis) -> None:
        super().use(grid, basis)
        self._inversion = None

    @property
    def inversion(self) -> Inversion:
        if self._inversion is None:
            self._inversion = Inversion(self, steering_controls(self.model)[0], self.density)
        return self._inversion

    def _applies(self, problem: Problem, future: Future | None) -> bool:
        # With other continuous states there is a curve for each of their nodes, and none between.
        on_a_curve = len(self.basis.axes) == 1 or problem is self.problem
        return self.inverts and isinstance(future, Approximant) and problem.size > 0 and on_a_curve

    def propose(self, problem: Problem, future: Future | None) -> tuple[Array, Array]:
        """Return the problems that have a candidate, and its shares."""
        assert future is not None
        return self.inversion.candidates(problem, self.inversion.curve(future))


class CarrollOperator(_Inverting, Euler):
    """The endogenous grid method on marginal values."""

    def decide(
        self, problem: Problem, future: Future | None, start: Array | None, thorough: bool
    ) -> Decision:
        """Interpolate the policy on the endogenous grid, which starts exactly at its kink."""
        if not self._applies(problem, future) or self.inversion.price is None:
            # Without a closed form there is a root to find either way, so find it at the state.
            return super().decide(problem, future, start, thorough)
        owner, shares = self.propose(problem, future)
        if np.array_equal(owner, np.arange(problem.size)) and not self.kinks:
            best = Decision(problem, future, shares, np.zeros(problem.size))
            starved = ~(best.scope[":reward:c"] > 0)
            if starved.any():
                best.worths[:] = np.where(best.scope[":reward"] > -np.inf, 0.0, -np.inf)
            return best
        # A kink between two points of the grid, or a guess that is not concave, needs a polish.
        start = np.full((len(shares), problem.size), 0.5)
        start[:, owner] = shares
        return super().decide(problem, future, start, thorough)


class UpperEnvelope(_Inverting):
    """The endogenous grid method on values, which need not be concave."""

    density, searches_locally = 3, False

    def decide(
        self, problem: Problem, future: Future | None, start: Array | None, thorough: bool
    ) -> Decision:
        """Polish each choice at which the first-order condition holds, and keep the best."""
        if not self._applies(problem, future):
            return super().decide(problem, future, start, thorough)
        objective, (owner, candidates) = Objective(problem, future), self.propose(problem, future)
        shares, worths = np.zeros((len(candidates), problem.size)), np.full(problem.size, -np.inf)
        if len(owner):
            found = self.search(objective.take(owner), candidates, False, False)
            keep_better(shares, worths, owner, found.shares, found.values)
        # A jump in the reward, as from a fixed cost, leaves no trace in a first-order condition.
        corners = [np.zeros(shares.shape), np.ones(shares.shape)] * (len(shares) == 1)
        for corner in corners:
            keep_better(
                shares,
                worths,
                np.arange(problem.size),
                corner,
                np.fmax(objective(*corner), np.full(problem.size, -np.inf)),
            )
        lost = np.flatnonzero(worths == -np.inf)
        if len(lost):
            found = self.search(objective.take(lost), None, True, False)
            shares[:, lost], worths[lost] = found.shares, found.values
        return Decision(problem, future, shares, worths)
