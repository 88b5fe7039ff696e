"""The rows of a data set, in the model's own terms."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from colloc.core import by_period, check_reachable
from colloc.errors import ModelError
from colloc.model.description import Description
from colloc.model.lookup import locate, locate_together
from colloc.model.space import Space
from colloc.observed.design import Design
from colloc.population.data import joint_positions, periods_of, positions, within
from colloc.support.arrays import Array, product
from colloc.support.table import Table

UNKNOWN = -1


class Rows(NamedTuple):
    """What each row shows.

    Attributes
    ----------
    discrete, draws
        By combination of the hidden states, and row: the discrete state, and the node of each
        shock that follows the choice. `UNKNOWN` where that combination cannot give the row.
    points
        By name, the continuous states and any shocks that were seen first.
    measured
        By column, with nan for what is missing, and in logarithms if the error is.
    dates
        Each row's place in its individual's life.
    following, survived
        The row of the same individual one period later, and whether there was such a period.
    """

    periods: Array
    discrete: Array
    option: Array
    draws: dict[str, Array]
    points: dict[str, Array]
    measured: dict[str, Array]
    dates: Array | None = None
    following: Array | None = None
    survived: Array | None = None


def read_rows(model: Description, design: Design, table: Table, individuals: Array | None) -> Rows:
    """Read the columns that a design needs, and refuse any entry that cannot be used."""
    space = model.space
    option: Any = 0
    for name, values in model.choices.items():
        option = option * len(values) + positions(table, name, values)
    measured = {name: _measured(table, name, own.log) for name, own in design.measured.items()}
    option = option + np.zeros(table.length, dtype=np.int64)
    periods = positions(table, "t", np.arange(model.horizon)) if model.horizon else 0 * option

    def located(t: int, rows: Any) -> tuple[list[Array], Array]:
        own, part = model.at(t).space, table.part(rows)
        points = [
            within(part, n, axis) for n, axis in zip(own.continuous, own.basis.axes, strict=True)
        ]
        points += [_seen(part, name, own.seen[name]) for name in design.seen]
        discrete = _discrete(own, design, part, len(option[rows]))
        draws = [row for name in design.shocks for row in _nodes(own, name, part, discrete)]
        return [*points, *draws, *discrete], option[rows]

    columns = (by_period(periods, located) if model.by_age else located(0, slice(None)))[0]
    names = [*space.continuous, *design.seen]
    *draws, discrete = np.reshape(columns[len(names) :], (len(design.shocks) + 1, -1, len(option)))
    for own in draws:
        discrete = np.where(own == UNKNOWN, UNKNOWN, discrete)
    possible = discrete != UNKNOWN
    check_reachable(model, discrete[possible], np.broadcast_to(periods, discrete.shape)[possible])
    rows = Rows(
        periods,
        discrete,
        option,
        dict(zip(design.shocks, draws, strict=True)),
        dict(zip(names, columns, strict=False)),
        measured,
    )
    chains = any(part.shares is None for part in design.hidden_in(space))
    if individuals is None or not (chains or design.moves):
        return rows
    return _linked(model, design, table, rows, individuals)


def _seen(table: Table, name: str, values: Array) -> Array:
    if values.dtype.kind == "U":
        return values[positions(table, name, values)]
    x = table.numbers(name)
    return x.astype(values.dtype) if (x == np.rint(x)).all() else x


def _discrete(space: Space, design: Design, table: Table, count: int) -> Array:
    """Return each row's discrete state under each combination of the hidden ones."""
    hidden = design.hidden_in(space)
    picks = product(*(np.arange(part.positions.max() + 1) for part in hidden))
    found = np.zeros((len(picks[0]) if picks else 1, count), dtype=np.int64)
    fits = np.ones(found.shape, dtype=bool)
    for first, names in space.groups.items():
        inside = [(p, at) for p, at in zip(hidden, picks, strict=True) if p.names[0] in names]
        shown = [name for name in names if not any(name in part.names for part, _ in inside)]
        if not inside:
            found += space.strides[first] * joint_positions(
                table, {n: space.discrete[n] for n in names}
            )
            continue
        states = space.strides[first] * np.arange(len(space.discrete[first]))
        wanted = [space.discrete[n][positions(table, n, space.discrete[n])] for n in shown]
        for h, own in enumerate(found):
            among = np.flatnonzero(
                np.all([p.positions[states] == at[h] for p, at in inside], axis=0)
            )
            at, there = (
                locate_together([space.discrete[n][among] for n in shown], wanted)
                if shown
                else (0, True)
            )
            own += states[among[at]]
            fits[h] &= there
        if shown:
            table.refuse(
                shown[0], wanted[0], ~np.logical_or.reduce(fits), "no type's. Mend or drop it"
            )
    return np.where(fits, found, UNKNOWN)


def _nodes(space: Space, name: str, table: Table, discrete: Array) -> Array:
    """Return the node that a shock took in each row, under each combination of hidden states."""
    if name in space.shocks:
        return positions(table, name, space.shocks[name].values) + 0 * discrete
    (shock,) = (own for own in space.typed.values() if name in own.values)
    values = shock.values[name].ravel()
    drawn, states = values[positions(table, name, values)], space.values_in(discrete)
    kinds = locate_together([*shock.traits.values()], [states[n] for n in shock.traits])[0]
    nodes = np.full(discrete.shape, UNKNOWN)
    for kind, own in enumerate(shock.values[name]):
        at, there = locate(own, drawn)
        nodes = np.where((kinds == kind) & there, at, nodes)
    table.refuse(name, drawn, (nodes == UNKNOWN).all(axis=0), "not its type's. Mend or drop it")
    return nodes


def _measured(table: Table, column: str, log: bool) -> Array:
    x = table.with_gaps(column)
    if np.isnan(x).all():
        raise ModelError(f"the column '{column}' is missing in every row. Drop it from `observed`.")
    if log:
        table.refuse(column, x, x <= 0, "not positive, so it has no logarithm. Leave it missing")
    return np.log(x) if log else x


def _linked(
    model: Description, design: Design, table: Table, rows: Rows, individuals: Array
) -> Rows:
    """Add each row's date and successor, and whether its individual survived it."""
    dates = periods_of(model, table, individuals)
    order = np.lexsort((dates, individuals))
    now, then = order[:-1], order[1:]
    same, steps = individuals[now] == individuals[then], dates[then] - dates[now]
    following = np.full(len(order), UNKNOWN)
    following[now[same & (steps == 1)]] = then[same & (steps == 1)]
    if not (design.moves and model.mortal):
        return rows._replace(dates=dates, following=following)
    firsts, lasts = order[np.r_[True, ~same]], order[np.r_[~same, True]]
    survived = np.ones(len(order), dtype=np.int64)
    if "survived" in table.names:
        told = table.with_gaps("survived")
        table.refuse(
            "survived", told, ~(np.isin(told, (0, 1)) | np.isnan(told)), "not 0 or 1. Mend it"
        )
        early = (told == 0) & ~np.isin(np.arange(len(told)), lasts)
        table.refuse("survived", told, early, "before that individual's last row. Mend it")
        survived[lasts] = np.nan_to_num(told[lasts], nan=UNKNOWN)
    else:
        spans = dates[lasts] - dates[firsts]
        censored = dates[lasts] == dates.max()
        censored |= (spans == spans.max()) & (model.horizon is not None)
        survived[lasts] = np.where(censored, UNKNOWN, 0)
    return rows._replace(dates=dates, following=following, survived=survived)
