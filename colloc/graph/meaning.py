"""What a listing means: its normal form, and where it is undefined."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from colloc.graph.algebra import ROUNDING, Algebra, Form
from colloc.graph.listing import Listing
from colloc.graph.nodes import encode
from colloc.graph.program import value_of
from colloc.graph.traced import apply
from colloc.support.arrays import Array

# These only steer derivatives, or change the kind. Their value is that of their first argument.
_TRANSPARENT = ("copy", "constant", "following", "with_slope")


class Meaning(NamedTuple):
    """A function's form, and those that are one where it is nan, which marks what is infeasible."""

    form: Form
    holes: frozenset[Form] = frozenset()


class Reader:
    """Gives listings meanings that can be compared with one another."""

    def __init__(self, tables: Mapping[str, Array]) -> None:
        self.algebra, self._tables, self._distinct = Algebra(), tables, list[Array]()

    def constant(self, value: Any) -> Meaning:
        """Return the meaning of a number or a label."""
        return Meaning(self.algebra.number(float(encode(np.asarray(value)))))

    def read(self, listing: Listing, variable: Callable[[str], Meaning]) -> Meaning:
        """Return the meaning of a listing, given that of each `variable` by its name."""
        made: list[Any] = []
        for op, kind, detail, *at in listing:
            args = [made[k] for k in at]
            if op in ("variable", "number"):
                made.append(variable(detail) if op == "variable" else self.constant(detail))
            elif op == "table":
                made.append(self._table(encode(self._tables[detail])))
            elif op in _TRANSPARENT:
                made.append(args[0])
            elif op in ("take", "search_left", "search_right"):
                made.append(Meaning(self._look_up(op, args[0], args[1].form), args[1].holes))
            else:
                form = self._form(detail or op, kind, [arg.form for arg in args], op)
                made.append(Meaning(form, self._holes(op, args)))
        return made[-1]

    def _table(self, values: Array) -> int:
        """Return the position of the first table that is the same but for rounding."""
        for k, known in enumerate(self._distinct):
            if known.shape == values.shape and np.allclose(known, values, ROUNDING, 0, True):
                return k
        self._distinct.append(values)
        return len(self._distinct) - 1

    def _look_up(self, op: str, position: int, x: Form) -> Form:
        algebra, values = self.algebra, self._distinct[position]
        at = algebra.value(x)
        if at is None or (op == "take" and not 0 <= at < len(values)):
            return algebra.atom(op, position, x)
        if op == "take":
            return algebra.number(float(values[int(at)]))
        return algebra.number(float(values.searchsorted(at, "left" if "left" in op else "right")))

    def _form(self, name: str, kind: str, args: list[Form], op: str) -> Form:
        a = self.algebra
        x, y, z = [*args, a.zero, a.zero][:3]
        where = lambda test, yes, no: a.add(no, a.times(test, a.subtract(yes, no)))
        less = lambda low, high: a.above_zero(a.subtract(high, low))
        rules: dict[str, Callable[[], Form]] = {
            "add": lambda: a.add(x, y),
            "subtract": lambda: a.subtract(x, y),
            "negative": lambda: a.subtract(a.zero, x),
            "multiply": lambda: a.times(x, y),
            "weigh": lambda: a.times(x, y),
            "divide": lambda: a.times(x, a.power(y, a.number(-1.0))),
            "power": lambda: a.power(x, y),
            "sqrt": lambda: a.power(x, a.number(0.5)),
            "exp": lambda: a.exp(x),
            "expm1": lambda: a.subtract(a.exp(x), a.one),
            "log": lambda: a.log(x),
            "log1p": lambda: a.log(a.add(a.one, x)),
            "less": lambda: less(x, y),
            "less_equal": lambda: a.subtract(a.one, less(y, x)),
            "equal": lambda: a.at_zero(a.subtract(x, y)),
            "not_equal": lambda: a.subtract(a.one, a.at_zero(a.subtract(x, y))),
            "where": lambda: where(x, y, z),
            "maximum": lambda: where(x, a.one, y) if kind == "b" else where(less(y, x), x, y),
            "minimum": lambda: a.times(x, y) if kind == "b" else where(less(x, y), x, y),
            "absolute": lambda: where(less(x, a.zero), a.subtract(a.zero, x), x),
            "sign": lambda: a.subtract(less(a.zero, x), less(x, a.zero)),
        }
        if op in rules:
            return rules[op]()
        numbers = [a.value(arg) for arg in args]
        if None in numbers or op in ("call", "macro"):
            return a.atom("a function", name, *args)
        return a.number(value_of(apply(op, "f", *(float(n or 0) for n in numbers))).item())

    def _holes(self, op: str, args: list[Meaning]) -> frozenset[Form]:
        a, x = self.algebra, args[0].form
        gates = [a.one] * len(args)
        if op == "where":
            gates[1:] = x, a.subtract(a.one, x)
        elif op == "weigh":
            gates[1] = a.subtract(a.one, a.at_zero(x))
        holes = {a.times(g, hole) for g, arg in zip(gates, args, strict=True) for hole in arg.holes}
        exponent = a.value(args[1].form) if op == "power" else None
        if op in ("log", "log1p", "sqrt", "power") and (exponent is None or exponent % 1):
            holes.add(a.above_zero(a.subtract(a.number(-1.0 * (op == "log1p")), x)))
        if op in ("less", "less_equal", "equal", "not_equal"):
            # A comparison with nan is false whichever way round it is, so it has no opposite.
            holes = {a.atom("compared", op, x, args[1].form, hole) for hole in holes - {a.zero}}
        return frozenset(holes - {a.zero})
