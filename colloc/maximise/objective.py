"""The function of unit positions that a search maximises, given a continuation value."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from colloc.graph.program import Program
from colloc.graph.switches import surely_minus_infinity
from colloc.graph.traced import Quantity, Traced, as_node, variable
from colloc.model.keys import REWARD
from colloc.model.wiring import Scope
from colloc.problems.problem import Problem
from colloc.search.functions import Functions
from colloc.support.arrays import Array
from colloc.support.caching import cached_property
from colloc.tables.table import Continuation, Table

# Takes a continuation value, and returns outputs and the variables that they depend on.
Trace = Callable[[Any], tuple[Sequence[Quantity], Sequence[Traced]]]


class Objective:
    """Today's view of each problem, as a function of positions."""

    def __init__(self, problem: Problem, continuation: Continuation | None) -> None:
        self.problem, self.continuation, self.size = problem, continuation, problem.size
        self.cost = problem.model.shock_nodes.count  # Shock nodes to evaluate for each trial.

    def __call__(self, *positions: Array) -> Array:
        """Evaluate the objective in plain NumPy; positions may have a leading axis of trials."""
        return self.choice_value(self.problem.choose(positions), self.continuation)

    def choice_value(self, scope: Scope, continuation: Continuation | None) -> Quantity:
        """Return the objective of the choice in `scope`."""
        return self.problem.choice_value(scope, continuation, self.problem.model.bias)

    @cached_property
    def functions(self) -> Functions:
        """The objective in compiled form, for a search."""
        problem = self.problem
        program = compiled(problem, type(self), self.continuation, self._trace)
        gamma, straighten = 0.0, None
        if len(problem.free) == 1:
            linear = not (problem.kinks or problem.span(problem.free[0], problem.scope).unbounded)
            gamma = (problem.model.gamma or 0.0) * linear
        elif problem.nested:
            straighten = compiled(problem, "straighten", None, self._straighten).routine(0)
        barred = surely_minus_infinity(program.roots[0]) if problem.model.choices else np.False_
        feasible = ~np.broadcast_to(barred.ravel(), self.size) if barred.any() else None
        functions = Functions.of(program.routine, self.size, self.cost, gamma, straighten, feasible)
        return functions._replace(walled=problem.shape.walled)

    def is_concave(self) -> bool:
        """Return whether the objective surely has one peak, so that no scan is needed."""
        continuation = self.continuation
        concave = continuation is None or (type(continuation) is Table and continuation.is_concave)
        return self.problem.shape.straight and concave

    def take(self, index: Any) -> Objective:
        """Return the objective of some of the problems."""
        return type(self)(self.problem.take(index), self.continuation)

    def _trace(self, continuation: Continuation | None) -> tuple[list[Quantity], list[Traced]]:
        positions = trial_positions(self.problem)
        scope = self.problem.choose(positions)
        additive = len(positions) == 1 and not self.problem.model.recursive
        return [self.choice_value(scope, continuation), *[scope[REWARD]] * additive], positions

    def _straighten(self, _: None) -> tuple[list[Quantity], list[Traced]]:
        """Trace the positions reached by setting off towards a trial on a straight line in levels.

        Where one control bounds another, a crest that is straight in levels is curved in positions.
        """
        problem, first = self.problem, 1e-3
        origin, trial = trial_positions(problem), trial_positions(problem)
        here = problem.choose(origin)
        near = problem.choose([a + first * (b - a) for a, b in zip(origin, trial, strict=True)])
        scope, positions = Scope(problem.model.wiring, {}, problem.scope), []
        for name, position in zip(problem.free, trial, strict=True):
            span = problem.span(name, scope)
            if name in problem.nested:
                wanted = span.position(here[name] + (near[name] - here[name]) / first)
                inside = (position > 0) & (position < 1) & (wanted > 0) & (wanted < 1)
                position = np.where(inside, wanted, position)
            scope.give(name, span.level(position))
            positions.append(position)
        return positions, origin + trial


def trial_positions(problem: Problem) -> list[Quantity]:
    """Return a variable for each free control. Traces are checked at its values, which vary."""
    steps = np.arange(1, problem.size + 1)
    return [variable(steps * (j * j + 2) ** 0.5 % 1) for j in range(len(problem.free))]


def compiled(
    problem: Problem, key: Any, continuation: Continuation | None, trace: Trace
) -> Program:
    """Return a program against `continuation`. It is traced once for all of the same form."""
    form, function = (
        (None, None) if continuation is None else (continuation.form, continuation.function)
    )
    known = problem.programs.get(key)
    if known is None or known[0] != form:

        def deferred(
            points: Sequence[Quantity], discrete: Array, shape: tuple[int, ...]
        ) -> Quantity:
            """Leave the look-up to the program, even at points that no variable moves."""
            assert continuation is not None
            return continuation([Traced(as_node(x)) for x in points], discrete, shape)

        known = form, function, Program(*trace(continuation if function is None else deferred))
        problem.programs[key] = known
    return known[2].calling(known[1], function)
