"""Recording code that NumPy would not hand over to a stand-in.

``np.asarray(x)``, ``np.zeros(x.shape)`` and ``wages[t]`` never ask their argument. So a copy of
the function is run, in which `np` and the arrays that it reads are replaced by ones that do.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from types import BuiltinFunctionType, ModuleType
from typing import Any

import numpy as np

from colloc.graph import formula
from colloc.graph.copying import copied
from colloc.graph.recording import Known, PointShape, Recorded


class Table(np.ndarray[Any, Any]):
    """An array that a recorded integer can index."""

    def __getitem__(self, where: Any) -> Any:
        for part in where if type(where) is tuple else (where,):
            for end in (part.start, part.stop) if type(part) is slice else (part,):
                if isinstance(end, Recorded):
                    return end.tape.apply(formula.index, np.asarray(self), where)
        return super().__getitem__(where)

    def take(self, indices: Any, axis: Any = None, out: Any = None, mode: Any = "raise") -> Any:
        """Do as `numpy.take` does."""
        if isinstance(indices, Recorded) and not axis and out is None and mode == "raise":
            return (self.ravel() if axis is None else self)[indices]
        return super().take(indices, axis, out, mode)


class _Tuple(tuple[Any, ...]):
    """A tuple of numbers that a known integer can index."""

    def __getitem__(self, where: Any) -> Any:
        return _List(self)[where] if type(where) is Known else super().__getitem__(where)


class _List(list[Any]):
    """A list of numbers that a known integer can index."""

    def __getitem__(self, where: Any) -> Any:
        if type(where) is Known:
            return where.tape.apply(formula.index, list(self), where)
        return super().__getitem__(where)


class _Dict(dict[Any, Any]):
    """A dictionary of numbers that a known key can be looked up in."""

    def __getitem__(self, key: Any) -> Any:
        if type(key) is Known:
            return key.tape.apply(formula.index, key.tape.table(dict(self)), key)
        return super().__getitem__(key)


def adapted(value: Any) -> Any:
    """Return the copy of a function, or of one of its arguments, that suits recording."""
    return copied(value, _replacement)


def _replacement(value: Any) -> Any:
    if type(value) is np.ndarray:
        return value.view(Table)
    if type(value) in (list, tuple) and all(isinstance(x, _NUMBERS) for x in value):
        return _List(value) if type(value) is list else _Tuple(value)
    if type(value) is dict and value and all(isinstance(x, _NUMBERS) for x in value.values()):
        return _Dict(value)
    if value is np or value is math:
        return _Module(value)
    if type(value) is BuiltinFunctionType and value.__self__ is math:
        return _of_numbers(value)
    if type(value) in _NUMPY_FUNCTIONS and vars(np).get(value.__name__, np) is value:
        return _OVERRIDES.get(value.__name__) or _giving_tables(value)
    return value


class _Module:
    """NumPy or `math`, with its functions replaced."""

    def __init__(self, module: ModuleType) -> None:
        self._module = module

    def __getattr__(self, name: str) -> Any:
        return _replacement(getattr(self._module, name))


def _table(result: Any) -> Any:
    return result.view(Table) if type(result) is np.ndarray else result


def _giving_tables(original: Callable[..., Any]) -> Callable[..., Any]:
    return lambda *args, **options: _table(original(*args, **options))


def _of_numbers(original: Callable[..., Any]) -> Callable[..., Any]:
    def call(*args: Any, **options: Any) -> Any:
        known = [x for x in args if type(x) is Known]
        return (functools.partial(known[0].tape.apply, original) if known else original)(
            *args, **options
        )

    return call


def _converting(original: Callable[..., Any], copies: bool) -> Callable[..., Any]:
    def convert(a: Any, dtype: Any = None, **options: Any) -> Any:
        if isinstance(a, Recorded):
            if dtype is not None or type(a.value) is not np.ndarray:
                return a.astype(dtype, copy=options.get("copy") or copies or type(a) is Known)
            return a.copy() if options.get("copy") or copies else a
        items = [x for x in a if isinstance(x, Recorded)] if isinstance(a, list | tuple) else []
        if not items:
            return _table(original(a, dtype=dtype, **options))
        if all(type(x) is Known for x in items):
            return convert(items[0].tape.apply(formula.stack, a), dtype)
        return np.fromiter(a, dtype=object)

    return convert


def _filling(original: Callable[..., Any]) -> Callable[..., Any]:
    def make(shape: Any, *args: Any, **options: Any) -> Any:
        if type(shape) is not PointShape:
            return _table(original(shape, *args, **options))
        if args and isinstance(args[0], Recorded):
            return np.full_like(shape.of, 0, args[0].dtype) + args[0]
        sample = original(1, *args, **options)
        return np.full_like(shape.of, sample[0], sample.dtype)

    return make


def _reducing(original: Callable[..., Any], pair: np.ufunc) -> Callable[..., Any]:
    def reduce(a: Any, axis: Any = None, **options: Any) -> Any:
        if axis == 0 and not options and not isinstance(a, Recorded) and Recorded in map(type, a):
            return functools.reduce(pair, a)
        return _table(original(a, axis, **options))

    return reduce


_NUMBERS = (int, float, np.number)
_NUMPY_FUNCTIONS = {type(np.linspace), type(np.array), type(np.ones)}
_OVERRIDES = {
    "array": _converting(np.array, True),
    "asarray": _converting(np.asarray, False),
    "asanyarray": _converting(np.asanyarray, False),
    "ascontiguousarray": _converting(np.ascontiguousarray, False),
    "zeros": _filling(np.zeros),
    "empty": _filling(np.zeros),
    "ones": _filling(np.ones),
    "full": _filling(np.full),
    **dict.fromkeys(["max", "amax"], _reducing(np.max, np.maximum)),
    **dict.fromkeys(["min", "amin"], _reducing(np.min, np.minimum)),
}
