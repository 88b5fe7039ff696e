"""The errors and the warning that colloc raises."""

from __future__ import annotations

import difflib
import os
import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

_held: ContextVar[list[str] | None] = ContextVar("held", default=None)


class ModelError(ValueError):
    """The input is wrong, or the method does not fit it. The message says how to mend it."""


class ChangedError(ModelError):
    """A function that has to be called again is not the one that the model was solved with."""


class UnknownName(ModelError, KeyError):
    """A mapping must raise `KeyError`, which would show its message in quotes."""

    __str__ = ModelError.__str__


class ConvergenceError(RuntimeError):
    """An iteration stopped without an answer that can be trusted.

    Attributes
    ----------
    solution
        The last iterate, for inspection, or None where there is none.
    """

    def __init__(self, message: str, solution: Any = None) -> None:
        super().__init__(message)
        self.solution = solution


class CollocWarning(UserWarning):
    """There is an answer, and something that its user should know about it."""


def warn(message: str) -> None:
    """Issue a `CollocWarning` that points at the caller's line, not at ours."""
    held = _held.get()
    if held is not None:
        held.append(message)
        return
    package = os.path.dirname(__file__) + os.sep
    frame, level = sys._getframe(), 1
    while frame.f_back is not None and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, CollocWarning, stacklevel=level)


@contextmanager
def held_warnings() -> Iterator[list[str]]:
    """Collect colloc's warnings instead of issuing them. Other threads are not affected."""
    messages: list[str] = []
    token = _held.set(messages)
    try:
        yield messages
    finally:
        _held.reset(token)


def suggest(name: object, known: Iterable[str]) -> str:
    """Return a sentence that names the nearest of `known`, or else all of them."""
    known = list(known)
    nearest = difflib.get_close_matches(str(name), known, n=1)
    if nearest:
        return f"Did you mean '{nearest[0]}'?"
    return f"The names to choose from are: {', '.join(known) or 'none'}."


def one_of(option: str, value: Any, allowed: tuple[Any, ...]) -> None:
    """Refuse a value that an option does not take."""
    if value not in allowed:
        raise ModelError(f"{option} must be one of {', '.join(map(repr, allowed))}, not {value!r}.")
