"""What a simulation gives: each name of a model, by period and agent."""

from __future__ import annotations

import copy
import functools
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from colloc.errors import UnknownName, suggest
from colloc.model.description import Description
from colloc.model.model import described, original
from colloc.model.space import Space
from colloc.model.wiring import Scope
from colloc.population.dynamics import Record
from colloc.support.arrays import Array, read_only
from colloc.support.frames import pandas


class Paths(Mapping[str, Array]):
    """Simulated states, controls, shocks and definitions, each of shape ``(periods, agents)``.

    A shock in row t is the one drawn after the choice of period t, unless it is a state. Where an
    agent has left and is not replaced, numbers are nan and labels are empty. Agents who start at
    several ages each have their first period in row 0.

    Attributes
    ----------
    model
        The model that was simulated.
    """

    # If agents start at several ages: by period and agent, the row of the record, or one beyond.
    _rows: Array | None = None

    def __init__(self, record: Record, first: int, rows: Array | None = None) -> None:
        self.model, self._record, self._first = original(record.model), record, first
        self._names, self._rows = path_names(described(record.model)), rows
        self._known: dict[str, Array] = {}

    @property
    def states(self) -> dict[str, Array]:
        """The states, and ``t`` if the horizon is finite, ready for ``**paths.states``."""
        space = described(self._record.model).space
        states = {name: self[name] for name in [*space.names, *space.seen]}
        horizon = self.model.horizon
        return states | {"t": np.minimum(self._periods, horizon - 1)} if horizon else states

    @property
    def alive(self) -> Array:
        """Whether each agent is still there. Without a horizon, an entrant takes an empty place."""
        alive, shape = self._record.alive, self._record.luck.shape
        alive = np.broadcast_to(True if alive is None else alive[:-1], shape)
        return alive if self._rows is None else self._own(alive) & (self._rows < shape[0])

    @property
    def ages(self) -> Array:
        """The periods since each agent entered, or ``t`` if the horizon is finite."""
        ages = None if self.model.horizon else self._record.ages
        return np.broadcast_to(self._periods if ages is None else ages[:-1], self._shape)

    def to_frame(self) -> Any:
        """Return a pandas frame with a column for each name, indexed by period and agent.

        Those who have left have no rows, and an entrant is another agent.
        """
        pd = pandas()
        levels = np.broadcast_to(self._periods, self._shape).ravel(), lives_of(self).ravel()
        index = pd.MultiIndex.from_arrays(levels, names=["t", "agent"])
        frame = pd.DataFrame({name: history_of(self, name).ravel() for name in self}, index=index)
        return frame if self.alive.all() else frame[self.alive.ravel()]

    def __getitem__(self, name: str) -> Array:
        if name not in self._names:
            raise UnknownName(f"the paths have no '{name}'. {suggest(name, self._names)}")
        values = history_of(self, name)
        may_leave = self._record.alive is not None and self.model.horizon is not None
        if not may_leave and (self._rows is self._record.alive is None or self.alive.all()):
            return values
        alive = self.alive.reshape(self.alive.shape + (1,) * (values.ndim - 2))
        return read_only(np.where(alive, values, "" if values.dtype.kind == "U" else np.nan))

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)

    def __repr__(self) -> str:
        periods, agents = self._shape
        return f"Paths({periods} periods x {agents} agents: {', '.join(self._names)})"

    def _as_columns(self) -> dict[str, Array]:
        """Return the rows of those who are alive. An entrant is a new `agent`."""
        columns, alive = {"agent": lives_of(self), "t": self._periods} | dict(self), self.alive
        return {
            n: np.broadcast_to(x, alive.shape)[alive] for n, x in columns.items() if x.ndim == 2
        }

    @property
    def _shape(self) -> tuple[int, ...]:
        return (self._record.luck if self._rows is None else self._rows).shape

    @property
    def _periods(self) -> Array:
        rows = np.arange(self._shape[0])[:, None] if self._rows is None else self._rows
        return self._first + rows

    def _own(self, values: Array) -> Array:
        """Return what is laid out as the record is, with each agent's first period on top."""
        if self._rows is None:
            return values
        return read_only(values[np.minimum(self._rows, len(values) - 1), np.arange(self._shape[1])])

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
        if name not in model.wiring.functions:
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
        *space.shock_names,
        *model.definitions,
        *model.expectations,
    ]


def lives_of(paths: Paths) -> Array:
    """Return the number of whoever is in each place in each period. An entrant gets a new one."""
    entries, places = (paths.ages == 0).cumsum(axis=0), paths.ages.shape[1]
    return np.arange(places) + places * (entries - entries[0])


def altered_paths(paths: Paths, change: Callable[[str, Array], Array]) -> Paths:
    """Return paths that show ``change(name, values)`` in place of each name's values."""
    other = copy.copy(paths)
    vars(other)["_values"] = functools.cache(lambda name: change(name, paths._values(name)))
    return other


def record_of(paths: Paths) -> Record:
    """Return the states, choices and draws from which paths are worked out."""
    return paths._record


def history_of(paths: Paths, name: str) -> Array:
    """Return any name of the model's functions, such as a `next_` value, by period and agent."""
    return paths._own(paths._values(name))
