"""What the structure of a model offers a global search against one continuation value.

All of it only shows where the peaks are. Each is then climbed on the objective itself, so an answer
does not depend on which of these short cuts was taken.
"""

from __future__ import annotations

import dataclasses
from typing import NamedTuple

import numpy as np

from colloc.basis.base import Basis
from colloc.basis.product import has_full_grid
from colloc.graph.program import Program, expand
from colloc.graph.rewriting import substituted
from colloc.graph.traced import Quantity, Traced, variable
from colloc.maximise.last_stage import LastStage, last_stage
from colloc.maximise.post_decision import PostDecision, post_decision
from colloc.maximise.sample import Sample
from colloc.maximise.upper_envelope import Curves
from colloc.model.description import Description
from colloc.model.wiring import Scope
from colloc.problems.problem import Problem
from colloc.search.functions import Functions
from colloc.search.line import keep_better, search_line
from colloc.search.polish import ROUGH, polish
from colloc.support.arrays import Array, spread
from colloc.support.caching import cached_property
from colloc.tables.table import Continuation, Table, Terminal
from colloc.tables.transform import Transform

_OVERHEAD = 100_000  # Look-ups of the continuation value that take as long as making a plan.
_STAGE_SCAN = 40


class Structure(NamedTuple):
    """What does not depend on the continuation value."""

    after: PostDecision
    stage: LastStage | None


class Plan:
    """The table of the expected value and the last stage's solution, each made when needed."""

    def __init__(self, structure: Structure, continuation: Table | Terminal) -> None:
        (self.after, self.stage), self.period_graph = structure, structure.after.period_graph
        # Not the one that keeps this plan, to make no cycle.
        self._continuation = dataclasses.replace(continuation)

    @cached_property
    def table(self) -> Table | None:
        """The expected value by post-decision state."""
        return self.after.table(self._continuation)

    @cached_property
    def curves(self) -> Curves | None:
        """The endogenous grid of the last stage."""
        stage = self.stage
        if stage is None or stage.savings is None:
            return None
        return Curves(stage, stage.savings, self._later)

    @cached_property
    def policy(self) -> Table:
        """The best position of the last stage's control, by its state."""
        assert self.stage is not None
        stage, members = self.stage, self.stage.classes[0]
        state = [x.repeat(len(members)) for x in stage.grid.coordinates]
        classes = np.tile(np.arange(len(members)), stage.grid.size)
        span, position = stage.span(state, members[classes]), variable(np.zeros(len(classes)))
        choice_value = stage.at(
            stage.now + self._later, state, span.level(position), members[classes]
        )
        f = Functions.of(Program([choice_value], [position]).routine, len(classes))
        zero = position.node.payload
        if self.curves is None:
            climb = lambda f, lower, upper, start: polish(f, lower, upper, start, ROUGH)
            best = search_line(f, zero, zero + 1, None, _STAGE_SCAN, climb).positions[0]
        else:
            owner, levels = self.curves.candidates(state, classes)
            positions = _positions(span.lower[owner], span.upper[owner], levels)
            best, values = zero.copy(), np.full(f.size, -np.inf)
            for index, trial in [(f.index, zero), (f.index, zero + 1), (owner, positions)]:
                keep_better(best, values, index, trial, np.fmax(f.take(index)(trial), -np.inf))
        return Table(stage.grid, best.reshape(-1, len(members)), Transform())

    def candidates(self, problem: Problem) -> tuple[Array, Array]:
        """Return the problems that meet the endogenous grid, and their lone control's positions."""
        assert self.stage is not None
        assert self.curves is not None
        state = self.period_graph.at(self.stage.state, problem, problem.choose([0.5]))
        points = [spread(x.value, (problem.size,)) for x in expand(state, [], 0)]
        classes = self.stage.classes[1][self.period_graph.kind(problem)]
        owner, levels = self.curves.candidates(points, classes)
        span = problem.span(self.stage.control, problem.scope)
        lower, upper = (spread(x, (problem.size,))[owner] for x in (span.lower, span.upper))
        return owner, _positions(lower, upper, levels)

    def tabulated(self, problem: Problem, chosen: Scope) -> Quantity:
        """Return the objective after the choice in `chosen`, read off the table if there is one."""
        (choice_value,) = self.period_graph.at([self._choice_value], problem, chosen)
        return (
            choice_value if chosen.empty is None else np.where(chosen.empty, -np.inf, choice_value)
        )

    def with_last_stage(self, problem: Problem, positions: list[Traced]) -> list[Quantity]:
        """Return the table's objective and the last stage's position, given the others."""
        assert self.stage is not None
        chosen, last = problem.choose(positions), positions[problem.free.index(self.stage.control)]
        position = self.policy.transformed(self.stage.state, self.stage.classes[1], ())
        (position,) = self.period_graph.at([position], problem, chosen)
        return [*substituted([self.tabulated(problem, chosen)], [last], [position]), position]

    @cached_property
    def _choice_value(self) -> Quantity:
        scope, sample = self.period_graph.scope, self.period_graph.sample
        return sample.combine(scope, self._expected(self.after.state), sample.model.bias)

    @cached_property
    def _later(self) -> Quantity:
        assert self.stage is not None
        state = self.stage.post_decision
        if len(self.period_graph.levels) == 1 and self.after.before is None:
            return self.stage.later(
                self.after.exactly(self._continuation, state)
            )  # It is read once.
        return self.stage.later(self._expected(state))

    def _expected(self, state: list[Quantity]) -> Quantity:
        if self.table is None:
            return self.after.exactly(self._continuation, state)
        return self.after.read(self.table, state)


