"""The structure of a graph, with no data in it, and its derivatives."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

ZERO, ONE = 0, 1
_STEPS = {
    *("number", "literal", "array", "table", "constant", "take", "search_left", "search_right"),
    *("equal", "not_equal", "less", "less_equal", "sign", "floor", "rint", "trunc"),
    *("floor_divide", "largest", "call"),
}


class Term(NamedTuple):
    """An operation on earlier terms, which are known by their positions.

    Attributes
    ----------
    detail
        Which number, array, variable or function it is; a literal's value; or, for a part of a
        call, the arguments that it is a derivative in.
    """

    op: str
    args: tuple[int, ...]
    detail: Any = None


class Terms:
    """A list of terms in which none occurs twice, so that shared work is done once."""

    def __init__(self) -> None:
        self.terms: list[Term] = []
        self._positions: dict[Term, int] = {}
        self._slopes: dict[tuple[int, int], int] = {}
        self.literal(0.0), self.literal(1.0)

    def __call__(self, op: str, *args: int, detail: Any = None) -> int:
        """Return the position of a term, and add it if it is new."""
        term = Term(op, args, detail)
        position = self._positions.setdefault(term, len(self.terms))
        if position == len(self.terms):
            self.terms.append(term)
        return position

    def literal(self, value: float) -> int:
        """Return the term for a number that is part of a rule."""
        return self("literal", detail=value)

    def derivative(self, root: int, j: int) -> int:
        """Return the derivative of a term in variable `j`. It is `ZERO` if it is always zero."""
        stack = [root]
        while stack:
            position = stack[-1]
            missing = [a for a in self._moving(position) if (a, j) not in self._slopes]
            if missing:
                stack += missing
            elif (stack.pop(), j) not in self._slopes:
                self._slopes[position, j] = self._differentiate(position, j)
        return self._slopes[root, j]

    def _moving(self, position: int) -> tuple[int, ...]:
        """Return the terms whose derivatives make up this one's."""
        op, args, _ = self.terms[position]
        if op == "part":
            call = self.terms[args[0]]
            return call.args[: call.detail[1]]
        skipped = {"with_slope": 2, "following": 1, "where": 1, "lower_power": 1}.get(op, 0)
        return () if op in _STEPS else args[skipped:]

    def _differentiate(self, y: int, j: int) -> int:
        op, args, detail = self.terms[y]
        slopes = [self._slopes[a, j] for a in self._moving(y)]
        if op == "variable":
            return ONE if detail == j else ZERO
        if not any(slopes):
            return ZERO
        if op == "part":
            parts = (
                self("part", *args, detail=(*sorted((*detail, k)),)) for k in range(len(slopes))
            )
            return self._total(map(self._chain, slopes, parts))
        if op in _UNARY:
            return self._chain(slopes[0], _UNARY[op](self, args[0], y))
        return getattr(self, f"_d_{op}")(y, *args, *slopes)

    def _chain(self, slope: int, partial: int) -> int:
        """Multiply. What does not move adds nothing, even through an infinite partial."""
        if ZERO in (slope, partial):
            return ZERO
        return (
            partial if slope == ONE else slope if partial == ONE else self("weigh", slope, partial)
        )

    def _total(self, terms: Iterable[int]) -> int:
        total = ZERO
        for term in terms:
            total = self("add", total, term) if total and term else total or term
        return total

    def _minus(self, a: int, b: int) -> int:
        return a if b == ZERO else self("negative", b) if a == ZERO else self("subtract", a, b)

    def _d_copy(self, y: int, a: int, da: int) -> int:
        return da

    def _d_negative(self, y: int, a: int, da: int) -> int:
        return self("negative", da)

    def _d_sum(self, y: int, a: int, da: int) -> int:
        return self("sum", da)

    def _d_add(self, y: int, a: int, b: int, da: int, db: int) -> int:
        return self._total([da, db])

    def _d_subtract(self, y: int, a: int, b: int, da: int, db: int) -> int:
        return self._minus(da, db)

    def _d_multiply(self, y: int, a: int, b: int, da: int, db: int) -> int:
        if ZERO in (da, db):
            return self._chain(b, da) if da else self._chain(a, db)
        return self._total([self._chain(da, b), self._chain(db, a)])

    def _d_weigh(self, y: int, a: int, b: int, da: int, db: int) -> int:
        return self._total([self._chain(da, b), self._chain(a, db)])

    def _d_divide(self, y: int, a: int, b: int, da: int, db: int) -> int:
        return self._chain(self._minus(da, self._chain(db, y)), self("divide", ONE, b))

    def _d_power(self, y: int, x: int, p: int, dx: int, dp: int) -> int:
        lower = self("lower_power", y, x, self("subtract", p, ONE))
        by_power = self("weigh", y, self("log", x))
        return self._total([self._chain(dx, self._chain(p, lower)), self._chain(dp, by_power)])

    def _d_lower_power(self, y: int, higher: int, x: int, p: int, dx: int, dp: int) -> int:
        return self._d_power(y, x, p, dx, dp)

    def _d_with_slope(self, y: int, value: int, slope: int, x: int, dx: int) -> int:
        return self._chain(dx, slope)

    def _d_following(self, y: int, value: int, x: int, dx: int) -> int:
        return dx

    def _d_where(self, y: int, test: int, a: int, b: int, da: int, db: int) -> int:
        return da if da == db else self("where", test, da, db)

    def _d_maximum(self, y: int, a: int, b: int, da: int, db: int) -> int:
        return self._d_where(y, self("less", a, b), b, a, db, da)

    def _d_minimum(self, y: int, a: int, b: int, da: int, db: int) -> int:
        return self._d_where(y, self("less", b, a), b, a, db, da)


def _bell(t: Terms, x: int, height: float) -> int:
    return t("multiply", t.literal(height), t("exp", t("negative", t("multiply", x, x))))


# The derivative, from the argument x and the value y.
_UNARY: dict[str, Callable[[Terms, int, int], int]] = {
    "absolute": lambda t, x, y: t("sign", x),
    "exp": lambda t, x, y: y,
    "expm1": lambda t, x, y: t("add", y, ONE),
    "log": lambda t, x, y: t("divide", ONE, x),
    "log1p": lambda t, x, y: t("divide", ONE, t("add", x, ONE)),
    "sqrt": lambda t, x, y: t("divide", t.literal(0.5), y),
    "sin": lambda t, x, y: t("cos", x),
    "cos": lambda t, x, y: t("negative", t("sin", x)),
    "sinh": lambda t, x, y: t("cosh", x),
    "cosh": lambda t, x, y: t("sinh", x),
    "tanh": lambda t, x, y: t("subtract", ONE, t("multiply", y, y)),
    "arctan": lambda t, x, y: t("divide", ONE, t("add", ONE, t("multiply", x, x))),
    "arcsinh": lambda t, x, y: t("divide", ONE, t("cosh", y)),
    "erf": lambda t, x, y: _bell(t, x, 2 / math.sqrt(math.pi)),
    "erfc": lambda t, x, y: _bell(t, x, -2 / math.sqrt(math.pi)),
}
