"""From the structure of a graph to the machine's instructions, once for each structure."""

from __future__ import annotations

import collections
import functools
import itertools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from colloc.graph.calculus import ZERO, Terms
from colloc.graph.machine import NARROW, OPS, UNIFORM, WIDE
from colloc.graph.nodes import taylor_rows
from colloc.graph.operations import FUSED
from colloc.support.arrays import Array
from colloc.support.routines import LAST_AXIS

# For each node: its operation, the positions of its arguments, and a `Term`'s detail.
Structure = tuple[tuple[str, tuple[int, ...], Any], ...]

_ALIASES = ("copy", "constant", "with_slope", "following")  # Each is its first argument.
_LOOK_UPS = ("take", "search_left", "search_right")


class Dependence(NamedTuple):
    """What the structure alone shows of an output.

    Attributes
    ----------
    moves
        The variables that it depends on.
    bent
        Those in which it is more than piecewise linear, when the others are held fixed.
    curved
        Whether it is more than piecewise linear in all together.
    """

    moves: list[int]
    bent: list[int]
    curved: bool


class Code(NamedTuple):
    """Instructions that write each output, followed by its derivatives.

    Attributes
    ----------
    uniform
        How many of the instructions, the first ones, give the same result at every point.
    literals
        The rules' own numbers, which go before the data, counting backwards.
    wide
        Whether each output has branches. Those that have are written after the others.
    rows
        The number of rows for each output.
    """

    instructions: Array
    uniform: int
    registers: int
    literals: list[float]
    wide: list[bool]
    rows: int
    dependence: list[Dependence]


@functools.lru_cache(maxsize=512)
def assemble(structure: Structure, outputs: tuple[int, ...], variables: int, order: int) -> Code:
    """Return the code for the outputs and their derivatives up to `order`."""
    terms, own = Terms(), list[int]()
    for op, args, detail in structure:
        own.append(_term(terms, op, [own[a] for a in args], detail))
    tables, shown = [], []
    for y in (own[k] for k in outputs):
        first = [terms.derivative(y, i) for i in range(variables if order else 0)]
        pairs = itertools.combinations_with_replacement(range(variables if order > 1 else 0), 2)
        second = {(i, j): terms.derivative(first[i], j) for i, j in pairs}
        tables.append([y, *first, *second.values()])
        moves = [j for j, term in enumerate(first) if term != ZERO]
        curved = [pair for pair, term in second.items() if term != ZERO]
        shown.append(Dependence(moves, [i for i, j in curved if i == j], bool(curved)))
    return Code(*_Assembler(terms).write(tables), len(tables[0]), shown)


def _term(terms: Terms, op: str, args: list[int], detail: Any) -> int:
    if op != "macro":
        term = terms(op, *args, detail=detail)
        return terms("part", term, detail=()) if op == "call" else term
    own: list[int] = []
    for step, inner, more in detail.terms:
        own.append(
            args[more] if step == "input" else _term(terms, step, [own[a] for a in inner], more)
        )
    return own[-1]


class _Line(NamedTuple):
    """An instruction on named values. Its `extent` is `UNIFORM`, `NARROW` or `WIDE`."""

    op: str
    sets: Any
    reads: Sequence[Any]
    rest: Sequence[int]
    extent: int


