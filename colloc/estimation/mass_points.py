"""Finding the moments that sit on a mass point, with no look at the function that gives them.

Raise half of the agents who share a level by a little, then the other half, then all. A mean or a
share moves by the sum of the first two. A quantile among those agents moves by twice that, or not.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from colloc.model.description import Description
from colloc.model.model import described
from colloc.population.distribution import Distribution, altered_distribution
from colloc.population.paths import Paths, altered_paths
from colloc.support.arrays import Array

_BUNCHED = 0.02  # The least share of agents at a mass point.
_NUDGE = 1e-7  # Of a variable's size.


def on_mass_points(outcome: Paths | Distribution, measure: Callable[[Any], Array]) -> Array:
    """Return which of the moments of paths or of a distribution do."""
    base = measure(outcome)
    first, second, both = (
        measure(_nudged(outcome, halves)) - base for halves in ((1, 0), (0, 1), (1, 1))
    )
    return (np.abs(first + second - both) > np.abs(both) / 2) & (
        np.abs(both) > 1e-11 * np.abs(base)
    )


def _nudged(outcome: Any, halves: tuple[int, int]) -> Any:
    """Return a copy in which some halves of each continuous variable's mass points have risen."""
    model: Description = described(outcome.model)
    moving = [*model.space.continuous, *model.intervals]

    def of_paths(name: str, values: Array) -> Array:
        if not (
            values.dtype.kind == "f" and values.ndim == 2 and model.wiring.uses([name], moving)
        ):
            return values
        # A long series has its mass points over time, and a wide panel in each period.
        rows = (
            values.reshape(1, -1)
            if values.shape[1] < 1 / _BUNCHED**2 and not model.horizon
            else values
        )
        risen = [_rises(row, np.full(len(row), 1 / len(row)), 4) for row in rows]
        return values + np.reshape(
            [x * np.take(halves, (x > 0).cumsum() % 2) for x in risen], values.shape
        )

    def of_distribution(name: str, values: Array, probs: Array) -> tuple[Array, Array]:
        if not (values.dtype.kind == "f" and model.wiring.uses([name], moving)):
            return values, probs
        rises = _rises(values, probs, 1)
        split = rises > 0
        return (
            np.r_[values + halves[0] * rises, (values + halves[1] * rises)[split]],
            np.r_[probs / (1 + split), probs[split] / 2],
        )

    if isinstance(outcome, Paths):
        return altered_paths(outcome, of_paths)
    return altered_distribution(outcome, of_distribution)


def _rises(values: Array, probs: Array, fewest: int) -> Array:
    """Return the nudge of each value. One that everybody has is a constant, and gets none."""
    levels, at, counts = np.unique(values, return_inverse=True, return_counts=True)
    mass = np.bincount(at, probs)
    bunched = (mass >= _BUNCHED) & (mass < 1 - 1e-9) & (counts >= fewest)
    if fewest == 1:  # A point of a grid stands for its neighbourhood, unless it stands out.
        beside = np.maximum(np.r_[0.0, mass[:-1]], np.r_[mass[1:], 0.0])
        bunched &= (mass > 10 * beside) | (len(levels) < 1 / _BUNCHED)
    return _NUDGE * np.abs(levels[np.isfinite(levels)]).max(initial=0.0) * bunched[at]
