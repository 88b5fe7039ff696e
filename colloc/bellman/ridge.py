"""The objective along a surface of the controls on which the model has a kink or a jump.

A firm that pays to issue equity often chooses a dividend of exactly zero. Newton's method cannot
follow such a ridge, so it is searched as a constraint would be: one control is solved for.
"""

from __future__ import annotations

import numpy as np

from colloc.bellman.future import Future
from colloc.bellman.kinks import drawn, gaps_in
from colloc.bellman.objective import Objective, compiled, trial_shares
from colloc.bellman.problem import Ridge
from colloc.graph.nodes import leaf
from colloc.graph.traced import Quantity, Traced
from colloc.search.functions import Functions
from colloc.support.arrays import Array


class AlongRidge:
    """An objective as a function of all shares but one, which stays `beside` the ridge.

    Attributes
    ----------
    others
        The positions of the controls that are still free.
    """

    def __init__(self, objective: Objective, ridge: Ridge, beside: float) -> None:
        self.objective, self.ridge, self.beside = objective, ridge, beside
        self.others = [j for j in range(len(objective.problem.free)) if j != ridge.control]
        key = type(objective), ridge.position, ridge.control, beside
        self._program = compiled(objective.problem, key, objective.future, self._trace)

    @property
    def functions(self) -> Functions:
        """The objective in compiled form, for a search."""
        return Functions.of(self._program.routine, self.objective.size, self.objective.cost)

    def completed(self, others: Array) -> Array:
        """Return all the shares."""
        share = self._program.expand(0, others)[-1].value
        return np.insert(others, self.ridge.control, np.nan_to_num(share), axis=0)

    def _trace(self, future: Future | None) -> tuple[list[Quantity], list[Traced]]:
        problem, (position, j, *_) = self.objective.problem, self.ridge
        name, others = problem.free[j], trial_shares(problem)[1:]
        unit = problem.model.space.scale or 1.0
        scopes = [problem.choose(others, **{name: Traced(leaf(x))}) for x in (0.0, unit)]
        at_zero, at_unit = (
            gaps_in(problem.model, drawn(problem.model, {}, s))[position] for s in scopes
        )
        root = unit * at_zero / (at_zero - at_unit)
        share = np.clip(problem.span(name, scopes[0]).share(root) + self.beside, 0.0, 1.0)
        scope = problem.choose([*others[:j], share, *others[j:]])
        return [self.objective.worth(scope, future), scope[":reward"], share], others
