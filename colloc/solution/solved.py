"""A solution as the later layers read it."""

from __future__ import annotations

import contextlib
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from colloc.basis.base import Basis
from colloc.errors import ModelError
from colloc.maximise.search import Search
from colloc.model.description import Description
from colloc.model.keys import WEIGHT, Name, bounds_of
from colloc.problems.problem import Problem
from colloc.solution.cut_period import CutPeriod
from colloc.solution.query import Query
from colloc.solution.revaluation import Valuation, revalued
from colloc.solution.solved_period import SolvedPeriod
from colloc.stages import audit
from colloc.stages.decision import Decision, Hint
from colloc.stages.maximise import Maximise
from colloc.stages.period import Period
from colloc.stages.step import Start, Step, take_step
from colloc.support.arrays import Array, spread
from colloc.tables.marginal import MarginalTable
from colloc.tables.table import Continuation, Table

_REMEMBERED = 100_000  # The most problems that a solution keeps from its last queries.


class Mending(NamedTuple):
    """The basis on which an answer was mended, that of its model, where errors counted, and why."""

    basis: Basis
    own: Basis
    box: Array
    reason: str


class Confirmed(NamedTuple):
    """Doubts about an answer that a finer solve has shown to be idle, with room for them to grow.

    Attributes
    ----------
    error
        The error that they allow.
    halving, ends, leaving, suspect
        The gap on half the nodes; the ends in doubt, and the share of the time in which paths cross
        each; and whether the answer was suspect for another reason.
    mending
        How it came about, if it is a mended one.
    """

    error: float
    halving: float
    ends: Array
    leaving: Array
    suspect: bool
    mending: Mending | None = None

    def covers(self, halving: float, ends: Array, leaving: Array, suspect: bool) -> bool:
        """Return whether another answer on the same basis is in no more doubt."""
        as_before = self.ends & (leaving <= self.leaving)
        return halving <= self.halving and suspect <= self.suspect and bool(as_before[ends].all())


