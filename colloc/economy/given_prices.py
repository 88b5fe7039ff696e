"""The means of households along paths of their parameters, with no market to clear."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from colloc.core import solve_shortest, solved
from colloc.economy.course import Course
from colloc.economy.households import Households
from colloc.economy.news import fake_news
from colloc.economy.population import TIGHT, Population
from colloc.errors import warn
from colloc.support.arrays import Array, as_declared

FORESEEN = 300  # The dates over which a change that lasts is followed, if nothing else says.
_OVER = 1e-6  # A change has passed once it is this fraction of its peak.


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
    return before.like(
        solve_shortest(moved, solution.method, tol=TIGHT, initial=solution, check=own.check)
    )


def to_first_order(
    before: Population, paths: Mapping[str, Array], outputs: Sequence[str], bar: Any = None
) -> Array:
    """Return the means by output and date, from the Jacobians."""
    params, periods = before.solution.model.params, len(next(iter(paths.values())))
    # A lasting change goes on beyond the last date, and households foresee that too.
    more = FORESEEN * bool(lasting(paths, params))
    news = fake_news(Households(before, list(paths)), outputs, periods + more, bar)
    news.warn_of_jumps()
    changes = [np.pad(path - params[name], (0, more), "edge") for name, path in paths.items()]
    found = np.einsum("oits,is->ot", news.jacobians[:, :, :periods], changes)
    return found + [[before.mean(name)] for name in outputs]


def in_full(
    ends: tuple[Population, Population],
    paths: Mapping[str, Array],
    outputs: Sequence[str],
    bar: Any = None,
) -> tuple[Array, Course]:
    """Return them by following the households from one end to the other, and that course."""
    course = Course(Households(ends[1], list(paths)), ends[0], paths)
    course.foresee(bar=bar)
    flows = course.flow(outputs, bar=bar)
    for complaint in course.complaints(flows):
        warn(complaint)
    return flows.means, course
