"""What a graph shows without being run: where it passes from one formula to another, and more."""

from __future__ import annotations

import functools
from collections.abc import Iterable

import numpy as np

from colloc.graph.nodes import Node, ancestors
from colloc.graph.traced import Quantity, Traced, as_node, is_traced
from colloc.support.arrays import Array

_TESTS = {"less", "less_equal", "equal", "not_equal"}
_COMPARISONS = {*_TESTS, "maximum", "minimum"}
_STAIRS = {"floor", "rint", "trunc", "floor_divide"}
_FEW = 4  # A table with more entries than this is taken for a curve.


def switches(outputs: Iterable[Quantity], given: Iterable[Quantity] = ()) -> list[Traced]:
    """Return the quantities at whose zeros an output may switch; nan stands for many places.

    Nothing is known of an opaque function, so each of its arguments is listed. How the `given`
    quantities are made is left out.
    """
    return [gap for part in _moving_parts(outputs, given) for gap in _gaps(part)]


def steps(
    outputs: Iterable[Quantity], given: Iterable[Quantity] = ()
) -> list[tuple[Traced, Traced]]:
    """Return the parts that change in steps, each with the quantity that it is a function of.

    Comparisons come first. How the `given` quantities are made is left out.
    """
    comparisons, stairs = [], []
    for part in _moving_parts(outputs, given):
        args = [Traced(a) for a in part.args]
        if part.op in _TESTS and any(a.kind == "f" for a in part.args):
            comparisons.append((Traced(part), args[0] - args[1]))
        elif part.op in (*_STAIRS, "sign") or part.op.startswith("search"):
            argument = args[0] / args[1] if part.op == "floor_divide" else args[-1]
            stairs.append((Traced(part), argument))
    return comparisons + stairs


def _moving_parts(outputs: Iterable[Quantity], given: Iterable[Quantity]) -> list[Node]:
    """Return the nodes through which derivatives flow, oldest first."""
    found: dict[int, Node] = {}
    barred = {x.node.serial for x in given if is_traced(x)}
    stack = [y.node for y in outputs if is_traced(y)]
    while stack:
        current = stack.pop()
        if (
            current.serial not in found
            and current.serial not in barred
            and current.op != "constant"
        ):
            found[current.serial] = current
            stack += (
                current.args[-1:] if current.op in ("with_slope", "following") else current.args
            )
    return [found[serial] for serial in sorted(found)]


def is_affine(quantity: Quantity) -> bool:
    """Return whether a quantity is linear in the variables, but for a constant."""
    degrees: dict[int, int] = {}  # 0, 1, or anything more for what is not affine.
    for serial, op, _, _, args in ancestors([quantity.node] if is_traced(quantity) else []):
        own = [degrees[a.serial] for a in args]
        if op in ("add", "subtract", "negative", "copy"):
            degrees[serial] = max(own)
        elif op == "multiply" or (op == "divide" and not own[1]):
            degrees[serial] = sum(own)
        elif op == "where" and not own[0]:
            degrees[serial] = max(own)
        else:
            degrees[serial] = 1 if op == "variable" else 2 * any(own)
    return max(degrees.values(), default=0) < 2


def may_be_infinite(quantity: Quantity) -> bool:
    """Return whether an infinity is written into a quantity, or could come from a call."""
    if not is_traced(quantity):
        return bool(np.isinf(quantity).any())
    return any(
        part.op == "call"
        or (part.op in ("number", "array", "table") and np.isinf(part.payload).any())
        for part in ancestors([as_node(quantity)])
    )


def under_a_curve(quantity: Quantity) -> list[Traced]:
    """Return what a quantity takes the logarithm, the inverse or a power below one of."""
    found = []
    for _, op, _, _, args in ancestors([as_node(quantity)]):
        concave = op == "power" and not args[1].args and np.all(args[1].payload < 1)
        if concave or op in ("log", "sqrt", "divide"):
            found.append(args[op == "divide"])
    return [Traced(part) for part in found if part.args]


def surely_minus_infinity(root: Node) -> Array:
    """Return where sums and selections make a node ``-inf`` or nan, whatever moves."""
    waiting, found = [root], {root.serial: root}
    for part in waiting:  # The list grows as the loop goes.
        new = {arg.serial: arg for arg in _passed_on(part) if arg.serial not in found}
        found |= new
        waiting += new.values()
    sure: dict[int, Array] = {}
    for serial in sorted(found):
        _, op, _, payload, args = part = found[serial]
        own = [sure[arg.serial] for arg in _passed_on(part)]
        if op in ("number", "array"):
            sure[serial] = np.equal(payload, -np.inf)
        elif op == "where":
            sure[serial] = (
                np.where(args[0].payload, *own) if args[0].op == "array" else own[0] & own[1]
            )
        else:
            sure[serial] = functools.reduce(np.logical_or, own, np.zeros((), dtype=bool))
    return sure[root.serial]


def _passed_on(part: Node) -> tuple[Node, ...]:
    """Return the arguments whose ``-inf`` can become the node's own."""
    if part.op == "where":
        return part.args[1:]
    return part.args[: {"add": 2, "subtract": 1, "copy": 1}.get(part.op, 0)]


def _gaps(current: Node) -> list[Traced]:
    op, args = current.op, [Traced(a) for a in current.args]
    if op in _COMPARISONS and any(a.kind == "f" for a in current.args):
        return [args[0] - args[1]]
    if op in ("absolute", "sign"):
        return args
    if op in _STAIRS:
        return [args[0] * np.nan]
    if op.startswith("search"):
        places = current.args[0].payload
        return [args[1] - float(x) for x in places] if len(places) <= _FEW else [args[1] * np.nan]
    return (
        [x for x in args if x.node.kind == "f"]
        if op == "call" and not current.payload.smooth
        else []
    )
