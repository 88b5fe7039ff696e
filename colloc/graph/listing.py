"""A graph as a list that JSON can hold, and that means the same in every process.

Each *line* is ``[operation, kind, detail, *positions of its arguments]``, and the last is the
result. The detail is a variable's name, a number or a label, or the name of a table.
"""

from __future__ import annotations

import hashlib
from collections.abc import Mapping, MutableMapping
from typing import Any

import numpy as np

from colloc.graph.nodes import Node, ancestors, decode, leaf, node, table
from colloc.graph.program import value_of
from colloc.graph.traced import Quantity, Traced, as_node
from colloc.support.arrays import Array

Listing = list[list[Any]]


def placeholder(values: Array) -> Traced:
    """Return a variable of the same kind as the `values`, which it holds."""
    held = leaf(values)
    return Traced(node("variable", held.kind, payload=held.payload))


def listed(
    result: Quantity, names: Mapping[int, str], tables: MutableMapping[str, Array]
) -> Listing | None:
    """Return the listing of a result, and add its tables; None if it holds data by point.

    The `names` are those of its variables, by their serial numbers.
    """
    lines: Listing = []
    positions: dict[int, int] = {}
    for serial, op, kind, payload, args in ancestors([as_node(result)]):
        detail: Any = None
        if op == "variable":
            detail = names[serial]
        elif op == "table":
            values = decode(payload, kind)
            values = np.array(values.tolist()) if kind == "U" else values  # No wider than needed.
            content = values.dtype.str.encode() + values.tobytes()
            detail = f"table/{hashlib.sha256(content).hexdigest()[:32]}"
            tables[detail] = values
        elif op in ("number", "array"):
            if np.size(payload) != 1:
                return None
            op, detail = "number", decode(np.asarray(payload), kind).item()
        elif op == "macro":
            detail = payload.name
        positions[serial] = len(lines)
        lines.append([op, kind, detail, *(positions[arg.serial] for arg in args)])
    return lines


def is_whole(listing: Listing) -> bool:
    """Return whether a listing says all that its function does, and calls nothing else."""
    return not any(line[0] in ("call", "macro") for line in listing)


def replayed(listing: Listing, values: Mapping[str, Any], tables: Mapping[str, Array]) -> Array:
    """Return the result of a whole listing, where its variables have these values."""
    made: list[Node] = []
    for op, kind, detail, *args in listing:
        if op == "table":
            made.append(table(tables[detail]))
        elif op in ("variable", "number"):
            made.append(leaf(values[detail] if op == "variable" else detail))
        else:
            made.append(node(op, kind, *(made[k] for k in args)))
    return np.asarray(value_of(Traced(made[-1])))
