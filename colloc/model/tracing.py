"""Tracing all the functions of a model, each on a few points at which it makes sense.

A function is traced once for all periods and parameters, unless Python's own code reads one of
them. Then it is traced again wherever what was read comes out otherwise.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np

from colloc.errors import ModelError
from colloc.graph.copying import snapshot
from colloc.graph.formula import Formula, Step, check_value
from colloc.graph.tracer import Way, agree, find_formula
from colloc.model.function import Function
from colloc.model.keys import Name
from colloc.model.sample import Sample
from colloc.model.space import Space
from colloc.model.traced_function import Observation, Trace, TracedFunction, confirm
from colloc.model.wiring import Scope, Wiring

_WAYS = [*map(Way, range(4))]


class Tracing:
    """Puts a `TracedFunction` in the place of each of the user's functions in a wiring.

    Parameters
    ----------
    horizon
        The number of periods, or zero.
    earlier
        Traces by label. Each is kept as far as it holds, and its function is never read afresh.
    lasting
        The names that a terminal value may read, after the last period.

    Attributes
    ----------
    is_new
        Whether any trace differs from the `earlier` one.
    """

    def __init__(
        self,
        wiring: Wiring,
        params: Mapping[str, Any],
        horizon: int,
        earlier: Mapping[str, Trace],
        lasting: Collection[str],
    ) -> None:
        self.is_new = False
        self._wiring, self._earlier, self._horizon = wiring, earlier, horizon
        self._shapes = {n: x.shape for n, x in params.items() if isinstance(x, np.ndarray)}
        self._constants = Scope(wiring, params, None)
        self._scopes: dict[int, Scope] = {}
        self._sample: Sample | None = None
        self._lasting = frozenset(lasting)

    def trace_makers(self) -> None:
        """Trace the functions that make states and shocks, and the definitions they may use."""
        functions, makers = self._wiring.functions, self._wiring.makers
        for key, function in functions.items():
            if isinstance(function, Function) and not any(function.varying):
                functions[key] = self._traced(function, _WAYS, self._periods(key))
        makers |= {key: self._traced(maker, [], self._horizon) for key, maker in makers.items()}

    def trace_rest(self, space: Space, choices: Mapping[str, Any], intervals: list[str]) -> None:
        """Trace the other functions, now that it is known where the states range."""
        wiring = self._wiring
        self._sample = Sample(wiring, self._scope(0), space, choices, intervals)

        def last_control(key: Name) -> int:
            return max((k for k, n in enumerate(intervals) if n in wiring.depends[key]), default=-1)

        # A control is sampled between its bounds, so those come before all that use it.
        due = [
            key
            for key, f in wiring.functions.items()
            if isinstance(f, Function) and not f.is_trusted
        ]
        for key in sorted(due, key=last_control):
            wiring.functions[key] = self._traced(wiring.functions[key], _WAYS, self._periods(key))
        wiring.entrants |= {key: self._traced(f, [], 0) for key, f in wiring.entrants.items()}

    def _periods(self, key: Name) -> int:
        """Return how many values ``t`` takes in a function: one more in a terminal value."""
        return self._horizon + (self._wiring.depends[key] <= self._lasting)

    def _traced(self, function: Any, ways: Sequence[Way], horizon: int) -> Any:
        if function.is_trusted:
            return function
        uses = self._wiring.sources(function)
        shapes = {name: shape for name, shape in self._shapes.items() if name in uses}
        old = self._earlier.get(function.label)
        if old and not (old.given is function.given and old.arguments == function.arguments):
            old = None
        uniform = [n for n, v in zip(function.arguments, function.varying, strict=True) if not v]
        count = max(horizon * self._wiring.uses(uniform, ["t"]), 1)
        fits = old and (old.varying, old.shapes) == (tuple(function.varying), shapes)
        known = old.periods if old and fits and len(old.periods) == count else (None,) * count
        with np.errstate(all="ignore"):
            stale = [t for t, seen in enumerate(known) if not self._holds(function, seen, t)]
            if old and not stale:
                return TracedFunction(function, old)
            if old:
                observed = [known[t] for t in stale] if known is old.periods else old.periods
                for seen in {id(seen): seen for seen in observed if seen}.values():
                    confirm(function, old, seen)
            kept = old.kept if old else snapshot(function.function)
            found = self._observe_all(function.like(kept) if old else function, stale, ways)
        periods = tuple(found.get(t, seen) for t, seen in enumerate(known))
        self.is_new = True
        varying = tuple(function.varying)
        trace = Trace(function.given, kept, function.arguments, varying, shapes, periods)
        return TracedFunction(function, trace)

    def _observe_all(
        self, function: Function, periods: list[int], ways: Sequence[Way]
    ) -> dict[int, Observation | None]:
        """Observe a function in some periods, and let one formula serve as many as it holds in."""
        found: dict[int, Observation | None] = {}
        general: list[Observation] = []
        for t in periods:
            found[t] = next((seen for seen in general if self._holds(function, seen, t)), None)
            if found[t] is None and (seen := self._observe(function, t, ways)):
                found[t] = seen
                # What has failed once is not tried again in every period.
                later = [way for way in ways if Way.HELD in way and way > (seen.way or 0)]
                ways = [] if seen.way is None else [seen.way, *later]
                general += [seen] if seen.formula and not seen.formula.pins else []
        for t in {periods[len(periods) // 2], periods[-1]} - {periods[0]} if general else ():
            if not self._agrees(function, found[t], t):  # The code asks what type `t` has, say.
                held = [way for way in ways if Way.HELD in way]
                return {t: self._observe(function, t, held) for t in periods}
        return found

    def _observe(self, function: Function, t: int, ways: Sequence[Way]) -> Observation | None:
        if (called := self._call(function, t)) is None:
            return None
        args, result = called
        if ways and function.can_be_recorded:
            found = find_formula(
                function.call, function.function, args, function.varying, result, ways
            )
            if found:
                return Observation(args, snapshot(result), found[1], found[0])
        result = snapshot(result)
        formula = None if any(function.varying) else _constant(args, result)
        return Observation(args, result, formula, None)

    def _call(self, function: Function, t: int) -> tuple[list[Any], Any] | None:
        """Return arguments that a function accepts, and its result; None if there are none.

        An error is left for whoever needs the result. Nobody may, as with ``wage[t + 1]`` in the
        last period, or with a state that cannot be reached.
        """
        if self._sample is None and self._wiring.sources(function) & self._wiring.varying:
            return None  # It makes something for each type, so its kept copy is called.
        try:
            args = self._arguments(function, t, sampled=True)
        except ModelError:
            return None
        try:
            return args, function.plainly(args)
        except ModelError:
            size = self._sample.size if self._sample and any(function.varying) else 0
        fine = [k for k in range(size) if _accepts(function, _at(function, args, [k]))]
        args = _at(function, args, np.resize(fine, size)) if fine else args
        return (args, function.plainly(args)) if fine and _accepts(function, args) else None

    def _holds(self, function: Function, seen: Observation | None, t: int) -> bool:
        if seen is None or seen.formula is None or not seen.formula.conditions:
            return seen is not None
        try:
            return seen.formula.holds(self._arguments(function, t, sampled=False))
        except ModelError:
            return False

    def _agrees(self, function: Function, seen: Observation | None, t: int) -> bool:
        if seen is None or seen.formula is None or (called := self._call(function, t)) is None:
            return True
        try:
            return agree(seen.formula(called[0]), called[1])
        except (ArithmeticError, LookupError, TypeError, ValueError):
            return False

    def _arguments(self, function: Function, t: int, sampled: bool) -> list[Any]:
        scope, sample = self._scope(t), self._sample if sampled else None
        pairs = zip(function.arguments, function.varying, strict=True)
        return [(sample and sample[name]) if varies else scope[name] for name, varies in pairs]

    def _scope(self, t: int) -> Scope:
        if t not in self._scopes:
            self._scopes[t] = Scope(
                self._wiring, {"t": t} if self._horizon else {}, self._constants
            )
        return self._scopes[t]


def _constant(args: Sequence[Any], result: Any) -> Formula:
    """Return the formula that gives a result of any type, and holds for these arguments alone."""
    count = len(args)
    checks = tuple([Step(check_value, (k, count + k), (), 2 * count) for k in range(count)])
    return Formula((*args, None, result), checks, 2 * count + 1, checks, True, not args)


def _at(function: Function, args: list[Any], points: Any) -> list[Any]:
    return [x[points] if varies else x for x, varies in zip(args, function.varying, strict=True)]


def _accepts(function: Function, args: list[Any]) -> bool:
    try:
        function.plainly(args)
    except ModelError:
        return False
    return True
