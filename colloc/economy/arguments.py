"""How an economy's functions name a value: today's, that of another date, or that at rest."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from colloc.support.arrays import Array

_SHIFTS = {"last_": -1, "next_": 1}
_STEADY = "steady_"


class Argument(NamedTuple):
    """A name, and how many periods ahead it is read; or else, in the first `steady` state."""

    name: str
    shift: int = 0
    steady: bool = False

    @property
    def anchor(self) -> str:
        """The name under which a later steady state keeps the first one's value."""
        return _STEADY + self.name

    def at_rest(self, values: Mapping[str, Any]) -> Any:
        """Return its value in a steady state."""
        return values[self.anchor if self.steady and self.anchor in values else self.name]

    def follows(self, moving: Collection[str]) -> bool:
        """Return whether it moves with some names."""
        return self.name in moving and not self.steady


class Ends(NamedTuple):
    """What holds beyond the ends of a path.

    Attributes
    ----------
    before, after
        The steady states.
    past
        The values before date 0, the latest last, of the names that were not at rest then.
    drifting
        The names that stay where they have come to.
    """

    before: Mapping[str, Any]
    after: Mapping[str, Any]
    past: Mapping[str, Array]
    drifting: Collection[str]

    def read(self, argument: Argument, path: Array | None) -> Any:
        """Return an argument at each date, from its name's path; or else its one value."""
        name, shift, steady = argument
        if path is None:
            return argument.at_rest(self.before if steady else self.after)
        past = self.past.get(name, [self.before[name]])
        end = path[-1] if name in self.drifting else self.after[name]
        dates = np.arange(len(path)) + len(past) + shift
        return np.concatenate([past, path, [end]]).take(dates, mode="clip")


class Spellings(Collection[str]):
    """All that a function may ask for, given an economy's names. It lists the short ones."""

    def __init__(self, names: Collection[str]) -> None:
        self._names = names

    def meaning(self, word: str) -> Argument | None:
        """Return what a word stands for. A name that was declared comes before any prefix."""
        if word in self._names:
            return Argument(word)
        if word.removeprefix(_STEADY) in self._names:
            return Argument(word.removeprefix(_STEADY), steady=True)
        for prefix, shift in _SHIFTS.items():
            rest = self.meaning(word.removeprefix(prefix)) if word.startswith(prefix) else None
            if rest and not rest.steady and rest.shift * shift >= 0:
                return Argument(rest.name, rest.shift + shift)
        return None

    def __contains__(self, word: object) -> bool:
        return isinstance(word, str) and self.meaning(word) is not None

    def __iter__(self) -> Iterator[str]:
        return (prefix + name for prefix in ("", *_SHIFTS) for name in self._names)

    def __len__(self) -> int:
        return (1 + len(_SHIFTS)) * len(self._names)
