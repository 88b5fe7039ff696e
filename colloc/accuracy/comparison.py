"""How far apart the policies of two solutions are."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from colloc.core import Query, Solution, solved
from colloc.model.keys import CONSUMPTION, Name
from colloc.support.arrays import Array


def policies(solution: Solution, states: Query) -> Array:
    """Return what is compared, a column each: consumption or the controls, then probabilities."""
    model = solved(solution).model

    def answer(t: int, points: list[Array], discrete: Array, _: Any) -> Array:
        best = solved(solution).periods[t].decide(points, discrete)
        columns = [best.average(best.quantity(name)) for name in compared(solution)]
        columns += [best.marginal(name) for name in model.choices]
        return np.column_stack([np.empty((len(discrete), 0)), *columns])

    with np.errstate(all="ignore"):
        return states.collect(answer)


def compared(solution: Solution) -> Sequence[Name]:
    """Return the continuous policies. Consumption stands for a lone control that sets it."""
    model = solved(solution).model
    if len(model.intervals) == 1 and model.wiring.uses([CONSUMPTION], model.intervals):
        return [CONSUMPTION]
    return model.intervals


def distances(solution: Solution, ours: Array, theirs: Array) -> Array:
    """Return the relative gap between two results of `policies`: the worst at each state."""
    names, size = compared(solution), np.ones(theirs.shape)
    for j, name in enumerate(names):
        # A control may well be zero, and then its typical size is the measure.
        typical = np.nanmean(np.abs(theirs[:, j])) * (1e-9 if name == CONSUMPTION else 0.25)
        size[:, j] = np.maximum(np.abs(theirs[:, j]), typical + 1e-300)
    return np.fmax.reduce(np.abs(ours - theirs) / size, axis=1, initial=0.0)
