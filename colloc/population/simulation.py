"""Simulated panels and series."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from colloc.core import Solution, solved
from colloc.errors import UnknownName, suggest, warn
from colloc.model.description import Description
from colloc.model.model import described, original
from colloc.model.space import Space
from colloc.model.wiring import Scope
from colloc.population.agents import check_solution
from colloc.population.dynamics import Record
from colloc.population.luck import Luck
from colloc.population.series import fill
from colloc.support.arrays import Array, read_only, whole
from colloc.support.frames import pandas


class Paths(Mapping[str, Array]):
    """Simulated states, controls, shocks and definitions, each of shape ``(periods, agents)``.

    A shock in row t is the one drawn after the choice of period t, unless it is a state. Where an
    agent has left and is not replaced, numbers are nan and labels are empty.

    Attributes
    ----------
    model
        The model that was simulated.
    """

    def __init__(self, record: Record, first: int) -> None:
        self.model, self._record, self._first = original(record.model), record, first
        self._names = path_names(described(record.model))
        self._known: dict[str, Array] = {}

    @property
    def states(self) -> dict[str, Array]:
        """The states, and ``t`` if the horizon is finite, ready for ``**paths.states``."""
        space = described(self._record.model).space
        states = {name: self[name] for name in [*space.names, *space.seen]}
        periods = self._first + np.arange(len(self._record.luck))[:, None]
        return states | {"t": periods} if self.model.horizon else states

    @property
    def alive(self) -> Array:
        """Whether each agent is still there. Without a horizon, an entrant takes an empty place."""
        alive = self._record.alive
        return np.broadcast_to(True if alive is None else alive[:-1], self._record.luck.shape)

    @property
    def ages(self) -> Array:
        """The periods since each agent entered, or ``t`` if the horizon is finite."""
        ages, shape = self._record.ages, self._record.luck.shape
        periods = self._first + np.arange(shape[0])[:, None]
        return np.broadcast_to(periods if ages is None else ages[:-1], shape)

    def to_frame(self) -> Any:
        """Return a pandas frame with a column for each name, indexed by period and agent.

        Those who have left have no rows, and an entrant is another agent.
        """
        pd = pandas()
        lives = lives_of(self)
        periods = (self._first + np.arange(len(lives))).repeat(lives.shape[1])
        index = pd.MultiIndex.from_arrays([periods, lives.ravel()], names=["t", "agent"])
        frame = pd.DataFrame({name: self._values(name).ravel() for name in self}, index=index)
        return frame if self.alive.all() else frame[self.alive.ravel()]

    def __getitem__(self, name: str) -> Array:
        if name not in self._names:
            raise UnknownName(f"the paths have no '{name}'. {suggest(name, self._names)}")
        values = self._values(name)
        if self._record.alive is None or self.model.horizon is None:
            return values
        alive = self.alive.reshape(self.alive.shape + (1,) * (values.ndim - 2))
        return read_only(np.where(alive, values, "" if values.dtype.kind == "U" else np.nan))

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)

    def __repr__(self) -> str:
        periods, agents = self._record.luck.shape
        return f"Paths({periods} periods x {agents} agents: {', '.join(self._names)})"

    def _values(self, name: str) -> Array:
        if name not in self._known:
            self._known[name] = read_only(self._compute(name))
        return self._known[name]

    def _compute(self, name: str) -> Array:
        model, record = described(self._record.model), self._record
        space = model.space
        if name in space.continuous:
            return record.points[space.continuous.index(name), :-1]
        if name in record.levels:
            return record.levels[name]
        if name in model.choices:
            return model.choices[name][record.digits[name]]
        if name in space.discrete:
            return self._looked_up(
                lambda own: own.discrete[name], space.digits[name][record.cells[:-1]]
            )
        if name in space.shocks:
            return self._looked_up(lambda own: own.shocks[name].values, record.digits[name])
        if name not in model.definitions:
            chain = name.removeprefix("next_")
            return self._looked_up(lambda own: own.discrete[chain], record.digits[chain][1:], 1)
        uses, shape = model.wiring.depends[name], record.luck.shape
        given = {root: self._values(root) for root in uses & model.wiring.varying}
        by_period = model.horizon is not None and "t" in uses
        parts = []
        batches: Any = range(shape[0]) if by_period else [slice(None)]
        for t, rows in enumerate(batches):
            values = {root: array[rows] for root, array in given.items()}
            scope = Scope(
                model.wiring,
                values | {"t": self._first + t} if by_period else values,
                model.constants,
            )
            with np.errstate(all="ignore"):
                value = scope[name]
            parts.append(
                np.broadcast_to(value, record.luck[rows].shape + np.shape(value) * (not given))
            )
        return np.array(parts) if by_period else parts[0]

    def _looked_up(self, values: Callable[[Space], Array], digits: Array, lead: int = 0) -> Array:
        model = described(self._record.model)
        if not (model.by_age and model.horizon):
            return values(model.space)[digits]
        periods = np.minimum(self._first + lead + np.arange(len(digits)), model.horizon - 1)
        return np.array(
            [values(model.at(int(t)).space)[row] for t, row in zip(periods, digits, strict=True)]
        )


def path_names(model: Description) -> list[str]:
    """Return all that paths hold."""
    space = model.space
    return [
        *space.names,
        *space.seen,
        *model.controls,
        *space.shocks,
        *model.definitions,
        *model.expectations,
    ]


def lives_of(paths: Paths) -> Array:
    """Return the number of whoever is in each place in each period. An entrant gets a new one."""
    entries, places = (paths.ages == 0).cumsum(axis=0), paths.ages.shape[1]
    return np.arange(places) + places * (entries - entries[0])


def record_of(paths: Paths) -> Record:
    """Return the states, choices and luck from which paths are worked out."""
    return paths._record


def history_of(paths: Paths, name: str) -> Array:
    """Return any name of the model's functions, such as a `next_` value, by period and agent."""
    return paths._values(name)


