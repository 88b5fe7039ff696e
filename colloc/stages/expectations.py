"""A model's `expectations`: tomorrow's means of functions of its policy, held as the value is."""

from __future__ import annotations

import numpy as np

from colloc.basis.base import Basis
from colloc.basis.shape import keep_shape
from colloc.errors import ModelError
from colloc.model.keys import integrand_of
from colloc.stages.decision import Decision
from colloc.stages.period import Period
from colloc.support.arrays import Array
from colloc.tables.extrapolation import Extrapolation
from colloc.tables.table import Table
from colloc.tables.transform import Transform


def implied(best: Decision) -> Array:
    """Return yesterday's expectations by name, node and discrete state, given today's choice."""
    model, found = best.problem.model, []
    for name in model.expectations:
        values = best.average(best.scope[integrand_of(name)])
        if not np.isfinite(values).all():
            lost = (~np.isfinite(values)).repeat(best.problem.per_state)
            raise ModelError(
                f"the expectation '{name}' is of something that is not finite at "
                f"{best.problem.describe(lost, choices=False)}. Mend it, or keep that state out."
            )
        found.append(model.transition_matrix.apply(values.reshape(-1, model.space.discrete_count)))
    return np.array(found)


def shape_keeping(basis: Basis, transformed: Array) -> Basis:
    """Return the basis that averages wherever its fit of any expectation would oscillate."""
    return keep_shape(basis, np.hstack([*transformed]))


def as_functions(names: list[str], basis: Basis, coefficients: Array) -> dict[str, Table]:
    """Return the expectations with these coefficients. They are level beyond the domain."""
    level = Extrapolation(True, np.zeros((len(basis.axes), 2, coefficients.shape[-1])))
    pairs = zip(names, coefficients, strict=True)
    return {name: Table(basis, np.array(own), Transform(), level) for name, own in pairs}


def fitted(names: list[str], basis: Basis, transformed: Array) -> dict[str, Table]:
    """Return the expectations that hold these values at the nodes."""
    return as_functions(names, basis, np.array([*map(basis.fit, transformed)])) if names else {}


def no_expectations(period: Period) -> dict[str, Table]:
    """Return the expectations of a last period, which are zero."""
    names, grid = period.model.expectations, period.grid
    return as_functions(
        names, grid, np.zeros((len(names), grid.size, period.expect.discrete_count))
    )
