"""Rules that are traced once, and then stand in any graph as a single node."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

from colloc.graph.nodes import ancestors, node
from colloc.graph.traced import Quantity, Traced, as_node, variable


class Macro(NamedTuple):
    """A rule's terms: each has an operation, the positions of its arguments, and a detail."""

    name: str
    terms: tuple[tuple[str, tuple[int, ...], Any], ...]

    def __hash__(self) -> int:
        return hash(self.name)


def macro(rule: Callable[..., Quantity]) -> Callable[..., Quantity]:
    """Make a rule quick to trace. It must treat numbers, arrays and traced arrays alike.

    `switches` looks at its arguments but not into it, so any kink of its own goes unseen.
    """

    @functools.cache
    def body(count: int) -> tuple[Macro, str]:
        inputs = [variable(0.0) for _ in range(count)]
        result, own = rule(*inputs).node, {x.node.serial: k for k, x in enumerate(inputs)}
        positions, terms = dict[int, int](), list[Any]()
        for serial, op, _, payload, args in ancestors([result]):
            op, detail = ("input", own[serial]) if serial in own else (op, payload)
            positions[serial] = len(terms)
            terms.append(
                (
                    "literal" if op == "number" else op,
                    tuple(positions[a.serial] for a in args),
                    detail,
                )
            )
        return Macro(rule.__name__, tuple(terms)), result.kind

    @functools.wraps(rule)
    def either(*args: Quantity) -> Quantity:
        if Traced not in map(type, args):
            return rule(*args)
        terms, kind = body(len(args))
        return Traced(node("macro", kind, *map(as_node, args), payload=terms))

    return either
