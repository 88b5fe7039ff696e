"""Expressions as routines. One runs in any period: its index is the period, and then the line."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from colloc.cuts.expressions import Expression, ancestors
from colloc.cuts.layout import TIME, Layout
from colloc.cuts.numbers import Number, axes_of, is_exactly
from colloc.graph.assembly import assemble
from colloc.graph.program import handles_of
from colloc.support.arrays import Array
from colloc.support.routines import (
    Routine,
    address,
    call_at,
    compiled,
    floats_at,
    ints_at,
    moved,
    pointer,
)

# Takes what a call looks up, and returns the address of its routine's handle in each period.
Addresses = Callable[[Any], Array]


class Listing:
    """Some outputs as the machine's structure, with their data for each period.

    Parameters
    ----------
    inputs
        The variables. Derivatives are taken in the first few, which are `moving`.
    lines
        The discrete axes over which a line runs.
    given
        What is to stand for some of the variables.
    """

    def __init__(
        self,
        layout: Layout,
        outputs: Sequence[Expression],
        inputs: Sequence[Any],
        lines: int,
        given: Mapping[Expression, Expression],
        moving: int,
    ) -> None:
        self._layout, self._lines, self._inputs = layout, lines, list(inputs)
        self._moving = moving
        self._structure: list[Any] = []
        self._numbers: list[Number] = []
        self._arrays: list[Array] = []
        self._calls: list[Any] = []
        self._draws, parts = 0, ancestors(outputs)
        for part in parts:
            self._draws |= part.detail if part.op in ("mean", "largest") else 0
        places: dict[Expression, int] = {}
        if given:
            for part in ancestors(given.values()):
                places[part] = self._write(part, [places[arg] for arg in part.args])
            kept = {x: place for x, place in places.items() if not any(map(x.reads, given))}
            places = kept | {x: places[y] for x, y in given.items()}
        for part in (part for part in parts if part not in places):
            places[part] = self._write(part, [places[arg] for arg in part.args])
        self._outputs = tuple([places[y] for y in outputs])
        self._frozen = tuple(self._structure)
        self._data, self._places = self._laid_out()
        self._assembled: dict[int, tuple[Array, Any]] = {}

    def handles(self, order: int, addresses: Addresses) -> tuple[Array, Any]:
        """Return a routine's handle for each period, and what those point into."""
        if order not in self._assembled:
            code = assemble(self._frozen, self._outputs, self._moving * (order > 0), order)
            data = np.empty((len(self._data), len(code.literals) + self._data.shape[1]))
            data[:, : len(code.literals)] = code.literals[::-1]
            data[:, len(code.literals) :] = self._data
            draws = self._layout.nodes_by_period(self._draws)
            handles = handles_of(code, data, self._places, draws, len(self._calls))
            self._assembled[order] = handles, (code, data, self._places)
        handles, owners = self._assembled[order]
        handles = handles.copy() if self._calls else handles
        for k, called in enumerate(self._calls, -len(self._calls)):
            handles[:, k] = addresses(called)
        return handles, owners

    def _write(self, part: Expression, args: list[int]) -> int:
        op, add = part.op, self._add
        if op == "variable":
            return add(op, detail=self._inputs.index(part))
        if op == "number":
            return self._leaf(part.detail)
        if op == "sum":
            return self._sum(part, args)
        if op == "guard":
            zero, ruled_out = add("literal", detail=0.0), add("literal", detail=-np.inf)
            return add("where", add("less_equal", zero, args[0]), zero, ruled_out)
        if op == "feasible":
            ruled_out = add("literal", detail=-np.inf)
            return add("where", add("less", ruled_out, args[0]), args[0], ruled_out)
        if op == "mean":
            repeats = self._layout.count(self._draws & ~part.detail)
            total = add("sum", *args)
            return total if repeats == 1 else add("divide", total, self._leaf(1.0 * repeats))
        if op == "call":
            self._calls += [part.detail] * (part.detail not in self._calls)
            return add(
                op,
                *args,
                detail=(
                    self._calls.index(part.detail),
                    len(args) - 1,
                    type(part.detail[0]) is not str,
                ),
            )
        return add(op, *args)

    def _sum(self, part: Expression, args: list[int]) -> int:
        total = None if is_exactly(part.detail, 0) else self._leaf(part.detail)
        for term, weight in zip(args, part.weights, strict=True):
            if total is not None and is_exactly(weight, -1):
                total = self._add("subtract", total, term)
                continue
            if not is_exactly(weight, 1):
                op = "multiply" if type(weight) is float else "weigh"
                term = self._add(op, self._leaf(weight), term)
            total = term if total is None else self._add("add", total, term)
        assert total is not None
        return total

    def _leaf(self, x: Number) -> int:
        axes = axes_of(x) & ~(1 << TIME)
        if not axes:
            self._numbers.append(x if type(x) is float else x.ravel())
            return self._add("number", detail=len(self._numbers) - 1)
        assert not axes & ~(self._lines | self._draws)
        lines, draws = (own if axes & own else 0 for own in (self._lines, self._draws))
        self._arrays.append(self._layout.flat(x, lines, draws))
        return self._add("array", detail=(len(self._arrays) - 1, draws > 0))

    def _add(self, op: str, *args: int, detail: Any = None) -> int:
        self._structure.append((op, args, detail))
        return len(self._structure) - 1

    def _laid_out(self) -> tuple[Array, Array]:
        """Return the data of each period, and each array's start and steps, for the machine."""
        ages = any(type(x) is not float and len(x) > 1 for x in self._numbers + self._arrays)
        start = len(self._numbers)
        data = np.empty(
            (self._layout.periods if ages else 1, start + sum(x[0].size for x in self._arrays))
        )
        for k, x in enumerate(self._numbers):
            data[:, k] = x
        places = []
        for x in self._arrays:
            periods, lines, draws = x.shape
            data[:, start : start + lines * draws] = x.reshape(periods, -1)
            places.append((start, draws > 1, 0, draws * (lines > 1)))
            start += lines * draws
        return data, np.array(places, dtype=np.int64).reshape(-1, 4)


