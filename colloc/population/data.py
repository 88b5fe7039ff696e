"""Observations in a model's terms: states within their domains, and periods within lives."""

from __future__ import annotations

import numpy as np

from colloc.basis.base import Axis
from colloc.model.description import Description
from colloc.model.lookup import locate, locate_together
from colloc.population.paths import path_names
from colloc.shocks.distribution import brief
from colloc.support.arrays import Array
from colloc.support.dated import panel_periods
from colloc.support.table import Table


def within(table: Table, name: str, axis: Axis) -> Array:
    """Return the column of a continuous state, which must lie in its domain."""
    x, slack = table.numbers(name), 1e-7 * (axis.upper - axis.lower)
    domain = f"outside the domain [{axis.lower:.6g}, {axis.upper:.6g}]. Widen the basis"
    table.refuse(name, x, ~((x >= axis.lower - slack) & (x <= axis.upper + slack)), domain)
    return x


def positions(table: Table, name: str, values: Array) -> Array:
    """Return the position of each entry among the values of a discrete variable."""
    column = table.column(name)
    at, found = locate(values, column if values.dtype.kind == "U" else table.numbers(name))
    table.refuse(name, column, ~found, f"none of its values {brief(values)}. Mend or drop it")
    return at


def joint_positions(table: Table, values: dict[str, Array]) -> Array:
    """Return the position of each row among the values of variables that move together."""
    first, *others = values
    if not others:
        return positions(table, first, values[first])
    each = [x[positions(table, name, x)] for name, x in values.items()]
    at, found = locate_together([*values.values()], each)
    fault = f"in no state with that row's {', '.join(others)}. Mend it"
    table.refuse(first, each[0], ~found, fault)
    return at


def periods_of(model: Description, table: Table, whose: Array) -> Array:
    """Return the period of each row of a panel: by ``t``, or else as its dates or order tell."""
    if model.horizon:
        positions(table, "t", np.arange(model.horizon))
    return panel_periods(table, whose, path_names(model))
