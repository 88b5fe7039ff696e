"""The endogenous grid: fix what is saved, and find the state at which saving that is optimal."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from colloc.basis.bsplines import Hats
from colloc.graph.program import expand
from colloc.graph.traced import Quantity, Traced, variable
from colloc.maximise.objective import compiled
from colloc.model.keys import CONSUMPTION, DISCOUNT, WEIGHT
from colloc.model.steering import steering_controls
from colloc.problems.problem import Problem
from colloc.search.crossings import crossings
from colloc.stages.budget import Budget
from colloc.stages.nodes import Nodes
from colloc.support.arrays import Array, spread
from colloc.support.caching import cached_property
from colloc.tables.table import Continuation


class Curve(NamedTuple):
    """Where the first-order condition holds: the cash on hand for each p and discrete state."""

    places: Array
    slope: Array  # Of p in cash, for cubic interpolation; or empty.


class Inversion:
    """Inverts the first-order condition of a CRRA reward, if there is a `price` of saving."""

    def __init__(self, nodes: Nodes) -> None:
        self.budget = Budget(nodes.problem, nodes.grid, steering_controls(nodes.model)[0])
        self._cubic = not isinstance(self.budget.axis, Hats)
        self.price = self._price_of_saving()

    def curve(self, continuation: Continuation) -> Curve:
        """Return the endogenous grid, given the continuation value."""
        budget, reference = self.budget, self.budget.reference

        def trace(continuation: Continuation) -> tuple[list[Quantity], list[Traced]]:
            p = variable(budget.grid)
            return [
                reference.expect(budget.scope(reference, budget.level(reference, p)), continuation)
            ], [p]

        (expected,) = compiled(reference, Inversion, continuation, trace).expand()
        # weight * c**-gamma * price = discount * dE/dp
        model, scope = reference.model, reference.scope
        factor = model.bias * scope[DISCOUNT] / (scope[WEIGHT] * self.price)
        marginal = np.maximum(expected.gradient[0], 0.0)
        c = (factor * marginal) ** (-1 / (model.gamma or 1))
        index, slope = c + self.price * budget.grid, np.empty((0, 0))
        if self._cubic:
            slope = 1 / (self.price - c / model.gamma * expected.hessian[0, 0] / marginal)
        return Curve(index, spread(slope, slope.shape).reshape(slope.shape))

    def candidates(self, problem: Problem, curve: Curve) -> tuple[Array, Array]:
        """Return the problems that each rising stretch of the curve covers, and their positions."""
        budget = self.budget
        cash = self._cash_at_nodes if problem is budget.nodes else self._cash(problem)
        owner, p = crossings(curve.places, budget.grid, curve.slope, cash, budget.group(problem))
        one_each = len(owner) == problem.size and (len(owner) < 2 or (np.diff(owner) == 1).all())
        part = problem if one_each else problem.take(owner)
        position = part.span(budget.control, part.scope).position(budget.level(part, p))
        return owner, np.fmin(np.fmax(spread(position, (part.size,)), 0.0), 1.0)[None]

    @cached_property
    def _cash_at_nodes(self) -> Array:
        return self._cash(self.budget.nodes)

    def _cash(self, problem: Problem) -> Array:
        level = self.budget.level(problem, np.zeros(problem.size))
        return spread(self.budget.scope(problem, level)[CONSUMPTION], (problem.size,))

    def _price_of_saving(self) -> Array | None:
        """Return what a unit of p costs in consumption, by group, if that makes CRRA invertible."""
        nodes, budget, model = self.budget.nodes, self.budget, self.budget.nodes.model
        moving = [budget.state, *model.intervals]
        if (
            model.bequeaths
            or not model.gamma
            or len(nodes.free) > 1
            or model.wiring.uses([WEIGHT, DISCOUNT], moving)
        ):
            return None
        saved = np.resize(budget.grid[len(budget.grid) // 2], nodes.size)
        p = variable(saved)
        (c,) = expand([budget.scope(nodes, budget.level(nodes, p))[CONSUMPTION]], [p])
        price = -c.gradient[0].reshape(-1, budget.groups)
        curved = np.abs(c.hessian[0, 0] * saved) > 1e-4 * np.abs(price.ravel())
        if curved.any() or not (np.abs(price - price[0]) < 1e-7 * price[0]).all():
            return None
        return price[0]


def inversion_at(nodes: Nodes) -> Inversion:
    """Return the inversion on these nodes, which is laid out once."""
    if Inversion not in nodes.memo:
        nodes.memo[Inversion] = Inversion(nodes)
    return nodes.memo[Inversion]
