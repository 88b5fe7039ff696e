"""The solution at a slightly different parameter, to first order and without solving again.

At the solution ``F(c, θ) = 0``, so ``dc = -F_c⁻¹ F_θ dθ``. `F_c` is the Newton matrix, which is
factored once for all parameters. `F_θ` is the change in one evaluation of the Bellman equation
on the nudged model, so a parameter may enter anywhere: a chain, a domain, a bound.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from colloc.bellman.decision import Decision
from colloc.bellman.future import Future
from colloc.bellman.objective import Objective
from colloc.bellman.operator import Bellman
from colloc.bellman.problem import Problem
from colloc.errors import ConvergenceError, ModelError
from colloc.model.model import Model, described
from colloc.solution.solution import Solution, solved
from colloc.solution.solved import operator_for
from colloc.solution.stage import Stage
from colloc.support.arrays import Array, spread

_STEP = 3e-6  # Relative. It balances rounding against the curvature in the parameter.


class Nudge(NamedTuple):
    """Solutions on either side of one parameter, and the distance between their parameters."""

    above: Solution
    below: Solution
    width: float

    def slope(self, function: Any) -> Any:
        """Return the derivative of a function of the solution."""
        return (np.asarray(function(self.above)) - function(self.below)) / self.width


def nudge(solution: Solution, name: str, index: tuple[int, ...] = ()) -> Nudge:
    """Return the nudged solutions for a parameter, or for one element of an array of them."""
    models, width = _nudged_models(solution.model, name, index)
    operators = [
        operator_for(described(m), solution.method, bool(solution.safer_path)) for m in models
    ]
    base, size = solved(solution).stages[0].bellman, solved(solution).model.space.basis._size
    for bellman in operators:
        alike = bellman.model.space.basis._size == size
        if not alike or type(bellman.like(base).units) is not type(base.units):
            raise ModelError(
                f"a tiny change in '{name}' changes the basis or the transform, so there is no "
                "derivative to take. If it is gamma = 1, solve with transform=None."
            )
    with np.errstate(all="ignore"):
        if solution.model.horizon is None:
            stages = _fixed_points(solution, operators)
        else:
            stages = [_backwards(solution, bellman) for bellman in operators]
    above, below = (
        Solution(model, solution.method, own, solution.status, solution.history, solution.overshoot)
        for model, own in zip(models, stages, strict=True)
    )
    above.safer_path = below.safer_path = solution.safer_path
    return Nudge(above, below, width)


def nudged_choices(solution: Solution, name: str) -> tuple[Decision, float]:
    """Return a finite model's choices in every state after a step in a parameter, and the step.

    With nothing continuous there is no noise from a search, so one side is exact enough.
    """
    (model,), width = _nudged_models(solution.model, name, (), (1,))
    step, bellman = (
        solved(solution).final_step(),
        operator_for(described(model), solution.method, False),
    )
    best = bellman.maximise(bellman.guess(step.value.coefficients))
    change = step.jacobian.solve(bellman.target(best) - step.target, 1e-9)
    return bellman.maximise(bellman.guess(step.value.coefficients + change)), width


def follow_choice(stage: Stage, best: Decision, points: list[Array], cells: Array) -> Decision:
    """Return the choice in a nudged stage that is next to the choice `best` in the original."""
    problem = _problem(stage.bellman, points, cells, best.problem)
    return stage.bellman.decide(problem, stage.future, best.shares, False)


def _nudged_models(
    model: Model, name: str, index: tuple[int, ...], signs: tuple[int, ...] = (1, -1)
) -> tuple[list[Model], float]:
    values = np.array(model.params[name], dtype=float)
    value = float(values[index])
    step = _STEP * (abs(value) or 0.1)
    if 0.9 < value < 1:
        step = min(step, 1e-4 * (1 - value))  # A discount or a persistence acts through 1 - itself.
    models, places, refusal = [], [], None
    for place in (value + sign * step for sign in signs):
        values[index] = place
        try:
            models.append(model.with_params(**{name: values if index else place}))
        except ModelError as error:
            # At the end of its range, as at a deviation of zero, one side has to do.
            models.append(model)
            place, refusal = value, error
        places.append(place)
    width = places[0] - (places[1] if len(signs) > 1 else value)
    if not width and signs == (1,):
        return _nudged_models(model, name, index, (-1,))
    if not width:
        raise ModelError(f"'{name}' cannot vary smoothly: {refusal}") from refusal
    return models, width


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
        bellman.problem = _problem(bellman, *bellman.every_cell(bellman.basis._coordinates), known)
    problem, kinked = bellman.problem, any(axis._width == 2 for axis in bellman.basis._axes)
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
