"""Reading the columns of any table, and naming the row of an entry that cannot be used."""

from __future__ import annotations

import copy
from collections.abc import Collection, Iterable, Mapping
from typing import Any, Protocol, runtime_checkable

import numpy as np

from colloc.errors import ModelError, suggest, warn
from colloc.support.arrays import Array
from colloc.support.labels import columns_of, is_indexed, is_missing, row_labels
from colloc.support.runtime import check_length

# What pandas and Arrow call the column that they make of an index with no name.
UNNAMED = ("index", "__index_level_0__")


@runtime_checkable
class _Simulated(Protocol):
    """A result of ours that can lay itself out as a table, as `Paths` does."""

    def _as_columns(self) -> dict[Any, Any]: ...


class Table:
    """A frame of any library, a record array, `Paths`, or a mapping of names to arrays.

    Attributes
    ----------
    index_names
        The columns that come from the levels of an index.
    is_frame
        Whether the columns came as one table, and not in a dictionary.
    """

    def __init__(self, data: Any) -> None:
        columns = data._as_columns() if isinstance(data, _Simulated) else columns_of(data)
        if columns is None:
            raise ModelError(
                "data must be a DataFrame, an Arrow table, a record array or a dictionary of "
                f"arrays, not {type(data).__name__}."
            )
        # Series in a dictionary are matched by their index, as in a frame.
        indexed: list[Any] = [data] if is_indexed(data) else [*filter(is_indexed, columns.values())]
        self._labels: Any = indexed[0].index if indexed else None
        levels = _levels(indexed[0]) if indexed else {}
        self._data = levels | columns
        self.index_names = [name for name in levels if name not in columns]
        self.is_frame = not isinstance(data, Mapping)
        self._first: tuple[str, int] | None = None
        self._rows: Any = slice(None)

    @property
    def names(self) -> list[str]:
        """The names of the columns, with those of any index."""
        return [str(key) for key in self._data if not (key == "index" and self.in_index(key))]

    def headers(self, wanted: Collection[Any] = ()) -> list[Any]:
        """Return the columns' names as given, with those of the index that are `wanted`."""
        return [name for name in self._data if name in wanted or not self.in_index(name)]

    def in_index(self, name: Any) -> bool:
        """Return whether a column comes from the index."""
        return name in self.index_names

    def require(self, names: Iterable[Any]) -> None:
        """Refuse names that are no columns."""
        for name in (name for name in names if name not in self._data):
            raise ModelError(f"the data have no column '{name}'. {suggest(name, self.names)}")

    def given(self, name: Any) -> Any:
        """Return a column as it was given."""
        self.require([name])
        return self._data[name]

    @property
    def length(self) -> int:
        """The number of rows in the columns that have been read, or else in the first."""
        return self._first[1] if self._first else len(self.entries(next(iter(self._data)))[0])

    def entries(self, name: str) -> tuple[Array, Array]:
        """Return a column as it is, and whether each entry is missing."""
        column, missing = entries_of(name, self.aligned(name))
        self._first = other, length = self._first or (name, len(column))
        if not (length or len(column)):
            raise ModelError(f"the column '{name}' has 0 rows. Give it at least one.")
        if len(column) != length:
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

    def numbers(self, name: str) -> Array:
        """Return a column of numbers."""
        return self._as_floats(name, self.column(name))

    def with_gaps(self, name: str) -> Array:
        """Return a column of numbers, with nan for each that is missing."""
        x = self._as_floats(name, self.column(name, gaps=True))
        self.refuse(name, x, np.isinf(x), "not finite. Mend it, or leave it missing")
        return x

    def column(self, name: str, gaps: bool = False) -> Array:
        """Return a column. An entry that is missing is refused, or with `gaps` is nan."""
        column, missing = self.entries(name)
        if gaps:
            return blanked(column, missing)
        self.refuse(name, column, missing, "a missing value. Drop that row")
        return column

    def aligned(self, name: str) -> Any:
        """Return a column, with the rows of a Series in the order of the table's own labels."""
        given, labels = self.given(name), self._labels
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
    unit = "numbers" if getattr(given, "ndim", 1) > 1 else "nodes"
    check_length(given, f"the column '{name}'", unit)
    if isinstance(given, np.ndarray):
        column, missing = np.asarray(given).ravel(), np.ma.getmaskarray(given).ravel()
    elif isinstance(given, list | tuple):
        # NumPy would spell out a nan that stands among labels.
        try:
            column = np.asarray(given).ravel()
        except ValueError as error:
            raise ModelError(f"the column '{name}' is ragged. Give one entry a row.") from error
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


def blanked(column: Array, missing: Array) -> Array:
    """Return a column with nan for each entry that is missing."""
    return np.where(missing, np.nan, column.astype(object)) if missing.any() else column


def _levels(indexed: Any) -> dict[Any, Any]:
    """Return the named levels of an index as columns; or as "index", labels that have no name."""
    index = indexed.index
    levels = {n: index.get_level_values(k).to_series(index) for k, n in enumerate(index.names) if n}
    if levels or row_labels(indexed) is None:
        return levels
    return {"index": index.to_flat_index().to_series(index)}


def _is_number(entry: Any) -> bool:
    try:
        float(entry)
    except (TypeError, ValueError):
        return False
    return True
