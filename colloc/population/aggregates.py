"""Paths of aggregates under common shocks."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

from colloc.errors import UnknownName, suggest
from colloc.support.arrays import Array, read_only
from colloc.support.display import Printable
from colloc.support.frames import pandas


class Aggregates(Printable, Mapping[str, Array]):
    """Each name's level at each date."""

    def __init__(self, paths: Mapping[str, Array]) -> None:
        self._paths = dict(paths)

    def to_frame(self) -> Any:
        """Return a pandas frame with a column for each name, indexed by date."""
        return pandas().DataFrame(self._paths).rename_axis("date")

    def __getitem__(self, name: str) -> Array:
        if name not in self._paths:
            raise UnknownName(f"there is no path of '{name}'. {suggest(name, self._paths)}")
        return read_only(self._paths[name])

    def __iter__(self) -> Iterator[str]:
        return iter(self._paths)

    def __len__(self) -> int:
        return len(self._paths)

    def __repr__(self) -> str:
        lines = [f"Aggregates over {len(next(iter(self.values())))} dates"]
        for name, x in self.items():
            if x.dtype.kind != "U":
                lines.append(f"  {name:<12} mean {x.mean():<11.5g} sd {x.std():.5g}")
        return "\n".join(lines)
