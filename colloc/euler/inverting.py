"""The two operators whose max step reads its answer off an endogenous grid."""

from __future__ import annotations

from typing import Self

import numpy as np

from colloc.basis.base import Basis
from colloc.bellman.decision import Decision
from colloc.bellman.extension import steering_controls
from colloc.bellman.future import Approximant, Future
from colloc.bellman.max_step import Search
from colloc.bellman.objective import Objective
from colloc.bellman.operator import Bellman
from colloc.bellman.plan import plan_for
from colloc.bellman.problem import Problem
from colloc.bellman.staged_search import in_stages
from colloc.errors import ModelError
from colloc.euler.budget import Budget
from colloc.euler.endogenous import Inversion
from colloc.euler.operator import Euler
from colloc.model.description import Description
from colloc.support.arrays import Array


class CarrollOperator(Euler):
    """The endogenous grid method on marginal values."""

    inverts = True
    _inversion: Inversion | None = None

    def in_period(self, t: int) -> Self:
        """Return the operator of period `t`, which has its own grid."""
        other = super().in_period(t)
        other._inversion = None
        return other

    def use(self, grid: Basis, basis: Basis) -> None:
        """Also forget the endogenous grid."""
        super().use(grid, basis)
        self._inversion = None

    @property
    def inversion(self) -> Inversion:
        """What finds the endogenous grid."""
        if self._inversion is None:
            self._inversion = Inversion(self, steering_controls(self.model)[0])
        return self._inversion

    def decide(
        self, problem: Problem, future: Future | None, start: Array | None, thorough: bool
    ) -> Decision:
        """Interpolate the policy on the endogenous grid, which starts exactly at its kink."""
        applies = self.inverts and isinstance(future, Approximant) and problem.size > 0
        if not applies or self.inversion.price is None:
            # Without a closed form there is a root to find either way, so find it at the state.
            return super().decide(problem, future, start, thorough)
        assert future is not None
        owner, shares = self.inversion.candidates(problem, self.inversion.curve(future))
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


class UpperEnvelope(Bellman):
    """The endogenous grid method on values, which need not be concave."""

    inverts, searches_locally = True, False

    def __init__(self, model: Description, transform: bool) -> None:
        super().__init__(model, Search(), transform)
        self._fits = False

    def decide(
        self, problem: Problem, future: Future | None, start: Array | None, thorough: bool
    ) -> Decision:
        """Polish each choice at which the first-order condition holds, and keep the best."""
        plan = plan_for(problem, future, np.inf) if self.inverts and problem.size else None
        if plan is not None and plan.curves is not None:
            found = in_stages(self.search, Objective(problem, future), plan, start)
            return Decision(problem, future, found.shares, found.values)
        if type(future) is Approximant and problem is vars(self).get("problem") and not self._fits:
            self._check_fit()
        return super().decide(problem, future, start, thorough)

    def _check_fit(self) -> None:
        """Let savings pass that have no inverse: their condition is solved at each state."""
        controls = steering_controls(self.model)
        if len(controls) > 1 or len(self.basis.axes) > 1:
            raise ModelError(
                "EndogenousGrid does not fit a model in which no control splits cash between a "
                "concave reward and savings, once the others are chosen. Collocation() does."
            )
        Budget(self.problem, self.basis, *controls)
        self._fits = True
