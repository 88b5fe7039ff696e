"""Finding names in a key, and values in a list."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from colloc.errors import ModelError
from colloc.support.arrays import Array


def names_in(key: str | tuple[str, ...]) -> tuple[str, ...]:
    """Return the names in a key of `states` or `shocks`."""
    return key if isinstance(key, tuple) else (key,)


def columns(key: Any, values: Array) -> dict[str, Array]:
    """Return the values of each name in a key."""
    names, table = names_in(key), values.reshape(len(values), -1)
    if table.shape[1] != len(names):
        raise ModelError(
            f"the values for {key!r} have {table.shape[1]} column{'s' * (table.shape[1] > 1)}. "
            "Give one name for each, as in {('y', 'z'): ...} for two."
        )
    return {name: np.ascontiguousarray(table[:, k]) for k, name in enumerate(names)}


def locate_together(values: Sequence[Array], wanted: Sequence[Any]) -> tuple[Array, Array]:
    """Do as `locate` does, for rows: the `values` and the `wanted` have a column for each name."""
    if len(values) == 1:
        return locate(values[0], wanted[0])
    # Each value is known by its first position, and each row by those of its values.
    rows = np.zeros(len(values[0]), np.int64)
    asked = np.zeros((), np.int64)
    found = np.ones((), bool)
    for own, given in zip(values, wanted, strict=True):
        rounded = np.round(own, 12) if own.dtype.kind == "f" else own
        levels = own[np.unique(locate(rounded, own)[0])]
        at, there = locate(levels, given)
        rows, asked = rows * len(levels) + locate(levels, own)[0], asked * len(levels) + at
        found = found & there
    order = np.argsort(rows)
    at = order[np.searchsorted(rows[order], asked).clip(max=len(rows) - 1)]
    return at, found & (rows[at] == asked)


def locate(values: Array, wanted: Any) -> tuple[Array, Array]:
    """Return the position of each of `wanted` in `values`, and whether it is there at all."""
    wanted = np.asarray(wanted)
    if wanted.dtype.kind == "O":  # As in a column of a data frame.
        wanted = np.array(wanted.tolist())
    if wanted.dtype.kind not in ("UO" if values.dtype.kind == "U" else "biuf"):
        return np.zeros(wanted.shape, dtype=np.int64), np.zeros(wanted.shape, dtype=bool)
    if values.dtype.kind == "i" and wanted.dtype.kind in "bi" and (np.diff(values) == 1).all():
        at = wanted.astype(np.int64, copy=False) - values[0]  # A count needs no search.
        nearest = np.minimum(np.maximum(at, 0), len(values) - 1)
        return nearest, nearest == at
    order = np.argsort(values, kind="stable")
    if values.dtype.kind == "U":
        wanted = wanted.astype(str)
        at = order[np.minimum(np.searchsorted(values[order], wanted), len(values) - 1)]
        return at, values[at] == wanted
    numbers, target = values.astype(float), wanted.astype(float)
    ranked = numbers[order]
    at = order[np.searchsorted((ranked[1:] + ranked[:-1]) / 2, target)]
    size = np.abs(numbers).max()
    # Allow for rounding, that of single precision included.
    slack = 2e-7 * np.abs(target) + min(1e-8, 1e-3 * size or 1e-8)
    return at, np.abs(numbers[at] - target) <= np.minimum(slack, 1e-3 * size or 1e-8)
