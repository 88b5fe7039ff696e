"""Other graphs that compute the same, or the same at other points."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from colloc.graph.nodes import Node, ancestors, node
from colloc.graph.traced import Quantity, Traced, as_node, is_traced
from colloc.support.arrays import Array


def merged(outputs: Sequence[Quantity]) -> list[Quantity]:
    """Return the outputs, with one node for what was worked out more than once."""
    made: dict[int, Node] = {}
    known: dict[tuple[object, ...], Node] = {}
    for part in ancestors(nodes_of(outputs)):
        serial, op, kind, payload, args = part
        if op != "variable":
            args = tuple(made.get(a.serial, a) for a in args)
            key = op, kind, payload if op == "number" else id(payload), *(a.serial for a in args)
            made[serial] = known.setdefault(key, node(op, kind, *args, payload=payload))
    return _looked_up(outputs, made)


def substituted(
    outputs: Sequence[Quantity],
    old: Sequence[Traced],
    new: Sequence[Quantity],
    points: Array | None = None,
) -> list[Quantity]:
    """Return the outputs with other quantities in place of the `old`, at some of the `points`."""
    made = {a.node.serial: as_node(b) for a, b in zip(old, new, strict=True)}
    outputs = [Traced(as_node(y)) for y in outputs]
    for serial, op, kind, payload, args in ancestors(nodes_of(outputs), beyond=nodes_of(old)):
        if op == "array" and points is not None and payload.shape[-1] > 1:
            made[serial] = node(op, kind, payload=payload[..., points])
        elif any(a.serial in made for a in args):
            made[serial] = node(op, kind, *(made.get(a.serial, a) for a in args), payload=payload)
    return _looked_up(outputs, made)


def split_sums(
    outputs: Sequence[Quantity], after: Sequence[Traced] = ()
) -> tuple[list[Quantity], list[Quantity]]:
    """Reorder sums, so that terms which wait for `after` or for a branch come last.

    Return the outputs, and then their late terms alone. In ``a - x - b`` with a late `x`, all that
    is early then passes through the one node ``a - b``.
    """
    made = {x.node.serial: x.node for x in after}
    halves: dict[int, tuple[Quantity, Quantity]] = {}
    for part in ancestors(nodes_of(outputs)):
        serial, op, kind, payload, args = part
        if has_branches(part):
            made[serial] = part
        elif not any(a.serial in made for a in args):
            continue
        elif op in ("add", "subtract") and kind == "f":
            left, right = (
                halves.get(a.serial, (None, Traced(made[a.serial])))
                if a.serial in made
                else (Traced(a), None)
                for a in args
            )
            early, late = halves[serial] = _sum(op, left[0], right[0]), _sum(op, left[1], right[1])
            made[serial] = _sum("add", early, late).node
        else:
            made[serial] = node(op, kind, *(made.get(a.serial, a) for a in args), payload=payload)
    whole = _looked_up(outputs, made)
    serials = [y.node.serial if is_traced(y) else -1 for y in outputs]
    pairs = zip(serials, whole, strict=True)
    return whole, [halves.get(k, (None, y))[1] if k in made else 0.0 for k, y in pairs]


def alike_points(outputs: Sequence[Quantity], cut: Sequence[Traced], count: int) -> list[Array]:
    """Sort the first `count` points into classes that make the outputs one function of the `cut`.

    Return a point of each class, and the class of each point.
    """
    parts = ancestors(map(as_node, outputs), beyond=nodes_of(cut))
    arrays = [p.payload for p in parts if p.op == "array" and p.payload.shape[-1] > 1]
    rows = np.vstack([np.zeros(count), *(a[..., :count].reshape(-1, count) for a in arrays)])
    labels = np.ascontiguousarray(rows.T).view(f"V{rows.itemsize * len(rows)}").ravel()
    return [*np.unique(labels, return_index=True, return_inverse=True)[1:]]


def has_branches(part: Node) -> bool:
    """Return whether a node is an array with an entry for each branch."""
    return part.op == "array" and part.payload.ndim == 3


def nodes_of(quantities: Sequence[Quantity]) -> list[Node]:
    """Return the nodes of those quantities that are traced."""
    return [x.node for x in quantities if is_traced(x)]


def _looked_up(outputs: Sequence[Quantity], made: dict[int, Node]) -> list[Quantity]:
    return [Traced(made.get(y.node.serial, y.node)) if is_traced(y) else y for y in outputs]


def _sum(op: str, left: Quantity, right: Quantity) -> Quantity:
    """Add or subtract two terms, of which either may be missing."""
    if left is None or right is None:
        return left if right is None else right if op == "add" else -right
    return left + right if op == "add" else left - right