class Solved:
    """The periods of a solution, one for each period, and what is asked of them.

    Attributes
    ----------
    check
        How it was checked, and so how solves that follow from it are.
    confirmed
        The doubts about it that a finer solve has laid to rest.
    population
        That of the equilibrium which it belongs to, if any.
    uncut
        Why it is on the shortest chain, if a longer one was sought.
    """

    def __init__(self, periods: list[SolvedPeriod], last_step: Step | None) -> None:
        self.periods, self.model, self.last_step = periods, periods[0].model, last_step
        self.check: str | None = "mend"
        self.confirmed: Confirmed | None = None
        self.population: Any = None
        self.uncut: str | None = None
        self._latest: dict[int, tuple[list[Array], Any]] = {}

    @property
    def is_cut(self) -> bool:
        """Whether it is on a longer chain than the shortest."""
        return isinstance(self.periods[0], CutPeriod)

    def final_step(self) -> Step:
        """Return the step at the fixed point. After loading, it has to be taken again."""
        if self.last_step is None:
            (only,) = self.periods
            assert isinstance(only.continuation, Table)
            hint = Hint(only.positions, only.multimodal)
            self.last_step = take_step(Start(only.operator, only.continuation, hint), 0.0)
        return self.last_step

    def ask(
        self, answer: Callable[[Decision, dict[str, Array]], Array], query: Query, *reads: Name
    ) -> Any:
        """Collect ``answer(best choice, discrete choices that are fixed)`` at a query's states.

        The answer `reads` some of the model's functions, and the choice values.
        """

        def in_period(t: int, points: list[Array], discrete: Array, index: Any) -> Array:
            best = self.decide(t, points, discrete)
            if not (best.best > -np.inf).all():
                audit.check_query(best)
            return answer(best, {name: at[index] for name, at in query.choices.items()})

        with np.errstate(all="ignore"):
            if (best := self._in_all_periods(query, reads)) and (best.best > -np.inf).all():
                with contextlib.suppress(ModelError):  # Each period can say where it went wrong.
                    return query.shaped(np.array(answer(best, query.choices)))
            return query.collect(in_period)

    def value(self, query: Query, kind: str) -> Any:
        """Evaluate the "value" or the "expected_value" at a query's states."""
        if kind == "value" and (best := self._in_all_periods(query, ())):
            return query.shaped(best.values.copy())
        return query.collect(
            lambda t, points, discrete, _: self.value_at(t, points, discrete, kind)
        )

    def _in_all_periods(self, query: Query, reads: Sequence[Name]) -> Decision | None:
        """Return one decision for states of any periods, if what is read of it does not age."""
        first, model = self.periods[0], self.model
        if not isinstance(first, CutPeriod) or query.periods is None:
            return None
        keys = [*reads, *(key for name in model.intervals * bool(reads) for key in bounds_of(name))]
        ages = ["t", *model.expectations, *model.aging_states]
        draws_age = bool(model.space.seen.keys() & {*ages})
        if draws_age or model.wiring.uses(keys, ages) or not 0 < len(query.periods) <= _REMEMBERED:
            return None
        states = [*query.points, query.discrete, query.periods]
        known, best = self._latest.get(-1, ([], None))
        if best is None or len(states) != len(known) or not all(map(np.array_equal, states, known)):
            problem = Problem.at(first.model, [x * 1.0 for x in query.points], query.discrete, 0)
            best = first.decision_of(problem, query.periods.astype(np.int64))
            self._latest[-1] = states, best
        return best

    def decide(self, t: int, points: list[Array], discrete: Array) -> Decision:
        """Search once for the same states, since users ask for one control after another."""
        states, (known, best) = [*points, discrete], self._latest.get(t, ([], None))
        if best is None or len(states) != len(known) or not all(map(np.array_equal, states, known)):
            best = self.periods[t].decide(points, discrete)
            if best.problem.size * len(self.periods) <= _REMEMBERED:
                self._latest[t] = [x.copy() for x in states], best
        return best

    def value_continuation(self, t: int) -> Continuation | None:
        """Return a period's continuation value, even if the method holds marginal values."""
        if not isinstance(self.periods[t].continuation, MarginalTable):
            return self.periods[t].continuation
        return self.periods[t + 1 if self.model.horizon else 0].value_table

    def on_values(self) -> Solved:
        """Return the solution that makes the same choices, and whose tables hold values."""
        if self.periods[0].holds_values:
            return self
        periods = []
        for t, own in enumerate(self.periods):
            chain, fit = own.operator.on_values(), own.value_table.fit
            later = chain.terminal() if t + 1 == self.model.horizon else self.value_continuation(t)
            periods.append(SolvedPeriod(chain, later, own.positions, own.values, fit, False))
        first = periods[0]
        if self.model.horizon:
            return Solved(periods, None)
        return Solved(periods, Step(Start(first.operator, self.periods[0].value_table), first.best))

    def revalued(self, name: str, factor: float) -> Valuation:
        """Return the value of its choices, if each reward reads a name times a factor."""
        return revalued(self.on_values().periods, name, factor)

    def value_at(self, t: int, points: list[Array], discrete: Array, kind: str = "value") -> Array:
        """Evaluate the "value" or the "expected_value" of one period, in the user's units."""
        model, d = self.model, len(self.model.space.continuous)
        with np.errstate(all="ignore"):
            if kind == "value" and (len(points) > d or self.periods[t].has_unfitted_kinks):
                best = self.decide(t, points, discrete)
                by_value = self.periods[t].holds_values
                value = best.values if by_value else best.follow(self.value_continuation(t))
                transformed = np.exp(value)
            else:
                function = getattr(self.periods[t], kind)
                transformed = function.transformed(points[:d], discrete, discrete.shape)
                value = function.transform.inverse(transformed, discrete)
            if model.recursive:
                return transformed
        if not model.shifted:
            return value
        constants = self.left_out(t, np.arange(model.space.discrete_count))
        if kind != "value":
            transition = model.at(t).earlier.transition_matrix(model.space.chains)
            constants = transition.apply(constants[None])[0]
        return value + constants[discrete]

    def left_out(self, t: int, discrete: Array, bias: float = 1.0) -> Array:
        """Return the value of the constant ``1 / (1 - gamma)``, which is dropped if it is huge."""
        period = self.periods[t]
        if not self.model.shifted or period.ahead.annuity is None:
            return np.zeros(len(discrete))
        annuity = spread(period.ahead.annuity, (self.model.space.discrete_count,))[discrete]
        if bias != 1:
            points = [np.full(len(discrete), axis.upper) for axis in period.grid.axes]
            problem = Problem.at(period.model, points, discrete, period.t)
            today = spread(problem.scope[WEIGHT], (problem.size,))[:: problem.per_state]
            annuity = today + bias * (annuity - today)
        return annuity / (1 - (self.model.gamma or 0))


class HasOperator(ABC):
    """A method, as far as its solutions need to know it."""

    @abstractmethod
    def _operator(self, model: Description) -> Period:
        """Return the operator to iterate on, or raise `ModelError` if the model does not fit."""


def operator_for(model: Description, method: HasOperator, safer: bool) -> Period:
    """Return the method's operator, or that of the safer path."""
    if not safer:
        return method._operator(model)
    return Period.of(model, Maximise(Search(scan=getattr(method, "scan", Search.scan))))
