"""The distinct rows of a data set, and their distinct states, so that each is worked out once."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from colloc.model.description import Description
from colloc.observed.design import Design
from colloc.observed.rows import UNKNOWN, Rows
from colloc.support.arrays import Array


class Sites(NamedTuple):
    """The distinct states of one period."""

    t: int
    discrete: Array
    points: dict[str, Array]


class Cases:
    """Each row stands once for each combination of the hidden states. Those alike are a *case*.

    Attributes
    ----------
    of_rows, possible
        By that combination and row: the case, and whether the two can go together.
    sites, site
        The states by period, and the number of each case's among all of those.
    ahead
        For each case, tomorrow's discrete state, if moves count and it is known.
    """

    def __init__(self, model: Description, design: Design, rows: Rows) -> None:
        self.possible = rows.discrete != UNKNOWN
        shape, some = self.possible.shape, self.possible.argmax(axis=0)[None]

        def spread(column: Array | None) -> Array:
            if column is not None and column.ndim == 2:  # What is impossible stands aside.
                column = np.where(self.possible, column, np.take_along_axis(column, some, 0))
            return np.broadcast_to(UNKNOWN if column is None else column, shape).ravel()

        periods, discrete, points = spread(rows.periods), spread(rows.discrete), rows.points
        site, examples = _alike([periods, discrete, *map(spread, points.values())])
        self.sites = [
            Sites(int(periods[at[0]]), discrete[at], {n: spread(x)[at] for n, x in points.items()})
            for at in np.split(examples, np.flatnonzero(np.diff(periods[examples])) + 1)
        ]
        ahead = None
        if design.moves and rows.following is not None:
            later = discrete.reshape(shape)[:, rows.following]
            ahead = np.where(rows.following == UNKNOWN, UNKNOWN, later)
        outcomes = [
            rows.option,
            ahead,
            rows.survived,
            *rows.draws.values(),
            *rows.measured.values(),
        ]
        case, at = _alike([site, *(spread(x) for x in outcomes if x is not None)])
        self.of_rows, self.count = case.reshape(shape), len(at)
        self.site, self.periods, self.discrete = site[at], periods[at], discrete[at]
        self.option, self.ahead, self.survived = (spread(x)[at] for x in outcomes[:3])
        self.draws, self.measured, self.points = (
            {name: spread(x)[at] for name, x in own.items()}
            for own in (rows.draws, rows.measured, points)
        )
        self.ages = self.periods * model.by_age  # The period whose chains and shocks apply.


def _alike(columns: list[Array]) -> tuple[Array, Array]:
    """Return each row's kind, in the order of the first column, and a row of each kind."""
    key = np.zeros(len(columns[0]), dtype=np.int64)
    for column in columns:
        position = column - column.min() if column.dtype.kind == "i" else _ranks(column)
        position = _ranks(position) if position.max() > 2**31 else position
        key = key * (position.max() + 1) + position
        key = _ranks(key) if key.max() > 2**31 else key
    kind = _ranks(key)
    example = np.empty(kind.max() + 1, dtype=np.int64)
    example[kind] = np.arange(len(key))
    return kind, example


def _ranks(column: Array) -> Array:
    """Return the position of each entry among the distinct ones, in their order."""
    if column.dtype.kind == "i" and column.max() < len(column):
        return (np.bincount(column) > 0).cumsum()[column] - 1  # Counting is quicker than sorting.
    return np.unique(column, return_inverse=True)[1]
