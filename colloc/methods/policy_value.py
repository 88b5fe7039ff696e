"""The check of an Euler method's value, which is found only when somebody asks for it.

A basis that holds the marginal value well can be poor for the value, whose errors add up over the
periods. Where they do, the values at the nodes are taken from a second opinion.
"""

from __future__ import annotations

import functools
from dataclasses import replace

import numpy as np

from colloc.errors import warn
from colloc.methods.run import Run
from colloc.methods.safer import second_opinion
from colloc.solution.distance import distance
from colloc.solution.places import WRONG
from colloc.solution.screen import GLOOM, HARMLESS, screen
from colloc.solution.solved import Solved
from colloc.solution.solved_period import SolvedPeriod
from colloc.support.arrays import Array


def with_checked_values(run: Run) -> Run:
    """Return the same answer, whose values are checked when they are first needed."""
    checked = functools.cache(lambda: _checked(run))
    stages = [replace(s, node_values=lambda t=t: checked()[t]) for t, s in enumerate(run.periods)]  # type: ignore[misc]
    return run._replace(periods=stages)


@np.errstate(all="ignore")
def _checked(run: Run) -> list[Array]:
    values = [stage.values for stage in run.periods]
    own = _on_values(run, values)
    found = max(screen(own))
    if found.size <= HARMLESS:
        return values
    other = second_opinion(run._replace(periods=own, last_step=None))
    if other is None:
        found = found._replace(size=found.size / GLOOM)
    elif (found := distance(own, other.periods)).size > WRONG / 2:
        values = [*map(_at_the_nodes, own, other.periods)]
        found = distance(_on_values(run, values), other.periods)
    if found.size > WRONG:
        warn(
            f"the basis is too coarse for the value, which may be off by {found.percent}, most at "
            f"{found.where}. The policy does not rest on it. Use more nodes, or a wider domain."
        )
    return values


def _on_values(run: Run, values: list[Array]) -> list[SolvedPeriod]:
    """Return the stages of the ordinary operator, with the same choices and these values."""
    own = Solved(
        [replace(s, node_values=v) for s, v in zip(run.periods, values, strict=True)], None
    )
    return [replace(s, gives_policy=False) for s in own.on_values().periods]


def _at_the_nodes(stage: SolvedPeriod, better: SolvedPeriod) -> Array:
    points, cells = stage.every_cell(stage.grid.coordinates)
    values = better.value(points, cells, cells.shape).reshape(stage.values.shape)
    return np.where(np.isfinite(values) & np.isfinite(stage.values), values, stage.values)
