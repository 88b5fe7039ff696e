"""Derivatives as central differences of the whole model, for what its graph cannot show.

At the solution ``F(c, θ) = 0``, so ``dc = -F_c⁻¹ F_θ dθ``. `F_c` is the Newton matrix, which is
factored once for all parameters. `F_θ` is the change in one evaluation of the Bellman equation
on a rebuilt model, so a parameter may enter in any way at all, and nothing is solved again.
Only a model with jumps or expectations is, since those are found as it is solved.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from colloc.core import Decision, Nearby, Solution, Table, solved
from colloc.derivatives.steps import (
    Direction,
    first_step,
    in_proportion,
    on_both_sides,
    on_own_scale,
)
from colloc.errors import ConvergenceError
from colloc.model.description import Description
from colloc.model.keys import Name, probs_of
from colloc.model.model import described
from colloc.population.distribution import Distribution
from colloc.population.perturbation import on_either_side
from colloc.support.arrays import Array, spread


class FiniteDifference(NamedTuple):
    """Solutions on either side of one parameter, and the distance between their parameters.

    It answers as a `Tangent` in one direction does.
    """

    above: Solution
    below: Solution
    width: float

    def value(self, t: int, points: list[Array], discrete: Array) -> Array:
        """Return the derivative of the value at some states."""
        return self.of_solution(lambda near: solved(near).value_at(t, points, discrete))

    def respond(self, best: Decision, seen: Mapping[str, Array] | None = None) -> Choices:
        """Return the choices on either side that are next to one of the solution's own."""
        problem, count, space = best.problem, best.problem.per_state, best.problem.model.space
        names = space.continuous + list(space.seen) * (problem.draws is None)

        def follow(near: Solution, step: float) -> Decision:
            own = solved(near).periods[problem.t or 0]
            given = problem.given | {
                n: problem.given[n] + step * x[0] for n, x in (seen or {}).items()
            }
            states = [given[name][::count] for name in names], problem.discrete[::count]
            return own.decide_in(own.model.acting, own.continuation, states, best.positions, True)

        half = self.width / 2
        return Choices(follow(self.above, half), follow(self.below, -half), self.width)

    def of_solution(self, function: Callable[[Solution], Any]) -> Array:
        """Return the derivative of any function of the solution."""
        return _slope(function, *self)

    def of_distribution(
        self, base: Distribution, initial: Any, function: Callable[[Distribution], Any]
    ) -> Array:
        """Return the derivative of any function of a distribution."""
        return _slope(function, *on_either_side(base, self.above, self.below, initial), self.width)

    def statistic(self, base: Distribution, kind: str, name: str) -> Array:
        """Return the derivative of a distribution's "mean" or "std"."""
        return self.of_distribution(base, None, lambda near: getattr(near, kind)(name))


class Choices(NamedTuple):
    """The decisions on either side of one parameter. They answer as a `Response` does."""

    above: Decision
    below: Decision
    width: float

    @property
    def choice_values(self) -> Array:
        """The derivative of each problem's objective."""
        slopes = _slope(lambda near: near.choice_values, *self)
        return np.where(np.isfinite(slopes), slopes, 0.0)

    def quantity(self, name: Name) -> Array:
        """Return the derivative of a state, a control or any function in each problem."""
        return _slope(lambda near: _levels(near, lambda scope: [scope[name]])[0], *self)

    def probs(self, name: str) -> Array:
        """Return those of the chances that a function gives a shock's values, by value."""
        return _slope(lambda near: _levels(near, lambda scope: scope[probs_of(name)]), *self)

    def chances(self) -> Array:
        """Return the derivative of each problem's probability."""
        return _slope(lambda near: np.ravel(near.chances), *self)


def finite_difference(solution: Solution, direction: Direction) -> FiniteDifference:
    """Return the solutions on either side, to first order and on the parameter's own scale."""
    model = solved(solution).model
    if model.expectations or any(map(len, model.jumps.values())):
        return _solved_again(solution, direction)
    return on_own_scale(
        direction.value(solution.model.params),
        lambda step: _a_step_away(step, solution, direction),
        _effect,
        lambda pair: _is_straight(solution, pair),
    )


def _levels(best: Decision, read: Callable[[Any], list[Any]]) -> Array:
    scope = best.problem.choose(best.positions)
    return np.array([spread(x, best.choice_values.shape) for x in read(scope)])


def _slope(function: Callable[[Any], Any], above: Any, below: Any, width: float) -> Array:
    return ((np.asarray(function(above), dtype=float) - function(below)) / width)[None]


def _solved_again(solution: Solution, direction: Direction) -> FiniteDifference:
    """Solve on either side as the solution was solved, with a step that outweighs their errors."""
    model, name = solved(solution).model.public, direction.name

    def near(place: float) -> Solution:
        moved = described(model.with_params(**direction.moved(model.params, place)))
        return Nearby(solution, moved, name).solved_again()

    value = direction.value(model.params)
    step = min(30 * first_step(value), 0.01 * (1 - value) if 0 < value < 1 else np.inf)
    return FiniteDifference(*on_both_sides(name, value, step, near))


def _a_step_away(step: float, solution: Solution, direction: Direction) -> FiniteDifference:
    model, name = solved(solution).model.public, direction.name

    def rebuilt(place: float) -> Description:
        return described(model.with_params(**direction.moved(model.params, place)))

    up, down, width = on_both_sides(name, direction.value(model.params), step, rebuilt)
    above, below = (Nearby(solution, near, name) for near in (up, down))
    if model.horizon is None:
        return FiniteDifference(*_fixed_points(solution, above, below), width)
    return FiniteDifference(above.backwards(), below.backwards(), width)


def _effect(pair: FiniteDifference) -> float:
    """Return the largest relative gap between the two sides."""
    above, below = _approximated(pair.above), _approximated(pair.below)
    return float(np.abs(above - below).max() / np.abs(above).max())


def _is_straight(solution: Solution, pair: FiniteDifference) -> bool:
    """Return whether one application of the operator changes in proportion to the step."""
    sides = [Nearby(solution, solved(s).model) for s in (pair.above, solution, pair.below)]
    if solution.model.horizon is not None:
        return in_proportion(*(_approximated(side.backwards()) for side in sides))
    coefficients = solved(solution).final_step().guess.coefficients
    return in_proportion(*(side.target(coefficients) for side in sides))


def _approximated(solution: Solution) -> Array:
    """Return the fixed point's coefficients, or else every period's transformed values."""
    periods = solved(solution).periods
    if periods[0].t is None:
        assert isinstance(periods[0].continuation, Table)
        return periods[0].continuation.coefficients
    data = np.concatenate([period.value_transform(period.values) for period in periods])
    return np.where(np.isfinite(data), data, 0.0)


def _fixed_points(solution: Solution, above: Nearby, below: Nearby) -> tuple[Solution, Solution]:
    step = solved(solution).final_step()
    centre = step.guess.coefficients
    change = np.zeros(centre.shape)
    # The endogenous grid's Newton matrix is only nearly exact, so its step is corrected.
    for _ in range(1 if solved(solution).periods[0].holds_values else 3):
        gap = above.residual(centre + change / 2) - below.residual(centre - change / 2)
        change = change + step.jacobian.solve(gap, 1e-9)
    if not np.isfinite(change).all():
        raise ConvergenceError("the solution has no derivative: its Newton matrix is singular.")
    return above.with_coefficients([centre + change / 2]), below.with_coefficients(
        [centre - change / 2]
    )
