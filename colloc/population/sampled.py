"""A distribution as a seeded sample, where there are too many axes for a grid."""

from __future__ import annotations

from typing import Any

import numpy as np

from colloc.core import Solution, solved
from colloc.population.agents import starting_states
from colloc.population.distribution import Distribution, Snapshot
from colloc.population.grid_error import AxisError, Tables, scales
from colloc.population.paths import record_of
from colloc.population.simulation import run

_FIRST, _MOST = 5000, 200_000  # Simulated points.
_KEPT = 200  # Periods of each agent, after as many that are dropped.
_BATCHES = 16


def sampled_to(solution: Solution, initial: Any, accuracy: float) -> Distribution:
    """Return a sample that is large enough for an accuracy, if that is affordable."""
    found = sampled(solution, _FIRST, initial)
    needed = int(1.5 * _FIRST * (found.accuracy / accuracy) ** 2)
    affordable = needed * (solution.model.horizon or 1) <= _MOST
    return sampled(solution, needed, initial) if found.accuracy > accuracy and affordable else found


def sampled(solution: Solution, size: int, initial: Any) -> Distribution:
    """Return `size` simulated states, in each period of a finite horizon."""
    model, solved_periods = solved(solution).model, solved(solution).periods
    first = starting_states(model, initial).period
    agents = size if model.horizon else -(-size // _KEPT)
    periods = model.horizon - first if model.horizon else 2 * _KEPT
    record, snapshots, alive = record_of(run(solution, periods, agents, initial, 0)), [], []
    batches: Any = range(periods) if model.horizon else [slice(_KEPT, periods)]
    for t, rows in enumerate(batches):
        discrete = record.cells[rows].ravel()
        best = solved_periods[first + t].decide(
            [x[rows].ravel() for x in record.points], discrete, False
        )
        mass = np.ones(len(discrete)) if record.alive is None else 1.0 * record.alive[rows].ravel()
        if mass.any():
            snapshots.append(Snapshot(best, mass / mass.sum(), None))
            alive.append(mass.mean())
    found = Distribution(solution, snapshots, first, alive)
    found._errors = [_sampling_error(snapshots, agents)]
    return found


def _sampling_error(snapshots: list[Snapshot], agents: int) -> AxisError:
    """Return the largest relative standard error, from batches of agents."""
    count, tables = min(_BATCHES, agents), [Tables.of(s.best) for s in snapshots]
    if count < 2:
        return AxisError(1.0, "every moment")
    batch = np.arange(snapshots[0].mass.size) % agents % count
    pairs = [*zip(tables, snapshots, strict=True)]
    each = [[own.moments(s.mass * (batch == k)) for own, s in pairs] for k in range(count)]
    whole = np.array([own.moments(s.mass) for own, s in pairs])
    error = np.std(each, axis=0, ddof=1) / np.sqrt(count) / scales(whole)
    _, kind, row = np.unravel_index(error.argmax(), error.shape)
    what = f"the {('mean', 'deviation')[kind]} of {tables[0].names[row]}"
    return AxisError(float(error.max()), what)
