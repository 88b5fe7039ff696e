"""Reading paths, series and panels by their dates, wherever the data hold those."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

import numpy as np

from colloc.errors import ModelError
from colloc.support.arrays import Array
from colloc.support.dates import SLACK, Dates, dates_of, text, time_order
from colloc.support.labels import columns_of, is_indexed, row_labels
from colloc.support.named import by_name
from colloc.support.runtime import check_length
from colloc.support.table import UNNAMED, Table, blanked, entries_of

_NAMES = {"t", "date", "dates", "time", "period", "year", "quarter", "month", "day", "wave", "lag"}


class Path(NamedTuple):
    """Values with a row for each date, in order.

    Attributes
    ----------
    dates, rows
        The dates if there are any, and where each row stood before it was sorted.
    columns
        The labels of the columns, if the values were a frame.
    """

    values: Any
    dates: Dates | None = None
    rows: Array | None = None
    columns: list[Any] | None = None

    @property
    def start(self) -> int:
        """The first date if the dates count periods, and else 0."""
        return int(float(self.date(0))) if self.dates and self.dates.are_counts else 0

    def date(self, row: int) -> str:
        """Return the date of a row, for a message."""
        return str(row) if self.dates is None else text(self.dates.labels[row])


def paths_by_name(
    given: Any, what: str, known: Collection[str], only: Collection[str] | None = None
) -> dict[Any, Path]:
    """Return the paths in a frame or a dictionary, all from the same first date.

    Parameters
    ----------
    known
        The names that may have a path. They are read from an index too, and never hold dates.
    only
        The paths to read, where the data may have other columns.
    """
    if is_indexed(given) and given.ndim == 1 and given.name in known:
        given = given.to_frame()
    columns = columns_of(given)
    table = Table(by_name(given, what) if columns is None else given)
    names = table.headers(known) if only is None else list(only)
    clock = _clock(table, known)
    if clock is not None:
        rows = clock.order(what)
        for name in (name for name in names if not table.is_frame and name not in clock.spent):
            _check_own_dates(name, table.given(name), clock)
        paths = {name: _with_rows(table, name, rows) for name in names if name not in clock.spent}
        return {name: Path(x, clock.dates.take(rows), rows) for name, x in paths.items()}
    if table.is_frame:
        return {name: Path(_with_rows(table, name, slice(None))) for name in names}
    found = {name: path_of(table.given(name), f"'{name}'", known) for name in names}
    if any(path.dates and path.dates.are_counts for path in found.values()):
        # Beside rows that are numbered 4, 5, 6, those that pandas numbers 0, 1, 2 have dates too.
        for name, path in found.items():
            if path.dates is None and is_indexed(table.given(name)):
                found[name] = path._replace(dates=dates_of(np.arange(len(path.values))))
    _check_aligned(found)
    return found


def path_of(given: Any, what: str, known: Collection[str] = ()) -> Path:
    """Return one path: an array, a column, a dictionary by date, or a frame of several series."""
    is_flat = getattr(given, "ndim", 1) == 1
    check_length(given, f"the path of {what}", "periods" if is_flat else "numbers")
    if isinstance(given, Mapping) and not any(map(np.ndim, given.values())):
        given = {"date": np.fromiter(given, object), "value": list(given.values())}
    elif is_indexed(given) and given.ndim == 1:
        given = given.to_frame("value")
    if columns_of(given) is None:
        is_column = is_flat and (hasattr(given, "to_numpy") or np.ma.isMaskedArray(given))
        return Path(blanked(*entries_of(what, given)) if is_column else given)
    table = Table(given)
    clock = _clock(table, known)
    rows = None if clock is None else clock.order(what)
    names = [name for name in table.headers() if clock is None or name not in clock.spent]
    if not names:
        raise ModelError(f"the path of {what} has no values. Give one for each date.")
    columns = [_with_rows(table, name, slice(None) if rows is None else rows) for name in names]
    values = np.column_stack(columns) if columns[1:] else columns[0]
    return Path(values, clock and clock.dates.take(rows), rows, names if columns[1:] else None)


def panel_periods(table: Table, whose: Array, known: Collection[str]) -> Array:
    """Return each row's period: by ``t``, by any dates, or else by its place among its owner's."""
    clock = None if "t" in table.names else _clock(table, known, whose)
    if "t" in table.names:
        name, shown = "t", table.numbers("t")
        table.refuse(name, shown, shown != np.rint(shown), "no whole number. Count periods")
        table.refuse(name, shown, ~(np.abs(shown) < 2**53), "too large. Count periods")
        periods = shown
    elif clock is None:
        order, periods = np.argsort(whose, kind="stable"), np.empty(len(whose), np.int64)
        periods[order] = np.arange(len(whose)) - whose[order].searchsorted(whose[order])
        return periods
    else:
        name, (shown, times, *_) = clock.names[0], clock.dates
        mend = "Add a column 't' that counts periods"
        if times is None:
            raise ModelError(f"the column '{name}' has {shown[0]}, which is no date. {mend}.")
        order = np.lexsort((times, whose))
        steps = np.diff(times[order])[np.diff(whose[order]) == 0]
        counted = (times - times.min()) / steps[steps > 0].min(initial=np.inf)
        periods = np.rint(counted)
        fault = f"no whole number of periods after the first date. {mend}"
        table.refuse(name, shown, np.abs(counted - periods) > SLACK, fault)
    order, repeated = np.lexsort((periods, whose)), np.zeros(len(whose), bool)
    repeated[order[1:]] = (np.diff(whose[order]) == 0) & (np.diff(periods[order]) == 0)
    table.refuse(name, shown, repeated, "the date of another row of that individual. Keep one")
    return periods.astype(np.int64)


class _Clock(NamedTuple):
    """The dates of a table, the columns that give them, and all those that tell the time."""

    names: list[Any]
    dates: Dates
    spent: Collection[Any] = ()

    @property
    def is_declared(self) -> bool:
        """Whether they are surely dates. A bare index may be row numbers from before a sort."""
        return self.dates.is_calendar or _says_date(self.names[0])

    def order(self, what: str) -> Array:
        return time_order(self.dates, what, self.is_declared)


def _clock(table: Table, known: Collection[str], whose: Array | None = None) -> _Clock | None:
    """Find a table's dates: those of a calendar, else a column such as "year", else its index."""
    clocks = _clocks(table, known, whose)
    spent = {name for clock in clocks for name in clock.names}
    if whose is not None:  # A panel's index numbers its rows, and a date of birth tells no period.
        first = np.unique(whose, return_index=True)[1][whose]
        clocks = [c for c in clocks if c.is_declared]
        clocks = [c for c in clocks if (c.dates.labels != c.dates.labels[first]).any()]

    def rank(clock: _Clock) -> tuple[Any, ...]:
        times, name = clock.dates.times, clock.names[0]
        distinct = 0 if times is None else len(np.unique(times))
        told = clock.dates.is_calendar and distinct > 1, clock.is_declared and distinct > 0
        return *told, _says_date(name) or table.in_index(name), clock.is_declared, distinct

    if not clocks:
        return None
    *others, best = sorted(clocks, key=rank)
    for other in others:
        ours, theirs = best.dates.times, other.dates.times
        if ours is None or theirs is None or whose is not None or rank(other) != rank(best):
            continue
        if (np.argsort(ours, kind="stable") != np.argsort(theirs, kind="stable")).any():
            raise ModelError(
                f"the dates in '{other.names[0]}' and in '{best.names[0]}' put the rows in "
                "different orders. Drop one of them."
            )
    for row in np.flatnonzero(np.any([table.entries(n)[1] for n in best.names], axis=0))[:1]:
        raise ModelError(f"the date in '{best.names[0]}' is missing in row {row}. Fill it in.")
    return best._replace(spent=spent)


