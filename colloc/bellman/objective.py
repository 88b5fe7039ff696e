"""A batch of problems and a future, as the function of shares that a search maximises."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from colloc.bellman.future import Approximant, Future
from colloc.bellman.plan import Plan
from colloc.bellman.problem import Problem
from colloc.graph.program import Program
from colloc.graph.switches import surely_minus_infinity
from colloc.graph.traced import Quantity, Traced, as_node, variable
from colloc.model.wiring import Scope
from colloc.search.functions import Functions
from colloc.support.arrays import Array
from colloc.support.caching import cached_property
from colloc.support.routines import Routine

# Takes a future, and returns outputs and the variables that they depend on.
Trace = Callable[[Any], tuple[Sequence[Quantity], Sequence[Traced]]]


class Objective:
    """Today's view of each problem, as a function of shares.

    Attributes
    ----------
    plan
        The short cuts that a global search may take.
    """

    def __init__(self, problem: Problem, future: Future | None, plan: Plan | None = None) -> None:
        self.problem, self.future, self.plan, self.size = problem, future, plan, problem.size
        self.cost = problem.model.branches.count  # Evaluations of the future for each trial.

    def __call__(self, *shares: Array) -> Array:
        """Evaluate the objective in plain NumPy; shares may have a leading axis of trials."""
        return self.worth(self.problem.choose(shares), self.future)

    def worth(self, scope: Scope, future: Future | None) -> Quantity:
        """Return the objective of the choice in `scope`."""
        return self.problem.worth(scope, future, self.problem.model.bias)

    @cached_property
    def functions(self) -> Functions:
        """The objective in compiled form, for a search."""
        problem = self.problem
        program = compiled(problem, type(self), self.future, self._trace)
        gamma, straighten = 0.0, None
        if len(problem.free) == 1:
            linear = not (problem.kinks or problem.span(problem.free[0], problem.scope).unbounded)
            gamma = (problem.model.gamma or 0.0) * linear
        elif problem.nested:
            straighten = compiled(problem, "straighten", None, self._straighten).routine(0)
        barred = surely_minus_infinity(program.roots[0]) if problem.model.choices else np.False_
        feasible = ~np.broadcast_to(barred.ravel(), self.size) if barred.any() else None
        functions = Functions.of(program.routine, self.size, self.cost, gamma, straighten, feasible)
        return functions._replace(sketch=self._on_the_table(), walled=problem.shape.walled)

    def is_concave(self) -> bool:
        """Return whether the objective surely has one peak, so that no scan is needed."""
        future = self.future
        concave_future = future is None or (type(future) is Approximant and future.is_concave)
        return self.problem.shape.straight and concave_future

    def take(self, index: Any) -> Objective:
        """Return the objective of some of the problems."""
        return type(self)(self.problem.take(index), self.future, self.plan)

    def before_last_stage(self) -> tuple[Functions, Program]:
        """Return the sketch in all shares but the last stage's, and the program for that share."""
        assert self.plan is not None
        assert self.plan.stage is not None
        shares = trial_shares(self.problem)
        worth, share = self.plan.with_last_stage(self.problem, shares)
        del shares[self.problem.free.index(self.plan.stage.control)]
        routine = Program([worth], shares).routine
        return Functions.of(routine, self.size, 1, 0.0, None, self.functions.feasible), Program(
            [share], shares
        )

    def _on_the_table(self) -> Callable[[int], Routine] | None:
        if self.plan is None or self.plan.table is None:
            return None
        shares = trial_shares(self.problem)
        return Program(
            [self.plan.sketch(self.problem, self.problem.choose(shares))], shares
        ).routine

    def _trace(self, future: Future | None) -> tuple[list[Quantity], list[Traced]]:
        shares = trial_shares(self.problem)
        scope = self.problem.choose(shares)
        additive = len(shares) == 1 and not self.problem.model.recursive
        return [self.worth(scope, future), *[scope[":reward"]] * additive], shares

    def _straighten(self, _: None) -> tuple[list[Quantity], list[Traced]]:
        """Trace the shares reached by setting off towards a trial on a straight line in levels.

        Where one control bounds another, a straight ridge in levels is a curved one in shares.
        """
        problem, first = self.problem, 1e-3
        origin, trial = trial_shares(problem), trial_shares(problem)
        here = problem.choose(origin)
        near = problem.choose([a + first * (b - a) for a, b in zip(origin, trial, strict=True)])
        scope, shares = Scope(problem.model.wiring, {}, problem.scope), []
        for name, share in zip(problem.free, trial, strict=True):
            span = problem.span(name, scope)
            if name in problem.nested:
                wanted = span.share(here[name] + (near[name] - here[name]) / first)
                inside = (share > 0) & (share < 1) & (wanted > 0) & (wanted < 1)
                share = np.where(inside, wanted, share)
            scope.give(name, span.level(share))
            shares.append(share)
        return shares, origin + trial


def trial_shares(problem: Problem) -> list[Quantity]:
    """Return a variable for each free control. Traces are checked at its values, which vary."""
    steps = np.arange(1, problem.size + 1)
    return [variable(steps * (j * j + 2) ** 0.5 % 1) for j in range(len(problem.free))]


def compiled(problem: Problem, key: Any, future: Future | None, trace: Trace) -> Program:
    """Return a program against `future`. It is traced once for all futures of the same form."""
    form, function = (None, None) if future is None else (future.form, future.function)
    known = problem.programs.get(key)
    if known is None or known[0] != form:

        def deferred(points: Sequence[Quantity], cells: Array, shape: tuple[int, ...]) -> Quantity:
            """Leave the future to the program, even at points that no variable moves."""
            assert future is not None
            return future([Traced(as_node(x)) for x in points], cells, shape)

        known = form, function, Program(*trace(future if function is None else deferred))
        problem.programs[key] = known
    return known[2].calling(known[1], function)
