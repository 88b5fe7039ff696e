"""Parameters as variables of a graph.

A quantity that is made of parameters and data alone has one value, which is known. So, unlike a
trial of a search, it can decide a branch and, if it is an array, be indexed and summed.
"""

from __future__ import annotations

import operator
from collections.abc import Iterator
from typing import Any

import numpy as np

from colloc.graph.nodes import Node, ancestors, node
from colloc.graph.program import value_of
from colloc.graph.traced import Quantity, Traced, as_node, is_traced, look_up

_ORIGIN = np.zeros(())  # The value of every `parameter`, by which it is known.


class UntraceableError(TypeError):
    """The graph cannot show how a parameter acts. The message says why."""


def parameter() -> Traced:
    """Return a variable for the change in a parameter. Its value is zero."""
    return Traced(node("variable", "f", payload=_ORIGIN))


def has_parameters(*quantities: Quantity) -> bool:
    """Return whether a `parameter` goes into any of the quantities."""
    parts = ancestors(x.node for x in quantities if is_traced(x))
    return any(part.payload is _ORIGIN for part in parts)


def known_shape(*quantities: Quantity) -> tuple[int, ...] | None:
    """Return the joint shape of what is made of parameters and data alone; else None."""
    stack, seen = [x.node for x in quantities if is_traced(x)], dict[int, Node]()
    while stack:  # Solvers ask too, so stop at the first of their variables.
        part = stack.pop()
        if part.op in ("variable", "sum", "largest") and part.payload is not _ORIGIN:
            return None
        if part.serial not in seen:
            seen[part.serial] = part
            stack += part.args
    if not any(part.payload is _ORIGIN for part in seen.values()):
        return None
    shapes = [part.payload.shape for part in seen.values() if part.op == "array"]
    return np.broadcast_shapes(*shapes, *(np.shape(x) for x in quantities if not is_traced(x)))


def plain(quantity: Quantity) -> Any:
    """Return the number or array that a quantity is, if it does not differ between points."""
    if not is_traced(quantity):
        return quantity
    shape, value = known_shape(quantity), value_of(quantity)
    return value.reshape(shape) if shape else value.item()


def refuse_tie(x: Quantity, y: Quantity) -> None:
    """Refuse to compare equal parameters, since the formula for a tie holds nowhere near it."""
    if known_shape(x, y) == () and plain(x) == plain(y):
        raise UntraceableError("the model's code switches just at a parameter's value")


def _shape(x: Traced) -> tuple[int, ...]:
    shape = known_shape(x)
    return (1,) if shape is None else shape


def _truth(x: Traced) -> bool:
    if known_shape(x) != ():
        raise TypeError("a traced array has no truth value")
    if x.node.kind == "f":
        refuse_tie(x, 0.0)
    return bool(plain(x))


def _index(x: Traced, index: Any) -> Traced:
    """Index each array that `x` is made of, which is the same since operations go by element."""
    shape, made = known_shape(x), dict[int, Node]()
    parts = index if type(index) is tuple else (index,)
    if not shape or any(np.asarray(p).dtype == bool for p in parts if not is_traced(p)):
        raise TypeError("only an array of parameters has an index, and that is no mask")
    for part in ancestors([x.node]):
        serial, op, kind, payload, args = part
        if op == "array":
            picked = look_up(np.broadcast_to(payload, shape), index)
            made[serial] = as_node(picked)._replace(kind=kind)
        elif any(a.serial in made for a in args):
            made[serial] = node(op, kind, *(made.get(a.serial, a) for a in args), payload=payload)
    return Traced(made[x.node.serial])


def _rows(x: Traced) -> Iterator[Traced]:
    if not (shape := known_shape(x)):
        raise TypeError("a traced array has no length")
    return (x[k] for k in range(shape[0]))


def _sum(x: Traced) -> Quantity:
    return sum(row if x.ndim == 1 else _sum(row) for row in x)


def _dot(a: Quantity, b: Quantity) -> Quantity:
    if any(is_traced(x) and x.ndim != 1 for x in (a, b)) or (is_traced(b) and np.ndim(a) > 2):
        raise TypeError("only a vector of parameters has a product")
    return sum(
        x * y for x, y in zip(np.transpose(a) if type(a) is np.ndarray else a, b, strict=True)
    )


Traced.rules |= {
    np.shape: _shape,
    bool: _truth,
    iter: _rows,
    operator.getitem: _index,
    np.sum: _sum,
    np.dot: _dot,
    np.matmul: _dot,
}
