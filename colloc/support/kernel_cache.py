"""Numba's cache of machine code, guarded so that trouble with it costs only a compilation.

Numba trusts its files: a damaged one raises, crashes, or runs as it is. So each gets a checksum at
its end, where Numba does not read, and those of a function are dropped unless all are intact.
"""

from __future__ import annotations

import functools
import os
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
    if not all(map(_is_intact, files())):
        drop()
    try:
        yield
        for file in files():
            _add_checksum(file)
    except OSError:
        drop()  # Or else a new index could point at old code.
        raise


def _checksum(content: bytes) -> bytes:
    return b"crc32" + zlib.crc32(content).to_bytes(4)


def _has_checksum(content: bytes) -> bool:
    return content[-9:] == _checksum(content[:-9])


def _is_intact(file: Path) -> bool:
    try:
        return _has_checksum(file.read_bytes())
    except FileNotFoundError:  # Another process has dropped it.
        return False


def _add_checksum(file: Path) -> None:
    try:
        if not _has_checksum(file.read_bytes()):
            with file.open("r+b") as opened:  # Another process may have been quicker.
                if not _has_checksum(content := opened.read()):
                    opened.write(_checksum(content))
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
