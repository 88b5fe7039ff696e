"""The check of an Euler method's value, which is found only when somebody asks for it.

A basis that holds the marginal value well can be poor for the value, whose errors add up over the
periods. Where they do, the values at the nodes are taken from a solve on a finer basis.
"""

from __future__ import annotations

import functools
from dataclasses import replace

import numpy as np

from colloc.check.answer import Answer
from colloc.check.estimate import BUDGET
from colloc.check.gaps import AGREE, HARMLESS, TOLERANCE, VALUE, Gap, in_value, largest, sample
from colloc.check.halving import on_fewer_nodes
from colloc.check.places import middle
from colloc.check.refined import refinements
from colloc.errors import warn
from colloc.methods.run import Run
from colloc.solution.solved import Solved
from colloc.solution.solved_period import SolvedPeriod
from colloc.support.arrays import Array


def with_checked_values(run: Run, tol: float, mend: bool, better: Answer | None) -> Run:
    """Return the same answer, whose values are checked when they are first needed.

    The check of its policy may have found a `better` one.
    """
    values = functools.cache(lambda: _checked(run, tol, mend, better))

    def later(t: int) -> SolvedPeriod:
        return replace(run.periods[t], node_values=lambda: values()[t])

    return run._replace(periods=[*map(later, range(len(run.periods)))])


@np.errstate(all="ignore")
def _checked(run: Run, tol: float, mend: bool, better: Answer | None) -> list[Array]:
    values, answer = [period.values for period in run.periods], Answer.of(run)
    own = Solved(run.periods, None).on_values()
    as_values = run._replace(periods=own.periods, last_step=own.last_step)
    error = on_fewer_nodes(as_values, answer.visits.box, choices=False).gap
    if error.size <= HARMLESS and not answer.ends.any():
        return values
    if better is None or better.halving.gap.size > TOLERANCE:
        finer = refinements(answer, tol, BUDGET, sure=True)
        better = next((other for other in finer if other.halving.gap.size <= TOLERANCE), None)
    if better is not None:
        right = better.run.periods
        error = _distance(run.periods, right)
        if mend and error.size > AGREE / 2:
            values = [*map(_at_the_nodes, run.periods, right)]
            pairs = zip(run.periods, values, strict=True)
            error = _distance([replace(own, node_values=new) for own, new in pairs], right)
    if error.size > TOLERANCE:
        warn(
            f"the basis is too coarse for the value, which may be off by {error.percent}, most at "
            f"{error.where}. The policy does not rest on it. Use more nodes, or a wider domain."
        )
    return values


def _distance(periods: list[SolvedPeriod], better: list[SolvedPeriod]) -> Gap:
    found = []
    for t in {0, len(periods) // 2, len(periods) - 1}:
        points = sample(better[t], middle(better[t].model))
        right = better[t].decide(*better[t].every_state(points), thorough=False)
        gaps = in_value(periods[t], better[t], points, right)
        found.append(largest([(VALUE, gaps)], better[t], points))
    return max(found)


def _at_the_nodes(period: SolvedPeriod, better: SolvedPeriod) -> Array:
    points, discrete = period.every_state(period.grid.coordinates)
    values = better.value(points, discrete, discrete.shape).reshape(period.values.shape)
    return np.where(np.isfinite(values) & np.isfinite(period.values), values, period.values)
