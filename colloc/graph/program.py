"""A graph with its data, ready to run."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from colloc.graph.assembly import Code, assemble
from colloc.graph.machine import machine
from colloc.graph.nodes import Foreign, Node, ancestors, decode
from colloc.graph.traced import Quantity, Traced, as_node, is_traced
from colloc.support.arrays import Array
from colloc.support.routines import Routine, address

_WIDTH = 384  # Numbers in a register: the ten or so in use at once fill the fastest cache.
_PYTHON_WIDTH = 16384  # The same where Python is called back, which costs far more than memory.


class Taylor(NamedTuple):
    """A value, its derivatives with one leading axis for each order, and its `Dependence`."""

    value: Array
    gradient: Array
    hessian: Array
    moves: list[int]
    bent: list[int]
    curved: bool


class _Bound(NamedTuple):
    """Code with the start of the machine's context, and the arrays that this points into."""

    code: Code
    rows: int
    context: list[int]
    owners: tuple[Array, ...]


class Program:
    """Some outputs as a function of some variables, at any of the points that the arrays cover.

    Only the data are its own. The instructions are shared by all graphs of the same structure,
    so new parameters need no new code.

    Attributes
    ----------
    roots
        The nodes of the outputs.
    shape
        What its arrays broadcast to: branches, trials and points.
    """

    def __init__(self, outputs: Sequence[Quantity], variables: Sequence[Traced]) -> None:
        self.roots = roots = [*map(as_node, outputs)]
        self._values = [v.node.payload for v in variables]
        own = {v.node.serial: j for j, v in enumerate(variables)}
        self._numbers: list[float] = []
        self._arrays: list[Node] = []
        self._functions: list[Foreign] = []
        positions, structure = dict[int, int](), list[Any]()
        for current in ancestors(roots):
            serial, op, _, payload, args = current
            positions[serial] = len(structure)
            if len(args) == 2 and op != "call":  # Most nodes, so they are spared a loop.
                structure.append((op, (positions[args[0][0]], positions[args[1][0]]), payload))
            elif args and op != "call":
                structure.append((op, tuple([positions[a[0]] for a in args]), payload))
            elif op == "number":
                structure.append((op, (), len(self._numbers)))
                self._numbers.append(payload)
            elif serial in own:
                structure.append((op, (), own[serial]))
            else:
                op, detail = self._keep(current)
                structure.append((op, tuple([positions[a[0]] for a in args]), detail))
        self._structure = tuple(structure)
        self._outputs = tuple([positions[root.serial] for root in roots])
        self._lay_out([value.shape for value in self._values])
        self._bound: dict[int, _Bound] = {}

    def code(self, order: int) -> Code:
        """Return the instructions for derivatives up to `order`."""
        return (self._bound.get(order) or self._bind(order)).code

    def calling(self, old: Foreign | None, new: Foreign | None) -> Program:
        """Return the program that calls `new` wherever `old` was traced."""
        if new is None or new is old:
            return self
        other = object.__new__(Program)
        vars(other).update(vars(self), _functions=[new if f is old else f for f in self._functions])
        return other

    def expand(self, order: int = 2, at: Sequence[Array] | Array | None = None) -> list[Taylor]:
        """Return each output with its derivatives, by default at the variables' own values."""
        code, n, (branches, trials, points) = self.code(order), len(self._values), self.shape
        inputs = np.empty((n, trials, points))
        for row, given in zip(inputs, self._values if at is None else at, strict=True):
            row[:] = given
        rows = self.routine(order)(np.arange(trials * points), inputs.reshape(n, trials * points))
        count, found = code.rows, []
        starts = [0, count * code.wide.count(False)]
        for wide, shown in zip(code.wide, code.dependence, strict=True):
            shape = self.shape if wide else self.shape[2 - self._has_trials :]
            end = starts[wide] + count * (branches if wide else 1)
            own, starts[wide] = rows[starts[wide] : end].reshape(count, *shape), end
            hessian = own[_triangle(n)] if order > 1 else own[:0]
            found.append(Taylor(own[0], own[1 : 1 + n], hessian, *shown))
        return found

    def routine(self, order: int) -> Routine:
        """Return the routine that writes the outputs, each followed by its derivatives."""
        bound = self._bound.get(order) or self._bind(order)
        called = [f.routine for f in self._functions]
        errors = tuple([caught for routine in called for caught in routine.errors])
        batch = max(1, (_PYTHON_WIDTH if errors else _WIDTH) // self.shape[0])
        context = [*bound.context, batch, *[address(routine.handle) for routine in called]]
        return machine(bound.rows, context, (bound, called), errors)

    def _bind(self, order: int) -> _Bound:
        code = assemble(self._structure, self._outputs, len(self._values), order)
        data = np.concatenate([code.literals[::-1] + self._numbers, *self._flat])
        (branches, trials, points), wide = self.shape, sum(code.wide)
        context = [address(code.instructions), address(data) + data.itemsize * len(code.literals)]
        context += address(self._places), len(code.instructions), code.uniform, code.registers
        context += branches, points * (trials > 1)
        rows = code.rows * (len(code.wide) - wide + wide * branches)
        self._bound[order] = bound = _Bound(code, rows, context, (data, self._places))
        return bound

    def _keep(self, current: Node) -> tuple[str, Any]:
        """Set a node's payload aside; return its operation, and what tells it from others."""
        _, op, _, payload, _ = current
        if op == "call":
            self._functions.append(payload)
            return op, (len(self._functions) - 1, payload.moving)
        self._arrays.append(current)
        place = len(self._arrays) - 1
        return (op, place) if op == "table" else ("array", (place, payload.ndim == 3))

    def _lay_out(self, shapes: list[tuple[int, ...]]) -> None:
        """Note where each array starts, and its steps by branch, trial and point."""
        start, places, sizes = len(self._numbers), [], [1, 1, 1]
        shapes = shapes + [a.payload.shape for a in self._arrays if a.op != "table"]
        for shape in set(shapes):
            for k, length in enumerate(shape, 3 - len(shape)):
                if length != 1 and sizes[k] not in (1, length):
                    raise ValueError(f"the shapes {shapes} do not broadcast")
                sizes[k] = sizes[k] if length == 1 else length
        for _, op, _, array, _ in self._arrays:
            b, t, p = (1, 1, 1, *array.shape)[-3:]
            steps = (p, 0, 0) if op == "table" else (t * p * (b > 1), p * (t > 1), p > 1)
            places.append((start, *steps))
            start += array.size
        self.shape, self._has_trials = tuple(sizes), sizes[1] > 1 or 2 in map(len, shapes)
        self._places = np.array(places, dtype=np.int64).reshape(-1, 4)
        self._flat = [a.payload.ravel() for a in self._arrays]


def handles_of(code: Code, data: Array, places: Array, branches: Array, calls: int) -> Array:
    """Return the handles of programs that share their code, and have no trials or wide outputs.

    Each has its own number of `branches`, its own row of `data` or else the only one. It ends
    with room for the addresses of so many routines that it `calls`.
    """
    start = [address(code.instructions), address(data) + data.itemsize * len(code.literals)]
    context = [*start, address(places), len(code.instructions), code.uniform, code.registers]
    first = machine(code.rows * len(code.wide), [*context, 0, 0, 0, *[0] * calls]).handle
    handles = first[None].repeat(len(branches), axis=0)
    if len(data) > 1:
        handles[:, 3] += data.strides[0] * np.arange(len(data))
    handles[:, 8], handles[:, 10] = branches, np.maximum(_WIDTH // branches, 1)
    return handles


def expand(
    outputs: Sequence[Quantity], variables: Sequence[Traced], order: int = 2, at: Any = None
) -> list[Taylor]:
    """Return each output with its derivatives, by default at the variables' own values.

    Examples
    --------
    >>> from colloc.graph.traced import variable
    >>> x = variable([2.0])
    >>> (y,) = expand([8 * np.log(x)], [x])
    >>> y.gradient.tolist(), y.hessian.tolist()
    ([[4.0]], [[[-2.0]]])
    """
    return Program(outputs, variables).expand(order, at)


def value_of(quantity: Quantity) -> Any:
    """Return a quantity as plain NumPy would have computed it."""
    if not is_traced(quantity):
        return quantity
    return decode(expand([quantity], [], 0)[0].value, quantity.node.kind)


@functools.cache
def _triangle(n: int) -> Array:
    """Return the row that holds each entry of a Hessian."""
    rows = np.zeros((n, n), dtype=np.int64)
    for row, (i, j) in enumerate(itertools.combinations_with_replacement(range(n), 2), 1 + n):
        rows[i, j] = rows[j, i] = row
    return rows
