"""Where agents go, and so the states at which `diagnose` tries a solution."""

from __future__ import annotations

from typing import Any

import numpy as np

from colloc.accuracy.beyond import stops
from colloc.model.description import Description
from colloc.model.steering import steered_axes
from colloc.population.agents import scattered, starting_states, stretched
from colloc.population.distribution import Distribution
from colloc.population.stationary import distribute, edge_complaints
from colloc.solution.distance import visited
from colloc.solution.places import between_nodes
from colloc.solution.roughness import periods_to_check
from colloc.solution.solution import Solution, solved
from colloc.solution.solved_period import SolvedPeriod
from colloc.support.arrays import Array

_PLACES = 400  # The most points between nodes in a period.
_THIN = 0.02  # Normal tails with this mass hold about as much of the deviation.
_AGENTS = 60  # The points drawn from the distribution in a period.


def population(solution: Solution, initial: Any, like: Distribution | None) -> Distribution | None:
    """Return the distribution of agents, on a grid that costs about as much as the nodes do.

    Lotteries on it add variance, but as much to each of two solutions that are compared. There is
    none where agents stop without leaving, or where it would take a simulation.
    """
    axes, stages = solved(solution).model.space.basis.axes, solved(solution).periods
    if not 0 < len(axes) <= 3 or solution.model.horizon == 1 or (like is None and stops(stages)):
        return None
    fewest, most = {1: (150, 500), 2: (24, 44), 3: (8, 16)}[len(axes)]
    sizes = [min(max(axis.node_count * 3 // 2, fewest), most) for axis in axes]
    return distribute(solution, sizes, {} if initial is None else initial, like)


def cut_off(agents: Distribution, model: Description) -> list[str]:
    """Say where the domain cuts the distribution off, but for thin tails that nobody steers.

    Shocks carry such a state out of any domain, and a wider second opinion shows if that matters.
    """
    complaints, steered = edge_complaints(agents), steered_axes(model)
    masses = agents.mass if model.horizon else agents.mass[None]
    for k, name in enumerate(model.space.continuous):
        at_ends = masses.take([0, -1], axis=k + 1).reshape(len(masses), -1).sum(axis=1)
        if k not in steered and at_ends.max() < _THIN:
            complaints = [line for line in complaints if f"domain of '{name}'" not in line]
    return complaints


def places(
    stages: list[SolvedPeriod], agents: Distribution | None, initial: Any
) -> dict[int, list[Array]]:
    """Return continuous states by period: those that count in `solve`'s check, and the agents'."""
    model, found = stages[0].model, dict[int, list[Array]]()
    if not model.space.continuous:
        return {t: [] for t in periods_to_check(stages, len(stages))}
    first = 0 if agents is None or not model.horizon else _first_period(stages, initial)
    masses = [] if agents is None else agents.mass if model.horizon else [agents.mass]
    for t in sorted(periods_to_check(stages, len(stages))):
        points = visited(stages[t], between_nodes(stages[t].value, _PLACES)[0])
        if agents is not None and 0 <= t - first < len(masses):
            grid = [agents.grid[name] for name in model.space.continuous]
            grid = stretched(grid, model.at(first).space.basis, model.at(t).space.basis)
            points = [
                *map(np.concatenate, zip(points, _drawn(grid, masses[t - first]), strict=True))
            ]
        if len(points[0]):
            found[t] = points
    return found


def _first_period(stages: list[SolvedPeriod], initial: Any) -> int:
    named = hasattr(initial, "items")
    return starting_states(stages[0].model, initial).period if named else 0


def _drawn(grid: list[Array], mass: Array) -> list[Array]:
    """Return an even sample of the points of a grid, each at most once."""
    shape = [len(x) for x in grid]
    total = mass.reshape(*shape, -1).sum(axis=-1).ravel().cumsum()
    picks = np.unique(total.searchsorted(total[-1] * scattered(_AGENTS, 1)[0]))
    return [x[at] for x, at in zip(grid, np.unravel_index(picks, shape), strict=True)]
