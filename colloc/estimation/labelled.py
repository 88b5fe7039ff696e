"""Parameters, bounds and moments, as numbers in the order that their labels give."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from colloc.errors import ModelError
from colloc.support.arrays import Array, floats
from colloc.support.labels import (
    column_labels,
    columns_of,
    is_indexed,
    is_missing,
    matched,
    permutation,
    row_labels,
)
from colloc.support.named import by_name, label_column
from colloc.support.table import entries_of


class Labelled(NamedTuple):
    """Numbers in a row, with a label each.

    Attributes
    ----------
    named
        Whether the user chose the labels. If not, they tell the position in a list.
    strict
        Whether the labels are all that there is to go by, as in a dictionary.
    """

    labels: list[Any]
    values: Array
    named: bool
    strict: bool

    def order(self, other: Labelled, what: str) -> list[int]:
        """Return where each of the other's entries is among these."""
        if self.named and other.named:
            return matched(self.labels, other.labels, what, self.strict or other.strict)
        return permutation(self.labels, other.labels) or list(range(len(self.labels)))


def labelled(given: Any, what: str) -> Labelled:
    """Flatten numbers, which may be nested in lists, dictionaries, Series and frames."""
    parts = [(label, floats(x, what).ravel()) for label, x in _leaves(given, ())]
    paths = [(*at, f"#{k}") if len(x) > 1 else at for at, x in parts for k in range(len(x))]
    indexed = is_indexed(given)
    named = bool(row_labels(given) or column_labels(given)) or _fields(given) is not None
    return Labelled(
        [path[0] if len(path) == 1 else path for path in paths],
        np.concatenate([np.zeros(0), *(x for _, x in parts)]),
        named,
        named and not indexed and not isinstance(given, tuple),
    )


def parameter_values(given: Any, free: Sequence[str], defaults: Array | None = None) -> Array:
    """Return the values of the free parameters. With `defaults`, labels may leave some out."""
    found = labelled(given, "the parameters")
    if not found.named:
        if len(found.values) != len(free):
            raise ModelError(f"give one value for each of {list(free)}, not {given!r}.")
        return found.values
    labels, values = found.labels, found.values
    if defaults is not None and (found.strict or set(labels) <= set(free)):
        rest = [k for k, name in enumerate(free) if name not in labels]
        labels, values = labels + [free[k] for k in rest], np.append(values, defaults[rest])
    return values[matched(labels, free, "the parameters", found.strict)]


def labelled_like(params: Any, free: Sequence[str], values: Array) -> Any:
    """Return a number for each free parameter, with labels if the parameters came with them."""
    found = labelled(params, "the parameters")
    order = permutation(free, found.labels) if found.named else None
    if order is None or isinstance(params, tuple):
        return values[order or slice(None)]
    if is_indexed(params) and params.ndim == 1:
        return type(params)(values[order], index=params.index)
    return dict(zip(free, values, strict=True))


def bounds_by_name(bounds: Any, free: Sequence[str]) -> dict[Any, Any]:
    """Return the ends for each name. A frame may have a row for each, or a column."""
    if not hasattr(bounds, "items") and columns_of(bounds) is None:
        raise ModelError(f"bounds go by name, as in {{'{free[0]}': (0, 1)}}, not {bounds!r}.")
    return {name: lower_and_upper(ends) for name, ends in by_name(bounds, "bounds", free).items()}


def square(given: Any, moments: Labelled, what: str) -> tuple[Array, list[Any] | None]:
    """Return a matrix, or the one with this diagonal, in the moments' order; and its labels."""
    size, columns = len(moments.labels), column_labels(given)
    rows = row_labels(given)
    if isinstance(given, Mapping) or not (np.ndim(given) == 2 and np.shape(given)[0] > 1):
        found = labelled(given, what)
        matrix = np.diag(found.values)
    else:
        matrix = floats(np.asarray(given), what)
        if rows and columns:
            matrix = matrix[:, matched(columns, rows, f"the columns of {what}", False)]
        found = Labelled(rows or columns or [], matrix, bool(rows or columns), False)
    if matrix.shape != (size, size) and not (found.named and moments.named and found.strict):
        raise ModelError(
            f"{what} must be {size} by {size}, or a diagonal, not of shape {matrix.shape}."
        )
    order = found.order(moments, what) or list(range(size))
    matrix, slack = matrix[order][:, order], 1e-9 * np.abs(matrix).max()
    sound = np.isfinite(matrix).all() and np.allclose(matrix, matrix.T, atol=slack)
    if not sound or np.linalg.eigvalsh(matrix).min() < -slack:
        raise ModelError(f"{what} must be finite, symmetric and positive semi-definite.")
    return matrix, [found.labels[k] for k in order] if found.named else None


def lower_and_upper(ends: Any) -> Any:
    """Return the ends of a range in order, by their labels if those are "lower" and "upper"."""
    if hasattr(ends, "keys") and set(ends.keys()) <= {"lower", "upper"}:
        pair = [ends.get("lower"), ends.get("upper")]
    elif isinstance(ends, Mapping | list | tuple | np.ndarray) or np.ndim(ends) != 1:
        return ends
    else:
        pair = np.asarray(ends).tolist()
    # A frame holds None as a missing number.
    return [None if is_missing(end) else end for end in pair]


def _fields(given: Any) -> dict[Any, Any] | None:
    """Return the named parts of anything but a pandas object."""
    if hasattr(given, "_asdict"):
        return given._asdict()
    columns = None if is_indexed(given) else columns_of(given)
    if not columns or isinstance(given, Mapping | np.void) or label_column(columns) is None:
        return columns
    return by_name(given, "the frame", entries_of("", columns[label_column(columns)])[0].tolist())


def _leaves(given: Any, path: tuple[Any, ...]) -> Iterator[tuple[tuple[Any, ...], Any]]:
    """Yield the arrays or numbers in something, each with the labels that lead to it."""
    entries: Any
    if is_indexed(given) and given.ndim == 2:
        # A single row or column is labelled along its length, as a Series is.
        if 1 in given.shape:
            across = len(given) == 1 and (given.shape[1] > 1 or not isinstance(given.index[0], str))
            entries = (given.iloc[0] if across else given.iloc[:, 0]).items()
        else:
            entries = given.iterrows()
    elif is_indexed(given):
        entries = given.items()
    elif (fields := _fields(given)) is not None:
        entries = fields.items()
        first = next(iter(fields.values()), ())
        if not isinstance(given, Mapping | tuple) and np.size(first) > 1:
            rows = zip(*map(np.asarray, fields.values()), strict=True)
            entries = enumerate(dict(zip(fields, row, strict=True)) for row in rows)
    elif isinstance(given, list | tuple):
        entries = ((f"#{k}", part) for k, part in enumerate(given))
    else:
        yield path, given
        return
    for label, part in entries:
        yield from _leaves(part, path + (label if isinstance(label, tuple) else (label,)))