def structure_of(model: Description, basis: Basis, t: int | None) -> Structure | None:
    """Return what the graph of one period shows, on grids as fine as the basis."""
    key = t, *(axis.nodes.tobytes() for axis in basis.axes)
    if key not in model.structures:
        period_graph = Sample(model, basis, t)
        after = post_decision(period_graph) if period_graph.is_typical else None
        model.structures[key] = after and Structure(
            after, None if model.constrained else last_stage(after)
        )
    return model.structures[key]


def plan_for(
    problem: Problem, continuation: Continuation | None, evaluations: float
) -> Plan | None:
    """Return the plan, if it pays beside a search with so many look-ups in the table."""
    model = problem.model
    if not (type(continuation) is Table or type(continuation) is Terminal):
        return None
    if not (problem.size and problem.free) or problem.free != model.intervals:
        return None
    if model.expectations or any(x.dtype.kind != "f" for x in model.space.seen.values()):
        return None
    basis = continuation.basis if isinstance(continuation, Table) else model.space.basis
    basis = model.space.basis if model.by_age else basis
    cost = _OVERHEAD + 2 * basis.node_count * model.space.discrete_count * model.shock_nodes.count
    # What paid at the nodes has been made already, and is then only to be read.
    at_nodes = (
        evaluations * basis.node_count * model.options * model.space.discrete_count / problem.size
    )
    pays = evaluations > 2 * cost or (at_nodes > 2 * cost and evaluations > _OVERHEAD / 3)
    if not pays or not basis.axes or not has_full_grid(basis):
        return None
    states = zip(basis.axes, (problem.given[n] for n in model.space.continuous), strict=True)
    if any(x.min() < axis.lower or x.max() > axis.upper for axis, x in states):
        return None
    if problem.t not in continuation.plans:
        structure = structure_of(model, basis, problem.t)
        plan = structure and Plan(structure, continuation)
        continuation.plans[problem.t] = (
            plan if plan and (not plan.after.before or plan.table) else None
        )
    return continuation.plans[problem.t]


def _positions(lower: Array, upper: Array, levels: Array) -> Array:
    return np.fmin(np.fmax((levels - lower) / (upper - lower), 0.0), 1.0)
