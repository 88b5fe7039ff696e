"""The derivatives of a solution in parameters: exact wherever the graph shows how those act."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from colloc.core import Solution, solved
from colloc.derivatives.finite_difference import FiniteDifference, finite_difference
from colloc.derivatives.steps import Direction, directions_of
from colloc.derivatives.tangent import Tangent
from colloc.graph.parameters import UntraceableError
from colloc.support.arrays import Array

Part = Tangent | FiniteDifference

# Directions in one graph, if a control needs its Hessian: that grows with their number's square.
_TOGETHER = 8


def takes_differences(solution: Solution) -> bool:
    """Return whether the model has a feature that a `Tangent` does not follow."""
    model, periods = solved(solution).model, solved(solution).periods
    features = [
        any(map(len, model.jumps.values())),  # Their knots move with the parameters.
        # On a kink an Euler method mixes the marginal values of its two sides.
        any(not (period.holds_values or period.is_smooth) for period in periods),
    ]
    return any(features)


class Derivatives:
    """The derivatives of one solution in each element of some parameters.

    A parameter that the graph cannot follow takes a `FiniteDifference`, which answers the same
    questions as a `Tangent`. It does so from the first question that shows the need.
    """

    def __init__(self, solution: Solution, names: Sequence[str]) -> None:
        self.solution, params = solution, solution.model.params
        self.directions = each = directions_of(params, names)
        self._parts: list[tuple[Sequence[Direction], Part]] = []
        with np.errstate(all="ignore"):
            together = _TOGETHER if solved(solution).model.intervals else len(each)
            for first in range(0, len(each), together):
                self._parts += self._made(each[first : first + together])

    @property
    def parts(self) -> list[Part]:
        """What answers for the directions, in their order."""
        return [part for _, part in self._parts]

    def __call__(self, question: Callable[[Part], Array]) -> Array:
        """Return the answers of all the parts, with their first axis of directions put last."""
        return self.of_each(lambda part, _: question(part))

    def of_each(self, question: Callable[[Part, slice], Array]) -> Array:
        """Do the same for a question that has to know which directions a part has."""
        answers: list[Array] = []
        with np.errstate(all="ignore"):
            while (k := len(answers)) < len(self._parts):
                (directions, part), first = self._parts[k], sum(map(len, answers))
                try:
                    answers.append(question(part, slice(first, first + len(directions))))
                except UntraceableError:
                    self._parts[k : k + 1] = self._apart(directions)
        return np.moveaxis(np.concatenate(answers), 0, -1)

    def _made(self, directions: Sequence[Direction]) -> list[tuple[Sequence[Direction], Part]]:
        if takes_differences(self.solution):
            return self._differenced(directions)
        try:
            return [(directions, Tangent(self.solution, directions))]
        except UntraceableError:
            return self._apart(directions)

    def _apart(self, directions: Sequence[Direction]) -> list[tuple[Sequence[Direction], Part]]:
        """Give each parameter a graph of its own; one that has had that takes differences."""
        names = dict.fromkeys(direction.name for direction in directions)
        if len(names) == 1:
            return self._differenced(directions)
        groups = ([d for d in directions if d.name == name] for name in names)
        return [part for group in groups for part in self._made(group)]

    def _differenced(
        self, directions: Sequence[Direction]
    ) -> list[tuple[Sequence[Direction], Part]]:
        return [([d], finite_difference(self.solution, d)) for d in directions]
