"""Pushing mass through many dates, by tables at the nodes of the common continuous states.

Between nodes, each agent moves as at the neighbouring ones, with the chances of a lottery. That
interpolates the mean of each next state linearly, keeps mass positive, and holds across jumps.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from colloc.errors import ConvergenceError, ModelError
from colloc.population.node_tables import NodeTables
from colloc.support.arrays import Array
from colloc.support.runtime import check_size, kernel

_DONE, _NO_ROOT, _NO_CHANCE = -1, -2, -3  # Any other outcome of the kernel is a missing table.


class Pushed(NamedTuple):
    """What a push has found.

    Attributes
    ----------
    means, levels
        By date, the mean of each of the tables' quantities, and the common continuous states.
    mass, visits
        The mass at the last date, and the sum over all dates at each point.
    sizes
        The mean absolute value of each quantity at the last date.
    """

    means: Array
    levels: Array
    mass: Array
    visits: Array
    sizes: Array


def push(
    tables: NodeTables, nodes: list[Array], initial: Mapping[str, Any], growth: float
) -> Pushed:
    """Follow the population through the dates of the common paths."""
    from scipy import sparse

    common, model, ages = tables.common, tables.common.model, [s.t for s in tables.periods]
    # The older cohorts are those of a past in which the common states stood still.
    past = len(ages) - 1
    regimes = np.pad(common.regimes, (past, 0), "edge")
    names = [model.space.continuous[k] for k in common.shared]
    levels = np.empty((len(regimes), len(names)))
    for k, (name, x) in enumerate(zip(names, nodes, strict=True)):
        path = common.paths.get(name, np.full(common.dates, np.mean(initial.get(name, x.mean()))))
        levels[:, k] = np.pad(path, (past, 0), "edge")
    sources = [tables.outputs.index(common.means[n]) if n in common.means else -1 for n in names]
    mass, entrants = _newcomers(tables, initial)

    counts = [len(x) for x in nodes]
    check_size(
        len(common.discrete) * math.prod(counts), "the nodes of the common states", "numbers"
    )
    numbers = np.full(len(common.discrete) * math.prod(counts), -1)
    axes = np.concatenate([np.empty(0), *nodes]), np.cumsum([0, *counts]), np.array(sources, int)
    transition = sparse.block_diag(
        [model.at(age).transition_matrix.to_sparse() for age in ages], format="csr"
    )
    chains = (
        np.stack([common.chances(age) for age in ages], axis=1),
        *(x.astype(np.int64) for x in (transition.indptr, transition.indices)),
        transition.data * 1.0,
    )
    layout = common.discrete, common.regime_of, common.place_of
    means, visits = np.empty((len(regimes), tables.values.shape[1])), np.zeros(mass.shape[2])
    births, date = (entrants, model.horizon is not None, 1.0 + growth), 0
    while True:
        held = numbers, tables.values, tables.starts, tables.columns, tables.entries
        date, outcome = _push(
            date, past, regimes, levels, axes, held, chains, layout, births, mass, means, visits
        )
        if outcome < 0:
            break
        regime, *at = np.unravel_index(outcome, [len(common.discrete), *counts])
        numbers[outcome] = tables.find(int(regime), [x[j] for x, j in zip(nodes, at, strict=True)])
    if outcome == _NO_ROOT:
        raise ConvergenceError(
            f"at date {date - past}, no value of {list(common.means)} was found that equals the "
            f"mean of {list(common.means.values())} that it leads to."
        )
    if outcome == _NO_CHANCE:
        move = " to ".join(common.describe(regime) for regime in regimes[date : date + 2])
        when = f"after date {date - past}" if date >= past else "in the past of the older cohorts"
        raise ModelError(f"the common states move from {move} {when}, which has no chance.")
    near = [x[np.abs(x - level).argmin()] for x, level in zip(nodes, levels[-1], strict=True)]
    number, mass = tables.find(int(regimes[-1]), near), mass / mass.sum()
    sizes = np.nan_to_num(np.abs(tables.values[number]), posinf=0.0) @ mass.ravel()
    return Pushed(means[past:], levels[past:], mass, visits / visits.sum(), sizes)


def _newcomers(tables: NodeTables, initial: Mapping[str, Any]) -> tuple[Array, Array]:
    """Return the mass at the start, and that of an entrant in each regime."""
    common, model, age = tables.common, tables.common.model, tables.periods[0].t
    mass, entrants = np.zeros(tables.shape), np.zeros((len(common.discrete), *tables.shape[1:]))
    mass[0] = common.starting_mass(tables.grids[0], initial, common.regimes[0], age)
    if model.mortal or model.horizon:
        # A population's first states say nothing of later entrants, where the model does.
        own = {n: x for n, x in initial.items() if n not in common.names}
        own = {} if model.entrants and not model.horizon else own
        for regime in np.unique(common.regimes):
            entrants[regime] = common.starting_mass(tables.grids[0], own, regime, age)
    return mass, entrants


@kernel
def _push(
    first: int,
    past: int,
    regimes: Array,
    levels: Array,
    axes: Any,
    held: Any,
    chains: Any,
    layout: Any,
    births: Any,
    mass: Array,
    means: Array,
    visits: Array,
) -> tuple[int, int]:
    """Go on from a date until the end, a failure or a missing table; return the date, and which."""
    numbers, values, starts, columns, entries = held
    (nodes, ends, sources), chances = axes, chains[0]
    (entrants, by_age, growth), (ages, places, points) = births, mass.shape
    discrete_count, flat, corners = layout[0], mass.reshape(-1), 1 << len(sources)
    landed = np.zeros((ages * chances.shape[2], points))
    out, rows = landed.reshape(-1), mass.reshape(-1, points)
    tables, shares = np.empty(corners, np.int64), np.empty(corners)
    slopes, ones = np.empty((len(sources), corners)), np.ones(len(flat))
    for date in range(first, len(regimes)):
        regime, level, total, settled = regimes[date], levels[date], _total(ones, flat), 0
        # Newton's method, a state at a time: a mean may depend on the very state that it sets.
        for trial in range(200 * len(sources) + 1):
            _locate(regime, level, nodes, ends, tables, shares, slopes)
            for corner in range(corners):
                if numbers[tables[corner]] < 0:
                    return date, tables[corner]
                tables[corner] = numbers[tables[corner]]
            if settled >= len(sources) or date < past:
                break
            k, settled = trial % len(sources), settled + 1
            if sources[k] >= 0:
                mean = slope = 0.0
                for corner in range(corners):
                    own = _total(values[tables[corner], sources[k]], flat) / total
                    mean, slope = mean + shares[corner] * own, slope + slopes[k, corner] * own
                lower, upper = nodes[ends[k]], nodes[ends[k + 1] - 1]
                x = min(max(level[k], lower), upper)
                root = x + (mean - x) / (1 - slope)
                if not np.isfinite(root):
                    return date, _NO_ROOT
                if abs(root - level[k]) > 1e-10 * (upper - lower):
                    settled = 0
                level[k] = root
        else:
            return date, _NO_ROOT
        for row in range(values.shape[1]):
            means[date, row] = 0.0
            for corner in range(corners):
                if shares[corner]:
                    own = _total(values[tables[corner], row], flat)
                    means[date, row] += shares[corner] * own / total
        for row in range(ages * places):
            _add(1.0, rows[row], visits)
        if date + 1 == len(regimes):
            break
        later = regimes[date + 1]
        for row in range(ages * places):
            chance = chances[later, row // places, discrete_count[regime, row % places]]
            for corner in range(corners):
                if chance > 0 and shares[corner] > 0:
                    own_starts = starts[tables[corner], row * points :]
                    _land(shares[corner] / chance, rows[row], own_starts, columns, entries, out)
        _mix(landed, later, chains, layout, mass)
        survivors, kept = means[date, -1] * total, _total(ones, flat)
        if survivors > 0 and not kept > 0:
            return date, _NO_CHANCE
        scale = survivors / kept / growth if kept > 0 else 0.0
        born, fresh = 1.0 if by_age else max(1 - survivors, 0.0), entrants[later].reshape(-1)
        for state in range(len(flat)):
            # Numbers that are all but zero would slow the processor down.
            flat[state] = flat[state] * scale if flat[state] > 1e-150 else 0.0
        _add(born, fresh, flat)
        for k in range(len(sources)):
            if sources[k] >= 0:
                levels[date + 1, k] = level[k]
    return len(regimes), _DONE


@kernel
def _locate(
    regime: int, level: Array, nodes: Array, ends: Array, at: Array, shares: Array, slopes: Array
) -> None:
    """Write the nodes around a point, their shares, and the slopes of those along each axis."""
    for corner in range(len(at)):
        at[corner], shares[corner] = regime, 1.0
        slopes[:, corner] = 1.0
    for k in range(len(level)):
        j = ends[k]
        while j + 2 < ends[k + 1] and level[k] > nodes[j + 1]:
            j += 1
        width = nodes[j + 1] - nodes[j]
        upper = min(max((level[k] - nodes[j]) / width, 0.0), 1.0)
        for corner in range(len(at)):
            side = corner >> k & 1
            at[corner] = at[corner] * (ends[k + 1] - ends[k]) + j - ends[k] + side
            share = upper if side else 1 - upper
            shares[corner] *= share
            for axis in range(len(level)):
                slopes[axis, corner] *= (2 * side - 1) / width if axis == k else share


@kernel
def _mix(landed: Array, regime: int, chains: Any, layout: Any, mass: Array) -> None:
    """Move the other chains, keep what ends in the regime, and clear `landed`."""
    (_, starts, columns, entries), (_, regime_of, place_of) = chains, layout
    mass[:] = 0.0
    for row in range(len(landed)):
        source = landed[row]
        if _total(source, source) == 0:
            continue
        for k in range(starts[row], starts[row + 1]):
            age, discrete = divmod(columns[k], len(regime_of))
            if regime_of[discrete] == regime:
                _add(entries[k], source, mass[age, place_of[discrete]])
        source[:] = 0.0


@kernel
def _total(values: Array, mass: Array) -> float:
    """Sum over the mass. Where there is nobody, a value need not be finite."""
    found = 0.0
    for k in range(len(mass)):
        found += values[k] * mass[k]
    return found if np.isfinite(found) else np.where(mass != 0, values * mass, 0.0).sum()


@kernel
def _land(
    share: float, mass: Array, starts: Array, columns: Array, entries: Array, out: Array
) -> None:
    """Add where a share of some mass goes."""
    at = np.uint64(starts[0])
    for state in range(len(mass)):
        moved, stop = share * mass[state], np.uint64(starts[state + 1])
        while at < stop:
            out[columns[at]] += moved * entries[at]
            at += np.uint64(1)


@kernel
def _add(factor: float, source: Array, target: Array) -> None:
    for k in range(len(source)):
        target[k] += factor * source[k]
