"""Reading values by name: from a dictionary, a Series, a record, or a frame of any library."""

from __future__ import annotations

import difflib
from collections.abc import Collection, Iterable, Mapping
from typing import Any

import numpy as np

from colloc.errors import ModelError, suggest, warn
from colloc.support.labels import columns_of, is_indexed, row_labels
from colloc.support.table import UNNAMED, Table, entries_of


def by_name(given: Any, what: str, known: Collection[str] = ()) -> dict[Any, Any]:
    """Return a dictionary of our own.

    A frame may have a column for each name, or a row, which its index or a column of words labels.
    The `known` names tell which.
    """
    if given is None:
        return {}
    pairs: Iterable[tuple[Any, Any]]
    if hasattr(given, "_asdict"):
        pairs = given._asdict().items()
    elif hasattr(given, "items") and getattr(given, "ndim", 1) == 1:
        pairs = given.items()
    elif (columns := columns_of(given)) is None:
        raise ModelError(f"{what} must be a dictionary by name, not {given!r}.")
    else:
        pairs = columns.items() if isinstance(given, np.void) else _of_frame(given, what, known)
    return _once(pairs, what)


def rows_by_name(given: Any, what: str, known: Collection[str]) -> list[dict[Any, Any]] | None:
    """Return the rows of a frame, with any `known` names in its index; None for all else."""
    if isinstance(given, np.ndarray | Mapping) or columns_of(given) is None:
        return None
    table = Table(given)
    _once(((name, None) for name in (given.columns if is_indexed(given) else ())), what)
    for name in (name for name in table.index_names if name not in known and len(given)):
        labels = table.entries(name)[0]
        is_fraction = labels.dtype.kind == "f" and (labels % 1 > 0).any()
        if is_fraction or difflib.get_close_matches(str(name), known, cutoff=0.75):
            warn(
                f"the index '{name}' of {what} is none of the model's names, so it is ignored. "
                f"Rename it, or drop it. {suggest(name, known)}"
            )
    names = [name for name in table.headers(known) if name in known or name not in UNNAMED]
    columns = {name: _listed(table.given(name)) for name in names}
    count = len(given) if is_indexed(given) else max(map(len, columns.values()), default=0)
    for name in set(given.index.names if is_indexed(given) else ()) & set(columns):
        if given.index.get_level_values(name).tolist() != columns[name]:
            raise ModelError(f"{what} has '{name}' twice, in its index and as a column. Keep one.")
    return [{name: x[row] for name, x in columns.items()} for row in range(count)]


def label_column(columns: dict[Any, Any], known: Collection[str] = ()) -> Any:
    """Return the column of words that labels the rows of a frame with no index, or None."""
    found = {}
    for name in (name for name in columns if name not in known and len(columns) > 1):
        words = entries_of(name, columns[name])[0]
        if len(words) and all(isinstance(word, str) for word in words):
            found[name] = _share(words.tolist(), known)
    return max(found, key=found.__getitem__, default=None)


def _of_frame(frame: Any, what: str, known: Collection[str]) -> Iterable[tuple[Any, Any]]:
    columns, labels = columns_of(frame) or {}, row_labels(frame)
    _once(((name, None) for name in (frame.columns if is_indexed(frame) else ())), what)
    in_index = labels is not None and all(isinstance(label, str) for label in labels)
    if not in_index:
        name = label_column(columns, known)
        labels = None if name is None else _listed(columns.pop(name))
    values = {name: _listed(x) for name, x in columns.items() if name not in UNNAMED}
    if labels and (_share(labels, known) > _share(values, known) if known else len(values) == 1):
        rows = [dict(zip(values, row, strict=True)) for row in zip(*values.values(), strict=True)]
        rows = [row for _, row in frame.iterrows()] if in_index else rows
        return zip(labels, next(iter(values.values())) if len(values) == 1 else rows, strict=True)
    if all(len(x) == 1 for x in values.values()):
        return ((name, x[0]) for name, x in values.items())
    if labels is None or in_index:
        return ((name, columns[name]) for name in values)
    return ((name, _once(zip(labels, x, strict=True), what)) for name, x in values.items())


def _share(names: Collection[Any], known: Collection[str]) -> float:
    return sum(name in known for name in names) / max(len(names), 1)


def _once(pairs: Iterable[tuple[Any, Any]], what: str) -> dict[Any, Any]:
    found = {}
    for name, value in pairs:
        if name in found:
            raise ModelError(f"{what} has the name '{name}' twice. Keep one.")
        found[name] = value
    return found


def _listed(column: Any) -> list[Any]:
    """Return a column's entries as Python's own numbers, words and lists."""
    import narwhals as nw

    series = nw.from_native(column, allow_series=True, pass_through=True)
    return series.to_list() if isinstance(series, nw.Series) else np.asarray(column).tolist()
