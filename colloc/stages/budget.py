"""The post-decision state: the one number through which today's choice shapes tomorrow."""

from __future__ import annotations

import numpy as np

from colloc.basis.base import Axis, Basis
from colloc.basis.bsplines import BSplines
from colloc.errors import ModelError
from colloc.graph.program import expand
from colloc.graph.traced import Quantity, variable
from colloc.maximise.brackets import brackets
from colloc.model.keys import bounds_of, transition_of
from colloc.model.wiring import Scope
from colloc.problems.problem import Problem
from colloc.support.arrays import Array, spread


class Budget:
    """Finds that number, p, from the model's functions, and converts it to the control and back.

    Where the transition is linear in the control, p is the next state at the likeliest shock node.
    Otherwise, as for ``cash' = f(cash - c)``, it is the control's distance from one bound.

    Parameters
    ----------
    nodes
        The problems at the nodes of the basis.

    Attributes
    ----------
    state, axis
        The continuous state that the control moves, and its basis.
    reference
        One problem for each discrete state and choice; each other problem is in its *group*.
    grid
        Values of p, a column for each group. It starts at the constraint, if that is in range.
    """

    def __init__(self, nodes: Problem, basis: Basis, control: str) -> None:
        model, self.nodes, self.control = nodes.model, nodes, control
        (self.state,), (self.axis,) = model.space.continuous, basis.axes
        self.groups = nodes.size // self.axis.node_count
        self.reference = nodes.take(slice(nodes.size - self.groups, None))
        self._shock_node = int(model.shock_nodes.fixed.argmax())
        self._bound = None
        self._rate = self._rate_at(0.5)
        if any(
            (np.abs(self._rate_at(end) - self._rate) > 1e-4 * np.abs(self._rate)).any()
            for end in (0.0, 1.0)
        ):
            self._bound = bounds_of(control)[0 if np.nanmax(self._rate) > 0 else 1]
            self._rate = np.sign(self._rate)
        others = [np.full(nodes.size, 0.5)] * len(nodes.free)
        ends = []
        for position in (0.0, 1.0):
            others[nodes.free.index(control)] = np.full(nodes.size, position)
            scope = nodes.choose(others)
            ends.append(self.saved(nodes, scope[control]).reshape(-1, self.groups))
        low, high = np.fmin.reduce(np.fmin(*ends)), np.fmax.reduce(np.fmax(*ends))
        if self._bound is None:
            low = np.maximum(low, model.space.basis.axes[0].lower)
            high = np.minimum(high, model.space.basis.axes[0].upper)
        else:
            high = np.fmin(high, self._highest_useful_saving(nodes))
        self.grid = low + _spacing(self.axis)[:, None] * (high - low)
        self._verify(nodes)

    def group(self, problem: Problem) -> Array:
        """Return the group of each of a batch of problems that includes every discrete choice."""
        count = self.groups // problem.model.space.discrete_count
        return (
            problem.discrete
            if count == 1
            else problem.discrete * count + np.arange(problem.size) % count
        )

    def level(self, problem: Problem, p: Quantity) -> Quantity:
        """Return the control that gives `p`."""
        rate = self._rate[self.group(problem)]
        if self._bound is not None:
            return problem.scope[self._bound] + p * rate
        return (p - self._next(problem, np.zeros(problem.size))) / rate

    def saved(self, problem: Problem, level: Array) -> Array:
        """Return the p that a control gives."""
        if self._bound is None:
            return spread(self._next(problem, level), (problem.size,))
        return np.abs(spread(level - problem.scope[self._bound], (problem.size,)))

    def scope(self, problem: Problem, level: Quantity) -> Scope:
        """Return a scope with the control at `level`. Any others do not affect tomorrow."""
        return problem.choose([0.5] * (len(problem.free) - 1), **{self.control: level})

    def _highest_useful_saving(self, nodes: Problem) -> Array:
        """Return the largest p that makes sense, where the control's other bound is generous."""
        bracket = brackets(nodes)
        if bracket is None:
            return np.full(self.groups, np.inf)
        ends = [self.saved(nodes, nodes.choose(positions)[self.control]) for positions in bracket]
        return np.fmax(*ends).reshape(-1, self.groups).max(axis=0)

    def _rate_at(self, position: float) -> Array:
        """Return the derivative of tomorrow's state in the control, for each group."""
        problem = self.reference
        positions = [
            np.full(self.groups, position if n == self.control else 0.5) for n in problem.free
        ]
        level = variable(spread(problem.choose(positions)[self.control], (self.groups,)))
        return expand([self._next(problem, level)], [level], 1)[0].gradient[0]

    def _next(self, problem: Problem, level: Quantity) -> Quantity:
        scope = Scope(problem.model.wiring, {self.control: level}, problem.scope)
        for name, values in problem.model.shock_nodes.values.items():
            scope.give(name, values[self._shock_node, 0])
        return scope[transition_of(self.state)]

    def _verify(self, nodes: Problem) -> None:
        """Make sure that states with the same p have the same continuation value."""
        count = nodes.size // self.groups
        rows = np.array([count - 1, count // 2, count // 5])
        sample = nodes.take((rows[:, None] * self.groups + np.arange(self.groups)).ravel())
        p = np.tile(self.grid[[len(self.grid) // 4, len(self.grid) // 2]], 3)
        level = self.level(sample, p)
        points, discrete, chances, shape = sample.outcomes(self.scope(sample, level))
        for part in (*points, discrete, 1.0 if chances is None else chances):
            table = np.broadcast_to(part, shape).reshape(-1, 3, self.groups)
            if (np.abs(table - table[:, :1]) > 1e-7 * np.nanmax(np.abs(table), initial=0.0)).any():
                raise ModelError(
                    f"EndogenousGrid does not fit a model in which '{self.state}' and "
                    f"'{self.control}' shape tomorrow separately, or through no "
                    "number that is linear in the control, as savings are. Make tomorrow's state "
                    "the control, or use Collocation()."
                )


def _spacing(axis: Axis) -> Array:
    """Return points from 0 to 1 that crowd as the nodes do."""
    points = axis.nodes if isinstance(axis, BSplines) else axis.grid(max(axis.node_count, 40))
    return (points - points[0]) / (points[-1] - points[0])
