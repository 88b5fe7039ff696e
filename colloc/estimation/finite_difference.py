"""Derivatives as central differences of the whole model, for what its graph cannot show.

At the solution ``F(c, θ) = 0``, so ``dc = -F_c⁻¹ F_θ dθ``. `F_c` is the Newton matrix, which is
factored once for all parameters. `F_θ` is the change in one evaluation of the Bellman equation
on a rebuilt model, so a parameter may enter in any way at all, and nothing is solved again.
Only a model that is not basic, as one with constraints or expectations, is.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from colloc.bellman.decision import Decision
from colloc.bellman.future import Approximant, Future
from colloc.bellman.objective import Objective
from colloc.bellman.operator import Bellman
from colloc.bellman.problem import Problem
from colloc.errors import ConvergenceError, ModelError
from colloc.estimation.observed import log_chances
from colloc.estimation.steps import (
    Direction,
    first_step,
    in_proportion,
    on_both_sides,
    on_own_scale,
)
from colloc.methods.collocation import DEFAULT_METHOD
from colloc.methods.method import iteration_limit
from colloc.methods.run import backwards, to_fixed_point
from colloc.methods.start import Start
from colloc.model.description import Description
from colloc.model.model import described
from colloc.population.distribution import Distribution
from colloc.population.perturbation import on_either_side
from colloc.solution.solution import Solution, solved
from colloc.solution.solved import operator_for
from colloc.solution.stage import Stage
from colloc.support.arrays import Array, spread

_TOL = 1e-11


class FiniteDifference(NamedTuple):
    """Solutions on either side of one parameter, and the distance between their parameters.

    It answers as a `Tangent` in one direction does.
    """

    above: Solution
    below: Solution
    width: float

    def value(self, t: int, points: list[Array], cells: Array) -> Array:
        """Return the derivative of the value at some states."""
        return self.of_solution(lambda near: solved(near).value_at(t, points, cells))

    def respond(self, best: Decision) -> Choices:
        """Return the choices on either side that are next to one of the solution's own."""
        problem, count, space = best.problem, best.problem.per_state, best.problem.model.space
        names = space.continuous + list(space.seen) * (problem.draws is None)
        points = [problem.given[name][::count] for name in names]

        def follow(near: Solution) -> Decision:
            stage = solved(near).stages[problem.t or 0]
            own = _problem(stage.bellman, points, problem.cells[::count], problem)
            return stage.bellman.decide(own, stage.future, best.shares, False)

        return Choices(follow(self.above), follow(self.below), self.width)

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

    def quantity(self, name: str) -> Array:
        """Return the derivative of a state, a control or a definition in each problem."""
        return _slope(lambda d: spread(d.problem.choose(d.shares)[name], d.worths.shape), *self)

    def chances(self) -> Array:
        """Return the derivative of each problem's probability."""
        return _slope(lambda near: np.ravel(near.chances), *self)

    def log_chances(self, at: Array, draws: dict[str, Array]) -> Array:
        """Return the derivative of the log probability of some problems and their draws."""
        return _slope(lambda near: log_chances(near, at, draws), *self)


def finite_difference(solution: Solution, direction: Direction) -> FiniteDifference:
    """Return the solutions on either side, to first order and on the parameter's own scale."""
    if not solved(solution).model.is_basic:
        return _solved_again(solution, direction)
    return on_own_scale(
        direction.value(solution.model.params),
        lambda step: _a_step_away(step, solution, direction),
        _effect,
        lambda pair: _is_straight(solution, pair),
    )


def operator_like(solution: Solution, model: Description, name: str) -> Bellman:
    """Return the solution's operator for a model in which the parameter `name` differs a little."""
    base = solved(solution).stages[0].bellman
    bellman = operator_for(model, solution.method, bool(solution.safer_path))
    alike = model.space.basis.size == base.model.space.basis.size
    if not alike or type(bellman.like(base).units) is not type(base.units):
        raise ModelError(
            f"a tiny change in '{name}' changes the basis or the transform, so there is no "
            "derivative to take. If it is gamma = 1, solve with transform=None."
        )
    return bellman


def solution_like(solution: Solution, model: Description, stages: list[Stage]) -> Solution:
    """Return the solution that has another model and other stages, and all else in common."""
    other = Solution(
        model.public, solution.method, stages, solution.status, solution.history, solution.overshoot
    )
    other.safer_path = solution.safer_path
    return other


def _slope(function: Callable[[Any], Any], above: Any, below: Any, width: float) -> Array:
    return ((np.asarray(function(above), dtype=float) - function(below)) / width)[None]


def _solved_again(solution: Solution, direction: Direction) -> FiniteDifference:
    """Solve on either side as the solution was solved, with a step that outweighs their errors."""
    model, own, name = solution.model, solved(solution), direction.name

    def near(place: float) -> Solution:
        moved = described(model.with_params(**direction.moved(model.params, place)))
        bellman, stage = operator_like(solution, moved, name), own.stages[0]
        if model.horizon is not None:
            return solution_like(solution, moved, backwards(bellman, model.horizon).stages)
        bellman.tol, method = _TOL, DEFAULT_METHOD if solution.safer_path else solution.method
        bellman.expect(own.model.expected)
        start = Start(bellman.guess(own.final_step().value.coefficients), stage.shares)
        run = to_fixed_point(method, bellman, start, iteration_limit(method))
        if not run.history[-1] < 100 * _TOL:
            raise ConvergenceError(
                f"a tiny change in '{name}' leaves no solution nearby: {run.status}"
            )
        return solution_like(solution, moved, run.stages)

    value = direction.value(model.params)
    step = min(30 * first_step(value), 0.01 * (1 - value) if 0 < value < 1 else np.inf)
    return FiniteDifference(*on_both_sides(name, value, step, near))


