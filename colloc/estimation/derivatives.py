"""The derivatives of a solution in parameters: exact wherever the graph shows how those act."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from colloc.core import Solution, shifted_start, solved
from colloc.estimation.finite_difference import FiniteDifference, finite_difference
from colloc.estimation.steps import Direction
from colloc.estimation.tangent import Tangent
from colloc.graph.parameters import UntraceableError
from colloc.support.arrays import Array

Part = Tangent | FiniteDifference

_TOGETHER = 8  # Directions in one graph, whose Hessian grows with the square of their number.


def takes_differences(solution: Solution) -> bool:
    """Return whether the model has a feature that a `Tangent` does not follow."""
    model, periods = solved(solution).model, solved(solution).periods
    features = [
        not model.is_basic,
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
        each = [Direction(name, at) for name in names for at in np.ndindex(np.shape(params[name]))]
        self.directions = each
        self._parts: list[tuple[Sequence[Direction], Part]] = []
        with np.errstate(all="ignore"):
            for first in range(0, len(each), _TOGETHER):
                self._parts += self._made(each[first : first + _TOGETHER])

    @property
    def parts(self) -> list[Part]:
        """What answers for the directions, in their order."""
        return [part for _, part in self._parts]

    def __call__(self, question: Callable[[Part], Array]) -> Array:
        """Return the answers of all the parts, with their first axis of directions put last."""
        answers: list[Array] = []
        with np.errstate(all="ignore"):
            while (k := len(answers)) < len(self._parts):
                directions, part = self._parts[k]
                try:
                    answers.append(question(part))
                except UntraceableError:
                    self._parts[k : k + 1] = self._apart(directions)
        return np.moveaxis(np.concatenate(answers), 0, -1)

    def extrapolated(self, change: Array) -> Solution:
        """Return a start for the solve after a change in the parameters: a step along the tangent.

        Where there is no tangent of a fixed point to follow, that is the solution itself.
        """
        own = solved(self.solution)
        slopes = [part.coefficients for part in self.parts if isinstance(part, Tangent)]
        known = [slope for slope in slopes if slope is not None]
        if own.model.horizon or len(known) < len(self._parts):
            return self.solution
        step = np.einsum("k,kij->ij", change, np.concatenate(known))
        return shifted_start(self.solution, step)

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
