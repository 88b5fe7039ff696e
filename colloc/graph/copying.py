"""Copying a function together with what it reads: its closure, its globals and its helpers."""

from __future__ import annotations

import functools
import sys
from collections.abc import Callable
from types import CellType, CodeType, FunctionType, MethodType, ModuleType, SimpleNamespace
from typing import Any

import numpy as np

_LIBRARIES = frozenset(["numpy", "scipy", "numba", "colloc", *sys.stdlib_module_names])
_OF_A_MODULE = ("__builtins__", "__name__", "__package__")
_ATOMS = frozenset([int, float, bool, str, type(None)])


def snapshot(value: Any) -> Any:
    """Return a copy that later changes to variables, arrays and attributes leave alone.

    What lives elsewhere, as in a file or inside an object of some library, is not copied.

    Examples
    --------
    >>> wages = np.ones(2)
    >>> kept = snapshot({"wages": wages})
    >>> wages *= 2
    >>> float(kept["wages"][0])
    1.0
    """
    return copied(value, _own_data)


def copied(value: Any, convert: Callable[[Any], Any]) -> Any:
    """Return a copy in which `convert` has replaced whatever it does not return as it is."""
    copier = _Copier(convert)
    if not isinstance(value, FunctionType | type) and callable(value) and _is_users(type(value)):
        value = value.__call__
    result = copier.copy(value)
    copier.fill_attributes()
    return result


class _Copier:
    """Of an object, it copies just the attributes that some code names. The rest may be huge."""

    def __init__(self, convert: Callable[[Any], Any]) -> None:
        self._convert, self._names = convert, set[str]()
        self._made: dict[int, tuple[Any, Any]] = {}  # With each original, to keep its id taken.
        self._objects: list[tuple[Any, Any, set[str]]] = []

    def copy(self, value: Any) -> Any:
        if type(value) in _ATOMS:
            return value
        if id(value) not in self._made:
            new = self._convert(value)
            self._made[id(value)] = value, self._new(value) if new is value else new
        return self._made[id(value)][1]

    def fill_attributes(self) -> None:
        """Go on until no method that is copied names anything new."""
        while waiting := [entry for entry in self._objects if not self._names <= entry[2]]:
            for old, new, done in waiting:
                for name in self._names - done:
                    done.add(name)
                    if not name.startswith("__"):
                        self._fill(old, new, name)

    def _fill(self, old: Any, new: Any, name: str) -> None:
        if isinstance(old, type):
            if name in vars(old) and not hasattr(vars(old)[name], "__get__"):
                setattr(new, name, self.copy(vars(old)[name]))
        elif name in vars(old):
            vars(new)[name] = self.copy(vars(old)[name])
        elif owner := next((k for k in type(old).__mro__ if name in vars(k)), None):
            member = vars(owner)[name]
            if type(member) is FunctionType:
                vars(new)[name] = MethodType(self.copy(member), new)
            elif isinstance(member, property) and type(member.fget) is FunctionType:
                self._names |= _names(member.fget.__code__)
            elif not hasattr(member, "__get__"):
                vars(new)[name] = self.copy(member)

    def _new(self, value: Any) -> Any:
        kind = type(value)
        if kind is FunctionType:
            return value if _is_library(value.__module__) else self._function(value)
        if kind is MethodType:
            return MethodType(self.copy(value.__func__), self.copy(value.__self__))
        if kind is functools.partial:
            return kind(self.copy(value.func), *self.copy(value.args), **self.copy(value.keywords))
        if kind in (list, dict):
            new: Any = kind()
            self._made[id(value)] = value, new  # It may hold itself.
            if kind is list:
                new.extend(map(self.copy, value))
            else:
                new.update({key: self.copy(item) for key, item in value.items()})
            return new
        if kind is tuple or (isinstance(value, tuple) and hasattr(kind, "_fields")):
            return tuple.__new__(kind, map(self.copy, value))
        if (new := _blank_copy(value)) is not value:
            self._objects.append((value, new, set()))
        return new

    def _function(self, old: FunctionType) -> FunctionType:
        code, scope = old.__code__, old.__globals__
        self._names |= (names := _names(code))
        own: dict[str, Any] = {name: scope[name] for name in _OF_A_MODULE if name in scope}
        cells = tuple(CellType() for _ in old.__closure__ or ())
        new = FunctionType(code, own, old.__name__, None, cells)
        self._made[id(old)] = old, new  # It may call itself.
        own |= {name: self.copy(scope[name]) for name in names if name in scope}
        for cell, original in zip(cells, old.__closure__ or (), strict=True):
            try:
                contents = original.cell_contents
            except ValueError:  # The variable has no value yet.
                continue
            cell.cell_contents = self.copy(contents)
        new.__defaults__, new.__kwdefaults__ = (
            self.copy(old.__defaults__),
            self.copy(old.__kwdefaults__),
        )
        vars(new).update(vars(old))
        return new


def _blank_copy(value: Any) -> Any:
    """Return a shallow copy of a user's module, class or object; and anything else as it is."""
    kind: Any = type(value)
    new: Any
    if kind is type:
        data = (x for name, x in vars(value).items() if not name.startswith("_"))
        if not _is_users(value) or all(hasattr(x, "__get__") for x in data):
            return value
        return type(value.__name__, (value,), {"__module__": value.__module__})
    if kind is ModuleType and not _is_installed(value.__name__):
        new = ModuleType(value.__name__)
    elif kind is SimpleNamespace:
        new = SimpleNamespace()
    elif _is_users(kind) and kind.__new__ is object.__new__ and hasattr(value, "__dict__"):
        if getattr(kind, "__slots__", ()) or hasattr(kind, "__del__"):
            return value
        new = object.__new__(kind)
    else:
        return value
    vars(new).update(vars(value))
    return new


def _own_data(value: Any) -> Any:
    is_frame = hasattr(type(value), "to_numpy") and hasattr(type(value), "copy")
    return value.copy() if is_frame or isinstance(value, np.ndarray | set) else value


def _is_users(kind: type) -> bool:
    return not _is_installed(kind.__module__)


def _is_library(module: str | None) -> bool:
    module = module or ""
    return module.partition(".")[0] in _LIBRARIES and not module.startswith("colloc.gallery")


def _is_installed(module: str) -> bool:
    file = getattr(sys.modules.get(module), "__file__", None) or ""
    return _is_library(module) or "site-packages" in file or "dist-packages" in file


@functools.lru_cache(maxsize=1024)
def _names(code: CodeType) -> frozenset[str]:
    """Return the globals and attributes that some code names, inner functions included."""
    bodies = [code]
    for body in bodies:  # The list grows as the loop goes.
        bodies += (inner for inner in body.co_consts if isinstance(inner, CodeType))
    return frozenset(name for body in bodies for name in body.co_names)
