"""Sending work to another process, with what it reads in the user's modules.

A pickle holds only the name of a module, and of a function or a class in one. A worker imports
them afresh, or has them from when the pool began, and so would miss whatever has been set since.
"""

from __future__ import annotations

import os
import pickle
import uuid
from importlib import import_module
from operator import attrgetter
from types import ModuleType
from typing import Any, NamedTuple

from colloc.errors import ModelError
from colloc.estimation.digest import UNPICKLABLE, attributes_read, deep_digests

_SESSION = uuid.uuid4().hex  # Processes on two machines may have the same number.


class Parcel:
    """Comes out of a pickle as its content, once the worker's modules agree with the sender's."""

    def __init__(self, content: Any) -> None:
        self._content = content

    def __reduce__(self) -> tuple[Any, ...]:
        import cloudpickle

        read = {(_address(owner), name): owner for owner, name in attributes_read(self._content)}
        settings = [
            _Setting(address, name, _state(_held(owner, name)))
            for (address, name), owner in read.items()
            if address
        ]
        return _unpack, ((_SESSION, os.getpid()), settings, cloudpickle.dumps(self._content))


class _Setting(NamedTuple):
    """An attribute of a module, a class or a function, and its `_state` in the sender."""

    address: str
    name: str
    state: bytes | str

    def apply(self) -> None:
        """Give it the sender's value here, if it has another."""
        if (owner := _find(self.address)) is None:
            return  # Whatever reads it has travelled whole, or will fail and say so.
        if _state(_held(owner, self.name)) == self.state:
            return
        if isinstance(self.state, str):
            raise ModelError(
                f"'{self.name}' in '{self.address}' differs in the worker, and cannot "
                "be pickled. Keep its settings apart from locks and open files, or use threads."
            )
        setattr(owner, self.name, pickle.loads(self.state))


def _unpack(sender: tuple[str, int], settings: list[_Setting], content: bytes) -> Any:
    if sender != (_SESSION, os.getpid()):
        for setting in settings:
            setting.apply()
    return pickle.loads(content)


def _held(owner: Any, name: str) -> Any:
    """Return an attribute as it is stored, and not as a class would bind it."""
    return vars(owner).get(name, getattr(owner, name, NotImplemented))


def _state(value: Any) -> bytes | str:
    """Return a value's pickle, or else its hash."""
    import cloudpickle

    try:
        return cloudpickle.dumps(value)
    except UNPICKLABLE:
        return deep_digests(value, code=False)[0]


def _address(owner: Any) -> str | None:
    """Return the name by which a worker finds it, or None if a pickle holds it whole."""
    if isinstance(owner, ModuleType):
        return None if owner.__name__ == "__main__" else owner.__name__
    address = f"{owner.__module__}:{owner.__qualname__}"
    return address if owner.__module__ != "__main__" and _find(address) is owner else None


def _find(address: str) -> Any:
    module, _, name = address.partition(":")
    try:
        return attrgetter(name)(import_module(module)) if name else import_module(module)
    except (AttributeError, ImportError, ValueError):  # It has no name that can be imported.
        return None
