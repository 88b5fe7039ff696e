"""The maximise stages that invert the first-order condition, on an endogenous grid."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from colloc.maximise.objective import Objective
from colloc.model.keys import CONSUMPTION, REWARD
from colloc.model.steering import steering_controls
from colloc.problems.kinks import is_smooth
from colloc.problems.problem import Problem
from colloc.search.line import keep_better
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
        steering = steering_controls(nodes.model)
        lone = len(steering) == len(nodes.grid.axes) == 1 and type(continuation) is Table
        inversion = inversion_at(nodes) if lone and problem.size else None
        plain = problem.free == steering and not (problem.model.space.seen or problem.has_kinks)
        if inversion is None or inversion.price is None or not plain or nodes.jumps:
            # Without a closed form there is a root to find either way, so find it at the state.
            return super().__call__(nodes, problem, continuation, hint, thorough)
        assert continuation is not None
        owner, (positions,) = inversion.candidates(problem, inversion.curve(continuation))
        f, everyone = Objective(problem, continuation), np.arange(problem.size)
        best, values = np.zeros(problem.size), np.full(problem.size, -np.inf)
        keep_better(best, values, owner, positions, f.functions.take(owner)(positions))
        # A corner need not meet the condition, and a peak that has been found must not be lost.
        corner, index = np.nonzero(f.functions(np.array([[0.0], [1.0]])) > values)
        known = np.full(problem.size, 0.5) if hint.positions is None else hint.positions[0]
        owner, starts = np.r_[everyone, owner, index], np.r_[known, positions, corner]
        found = self.search.in_chunks(f.take(owner), starts[None], 0)
        values[:] = -np.inf
        keep_better(best, values, owner, found.positions[0], found.values)
        return Maximum(problem, best[None], values)