def _clocks(table: Table, known: Collection[str], whose: Array | None) -> list[_Clock]:
    """Return each column, or pair such as a year and its quarter, that may hold the dates."""
    found, by_word = [], {}
    for name in table.headers(table.index_names):
        is_label = _says_date(name) or table.in_index(name) or name in UNNAMED
        if name in known or not (is_label or _holds_dates(table.given(name))):
            continue
        if table.in_index(name) and not (table.is_frame or whose is not None):
            continue  # Each Series of a dictionary brings its own dates.
        labels, missing = table.entries(name)
        # A date that is missing is refused later, if these turn out to be the dates.
        dates = dates_of(np.where(missing, labels[missing.argmin()], labels))
        varies = dates.times is not None and np.ptp(dates.times) > 0
        if is_label or (dates.is_calendar and varies):
            found.append(_Clock([name], dates))
            by_word[str(name).lower()] = found[-1]
    for word, letter in (("quarter", "Q"), ("month", "M")):
        if "year" in by_word and word in by_word:
            year, part = by_word["year"], by_word[word]
            pairs = zip(year.dates.labels, part.dates.labels, strict=True)
            labels = np.array([text(y) + letter + text(p).lstrip("Qq") for y, p in pairs])
            found.append(_Clock(year.names + part.names, dates_of(labels)))
    return found


