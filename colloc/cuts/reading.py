"""A model's functions as expressions, for all periods, discrete states and shocks at once.

NumPy takes each step of a formula that no continuous variable reaches, in each period, just as the
function would. The other steps are taken once, on traced stand-ins, and become the expression.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from colloc.cuts.expressions import Expression, Graph, NoCutError
from colloc.cuts.layout import OPTION, TIME, Layout
from colloc.cuts.numbers import Number
from colloc.errors import ModelError
from colloc.graph import nodes
from colloc.graph.formula import Formula, Step, equal, run_steps
from colloc.graph.traced import Traced, as_node
from colloc.model.description import Description
from colloc.model.keys import DISCOUNT, OF_BEQUEST, OF_FLOW, OF_REWARD, OF_TERMINAL, Name, Payoff
from colloc.model.traced_function import TracedFunction
from colloc.model.wiring import Scope
from colloc.support.arrays import product

_SAME = ("copy", "constant", "following", "with_slope")  # Each has its first argument's value.
_FAILURES = (ModelError, ArithmeticError, LookupError, TypeError, ValueError)


class Reader:
    """Reads any function of a model by its key, in every period or else `after` the last.

    Attributes
    ----------
    known
        The expression of each name that a continuous variable reaches.
    last_matters
        Whether what is read next has to make sense in the last period, as ``wage[t + 1]`` may not.
    """

    def __init__(self, model: Description, layout: Layout, graph: Graph, after: bool = False):
        self.model, self.layout, self.graph, self.last_matters = model, layout, graph, True
        names = [*model.space.continuous, *model.space.seen, *model.intervals, *model.expectations]
        self._moving = frozenset(names)
        self.known: dict[Name, Expression] = {name: graph.variable(name) for name in names}
        dates = [layout.periods] if after else range(layout.periods)
        given = _discrete_values(model, layout, dates)
        aging = {name: x for name, x in given.items() if len(x) > 1}
        aging |= {"t": dates} if model.horizon else {}
        steady = {name: x[0] for name, x in given.items() if name not in aging}
        steady_scope, self._aging = Scope(model.wiring, steady, model.constants), aging.keys()
        self._scopes = [
            Scope(model.wiring, {name: x[k] for name, x in aging.items()}, steady_scope)
            for k in range(len(dates))
        ]

    def __call__(self, key: Name) -> Expression:
        """Return the expression of a function."""
        wiring = self.model.wiring
        if not self.moves(key):
            return self.graph.of(self.number(key))
        waiting = [key]  # Each waits for the next.
        while waiting:
            name = waiting[-1]
            arguments = () if name in self.known else wiring.functions[name].arguments
            missing = [a for a in arguments if a not in self.known and self.moves(a)]
            if missing:
                waiting.append(missing[0])
            elif waiting.pop() not in self.known:
                self.known[name] = self._function(name)
        return self.known[key]

    def moves(self, key: Name) -> bool:
        """Return whether a continuous variable reaches a function."""
        return not self._moving.isdisjoint(self.model.wiring.depends[key])

    def number(self, key: Name, convert: Callable[[Any], Any] | None = None) -> Number:
        """Return a function that no continuous variable reaches, or what `convert` makes of it."""
        if self.moves(key):
            label = self.model.wiring.functions[key].label or "the discount"
            raise NoCutError(f"{label} depends on a continuous state or control")
        scopes = self._scopes[: None if self._ages(key) else 1]
        values = self._in_each(lambda scope: scope[key], scopes)
        return self.layout.by_period([*map(convert, values)] if convert else values)

    def _ages(self, key: Name) -> bool:
        return not self._aging.isdisjoint(self.model.wiring.depends[key])

    def _in_each(self, read: Callable[[Scope], Any], scopes: Sequence[Scope]) -> list[Any]:
        found = []
        try:
            for scope in scopes:
                found.append(read(scope))
        except _FAILURES:
            if self.last_matters or not found or scope is not self._scopes[-1]:
                raise NoCutError("a function fails at some discrete states or periods") from None
            found.append(found[-1])
        return found

    def _function(self, key: Name) -> Expression:
        function = self.model.wiring.functions[key]
        for payoff in (OF_REWARD, OF_FLOW, OF_TERMINAL, OF_BEQUEST):
            if key == payoff.total and payoff.gamma in function.arguments:
                return self._crra(payoff)
        if function.is_trusted and key != DISCOUNT:  # Another name for its one argument.
            return self(function.arguments[0])
        if not isinstance(function, TracedFunction):
            raise NoCutError("the discount depends on a continuous state or control")
        moving = [self.moves(name) for name in function.arguments]
        ages = any(self._ages(n) for n, m in zip(function.arguments, moving, strict=True) if not m)
        scopes = self._scopes[: None if ages else 1]
        formulas = self._in_each(lambda scope: function.formula_in(scope, moving), scopes)
        if None in formulas:
            raise NoCutError(f"{function.label} cannot be traced")
        kinds: dict[tuple[Step, ...], list[int]] = {}
        for _, run in itertools.groupby(range(len(scopes)), lambda k: id(formulas[k])):
            periods = [*run]
            kinds.setdefault(formulas[periods[0]].steps, []).extend(periods)
        terms: list[tuple[Expression, Number]] = []
        for periods in kinds.values():
            part = self._formula(function, moving, {k: formulas[k] for k in periods}, len(scopes))
            applies = np.isin(range(len(scopes)), periods) if len(kinds) > 1 else None
            terms.append((part, 1.0 if applies is None else self.layout.along(TIME, 1.0 * applies)))
        return self.graph.sum(terms)

    def _crra(self, payoff: Payoff) -> Expression:
        graph, c, gamma = self.graph, self(payoff.consumption), self.number(payoff.gamma)
        if np.min(gamma) < 0 or self.model.constants[payoff.shifted]:
            raise NoCutError("gamma is negative, or nearly one")
        is_log = np.equal(gamma, 1)
        p = np.where(is_log, 1.0, 1.0 - gamma)
        utility = graph("where", is_log, graph("log", c), graph("power", c, p) / p)
        return (utility + graph("guard", c)) * self(payoff.weight)

    def _formula(
        self, function: TracedFunction, moving: list[bool], formulas: dict[int, Formula], count: int
    ) -> Expression:
        """Return the expression of some periods' formulas, which differ only in their constants."""
        first, names = next(iter(formulas.values())), function.arguments
        live = {k for k, moves in enumerate(moving) if moves}
        pointwise = {k for k, varies in enumerate(function.varying) if varies}
        early, late = list[Step](), list[Step]()
        for step in first.steps:
            (early if live.isdisjoint(step.reads) else late).append(step._replace(frees=()))
            for slots in (live, pointwise):
                slots.update([] if slots.isdisjoint(step.reads) else [step.writes])

        def plainly(scope: Scope) -> list[Any]:
            args = [None if moves else scope[n] for n, moves in zip(names, moving, strict=True)]
            return run_steps(early, [*args, *formulas[places[id(scope)]].constants])

        places = {id(self._scopes[k]): k for k in formulas}
        found = self._in_each(plainly, [self._scopes[k] for k in formulas])
        by_period = dict(zip(formulas, found, strict=True))
        rows, stand_ins = [by_period.get(k, found[0]) for k in range(count)], dict[int, Any]()
        slots = found[0].copy()
        for k in {first.result, *(k for step in late for k in step.reads)}:
            if k < len(names) and k in live:
                slots[k] = _stand_in(self.known[names[k]], "f", stand_ins)
            elif k not in live:
                slots[k] = self._data([row[k] for row in rows], k in pointwise, stand_ins)
        try:
            result = as_node(run_steps(late, slots)[first.result])
        except _FAILURES:
            raise NoCutError(f"{function.label} cannot be traced") from None
        return self._from_nodes(result, stand_ins, function.label)

    def _data(self, values: list[Any], pointwise: bool, stand_ins: dict[int, Any]) -> Any:
        """Return what a traced step is given for a result of NumPy's, from its value by period."""
        first = values[0]
        if not pointwise and all(equal(x, first) for x in values):
            return first
        if type(first) in (list, tuple):
            parts = zip(*values, strict=True)
            return type(first)(self._data([*part], pointwise, stand_ins) for part in parts)
        kind = np.asarray(first).dtype.kind
        if kind not in "biuf" or np.ndim(first) not in (0, self.layout.ndim * pointwise):
            raise NoCutError("a continuous variable meets labels, or a table that changes with age")
        number = self.graph.of(self.layout.by_period(values))
        return _stand_in(number, kind.replace("u", "i"), stand_ins)

    def _from_nodes(self, root: nodes.Node, made: dict[int, Expression], label: str) -> Expression:
        for serial, op, kind, payload, args in nodes.ancestors([root]):
            if op in ("array", "table", "call", "macro") or kind == "U":
                raise NoCutError(f"{label} looks a continuous variable up, or cannot be traced")
            if op == "number":
                made[serial] = self.graph.of(float(payload))
            elif op != "variable":
                own = [made[arg.serial] for arg in args]
                made[serial] = own[0] if op in _SAME else self.graph(op, *own)
        return made[root.serial]


