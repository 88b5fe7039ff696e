"""Policy evaluation: the value of repeating one choice, for a while or for ever."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from colloc.errors import ConvergenceError
from colloc.model.keys import DISCOUNT
from colloc.stages.decision import Decision
from colloc.stages.first_guess import consumption, first_guess
from colloc.stages.period import Period
from colloc.stages.step import Start, Step
from colloc.support.arrays import Array
from colloc.tables.table import Table


def evaluate(period: Period, best: Decision, guess: Table, tol: float = 0.0) -> Step:
    """Solve for the value of making the choice `best` for ever, starting from `guess`.

    That is one linear system without a transform, and a few Newton steps with one.
    """
    step = Step(Start(period, guess), best.under(guess))
    for _ in range(50):
        if not max(tol / 10, 1e-11) < step.error < np.inf:
            break
        guess = step.newton(tol)
        step = Step(Start(period, guess), best.under(guess))
    return step


@np.errstate(all="ignore")
def policy_values(period: Period, best: Decision) -> Array:
    """Return the values at the nodes of a choice that was found from marginal values."""
    guess = first_guess(period).guess
    if guess.transform.positive:
        guess = guess.refit(period.model.transition_matrix.apply(consumption(best)))
    step = evaluate(period, best, guess)
    step = evaluate(period, best, period.fit(step.target, guess.transform))
    if not step.error < 1e-6:
        raise ConvergenceError("the policy's value could not be found. Use Collocation().")
    return step.best.values


def howard_step(step: Step) -> Callable[[Table], Array]:
    """Return the function that takes a guess to its target under the step's policy, with no max."""
    expect, best, first = step.period.expect, step.best, step.guess
    if first.transform.positive:
        return lambda guess: first.transform(expect(best.follow(guess)))
    # With no transform the step is affine in the coefficients, so it needs no model function.
    moves = best.moves(best.response(first))
    later = moves._replace(points=first.anchors(moves.points)).rows(
        first.basis, expect.discrete_count
    )

    def target(guess: Table) -> Array:
        values = later.times((guess.coefficients - first.coefficients).ravel())
        values += best.values
        return expect(values)

    return target


def within_bounds(period: Period, guess: Table, target: Array) -> Array:
    """Shift a guess's `target` to within MacQueen and Porteus's bounds on the fixed point.

    If a step changed every value by between d and D, the rest of the way is between those times
    ``beta / (1 - beta)``.
    """
    transform, discrete = guess.transform, np.arange(period.expect.discrete_count)
    beta = float(period.model.constants[DISCOUNT])
    values = transform.inverse(target, discrete)
    change = values - transform.inverse(guess.at_nodes, discrete)
    least, most = np.fmin.reduce(change, axis=None), np.fmax.reduce(change, axis=None)
    # Utilities that span orders of magnitude can only bear the nearer bound.
    shift = min(max(least, 0.0), most) if transform.positive else (least + most) / 2
    shifted = transform(values + shift * beta / (1 - beta))
    return shifted if np.isfinite(shifted.sum()) else target
