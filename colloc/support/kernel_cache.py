"""Numba's cache of machine code, guarded so that trouble with it costs only a compilation.

Numba trusts its files: a damaged one raises, crashes, or runs as it is. So each gets a checksum at
its end, where Numba does not read, and those of a function are dropped unless all are intact.

Numba also watches only a kernel's own file, and not those whose code is compiled into it. So the
checksum covers their source too.
"""

from __future__ import annotations

import functools
import os
import re
import sys
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numba
from numba.core.compiler_lock import global_compiler_lock

from colloc.support.interrupts import held_interrupts

_told: set[str] = set()
_IMPORT = re.compile(r"^from ([\w.]+) import (\w*)", re.MULTILINE)
_COMPILED = re.compile(r"\n(@(kernel|folded|compiled|vectorised)|from (numba|\S+\.vectors) )")


def cached_kernel(function: Any, options: dict[str, Any]) -> Any:
    """Do as ``numba.njit(cache=True)`` does, and do without the cache if need be."""
    try:
        kernel = numba.njit(cache=True, **options)(function)
    except RuntimeError:  # There is no folder to write to.
        kernel = numba.njit(**options)(function)
    load_or_compile = kernel.compile
    uncached = functools.cache(lambda: numba.njit(**options)(function))

    @held_interrupts()
    @global_compiler_lock
    def compile_for(types: Any) -> Any:
        if types not in kernel.overloads and kernel.stats.cache_path:
            try:
                with _checked(function, kernel.stats.cache_path):
                    load_or_compile(types)
            except OSError as error:
                _tell(error, kernel.stats.cache_path)
        if types not in kernel.overloads:
            uncached().compile(types)
            kernel.add_overload(uncached().overloads[types])
        return kernel.overloads[types].entry_point

    kernel.compile = compile_for
    return kernel


@held_interrupts()
@global_compiler_lock
def cached_callback(function: Any, signature: Any, options: dict[str, Any]) -> Any:
    """Do as ``numba.cfunc(cache=True)`` does, and do without the cache if need be."""
    if folder := cached_kernel(function, options).stats.cache_path:
        try:
            with _checked(function, folder):
                return numba.cfunc(signature, cache=True, **options)(function)
        except OSError as error:
            _tell(error, folder)
    return numba.cfunc(signature, **options)(function)


@contextmanager
def _checked(function: Any, folder: str) -> Iterator[None]:
    """Let Numba find only intact files of a function, and add checksums to those that it writes."""
    code, name = function.__code__, function.__qualname__.replace("<", "").replace(">", "")
    start = f"{Path(code.co_filename).stem}.{name}-{code.co_firstlineno}."

    def files() -> list[Path]:
        own = (n for n in os.listdir(folder) if n.startswith(start))
        return [Path(folder, n) for n in own if n.endswith((".nbi", ".nbc"))]

    def drop() -> None:
        for file in files():
            file.unlink(missing_ok=True)

    os.makedirs(folder, exist_ok=True)
    seed = zlib.crc32("".join(_sources(function.__module__)).encode())
    if not all(_is_intact(file, seed) for file in files()):
        drop()
    try:
        yield
        for file in files():
            _add_checksum(file, seed)
    except OSError:
        drop()  # Or else a new index could point at old code.
        raise


def _sources(name: str) -> list[str]:
    """Return the text of each module with compiled code that a module's imports lead to."""
    package, found = name.partition(".")[0], [name]
    for module in found:  # The list grows as the loop goes.
        found += [other for other in _imports(module, package) if other not in found]
    return [*map(_source, found[1:])]


@functools.cache
def _imports(module: str, package: str) -> list[str]:
    pairs = _IMPORT.findall(_source(module))
    names = (name for parent, first in pairs for name in (parent, f"{parent}.{first}"))
    ours = (name for name in names if name.partition(".")[0] == package)
    return [name for name in ours if _COMPILED.search(_source(name))]


@functools.cache
def _source(module: str) -> str:
    file = getattr(sys.modules.get(module), "__file__", None) or ""
    return Path(file).read_text(encoding="utf-8") if file.endswith(".py") else ""


def _checksum(content: bytes, seed: int) -> bytes:
    return b"crc32" + zlib.crc32(content, seed).to_bytes(4)


def _has_checksum(content: bytes, seed: int) -> bool:
    return content[-9:] == _checksum(content[:-9], seed)


def _is_intact(file: Path, seed: int) -> bool:
    try:
        return _has_checksum(file.read_bytes(), seed)
    except FileNotFoundError:  # Another process has dropped it.
        return False


def _add_checksum(file: Path, seed: int) -> None:
    try:
        if not _has_checksum(file.read_bytes(), seed):
            with file.open("r+b") as opened:  # Another process may have been quicker.
                if not _has_checksum(content := opened.read(), seed):
                    opened.write(_checksum(content, seed))
    except FileNotFoundError:  # Another process has dropped it, and will write it again.
        return


def _tell(error: OSError, folder: str) -> None:
    if not _told:
        _told.add(folder)
        print(
            f"colloc cannot use its cache of kernels in '{folder}' ({error.strerror}), so it "
            "compiles them for this run only. Set NUMBA_CACHE_DIR to a folder with room.",
            file=sys.stderr,
        )
