"""Where agents go, and so the states at which `diagnose` tries a solution."""

from __future__ import annotations

from typing import Any

import numpy as np

from colloc.core import Solution, SolvedPeriod, solved
from colloc.model.description import Description
from colloc.model.keys import DISCOUNT
from colloc.model.steering import steered_axes
from colloc.population.agents import scattered, starting_states, stretched
from colloc.population.distribution import Distribution
from colloc.population.stationary import distribute, edge_complaints
from colloc.support.arrays import Array

_THIN = 0.02  # Normal tails with this mass hold about as much of the deviation.
_AGENTS = 60  # The points drawn from the distribution in a period.


def population(solution: Solution, initial: Any, like: Distribution | None) -> Distribution | None:
    """Return the distribution of agents, on a grid that costs about as much as the nodes do.

    Lotteries on it add variance, but as much to each of two solutions that are compared. There is
    none where agents stop without leaving, or where it would take a simulation.
    """
    axes, periods = solved(solution).model.space.basis.axes, solved(solution).periods
    if not 0 < len(axes) <= 3 or solution.model.horizon == 1 or (like is None and _stops(periods)):
        return None
    fewest, most = {1: (150, 500), 2: (24, 44), 3: (8, 16)}[len(axes)]
    sizes = [min(max(axis.node_count * 3 // 2, fewest), most) for axis in axes]
    return distribute(solution, sizes, {} if initial is None else initial, like)


def cut_off(agents: Distribution, model: Description) -> list[str]:
    """Say where the domain cuts the distribution off, but for thin tails that nobody steers.

    Shocks carry such a state out of any domain, and a solve on a wider one shows if that matters.
    """
    complaints, steered = edge_complaints(agents), steered_axes(model)
    masses = agents.mass if model.horizon else agents.mass[None]
    for k, name in enumerate(model.space.continuous):
        at_ends = masses.take([0, -1], axis=k + 1).reshape(len(masses), -1).sum(axis=1)
        if k not in steered and at_ends.max() < _THIN:
            complaints = [line for line in complaints if f"domain of '{name}'" not in line]
    return complaints


def with_agents(
    places: dict[int, list[Array]], model: Description, agents: Distribution | None, initial: Any
) -> dict[int, list[Array]]:
    """Add some of the agents' own states to the continuous states of each period."""
    if agents is None:
        return places
    named = model.horizon and hasattr(initial, "items")
    first, found = starting_states(model, initial).period if named else 0, dict(places)
    masses = agents.mass if model.horizon else [agents.mass]
    for t in places.keys() & range(first, first + len(masses)):
        grid = [agents.grid[name] for name in model.space.continuous]
        grid = stretched(grid, model.at(first).space.basis, model.at(t).space.basis)
        pairs = zip(places[t], _drawn(grid, masses[t - first]), strict=True)
        found[t] = [*map(np.concatenate, pairs)]
    return found


def _stops(periods: list[SolvedPeriod]) -> bool:
    """Return whether some choice at the nodes, early or late, has a discount of zero."""
    model = periods[0].model
    if model.steady_discount or model.mortal:
        return False
    return any(np.any(periods[t].best.scope[DISCOUNT] == 0) for t in (0, -1))


def _drawn(grid: list[Array], mass: Array) -> list[Array]:
    """Return an even sample of the points of a grid, each at most once."""
    shape = [len(x) for x in grid]
    total = mass.reshape(*shape, -1).sum(axis=-1).ravel().cumsum()
    picks = np.unique(total.searchsorted(total[-1] * scattered(_AGENTS, 1)[0]))
    return [x[at] for x, at in zip(grid, np.unravel_index(picks, shape), strict=True)]
