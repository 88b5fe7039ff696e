"""The maximise stages that invert the first-order condition, on an endogenous grid."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from colloc.errors import ModelError
from colloc.maximise.objective import Objective
from colloc.maximise.plan import plan_for
from colloc.maximise.staged_search import in_stages
from colloc.model.keys import CONSUMPTION, REWARD
from colloc.model.steering import steering_controls
from colloc.problems.kinks import is_smooth
from colloc.problems.problem import Problem
from colloc.stages.budget import Budget
from colloc.stages.decision import Hint
from colloc.stages.first_order import SolveFirstOrder
from colloc.stages.inversion import inversion_at
from colloc.stages.maximise import Maximise, Maximum
from colloc.stages.nodes import Nodes
from colloc.tables.table import Continuation, Table


@dataclass(frozen=True)
class InvertFirstOrder(SolveFirstOrder):
    """Carroll's method, on marginal values."""

    inverts = True

    def __call__(
        self,
        nodes: Nodes,
        problem: Problem,
        continuation: Continuation | None,
        hint: Hint,
        thorough: bool,
    ) -> Maximum:
        """Interpolate the policy on the endogenous grid, which starts exactly at its kink."""
        inversion = (
            inversion_at(nodes) if isinstance(continuation, Table) and problem.size else None
        )
        if inversion is None or inversion.price is None:
            # Without a closed form there is a root to find either way, so find it at the state.
            return super().__call__(nodes, problem, continuation, hint, thorough)
        assert continuation is not None
        owner, positions = inversion.candidates(problem, inversion.curve(continuation))
        if np.array_equal(owner, np.arange(problem.size)) and is_smooth(problem):
            scope, feasible = problem.choose(positions), np.zeros(problem.size)
            if not np.all(scope[CONSUMPTION] > 0):
                feasible[:] = np.where(scope[REWARD] > -np.inf, 0.0, -np.inf)
            return Maximum(problem, positions, feasible)
        # A kink between two points of the grid, or a guess that is not concave, needs a polish.
        start = np.full((len(positions), problem.size), 0.5)
        start[:, owner] = positions
        return super().__call__(nodes, problem, continuation, Hint(start), thorough)


@dataclass(frozen=True)
class UpperEnvelope(Maximise):
    """The endogenous grid method on values, which need not be concave."""

    climbs = False

    def __call__(
        self,
        nodes: Nodes,
        problem: Problem,
        continuation: Continuation | None,
        hint: Hint,
        thorough: bool,
    ) -> Maximum:
        """Polish each choice at which the first-order condition holds, and keep the best."""
        plan = plan_for(problem, continuation, np.inf) if problem.size else None
        if plan is not None and plan.curves is not None:
            found = in_stages(self.search, Objective(problem, continuation), plan, hint.positions)
            return Maximum(problem, found.positions, found.values)
        if type(continuation) is Table and nodes.owns(problem) and Budget not in nodes.memo:
            nodes.memo[Budget] = _savings_without_an_inverse(nodes)
        return super().__call__(nodes, problem, continuation, hint, thorough)


def _savings_without_an_inverse(nodes: Nodes) -> Budget:
    """Refuse all but a savings problem, whose condition is then solved at each state."""
    controls = steering_controls(nodes.model)
    if len(controls) > 1 or len(nodes.grid.axes) > 1:
        raise ModelError(
            "EndogenousGrid does not fit a model in which no control splits cash between a "
            "concave reward and savings, once the others are chosen. Collocation() does."
        )
    return Budget(nodes.problem, nodes.grid, *controls)
