"""The maximise stage of time iteration, which solves the first-order conditions.

Tables then hold the *marginal* expected value. The first-order condition and the envelope
condition are both derivatives of the one objective, so no Euler equation is ever written down.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from colloc.errors import ModelError
from colloc.graph.traced import Quantity, following
from colloc.linear.moves import Moves
from colloc.maximise.max_step import max_step
from colloc.maximise.objective import Objective
from colloc.model.keys import DISCOUNT
from colloc.model.wiring import Scope
from colloc.problems.problem import Problem
from colloc.stages.concavity import check_concave, jumps_with_the_state
from colloc.stages.decision import Decision, Hint
from colloc.stages.envelope import envelope_of
from colloc.stages.maximise import Maximise, Maximum
from colloc.stages.nodes import Nodes
from colloc.support.arrays import Array, spread
from colloc.tables.marginal import IntegratedTable, MarginalTable
from colloc.tables.table import Continuation, Table
from colloc.tables.transform import Transform


@dataclass(frozen=True)
class SolveFirstOrder(Maximise):
    """Coleman's operator, for a concave model with one continuous state."""

    holds_values = climbs = False

    def __call__(
        self,
        nodes: Nodes,
        problem: Problem,
        continuation: Continuation | None,
        hint: Hint,
        thorough: bool,
    ) -> Maximum:
        """Solve each condition as a complementarity problem with its control's bounds."""
        if not isinstance(continuation, MarginalTable):
            return super().__call__(nodes, problem, continuation, hint, thorough)
        start = hint.positions
        if isinstance(continuation, IntegratedTable):
            objective = Objective(problem, continuation)
            found = max_step(self.search, objective, start, False, False)
            lost = np.flatnonzero(found.values == -np.inf)
            if len(lost) and not nodes.owns(problem):  # An interpolated start can be infeasible.
                again = max_step(self.search, objective.take(lost), None, True, False)
                found.positions[:, lost] = again.positions
            # A marginal value is no reason to call a state infeasible.
            rewards = spread(Objective(problem, None)(*found.positions), (problem.size,))
            return Maximum(problem, found.positions, np.where(rewards > -np.inf, 0.0, -np.inf))
        start = np.full((len(problem.free), problem.size), 0.5) if start is None else start
        found = max_step(self.search, _Slopes(problem, continuation), start, False, False)
        return Maximum(problem, found.positions, found.values)

    def result(self, best: Decision) -> Array:
        """Return the marginal value, by the envelope condition."""
        return best.average(envelope_of(best).marginal)

    def linearised(self, best: Decision, table: Table) -> Moves:
        """Weight each next state by its total derivative in today's state."""
        envelope, n = envelope_of(best), len(best.positions)
        slopes = envelope.tomorrow.gradient
        total = slopes[n] + sum(slopes[j] * envelope.drift[j] for j in range(n))
        if table.transform.positive:
            points, discrete, _, shape = best.problem.outcomes(best.scope)
            total = total * table.transform.marginal(
                table.transformed(points, discrete, shape), discrete
            )
        if best.problem.model.has_kernel:
            best.chosen.outcomes(best.scope)
            total = total * best.scope.drawn_discount
        return best.moves(total * best.scope[DISCOUNT])

    def audit(self, nodes: Nodes, best: Decision, transform: Transform) -> bool:
        """Also make sure that a first-order condition is enough to find the maximum."""
        super().audit(nodes, best, transform)
        check_marginals(best, transform)
        return check_concave(best) or jumps_with_the_state(best)


def check_marginals(best: Decision, transform: Transform) -> None:
    """Refuse marginal values that a table cannot hold under this transform."""
    marginal = envelope_of(best).marginal
    if transform.positive and (marginal < 0).any():
        raise ModelError(
            f"the value falls with the state at {best.problem.describe(marginal < 0)}, so "
            "no consumption has that marginal utility. Give the method transform=None."
        )
    if not transform.positive and not np.isfinite(marginal).all():
        where = best.problem.describe(~np.isfinite(marginal))
        raise ModelError(
            f"the marginal value is infinite at {where}, which no basis can hold. Raise the "
            "lower bound of the basis, use a CRRA reward, or use Collocation()."
        )


class _Slopes(Objective):
    """The objective's derivatives alone, on which a search finds a root or a binding bound."""

    def choice_value(self, scope: Scope, continuation: Continuation | None) -> Quantity:
        """Return zero where the choice is feasible, with the objective's derivatives."""
        y = super().choice_value(scope, continuation)
        return following(np.where(y > -np.inf, 0.0, -np.inf), y)