class _Assembler:
    """Writes instructions on values that are each set once, then packs those into registers."""

    def __init__(self, terms: Terms) -> None:
        self.terms = terms
        self.literals: list[float] = []
        self.lines: list[_Line] = []
        self.extents: dict[Any, int] = {}
        self.values: dict[int, Any] = {}
        self.blocks: dict[Any, int] = {}  # Values with a register of their own, as calls need.
        self.reserved = 0  # The number of those registers.

    def write(self, tables: list[list[int]]) -> tuple[Array, int, int, list[float], list[bool]]:
        """Return the first parts of the `Code` that computes and stores the terms."""
        terms, needed = self.terms.terms, self._needed(itertools.chain(*tables))
        self._differentiated: dict[int, set[int]] = collections.defaultdict(set)
        for part in (terms[p] for p in needed if terms[p].op == "part" and terms[p].detail):
            self._differentiated[part.args[0]].update(part.detail)
        for position in needed:
            self._compute(position)
        wide = [self._extent(rows) == WIDE for rows in tables]
        narrow_rows = sum(len(rows) for rows, w in zip(tables, wide, strict=True) if not w)
        rows = itertools.count(), itertools.count()
        for table, w in zip(tables, wide, strict=True):
            for term in table:
                place = (narrow_rows, next(rows[1])) if w else (next(rows[0]), 0)
                extent = WIDE if w else NARROW
                self.lines.append(_Line("store", None, [self._full(term, extent)], place, extent))
        self._fuse()
        return *self._in_registers(), self.literals, wide

    def _needed(self, roots: Any) -> list[int]:
        found, stack = set(), list(roots)
        while stack:
            if (position := stack.pop()) not in found:
                found.add(position)
                op, args, _ = self.terms.terms[position]
                stack += args[:1] if op in _ALIASES else args
        return sorted(found)

    def _compute(self, position: int) -> None:
        op, args, detail = self.terms.terms[position]
        self.values[position] = position
        if op in _ALIASES:
            self.values[position] = self.values[args[0]]
        elif op == "part":
            self.values[position] = args[0], _row(self.terms.terms[args[0]].detail[1], detail)
        elif op == "call":
            self._call(position, args, *detail)
        elif op in ("number", "literal"):
            self.literals += [detail] * (op == "literal")
            place = detail if op == "number" else -len(self.literals)
            self._set(position, "number", [], [place], UNIFORM)
        elif op in ("array", "variable"):
            place, wide = detail if op == "array" else (detail, False)
            self._set(position, op, [], [place], WIDE if wide else NARROW)
        elif op in _LOOK_UPS:
            extent, table = max(self._extent(args[1:]), NARROW), self.terms.terms[args[0]].detail
            self._set(position, op, [self._full(args[1], extent)], [table], extent)
        elif op in ("sum", "largest"):
            self._set(position, op, [self._full(args[0], WIDE)], [], NARROW)
        elif op != "table":
            extent = self._extent(args)
            op = "fixed_power" if op == "power" and self._extent(args[1:]) == UNIFORM else op
            reads = [
                self.values[a] if self._extent([a]) == UNIFORM else self._full(a, extent)
                for a in args
            ]
            self._set(position, op, reads, [], extent)

    def _extent(self, terms: Sequence[int]) -> int:
        return max([self.extents[self.values[term]] for term in terms], default=UNIFORM)

    def _set(self, value: Any, op: str, reads: list[Any], rest: list[int], extent: int) -> None:
        self.extents[value] = extent
        self.lines.append(_Line(op, value, reads, rest, extent))

    def _copy(self, value: Any, to: Any, extent: int) -> None:
        op = "repeat" if (self.extents[value], extent) == (NARROW, WIDE) else "copy"
        self._set(to, op, [value], [], extent)

    def _full(self, term: int, extent: int) -> Any:
        """Return a term's value, written out for each point or each branch if need be."""
        value = self.values[term]
        if self.extents[value] == extent:
            return value
        if ("full", value, extent) not in self.extents:
            self._copy(value, ("full", value, extent), extent)
        return "full", value, extent

    def _call(
        self, position: int, args: tuple[int, ...], function: int, moving: int, saves: bool = False
    ) -> None:
        """Call a function on a block of registers: its arguments, and then its results.

        One that `saves` work is told if only derivatives along its last axis will be read.
        """
        extent, start = max(self._extent(args), NARROW), self.reserved
        rows = taylor_rows(moving) if position in self._differentiated else 1
        for k, value in enumerate(self.values[a] for a in args):
            if self.extents[value] == extent and value not in self.blocks:
                self.blocks[value] = start + k  # It is computed in place.
            else:
                self.blocks["argument", position, k] = start + k
                self._copy(value, ("argument", position, k), extent)
        for k in range(rows):
            self.blocks[position, k], self.extents[position, k] = start + len(args) + k, extent
        self.blocks["call", position], self.reserved = start, start + len(args) + rows
        if saves and moving > 1 and self._differentiated.get(position) == {moving - 1}:
            rows = LAST_AXIS
        self._set(("call", position), "call", [], [function, len(args), rows], extent)

    def _fuse(self) -> None:
        """Move each product that is read only once into the instruction that reads it."""
        uses = collections.Counter(value for line in self.lines for value in line.reads)
        uses.update(self.blocks.keys())  # A call reads its arguments too.
        kept: dict[Any, _Line] = {}
        for k, line in enumerate(self.lines):
            for side, value in enumerate(line.reads):
                inner = kept.get(value)
                if inner is None or inner.extent != line.extent or uses[value] > 1:
                    continue
                if op := FUSED.get((line.op, side, inner.op)):
                    line = line._replace(op=op, reads=[*inner.reads, line.reads[1 - side]])
                    del kept[value]
                    break
            kept[("store", k) if line.sets is None else line.sets] = line
        self.lines = list(kept.values())

    def _in_registers(self) -> tuple[Array, int, int]:
        uniform = [line for line in self.lines if line.extent == UNIFORM]
        lines = uniform + [line for line in self.lines if line.extent != UNIFORM]
        last = {value: k for k, line in enumerate(lines) for value in line.reads}
        kept = self.blocks | {line.sets: -1 - k for k, line in enumerate(uniform)}
        registers, count = dict(kept), self.reserved
        # Narrow values use only the start of a register, so the rest stays out of the cache.
        free: dict[int, list[int]] = {NARROW: [], WIDE: []}
        instructions = []
        for k, (op, value, reads, rest, extent) in enumerate(lines):
            if value is not None and value not in registers:
                registers[value] = free[extent].pop() if free[extent] else count
                count += registers[value] == count
            read = [registers[x] for x in reads]
            fields = [*read, *rest] if value is None else [registers[value], *rest, *read]
            instructions.append([OPS[op], *[*fields, 0, 0, 0][:4], extent])
            for x in dict.fromkeys(reads):
                if last[x] == k and x not in kept:
                    free[self.extents[x]].append(registers[x])
        return np.array(instructions, dtype=np.int64), len(uniform), count


def _row(moving: int, derivative: tuple[int, ...]) -> int:
    """Return the row in which a foreign function writes a derivative."""
    orders = (itertools.combinations_with_replacement(range(moving), k) for k in range(3))
    return list(itertools.chain(*orders)).index(derivative)