def addresses_of(rows: Array) -> Array:
    """Return where each row of an array begins."""
    return address(rows) + rows.strides[0] * np.arange(len(rows))


def over_periods(addresses: Array, lines: int, rows: int, owners: Any) -> Routine:
    """Return the routine that hands each point to that of its period, whose handle is given."""
    return _by_period(rows, [addresses, lines], owners)


@compiled
def _by_period(
    context: Any, count: int, stride: int, rows: int, index: Any, inputs: Any, out: Any
) -> None:
    addresses, lines, first = ints_at(context[0]), context[2], 0
    local = np.empty(count, np.int64)
    while first < count:
        period, size, others = index[first] // lines, 0, False
        if first == 0:  # Most batches are of one period, and this loop runs on vectors.
            for k in range(count):
                pointer(local)[k] = line = index[k] - period * lines
                others |= (line < 0) | (line >= lines)
            size = 0 if others else count
        while first + size < count and 0 <= index[first + size] - period * lines < lines:
            local[size] = index[first + size] - period * lines
            size += 1
        handle = ints_at(addresses[period])
        call_at(handle, size, stride, rows, pointer(local), moved(inputs, first), moved(out, first))
        first += size
    local[0] = 0  # This keeps the array alive until here.


def at_states(routine: Routine, controls: int, index: Array, states: Array) -> Routine:
    """Return the routine of the `controls` alone, whose index is a column of the `states`."""
    return _at_states(routine.rows, [routine.handle, controls, index, states], routine)


@compiled
def _at_states(
    context: Any, count: int, stride: int, rows: int, index: Any, inputs: Any, out: Any
) -> None:
    controls, lines, states, d = context[2], ints_at(context[3]), floats_at(context[5]), context[6]
    both, own = np.empty((controls + d, stride)), np.empty(count, np.int64)
    for p in range(count):
        own[p] = lines[index[p]]
        for row in range(controls):
            both[row, p] = inputs[row * stride + p]
        for row in range(d):
            both[controls + row, p] = states[row * context[7] + index[p]]
    call_at(ints_at(context[0]), count, stride, rows, pointer(own), pointer(both), out)
    own[0], both[0, 0] = 0, 0.0  # This keeps the arrays alive until here.
