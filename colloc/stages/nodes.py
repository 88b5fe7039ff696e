"""The states at which a period is solved: each node of a basis, in each discrete state."""

from __future__ import annotations

import copy
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from colloc.basis.base import Basis
from colloc.basis.bsplines import BSplines
from colloc.basis.moving import aged, carried
from colloc.model.description import Description
from colloc.problems.jumps import add_landings, jumps_in
from colloc.problems.kinks import find_kinks
from colloc.problems.problem import Problem
from colloc.support.arrays import Array
from colloc.support.caching import cached_property


@dataclass(frozen=True, eq=False)
class Nodes:
    """One period of a model on the nodes of `grid`.

    Attributes
    ----------
    with_kinks
        Whether its problems know where the model's code switches, as a search between nodes must.
    known
        The problems of another period, if they are the same in this one.
    """

    model: Description
    t: int | None
    grid: Basis
    with_kinks: bool = True
    known: Problem | None = None

    def __post_init__(self) -> None:
        if self.jumps:
            jumps_in(self.model)  # If the basis is from a file, the model does not know them yet.

    @cached_property
    def problem(self) -> Problem:
        """The maximisation problems at the nodes."""
        if self.known is None:
            return self.problem_at(*self.every_state(self.grid.coordinates))
        problem = copy.copy(self.known)  # With all that its scope has worked out.
        problem.t = self.t
        return problem

    @cached_property
    def memo(self) -> dict[type, Any]:
        """What a stage has worked out from the nodes alone, by type."""
        return {}

    @cached_property
    def jumps(self) -> dict[int, Array]:
        """By axis, the two sides of each place at which the basis can jump."""
        axes = enumerate(self.grid.axes)
        return {k: x.jumps for k, x in axes if isinstance(x, BSplines) and len(x.jumps)}

    def owns(self, problem: Problem) -> bool:
        """Return whether these are the problems at the nodes, without making those."""
        return problem is vars(self).get("problem")

    def problem_at(self, points: list[Array], discrete: Array) -> Problem:
        """Return the maximisation problems of any states."""
        problem = Problem.at(self.model, points, discrete, self.t)
        if self.with_kinks and self.model.intervals and len(discrete):
            find_kinks(problem)
            for k, jumps in self.jumps.items():
                add_landings(problem, k, jumps)
        return problem

    def every_state(self, points: list[Array]) -> tuple[list[Array], Array]:
        """Pair each point with each discrete state, or a reachable one in place of any other."""
        count, columns = len(points[0]) if points else 1, self.model.space.discrete_count
        reached = self.model.as_reachable(np.arange(count * columns) % columns, self.t)
        return [x.repeat(columns) for x in points], reached

    def at(self, t: int) -> Nodes:
        """Return the nodes of period `t`, whose domain may differ."""
        model = self.model.at(t)
        grid = aged(self.grid, self.model.space.basis, model.space.basis)
        known = vars(self).get("problem")
        same = known is not None and _is_timeless(model)
        return Nodes(model, t, grid, self.with_kinks, known if same else None)

    def on(self, grid: Basis) -> Nodes:
        """Return the nodes of another basis."""
        return self if grid is self.grid else replace(self, grid=grid, known=None)

    def under(self, model: Description) -> Nodes:
        """Return the nodes of a model with other parameters or expectations, in its domain."""
        grid = carried(self.grid, self.model.space.basis, model.space.basis)
        return Nodes(model, self.t, grid, self.with_kinks)


def _is_timeless(model: Description) -> bool:
    """Return whether the problems at the nodes have no search, and are the same in every period."""
    changes = model.by_age or model.expectations or model.reachable is not None
    return not (model.intervals or changes or model.wiring.uses(model.wiring.functions, ["t"]))
