"""Expressions in the continuous states and controls, in a form that shows where they can be cut.

Sums are flat, with `numbers` for weights, and equal expressions are one object. So what an
expression reads shows in its `needs`, and a choice that is fixed folds away all that it
switches off.
"""

from __future__ import annotations

import operator
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from colloc.cuts.numbers import (
    Number,
    added,
    axes_of,
    is_exactly,
    key_of,
    on_numbers,
    tidy,
    weighed,
)
from colloc.support.arrays import Array

Terms = Iterable[tuple["Expression", Number]]

LOOK_UPS = ("table", "value", "priced")  # Their last argument is a column, and the rest a point.
_serial = operator.attrgetter("serial")
_TESTS = ("less", "less_equal")


class NoCutError(Exception):
    """A model has to be solved as the shortest chain. The message says why."""


class Expression:
    """An operation on older expressions, which a `Graph` makes.

    Attributes
    ----------
    op
        One of the machine's operations or of the `LOOK_UPS`; "number", "variable" or "sum";
        "guard", which is ``-inf`` below zero and else zero; "feasible", which turns nan into
        ``-inf``; "mean", a sum over shock nodes; or "group", which keeps a sum from being
        merged into another.
    weights
        Those of the terms of a sum.
    detail
        A number's value, a variable's name, a sum's constant, a mean's axes, or what is looked up.
        That of a "value", which is tomorrow's, is the axis of any shocks that are seen then.
    needs
        A bit for each axis along which it varies, and for each variable that it reads.
    """

    __slots__ = ("args", "detail", "graph", "needs", "op", "serial", "weights")
    __array_ufunc__ = None
    graph: Graph
    serial: int
    op: str
    args: tuple[Expression, ...]
    weights: tuple[Number, ...]
    detail: Any
    needs: int

    @property
    def terms(self) -> list[tuple[Expression, Number]]:
        """Its terms and their weights, as a sum."""
        if self.op == "sum":
            return [*zip(self.args, self.weights, strict=True)]
        return [] if self.op == "number" else [(self, 1.0)]

    @property
    def constant(self) -> Number:
        """What is added to its `terms`."""
        return self.detail if self.op in ("sum", "number") else 0.0

    def reads(self, other: Expression) -> bool:
        """Return whether the variable `other` goes into it."""
        return bool(self.needs & other.needs)

    def __add__(self, other: Any) -> Expression:
        return self.graph.sum([(self, 1.0), (self.graph.of(other), 1.0)])

    def __sub__(self, other: Any) -> Expression:
        return self.graph.sum([(self, 1.0), (self.graph.of(other), -1.0)])

    def __mul__(self, other: Any) -> Expression:
        return self.graph("multiply", self, other)

    def __truediv__(self, other: Any) -> Expression:
        return self.graph("divide", self, other)

    def __neg__(self) -> Expression:
        return self.graph.sum([(self, -1.0)])

    __radd__, __rmul__ = __add__, __mul__


