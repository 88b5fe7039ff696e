"""Tracing code that NumPy would not hand over to a traced array.

``np.asarray(x)``, ``np.zeros(x.shape)`` and ``rates[x]`` never ask `x`. So a copy of the function
is run, in which `np`, the arrays and the helpers that it names are replaced by ones that do.
"""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterator
from types import CellType, CodeType, FunctionType, MethodType, SimpleNamespace
from typing import Any

import numpy as np

from colloc.graph.traced import PointShape, Traced, cast, is_traced, take


class Table(np.ndarray[Any, Any]):
    """An array that a traced integer can index."""

    def __getitem__(self, index: Any) -> Any:
        array, parts = np.asarray(self), index if type(index) is tuple else (index,)
        if not is_traced(*parts):
            return array[index]
        flat = 0
        for length, part in zip(array.shape, parts, strict=True):
            flat = flat * length + part % length
        return take(array.ravel(), flat)


def adapted(value: Any, within: tuple[Any, ...] = ()) -> Any:
    """Return what stands for `value` in the copy of a function."""
    if value is np:
        return _NUMPY
    if type(value) is np.ndarray:
        return value.view(Table)
    if type(value) is MethodType:
        return MethodType(adapted(value.__func__, within), value.__self__)
    if type(value) is functools.partial:
        return functools.partial(adapted(value.func, within), *value.args, **value.keywords)
    for name, own in _OVERRIDES.items():
        if value is getattr(np, name):
            return own
    if type(value) is not FunctionType or _is_library(value.__module__ or "") or value in within:
        return value
    inner, scope = (*within, value), value.__globals__
    names = {n: adapted(scope[n], inner) for n in _names(value.__code__) if n in scope}
    cells = tuple(CellType(adapted(c.cell_contents, inner)) for c in value.__closure__ or ())
    copy = FunctionType(value.__code__, scope | names, value.__name__, value.__defaults__, cells)
    copy.__kwdefaults__ = value.__kwdefaults__
    return copy


def _is_library(module: str) -> bool:
    return module.split(".")[0] in _LIBRARIES and not module.startswith("colloc.gallery")


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            yield from _names(inner)


def _converting(original: Callable[..., Any], copies: bool) -> Callable[..., Any]:
    def convert(a: Any, dtype: Any = None, **options: Any) -> Any:
        if is_traced(a):
            return a.astype(dtype or a.dtype, copy=options.get("copy") or copies)
        if isinstance(a, list | tuple) and is_traced(*a):
            return original(a, dtype=object)
        return adapted(original(a, dtype=dtype, **options))

    return convert


def _filling(original: Callable[..., Any]) -> Callable[..., Any]:
    def make(shape: Any, *args: Any, **options: Any) -> Any:
        if type(shape) is not PointShape:
            return original(shape, *args, **options)
        if args and is_traced(args[0]):
            return args[0].copy()
        sample = original(1, *args, **options)
        return cast(sample[0], sample.dtype.kind)

    return make


def _reducing(original: Callable[..., Any], pair: np.ufunc) -> Callable[..., Any]:
    def reduce(a: Any, axis: Any = None, **options: Any) -> Any:
        if axis == 0 and not options and Traced in map(type, a):
            return functools.reduce(pair, a)
        return original(a, axis, **options)

    return reduce


class _NumPy(SimpleNamespace):
    def __getattr__(self, name: str) -> Any:
        return getattr(np, name)


_LIBRARIES = ("numpy", "scipy", "numba", "colloc")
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
_NUMPY = _NumPy(**_OVERRIDES)
