"""The exact derivatives of a solution, from the graph of its model."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from colloc.core import Decision, Nearby, Solution, Table, Transform, solved
from colloc.derivatives.recursion import Recursion, traced_table
from colloc.derivatives.response import Response
from colloc.derivatives.steps import Direction, central_difference
from colloc.derivatives.variation import Variation
from colloc.model.description import Description
from colloc.model.model import described
from colloc.population.distribution import Distribution
from colloc.population.perturbation import (
    DistributionTangent,
    ShiftedDistribution,
    first_mass,
    has_tangent,
    redistributed,
)
from colloc.support.arrays import Array
from colloc.support.caching import cached_property


class Tangent:
    """The derivatives of a solution in a few directions, which are the first axis of each result.

    Any method raises `UntraceableError` if it meets something that the graph cannot show.
    """

    def __init__(self, solution: Solution, directions: Sequence[Direction]) -> None:
        self._solution, self.directions = solution, directions
        self._periods, self._model = solved(solution).periods, solved(solution).model
        self._variation = Variation(self._model, directions)
        step = solved(solution).final_step() if self._model.horizon is None else None
        self._policy = Recursion(self._variation, self._periods, step).solved()
        self._masses: DistributionTangent | None = None
        self._node_values: dict[int, Array] = {}

    def value(self, t: int, points: list[Array], discrete: Array) -> Array:
        """Return the derivatives of the value at some states."""
        model = self._model
        traced = self._variation.traced
        period = self._periods[t]
        recursion = self._valued
        if period.has_unfitted_kinks or len(points) > len(period.grid.axes):
            return self.of_solution(lambda near: solved(near).value_at(t, points, discrete))
        function = period.value
        units = recursion.units.of(function.transform, t, False)
        held = recursion.units.held(function.transform, units, period.values, self._values(t))
        slopes = np.array([*map(function.basis.fit, held)])
        # Epstein-Zin values are reported as they are held.
        units = Transform() if model.recursive else units
        twin = traced_table(self._variation.at(t), function, slopes, units)
        value = twin(points, discrete, discrete.shape)
        if model.shifted and period.ahead.annuity is not None:
            gamma: Any = traced.gamma
            value = value + recursion.units.annuity(t)[discrete] / (1 - gamma)
        return self._variation.slopes([value], discrete.shape)[0]

    def respond(self, best: Decision, seen: Mapping[str, Array] | None = None) -> Response:
        """Return the derivatives of one of the solution's decisions, at fixed states.

        The shocks that it has `seen` may have derivatives of their own.
        """
        return self._policy.respond(best, False, seen)

    def of_solution(self, function: Callable[[Solution], Any]) -> Array:
        """Difference any function of the solution along the tangent."""
        return self._along(lambda k, step, model: function(self._moved(k, step, model)))

    def of_distribution(
        self, base: Distribution, initial: Any, function: Callable[[Distribution], Any]
    ) -> Array:
        """Difference any function of a distribution along that distribution's tangent."""
        if not has_tangent(base):
            return self.of_solution(lambda near: function(redistributed(base, near, initial)))
        masses = self._distribution(base, initial)
        return self._along(lambda *move: function(ShiftedDistribution(masses, *move)))

    def statistic(self, base: Distribution, kind: str, name: str) -> Array:
        """Return the derivatives of a distribution's "mean" or "std"."""
        if not has_tangent(base):
            return self.of_distribution(base, None, lambda near: getattr(near, kind)(name))
        return getattr(self._distribution(base, None), kind)(name)

    @cached_property
    def _valued(self) -> Recursion:
        """The recursion of values. An Euler method's are those of following its policy."""
        own = solved(self._solution).on_values()
        if own is solved(self._solution):
            return self._policy
        return Recursion(self._variation, own.periods, own.last_step, self._policy).solved()

    def _values(self, t: int) -> Array:
        """Return the derivatives of the values, by node and discrete state."""
        if t not in self._node_values:
            self._node_values[t] = self._valued.values(t)
        return self._node_values[t]

    def _distribution(self, base: Distribution, initial: Any) -> DistributionTangent:
        if self._masses is None or self._masses.base is not base:
            model, start = self._model, None
            if model.horizon:
                start = np.zeros((len(self.directions), *first_mass(base, model, initial).shape))
                for k, direction in enumerate(self.directions):
                    if direction.name in model.building_params or model.entrants:
                        start[k] = self._difference(
                            k, lambda _, __, near: first_mass(base, near, initial)
                        )
            transition_slopes = self._variation.transition_slopes(self._variation.mixed)
            self._masses = DistributionTangent(
                base, lambda best: self._policy.respond(best, True), transition_slopes, start
            )
        return self._masses

    def _along(self, function: Callable[[int, float, Description], Any]) -> Array:
        return np.array([self._difference(k, function) for k in range(len(self.directions))])

    def _difference(self, k: int, function: Callable[[int, float, Description], Any]) -> Array:
        """Differentiate ``function(k, step, the model after that step)``."""
        direction, model = self.directions[k], self._model.public
        value = direction.value(model.params)

        def at(place: float) -> Any:
            near = model.with_params(**direction.moved(model.params, place))
            return function(k, place - value, described(near))

        return central_difference(direction.name, value, at)

    def _moved(self, k: int, step: float, model: Description) -> Solution:
        """Return the solution of `model`, a `step` along the tangent in the `k`-th direction."""
        coefficients = [
            own.continuation.coefficients + step * slopes[k]
            if isinstance(own.continuation, Table) and slopes is not None
            else None
            for own, slopes in zip(self._periods, self._policy.coefficients, strict=True)
        ]
        expected = [
            {
                name: own.model.expected[name].coefficients + step * x[k]
                for name, x in slopes.items()
            }
            for own, slopes in zip(self._periods, self._policy.expected, strict=True)
        ]
        nearby = Nearby(self._solution, model, self.directions[k].name, expected)
        return nearby.with_coefficients(
            coefficients, lambda t: self._periods[t].values + step * self._values(t)[k]
        )
