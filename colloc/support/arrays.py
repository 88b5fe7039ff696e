"""Turning what users pass into the arrays and numbers that kernels expect."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from colloc.errors import ModelError
from colloc.support.runtime import check_length

Array = NDArray[Any]


def floats(values: Any, what: str) -> Array:
    """Return a fresh C-ordered array of doubles."""
    check_length(values, what, "numbers")
    try:
        # NumPy would turn None into nan, and drop an imaginary part.
        if values is None or np.iscomplexobj(values):
            raise TypeError("not real")
        return np.array(values, dtype=float, order="C")
    except (TypeError, ValueError, OverflowError) as error:
        message = f"{what} must be real numbers in a regular array, not {values!r}."
        raise ModelError(message) from error


def finite(value: Any, what: str) -> float:
    """Return `value` as one finite float."""
    try:
        number = math.nan if isinstance(value, str) else float(value)
    except (TypeError, ValueError, OverflowError):
        number = math.nan
    if not math.isfinite(number):
        hint = " To use a parameter, wrap this in a function of it." * isinstance(value, str)
        raise ModelError(f"{what} must be a finite number, not {value!r}.{hint}")
    return number


def whole(value: Any, what: str, least: int) -> int:
    """Return `value` as an integer of at least `least`."""
    number = finite(value, what)
    if number != int(number) or number < least:
        raise ModelError(f"{what} must be a whole number of at least {least}, not {value!r}.")
    return int(number)


def read_only(array: Array) -> Array:
    """Return a view of `array` that cannot be written to."""
    view = array.view()
    view.flags.writeable = False
    return view


def spread(values: Any, shape: tuple[int, ...], dtype: type = float) -> Array:
    """Broadcast `values` to `shape` and flatten them, copying only where a kernel needs it."""
    if type(values) is np.ndarray and values.shape == shape and values.dtype == dtype:
        return values.ravel() if values.flags.writeable else values.flatten()
    result: Array = np.empty(shape, dtype)
    result[...] = values
    return result.ravel()


def product(*columns: Array) -> list[Array]:
    """Return every combination of the columns' entries, the last column varying fastest."""
    total = math.prod(len(column) for column in columns)
    result, outer = [], 1
    for column in columns:
        inner = total // (outer * len(column))
        result.append(column[None, :].repeat(outer, axis=0).repeat(inner))
        outer *= len(column)
    return result


def as_declared(value: float, declared: Any) -> int | float:
    """Return a parameter's new value, as an integer if it is whole and the `declared` one is so."""
    return int(value) if isinstance(declared, int | np.integer) and value % 1 == 0 else float(value)
