"""The backward pass: what households foresee at each date of a path."""

from __future__ import annotations

from typing import Any

import numpy as np

from colloc.economy.households import Dates, Households
from colloc.economy.stability import has_exact_matrix, newton_rows
from colloc.errors import ConvergenceError
from colloc.support.arrays import Array

Continuations = dict[int, Array]  # By age.

_NEWTON_STEPS = 8


def foresee(
    households: Households,
    dates: Dates,
    tol: float,
    guess: Continuations | None = None,
    bar: Any = None,
) -> Continuations:
    """Return the continuations along a path. The last is the steady one, or the guess's.

    `tol` is the error allowed in them, as a fraction of how far they move.
    """
    model, count = households.model, len(dates.now)
    ages = range(households.population.first, model.horizon or 1)
    continuations = {age: households.continuation(age, count) for age in ages}
    # Nothing that is foreseen differs from the steady state after the last change.
    changed = (np.hstack(dates) != np.tile(households.at_rest, 3)).any(axis=1)
    end = count if guess else int(np.flatnonzero(changed).max(initial=0)) + 1
    if model.horizon is not None:
        for age in reversed(ages[1:] if end > 1 else ()):
            found = households.earlier(age, dates.take(slice(1, end)), continuations[age][1:end])
            continuations[age - 1][: end - 1] = _checked(found)
            _tick(bar)
        return continuations
    own = (guess or continuations)[0].copy()
    if not (end > 2 and _all_at_once(households, dates.take(slice(end)), own[:end], tol)):
        for date in range(end - 1, 0, -1):
            part = slice(date, date + 1)
            own[date - 1] = _checked(households.earlier(0, dates.take(part), own[part]))[0]
            _tick(bar)
    return {0: own}


def _all_at_once(households: Households, dates: Dates, continuations: Array, tol: float) -> bool:
    """Improve the continuations in place by Newton's method; return whether that has found them.

    A step takes one max step at all dates together. Its matrix is triangular in the dates.
    """
    shaping = households.stacks.shaping
    alike = (np.vstack(dates)[:, shaping] == households.at_rest[shaping]).all()
    if not (alike and has_exact_matrix(households.model)):
        return False
    (steady,) = households.functions(0)
    transition = households.model.transition_matrix
    own = continuations[:, 0]
    basis, size = steady.basis, steady.at_nodes.size
    scale = (
        np.abs(steady.at_nodes) if steady.transform.positive else np.ptp(steady.at_nodes) + 1e-300
    )
    for _ in range(_NEWTON_STEPS):
        steps = []
        for batch in households.at_nodes(0, dates.take(slice(1, None)), continuations[1:], False):
            held, rows = households.held(0, batch)[:, 0], newton_rows(batch.best, own.shape[2])
            for k, (target, slope) in enumerate(
                zip(held, steady.transform.slope(held), strict=True)
            ):
                part = rows._replace(starts=rows.starts[k * size : (k + 1) * size + 1])
                steps.append((target, slope, part))
        before, change = basis.multiply(own), np.zeros(own.shape[1:])
        for date, (target, slope, part) in reversed([*enumerate(steps)]):
            effect = transition.apply(part.times(change.ravel()).reshape(target.shape))
            change = basis.fit(target + slope * effect) - own[date]
            own[date] += change
        after = basis.multiply(own)
        step, reach = (
            np.abs((after - x) / (scale + 1e-300)).max() for x in (before, steady.at_nodes)
        )
        if not np.isfinite(step) or (steady.transform.positive and after.min() < 0):
            return False
        if 10 * step**2 <= tol * reach or step < 1e-12:  # What is left is of the second order.
            return True
    return False


def _checked(continuations: Array) -> Array:
    if not np.isfinite(continuations).all():
        raise ConvergenceError(
            "the value is not finite at some node along the path: a household there has no "
            "feasible choice. Raise the lower end of the basis, or make the change smaller."
        )
    return continuations


def _tick(bar: Any) -> None:
    if bar is not None:
        bar.update()
