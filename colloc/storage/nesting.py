"""Nested dictionaries, lists and arrays, as JSON beside a flat table of the arrays."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from colloc.support.arrays import Array


def flattened(tree: Any) -> tuple[Any, dict[str, Array]]:
    """Return what JSON can hold, in which each container is a pair of its kind and its content."""
    arrays: dict[str, Array] = {}

    def flat(part: Any) -> Any:
        if isinstance(part, Mapping):
            return ["pairs", [[key, flat(value)] for key, value in part.items()]]
        if isinstance(part, list | tuple):
            return ["list" if isinstance(part, list) else "tuple", [*map(flat, part)]]
        if part is None or isinstance(part, str | int | float):
            return part
        arrays[name := str(len(arrays))] = np.asarray(part)
        return ["array" if isinstance(part, np.ndarray) or np.ndim(part) else "number", name]

    return flat(tree), arrays


def nested(flat: Any, arrays: Mapping[str, Array]) -> Any:
    """Undo `flattened`."""
    match flat:
        case ["pairs", pairs]:
            return {key: nested(value, arrays) for key, value in pairs}
        case ["list" | "tuple" as kind, parts]:
            return (list if kind == "list" else tuple)(nested(part, arrays) for part in parts)
        case [kind, name]:
            return arrays[name] if kind == "array" else arrays[name].item()
    return flat
