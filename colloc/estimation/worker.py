"""One solve of a sweep, run alike in the caller's thread, another thread or another process."""

from __future__ import annotations

import pickle
import threading
import traceback
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from importlib import import_module
from typing import Any, NamedTuple

from colloc.core import Method, solve
from colloc.estimation.parcel import Parcel
from colloc.model.model import Model
from colloc.support.runtime import single_threaded

Said = list[tuple[type[Warning], str]]

_log: ContextVar[Said | None] = ContextVar("log", default=None)


@dataclass(frozen=True)
class Failure:
    """What stands in a sweep's results where there is none. It is false.

    Attributes
    ----------
    params
        The set of parameters.
    reason
        The kind of error and its message.
    traceback
        Where the error arose, as text.
    """

    params: dict[str, Any]
    reason: str
    traceback: str = field(default="", repr=False)

    def __bool__(self) -> bool:
        return False


class Outcome(NamedTuple):
    """A result or a `Failure`, and the warnings that came with it."""

    result: Any
    said: Said


def failed(params: dict[str, Any], error: BaseException, context: str = "") -> Outcome:
    """Describe an error in text, since not every exception survives pickling."""
    reason = f"{context}{type(error).__name__}: {error}"
    return Outcome(Failure(params, reason, "".join(traceback.format_exception(error))), [])


class Job(NamedTuple):
    """What all the solves of a sweep share."""

    model: Model
    method: Method
    function: Callable[..., Any]
    check: str | None = "mend"

    def __reduce__(self) -> tuple[Any, ...]:
        return Job, (Parcel(self.model), self.method, Parcel(self.function), self.check)

    def run(self, params: dict[str, Any]) -> Outcome:
        """Solve from a cold start: a warm one would make the result depend on what ran before."""
        said: Said = []
        token = _log.set(said)
        try:
            with process_settings.held():
                model = self.model.with_params(**params)
                result = self.function(solve(model, self.method, check=self.check))
        except (Exception, SystemExit) as error:
            result = failed(params, error).result
        finally:
            _log.reset(token)
        return Outcome(result, list(dict.fromkeys(said)))

    def run_among_others(self, params: dict[str, Any]) -> Outcome:
        """Run on one core, since the other workers need the rest."""
        with single_threaded():
            return self.run(params)


def run_pickled(job: bytes, params: dict[str, Any], ticket: str) -> bytes:
    """Take and return bytes, so that lambdas travel and a bad pickle cannot break the pool.

    The `ticket` is unique, or else Dask would merge calls whose arguments are equal.
    """
    import cloudpickle

    return cloudpickle.dumps(pickle.loads(job).run_among_others(params))


class _ProcessSettings:
    """The limit on BLAS threads and the capture of warnings, which belong to the whole process.

    If each thread set and restored them, one would undo them under another, and the last could
    leave them changed for good. So the first to arrive sets them, and the last restores them.
    """

    def __init__(self) -> None:
        self._lock, self._holders, self._undo = threading.Lock(), 0, ExitStack()

    @contextmanager
    def held(self) -> Iterator[None]:
        with self._lock:
            if not self._holders:
                self._apply()
            self._holders += 1
        try:
            yield
        finally:
            with self._lock:
                self._holders -= 1
                if not self._holders:
                    self._undo.close()

    def _apply(self) -> None:
        from threadpoolctl import threadpool_limits

        import_module("scipy.linalg")  # It has a BLAS of its own, and only loaded ones are limited.
        self._undo.enter_context(threadpool_limits(1, user_api="blas"))
        self._undo.enter_context(warnings.catch_warnings(action="always"))
        show = warnings.showwarning

        def route(message: Any, category: type[Warning], *where: Any, **more: Any) -> None:
            if (said := _log.get()) is None:
                show(message, category, *where, **more)
            else:
                said.append((_made_from_text(category), str(message)))

        warnings.showwarning = route  # type: ignore[assignment]


def _made_from_text(category: type[Warning]) -> type[Warning]:
    """Return the category, or its nearest parent that needs no more than a message."""
    kinds = [kind for kind in category.__mro__ if issubclass(kind, Warning)]
    return next(kind for kind in kinds if not hasattr(kind.__init__, "__code__"))


process_settings = _ProcessSettings()
