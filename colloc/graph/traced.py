"""An array whose operations become the nodes of a graph."""

from __future__ import annotations

import operator
from collections.abc import Callable, Iterator, Sequence
from typing import Any, ClassVar

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from colloc.graph.nodes import Foreign, Node, leaf, node, table

# A number, an array or a `Traced`: whatever model functions take and return.
Quantity = Any


class Traced(NDArrayOperatorsMixin):
    """A stand-in for an array, with NumPy's meaning.

    An operation with no rule raises `TypeError`. A user's function never meets one: its `Formula`
    does.

    Attributes
    ----------
    node
        What it holds now.
    """

    __slots__ = ("node",)
    # By function; see `numpy_rules` and `parameters`.
    rules: ClassVar[dict[Any, Callable[..., Any]]] = {}

    def __init__(self, held: Node) -> None:
        self.node = held

    @property
    def shape(self) -> tuple[int, ...]:
        """Its shape if that is known, as a parameter's is; and else that of one point."""
        return self.rules[np.shape](self)

    @property
    def ndim(self) -> int:
        """The length of its shape."""
        return len(self.shape)

    @property
    def dtype(self) -> np.dtype[Any]:
        """The type of NumPy data that it stands for."""
        return np.dtype({"b": bool, "i": np.int64, "f": float, "U": str}[self.node.kind])

    def __add__(self, other: Quantity) -> Traced:
        return arithmetic("add", self, other)

    def __sub__(self, other: Quantity) -> Traced:
        return arithmetic("subtract", self, other)

    def __mul__(self, other: Quantity) -> Traced:
        return arithmetic("multiply", self, other)

    def __truediv__(self, other: Quantity) -> Traced:
        return apply("divide", "f", self, other)

    __radd__, __rmul__ = __add__, __mul__

    def __bool__(self) -> bool:
        return self.rules[bool](self)

    def __iter__(self) -> Iterator[Traced]:
        return self.rules[iter](self)

    def __getitem__(self, index: Any) -> Traced:
        return self.rules[operator.getitem](self, index)

    def copy(self) -> Traced:
        """Return an array that changes to this one leave alone."""
        return Traced(self.node)

    def astype(self, dtype: Any, copy: bool = True) -> Traced:
        """Convert to booleans, integers or doubles."""
        kind = np.dtype(dtype).kind
        if np.dtype(dtype) not in (bool, np.int64, float):
            raise TypeError(f"a graph cannot hold {dtype}")
        return self if kind == self.node.kind and not copy else cast(self, kind)

    def clip(self, *args: Any, **kwargs: Any) -> Traced:
        """Do as `numpy.clip` does."""
        return self.rules[np.clip](self, *args, **kwargs)

    def sum(self) -> Traced:
        """Add up an array of parameters."""
        return self.rules[np.sum](self)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *args: Any, **kwargs: Any) -> Any:
        (out,) = kwargs.pop("out", (None,))
        if method != "__call__" or kwargs or (out is not None and type(out) is not Traced):
            return NotImplemented
        rule = self.rules.get(ufunc)
        result = rule(*args) if rule else self.rules[np.ufunc](ufunc, *args)
        if out is None:
            return result
        out.node = cast(result, out.node.kind).node
        return out

    def __array_function__(self, function: Any, types: Any, args: Any, kwargs: Any) -> Any:
        return self.rules[function](*args, **kwargs) if function in self.rules else NotImplemented


def variable(value: Any) -> Traced:
    """Return a quantity that derivatives can be taken in. It has `value` unless given another."""
    return Traced(node("variable", "f", payload=np.asarray(value, dtype=float)))


def as_node(quantity: Quantity) -> Node:
    """Return the node of any quantity."""
    return quantity.node if type(quantity) is Traced else leaf(quantity)


def is_traced(*quantities: Quantity) -> bool:
    """Return whether any of the quantities is traced."""
    return Traced in map(type, quantities)


def apply(op: str, kind: str, *args: Quantity) -> Traced:
    """Record one of the machine's operations."""
    return Traced(node(op, kind, *map(as_node, args)))


def arithmetic(op: str, left: Quantity, right: Quantity) -> Traced:
    """Record an operation whose result has the wider of its arguments' kinds."""
    a, b = as_node(left), as_node(right)
    kind = "f" if a.kind == b.kind == "f" else wider(a.kind, b.kind)
    return Traced(node("maximum" if op == "add" and kind == "b" else op, kind, a, b))


def wider(*kinds: str) -> str:
    """Return the kind that NumPy promotes these to."""
    if "U" in kinds:
        raise TypeError("labels can only be compared and selected")
    return max(kinds, key="bif".index)


def cast(quantity: Quantity, kind: str) -> Traced:
    """Convert to another kind, as assigning to an array of that kind would."""
    held = as_node(quantity)
    if held.kind == kind:
        return Traced(held)
    if wider(held.kind, kind) == kind:
        return Traced(node("copy", kind, held))
    return Traced(
        node("not_equal", "b", held, leaf(0.0)) if kind == "b" else node("trunc", "i", held)
    )


def constant(quantity: Quantity) -> Quantity:
    """Return the same value, with no derivatives."""
    return apply("constant", quantity.node.kind, quantity) if is_traced(quantity) else quantity


def with_slope(value: Quantity, slope: Quantity, x: Quantity) -> Quantity:
    """Return `value`, with the derivatives of a function of `x` whose derivative is `slope`."""
    return apply("with_slope", "f", value, slope, x) if is_traced(x) else constant(value)


def following(value: Quantity, x: Quantity) -> Quantity:
    """Return `value`, with the derivatives of `x`."""
    return apply("following", "f", value, x) if is_traced(x) else constant(value)


def take(values: Any, index: Quantity) -> Quantity:
    """Return ``values[index]``."""
    if is_traced(values) or not is_traced(index):
        return values[index]
    if index.node.kind != "i":
        raise TypeError("an index must be an integer")
    source = table(values)
    return Traced(node("take", source.kind, source, index.node))


def look_up(array: Any, index: Any) -> Quantity:
    """Return ``array[index]``, where the index may have a traced integer for any of the axes."""
    parts = index if type(index) is tuple else (index,)
    if not is_traced(*parts):
        return array[index]
    flat = 0
    for length, part in zip(array.shape, parts, strict=True):
        flat = flat * length + part % length
    return take(array.ravel(), flat)


def call(function: Foreign, kind: str, args: Sequence[Quantity]) -> Traced:
    """Record a call."""
    return Traced(node("call", kind, *map(as_node, args), payload=function))
