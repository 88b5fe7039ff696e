"""Reading by label whatever has labels: dictionaries, Series, records and frames of any library."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from colloc.errors import ModelError, warn

_PLAIN = np.ndarray | np.generic | list | tuple | range | str | int | float | None


def is_indexed(given: Any) -> bool:
    """Recognise a pandas Series or frame without paying for the import. Dask's are lazy."""
    return hasattr(type(given), "iloc") and not hasattr(type(given), "compute")


def columns_of(given: Any) -> dict[Any, Any] | None:
    """Return the columns of a frame, a record array or a mapping by name; None for all else."""
    if isinstance(given, Mapping):
        return dict(given)
    if is_indexed(given):
        return {name: given[name] for name in given.columns} if given.ndim == 2 else None
    if isinstance(given, _PLAIN):
        fields: Any = given
        names = getattr(getattr(given, "dtype", None), "names", None)
        return {name: fields[name] for name in names} if names else None
    import narwhals as nw

    try:
        frame = nw.from_native(given, pass_through=True)
    except nw.exceptions.DuplicateError as error:
        raise ModelError(f"the table names a column twice. Keep one. {error}") from error
    if isinstance(frame, nw.LazyFrame):
        frame = frame.collect()
    if isinstance(frame, nw.DataFrame):
        return {column.name: column.to_native() for column in frame.iter_columns()}
    # Narwhals does not wrap Arrow's record batches.
    names = getattr(given, "column_names", None)
    if names and len(set(names)) < len(names):
        raise ModelError(f"the table names a column twice: {names}. Keep one.")
    return {name: given[name] for name in names} if names else None


def row_labels(given: Any) -> list[Any] | None:
    """Return the index of a Series or a frame, unless that only counts its rows."""
    return _unless_counting(given.index) if is_indexed(given) else None


def column_labels(given: Any) -> list[Any] | None:
    """Return the names of a frame's columns, unless they only count them."""
    if _is_plain(given):
        return None
    if is_indexed(given):
        return _unless_counting(given.columns) if given.ndim == 2 else None
    columns = None if isinstance(given, Mapping) else columns_of(given)
    # Polars makes these names up for the columns of a plain matrix.
    if columns is None or all(name == f"column_{k}" for k, name in enumerate(columns)):
        return None
    return list(columns)


def permutation(labels: Sequence[Any] | None, wanted: Sequence[Any] | None) -> list[int] | None:
    """Return where each of `wanted` is among the labels; None unless they are the same ones."""
    if labels is None or wanted is None or len(labels) != len(wanted):
        return None
    have, want = [*map(_key, labels)], [*map(_key, wanted)]
    if have == want:
        return list(range(len(have)))
    places = {key: at for at, key in enumerate(have)}
    if len(places) < len(have) or places.keys() != set(want):
        return None
    return [places[key] for key in want]


def matched(labels: Sequence[Any], wanted: Sequence[Any], what: str, strict: bool) -> list[int]:
    """Return where each of `wanted` is among labels that ought to be the same ones.

    Unless `strict`, other labels that do not contradict the order are warned of and ignored.
    """
    if (order := permutation(labels, wanted)) is not None:
        return order
    have, want = [*map(_key, labels)], [*map(_key, wanted)]
    faults = {
        "lack": [x for x, key in zip(wanted, want, strict=True) if key not in have],
        "have the unknown": [x for x, key in zip(labels, have, strict=True) if key not in want],
        "repeat": [x for at, x in enumerate(labels) if have[at] in have[:at]],
    }
    told = " and ".join(f"{fault} {found[:5]}" for fault, found in faults.items() if found)
    if strict or len(have) != len(want) or _contradict(have, want):
        raise ModelError(f"the labels of {what} {told}. Give a value for each of {[*wanted]}.")
    warn(
        f"the labels of {what} {told}, so the values are read by position. Mend the labels, or "
        "pass a plain array."
    )
    return list(range(len(have)))


def in_order_of(values: Any, given: Any, what: str) -> Any:
    """Return probabilities, or a square matrix of them, in the order of the values.

    Labels that are the values, or their index, set the order. A matrix's columns follow its rows.
    Other labels, such as "low" and "high" beside numbers, say nothing about it.
    """
    rows: list[Any] | None
    if _is_plain(given):
        return given
    if isinstance(given, Mapping):
        rows, columns, entries = list(given), None, np.array([*given.values()])
    else:
        rows, columns = row_labels(given), column_labels(given)
        if rows is None and columns is None:
            return given
        entries = np.asarray(given)
    if entries.ndim == 2:
        if entries.shape[0] != entries.shape[1]:
            return entries
        # Beside columns such as 1, 0, rows that are numbered 0, 1 are labelled too.
        numbers = list(range(len(entries)))
        if is_indexed(given) and permutation(columns or numbers, rows or numbers):
            rows, columns = rows or numbers, columns or numbers
        entries = entries[:, first_order(columns, [rows], what) or slice(None)]
    known = [row_labels(values), np.asarray(values).tolist() if np.ndim(values) == 1 else None]
    order = first_order(rows or columns, known, what)
    if order is None:
        return given if isinstance(given, Mapping) else entries
    return entries[order][:, order] if entries.ndim == 2 else entries[order]


def first_order(
    labels: list[Any] | None, known: list[list[Any] | None], what: str
) -> list[int] | None:
    """Return the order of the first of the `known` lists that has the same labels."""
    for wanted in known:
        if (order := permutation(labels, wanted)) is not None:
            return order
    # Numbers may coincide by chance, but words do not.
    if labels and all(isinstance(_key(x), str) for x in labels):
        for wanted in (wanted for wanted in known if wanted and _contradict(labels, wanted)):
            return matched(labels, wanted, what, True)
    return None


def _contradict(have: list[Any], want: list[Any]) -> bool:
    return any(a != b and a in want for a, b in zip(have, want, strict=False))


def _unless_counting(index: Any) -> list[Any] | None:
    labels = index.tolist()
    # Only a RangeIndex, which pandas makes up where there are no labels, has a step.
    return None if hasattr(index, "step") and labels == list(range(len(labels))) else labels


def _key(label: Any) -> Any:
    """Return what a label is compared by. A number in a file's header comes back as text."""
    if isinstance(label, tuple):
        return tuple(map(_key, label))
    try:
        number = float(label)
    except (TypeError, ValueError):
        return label
    return number if np.isfinite(number) else str(label)


def _is_plain(given: Any) -> bool:
    """Tell the commonest input, an array with no labels, by the quickest test."""
    return type(given) is np.ndarray and given.dtype.names is None


def is_missing(entry: Any) -> bool:
    """Return whether an entry is None, nan or pandas' NA."""
    try:
        return entry is None or bool(entry != entry)
    except TypeError:  # NA is neither equal to itself nor unequal.
        return True
