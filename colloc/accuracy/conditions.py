"""The first-order conditions of a choice, with tomorrow's marginal value from tomorrow's choice."""

from __future__ import annotations

from typing import Any

import numpy as np

from colloc.core import Decision, Problem, Solution, SolvedPeriod, Table, find_kinks, solved
from colloc.errors import ModelError
from colloc.graph.program import expand
from colloc.graph.traced import Quantity, constant, variable, with_slope
from colloc.model.steering import steering_controls
from colloc.support.arrays import Array, spread

_ROUNDING = 1e-11
_BESIDE_A_JUMP = 0.02 / 2.0 ** np.arange(8, -1, -1)  # Relative moves of a control.


def errors_in_period(solution: Solution, t: int, points: list[Array], discrete: Array) -> Array:
    """Return the Euler errors at some states of one period."""
    model, period = solved(solution).model, solved(solution).periods[t]
    if not isinstance(period.continuation, Table):
        return np.zeros(len(discrete))  # The last period has an exact future, or none.
    best = period.decide(points, discrete).given({})
    gaps, sizes = _conditions(solution, t, best.chosen, best.positions[:, best.index])
    errors = np.zeros(len(discrete))
    for j in map(best.chosen.free.index, steering_controls(model)):
        error = np.where(held_back(best, j, gaps[j]), 0.0, sizes[j])
        if len(large := np.flatnonzero(error > _BESIDE_A_JUMP[-2])):
            way = _way_to_a_jump(solution, t, best, j, large, gaps[j, large])
            error[large] = np.minimum(error[large], way)
        errors = np.fmax(errors, error)
    return errors


def _way_to_a_jump(
    solution: Solution, t: int, best: Decision, j: int, index: Array, gap: Array
) -> Array:
    """Return how far control `j` is from where its condition jumps across zero, if it is close.

    There the Euler equation is an inequality. Each trial step is twice the last, so a smooth
    condition changes less on the step that crosses zero than on the next.
    """
    index, name = np.tile(index, len(_BESIDE_A_JUMP)), best.chosen.free[j]
    problem, positions = best.chosen.take(index), best.positions[:, best.index][:, index]
    level, nudge = best.quantity(name)[index], 1e-6 * np.sign(0.5 - positions[j])
    nudged = problem.choose(positions + nudge * (np.arange(len(positions)) == j)[:, None])[name]
    steps = np.outer(_BESIDE_A_JUMP, np.sign(gap)).ravel() * np.abs(
        level * nudge / (nudged - level)
    )
    positions[j] = np.clip(positions[j] + np.nan_to_num(steps), 0, 1)
    try:
        moved = _conditions(solution, t, problem, positions)[0][j]
    except ModelError:
        return np.full(len(gap), np.inf)  # The model ends there, so the error stands.
    path = np.vstack([gap, moved.reshape(-1, len(gap))]) * np.sign(gap)
    falls = -np.diff(path, axis=0)
    jumps = (path[:-2] > 0) & (path[1:-1] <= 0) & (falls[:-1] > 2 * np.abs(falls[1:]))
    return np.where(jumps.any(axis=0), _BESIDE_A_JUMP[jumps.argmax(axis=0)], np.inf)


def _conditions(
    solution: Solution, t: int, problem: Problem, positions: Array
) -> tuple[Array, Array]:
    """Return the choice value's slope in each position, and the size of the error that it shows."""
    model = solved(solution).model
    moving, fixed = [*map(variable, positions)], problem.choose(positions)
    scope = problem.choose(moving)
    ahead, targets, chances, shape = problem.outcomes(fixed)
    # Spell out the chains' step too, which the coefficients usually take.
    targets = spread(targets, shape, np.int64)
    (starts, columns, entries) = _after(solution, t).model.transition_matrix
    counts = np.diff(starts)[targets]
    owner = np.arange(len(targets)).repeat(counts)
    at = np.arange(len(owner)) + (starts[targets] - counts.cumsum() + counts)[owner]
    rows = true_future(_after(solution, t), [spread(x, shape)[owner] for x in ahead], columns[at])
    rows = _expected(rows, entries[at], counts, model.risk_exponent)
    future = tangent(problem.outcomes(scope).points, rows.reshape(-1, *shape))
    expected = problem.expect(scope, lambda points, discrete, shape: future)
    sums = [
        problem.combine(scope, later, problem.model.bias)
        for later in (expected, constant(expected))
    ]
    total, today, tomorrow = expand([*sums, future], moving, 1)

    def summed(terms: Any) -> Array:
        terms = np.abs(terms * (1.0 if chances is None else chances))
        return np.broadcast_to(terms, shape).reshape(-1, problem.size).sum(axis=0)

    widths = [axis.upper - axis.lower for axis in model.space.basis.axes]
    rounding = _ROUNDING * summed(np.dot(widths, np.abs(rows[1:])).reshape(shape))
    gaps, errors = np.zeros((2, *positions.shape))
    for j in range(len(positions)):
        gap, cost, benefit = total.gradient[j], today.gradient[j], summed(tomorrow.gradient[j])
        free = np.abs(cost) <= _ROUNDING * benefit  # As a portfolio is, which costs nothing today.
        size = np.maximum(np.abs(cost), np.abs(gap - cost))
        error = np.abs(gap) / np.where(free, benefit * problem.discount(fixed), size)
        if model.gamma:
            in_consumption = np.abs((1 - gap / cost) ** (-1 / model.gamma) - 1)
            error = np.where(np.isfinite(in_consumption) & ~free, in_consumption, error)
        # A control may cancel out of the transitions, and then it has no Euler equation.
        gaps[j], errors[j] = gap, np.where(benefit + np.abs(gap - cost) < rounding, 0.0, error)
    return gaps, errors


