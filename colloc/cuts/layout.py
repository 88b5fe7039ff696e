"""The axes of a graph's numbers: the period, the discrete choice, discrete states, and shocks."""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from colloc.cuts.expressions import NoCutError
from colloc.cuts.numbers import Number, tidy
from colloc.model.description import Description
from colloc.shocks.chain import Types
from colloc.support.arrays import Array

TIME, OPTION = 0, 1
_MOST_AXES = 30  # NumPy broadcasts no more than 32.


class Layout:
    """Where everything discrete has its axis. A set of axes is a bit for each.

    Attributes
    ----------
    spaces
        The states and shocks of each period.
    today, tomorrow, shocks
        The axis of each group of discrete states, that of a chain's next value, which follows it,
        and that of each group of shocks; by the first name in the group.
    seen
        The axis of the shocks that are seen before the choice, if there are any.
    states, moves, draws
        Those three as sets.
    """

    def __init__(self, model: Description) -> None:
        self.periods = model.horizon or 1
        self.spaces = [model.space_at(t) for t in range(self.periods)]
        self._dates = np.minimum(np.add.outer([0, 1], range(self.periods)), self.periods - 1)
        space, shape = model.space, [self.periods, model.options]
        self.today, self.tomorrow, self.shocks = (dict[str, int]() for _ in range(3))
        self._counts: dict[str, Array] = {}
        self.seen: int | None = None
        for name, count in zip(space.groups, space.shape, strict=True):
            self.today[name] = len(shape)
            shape.append(count)
            if name in space.chains and not isinstance(space.chains[name], Types):
                self.tomorrow[name] = len(shape)
                shape.append(count)
        for name in space.draws:
            self.shocks[name] = len(shape)
            self._counts[name] = np.array([len(own.shocks[name].values) for own in self.spaces])
            shape.append(int(self._counts[name].max()))
        if space.seen:  # They share an axis, on which they are tomorrow's draws.
            name = " and ".join(space.seen)
            self.shocks[name] = self.seen = len(shape)
            self._counts[name] = np.array([len(own.seen_probs) for own in self.spaces])  # type: ignore[arg-type]
            shape.append(int(self._counts[name].max()))
            self._counts[name] = np.maximum(self._counts[name], self._counts[name][self.dates(1)])
        if len(shape) > _MOST_AXES:
            raise NoCutError("it has too many discrete states and shocks")
        self.shape, self.ndim = tuple(shape), len(shape)
        self.states, self.moves, self.draws = (
            sum(1 << axis for axis in axes.values() if shape[axis] > 1)
            for axes in (self.today, self.tomorrow, self.shocks)
        )

    def along(self, axis: int, values: Any) -> Array:
        """Return a list of values as an array with one long axis."""
        return np.asarray(values).reshape((1,) * axis + (-1,) + (1,) * (self.ndim - axis - 1))

    def padded(self, axis: int, rows: Sequence[Array], chances: bool = False) -> Array:
        """Return a row for each period along an axis. A short one is padded, with no chance."""
        table = np.zeros((len(rows), self.shape[axis]), np.result_type(*{x.dtype for x in rows}))
        for own, row in zip(table, rows, strict=True):
            own[: len(row)] = row
            if len(row) < len(own) and not chances:
                own[len(row) :] = row[0]
        return table.reshape(len(rows), *self.shape_of(1 << axis)[1:])

    def by_period(self, values: Sequence[Any]) -> Number:
        """Return the number that has these values in the periods, or one value in all."""
        if len(values) == 1:
            return tidy(values[0])
        shapes = {np.shape(x) if type(x) is not float else () for x in values}
        if shapes == {()}:
            return tidy(self.along(TIME, values))
        if len(shapes) > 1:
            values = np.broadcast_arrays(*values)
        return tidy(np.concatenate(values))

    def dates(self, shift: int) -> Array:
        """Return the period that comes `shift` after each. The last stands for any beyond."""
        return self._dates[shift]

    def shape_of(self, axes: int) -> tuple[int, ...]:
        """Return the shape of a number that varies along these axes."""
        return tuple([n if axes >> axis & 1 else 1 for axis, n in enumerate(self.shape)])

    def count(self, axes: int) -> int:
        """Return the number of combinations of these axes."""
        return _count(self.shape, axes)

    def nodes_by_period(self, draws: int) -> Array:
        """Return how many nodes of some shocks are worth visiting in each period."""
        for name, axis in self.shocks.items():
            if draws == 1 << axis:
                return self._counts[name]
        return np.full(self.periods, self.count(draws))

    def numbered(self, axes: int) -> Number:
        """Return the position of each combination of these axes."""
        shape = self.shape_of(axes)
        return np.arange(1.0 * math.prod(shape)).reshape(shape) if axes else 0.0

    def examples(self, axes: int) -> Array:
        """Return a discrete state for each combination of some of their axes."""
        first = tuple(slice(None if axes >> k & 1 else 1) for k in range(self.ndim))
        return np.arange(self.count(self.states)).reshape(self.shape_of(self.states))[first].ravel()

    def flat(self, x: Number, lines: int, draws: int = 0) -> Array:
        """Return a number by period, if it has that axis, by line, and by shock node."""
        periods = 1 if type(x) is float else len(x)
        result = np.empty((periods, *self.shape_of(lines | draws)[1:]))
        result[...] = x
        if lines and draws & -draws and draws & -draws < lines:  # A chain's move among the lines.
            first = [k for k in range(1, self.ndim) if not draws >> k & 1]
            result = result.transpose(TIME, *first, *sorted({*range(1, self.ndim)} - {*first}))
        return result.reshape(periods, self.count(lines), -1)

    def names(self, axes: int) -> list[str]:
        """Return what a user calls these axes."""
        tables = self.today, self.tomorrow, self.shocks
        return [name for table in tables for name, axis in table.items() if axes >> axis & 1]


@functools.lru_cache(1024)
def _count(shape: tuple[int, ...], axes: int) -> int:
    return math.prod(n for axis, n in enumerate(shape) if axes >> axis & 1)
