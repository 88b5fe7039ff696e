"""The maximise stage of grid search, in which tomorrow's state is one of the nodes."""

from __future__ import annotations

import copy
from dataclasses import dataclass
from typing import Any

import numpy as np

from colloc.errors import ModelError
from colloc.graph.program import expand
from colloc.graph.traced import Quantity, variable
from colloc.model.keys import transition_of
from colloc.problems.problem import Kink, Problem
from colloc.search.discrete import brute_force, climb, divide_and_conquer
from colloc.stages.decision import Decision, Hint
from colloc.stages.maximise import Maximise, Maximum
from colloc.stages.nodes import Nodes
from colloc.support.arrays import Array, spread
from colloc.tables.table import Continuation, Table
from colloc.tables.transform import Transform

_AUDITED = 300_000  # Evaluations spent on checking declared properties by brute force.


class Menu:
    """The objective of each problem as a function of the node that it moves to.

    Attributes
    ----------
    first, last
        The range of nodes that each problem can reach.
    """

    def __init__(self, problem: Problem, nodes: Array) -> None:
        model, size = problem.model, problem.size
        (self.control,), (state,) = model.intervals, model.space.continuous
        self.problem, self.nodes, self.size = problem, nodes, size
        self.continuation: Any = None
        level = variable(np.ones(size))
        moved = problem.choose([], **{self.control: level})[transition_of(state)]
        (moved,) = expand([moved], [level])
        rate = moved.gradient[0]
        offset = problem.choose([], **{self.control: np.zeros(size)})[transition_of(state)]
        if np.any(np.abs(moved.hessian) > 1e-3 * np.abs(rate)) or not np.all(np.abs(rate) > 0):
            raise ModelError(
                f"GridSearch needs a transition of '{state}' that is linear in '{self.control}', "
                "so that it can land on each node. Make tomorrow's state the control under every "
                "choice, with equal bounds where a choice fixes it, or use Collocation()."
            )
        span = problem.span(self.control, problem.scope)
        self._terms = [offset, rate, span.lower, span.upper]
        ends = offset + rate * span.lower, offset + rate * span.upper
        slack = 1e-9 * np.diff(nodes).min()
        self.first = spread(np.searchsorted(nodes, np.minimum(*ends) - slack), (size,), np.int64)
        self.last = spread(np.searchsorted(nodes, np.maximum(*ends) + slack) - 1, (size,), np.int64)
        if span.empty is not None:
            self.last = np.where(span.empty, -1, self.last)

    def against(self, continuation: Any) -> Menu:
        """Return the menu with another continuation value."""
        other = copy.copy(self)
        other.continuation = continuation
        return other

    def take(self, index: Any) -> Menu:
        """Return the menu of some of the problems."""
        part = copy.copy(self)
        part.problem, part.first, part.last = (
            self.problem.take(index),
            self.first[index],
            self.last[index],
        )
        part.size, part._terms = (
            len(part.first),
            [t[index] if np.ndim(t) else t for t in self._terms],
        )
        return part

    def level(self, node: Array) -> Array:
        """Return the control that leads to each node."""
        offset, rate, lower, upper = self._terms
        return np.minimum(np.maximum((self.nodes[node] - offset) / rate, lower), upper)

    def nearest(self, positions: Array) -> Array:
        """Return the node that is nearest to where the control leads."""
        offset, rate = self._terms[:2]
        level = self.problem.span(self.control, self.problem.scope).level(positions)
        return np.searchsorted(self.nodes[1:] + self.nodes[:-1], 2 * (offset + rate * level))

    def __call__(self, node: Array) -> Array:
        """Evaluate the objective at nodes within reach; there may be a leading axis of trials."""
        problem, continuation = self.problem, self.continuation

        def looked_up(points: Any, discrete: Array, shape: tuple[int, ...]) -> Quantity:
            transformed = continuation.at_nodes.ravel()[
                node * continuation.at_nodes.shape[1] + discrete
            ]
            return np.broadcast_to(continuation.transform.inverse(transformed, discrete), shape)

        scope = problem.choose([], **{self.control: self.level(node)})
        later = looked_up if isinstance(continuation, Table) else continuation
        return np.fmax(
            problem.choice_value(scope, later, problem.model.bias),
            np.full(scope.shape, -np.inf),
        )


