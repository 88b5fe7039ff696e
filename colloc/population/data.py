"""Reading observations, and naming the row of any that cannot be used."""

from __future__ import annotations

import copy
from typing import Any

import numpy as np

from colloc.basis.base import Axis
from colloc.errors import ModelError, suggest, warn
from colloc.model.lookup import locate, locate_together
from colloc.shocks.distribution import brief
from colloc.support.arrays import Array
from colloc.support.labels import columns_of, is_indexed, is_missing


class Table:
    """A frame of any library, a record array, `Paths`, or a mapping of names to arrays."""

    def __init__(self, data: Any) -> None:
        columns = data._as_columns() if hasattr(type(data), "_as_columns") else columns_of(data)
        if columns is None:
            raise ModelError(
                "data must be a DataFrame, an Arrow table, a record array or a dictionary of "
                f"arrays, not {type(data).__name__}."
            )
        # Series in a dictionary are matched by their index, as in a frame.
        indexed: list[Any] = [data] if is_indexed(data) else [*filter(is_indexed, columns.values())]
        index: Any = indexed[0].index if indexed else None
        levels = enumerate(index.names if indexed else ())
        self._data = {n: index.get_level_values(k).to_series(index) for k, n in levels if n}
        self._data, self._labels = self._data | columns, index
        self._first: tuple[str, int] | None = None
        self._rows: Any = slice(None)

    @property
    def names(self) -> list[str]:
        """The names of the columns, with those of any index."""
        return [str(key) for key in self._data]

    @property
    def length(self) -> int:
        """The number of rows in the columns that have been read, or else in the first."""
        return self._first[1] if self._first else len(self.entries(self.names[0])[0])

    def entries(self, name: str) -> tuple[Array, Array]:
        """Return a column as it is, and whether each entry is missing."""
        if name not in self.names:
            raise ModelError(f"the data have no column '{name}'. {suggest(name, self.names)}")
        column, missing = entries_of(name, self._aligned(name))
        self._first = other, length = self._first or (name, len(column))
        if len(column) != length or not length:
            raise ModelError(
                f"the column '{name}' has {len(column)} rows, and '{other}' has {length}. Each "
                "needs as many, and at least one."
            )
        return column[self._rows], missing[self._rows]

    def part(self, rows: Any) -> Table:
        """Return some of the rows, which keep their numbers in messages."""
        other = copy.copy(self)
        other._rows = rows
        return other

    def including(self, name: str, given: Any) -> tuple[Table, str]:
        """Return a table that has a column, which is given by its name or whole; and its name."""
        if isinstance(given, str):
            return self, given
        other = copy.copy(self)
        other._data = self._data | {name: given}
        return other, name

    def identifiers(self, name: str) -> tuple[Array, Array]:
        """Return the distinct entries of a column, sorted, and each row's position among them."""
        column = self.column(name)
        if column.dtype == object and len(set(map(type, column))) > 1:
            column = column.astype(str)
        return np.unique(column, return_inverse=True)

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
        self.refuse(name, each[0], ~found, fault)
        return at

    def numbers(self, name: str, axis: Axis | None = None) -> Array:
        """Return a column of numbers. Those of a continuous state must lie in its domain."""
        x = self._as_floats(name, self.column(name))
        if axis is None:
            return x
        slack = 1e-7 * (axis.upper - axis.lower)
        domain = f"outside the domain [{axis.lower:.6g}, {axis.upper:.6g}]. Widen the basis"
        self.refuse(name, x, ~((x >= axis.lower - slack) & (x <= axis.upper + slack)), domain)
        return x

    def with_gaps(self, name: str) -> Array:
        """Return a column of numbers, with nan for each that is missing."""
        x = self._as_floats(name, self.column(name, gaps=True))
        self.refuse(name, x, np.isinf(x), "not finite. Mend it, or leave it missing")
        return x

    def positions(self, name: str, values: Array) -> Array:
        """Return the position of each entry among the values of a discrete variable."""
        column = self.column(name)
        at, found = locate(
            values, column if values.dtype.kind == "U" else self._as_floats(name, column)
        )
        self.refuse(name, column, ~found, f"none of its values {brief(values)}. Mend or drop it")
        return at

    def column(self, name: str, gaps: bool = False) -> Array:
        """Return a column. An entry that is missing is refused, or with `gaps` is nan."""
        column, missing = self.entries(name)
        if gaps:
            return np.where(missing, np.nan, column.astype(object)) if missing.any() else column
        self.refuse(name, column, missing, "a missing value. Drop that row")
        return column

    def _aligned(self, name: str) -> Any:
        """Return a column, with the rows of a Series in the order of the table's own labels."""
        given, labels = self._data[name], self._labels
        if not is_indexed(given) or labels is None or given.index.equals(labels):
            return given
        if len(given) == len(labels) and labels.isin(given.index).all():
            if given.index.is_unique and labels.is_unique:
                return given.reindex(labels)
        elif len(given) == len(labels):
            warn(
                f"the column '{name}' has another index than the rest of the data, so its rows "
                "are matched by position. Mend the index, or pass a plain array."
            )
            return given
        raise ModelError(
            f"the column '{name}' has {len(given)} rows whose index does not match the "
            f"{len(labels)} of the rest of the data. Put the columns in one frame."
        )

    def _as_floats(self, name: str, column: Array) -> Array:
        if column.dtype.kind in "cmM":  # NumPy would make numbers of these without a word.
            self.refuse(name, column, np.ones(len(column), bool), "not a real number. Convert it")
        try:
            return column.astype(float)
        except (TypeError, ValueError):
            wrong = np.array([not _is_number(entry) for entry in column])
            self.refuse(name, column, wrong, "not a number. Mend or drop it")
            raise

    def refuse(self, name: str, column: Array, wrong: Array, fault: str) -> None:
        """Raise an error that names the first of the `wrong` rows, if there is one."""
        if wrong.any():
            at, others = int(wrong.argmax()), int(wrong.sum()) - 1
            row = at if isinstance(self._rows, slice) else int(self._rows[at])
            label = row if self._labels is None else self._labels[row : row + 1].tolist()[0]
            place = f"row {row}" + (f" (index {label})" if str(label) != str(row) else "")
            more = f", and {others} more like it" * (others > 0)
            raise ModelError(
                f"the column '{name}' has {column[at]} in {place}, which is {fault}{more}."
            )