class Graph:
    """Makes expressions whose numbers have `ndim` axes.

    Examples
    --------
    >>> graph = Graph(1)
    >>> cash, saved = graph.variable("cash"), graph.variable("saved")
    >>> 1.5 * (cash - (cash - saved)) is saved * 1.5
    True
    """

    def __init__(self, ndim: int) -> None:
        self.ndim, self.variables = ndim, dict[str, Expression]()
        self._known: dict[Any, Expression] = {}

    def variable(self, name: str) -> Expression:
        """Return the variable of that name."""
        if name not in self.variables:
            bit = 1 << (self.ndim + len(self.variables))
            self.variables[name] = self._made(("variable", name), "variable", (), name, bit)
        return self.variables[name]

    def of(self, x: Any) -> Expression:
        """Return an expression as it is, and a number as an expression."""
        if type(x) is Expression:
            return x
        x = tidy(x)
        return self._made(("number", key_of(x)), "number", (), x, axes_of(x))

    def sum(self, terms: Terms, constant: Number = 0.0) -> Expression:
        """Return a weighted sum, in which a weight of zero cancels even an infinite term."""
        found: dict[Expression, Number] = {}
        for term, weight in terms:
            if term.op not in ("sum", "number"):
                found[term] = added(found[term], weight) if term in found else weight
                continue
            if type(term.detail) is not float or term.detail:
                constant = constant + weighed(weight, term.detail)
            for part, own in zip(term.args, term.weights, strict=True):
                own = weighed(weight, own)
                found[part] = added(found[part], own) if part in found else own
        args, weights, constant = [], [], tidy(constant)
        key, needs = ["sum", key_of(constant)], axes_of(constant)
        for part in sorted(found, key=_serial):
            weight = tidy(found[part])
            if type(weight) is not float or weight:
                args.append(part)
                weights.append(weight)
                key += part, key_of(weight)
                needs |= part.needs | axes_of(weight)
        if not args:
            return self.of(constant)
        if len(args) == 1 and is_exactly(weights[0], 1) and is_exactly(constant, 0):
            return args[0]
        return self._made(tuple(key), "sum", tuple(args), constant, needs, tuple(weights))

    def __call__(self, op: str, *given: Any, detail: Any = None) -> Expression:
        """Return an operation on expressions or numbers, as simple as it can be made."""
        args = tuple(map(self.of, given))
        if {a.op for a in args} == {"number"} and op not in LOOK_UPS and op != "mean":
            return self.of(on_numbers(op, *(a.detail for a in args)))
        rule = _RULES.get(op)
        return (rule and rule(self, *args)) or self.as_written(op, *args, detail=detail)

    def as_written(self, op: str, *args: Expression, detail: Any = None) -> Expression:
        """Return an operation to which no rule has been applied."""
        needs = detail if op == "value" else 0
        for arg in args:
            needs |= arg.needs
        needs &= ~detail if op in ("mean", "largest") else -1
        return self._made((op, args, detail), op, args, detail, needs)

    def rewritten(
        self,
        roots: Sequence[Expression],
        new: Mapping[Expression, Expression],
        number: Callable[[Array], Number] | None = None,
    ) -> list[Expression]:
        """Put `new` expressions in the place of old ones, change each array, and drop groups."""
        made = dict(new)

        def changed(x: Number) -> Number:
            return x if number is None or type(x) is float else number(x)

        for part in ancestors(roots, beyond=new):
            args = tuple([made[arg] for arg in part.args])
            if part.op == "group":
                made[part] = args[0]
            elif args == part.args and not (number and part.needs & ((1 << self.ndim) - 1)):
                made[part] = part
            elif part.op == "sum":
                terms = zip(args, map(changed, part.weights), strict=True)
                made[part] = self.sum(terms, changed(part.detail))
            elif part.op == "number":
                made[part] = self.of(changed(part.detail))
            else:
                made[part] = self(part.op, *args, detail=part.detail)
        return [made[root] for root in roots]

    def _made(
        self, key: Any, op: str, args: Any, detail: Any, needs: int, weights: Any = ()
    ) -> Expression:
        found = self._known.get(key)
        if found is None:
            found = self._known[key] = Expression()
            found.graph, found.serial, found.op, found.args = self, len(self._known), op, args
            found.weights, found.detail, found.needs = weights, detail, needs
        return found


def ancestors(roots: Iterable[Expression], beyond: Iterable[Expression] = ()) -> list[Expression]:
    """Return what the roots are made of, oldest first, but for what lies `beyond`."""
    seen, found, waiting = set(beyond), [], list(roots)
    for part in waiting:  # The list grows as the loop goes.
        if part not in seen:
            seen.add(part)
            found.append(part)
            waiting += part.args
    return sorted(found, key=_serial)


def evaluated(
    roots: Sequence[Expression],
    known: dict[Expression, Any],
    taken: Callable[[Number], Any] = lambda x: x,
) -> list[Any]:
    """Evaluate in NumPy, and add to what is `known`, which holds the variables to begin with.

    Of each number, some entries may be `taken`.
    """
    for part in ancestors(roots, beyond=known):
        args = [known[arg] for arg in part.args]
        if part.op == "sum":
            known[part] = sum(map(weighed, map(taken, part.weights), args), taken(part.detail))
        else:
            known[part] = taken(part.detail) if part.op == "number" else on_numbers(part.op, *args)
    return [known[root] for root in roots]


def _multiply(graph: Graph, a: Expression, b: Expression) -> Expression:
    if "number" in (a.op, b.op):
        return graph.sum([(b, a.detail) if a.op == "number" else (a, b.detail)])
    (a, left), (b, right) = _factored(a), _factored(b)
    whole = graph("power", a, 2.0) if a is b else _kinked(graph, a, b) or _kinked(graph, b, a)
    whole = whole or graph.as_written("multiply", *sorted((a, b), key=_serial))
    return graph.sum([(whole, weighed(left, right))])


