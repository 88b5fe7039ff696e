"""The maximise stage: the best continuous controls, for each state and discrete choice.

Methods differ in this stage alone. The one here searches the objective itself; the others solve
or invert the first-order condition, or try nodes only.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any, ClassVar, NamedTuple

import numpy as np

from colloc.linear.moves import Moves
from colloc.maximise.max_step import max_step
from colloc.maximise.objective import Objective
from colloc.maximise.search import Search
from colloc.problems.problem import Problem
from colloc.stages.audit import check_decision
from colloc.stages.decision import Decision, Hint
from colloc.stages.nodes import Nodes
from colloc.stages.present_bias import biased_moves
from colloc.support.arrays import Array
from colloc.tables.table import Continuation, Table
from colloc.tables.transform import Transform


class Maximum(NamedTuple):
    """The best unit positions in some problems, their objective, and whether it has rival peaks."""

    problem: Problem
    positions: Array
    choice_values: Array
    multimodal: bool = False


@dataclass(frozen=True)
class Maximise:
    """Maximises ``reward + discount * E[continuation]`` by a search.

    Attributes
    ----------
    local
        Whether, at the nodes, it only climbs from the last choice, where there was a feasible one.
    holds_values
        Whether its result, and so the table before it, is the value and not the marginal value.
    interpolates
        Whether a choice may lead to a state between the nodes.
    climbs
        Whether it climbs from a hint, which can be cut short and can miss a higher peak.
    inverts
        Whether its choice is interpolated on an endogenous grid.
    """

    search: Search = field(default_factory=Search)
    local: bool = False

    holds_values: ClassVar[bool] = True
    interpolates: ClassVar[bool] = True
    climbs: ClassVar[bool] = True
    inverts: ClassVar[bool] = False

    @property
    def compares_values(self) -> bool:
        """Whether it reads values between the nodes, so that their kinks and their shape matter."""
        return self.holds_values and self.interpolates

    def __call__(
        self,
        nodes: Nodes,
        problem: Problem,
        continuation: Continuation | None,
        hint: Hint,
        thorough: bool,
    ) -> Maximum:
        """Maximise at any states, from the `hint` and, if `thorough`, globally."""
        if nodes.jumps and not hint.multimodal:  # Either side of a jump has its own peaks.
            known = hint._replace(multimodal=True)
            return self(nodes, problem, continuation, known, True)._replace(multimodal=True)
        if nodes.owns(problem) and problem.model.reachable is not None:
            solved, copies = _reachable(problem)
            own = hint._replace(positions=_some(hint.positions, solved))
            found = self._search(problem.take(solved), continuation, own, thorough)
            return Maximum(
                problem, found.positions[:, copies], found.choice_values[copies], found.multimodal
            )
        if self.local and problem.free and not thorough and hint.choice_values is not None:
            return self._where_feasible(problem, continuation, hint)
        return self._search(problem, continuation, hint, thorough)

    def result(self, best: Decision) -> Array:
        """Return, by state, what the table before this stage approximates."""
        return best.values

    def linearised(self, best: Decision, table: Table) -> Moves:
        """Return the result's derivative in the coefficients of `table`, β Φ(s'), as moves."""
        if best.problem.model.bias != 1 and best.optimal:
            return biased_moves(best, table)
        return best.moves(best.response(table))  # By the envelope theorem, the policy stays.

    def audit(self, nodes: Nodes, best: Decision, transform: Transform) -> bool:
        """Refuse an unsound choice at the nodes. Return whether it may have missed a peak."""
        check_decision(best)
        return False

    def _search(
        self, problem: Problem, continuation: Continuation | None, hint: Hint, thorough: bool
    ) -> Maximum:
        objective = Objective(problem, continuation)
        found = max_step(self.search, objective, hint.positions, thorough, hint.multimodal)
        multimodal = found.multimodal
        if multimodal and not hint.multimodal:
            found = max_step(self.search, objective, found.positions, True, True)
        return Maximum(problem, found.positions, found.values, multimodal)

    def _where_feasible(
        self, problem: Problem, continuation: Continuation | None, hint: Hint
    ) -> Maximum:
        """Leave out the problems that had no feasible choice, whose search is the longest."""
        assert hint.positions is not None
        assert hint.choice_values is not None
        index, known = np.flatnonzero(hint.choice_values > -np.inf), problem.programs.get(Maximise)
        if known is None or not np.array_equal(known[0], index):
            problem.programs[Maximise] = known = index, problem.take(index)
        positions, values = hint.positions.copy(), np.full(problem.size, -np.inf)
        positions[:, index], values[index], _ = max_step(
            self.search, Objective(known[1], continuation), positions[:, index], False, True
        )
        return Maximum(problem, positions, values)


def _reachable(problem: Problem) -> tuple[Any, Any]:
    """Return the problems of reachable discrete states, and which of them each one repeats."""
    index = np.arange(problem.size)
    shift = problem.discrete - index // problem.per_state % problem.model.space.discrete_count
    solved = np.flatnonzero(shift == 0)
    return solved, solved.searchsorted(index + shift * problem.per_state)


def _some(positions: Array | None, index: Array) -> Array | None:
    return None if positions is None else positions[:, index]