def entries_of(name: str, given: Any) -> tuple[Array, Array]:
    """Return a column as a flat array, and whether each entry is missing."""
    if isinstance(given, np.ndarray):
        column, missing = np.asarray(given).ravel(), np.ma.getmaskarray(given).ravel()
    elif isinstance(given, list | tuple):
        # NumPy would spell out a nan that stands among labels.
        column = np.asarray(given).ravel()
        column = np.asarray(given, dtype=object).ravel() if column.dtype.kind == "U" else column
        missing = np.zeros(len(column), dtype=bool)
    else:
        import narwhals as nw

        if is_indexed(given) and given.ndim == 2 and not given.columns.is_unique:
            raise ModelError(f"the data have {given.shape[1]} columns named '{name}'. Keep one.")
        series = nw.from_native(given, allow_series=True, pass_through=True)
        if not isinstance(series, nw.Series):
            return entries_of(name, np.asarray(given))
        column, missing = np.asarray(series.to_numpy()), np.asarray(series.is_null(), dtype=bool)
    if column.dtype.kind == "S":
        column = np.char.decode(column, "utf-8", "replace")
    if column.dtype.kind in "OT":
        column = column.astype(object)
        return column, missing | np.fromiter(map(is_missing, column), bool, len(column))
    return column, missing | (column != column)


def _is_number(entry: Any) -> bool:
    try:
        float(entry)
    except (TypeError, ValueError):
        return False
    return True
