"""Short hashes of functions and the data they use, which are the same in every process."""

from __future__ import annotations

import dis
import functools
import hashlib
import importlib.util
import pickle
import random
import site
import sys
import sysconfig
from collections.abc import Callable, Iterator, Mapping
from pathlib import PurePath
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

from colloc.basis.public import PublicBasis
from colloc.core import Solution, arrays_of, solved
from colloc.model.model import Model, described
from colloc.shocks.chain import MarkovChain
from colloc.storage.fingerprint import EXACT_RULES, fingerprint, outline
from colloc.storage.recipes import recipe
from colloc.storage.record import Record
from colloc.storage.released_names import released_name
from colloc.storage.released_rules import as_released
from colloc.support.portable import Portable

_INSTALLED = (sysconfig.get_path("stdlib"), site.getusersitepackages(), *site.getsitepackages())
_DATA = int | float | str | list | tuple | dict | set | frozenset | range | np.ndarray | np.generic
_CACHED: Any = type(functools.cache(int))
# Each process seeds these anew, and every distribution of SciPy's holds the first.
_SHARED_GENERATORS = [getattr(module.random, "__self__", None) for module in (np.random, random)]
UNPICKLABLE = (pickle.PicklingError, RuntimeError, TypeError, ValueError)


def digest(value: Any, *, code: bool = True) -> str:
    """Hash a value. Without `code` it leaves out bytecode, which each Python writes its own way.

    Checkpoints of format 1 hold these hashes, so they must stay as they are. They know a module
    by its name alone.
    """
    return _digest(value, lambda part: _parts(as_released(part), code), ())


def deep_digests(value: Any, *, code: bool, released: bool = False) -> tuple[str, dict[str, str]]:
    """Return the hash of a value, and by name that of all it may read in the user's modules.

    The `released` hashes are those in older checkpoints, so they must stay as they are.
    """
    reach = _Reach(code, released)
    own, found = _digest(value, reach.parts, ()), dict[str, str]()
    # A function in a module brings more names and more modules.
    while new := {name: x for name, x in reach.attributes() if name not in found}:
        found |= {name: _digest(x, reach.parts, ()) for name, x in new.items()}
    return own, found


def attributes_read(value: Any) -> Iterator[tuple[Any, str]]:
    """Yield each module, class or function of the user's that a value may read, with the name."""
    reach, seen, waiting = _Reach(code=False), dict[int, Any](), [value]
    while waiting:
        part = waiting.pop()
        if not (id(part) in seen or _is_plain(part)):
            seen[id(part)] = part  # Which also keeps its id from being used again.
            waiting += [described(part).declared] if isinstance(part, Model) else reach.parts(part)
        if not waiting:
            waiting += [x for _, x in reach.attributes() if not (id(x) in seen or _is_plain(x))]
    for owner in reach.modules.values():
        yield from ((owner, name) for name in reach.names_in(owner))
    for owner in seen.values():
        if isinstance(owner, type) and not _is_installed(owner):
            yield from ((owner, name) for name in reach.names_in(owner))
        elif isinstance(owner, FunctionType) and not _is_installed(owner):
            yield from ((owner, name) for name in ("__code__", "__defaults__", "__kwdefaults__"))
            scope = owner.__globals__
            module = sys.modules.get(scope.get("__name__", ""))
            if module is not None and vars(module) is scope:
                yield from ((module, name) for name in _globals(owner.__code__) if name in scope)


def _is_plain(value: Any) -> bool:
    if isinstance(value, np.ndarray):
        return not value.dtype.hasobject
    return value is None or isinstance(value, int | float | complex | str | bytes | np.generic)


def _digest(value: Any, parts: Callable[[Any], Any], within: tuple[int, ...]) -> str:
    while isinstance(value, Portable):  # Its pickle differs by process.
        value = value.__wrapped__
    if id(value) in within:
        return "itself"
    if value is None or isinstance(value, int | float | complex | str | bytes | np.generic):
        content = ascii(value.item() if isinstance(value, np.generic) else value).encode()
    elif isinstance(value, np.ndarray) and not value.dtype.hasobject:
        content = f"{value.dtype.str}{value.shape}".encode() + value.tobytes()
    else:
        hashes = [_digest(part, parts, (*within, id(value))) for part in parts(value)]
        content = " ".join(
            sorted(hashes) if isinstance(value, set | frozenset) else hashes
        ).encode()
    return hashlib.sha256(content).hexdigest()[:32]


