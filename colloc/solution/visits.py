"""Where an error matters: in the middle of the domain, and wherever optimal paths go from it."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from colloc.basis.base import Axis
from colloc.linear.jacobian import Jacobian, multilinear
from colloc.model.description import Description
from colloc.model.steering import steered_axes
from colloc.model.wiring import Scope
from colloc.problems.problem import Problem
from colloc.solution.solved_period import SolvedPeriod
from colloc.support.arrays import Array, product, spread
from colloc.support.caching import cached_property

_AGENTS, _PERIODS = 28, 40  # The size of a simulation.
_SHORT = 12  # A horizon over which following paths is quicker than a linear solve.
_COMMON = 0.1  # A place counts in full once paths spend this fraction of the average time there.


class Visits:
    """The weight of each place, from 0 to 1, under one period's policy."""

    def __init__(self, stage: SolvedPeriod) -> None:
        self.stage, self.model = stage, stage.model
        self.grid = multilinear(stage.grid)

    def __call__(self, points: Sequence[Array]) -> Array:
        """Return the weights of continuous states; beyond an edge, that of the edge."""
        weights = 1.0 * in_the_middle(self.model, points)
        if self.grid is None:
            return weights
        # Crowded nodes share their time with one another, which makes their place no less visited.
        gaps = [np.gradient(axis.nodes) for axis in self.grid.axes]
        room = np.prod(product(*(gap / gap.mean() for gap in gaps)), axis=0)[:, None]
        density = self.grid.on_grid(self._density / np.minimum(room, 1.0), points)[:, 0]
        weights = np.clip(density / _COMMON, weights, 1.0)
        for k, (lowest, highest) in self._ranges.items():
            weights *= np.where((points[k] >= lowest) & (points[k] <= highest), 1.0, _COMMON**2)
        return weights

    def time_outside(self) -> dict[str, float]:
        """Return the share of time that each chosen state spends beyond the model's own domain."""
        assert self.grid is not None
        space, shares = self.model.space, {}
        for k in steered_axes(self.model):
            x, axis = self.grid.coordinates[k], space.basis.axes[k]
            outside = (x < axis.lower) | (x > axis.upper)
            shares[space.continuous[k]] = float(self._density[outside].sum() / len(x))
        return shares

    @cached_property
    def _ranges(self) -> dict[int, tuple[float, float]]:
        """Where the states that nobody steers settle, beside some that are steered.

        Lotteries between far nodes would spread them much too widely, so they are simulated.
        """
        model, steered = self.model, steered_axes(self.model)
        axes, rng = model.space.basis.axes, np.random.default_rng(0)
        others = [k for k in range(len(axes)) if k not in steered]
        if not (steered and others):
            return {}
        points, seen = [np.resize(axis.grid(21)[7:14], _AGENTS) for axis in axes], []
        branches, chances = model.branches, model.branches.fixed.ravel()
        for _ in range(_PERIODS):
            cells = model.stand_ins(rng.integers(model.space.cells, size=_AGENTS), self.stage.t)
            problem = Problem.at(model, points, cells, self.stage.t)
            scope = problem.choose([np.full(problem.size, 0.5)] * len(problem.free))
            draws = rng.choice(branches.count, problem.size, p=chances / chances.sum())
            shocks = {name: values.ravel()[draws] for name, values in branches.values.items()}
            drawn, points = Scope(model.wiring, shocks, scope), list(points)
            for k in others:
                x = spread(drawn[f":next:{model.space.continuous[k]}"], (problem.size,))
                points[k] = x[:: problem.size // _AGENTS].clip(axes[k].lower, axes[k].upper)
            seen.append(points)
        later = np.array(seen[_PERIODS // 2 :])
        margins = {k: 0.02 * (axes[k].upper - axes[k].lower) for k in others}
        return {k: (later[:, k].min() - gap, later[:, k].max() + gap) for k, gap in margins.items()}

    @cached_property
    def _density(self) -> Array:
        """The discounted time that paths spend at each node, over its average."""
        assert self.grid is not None
        best, model = self.stage.best, self.model
        start = np.outer(in_the_middle(model, self.grid.coordinates), [1.0] * model.space.cells)
        moves = best.moves(np.minimum(best.discounts, 1 - 1 / (model.horizon or 1000)))
        time = Jacobian(self.grid, model.mixing, np.ones(start.shape), moves, masses=True)
        if model.horizon and model.horizon <= _SHORT:
            total = start
            for _ in range(3 * model.horizon):
                total = start + time.carry(total)
        else:
            total = time.solve(start, 1e-4)
        total = total.sum(axis=1, keepdims=True)
        return np.nan_to_num(total / total.mean(), nan=1.0)


def in_the_middle(model: Description, points: Sequence[Array]) -> Array:
    """Return which points lie well inside the domain, by their level or by the nodes around them.

    Users leave a wide margin for a state that just happens to the agent, so beside states that
    are chosen only its centre counts.
    """
    steered, inside = steered_axes(model), np.ones(len(points[0]), dtype=bool)
    for k, (axis, x) in enumerate(zip(model.space.basis.axes, points, strict=True)):
        by_level, by_nodes = _off_centre(axis, x)
        if k in steered or not steered:
            inside &= (by_level <= 0.35) | (by_nodes <= 0.25)
        else:
            inside &= by_nodes <= max(0.15, 0.51 / max(axis.node_count - 1, 1))
    return inside


def _off_centre(axis: Axis, x: Array) -> tuple[Array, Array]:
    rank = np.interp(x, axis.nodes, np.linspace(0, 1, axis.node_count))
    return np.abs((x - axis.lower) / (axis.upper - axis.lower) - 0.5), np.abs(rank - 0.5)