def _stand_in(expression: Expression, kind: str, stand_ins: dict[int, Any]) -> Traced:
    is_test = expression.op in ("less", "less_equal", "equal", "not_equal")
    held = nodes.node("variable", "b" if is_test else kind, payload=np.ones(()))
    stand_ins[held.serial] = expression
    return Traced(held)


def _discrete_values(model: Description, layout: Layout, dates: Sequence[int]) -> dict[str, Any]:
    """Return each discrete variable along its axis: at each date, or once if it does not age."""
    spaces, found = layout.spaces, dict[str, Any]()
    now, later = ([spaces[min(t + k, len(spaces) - 1)] for t in dates] for k in (0, 1))

    def add(name: str, axis: int, values: list[Any]) -> None:
        values = values[:1] if all(x is values[0] for x in values) else values
        found[name] = layout.padded(axis, values)[:, None]

    for name, values in zip(model.choices, product(*model.choices.values()), strict=True):
        add(name, OPTION, [values])
    for first, names in model.space.groups.items():
        for name in names:
            add(name, layout.today[first], [space.discrete[name] for space in now])
            if name in model.space.chains and f"next_{name}" in model.wiring.varying:
                axis = layout.tomorrow.get(first, layout.today[first])
                add(f"next_{name}", axis, [space.discrete[name] for space in later])
    for first, names in model.space.draws.items():
        for name in names:
            add(name, layout.shocks[first], [space.shocks[name].values for space in now])
    return {name: x for name, x in found.items() if name not in model.intervals}
