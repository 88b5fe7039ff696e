"""A function as a fixed graph of NumPy calls, which runs on arrays and on traced arrays alike.

On arrays it does just what the function did, to the last bit. Where some arguments are `Traced`,
NumPy works out whatever they do not reach, and the rest becomes nodes for the machine.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from colloc.graph.parameters import UntraceableError, plain, refuse_tie
from colloc.graph.traced import Quantity, Traced, cast, is_traced, look_up


class StaleError(Exception):
    """A formula was recorded at arguments that led Python's own code another way."""


class Step(NamedTuple):
    """One call. Its arguments and its result have numbered slots.

    Attributes
    ----------
    keywords
        The names of the last few arguments.
    frees
        The slots that no later step reads.
    """

    function: Callable[..., Any]
    reads: tuple[int, ...]
    keywords: tuple[str, ...]
    writes: int
    frees: tuple[int, ...] = ()


class Formula(NamedTuple):
    """What a function did with its arguments, with a copy of all else that it read.

    Attributes
    ----------
    constants
        What the slots after those of the arguments hold at first.
    conditions
        The steps that check what Python's own code made of the arguments, as in ``if t < 40``.
    is_elementwise
        Whether every step suits arrays of points of any shape. If not, they have to be flat.
    is_arithmetic
        Whether it has only sums, products, ratios, exp, log and look-ups. Then its graph has the
        same form whatever numbers go into it, which ``x**p`` has not.

    Examples
    --------
    >>> Formula((2.0, None), (Step(np.multiply, (0, 1), (), 2),), 2)([np.arange(3)])
    array([0., 2., 4.])
    """

    constants: tuple[Any, ...]
    steps: tuple[Step, ...]
    result: int
    conditions: tuple[Step, ...] = ()
    is_elementwise: bool = True
    is_arithmetic: bool = False

    def __call__(self, args: Sequence[Quantity]) -> Quantity:
        """Return the function's result."""
        return run_steps(self.steps, [*args, *self.constants])[self.result]

    def holds(self, args: Sequence[Any]) -> bool:
        """Return whether it is the function at these arguments. Those that vary are not read."""
        try:
            run_steps(self.conditions, [*args, *self.constants])
        except (StaleError, ArithmeticError, LookupError, ValueError, TypeError):
            return False
        return True

    @property
    def pins(self) -> int:
        """The number of values that it holds for alone, as the `x` of ``math.exp(x)``."""
        return sum(step.function is check_value for step in self.conditions)


def run_steps(steps: Sequence[Step], slots: list[Any]) -> list[Any]:
    """Take the steps, and return the slots."""
    for function, reads, keywords, writes, frees in steps:
        if len(reads) == 2 and not keywords:  # Most steps, so they are spared a loop.
            slots[writes] = function(slots[reads[0]], slots[reads[1]])
        else:
            args = [slots[k] for k in reads]
            count = len(args) - len(keywords)
            slots[writes] = function(
                *args[:count], **dict(zip(keywords, args[count:], strict=True))
            )
        for k in frees:
            slots[k] = None
    return slots


def equal(x: Any, y: Any) -> bool:
    """Return whether two values are the same data, or else the same object."""
    if x is y:
        return True
    if isinstance(x, tuple | list):
        return type(x) is type(y) and len(x) == len(y) and all(map(equal, x, y))
    if isinstance(x, np.ndarray) or isinstance(y, np.ndarray):
        if type(x) is type(y) and x.shape == y.shape and not np.count_nonzero(x != y):
            return True
        return np.array_equal(x, y, equal_nan=np.asarray(x).dtype.kind == "f")
    if isinstance(x, int | float | str | np.generic | np.dtype | slice):
        return bool(x == y or (x != x and y != y))
    return False


# The steps below are what NumPy has no function for. Pickles of results name them.


def check_value(value: Quantity, was: Any) -> None:
    """Make sure that a value which Python's own code has read is as it was."""
    if is_traced(value):
        raise UntraceableError("a function cannot be traced in its parameters")
    if not equal(value, was):
        raise StaleError


def check_truth(value: Quantity, was: bool) -> None:
    """Make sure that a branch goes the way it went."""
    if is_traced(value) and value.node.kind == "f":
        refuse_tie(value, 0.0)
    if bool(plain(value)) != was:
        raise StaleError


def check_shape(value: Quantity, was: tuple[int, ...]) -> None:
    """Make sure that an array whose shape was read still has it."""
    if np.shape(value) != was:
        raise StaleError


def as_list(*items: Any) -> list[Any]:
    """Return the items as a list."""
    return list(items)


def as_tuple(*items: Any) -> tuple[Any, ...]:
    """Return the items as a tuple."""
    return items


def stack(items: Sequence[Quantity]) -> Quantity:
    """Return an array of numbers, some of which may be traced parameters."""
    if not is_traced(*items):
        return np.array(items)
    return sum(item * unit for item, unit in zip(items, np.eye(len(items)), strict=True))


def index(array: Quantity, where: Any) -> Quantity:
    """Return ``array[where]``, also for a traced integer."""
    return look_up(array, where) if type(array) is np.ndarray else array[where]


def power(x: Quantity, p: Quantity) -> Quantity:
    """Return ``x**p``, also for the negative powers of integers that NumPy refuses."""
    try:
        return x**p
    except ValueError:
        return (x * 1.0) ** p


def convert(x: Quantity, dtype: Any) -> Quantity:
    """Return ``numpy.asarray(x, dtype)``."""
    if is_traced(x):
        return x if dtype is None else x.astype(dtype)
    return np.asarray(x, dtype)


def assign(array: Quantity, mask: Quantity, value: Quantity) -> Quantity:
    """Return what an array would be after ``array[mask] = value``, for a `value` at every point."""
    new: Any = np.where(mask, value, array) if mask is not True or not is_traced(value) else value
    if is_traced(new):
        return cast(new, array.node.kind if type(array) is Traced else np.asarray(array).dtype.kind)
    return new.astype(np.asarray(array).dtype, copy=False)


def replace(array: Any, where: Any, value: Any) -> Any:
    """Return what an array of parameters would be after ``array[where] = value``."""
    if is_traced(array, value):
        raise TypeError("an entry of a traced array cannot be set")
    new = array.copy()
    new[where] = value
    return new
