"""Doing once, before a graph is run, what is the same at every point or in every branch."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from colloc.graph.nodes import Node, ancestors, leaf, node
from colloc.graph.program import expand
from colloc.graph.rewriting import has_branches, nodes_of, split_sums
from colloc.graph.traced import Quantity, Traced

_SAFE = 1e100  # Factors within this ratio of one neither overflow nor vanish in a product.
_BY_POINT, _BY_BRANCH = 1, 2


def folded(outputs: Sequence[Quantity]) -> list[Traced]:
    """Work out what varies by branch alone, split ``exp(point + branch)``, and drop idle arms."""
    # Dropping an arm can bring the terms of a sum together.
    return _folded(split_sums(_folded(outputs))[0])


def _folded(outputs: Sequence[Quantity]) -> list[Traced]:
    made: dict[int, Node] = {}
    varies: dict[int, int] = {}
    roots = nodes_of(outputs)
    for part in ancestors(roots):
        serial, op, kind, payload, args = part
        args = tuple(made[a.serial] for a in args)
        new, by = node(op, kind, *args, payload=payload) if args else part, 0
        for a in args:
            by |= varies[a.serial]
        if op in ("array", "variable", "call", "sum", "largest"):
            by |= _BY_BRANCH if has_branches(part) else 0
            by |= _BY_POINT if op != "array" or payload.shape[-1] > 1 else 0
        elif op == "where" and not varies[args[0].serial]:
            new = args[1] if _worked_out(args[0]).item() else args[2]
            by = varies[new.serial]
        elif op == "exp" and args[0].op == "add":
            kinds = {varies[a.serial] or _BY_POINT for a in args[0].args}
            if kinds == {_BY_POINT, _BY_BRANCH}:
                factors = [np.exp(_worked_out(a)) for a in args[0].args]
                if all(1 / _SAFE < x.min() <= x.max() < _SAFE for x in factors):
                    new = node("multiply", "f", *map(leaf, factors))
        if by == _BY_BRANCH and new.args and kind == "f":
            new = leaf(_worked_out(new))
        made[serial], varies[new.serial] = new, by
    return [Traced(made[root.serial]) for root in roots]


def _worked_out(part: Node) -> np.ndarray:
    if part.op in ("number", "array"):
        return np.asarray(part.payload)
    return expand([Traced(part)], [], 0)[0].value
