"""Where agents start, and what every analysis asks of a solution."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from colloc.basis.base import Axis
from colloc.basis.bsplines import BSplines
from colloc.errors import ModelError, warn
from colloc.model.description import Description
from colloc.solution.query import Query
from colloc.solution.solution import Solution
from colloc.support.arrays import Array


def check_solution(solution: Any, caller: str) -> None:
    """Refuse what is no solution, and warn of one that did not converge."""
    if not isinstance(solution, Solution):
        raise ModelError(f"{caller} needs a Solution, not {type(solution).__name__}. Call solve.")
    if not solution.converged:
        warn(f"{caller} was given a solution that did not converge: {solution.status}")


def starting_states(model: Description, initial: Any) -> tuple[Query, list[str]]:
    """Return the states in `initial`, and the chains that it leaves to be drawn.

    A continuous state defaults to its middle node, and a `Discrete` one to its first value. The
    chains to be drawn stand at their first value.
    """
    space = model.space
    if initial is not None and not hasattr(initial, "items"):
        raise ModelError(f"initial must give states by name, as in {{'a': 0}}, not {initial!r}.")
    given: Mapping[str, Any] = {} if initial is None else dict(initial.items())
    if np.ndim(given.get("t", 0)):
        raise ModelError("all agents must start in the same period: give one value for 't'.")
    defaults: dict[str, Any] = {name: values[0] for name, values in space.discrete.items()}
    for name, axis in zip(space.continuous, space.basis.axes, strict=True):
        defaults[name] = axis.grid(3)[1]
    defaults |= {"t": 0} if model.horizon else {}
    query = Query(model, defaults | dict(given))
    if not len(query.cells):
        raise ModelError("initial holds no state. Give at least one value for each name in it.")
    return query, [name for name in space.chains if name not in given]


def spaced(axis: Axis, n: int) -> Array:
    """Return `n` points across an axis, crowded where a spline's breakpoints are."""
    return axis.grid(n) if isinstance(axis, BSplines) else np.linspace(axis.lower, axis.upper, n)


def scattered(count: int, dimensions: int) -> Array:
    """Return points that fill the unit cube evenly, a row for each dimension."""
    ratio = 2.0
    for _ in range(40):
        ratio = (1 + ratio) ** (1 / (dimensions + 1))  # The golden ratio, generalised.
    return (0.5 + np.outer(ratio ** -np.arange(1.0, dimensions + 1), np.arange(count))) % 1


def sample_states(model: Description, count: int) -> Query:
    """Return states off the nodes, spread over the domain as the nodes are."""
    space, query = model.space, Query.__new__(Query)
    *shares, cells, periods = scattered(count, len(space.continuous) + 2)
    even, query.shape, query.choices = np.linspace(0, 1, 400), (count,), {}
    axes = zip(shares, space.basis.axes, strict=True)
    query.points = [np.interp(share, even, spaced(axis, 400)) for share, axis in axes]
    query.cells, query.periods = (cells * space.cells).astype(np.int64), None
    if model.horizon:
        query.periods = (
            np.linspace(0, model.horizon - 1, 6).round().astype(int)[(periods * 6).astype(int)]
        )
    return query