class _Reach:
    """Notes the user's modules that a value holds, and the names that its code spells.

    A module can be passed around, so any of the names may be read from any of the modules. What
    no code names is left out: it may be a time of day, or a list of results.
    """

    def __init__(self, code: bool, released: bool = False) -> None:
        self._code, self._released = code, released
        self._names, self.modules = set[str](), dict[str, ModuleType]()

    def attributes(self) -> Iterator[tuple[str, Any]]:
        """Yield what may be read from the modules met so far."""
        for title, module in self.modules.items():
            yield from ((f"{title}.{name}", vars(module)[name]) for name in self.names_in(module))

    def names_in(self, owner: Any) -> Iterator[str]:
        """Yield the names that may be read from a module or a class."""
        computed = not self._names.isdisjoint(("getattr", "vars", "__dict__"))
        for name, value in vars(owner).items():
            wanted = name in self._names or (computed and isinstance(value, _DATA))
            if wanted and not name.startswith("__"):
                yield name

    def parts(self, value: Any) -> Any:
        """Do as `_parts` does, and look into more."""
        if self._released:
            value = as_released(value)
        elif lasting := _lasting_parts(value):
            return lasting
        if isinstance(value, Model):
            record = Record.of(described(value))
            arrays = {key: x for key, x in record.arrays.items() if key != EXACT_RULES}
            return [record._replace(arrays=arrays), *_functions(value)]
        if isinstance(value, MarkovChain):  # Its stationary distribution is kept once it is found.
            return [value.values, value.matrix, getattr(value, "shares", None)]
        parts = _parts(value, self._code)
        if isinstance(value, ModuleType) and not _is_library(value.__name__):
            self.modules[value.__name__] = value
        elif isinstance(value, FunctionType) and not _is_installed(value):
            for body in _bodies(value.__code__):
                self._names.update(body.co_names)
                self.modules |= {module.__name__: module for module in _imports(body, value)}
        elif isinstance(value, type) and not _is_installed(value):
            kinds = _DATA | type | staticmethod | classmethod | functools.cached_property
            members = vars(value).items()
            return [*parts, {n: v for n, v in members if isinstance(v, kinds) and n[0] != "_"}]
        elif isinstance(value, staticmethod | classmethod | _CACHED):
            return [value.__wrapped__]
        elif isinstance(value, functools.cached_property):
            return [value.func]
        return parts


def _lasting_parts(value: Any) -> list[Any] | None:
    """Return the parts of a value whose pickle changes with the process or with use."""
    if any(value is generator for generator in _SHARED_GENERATORS):
        return ["the generator of", type(value).__module__]
    if isinstance(value, Portable):
        return [value.__wrapped__]
    library = type(value).__module__ or ""
    if library.startswith("scipy.sparse.") and hasattr(value, "tocoo"):
        entries = value.tocoo(copy=True)
        entries.sum_duplicates()
        return [type(value).__name__, entries.shape, entries.row, entries.col, entries.data]
    if library.startswith("numba.np.ufunc.") and hasattr(value, "__wrapped__"):
        return [value.__wrapped__]
    return None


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
        return [solved(value).model.public, arrays_of(value)]
    if hasattr(value, "py_func"):  # Compiled by Numba, whose pickles differ by process.
        return [value.py_func]
    if kind in ("DataFrame", "Series") and hasattr(value, "reset_index"):
        table = value.to_frame() if kind == "Series" else value
        return [kind, table.index.to_numpy(), [(n, c.to_numpy()) for n, c in table.items()]]
    try:
        reduced = value.__reduce_ex__(4)
    except UNPICKLABLE:  # Locks, open files and the like have no content to compare.
        return [kind, getattr(value, "__name__", None)]
    return [list(part) if isinstance(part, Iterator) else part for part in reduced]


def _functions(model: Model) -> Iterator[Any]:
    """Yield a model's functions, since its record says nothing of other parameters."""
    for keyword, given in described(model).declared.items():
        if keyword in ("states", "shocks", "entrants"):
            yield [getattr(x, "probs", x) for x in given.values() if not isinstance(x, PublicBasis)]
        else:
            yield given


def _is_installed(value: Any) -> bool:
    """Return whether it belongs to a library, and so is known by its name."""
    return _is_library(value.__module__ or "")


def _is_library(module: str, file: str | None = None) -> bool:
    file = file or getattr(sys.modules.get(module), "__file__", None) or ""
    ours = module.partition(".")[0] in ("colloc", *sys.builtin_module_names)
    return module != "__main__" and (ours or file.startswith(_INSTALLED))


def _imports(body: CodeType, function: FunctionType) -> Iterator[ModuleType]:
    """Yield the user's modules that some code imports when it runs, importing them if need be."""
    steps = [step for step in dis.get_instructions(body) if step.opname != "EXTENDED_ARG"]
    for level, names, step in zip(steps, steps[1:], steps[2:], strict=False):
        if step.opname != "IMPORT_NAME":
            continue
        if not level.argval:
            top = step.argval.partition(".")[0]
            spec = None if top in sys.modules else importlib.util.find_spec(top)
            if _is_library(top, spec.origin if spec else None):
                continue
        try:
            yield __import__(step.argval, function.__globals__, None, names.argval, level.argval)
        except ImportError:  # It is optional, or the function will fail and say so.
            continue


def _closure(function: FunctionType) -> dict[str, Any]:
    found = {}
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        try:
            found[name] = cell.cell_contents
        except ValueError:  # The variable has no value yet.
            continue
    return found


def _bodies(body: CodeType) -> Iterator[CodeType]:
    yield body
    for constant in body.co_consts:
        if isinstance(constant, CodeType):
            yield from _bodies(constant)


def _globals(body: CodeType) -> Iterator[str]:
    steps = (step for inner in _bodies(body) for step in dis.get_instructions(inner))
    return (step.argval for step in steps if step.opname == "LOAD_GLOBAL")