def _kinked(graph: Graph, switch: Expression, x: Expression) -> Expression | None:
    """Return a product without its jump, if a factor switches just where the other is zero."""
    switches = [pair for pair in switch.terms if pair[0].op in ("where", *_TESTS)]
    if len(switches) != 1:
        return None
    part, weight = switches[0]
    test, yes, no = part.args if part.op == "where" else (part, 1.0, 0.0)
    if test.op not in _TESTS or (rate := _ratio(x, slack := test.args[1] - test.args[0])) is None:
        return None
    arms = graph("maximum", slack, 0.0) * yes + graph("minimum", slack, 0.0) * no
    return (switch - part * weight) * x + arms * (weight * rate)


def _factored(x: Expression) -> tuple[Expression, Number]:
    lone = x.op == "sum" and len(x.args) == 1 and is_exactly(x.detail, 0)
    return (x.args[0], x.weights[0]) if lone else (x, 1.0)


def _divide(graph: Graph, a: Expression, b: Expression) -> Expression:
    if b.op == "number":
        return graph.sum([(a, np.divide(1.0, b.detail))])
    b, factor = _factored(b)
    return a * graph("power", b, -1.0) * np.divide(1.0, factor)


def _power(graph: Graph, x: Expression, p: Expression) -> Expression | None:
    if p.op == "number" and type(p.detail) is float and p.detail in (0, 1):
        return x if p.detail else graph.of(1.0)
    return None


def _extreme(sign: float) -> Callable[..., Expression | None]:
    def rule(graph: Graph, a: Expression, b: Expression) -> Expression | None:
        for idle, other in [(a, b), (b, a)]:
            if is_exactly(idle.constant, -sign * np.inf):
                return other
            if other.op == ("maximum" if sign > 0 else "minimum") and idle in other.args:
                return other
        if a.args != b.args and a not in b.args and b not in a.args and a is not b:
            return None
        gap = a - b
        return graph("where", sign * gap.detail >= 0, a, b) if gap.op == "number" else None

    return rule


def _where(graph: Graph, test: Expression, yes: Expression, no: Expression) -> Expression | None:
    if test.op == "number":
        holds = tidy(np.not_equal(test.detail, 0))
        for ruled_out, other, where in [(yes, no, holds), (no, yes, 1.0 - holds)]:
            if is_exactly(ruled_out.constant, -np.inf):
                return other + weighed(where, -np.inf)
        return graph.sum([(yes, holds), (no, 1.0 - holds)])
    if test.op == "multiply" and is_exactly(no.constant, -np.inf):  # Two conditions in one.
        return graph("where", test.args[0], graph("where", test.args[1], yes, no), no)
    if test.op not in _TESTS:
        return None
    slack = test.args[1] - test.args[0]
    if is_exactly(no.constant, -np.inf):
        return yes + graph("guard", slack)
    if is_exactly(yes.constant, -np.inf):
        return no + graph("guard", -slack)
    # Arms that meet where the test turns make a kink, and no jump.
    rate = _ratio(yes - no, slack)
    return None if rate is None else no + graph("maximum", slack, 0.0) * rate


def _ratio(y: Expression, x: Expression) -> Number | None:
    """Return the number that `y` is `x` times, but for rounding; None if there is none."""
    if not (y.terms and x.terms):
        return None
    rate = tidy(np.divide(y.terms[0][1], x.terms[0][1]))
    rest, sizes = y - x * rate, dict(y.terms) | {None: y.constant}
    parts: list[Any] = [*rest.terms, (None, rest.constant)]
    close = all(np.all(abs(own) <= 1e-14 * abs(sizes.get(part, 0.0))) for part, own in parts)
    return rate if close else None


_RULES: dict[str, Callable[..., Expression | None]] = {
    "add": lambda graph, a, b: a + b,
    "subtract": lambda graph, a, b: a - b,
    "negative": lambda graph, a: -a,
    "sqrt": lambda graph, a: graph("power", a, 0.5),
    "weigh": lambda graph, a, b: a * b if a.op == "number" else None,
    "multiply": _multiply,
    "divide": _divide,
    "power": _power,
    "maximum": _extreme(1.0),
    "minimum": _extreme(-1.0),
    "where": _where,
}
