"""From the structure of a graph to the machine's instructions, once for each structure."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from colloc.graph.calculus import ZERO, Terms
from colloc.graph.machine import OPS
from colloc.graph.nodes import taylor_rows
from colloc.support.arrays import Array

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
    literals
        The rules' own numbers, which go at the end of the data, counting backwards.
    wide
        Whether each output has branches. Those that have are written after the others.
    rows
        The number of rows for each output.
    """

    instructions: Array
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


class _Assembler:
    """Writes instructions on values that are each set once, then packs those into registers."""

    def __init__(self, terms: Terms) -> None:
        self.terms = terms
        self.literals: list[float] = []
        # Operation, value set, values read, further operands, and whether it is wide.
        self.lines: list[tuple[str, Any, Sequence[Any], Sequence[int], bool]] = []
        self.wide: dict[Any, bool] = {}
        self.uniform: set[int] = set()  # Terms that are the same at every point.
        self.values: dict[int, Any] = {}
        self.blocks: dict[Any, int] = {}  # Values with a register of their own, as calls need.

    def write(self, tables: list[list[int]]) -> tuple[Array, int, list[float], list[bool]]:
        """Return the first parts of the `Code` that computes and stores the terms."""
        terms, needed = self.terms.terms, self._needed(itertools.chain(*tables))
        self._differentiated = {
            terms[p].args[0] for p in needed if terms[p].op == "part" and terms[p].detail
        }
        for position in needed:
            self._compute(position)
        wide = [any(self.wide[self.values[term]] for term in rows) for rows in tables]
        narrow_rows = sum(len(rows) for rows, w in zip(tables, wide, strict=True) if not w)
        rows = itertools.count(), itertools.count()
        for table, w in zip(tables, wide, strict=True):
            for term in table:
                place = (narrow_rows, next(rows[1])) if w else (next(rows[0]), 0)
                self.lines.append(("store", None, [self._read(term, w)], place, w))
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
        if op in _ALIASES:
            self.values[position] = self.values[args[0]]
        elif op == "part":
            self.values[position] = args[0], _row(self.terms.terms[args[0]].detail[1], detail)
        elif op == "call":
            self._call(position, args, *detail)
        elif op in ("number", "literal"):
            self.uniform.add(position)
            self.literals += [detail] * (op == "literal")
            place = detail if op == "number" else -len(self.literals)
            self._set(position, "number", [], [place], False)
        elif op in ("array", "variable"):
            place, wide = detail if op == "array" else (detail, False)
            self._set(position, op, [], [place], wide)
        elif op in _LOOK_UPS:
            x = self.values[args[1]]
            self._set(position, op, [x], [self.terms.terms[args[0]].detail], self.wide[x])
        elif op in ("sum", "largest"):
            self._set(position, op, [self._read(args[0], True)], [], False)
        elif op != "table":
            wide = any(self.wide[self.values[a]] for a in args)
            self.uniform |= {position} if self.uniform.issuperset(args) else set()
            op = "fixed_power" if op == "power" and args[1] in self.uniform else op
            self._set(position, op, [self._read(a, wide) for a in args], [], wide)

    def _set(self, position: int, op: str, reads: list[Any], rest: list[int], wide: bool) -> None:
        self.values[position], self.wide[position] = position, wide
        self.lines.append((op, position, reads, rest, wide))

    def _read(self, term: int, wide: bool) -> Any:
        """Return a term's value, repeated for each branch if need be."""
        value = self.values[term]
        if not wide or self.wide[value]:
            return value
        if ("repeated", value) not in self.wide:
            self.wide["repeated", value] = True
            self.lines.append(("repeat", ("repeated", value), [value], [], True))
        return "repeated", value

    def _call(self, position: int, args: tuple[int, ...], function: int, moving: int) -> None:
        wide, start = any(self.wide[self.values[a]] for a in args), len(self.blocks)
        rows = taylor_rows(moving) if position in self._differentiated else 1
        for k in range(-len(args), rows):
            self.blocks[position, k], self.wide[position, k] = len(self.blocks), wide
        for k, value in enumerate((self.values[a] for a in args), -len(args)):
            op = "repeat" if wide and not self.wide[value] else "copy"
            self.lines.append((op, (position, k), [value], [], wide))
        self.blocks["call", position] = start
        self.lines.append(("call", ("call", position), [], [function, len(args), rows], wide))

    def _in_registers(self) -> tuple[Array, int]:
        last = {value: k for k, line in enumerate(self.lines) for value in line[2]}
        registers, count, free = dict(self.blocks), len(self.blocks), list[int]()
        instructions = np.zeros((len(self.lines), 6), dtype=np.int64)
        for k, (op, value, reads, rest, wide) in enumerate(self.lines):
            if value is not None and value not in registers:
                registers[value] = free.pop() if free else count
                count += registers[value] == count
            read = [registers[x] for x in reads]
            fields = [*read, *rest] if value is None else [registers[value], *rest, *read]
            instructions[k, 0], instructions[k, 5] = OPS[op], wide
            instructions[k, 1 : 1 + len(fields)] = fields
            free += {registers[x] for x in reads if last[x] == k and x not in self.blocks}
        return instructions, count


def _row(moving: int, derivative: tuple[int, ...]) -> int:
    """Return the row in which a foreign function writes a derivative."""
    orders = (itertools.combinations_with_replacement(range(moving), k) for k in range(3))
    return list(itertools.chain(*orders)).index(derivative)
