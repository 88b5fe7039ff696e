"""Short hashes of functions and the data they use, which are the same in every process."""

from __future__ import annotations

import dis
import hashlib
import site
import sys
import sysconfig
from collections.abc import Iterator, Mapping
from pathlib import PurePath
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

from colloc.model.model import Model, described
from colloc.solution.solution import Solution, arrays_of
from colloc.storage.fingerprint import fingerprint, outline, recipe
from colloc.storage.released_names import released_name

_INSTALLED = (sysconfig.get_path("stdlib"), site.getusersitepackages(), *site.getsitepackages())


def digest(value: Any, *, code: bool = True) -> str:
    """Hash a value. Without `code` it leaves out bytecode, which each Python writes its own way."""
    return _digest(value, code, ())


def _digest(value: Any, code: bool, within: tuple[int, ...]) -> str:
    if id(value) in within:
        return "itself"
    if value is None or isinstance(value, int | float | complex | str | bytes | np.generic):
        content = ascii(value.item() if isinstance(value, np.generic) else value).encode()
    elif isinstance(value, np.ndarray) and not value.dtype.hasobject:
        content = f"{value.dtype.str}{value.shape}".encode() + value.tobytes()
    else:
        hashes = [_digest(part, code, (*within, id(value))) for part in _parts(value, code)]
        content = " ".join(
            sorted(hashes) if isinstance(value, set | frozenset) else hashes
        ).encode()
    return hashlib.sha256(content).hexdigest()[:32]


def _parts(value: Any, code: bool) -> Any:
    """Return what makes the value what it is, with no addresses, file names or line numbers."""
    kind = type(value).__name__
    if isinstance(value, list | tuple | set | frozenset):
        return [kind, *value]
    if isinstance(value, Mapping):
        return [kind, *value.items()]
    if isinstance(value, ModuleType):
        return [value.__name__]
    if isinstance(value, PurePath | np.dtype):
        return [str(value)]
    if isinstance(value, type | FunctionType) and _is_installed(value):
        closure = _closure(value) if isinstance(value, FunctionType) else {}
        return [released_name(value.__module__), value.__qualname__, closure]
    if isinstance(value, type):
        plain = FunctionType | property | int | float | str | list | tuple | np.ndarray
        own = {n: v for n, v in vars(value).items() if isinstance(v, plain)}
        members = {n: v for n, v in own.items() if callable(v) or not n.startswith("__")}
        return [value.__name__, value.__bases__, members]
    if isinstance(value, property):
        return [value.fget]
    if isinstance(value, FunctionType):
        scope, body = value.__globals__, value.__code__
        used = {name: scope[name] for name in sorted(set(_globals(body))) if name in scope}
        return [code and body, value.__defaults__, value.__kwdefaults__, used, _closure(value)]
    if isinstance(value, CodeType):
        return [value.co_code, value.co_consts, value.co_names, value.co_exceptiontable]
    if isinstance(value, Model):
        model = described(value)
        return [outline(model), [*map(recipe, model.space.bases.values())], fingerprint(model)]
    if isinstance(value, Solution):
        return [value.model, arrays_of(value)]
    if hasattr(value, "py_func"):  # Compiled by Numba, whose pickles differ by process.
        return [value.py_func]
    if kind in ("DataFrame", "Series") and hasattr(value, "reset_index"):
        table = value.to_frame() if kind == "Series" else value
        return [kind, table.index.to_numpy(), [(n, c.to_numpy()) for n, c in table.items()]]
    try:
        reduced = value.__reduce_ex__(4)
    except TypeError:  # Locks, open files and the like have no content to compare.
        return [kind, getattr(value, "__name__", None)]
    return [list(part) if isinstance(part, Iterator) else part for part in reduced]


def _is_installed(value: Any) -> bool:
    """Return whether it belongs to a library, and so is known by its name."""
    module = value.__module__ or ""
    file = getattr(sys.modules.get(module), "__file__", None) or ""
    ours = module.partition(".")[0] in ("colloc", *sys.builtin_module_names)
    return module != "__main__" and (ours or file.startswith(_INSTALLED))


def _closure(function: FunctionType) -> dict[str, Any]:
    found = {}
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        try:
            found[name] = cell.cell_contents
        except ValueError:  # The variable has no value yet.
            continue
    return found


def _globals(body: CodeType) -> Iterator[str]:
    yield from (step.argval for step in dis.get_instructions(body) if step.opname == "LOAD_GLOBAL")
    for constant in body.co_consts:
        if isinstance(constant, CodeType):
            yield from _globals(constant)
