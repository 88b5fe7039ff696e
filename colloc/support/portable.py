"""Functions that the plain `pickle` module can carry."""

from __future__ import annotations

import io
import marshal
import pickle
import sys
from collections.abc import Callable
from types import CodeType
from typing import Any

import cloudpickle

from colloc.errors import ModelError

_PYTHON = "{}.{}".format(*sys.version_info)


class Portable:
    """Stands for a function, even a lambda, and comes out of a pickle as that function."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self.__wrapped__ = function

    def __call__(self, *args: Any) -> Any:
        """Call the function, as a shallow copy of its owner will."""
        return self.__wrapped__(*args)

    def __reduce__(self) -> tuple[Any, ...]:
        return pickle.loads, (pickled(self.__wrapped__),)


def pickled(value: Any) -> bytes:
    """Return a pickle that holds any lambdas, and that another version of Python then refuses."""
    file = io.BytesIO()
    _Pickler(file).dump(value)
    return file.getvalue()


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, CodeType):
            return _code, (_PYTHON, marshal.dumps(value))
        return super().reducer_override(value)


def _code(python: str, content: bytes) -> Any:
    if python != _PYTHON:  # Its bytecode would crash this interpreter.
        raise ModelError(
            f"this pickle holds functions that Python {python} compiled, and Python {_PYTHON} "
            f"cannot run them. Open it with Python {python}; `save` writes files that any can read."
        )
    return marshal.loads(content)