@dataclass(frozen=True)
class TryNodes(Maximise):
    """Compares nodes, and may trust that the policy is `monotone` or the objective `concave`."""

    monotone: bool = False
    concave: bool = False

    interpolates = False

    def __call__(
        self,
        nodes: Nodes,
        problem: Problem,
        continuation: Continuation | None,
        hint: Hint,
        thorough: bool,
    ) -> Maximum:
        """Pick the best node for each problem."""
        menu = _menu(nodes, problem).against(continuation)
        if self.concave and hint.positions is not None:
            start = menu.nearest(hint.positions[0])
            node, values = climb(menu, menu.first, menu.last, start, reach=3 if thorough else 1)
        else:
            within = climb if self.concave else brute_force
            if self.monotone and nodes.owns(problem):
                node, values = divide_and_conquer(menu, len(menu.nodes), within)
            else:
                node, values = within(menu, menu.first, menu.last)
        if (stuck := menu.first > menu.last).any():
            _check_reach(problem, stuck)
        level, span = menu.level(node), problem.span(menu.control, problem.scope)
        positions = spread(span.position(level), (problem.size,))
        pinned = copy.copy(problem)  # The kink makes the policy land on its node exactly.
        pinned.kinks, pinned.programs = {menu.control: [Kink(positions, level)]}, {}
        return Maximum(pinned, positions[None], values)

    def audit(self, nodes: Nodes, best: Decision, transform: Transform) -> bool:
        """Also check the declared properties by brute force, at as many states as is quick."""
        super().audit(nodes, best, transform)
        if not (self.monotone or self.concave):
            return False
        menu, values = _menu(nodes, nodes.problem).against(best.continuation), best.choice_values
        size = len(menu.nodes)
        count = min(menu.size, max(10, _AUDITED * (1 + 9 * (size < 2000)) // size))
        sample = np.linspace(0, menu.size - 1, count).astype(int)
        part, wrong = menu.take(sample), np.zeros(menu.size, dtype=bool)
        truth = brute_force(part, part.first, part.last)[1]
        wrong[sample] = truth > values[sample] + 1e-12 * np.abs(truth)
        if self.monotone:
            path = np.where(values > -np.inf, menu.nearest(best.positions[0]), -1).reshape(size, -1)
            wrong |= ((path < np.maximum.accumulate(path)) & (path >= 0)).ravel()
        if wrong.any():
            names = [name for name in ("monotone", "concave") if getattr(self, name)]
            raise ModelError(
                f"GridSearch was told {' and '.join(f'{n}=True' for n in names)}, but that does "
                f"not hold at {nodes.problem.describe(wrong)}: the best node lies elsewhere. Drop "
                "the option, or use Collocation()."
            )
        return False


def _menu(nodes: Nodes, problem: Problem) -> Menu:
    """Return the menu of any problems. That of the nodes is made once."""
    if not nodes.owns(problem):
        return Menu(problem, nodes.grid.coordinates[0])
    if Menu not in nodes.memo:
        nodes.memo[Menu] = Menu(problem, nodes.grid.coordinates[0])
    return nodes.memo[Menu]


def _check_reach(problem: Problem, stuck: Array) -> None:
    span, count = problem.span(problem.free[0], problem.scope), problem.model.options
    stuck = stuck.reshape(-1, count).all(axis=1).repeat(count)
    stuck &= True if span.empty is None else ~span.empty
    if stuck.any():
        raise ModelError(
            f"GridSearch finds no feasible choice at {problem.describe(stuck, False)}: no "
            "node is within reach. Move the ends of the basis, or use Collocation()."
        )
