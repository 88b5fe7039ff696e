"""A limit on processor time that does not count compiling.

Kernels compile on first use, and no warm-up is sure to reach them all. So the clock stops
whenever Numba holds its compiler's lock.
"""

import signal
import time
from typing import Self

from numba.core import event


class OutOfTime(BaseException):
    """Not an `Exception`, so that a solver's own fall-backs cannot swallow it."""


def _interrupt(*_: object) -> None:
    raise OutOfTime


class Clock(event.Listener):
    """A context that raises `OutOfTime` after `limit` seconds. It needs the main thread."""

    def __init__(self, limit: float) -> None:
        self.limit = limit
        self.seconds = 0.0
        self._locks_held = 0

    def __enter__(self) -> Self:
        self._previous_handler = signal.signal(signal.SIGPROF, _interrupt)
        event.register("numba:compiler_lock", self)
        self._resume()
        return self

    def __exit__(self, *_: object) -> None:
        self._pause()
        event.unregister("numba:compiler_lock", self)
        signal.signal(signal.SIGPROF, self._previous_handler)

    def on_start(self, _: event.Event) -> None:
        if self._locks_held == 0:
            self._pause()
        self._locks_held += 1

    def on_end(self, _: event.Event) -> None:
        self._locks_held -= 1
        if self._locks_held == 0:
            self._resume()

    def _resume(self) -> None:
        self._started = time.process_time()
        signal.setitimer(signal.ITIMER_PROF, max(self.limit - self.seconds, 1e-3))

    def _pause(self) -> None:
        signal.setitimer(signal.ITIMER_PROF, 0)
        self.seconds += time.process_time() - self._started