def _a_step_away(step: float, solution: Solution, direction: Direction) -> FiniteDifference:
    model, name = solution.model, direction.name

    def rebuilt(place: float) -> Description:
        return described(model.with_params(**direction.moved(model.params, place)))

    up, down, width = on_both_sides(name, direction.value(model.params), step, rebuilt)
    operators = [operator_like(solution, near, name) for near in (up, down)]
    if model.horizon is None:
        above, below = _fixed_points(solution, operators)
    else:
        above, below = (_backwards(solution, bellman) for bellman in operators)
    return FiniteDifference(
        solution_like(solution, up, above), solution_like(solution, down, below), width
    )


def _effect(pair: FiniteDifference) -> float:
    """Return the largest relative gap between the two sides."""
    above, below = (_held(solved(near).stages) for near in (pair.above, pair.below))
    return float(np.abs(above - below).max() / np.abs(above).max())


def _is_straight(solution: Solution, pair: FiniteDifference) -> bool:
    """Return whether one application of the operator changes in proportion to the step."""
    stage, results = solved(solution).stages[0], []
    for near in (pair.above, solution, pair.below):
        bellman = operator_for(solved(near).model, solution.method, bool(solution.safer_path))
        bellman.like(stage.bellman)
        if solution.model.horizon is None:
            guess = bellman.guess(solved(solution).final_step().value.coefficients)
            results.append(bellman.target(_respond(bellman, guess, stage)))
        else:
            results.append(_held(_backwards(solution, bellman)))
    return in_proportion(*results)


def _held(stages: list[Stage]) -> Array:
    """Return the fixed point's coefficients, or else every period's values in the basis's units."""
    if stages[0].bellman.t is None:
        assert isinstance(stages[0].future, Approximant)
        return stages[0].future.coefficients
    held = np.concatenate([s.bellman.units_after(None).hold(s.values) for s in stages])
    return np.where(np.isfinite(held), held, 0.0)


def _fixed_points(solution: Solution, operators: list[Bellman]) -> list[list[Stage]]:
    stage = solved(solution).stages[0]
    step, signs = solved(solution).final_step(), (0.5, -0.5)
    change = np.zeros(step.value.coefficients.shape)

    def guesses() -> list[Any]:
        return [
            b.guess(step.value.coefficients + s * change)
            for b, s in zip(operators, signs, strict=True)
        ]

    # The endogenous grid's Newton matrix is only nearly exact, so its step is corrected.
    for _ in range(1 if stage.bellman.holds_values else 3):
        above, below = (
            b.target(_respond(b, guess, stage)) - guess.at_nodes
            for b, guess in zip(operators, guesses(), strict=True)
        )
        change = change + step.jacobian.solve(above - below, 1e-9)
    if not np.isfinite(change).all():
        raise ConvergenceError("the solution has no derivative: its Newton matrix is singular.")

    def lazily(bellman: Bellman, guess: Any) -> Stage:
        def values() -> Array:
            with np.errstate(all="ignore"):
                found = bellman.values_of(_respond(bellman, guess, stage), None)
                return found() if callable(found) else found

        return Stage(bellman, guess, stage.shares, values)

    return [[lazily(b, guess)] for b, guess in zip(operators, guesses(), strict=True)]


def _backwards(solution: Solution, first: Bellman) -> list[Stage]:
    stages: list[Stage] = []
    future = first.terminal()
    for original in reversed(solved(solution).stages):
        bellman = first.in_period(original.bellman.t or 0).like(original.bellman)
        best = _respond(bellman, future, original)
        values = bellman.values_of(best, stages[0] if stages else None)
        stages.insert(0, Stage(bellman, future, best.shares, values))
        future = bellman.fit(bellman.target(best))
    return stages


def _respond(bellman: Bellman, future: Future | None, original: Stage) -> Decision:
    """Return the choice at the nodes; by the envelope theorem it need seldom be searched for."""
    known, shares = original.bellman.problem, original.shares
    if "problem" not in vars(bellman):
        bellman.problem = _problem(bellman, *bellman.every_cell(bellman.basis.coordinates), known)
    problem, kinked = bellman.problem, any(axis.width == 2 for axis in bellman.basis.axes)
    if len(shares) and (
        type(bellman) is not Bellman or known.has_kinks or kinked or bellman.model.bias != 1
    ):
        return bellman.decide(problem, future, shares, False)
    worths = spread(Objective(problem, future)(*shares), (problem.size,))
    return Decision(problem, future, shares, np.fmax(worths, -np.inf))


def _problem(bellman: Bellman, points: list[Array], cells: Array, like: Problem) -> Problem:
    if like.has_kinks:
        return bellman.problem_at(points, cells)
    return Problem.at(bellman.model, points, cells, bellman.t)
