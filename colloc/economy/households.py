"""A population at rest, and its choices at dates when parameters and the future are otherwise.

Everything about the move from one date to the next follows the parameters of the first: the
chains' matrices, the entrants, and the domain in which tomorrow's states lie. So a date's own
states lie in the domain of the date before.

What households foresee at a date is a continuation: the coefficients of their expected value, and
then those of any `expectations`. Its basis, transform and extrapolation stay as at rest.
"""

from __future__ import annotations

import copy
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from colloc.basis.base import Basis
from colloc.basis.moving import carried
from colloc.core import Continuation, Decision, Table, Terminal, check_query, solved
from colloc.derivatives.built import Arrays, built_slopes
from colloc.derivatives.steps import Direction
from colloc.economy.population import Population
from colloc.economy.stacking import Stacks, is_shaping, side_by_side
from colloc.errors import ModelError
from colloc.model.description import Description
from colloc.model.keys import Name, integrand_of
from colloc.model.space import ShockNodes
from colloc.population.agents import stretched
from colloc.population.thresholds import split_at_thresholds
from colloc.support.arrays import Array, product
from colloc.support.caching import cached_property

_COPIES = 64  # The most dates in one max step.
_EVALUATIONS = 30_000  # Of the future, for one trial of a batch: more would leave the cache.


class Dates(NamedTuple):
    """The parameters at some dates, a row for each, and those just before and just after."""

    last: Array
    now: Array
    later: Array

    @classmethod
    def of(cls, before: Array, path: Array, after: Array) -> Dates:
        """Return the dates of a path, between two rows that hold beyond its ends."""
        padded = np.vstack([before, path, after])
        return cls(padded[:-2], padded[1:-1], padded[2:])

    def take(self, index: Any) -> Dates:
        """Return some of the dates."""
        return Dates(*(rows[index] for rows in self))


class Batch(NamedTuple):
    """The choices at some `dates`, each at the same states.

    Attributes
    ----------
    last, now
        Models with the states and shocks of the date before, and of these dates.
    """

    dates: slice
    best: Decision
    last: Description
    now: Description

    @property
    def size(self) -> int:
        """The number of dates."""
        return self.dates.stop - self.dates.start

    def by_state(self, name: Name) -> Array:
        """Return the mean of a function at each date and state."""
        return self.best.average(self.best.scope[name] * 1.0).reshape(self.size, -1)


