"""The nodes of an expression graph.

Arrays in a graph broadcast to ``(branches, trials, points)``. Only one with all three axes has
branches (a model's shock nodes), and `sum` and `largest` reduce over them. Whatever its kind, a
node is held as a float.
"""

from __future__ import annotations

import itertools
import threading
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from colloc.support.arrays import Array
from colloc.support.routines import Routine

_serial = itertools.count()
_codes: dict[str, int] = {}
_codes_lock = threading.Lock()
_KINDS = {"b": "b", "i": "i", "u": "i", "f": "f", "U": "U"}


class Node(NamedTuple):
    """One operation, or a number, array, table or variable. Its arguments are older than it is.

    Attributes
    ----------
    kind
        As in NumPy: "b", "i", "f" or, for labels, "U".
    payload
        The data of a leaf, or the `Foreign` of a call.
    """

    serial: int
    op: str
    kind: str
    payload: Any
    args: tuple[Node, ...]


class Foreign(NamedTuple):
    """A function that a graph calls, with derivatives in its first `moving` arguments.

    Asked for more than one row, it adds its gradient and the upper triangle of its Hessian.
    """

    routine: Routine
    moving: int
    smooth: bool = False  # Whether it is known to have no kink at zero.


def node(op: str, kind: str, *args: Node, payload: Any = None) -> Node:
    """Return a new node."""
    return tuple.__new__(Node, (next(_serial), op, kind, payload, args))


def leaf(value: Any) -> Node:
    """Return the node that holds a number, a label or an array of them."""
    if type(value) is float:
        return node("number", "f", payload=value)
    array = np.asarray(value)
    if array.dtype.kind not in _KINDS or array.ndim > 3:
        raise TypeError(f"a graph cannot hold {array.dtype} values of shape {array.shape}")
    kind = _KINDS[array.dtype.kind]
    array = encode(array)
    return (
        node("array", kind, payload=array)
        if array.ndim
        else node("number", kind, payload=array[()])
    )


def table(values: Any) -> Node:
    """Return the node of a list that other nodes look things up in."""
    found = leaf(values)
    if np.ndim(found.payload) != 1:
        raise TypeError("a table has one axis")
    return found._replace(op="table")


def encode(array: Array) -> Array:
    """Return the floats that stand for these values. A label has one for as long as Python runs."""
    if array.dtype.kind != "U":
        return array if array.dtype == float else array.astype(float)
    labels, positions = np.unique(array, return_inverse=True)
    with _codes_lock:
        codes = [_codes.setdefault(label, len(_codes)) for label in labels.tolist()]
    return np.array(codes, dtype=float)[positions].reshape(array.shape)


def decode(array: Array, kind: str) -> Array:
    """Undo `encode`."""
    if kind == "U":
        return np.array(list(_codes))[array.astype(int)]
    return array if kind == "f" else array.astype(bool if kind == "b" else np.int64)


def ancestors(roots: Iterable[Node], beyond: Iterable[Node] = ()) -> list[Node]:
    """Return the nodes that the roots are made of, oldest first, but for those `beyond`."""
    found: dict[int, Any] = {other.serial: None for other in beyond}
    barred, waiting = len(found), list(roots)
    for current in waiting:  # The list grows as the loop goes.
        if current.serial not in found:
            found[current.serial] = current
            waiting += current.args
    return [found[serial] for serial in sorted([*found][barred:])]


def taylor_rows(count: int) -> int:
    """Return the number of rows in a value, its gradient and its Hessian's upper triangle."""
    return 1 + count + count * (count + 1) // 2
