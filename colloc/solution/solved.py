"""A solution as the later layers read it."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np

from colloc.bellman import audit
from colloc.bellman.decision import Decision
from colloc.bellman.future import Approximant, Future
from colloc.bellman.max_step import Search
from colloc.bellman.operator import Bellman
from colloc.bellman.step import Step
from colloc.euler.marginal import Marginal
from colloc.euler.operator import Euler
from colloc.model.description import Description
from colloc.solution.query import Query
from colloc.solution.stage import Stage
from colloc.support.arrays import Array

_REMEMBERED = 100_000  # The most problems that a solution keeps from its last queries.


class Solved:
    """The stages of a solution, one for each period, and what is asked of them.

    Attributes
    ----------
    cleared
        Doubts about it that a second opinion has shown to be harmless.
    population
        That of the equilibrium which it belongs to, if any.
    """

    def __init__(self, stages: list[Stage], last_step: Step | None) -> None:
        self.stages, self.model, self.last_step = stages, stages[0].bellman.model, last_step
        self.cleared: tuple[float, ...] = ()
        self.population: Any = None
        self._latest: dict[int, tuple[list[Array], Any]] = {}

    def final_step(self) -> Step:
        """Return the step at the fixed point. After loading, it has to be taken again."""
        if self.last_step is None:
            stage = self.stages[0]
            assert isinstance(stage.future, Approximant)
            self.last_step = stage.bellman.step(stage.future, stage.shares)
        return self.last_step

    def ask(self, answer: Callable[[Decision, dict[str, Array]], Array], query: Query) -> Any:
        """Collect ``answer(best choice, discrete choices that are fixed)`` at a query's states."""

        def in_period(t: int, points: list[Array], cells: Array, index: Any) -> Array:
            best = self._decide(t, points, cells)
            if not (best.best > -np.inf).all():
                audit.check_query(best)
            return answer(best, {name: at[index] for name, at in query.choices.items()})

        with np.errstate(all="ignore"):
            return query.collect(in_period)

    def _decide(self, t: int, points: list[Array], cells: Array) -> Decision:
        """Search once for the same states, since users ask for one control after another."""
        states, (known, best) = [*points, cells], self._latest.get(t, ([], None))
        if best is None or len(states) != len(known) or not all(map(np.array_equal, states, known)):
            best = self.stages[t].decide(points, cells)
            if best.problem.size * len(self.stages) <= _REMEMBERED:
                self._latest[t] = [x.copy() for x in states], best
        return best

    def value_future(self, t: int) -> Future | None:
        """Return a period's future as values, even if the method holds marginal values."""
        if not isinstance(self.stages[t].future, Marginal):
            return self.stages[t].future
        later = self.stages[t + 1 if self.model.horizon else 0]
        assert isinstance(later.bellman, Euler)
        twin = later.bellman.on_values()
        return twin.fit_anew(twin.hold(later.values))

    def value_at(self, t: int, points: list[Array], cells: Array, kind: str = "value") -> Array:
        """Evaluate the "value" or the "expected_value" of one period, in the user's units."""
        model, function = self.model, getattr(self.stages[t], kind)
        with np.errstate(all="ignore"):
            d = len(model.space.continuous)
            held = function.held(points[:d], cells, cells.shape)
            value = function.units.release(held, cells)
            if kind == "value" and (len(points) > d or self.stages[t].has_unfitted_kinks):
                best, by_value = self._decide(t, points, cells), self.stages[t].bellman.holds_values
                value = best.values if by_value else best.follow(self.value_future(t))
                held = np.exp(value)
            if model.recursive:
                return held
        annuity = self.stages[t].bellman.horizons[t].annuity
        if not model.shifted or annuity is None:
            return value
        # Solvers leave out the constant 1 / (1 - gamma) where it is huge.
        if kind != "value" and np.ndim(annuity):
            annuity = model.at(t).earlier.mixing(model.space.chains).apply(annuity[None])[0]
        return value + (annuity[cells] if np.ndim(annuity) else annuity) / (1 - (model.gamma or 0))


class HasOperator(ABC):
    """A method, as far as its solutions need to know it."""

    @abstractmethod
    def _operator(self, model: Description) -> Bellman:
        """Return the operator to iterate on, or raise `ModelError` if the model does not fit."""


def operator_for(model: Description, method: HasOperator, safer: bool) -> Bellman:
    """Return the method's operator, or that of the safer path."""
    if not safer:
        return method._operator(model)
    return Bellman(model, Search(scan=getattr(method, "scan", Search.scan)), True)
