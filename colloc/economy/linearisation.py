"""The derivatives of a steady decision: in a parameter at some date, in the future, or in a state.

They are exact, from the linearisations of the stages. Only where the graph cannot show how a change
acts are two max steps differenced.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from colloc.core import Decision, Table, Terminal, Transform
from colloc.derivatives.dated import Change, Dated
from colloc.derivatives.recursion import traced_table
from colloc.derivatives.response import Future, Response
from colloc.derivatives.steps import central_difference
from colloc.economy.arguments import Argument
from colloc.economy.households import Dates, Households
from colloc.economy.outputs import Read, Value, shown
from colloc.economy.windows import Smoothing
from colloc.graph.parameters import UntraceableError
from colloc.graph.traced import Quantity, constant
from colloc.support.arrays import Array

_TOGETHER = 8  # Directions in one graph. The size of a Hessian grows with their number's square.
_SHIFT = 1e-6  # Of a continuation that is differenced, relative to its level and its slopes.


class Move(NamedTuple):
    """That a continuous state is higher."""

    state: str


# An `Argument` is one of the economy's names, and an array is a change in the continuation.
Direction = Change | Move | Argument | Array
# Takes one date, its continuation and the economy's names.
Result = Callable[[Dates, Array, Read], Array]


class Linearisation:
    """The `response` of one age's decision, in the `variation` that some directions make.

    With a `smoothing`, the future's changes and its curvature are those of an average.
    """

    def __init__(
        self,
        households: Households,
        age: int,
        best: Decision,
        directions: Sequence[Direction],
        rest: Read,
        smoothing: Smoothing | None = None,
    ) -> None:
        self.best, self._directions, self._rest = best, directions, rest
        changes = [own if isinstance(own, Change) else None for own in directions]
        self.variation = variation = Dated(households.model, age, changes, households.built)
        tables, self._averaged = [], None
        for k, table in enumerate(households.functions(age)):
            slopes = [own[k] if isinstance(own, np.ndarray) else None for own in directions]
            units = Transform() if k else table.transform
            if smoothing and not k:
                slopes = [own if own is None else smoothing(own) for own in slopes]
                average = table.with_coefficients(smoothing(table.coefficients))
                self._averaged = traced_table(variation.later, average, slopes, units)
                table = _Curved(
                    table.basis, table.coefficients, units, table.extrapolation, average
                )
            tables.append(traced_table(variation.later, table, slopes, units))
        if isinstance(last := households.periods[age].continuation, Terminal):
            tables = [Terminal(variation.traced, last.transform)]
        expected = dict(zip(households.model.expectations, tables[1:], strict=False))
        self._moved = {
            own.state: np.outer(self._unit(own), np.ones(best.problem.size))
            for own in directions
            if isinstance(own, Move)
        }
        self._future = Future(tables[0] if tables else None, expected)
        self.response = Response(variation, best, self._future, True, None, self._moved)

    @property
    def choice_values(self) -> Array:
        """The derivatives of each problem's objective. Any average gives the slopes too."""
        if self._averaged is None:
            return self.response.choice_values
        future, positions = self._future._replace(value=self._averaged), self.response.positions
        return Response(
            self.variation, self.best, future, True, positions, self._moved
        ).choice_values

    def get(self, key: str | Value | Argument) -> Quantity:
        """Return a name in each problem, traced."""
        problem, line = self.best.problem, self.variation.line
        if isinstance(key, Value):
            values, slopes = (x.repeat(problem.per_state, axis=-1) for x in self.response.values())
            return shown(problem.model, key, line(values, slopes))
        if isinstance(key, Argument):
            return line(self._rest(key), [x or None for x in self._unit(key)])
        return self.response.scope[key]

    def slopes(self, quantities: Sequence[Quantity]) -> list[Array]:
        """Return the derivatives of traced quantities, by direction and problem."""
        return self.variation.slopes(quantities, (self.best.problem.size,))

    def _unit(self, direction: Move | Argument) -> list[float]:
        return [
            1.0 * (type(own) is type(direction) and own == direction) for own in self._directions
        ]


@dataclass(frozen=True, eq=False)
class _Curved(Table):
    """A table that has its own values and slopes, and the curvature of its average."""

    average: Any = None

    def transformed(
        self, points: Sequence[Quantity], discrete: Quantity, shape: tuple[int, ...]
    ) -> Quantity:
        gap = Table(self.basis, self.average.coefficients - self.coefficients, Transform())
        mirrored = [2 * constant(x) - x for x in points]
        even = (
            gap.transformed(points, discrete, shape) + gap.transformed(mirrored, discrete, shape)
        ) / 2
        return super().transformed(points, discrete, shape) + (even - constant(even))


def derivatives(
    households: Households,
    age: int,
    directions: Sequence[Direction],
    rest: Read,
    exact: Callable[[Sequence[Direction]], Array],
    result: Result,
) -> Array:
    """Return the `exact` derivatives, a row for each direction; or else differences of `result`."""

    def each(some: Sequence[Direction]) -> list[Array]:
        try:
            return [*exact(some)]
        except UntraceableError:
            if len(some) > 1:
                return [row for own in some for row in each([own])]
            return [_differenced(households, age, some[0], rest, result)]

    starts = range(0, len(directions), _TOGETHER)
    return np.array([row for k in starts for row in each(directions[k : k + _TOGETHER])])


def as_fractions(households: Households, age: int, changes: Array) -> Array:
    """Return changes in a continuation as fractions of its level and of its slopes."""
    parts = [np.zeros((len(changes), 1))]
    for k, function in enumerate(households.functions(age)):
        basis, level = function.basis, function.at_nodes
        moved = basis.multiply(np.ascontiguousarray(changes[:, k]))
        size = np.ptp(level) or np.abs(level).max() or 1.0
        parts.append(moved / size)
        shape = [axis.node_count for axis in basis.axes]
        for axis in range(len(shape)) if k == 0 and np.prod(shape) == len(level) else ():
            rise = np.abs(np.diff(level.reshape(*shape, -1), axis=axis))
            # Where the function is level, its mean slope is the measure.
            nodes = basis.axes[axis].nodes
            floor = (0.1 * size * np.diff(nodes) / np.ptp(nodes)).reshape(
                -1, *[1] * (len(shape) - axis)
            )
            steps = np.diff(moved.reshape(len(moved), *shape, -1), axis=axis + 1)
            parts.append(steps / (rise + floor + 1e-7 * size))
    return np.hstack([part.reshape(len(changes), -1) for part in parts])


def _differenced(
    households: Households, age: int, direction: Direction, rest: Read, result: Result
) -> Array:
    dates, continuation = Dates(*[households.at_rest[None]] * 3), households.continuation(age)
    if isinstance(direction, np.ndarray):
        step = _SHIFT / (np.abs(as_fractions(households, age, direction[None])).max() + 1e-100)
        above, below = (result(dates, continuation + x * direction, rest) for x in (step, -step))
        return (above - below) / (2 * step)
    assert not isinstance(direction, Move)

    def at(place: Any) -> Array:
        if isinstance(direction, Argument):
            return result(dates, continuation, lambda a: place if a == direction else rest(a))
        rows = np.array(dates)
        rows[1 + direction.lead, 0, households.names.index(direction.name)] = place
        return result(Dates(*rows), continuation, rest)

    is_read = isinstance(direction, Argument)
    value = rest(direction) if is_read else households.model.params[direction.name]  # type: ignore[arg-type]
    return central_difference(direction.name, float(value), at)