class Households:
    """Works out choices when the parameters `names` vary. An infinite horizon has the one age 0.

    Attributes
    ----------
    at_rest, shaping
        The steady values of those parameters, and whether each builds a part of the model.
    spreadings
        By age, what `spreading` has found.
    """

    def __init__(self, population: Population, names: Sequence[str]) -> None:
        self.population, own = population, solved(population.solution)
        self.periods, self.model = own.periods, own.model
        if self.model.naive:
            raise ModelError(
                "a naive household has a steady state, but colloc cannot follow it along a path. "
                "Drop `naive`, for one who foresees the bias."
            )
        self.names, self._built = list(names), dict[Any, Arrays]()
        self.spreadings: dict[int, Any] = {}
        self.shaping = np.array([is_shaping(self.model, name) for name in names], dtype=bool)
        self.at_rest = np.array([self.model.params[name] for name in names], dtype=float)
        # All batches share one stacked model, which has room for the largest.
        nodes = (
            self.periods[population.first].grid.node_count
            * self.model.space.discrete_count
            * self.model.options
        )
        self._copies = max(2, min(_COPIES, _EVALUATIONS // nodes))

    @cached_property
    def stacks(self) -> Stacks:
        """What makes the models of other dates."""
        return Stacks(self.model, self.names, self.shaping, self._copies)

    def built(self, age: int, name: str) -> Arrays:
        """Return the derivatives in a parameter of the chains, shocks and domain of some age."""
        key = name, age if name in self.model.aging_params else None
        if key not in self._built:
            self._built[key] = built_slopes(self.model.at(age), Direction(name))
        return self._built[key]

    def before(self, age: int) -> int:
        """Return the age a period earlier."""
        return age - 1 if self.model.horizon else 0

    def after(self, age: int) -> int:
        """Return the age a period later, or the last."""
        return min(age + 1, (self.model.horizon or 1) - 1)

    def functions(self, age: int) -> list[Table]:
        """Return the steady functions whose coefficients make up a continuation."""
        future, expected = self.periods[age].continuation, self.periods[age].model.expected
        return [future, *expected.values()] if isinstance(future, Table) else []

    def continuation(self, age: int, dates: int = 1) -> Array:
        """Return the steady continuation by date, function, coefficient and discrete state."""
        parts = [function.coefficients for function in self.functions(age)]
        return np.array([parts] * dates) if parts else np.empty((dates, 0, 0, 0))

    def on_grid(self, age: int, dates: Dates, continuations: Array, local: bool) -> Iterator[Batch]:
        """Yield the choices at the points of the distribution. A `local` search will not jump."""
        lottery = self.population.lotteries[age]
        sizes = [len(x) for x in lottery.grid]
        for batch in self._batches(age, dates, continuations, local, None):
            yield batch._replace(best=split_at_thresholds(batch.best, sizes, batch.size))

    def at_nodes(
        self, age: int, dates: Dates, continuations: Array, local: bool
    ) -> Iterator[Batch]:
        """Yield the choices at the nodes of the continuation that was had a period earlier."""
        return self._batches(
            age, dates, continuations, local, self.functions(self.before(age))[0].basis
        )

    def held(self, age: int, batch: Batch) -> Array:
        """Return what the earlier continuation holds at its nodes, given the choices there."""
        model, best = batch.last.at(age), batch.best
        discrete_count = model.space.discrete_count
        units = self.functions(self.before(age))[0].transform
        parts = [
            units(
                model.transition_matrix.apply(
                    best.values.reshape(-1, discrete_count), model.risk_exponent
                )
            )
        ]
        for name in model.expectations:
            parts.append(
                model.transition_matrix.apply(
                    batch.by_state(integrand_of(name)).reshape(-1, discrete_count)
                )
            )
        return np.array(parts).reshape(len(parts), batch.size, -1, discrete_count).swapaxes(0, 1)

    def earlier(self, age: int, dates: Dates, continuations: Array, local: bool = False) -> Array:
        """Return the continuations a period before each of the dates: one Bellman step."""
        found = self.continuation(self.before(age), len(continuations))
        for batch in self.at_nodes(age, dates, continuations, local):
            held = self.held(age, batch)
            for k, function in enumerate(self.functions(self.before(age))):
                basis = self.basis_in(batch.last, age, function.basis)
                found[batch.dates, k] = basis.solve(np.ascontiguousarray(held[:, k]))
        return found

    def basis_in(self, model: Description, age: int, basis: Basis) -> Basis:
        """Return a steady basis for states at some age, moved to another model's domain."""
        return carried(basis, self.model.at(age).space.basis, model.at(age).space.basis)

    def grid_in(self, model: Description, age: int, grid: list[Array]) -> list[Array]:
        """Do the same for the points of a distribution."""
        return stretched(grid, self.model.at(age).space.basis, model.at(age).space.basis)

    def setting(
        self, age: int, dates: Dates, continuations: Array
    ) -> tuple[Description, Continuation | None]:
        """Return the stacked model of some dates that are shaped alike, and its future."""
        copies = self._copies if len(continuations) > 1 else 1
        model = self.stacks.stacked(dates.now).at(age)
        now = self.stacks.shaped(dates.now[0])
        if model.shock_nodes.chains and (later := self.stacks.shaped(dates.later[0])) is not now:
            model, tomorrow = copy.copy(model), later.at(self.after(age)).space
            model.shock_nodes = ShockNodes(model.space, model.shock_nodes.chains, tomorrow)
        functions = []
        for k, own in enumerate(self.functions(age)):
            basis = self.basis_in(now, self.after(age), own.basis)
            moved = Table(basis, own.coefficients, own.transform, own.extrapolation)
            functions.append(side_by_side(moved, continuations[:, k], copies))
        if functions[1:]:
            model = model.expecting(dict(zip(model.expectations, functions[1:], strict=True)))
        if isinstance(future := self.periods[age].continuation, Terminal):
            return model, Terminal(model, future.transform)
        return model, functions[0] if functions else None

    def _batches(
        self, age: int, dates: Dates, continuations: Array, local: bool, nodes: Basis | None
    ) -> Iterator[Batch]:
        period, shaping = self.periods[age], self.stacks.shaping
        steady = period if nodes else self.population.lotteries[age].best
        size = (
            period.positions.shape[1] if nodes else self.population.lotteries[age].best.problem.size
        )
        room = _EVALUATIONS // (max(size, 1) * self.model.at(age).shock_nodes.count)
        room = max(1, min(self._copies, room))
        keys = np.hstack(
            [rows[:, shaping] for rows in dates[: 2 + bool(self.model.shock_nodes.chains)]]
        )
        ends = [*np.flatnonzero((keys[1:] != keys[:-1]).any(axis=1)) + 1, len(keys)]
        for first, end in zip([0, *ends], ends, strict=False):
            last, now = self.stacks.shaped(dates.last[first]), self.stacks.shaped(dates.now[first])
            if nodes is None:
                points = product(*self.grid_in(last, age, self.population.lotteries[age].grid))
            else:
                points = self.basis_in(last, age, nodes).coordinates
            points, discrete = period.every_state(points)
            for start in range(first, end, room):
                part = slice(start, min(start + room, end))
                model, future = self.setting(age, dates.take(part), continuations[part])
                count = part.stop - start
                states = (
                    [np.tile(x, count) for x in points],
                    (
                        np.arange(count)[:, None] * self.model.space.discrete_count + discrete
                    ).ravel(),
                )
                positions = np.tile(steady.positions, count) if len(steady.positions) else None
                best = period.decide_in(model, future, states, positions, local)
                if nodes is not None and np.isnan(best.best).any():
                    check_query(best)
                yield Batch(part, best, last, now)
