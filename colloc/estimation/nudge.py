"""The solution at a slightly different parameter, to first order and without solving again.

At the solution ``F(c, θ) = 0``, so ``dc = -F_c⁻¹ F_θ dθ``. `F_c` is the Newton matrix, which is
factored once for all parameters. `F_θ` is the change in one evaluation of the Bellman equation
on the nudged model, so a parameter may enter anywhere: a chain, a domain, a bound.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from colloc.bellman.decision import Decision
from colloc.bellman.future import Approximant, Future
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
_FAINT = 1e-8  # A relative effect below this has lost half of its digits to rounding.


class Nudge(NamedTuple):
    """Solutions on either side of one parameter, and the distance between their parameters."""

    above: Solution
    below: Solution
    width: float

    def slope(self, function: Any) -> Any:
        """Return the derivative of a function of the solution."""
        return (np.asarray(function(self.above)) - function(self.below)) / self.width


def nudge(solution: Solution, name: str, index: tuple[int, ...] = ()) -> Nudge:
    """Return the nudged solutions for a parameter, or for one element of an array of them.

    The step is a small part of the parameter's own scale. That is its size, unless it is small
    beside what it acts on, as r may be in ``1 + r``: then the step grows until its effect shows.
    """
    value = float(np.asarray(solution.model.params[name], dtype=float)[index])
    step = _STEP * (abs(value) or 0.1)
    if 0.9 < value < 1:
        step = min(step, 1e-4 * (1 - value))  # A discount or a persistence acts through 1 - itself.
    with np.errstate(all="ignore"):
        first = pair = _nudged_by(step, solution, name, index)
        for _ in range(4):
            if not (effect := _effect(pair)) < _FAINT:
                break
            step *= min(_STEP / (effect + 1e-300), 1e4)
            try:
                pair = _nudged_by(step, solution, name, index)
            except (ModelError, ConvergenceError):
                break
        return pair if pair is not first and _is_straight(solution, pair) else first


def follow_choice(stage: Stage, best: Decision, points: list[Array], cells: Array) -> Decision:
    """Return the choice in a nudged stage that is next to the choice `best` in the original."""
    problem = _problem(stage.bellman, points, cells, best.problem)
    return stage.bellman.decide(problem, stage.future, best.shares, False)


def _nudged_by(step: float, solution: Solution, name: str, index: tuple[int, ...]) -> Nudge:
    models, width = _nudged_models(solution.model, name, index, step)
    base, size = solved(solution).stages[0].bellman, solved(solution).model.space.basis.size
    operators = [_operator(solution, model) for model in models]
    for bellman in operators:
        alike = bellman.model.space.basis.size == size
        if not alike or type(bellman.like(base).units) is not type(base.units):
            raise ModelError(
                f"a tiny change in '{name}' changes the basis or the transform, so there is no "
                "derivative to take. If it is gamma = 1, solve with transform=None."
            )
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


def _operator(solution: Solution, model: Model) -> Bellman:
    return operator_for(described(model), solution.method, bool(solution.safer_path))


def _nudged_models(
    model: Model, name: str, index: tuple[int, ...], step: float
) -> tuple[list[Model], float]:
    values = np.array(model.params[name], dtype=float)
    value = float(values[index])
    models, places, refusal = [], [], None
    for place in (value + step, value - step):
        values[index] = place
        try:
            models.append(model.with_params(**{name: values if index else place}))
        except ModelError as error:
            # At the end of its range, as at a deviation of zero, one side has to do.
            models.append(model)
            place, refusal = value, error
        places.append(place)
    if places[0] == places[1]:
        raise ModelError(f"'{name}' cannot vary smoothly: {refusal}") from refusal
    return models, places[0] - places[1]


def _effect(pair: Nudge) -> float:
    """Return the largest relative gap between the two sides."""
    above, below = (_held(solved(near).stages) for near in (pair.above, pair.below))
    return float(np.abs(above - below).max() / np.abs(above).max())


def _is_straight(solution: Solution, pair: Nudge) -> bool:
    """Return whether one application of the operator changes in proportion to the step."""
    stage, results = solved(solution).stages[0], []
    for near in (pair.above, solution, pair.below):
        bellman = _operator(solution, near.model).like(stage.bellman)
        if solution.model.horizon is None:
            guess = bellman.guess(solved(solution).final_step().value.coefficients)
            results.append(bellman.target(_respond(bellman, guess, stage)))
        else:
            results.append(_held(_backwards(solution, bellman)))
    above, middle, below = results
    return bool(np.abs(above - 2 * middle + below).max() < 1e-3 * np.abs(above - below).max())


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
