"""The numbers of an expression: whatever no continuous variable reaches.

Each is a float, or an array with an axis for the period, the discrete choice, each discrete state
and each shock. It is *tidy* if no axis along which it is constant is longer than one.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special

Number = Any  # A float, or an array with all the axes of a `Graph`.

_ON_NUMBERS: dict[str, Callable[..., Any]] = {
    "where": lambda test, yes, no: np.where(test != 0, yes, no),
    "guard": lambda slack: np.where(slack >= 0, 0.0, -np.inf),
    "feasible": lambda x: np.fmax(x, -np.inf),
    "constant": lambda x: x,
    "erf": special.erf,
    "erfc": special.erfc,
}


def on_numbers(op: str, *args: Number) -> Number:
    """Apply one of the machine's operations in NumPy."""
    function = weighed if op == "weigh" else _ON_NUMBERS.get(op) or getattr(np, op)
    return function(*args) * 1.0


def weighed(weight: Number, x: Number) -> Number:
    """Return the product, which is zero wherever a factor is."""
    if type(weight) is float:
        if weight == 0 or is_exactly(x, 0):
            return 0.0
        if math.isfinite(weight):
            return x if weight == 1 else weight * x
    elif type(x) is float and math.isfinite(x):
        return weighed(x, weight)
    product = weight * x
    if not np.count_nonzero(product != product):
        return product
    return np.where((weight == 0) | (x == 0), 0.0, product)


def added(a: Number, b: Number) -> Number:
    """Add two weights. Those that cancel but for rounding leave nothing."""
    total = a + b
    lost = abs(total) < 1e-15 * abs(a)
    return (0.0 if lost else total) if type(lost) is bool else total * ~lost


def tidy(x: Any) -> Number:
    """Return a number without the axes along which it is constant."""
    if type(x) is float:
        return x
    x, step = np.asarray(x, dtype=float), 1
    for axis in _long_axes(x.shape):
        if x.item(0) == x.item(step):
            first = x[(slice(None),) * axis + (slice(1),)]
            x = x if np.count_nonzero(x != first) else first
        step *= x.shape[axis]
    return x.item() if x.size == 1 else x


def is_exactly(x: Number, value: float) -> bool:
    """Return whether a tidy number is `value` everywhere."""
    return type(x) is float and x == value


def sign_of(x: Number, strictly: bool = False) -> int | None:
    """Return the sign that a number has wherever it is not zero, or `strictly` everywhere."""
    low, high = (x, x) if type(x) is float else (x.min(), x.max())
    if strictly:
        return 1 if low > 0 else -1 if high < 0 else None
    return 1 if low >= 0 else -1 if high <= 0 else None


def axes_of(x: Number) -> int:
    """Return a bit for each axis along which a number varies."""
    return 0 if type(x) is float else _bits(x.shape)


@functools.cache
def _long_axes(shape: tuple[int, ...]) -> list[int]:
    """Return the axes that are longer than one, from the last."""
    return [axis for axis in reversed(range(len(shape))) if shape[axis] > 1]


@functools.cache
def _bits(shape: tuple[int, ...]) -> int:
    return sum(1 << axis for axis, length in enumerate(shape) if length > 1)


def key_of(x: Number) -> Any:
    """Return something hashable that equal numbers share."""
    return x if type(x) is float else (x.shape, (x + 0.0).tobytes())
