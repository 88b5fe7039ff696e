"""The Bellman operator with tomorrow's state restricted to the nodes."""

from __future__ import annotations

import copy
from typing import Any

import numpy as np

from colloc.basis.bsplines import Hats
from colloc.bellman.decision import Decision
from colloc.bellman.future import Approximant, Future
from colloc.bellman.max_step import Search
from colloc.bellman.operator import Bellman
from colloc.bellman.problem import Kink, Problem
from colloc.errors import ModelError
from colloc.graph.program import expand
from colloc.graph.traced import Quantity, variable
from colloc.model.description import Description
from colloc.search.discrete import brute_force, climb, divide_and_conquer
from colloc.support.arrays import Array, spread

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
        self.future: Any = None
        level = variable(np.ones(size))
        moved = problem.choose([], **{self.control: level})[f":next:{state}"]
        (moved,) = expand([moved], [level])
        rate = moved.gradient[0]
        offset = problem.choose([], **{self.control: np.zeros(size)})[f":next:{state}"]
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

    def against(self, future: Any) -> Menu:
        """Return the menu with another future."""
        other = copy.copy(self)
        other.future = future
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

    def __call__(self, node: Array) -> Array:
        """Evaluate the objective at nodes within reach; there may be a leading axis of trials."""
        problem, future = self.problem, self.future

        def looked_up(points: Any, cells: Array, shape: tuple[int, ...]) -> Quantity:
            held = future.at_nodes.ravel()[node * future.at_nodes.shape[1] + cells]
            return np.broadcast_to(future.units.release(held, cells), shape)

        scope = problem.choose([], **{self.control: self.level(node)})
        later = looked_up if isinstance(future, Approximant) else future
        return np.fmax(
            problem.worth(scope, later, problem.model.bias), np.full(scope[":shape"], -np.inf)
        )


class GridBellman(Bellman):
    """The operator that compares nodes, and may trust the objective's declared shape."""

    interpolates = False

    def __init__(self, model: Description, monotone: bool, concave: bool) -> None:
        basis = model.space.basis
        linear = basis if isinstance(basis, Hats) else Hats(basis.coordinates[0])
        super().__init__(model, Search(), False, linear)
        self.monotone, self.concave, self.multimodal = monotone, concave, False
        self.confines = True
        self.nodes = linear.coordinates[0]
        self._latest: Any = None  # The last menu at the nodes, its best nodes, and their worths.

    def extend(self, coefficients: Array) -> Approximant:
        """Return the guess with these coefficients, which is never read beyond the nodes."""
        return self.guess(coefficients)

    def problem_at(self, points: list[Array], cells: Array) -> Problem:
        """Return the problems of any states; a search over nodes needs no kinks."""
        return Problem.at(self.model, points, cells, self.t)

    def decide(
        self, problem: Problem, future: Future | None, start: Array | None, thorough: bool
    ) -> Decision:
        """Pick the best node for each problem."""
        at_nodes = problem is vars(self).get("problem")
        known = self._latest[0] if at_nodes and self._latest else None
        menu = known if known and known.problem is problem else Menu(problem, self.nodes)
        menu = menu.against(future)
        span = problem.span(menu.control, problem.scope)
        if self.concave and start is not None:
            offset, rate = menu._terms[:2]
            node = np.searchsorted(
                self.nodes[1:] + self.nodes[:-1], 2 * (offset + rate * span.level(start[0]))
            )
            node, worths = climb(menu, menu.first, menu.last, node, reach=3 if thorough else 1)
        else:
            within = climb if self.concave else brute_force
            if self.monotone and at_nodes:
                node, worths = divide_and_conquer(menu, len(self.nodes), within)
            else:
                node, worths = within(menu, menu.first, menu.last)
        level = menu.level(node)
        shares = spread(span.share(level), (problem.size,))
        pinned = copy.copy(problem)  # The kink makes the policy land on its node exactly.
        pinned.kinks, pinned.programs = {menu.control: [Kink(shares, level)]}, {}
        if at_nodes:
            self._latest = menu, node, worths
        stuck = menu.first > menu.last
        if stuck.any():
            self._check_reach(problem, stuck)
        return Decision(pinned, future, shares[None], worths)

    def vouch_for(self, best: Decision) -> None:
        """Check the declared properties by brute force, at as many states as is quick."""
        super().vouch_for(best)
        if not (self.monotone or self.concave):
            return
        menu, node, worths = self._latest
        count = min(
            menu.size, max(10, _AUDITED * (1 + 9 * (len(self.nodes) < 2000)) // len(self.nodes))
        )
        sample = np.linspace(0, menu.size - 1, count).astype(int)
        part = menu.take(sample)
        wrong = np.zeros(menu.size, dtype=bool)
        truth = brute_force(part, part.first, part.last)[1]
        wrong[sample] = truth > worths[sample] + 1e-12 * np.abs(truth)
        if self.monotone:
            path = np.where(worths > -np.inf, node, -1).reshape(len(self.nodes), -1)
            wrong |= ((path < np.maximum.accumulate(path)) & (path >= 0)).ravel()
        if wrong.any():
            names = [name for name in ("monotone", "concave") if getattr(self, name)]
            raise ModelError(
                f"GridSearch was told {' and '.join(f'{n}=True' for n in names)}, but that does "
                f"not hold at {self.problem.describe(wrong)}: the best node lies elsewhere. Drop "
                "the option, or use Collocation()."
            )

    def _check_reach(self, problem: Problem, stuck: Array) -> None:
        span, count = problem.span(problem.free[0], problem.scope), 1
        for values in self.model.choices.values():
            count *= len(values)
        stuck = stuck.reshape(-1, count).all(axis=1).repeat(count)
        stuck &= True if span.empty is None else ~span.empty
        if stuck.any():
            raise ModelError(
                f"GridSearch finds no feasible choice at {problem.describe(stuck, False)}: no "
                "node is within reach. Move the ends of the basis, or use Collocation()."
            )
