"""Checks on the values and probabilities that chains and shocks are made of."""

from __future__ import annotations

from typing import Any

import numpy as np

from colloc.errors import ModelError, warn
from colloc.support.arrays import Array, finite
from colloc.support.labels import first_order
from colloc.support.runtime import check_length

ROUNDING = 0.01 + 1e-12  # How far from one a sum may be through rounding in print.


def outcomes(values: Any, what: str, joint: bool = False) -> Array:
    """Return a fresh list of values, or of rows of numbers if they may be `joint`.

    Integers, booleans and labels keep their kind.
    """
    check_length(values, f"{what} with so many values")
    try:
        array = np.array(values)
        if array.dtype == object:
            array = np.array(array.tolist())
    except ValueError as error:
        raise ModelError(f"the values of {what} must be a flat list, not {values!r}.") from error
    rows = joint and array.ndim == 2 and array.dtype.kind != "U"
    if not (array.ndim == 1 or rows) or array.size == 0 or array.dtype.kind not in "biufU":
        raise ModelError(
            f"the values of {what} must be a flat list of one or more numbers or labels, "
            f"not {values!r}."
        )
    if array.dtype.kind == "f" and np.count_nonzero(np.isfinite(array)) < array.size:
        raise ModelError(f"the values of {what} must be finite, not {array}.")
    if array.dtype.kind == "U" and not all(isinstance(value, str) for value in values):
        raise ModelError(
            f"the values of {what} mix numbers and labels: {values!r}. Use one kind. "
            "To use a parameter, wrap this in a function of it."
        )
    widest = {"f": float, "i": np.int64, "u": np.int64}
    return array.astype(widest.get(array.dtype.kind, array.dtype), copy=False)


def values_for(key: Any, outcome: Any) -> Array:
    """Return the values of a chain or a shock. Columns that bear the key's names follow those."""
    names, labels = key if isinstance(key, tuple) else (key,), getattr(outcome, "_columns", None)
    order = labels and first_order(labels, [list(names)], f"the values for {key!r}")
    return outcome.values if order is None else outcome.values[:, order]


def normalised(probabilities: Array, what: str) -> Array:
    """Return probabilities whose last axis sums to one, mending rounding and nothing more."""
    if probabilities.ndim == 1 and not np.count_nonzero(probabilities < 0):
        total = np.add.reduce(probabilities)
        if abs(total - 1) <= 1e-6:
            return probabilities / total
    if not (probabilities >= 0).all():
        at = tuple(int(i) for i in np.argwhere(~(probabilities >= 0))[0])
        raise ModelError(
            f"{what} has the entry {probabilities[at]} at {list(at)}. "
            "Probabilities cannot be negative or nan."
        )
    sums = probabilities.sum(axis=-1, keepdims=True)
    gaps = np.abs(sums - 1).ravel()
    worst = gaps.argmax()
    if gaps[worst] > 1e-6:
        is_matrix = probabilities.ndim == 2
        found = f"row {worst} of " * is_matrix + f"{what} sums to {sums.flat[worst]:.6g}, not 1"
        if is_matrix:
            columns = np.abs(probabilities.sum(axis=0) - 1).max()
            if columns < 1e-12 or columns <= ROUNDING < gaps[worst]:
                raise ModelError(
                    f"{found}, but its columns sum to 1. Is it transposed? Row i holds "
                    "tomorrow's probabilities given state i today."
                )
        if gaps[worst] > ROUNDING:
            raise ModelError(f"{found}. Check it for a typing error.")
        warn(f"{found}. That looks like rounding, so it was rescaled.")
    return probabilities / sums


def deviation(value: Any, what: str) -> float:
    """Return a standard deviation."""
    number = finite(value, what)
    if number < 0:
        raise ModelError(f"{what} is a standard deviation and cannot be negative, but is {value}.")
    return number


def brief(values: Array) -> str:
    """Show a list of values on one line."""
    shown = [f"{v:.4g}" if isinstance(v, float) else repr(v) for v in values.tolist()]
    shown = [*map(brief, values)] if values.ndim > 1 else shown
    return f"[{', '.join(shown if len(shown) <= 7 else [*shown[:3], '...', *shown[-2:]])}]"
