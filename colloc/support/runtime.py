"""How numerical work runs: compiled kernels, threads, and the limit on size."""

from __future__ import annotations

import os
import sys
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from decimal import Decimal
from typing import Any, NoReturn, TypeVar

import numba
import numpy as np
from numba.core import event

from colloc.errors import ModelError
from colloc.support.kernel_cache import cached_kernel

Result = TypeVar("Result")

OPTIONS: dict[str, Any] = {"error_model": "numpy", "fastmath": {"contract", "reassoc"}}
_MAX_NODES = 20_000_000
_FOR_TEN_NODES = {"nodes": 10, "numbers": 1000}
_single_threaded: ContextVar[bool] = ContextVar("single_threaded", default=False)


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile `function` on first use, and keep the machine code on disk.

    Kernels release the GIL, so plain threads run them side by side. They may reorder sums,
    which lets loops vectorise, but never assume that a number is finite.
    """
    if not can_compile():
        return refuse_to_run
    made = cached_kernel(function, OPTIONS | {"nogil": True, "no_cfunc_wrapper": True})
    _notice.cached &= made.stats.cache_path is not None
    return made


def can_compile() -> bool:
    """Return whether Numba's compiler is switched on."""
    return not vars(numba.config)["DISABLE_JIT"]  # Set at run time, unseen by mypy.


def refuse_to_run(*_: Any) -> NoReturn:
    """Take a kernel's place while the compiler is off: Python cannot follow its pointers."""
    raise RuntimeError(
        "colloc cannot run with NUMBA_DISABLE_JIT set, since its kernels work only when compiled. "
        "Unset it and start Python again. To debug a function of your own, remove its @njit."
    )


def folded(function: Callable[..., Any]) -> Callable[..., Any]:
    """Mark a part of a kernel, which the compiler folds into its callers."""
    options: dict[str, Any] = OPTIONS | {
        "forceinline": True,
        "no_cpython_wrapper": True,
        "no_cfunc_wrapper": True,
    }
    return numba.njit(**options)(function)


class _CompilationNotice(event.Listener):
    """Explains the pause, once, when a kernel is not in the cache."""

    cached = True
    shown = False

    def on_start(self, compilation: Any) -> None:
        module = compilation.data["dispatcher"].py_func.__module__ or ""
        if module.startswith("colloc.") and not self.shown:
            self.shown = True
            later = "later runs reuse them" if self.cached else "set NUMBA_CACHE_DIR to keep them"
            print(f"colloc is compiling its kernels; {later}.", file=sys.stderr)

    def on_end(self, compilation: Any) -> None:
        """Say nothing: the end of the pause speaks for itself."""


_notice = _CompilationNotice()
event.register("numba:compile", _notice)


def _setting(name: str, default: int) -> int:
    text = os.environ.get(name)
    if text is None:
        return default
    try:
        return max(1, int(float(text)))
    except (ValueError, OverflowError):
        raise ModelError(f"{name} must be a whole number, not {text!r}.") from None


def check_size(count: int, what: str, unit: str = "nodes") -> None:
    """Refuse a problem that is too large, before anything is allocated for it.

    Parameters
    ----------
    unit
        What is counted. A solve holds about a hundred "numbers" for each of its "nodes", so
        arrays that are only stored, such as a panel's, may be that much larger. Any other unit,
        such as "periods" or "starts", names something that takes a pass of a Python loop.
    """
    nodes = _setting("COLLOC_MAX_NODES", _MAX_NODES)
    if unit not in _FOR_TEN_NODES:  # A limit that is lowered to spare memory says nothing of time.
        nodes = max(nodes, _MAX_NODES)
    rate = _FOR_TEN_NODES.get(unit, 1)
    if count > (limit := nodes * rate // 10):
        enough = _spelt(-(-10 * int(count) // rate)).replace(",", "")
        raise ModelError(
            f"{what} needs {_spelt(count)} {unit}, past the size limit of {limit:,}. Use fewer, or "
            f"raise the limit by setting the environment variable COLLOC_MAX_NODES to {enough}."
        )


def check_length(values: object, what: str, unit: str = "nodes") -> None:
    """Refuse a range or a broadcast array that would be too large once it is written out."""
    if isinstance(values, range):
        check_size(-((values.start - values.stop) // values.step), what, unit)
    elif isinstance(values, np.ndarray) and 0 in values.strides:
        check_size(values.size, what, unit)


def _spelt(count: int) -> str:
    return f"{count:,}" if count < 10**18 else f"{Decimal(int(count)):.2e}"


@contextmanager
def single_threaded() -> Iterator[None]:
    """Keep colloc on the calling thread, for callers that are parallel themselves."""
    token = _single_threaded.set(True)
    try:
        yield
    finally:
        _single_threaded.reset(token)


def in_chunks(work: Callable[[slice], Result], size: int, chunk: int) -> list[Result]:
    """Apply `work` to slices of ``range(size)``, on several threads if there are several.

    The slices do not depend on the number of threads, so neither do the results.
    """
    count = max(1, -(-size // chunk))
    count += count > 1 and count % 2
    parts = [slice(size * i // count, size * (i + 1) // count) for i in range(count)]
    threads = 1
    if count > 1 and not _single_threaded.get():
        cores = vars(numba.config)["NUMBA_NUM_THREADS"]  # Set at run time, unseen by mypy.
        threads = min(count, _setting("COLLOC_THREADS", cores))
    if threads == 1:
        return [work(part) for part in parts]

    def quietly(part: slice) -> Result:
        with np.errstate(all="ignore"), single_threaded():
            return work(part)

    with ThreadPoolExecutor(threads) as pool:
        return list(pool.map(quietly, parts))
