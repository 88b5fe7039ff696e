"""The one kind of function that has several results."""

from __future__ import annotations

from collections.abc import Callable, Collection, Sequence
from typing import Any

import numpy as np

from colloc.errors import ModelError
from colloc.graph.recording import Recorded
from colloc.model.function import Function
from colloc.model.keys import Name
from colloc.support.arrays import read_only


class Probabilities(Function):
    """A function that gives one probability for each value of a shock, as a list of them."""

    _parts: list[Function]  # One for each value, once it has failed on whole arrays.

    def __init__(self, label: str, given: Any, known: Collection[Name], count: int) -> None:
        super().__init__(label, given, known)
        self.is_trusted, self._count = False, count

    @property
    def can_be_recorded(self) -> bool:
        """Whether it is Python code that takes arrays, as far as its calls have shown."""
        return super().can_be_recorded and all(part.can_be_recorded for part in self._parts)

    def plainly(self, args: list[Any]) -> list[Any]:
        """Call the function on numbers and arrays, and split its result by value."""
        if not self._parts:
            try:
                given = [read_only(a) if type(a) is np.ndarray else a for a in args]
                return self.call(self.function, given)
            except ModelError:
                raise
            except Exception:  # Taken one at a time, they get all that `Function` can do.
                self._parts = [self._part(k) for k in range(self._count)]
        return [part.plainly(args) for part in self._parts]

    def call(self, function: Callable[..., Any], args: Sequence[Any]) -> list[Any]:
        """Return what a copy of the function gives, with an entry for each value."""
        result, count = self._call(function, args), self._count
        if isinstance(result, list | tuple) and len(result) == count:
            return list(result)
        if isinstance(result, Recorded):
            last = np.shape(result.value)[-1] == count
            return [result[..., k] if last else result[k] for k in range(count)]
        array = np.asarray(result)
        array = array if Recorded in map(type, args) else array.astype(float)
        first, last = array.shape[:1] == (count,), array.shape[-1:] == (count,)
        if first and last and array.ndim > 1:
            # As many points as values: ask again about one point to see which axis is which.
            one = [np.ravel(a)[:1] if v else a for a, v in zip(args, self.varying, strict=True)]
            last = np.shape(self._call(function, one))[-1] == count
        if not (first or last):
            raise ModelError(
                f"{self.label} returned the shape {array.shape}, but the shock has "
                f"{count} values. Return a list with one probability for each."
            )
        return list(np.moveaxis(array, -1, 0) if last else array)

    def _start_afresh(self) -> None:
        super()._start_afresh()
        self._parts = []

    def _part(self, k: int) -> Function:
        part = Function(self.label, lambda: None, ())
        part.arguments, part.varying = self.arguments, self.varying
        part.function = lambda *args: self.call(self.function, args)[k]
        return part