def _says_date(name: Any) -> bool:
    return str(name).lower() in _NAMES


def _holds_dates(given: Any) -> bool:
    """Tell by its first entries whether a column may hold a calendar's dates."""
    kind = getattr(getattr(given, "dtype", None), "kind", "O")
    if kind in "biufc" or isinstance(given, Mapping | str | range) or columns_of(given):
        return False
    if not (hasattr(given, "__len__") and hasattr(given, "__getitem__")):
        return False
    head = given.iloc[:9] if is_indexed(given) else given[:9]
    if isinstance(head, list | tuple) and any(np.iterable(x) for x in head if type(x) is not str):
        return False
    first, missing = entries_of("", head)
    return not missing.all() and dates_of(first[~missing]).is_calendar


def _with_rows(table: Table, name: Any, rows: Any) -> Any:
    """Return some rows of a column. One number beside the columns holds at every date."""
    given = table.given(name)
    if np.isscalar(given):
        return given
    matrix = np.array(given, dtype=object) if isinstance(given, list | tuple) else given
    if isinstance(matrix, np.ndarray) and matrix.ndim == 2 and len(matrix) == table.length:
        return matrix[rows]
    return blanked(*table.entries(name))[rows]


def _check_own_dates(name: Any, given: Any, clock: _Clock) -> None:
    """Refuse a Series that stands beside a column of dates, and whose own dates are others."""
    labels = row_labels(given)
    own = dates_of(np.fromiter(labels, object)) if labels else None
    if own is not None and own.is_calendar and clock.dates.is_calendar:
        _check_aligned({clock.names[0]: Path(given, clock.dates), name: Path(given, own)})


def _check_aligned(paths: Mapping[Any, Path]) -> None:
    """Refuse paths that part ways in time. One may end before another."""
    dated = [(name, path.dates) for name, path in paths.items() if path.dates is not None]
    dated.sort(key=lambda pair: -len(pair[1].labels))
    for (first, ours), (name, theirs) in ((dated[0], other) for other in dated[1:]):
        ours = ours.take(slice(len(theirs.labels)))
        differ = ours.labels.astype(str) != theirs.labels.astype(str)
        if ours.times is not None and theirs.times is not None:
            differ &= ours.times != theirs.times
        for at in np.flatnonzero(differ)[:1]:
            raise ModelError(
                f"the dates are not aligned: '{name}' has {text(theirs.labels[at])} where "
                f"'{first}' has {text(ours.labels[at])}. Give them the same dates."
            )
    moved = [n for n, x in paths.items() if x.rows is not None and (np.diff(x.rows) < 0).any()]
    undated = [n for n, x in paths.items() if x.dates is None and not np.isscalar(x.values)]
    if moved and undated:
        raise ModelError(
            f"the dates of '{moved[0]}' are out of order, and '{undated[0]}' has none to be sorted "
            "by. Sort the one, or give the other its dates."
        )
