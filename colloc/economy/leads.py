"""The backward pass of the Jacobians: how the continuation moves with a change at each lead."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from colloc.derivatives.dated import Change
from colloc.economy.households import Households
from colloc.economy.kinks import spreading
from colloc.economy.linearisation import Direction, Linearisation, derivatives
from colloc.economy.population import nothing
from colloc.economy.stability import StepBack, has_exact_matrix
from colloc.errors import ConvergenceError
from colloc.model.keys import integrand_of
from colloc.support.arrays import Array

_FORGOTTEN = 20  # Leads after which the first of them no longer hide a growing effect.


def direct_changes(households: Households) -> list[Change]:
    """Return the changes that a date feels other than through its continuation.

    A parameter that shapes the model sets the domain a date later, and tomorrow's chains are read
    a date earlier.
    """
    leads = [-1, 0, 1][: 2 + bool(households.model.shock_nodes.chains)]
    pairs = zip(households.names, households.shaping, strict=True)
    return [Change(name, lead) for name, shaping in pairs for lead in (leads if shaping else [0])]


def continuation_slopes(households: Households, periods: int) -> dict[int, Array]:
    """Return the derivatives of each age's continuation, by input and by lead from 0."""
    changes, horizon = direct_changes(households), households.model.horizon
    inputs = len(households.names)

    def direct(age: int, leads: int) -> Array:
        found = np.zeros(
            (inputs, max(leads, 3), *households.continuation(households.before(age)).shape[1:])
        )
        for change, slope in zip(changes, _earlier(households, age, changes), strict=True):
            found[households.names.index(change.name), change.lead + 1] = slope
        return found[:, :leads]

    if horizon is None:
        return {0: _accumulated(households, direct(0, periods))}
    by_age = {horizon - 1: np.zeros((inputs, 1, 0, 0, 0))}
    for age in range(horizon - 1, households.population.first, -1):
        found = by_age[age - 1] = direct(age, min(horizon - age + 2, periods))
        if (later := by_age[age][:, : periods - 1]).size:
            carried = _carried(households, age, later.reshape(-1, *later.shape[2:]))
            found[:, 1 : later.shape[1] + 1] += carried.reshape(*later.shape[:2], *found.shape[2:])
    return by_age


def _accumulated(households: Households, found: Array) -> Array:
    """Add to the direct effect at each lead what the lead before it passes back."""
    if not found.any():
        return found
    if has_exact_matrix(households.model):
        step = StepBack(
            households.periods[0].best, households.functions(0)[0], spreading(households, 0)
        )
        found = step.accumulated(found[:, :, 0])[:, :, None]
    else:
        for lead in range(1, found.shape[1]):
            found[:, lead] += _carried(households, 0, found[:, lead - 1])
    sizes = np.abs(found).max(axis=(2, 3, 4))
    early = sizes[:, : max(sizes.shape[1] // 2, _FORGOTTEN)].max(axis=1)
    if not (sizes[:, -1] <= 2 * early).all():
        raise ConvergenceError(
            "on this basis, news matters the more the further off it is: the spline overshoots "
            "where choices stay put. Use another number of nodes, or a Linear basis."
        )
    return found


def _carried(households: Households, age: int, changes: Array) -> Array:
    """Return what changes in an age's continuation do to the continuation before it."""
    if not has_exact_matrix(households.model):
        return _earlier(households, age, [*changes])
    (earlier,) = households.functions(households.before(age))
    return StepBack(households.periods[age].best, earlier, spreading(households, age))(
        changes[:, 0]
    )[:, None]


def _earlier(households: Households, age: int, directions: Sequence[Direction]) -> Array:
    """Return the derivatives of the continuation of a period earlier: one Bellman step."""
    best, tables = households.periods[age].best, households.functions(households.before(age))
    model = best.problem.model
    shape, spread = (-1, model.space.discrete_count), spreading(households, age)

    def exact(some: Sequence[Direction]) -> Array:
        linear = Linearisation(households, age, best, some, nothing)
        variation, response = linear.variation, linear.response

        def expected(levels: Array, slopes: Array) -> Array:
            slopes = np.where(np.isfinite(levels), slopes, 0.0)
            slopes = (slopes if spread is None else slopes @ spread.T).reshape(len(some), *shape)
            return variation.earlier.expected(variation.mixed, levels.reshape(shape), slopes)

        units = tables[0].transform
        held = units(model.transition_matrix.apply(best.values.reshape(shape), model.risk_exponent))
        parts = [expected(*response.values()) * units.slope(held)]
        if units.positive:  # Where there is nothing to consume, that stays so.
            parts[0] = np.where(held > 0, parts[0], 0.0)
        for key in map(integrand_of, model.expectations):
            parts.append(expected(best.average(best.scope[key]), response.average(key)))
        pairs = zip(tables, parts, strict=True)
        return np.stack([own.basis.solve(np.ascontiguousarray(x)) for own, x in pairs], axis=1)

    found = derivatives(
        households,
        age,
        directions,
        nothing,
        exact,
        lambda dates, continuation, _: households.earlier(age, dates, continuation, True)[0],
    )
    if not np.isfinite(found).all():
        raise ConvergenceError(
            "there is no derivative: a parameter's effect on the value is infinite at a node. "
            "Raise the lower end of the basis, or use `transition` without `linear`."
        )
    return found