def simulate(
    solution: Solution, periods: int, *, agents: int = 1, initial: Any = None, seed: Any = None
) -> Paths:
    """Follow the optimal policy through random shocks.

    Every control is feasible, and is the one that `Solution.policy` gives at that state, to 1e-7
    of its size. Under taste shocks the choice is drawn. Agents leave only by the model's
    `survival`.

    Parameters
    ----------
    periods, agents
        The shape of the result.
    initial
        States by name, each one value or one for each agent; or a stationary `Distribution` to
        draw from. What it leaves out starts as the model's `entrants` do. Failing that, a
        chain is drawn from its stationary distribution, a continuous state starts at its middle
        node, a `Discrete` one at its first value, and ``t`` at 0.
    seed
        A whole number. The same seed gives the same draws whatever the parameters are.

    Examples
    --------
    >>> import colloc as cl
    >>> solution = cl.solve(cl.gallery.income_fluctuation())
    >>> simulate(solution, 100, agents=5, initial={"a": 0}, seed=1)["c"].shape
    (100, 5)
    """
    check_solution(solution, "simulate")
    paths = run(solution, whole(periods, "periods", 1), whole(agents, "agents", 1), initial, seed)
    model = solved(solution).model
    ages = paths.ages[:, 0].tolist() if model.by_age else [0]
    for k, name in enumerate(model.space.continuous):
        axes = [model.at(t).space.basis.axes[k] for t in ages]
        lower, upper = np.array([[axis.lower, axis.upper] for axis in axes]).T[..., None]
        slack, x = 0.02 * (upper - lower), paths[name]
        outside = (x < lower - slack) | (x > upper + slack)
        axis = axes[outside.any(axis=1).argmax() if model.by_age else 0]
        if outside.any():
            warn(
                f"the simulation leaves the domain: '{name}' is outside [{axis.lower:.6g}, "
                f"{axis.upper:.6g}] in {outside.mean():.2%} of observations, where the policy is "
                "extrapolated. Widen the basis."
            )
    return paths


def run(solution: Solution, periods: int, agents: int, initial: Any, seed: Any) -> Paths:
    """Simulate, with checked sizes and no warning."""
    model, solved_periods = solved(solution).model, solved(solution).periods
    record = Record(model, periods, agents)
    luck = Luck(record, initial, seed)
    with np.errstate(all="ignore"):
        fill(solved_periods, record, luck)
    return Paths(record, luck.first)
