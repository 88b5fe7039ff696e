"""Other graphs that compute the same."""

from __future__ import annotations

from collections.abc import Sequence

from colloc.graph.nodes import Node, ancestors, node
from colloc.graph.traced import Quantity, Traced, is_traced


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