def _expected(rows: Array, chances: Array, counts: Array, exponent: float) -> Array:
    """Return the `expectation` of values and its gradient, over runs of `counts` outcomes."""
    starts = counts.cumsum() - counts
    if not exponent:
        return np.add.reduceat(rows * chances, starts, axis=1)
    total = np.logaddexp.reduceat(exponent * rows[0] + np.log(chances), starts)
    weights = chances * np.exp(exponent * rows[0] - total.repeat(counts))
    return np.r_[total[None] / exponent, np.add.reduceat(rows[1:] * weights, starts, axis=1)]


def true_future(period: SolvedPeriod, points: list[Array], discrete: Array) -> Array:
    """Return rows of the value and its gradient, from the optimal choice at each state."""
    best, names = period.decide(points, discrete, False), period.model.space.continuous
    problem = best.chosen
    if (
        problem.model.bias != 1
        or problem.has_kinks
        or (problem.model.risk_exponent and problem.draws is not None)
    ):
        # The envelope theorem fails, or holds along a kink and not at a fixed position.
        rows = [best.values]
        for k, axis in enumerate(period.grid.axes):
            h = 1e-7 * (axis.upper - axis.lower)
            rows.append(
                (
                    period.decide(
                        [x + h * (j == k) for j, x in enumerate(points)], discrete, False
                    ).values
                    - best.values
                )
                / h
            )
        return np.array(rows)
    states = [variable(problem.given[name]) for name in names]
    moving = problem.varied(**dict(zip(names, states, strict=True)))
    positions: Any = best.positions[:, best.index]
    if period.inverts and len(positions) == 1:
        # An interpolated policy misses its first-order condition, so hold savings fixed instead.
        position = variable(positions[0])
        (x,) = expand(moving.outcomes(moving.choose([position])).points, [*states, position], 1)
        by_state, by_position = x.gradient.reshape(2, -1, problem.size).sum(axis=1)
        interior = (positions[0] > 0) & (positions[0] < 1)
        positions = [
            with_slope(positions[0], np.where(interior, -by_state / by_position, 0.0), states[0])
        ]
    (choice_value,) = expand(
        [moving.choice_value(moving.choose(positions), period.continuation)], states, 1
    )
    return np.array([best.values, *map(best.average, choice_value.gradient)])


def tangent(points: list[Quantity], rows: Array) -> Quantity:
    """Return the function of the points that has the given value and gradient."""
    return sum((with_slope(0.0, row, x) for row, x in zip(rows[1:], points, strict=True)), rows[0])


def held_back(best: Decision, j: int, slope: Any) -> Array:
    """Return where control `j` presses on a bound, or rests on a kink or a jump of the model."""
    problem, position = best.chosen, best.positions[j, best.index]
    held = ((position <= 1e-12) & (slope < 0)) | ((position >= 1 - 1e-12) & (slope > 0))
    probe = problem.varied()
    find_kinks(probe)
    for kink in probe.kinks.get(problem.free[j], ()):
        held |= np.abs(position - kink.position) < 1e-8
    for side in (-1e-7, 1e-7) if problem.model.constrained else ():
        moved = (
            best.positions[:, best.index] + side * (np.arange(len(best.positions)) == j)[:, None]
        )
        held |= problem.choose(moved).empty
    here, positions = problem.combine(best.scope, None), best.positions[:, best.index]
    step = 1e-9 * np.sign(0.5 - position) * (np.arange(len(positions)) == j)[:, None]
    near, far = (problem.combine(problem.choose(positions + k * step), None) for k in (1, 2))
    # A jump is lost on the first step alone, and a steep slope on the second as well.
    jumps = (near < here - 1e-5 * np.abs(here) - 1e-7) & ~(near - far > (here - near) / 2)
    return held | jumps


def _after(solution: Solution, t: int) -> SolvedPeriod:
    return solved(solution).periods[t + 1 if solution.model.horizon else 0]
