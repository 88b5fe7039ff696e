"""A batch of problems and a future, as the function of shares that a search maximises."""

from __future__ import annotations

from typing import Any

import numpy as np

from colloc.basis.arrays import Array
from colloc.bellman.future import Approximant, Future
from colloc.bellman.problem import Problem
from colloc.bellman.search.polish import Probe
from colloc.model.jet import Jet, Quantity, derivative
from colloc.model.wiring import Scope


class Objective:
    """What a search maximises: today's view of each problem, as a function of shares."""

    def __init__(self, problem: Problem, future: Future | None) -> None:
        self.problem, self.future, self.size = problem, future, problem.size
        self.cost = problem.model._branches.count  # Evaluations of the future for each trial.

    def __call__(self, *shares: Quantity) -> Quantity:
        """Evaluate the objective; shares may have a leading axis of trials."""
        problem = self.problem
        return problem.worth(problem.choose(shares), self.future, problem.model._bias)

    def probe(self, share: Array) -> Probe:
        """Evaluate the objective of a lone control, with all that a Newton step can use."""
        problem, (name,) = self.problem, self.problem.free
        span, model = problem.span(name, problem.scope), problem.model
        if span.unbounded or problem.marks:
            scope, stretch, gamma = problem.choose([Jet.seed(share)]), 1.0, 0.0
        else:
            # Derivatives in the level are cheaper than in the share: most of them are one.
            scope = problem.choose([], **{name: Jet.seed(span.level(share))})
            scope[":empty"], stretch, gamma = span.empty, span.width, model._gamma or 0.0
        y, reward = problem.worth(scope, self.future, model._bias), scope[":reward"]
        today = (0.0, 0.0) if model._recursive else (derivative(reward), derivative(reward, 0, 0))
        return Probe.of(y)._replace(stretch=stretch, reward=today, gamma=gamma)

    def is_concave(self) -> bool:
        """Return whether the objective surely has one peak, so that no scan is needed."""
        future = self.future
        concave_future = future is None or (type(future) is Approximant and future.is_concave)
        return self.problem.model._straight and concave_future

    def straighten(self, origin: Array, trial: Array) -> Array:
        """Return the shares reached by setting off towards `trial` on a straight line in levels.

        Where one control bounds another, a straight ridge in levels is a curved one in shares.
        """
        problem, names = self.problem, self.problem.free
        if len(problem._spans) == len(names):
            return trial
        moving = problem.choose(
            [Jet(a, {0: b - a}, {}) for a, b in zip(origin, trial, strict=True)]
        )
        scope, shares = Scope(problem.model._wiring, {}, problem.scope), trial.copy()
        for name, share in zip(names, shares, strict=True):
            span = problem.span(name, scope)
            if name not in problem._spans:
                wanted = span.share(moving[name].value + derivative(moving[name]))
                np.copyto(
                    share, wanted, where=(share > 0) & (share < 1) & (wanted > 0) & (wanted < 1)
                )
            scope.give(name, span.level(share))
        return shares

    def take(self, index: Any) -> Objective:
        """Return the objective of some of the problems."""
        return type(self)(self.problem.take(index), self.future)
