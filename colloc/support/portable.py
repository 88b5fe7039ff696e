"""Functions that the plain `pickle` module can carry."""

from __future__ import annotations

import pickle
from collections.abc import Callable
from typing import Any


class Portable:
    """Stands for a function, even a lambda, and comes out of a pickle as that function."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self.__wrapped__ = function

    def __call__(self, *args: Any) -> Any:
        """Call the function, as a shallow copy of its owner will."""
        return self.__wrapped__(*args)

    def __reduce__(self) -> tuple[Any, ...]:
        import cloudpickle

        return pickle.loads, (cloudpickle.dumps(self.__wrapped__),)
