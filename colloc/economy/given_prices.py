"""The aggregates of one population along paths of its parameters, with no market to clear."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from colloc.core import solve_shortest, solved
from colloc.economy.checking import complaints
from colloc.economy.course import Course
from colloc.economy.flows import Crowd, Reads
from colloc.economy.households import Households
from colloc.economy.news import news_of
from colloc.economy.outputs import Aggregate, Read
from colloc.economy.population import TIGHT, Population, nothing
from colloc.economy.stability import by_values
from colloc.errors import warn
from colloc.support.arrays import Array, as_declared

FORESEEN = 300  # The dates over which a change that lasts is followed, if nothing else says.
_OVER = 1e-6  # A change has passed once it is this fraction of its peak.


class Question(NamedTuple):
    """Some aggregates of a population, and the paths of all that moves them.

    Attributes
    ----------
    rest, steady_entry
        The steady values of the economy's names, and that of any `entry`.
    crowd
        The population at date 0, if it is not at rest.
    """

    outputs: Mapping[str, Aggregate]
    periods: int
    paths: Mapping[str, Array]
    reads: Reads = {}  # noqa: RUF012
    rest: Read = nothing
    entry: Array | None = None
    steady_entry: float | None = None
    crowd: Crowd | None = None


def lasting(paths: Mapping[str, Array], before: Mapping[str, Any]) -> dict[str, Any]:
    """Return the last values of the paths that do not come back."""
    gaps = {name: np.abs(path - before[name]) for name, path in paths.items()}
    stays = [name for name, gap in gaps.items() if gap[-1] > _OVER * gap.max()]
    return {name: as_declared(paths[name][-1], before[name]) for name in stays}


def in_the_end(before: Population, paths: Mapping[str, Array]) -> Population:
    """Return the population at rest under the last values of the paths."""
    solution, own = before.solution, solved(before.solution)
    if not (changes := lasting(paths, own.model.params)):
        return before
    moved = own.model.public.with_params(**changes)
    found = solve_shortest(moved, solution.method, tol=TIGHT, initial=solution, check=own.check)
    return before.like(by_values(found))


def to_first_order(before: Population, question: Question, check: bool, bar: Any = None) -> Array:
    """Return the aggregates by date, from the Jacobians."""
    outputs, periods, paths, reads, rest, entry, steady_entry, crowd = question
    params, households = before.solution.model.params, Households(before, list(paths))
    # A lasting change goes on beyond the last date, and households foresee that too.
    more = FORESEEN * bool(lasting(paths, params))
    news = news_of(households, outputs, periods + more, [*reads], rest, steady_entry, crowd, bar)
    for complaint in complaints(news, check):
        warn(complaint)
    changes = [path - params[name] for name, path in paths.items()]
    changes += [path - rest(argument) for argument, path in reads.items()]
    changes += [] if entry is None else [entry - steady_entry]
    padded = np.pad(np.reshape(changes, (-1, periods)), [(0, 0), (0, more)], "edge")
    found = np.einsum("oits,is->ot", news.jacobians[:, :, :periods], padded)
    levels = [[before.level(own, rest, steady_entry)] for own in outputs.values()]
    return found + news.from_start[:, :periods] + levels


def in_full(
    ends: tuple[Population, Population], question: Question, bar: Any = None
) -> tuple[Array, Course]:
    """Return them by following the households from one end to the other, and that course."""
    outputs, periods, paths, reads, rest, entry, steady_entry, crowd = question
    crowd = crowd or Crowd.of(ends[0], steady_entry)
    course = Course(Households(ends[1], list(paths)), crowd, paths, periods, entry)
    course.foresee(bar=bar)
    levels, said = course.levels([*outputs.values()], reads, rest, bar=bar)
    for complaint in said:
        warn(complaint)
    return levels, course
