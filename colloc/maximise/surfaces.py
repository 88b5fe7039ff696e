"""The objective along a surface of the controls on which the model has a kink or a jump.

A firm that pays to issue equity often chooses a dividend of exactly zero. Newton's method cannot
follow such a kink surface, so it is searched as a constraint would be: one control is solved for.
"""

from __future__ import annotations

import numpy as np

from colloc.graph.nodes import leaf
from colloc.graph.traced import Quantity, Traced
from colloc.maximise.objective import Objective, compiled, trial_positions
from colloc.model.description import Description
from colloc.model.keys import REWARD
from colloc.model.wiring import Scope
from colloc.problems.kinks import drawn, gaps_in
from colloc.problems.problem import KinkSurface, Landing
from colloc.search.functions import Functions
from colloc.support.arrays import Array
from colloc.tables.table import Continuation


class AlongSurface:
    """An objective as a function of all positions but one, which stays `beside` the kink surface.

    Attributes
    ----------
    others
        The positions of the controls that are still free.
    """

    def __init__(self, objective: Objective, surface: KinkSurface, beside: float) -> None:
        self.objective, self.surface, self.beside = objective, surface, beside
        self.others = [j for j in range(len(objective.problem.free)) if j != surface.control]
        key = type(objective), surface.comparison, surface.control, beside
        self._program = compiled(objective.problem, key, objective.continuation, self._trace)

    @property
    def functions(self) -> Functions:
        """The objective in compiled form, for a search."""
        return Functions.of(self._program.routine, self.objective.size, self.objective.cost)

    def completed(self, others: Array) -> Array:
        """Return all the positions."""
        position = self._program.expand(0, others)[-1].value
        return np.insert(others, self.surface.control, np.nan_to_num(position), axis=0)

    def _trace(self, continuation: Continuation | None) -> tuple[list[Quantity], list[Traced]]:
        problem, (comparison, j, *_) = self.objective.problem, self.surface
        name, others = problem.free[j], trial_positions(problem)[1:]
        unit = problem.model.space.scale or 1.0
        scopes = [problem.choose(others, **{name: Traced(leaf(x))}) for x in (0.0, unit)]
        at_zero, at_unit = (_gap(problem.model, comparison, scope) for scope in scopes)
        root = unit * at_zero / (at_zero - at_unit)
        position = np.clip(problem.span(name, scopes[0]).position(root) + self.beside, 0.0, 1.0)
        scope = problem.choose([*others[:j], position, *others[j:]])
        return [
            self.objective.choice_value(scope, continuation),
            scope[REWARD],
            position,
        ], others


def _gap(model: Description, comparison: int | Landing, scope: Scope) -> Quantity:
    """Return what is zero on a kink surface, after the choice in `scope`."""
    if isinstance(comparison, Landing):
        transition, draws, level = comparison
        return Scope(model.wiring, dict(draws), scope)[transition] - level
    return gaps_in(model, drawn(model, {}, scope))[comparison]
