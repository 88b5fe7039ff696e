"""The endogenous grid: fix what is saved, and find the state at which saving that is optimal."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from colloc.basis.bsplines import Hats
from colloc.bellman.future import Future
from colloc.bellman.objective import Objective, compiled
from colloc.bellman.operator import Bellman
from colloc.bellman.present_bias import solve_interior
from colloc.bellman.problem import Problem
from colloc.euler.budget import Budget
from colloc.graph.program import Taylor, expand
from colloc.graph.traced import Quantity, Traced, variable, with_slope
from colloc.search.functions import Functions
from colloc.search.polish import ROUGH, polish
from colloc.support.arrays import Array, spread
from colloc.support.runtime import kernel


class Curve(NamedTuple):
    """Where the first-order condition holds: for each p and group, an index of the state.

    The index is cash on hand where the reward is inverted in closed form, and else the state.
    """

    places: Array
    slope: Array | None  # Of p in the index, for cubic interpolation.
    statics: Array  # The shares of the controls that do not affect tomorrow.


class Inversion:
    """Inverts the first-order condition of one period's operator."""

    def __init__(self, bellman: Bellman, control: str, density: int) -> None:
        self.bellman = bellman
        self.budget = Budget(bellman.problem, bellman.basis, control, density)
        self._cubic = not isinstance(self.budget.axis, Hats)
        self.price = self._price_of_saving()
        self._node_index = self._index(self.budget.nodes)

    def index_of(self, problem: Problem) -> Array:
        """Return the index of each problem's state."""
        return self._node_index if problem is self.budget.nodes else self._index(problem)

    def curve(self, future: Future) -> Curve:
        """Return the endogenous grid, given the future."""
        budget, reference = self.budget, self.budget.reference

        def trace(future: Future) -> tuple[list[Quantity], list[Traced]]:
            p = variable(budget.grid)
            return [
                reference.expect(budget.scope(reference, budget.level(reference, p)), future)
            ], [p]

        (expected,) = compiled(reference, Inversion, future, trace).expand()
        if self.price is None:
            return self._solved(expected)
        # weight * c**-gamma * price = discount * dE/dp
        model, scope = reference.model, reference.scope
        factor = model.bias * scope[":discount"] / (scope[":reward:weight"] * self.price)
        marginal = np.maximum(expected.gradient[0], 0.0)
        c = (factor * marginal) ** (-1 / (model.gamma or 1))
        index, slope = c + self.price * budget.grid, None
        if self._cubic:
            slope = 1 / (self.price - c / model.gamma * expected.hessian[0, 0] / marginal)
        return Curve(index, slope, np.empty((0, *index.shape)))

    def candidates(self, problem: Problem, curve: Curve) -> tuple[Array, Array]:
        """Return the problems that each rising stretch of the curve covers, and their shares."""
        budget, at_nodes = self.budget, problem is self.bellman.problem
        problem = budget.nodes if at_nodes else problem
        group = budget.group(problem)
        slope = (
            np.empty((0, 0))
            if curve.slope is None
            else spread(curve.slope, curve.places.shape).reshape(curve.places.shape)
        )
        owner, p, row = _crossings(curve.places, budget.grid, slope, self.index_of(problem), group)
        one_each = len(owner) == problem.size and (len(owner) < 2 or (np.diff(owner) == 1).all())
        part, group = (problem, group) if one_each else (problem.take(owner), group[owner])
        level, statics = budget.level(part, p, group), iter(curve.statics[:, row, group])
        shares = [
            np.full(part.size, 0.5) if n == budget.control else next(statics) for n in part.free
        ]
        scope = part.choose(shares) if len(shares) > 1 else part.scope
        share = spread(part.span(budget.control, scope).share(level), (part.size,))
        shares[part.free.index(budget.control)] = np.fmin(np.fmax(share, 0.0), 1.0)
        return budget.order[owner] if at_nodes else owner, np.array(shares)

    def _index(self, problem: Problem) -> Array:
        budget = self.budget
        if self.price is None:
            return problem.given[budget.state]
        level = budget.level(problem, np.zeros(problem.size))
        return spread(budget.scope(problem, level)[":reward:c"], (problem.size,))

    def _price_of_saving(self) -> Array | None:
        """Return what a unit of p costs in consumption, by group, if that makes CRRA invertible."""
        nodes, budget, model = self.budget.nodes, self.budget, self.bellman.model
        moving = [budget.state, *model.intervals]
        if (
            not model.gamma
            or len(nodes.free) > 1
            or model.wiring.uses([":reward:weight", ":discount"], moving)
        ):
            return None
        saved = np.resize(budget.grid[len(budget.grid) // 2], nodes.size)
        p = variable(saved)
        (c,) = expand([budget.scope(nodes, budget.level(nodes, p))[":reward:c"]], [p])
        price = -c.gradient[0].reshape(-1, budget.groups)
        curved = np.abs(c.hessian[0, 0] * saved) > 1e-4 * np.abs(price.ravel())
        if curved.any() or not (np.abs(price - price[0]) < 1e-7 * price[0]).all():
            return None
        return price[0]

    def _solved(self, expected: Taylor) -> Curve:
        """Find each state by Newton's method, for a reward with no known inverse."""
        budget, shape = self.budget, self.budget.grid.shape
        group = np.arange(budget.grid.size) % budget.groups
        rows = expected.value, expected.gradient[0]
        data = np.array([budget.grid.ravel(), *(spread(row, shape) for row in rows)])
        condition = _Condition(self.bellman, budget, budget.reference.take(group), group, data)
        ends = np.zeros(len(group)), np.ones(len(group))
        guess = np.linspace(0.02, 0.98, shape[0]).repeat(shape[1])
        state = condition.state(
            polish(Functions.in_python(condition, len(group), 3), *ends, guess, ROUGH)[0]
        )
        statics = condition.statics(condition.problem_at(state))
        return Curve(state.reshape(shape), None, statics.reshape(len(statics), *shape))


class _Condition:
    """The first-order condition in p, as the slope of a function of the state, for `polish`."""

    def __init__(
        self, bellman: Bellman, budget: Budget, problem: Problem, group: Array, data: Array
    ) -> None:
        self.bellman, self.budget, self.problem = bellman, budget, problem
        self.group, self.data, self.size = group, data, problem.size

    def take(self, index: Any) -> _Condition:
        return _Condition(
            self.bellman,
            self.budget,
            self.problem.take(index),
            self.group[index],
            self.data[:, index],
        )

    def state(self, share: Quantity) -> Quantity:
        axis = self.budget.axis
        return axis.nodes[0] + share * (axis.nodes[-1] - axis.nodes[0])

    def problem_at(self, state: Quantity, p: Quantity = None) -> Problem:
        moved = self.problem.varied(**{self.budget.state: state})
        level = self.budget.level(moved, self.data[0] if p is None else p, self.group)
        return moved.varied(**{self.budget.control: level})

    def statics(self, problem: Problem) -> Array:
        if not problem.free:
            return np.empty((0, self.size))
        return self.bellman.search(Objective(problem, None), None, True, False).shares

    def __call__(self, index: Array, share: Array) -> list[Array]:
        return self.take(index).rows(share)

    def rows(self, share: Array) -> list[Array]:
        statics = self.statics(self.problem_at(self.state(share)))
        n, control = len(statics), self.budget.control
        *own, p, x = moving = [*map(variable, [*statics, self.data[0], share])]
        problem = self.problem_at(self.state(x), p)
        scope = problem.choose(own)
        worth = problem.combine(
            scope, with_slope(self.data[1], self.data[2], p), problem.model.bias
        )
        # Where p is more than the state affords, the state has to be higher.
        high = f":{'upper' if np.nanmax(self.budget._rate) > 0 else 'lower'}:{control}"
        y, excess = expand(
            [worth, (scope[control] - scope[high]) * self.budget._rate[self.group]], moving
        )
        cross = y.hessian[n, n + 1]
        if n:
            drift = solve_interior(y.hessian[:n, :n], y.hessian[:n, n + 1], statics)
            cross = cross - (y.hessian[n, :n] * drift).sum(axis=0)
        short = (excess.value > 0) | ~(y.value > -np.inf)
        return [np.zeros(self.size), np.where(short, np.inf, -y.gradient[n]), -cross]


@kernel
def _crossings(
    index: Array, grid: Array, slope: Array, wanted: Array, group: Array
) -> tuple[Array, Array, Array]:
    """List where rising stretches of each group's curve, continued at its ends, reach `wanted`."""
    count, groups = index.shape
    # Cut each curve into rising stretches: from row `starts[g, k]` to row `ends[g, k]`.
    starts, ends = np.empty((groups, count), np.int64), np.empty((groups, count), np.int64)
    stretches = np.zeros(groups, np.int64)
    for g in range(groups):
        for j in range(count - 1):
            if -np.inf < index[j, g] < index[j + 1, g] < np.inf:
                if stretches[g] == 0 or ends[g, stretches[g] - 1] != j:
                    starts[g, stretches[g]] = j
                    stretches[g] += 1
                ends[g, stretches[g] - 1] = j + 1
    room = 0
    for g in group:
        room += stretches[g]
    owner, p, rows = np.empty(room, np.int64), np.empty(room), np.empty(room, np.int64)
    found, hints = 0, np.zeros(groups, np.int64)
    for i in range(len(wanted)):
        g, z = group[i], wanted[i]
        for k in range(stretches[g]):
            low, high = starts[g, k], ends[g, k]
            # A peak can hide in the gap where the curve folds back, so reach a little into it.
            below = k > 0 and z < 2 * index[low, g] - index[low + 1, g]
            if below or (k < stretches[g] - 1 and z > 2 * index[high, g] - index[high - 1, g]):
                continue
            if low <= hints[g] < high - 2 and index[hints[g], g] <= z < index[hints[g] + 3, g]:
                low, high = hints[g], hints[g] + 3
            while high - low > 1:
                middle = (low + high) >> 1
                low, high = (middle, high) if z >= index[middle, g] else (low, middle)
            hints[g] = low
            width, rise = index[high, g] - index[low, g], grid[high, g] - grid[low, g]
            t = (z - index[low, g]) / width
            p[found] = grid[low, g] + t * rise
            if len(slope):
                left, right = slope[low, g] * width - rise, slope[high, g] * width - rise
                if abs(left) < abs(rise) and abs(right) < abs(rise):
                    inside = t * (1 - t) * ((1 - t) * left - t * right)
                    p[found] += t * left if t < 0 else (t - 1) * right if t > 1 else inside
            owner[found], rows[found] = i, low
            found += 1
    return owner[:found], p[:found], rows[:found]
