"""Reading observations, and naming the row of any that cannot be used."""

from __future__ import annotations

import copy
from typing import Any

import numpy as np

from colloc.basis.base import Axis
from colloc.errors import ModelError, suggest
from colloc.model.space import locate, locate_together
from colloc.shocks.distribution import brief
from colloc.support.arrays import Array


class Table:
    """A pandas frame, or a mapping of names to arrays of one shape."""

    def __init__(self, data: Any) -> None:
        if not hasattr(data, "keys"):
            raise ModelError(
                f"data must be a DataFrame or a dictionary of arrays, not {type(data).__name__}."
            )
        if hasattr(data, "index") and any(data.index.names):
            data = data.assign(
                **{
                    n: data.index.get_level_values(n)
                    for n in data.index.names
                    if n and n not in data
                }
            )
        elif hasattr(data, "states"):
            columns, alive = dict(data) | data.states, data.alive
            data = {
                n: np.broadcast_to(x, alive.shape)[alive] for n, x in columns.items() if x.ndim == 2
            }
        self._data, self._labels = data, getattr(data, "index", None)
        self._first: tuple[str, int] | None = None
        self._rows: Any = slice(None)

    def part(self, rows: Any) -> Table:
        """Return some of the rows, which keep their numbers in messages."""
        other = copy.copy(self)
        other._rows = rows
        return other

    def rows(self, values: dict[str, Array]) -> Array:
        """Return the position of each entry among the values of variables that move together."""
        if len(values) == 1:
            return self.positions(*next(iter(values.items())))
        each = [x[self.positions(name, x)] for name, x in values.items()]
        at, found = locate_together([*values.values()], each)
        name, fault = (
            next(iter(values)),
            f"in no state with that row's {', '.join([*values][1:])}. Mend it",
        )
        self._refuse(name, each[0], ~found, fault)
        return at

    def numbers(self, name: str, axis: Axis | None = None) -> Array:
        """Return a column of numbers. Those of a continuous state must lie in its domain."""
        x = self._as_floats(name, self._column(name))
        if axis is None:
            return x
        slack = 1e-7 * (axis.upper - axis.lower)
        domain = f"outside the domain [{axis.lower:.6g}, {axis.upper:.6g}]. Widen the basis"
        self._refuse(name, x, ~((x >= axis.lower - slack) & (x <= axis.upper + slack)), domain)
        return x

    def positions(self, name: str, values: Array) -> Array:
        """Return the position of each entry among the values of a discrete variable."""
        column = self._column(name)
        at, found = locate(
            values, column if values.dtype.kind == "U" else self._as_floats(name, column)
        )
        self._refuse(name, column, ~found, f"none of its values {brief(values)}. Mend or drop it")
        return at

    def _column(self, name: str) -> Array:
        names = [str(key) for key in self._data]
        if name not in names:
            raise ModelError(f"the data have no column '{name}'. {suggest(name, names)}")
        given = self._data[name]
        column = np.asarray(given).ravel()
        self._first = other, length = self._first or (name, len(column))
        if len(column) != length or not length:
            raise ModelError(
                f"the column '{name}' has {len(column)} rows, and '{other}' has {length}. Each "
                "needs as many, and at least one."
            )
        if hasattr(given, "isna"):
            missing = np.asarray(given.isna())
        else:
            missing = column != column
            if column.dtype == object:
                missing |= np.array([entry is None for entry in column])
        column, missing = (
            column[self._rows],
            (missing | np.ma.getmaskarray(given).ravel())[self._rows],
        )
        self._refuse(name, column, missing, "a missing value. Drop that row")
        return column

    def _as_floats(self, name: str, column: Array) -> Array:
        try:
            return column.astype(float)
        except (TypeError, ValueError):
            wrong = np.array([not _is_number(entry) for entry in column])
            self._refuse(name, column, wrong, "not a number. Mend or drop it")
            raise

    def _refuse(self, name: str, column: Array, wrong: Array, fault: str) -> None:
        if wrong.any():
            at, others = int(wrong.argmax()), int(wrong.sum()) - 1
            row = at if isinstance(self._rows, slice) else int(self._rows[at])
            label = row if self._labels is None else self._labels[row]
            place = f"row {row}" + (f" (index {label})" if label != row else "")
            more = f", and {others} more like it" * (others > 0)
            raise ModelError(
                f"the column '{name}' has {column[at]} in {place}, which is {fault}{more}."
            )


def _is_number(entry: Any) -> bool:
    try:
        float(entry)
    except (TypeError, ValueError):
        return False
    return True
