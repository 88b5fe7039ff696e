"""The check of an Euler method's value, which is found only when somebody asks for it.

A basis that holds the marginal value well can be poor for the value, whose errors add up over the
periods. Where they do, the values at the nodes are taken from a second opinion.
"""

from __future__ import annotations

import functools

import numpy as np

from colloc.errors import warn
from colloc.euler.operator import Euler
from colloc.methods.run import Run
from colloc.methods.safer import second_opinion
from colloc.solution.distance import distance
from colloc.solution.places import WRONG
from colloc.solution.screen import GLOOM, HARMLESS, screen
from colloc.solution.stage import Stage
from colloc.support.arrays import Array


def with_checked_values(run: Run) -> Run:
    """Return the same answer, whose values are checked when they are first needed."""
    checked = functools.cache(lambda: _checked(run))
    stages = [s.with_values(lambda t=t: checked()[t]) for t, s in enumerate(run.stages)]  # type: ignore[misc]
    return run._replace(stages=stages)


@np.errstate(all="ignore")
def _checked(run: Run) -> list[Array]:
    values = [stage.values for stage in run.stages]
    own = _on_values(run, values)
    found = max(screen(own))
    if found.size <= HARMLESS:
        return values
    other = second_opinion(run._replace(stages=own, last_step=None))
    if other is None:
        found = found._replace(size=found.size / GLOOM)
    elif (found := distance(own, other.stages)).size > WRONG / 2:
        values = [*map(_at_the_nodes, own, other.stages)]
        found = distance(_on_values(run, values), other.stages)
    if found.size > WRONG:
        warn(
            f"the basis is too coarse for the value, which may be off by {found.percent}, most at "
            f"{found.where}. The policy does not rest on it. Use more nodes, or a wider domain."
        )
    return values


def _on_values(run: Run, values: list[Array]) -> list[Stage]:
    """Return the stages of the ordinary operator, with the same choices and these values."""
    twins = [s.bellman.on_values() for s in run.stages if isinstance(s.bellman, Euler)]
    futures = [twin.fit_anew(twin.hold(own)) for twin, own in zip(twins, values, strict=True)]
    ahead = futures if twins[0].t is None else [*futures[1:], twins[-1].terminal()]
    stages = [*map(Stage, twins, ahead, [stage.shares for stage in run.stages], values)]
    for stage in stages:
        stage.gives_policy = False
    return stages


def _at_the_nodes(stage: Stage, better: Stage) -> Array:
    points, cells = stage.bellman.every_cell(stage.bellman.basis.coordinates)
    values = better.value(points, cells, cells.shape).reshape(stage.values.shape)
    return np.where(np.isfinite(values) & np.isfinite(stage.values), values, stage.values)
