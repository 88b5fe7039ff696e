"""A statistic to first order: the mean of its influence function.

That is found for each name that the statistic reads, by moving the name's values near one quantile
after another.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from colloc.economy.outputs import Get, Output, Summary
from colloc.graph.program import value_of
from colloc.graph.traced import Quantity, with_slope
from colloc.population.distribution import Distribution, altered_distribution
from colloc.support.arrays import Array

_SCORES = np.linspace(-3.2, 3.2, 49)  # The knots, as normal scores.
_STEP = 1e-4  # Of the gap between two knots.


def influence(statistic: Summary, distribution: Distribution) -> Output:
    """Return a mean that responds as the statistic does, so long as it reads one name at a time."""
    names: dict[str, None] = {}

    def note(name: str, values: Array, probs: Array) -> tuple[Array, Array]:
        names.update({name: None} if values.dtype.kind != "U" else {})
        return values, probs

    statistic.of(altered_distribution(distribution, note))
    parts = {name: _of_one(statistic, distribution, name) for name in names}

    def summand(get: Get) -> Quantity:
        return sum((part(get(name) * 1.0) for name, part in parts.items()), 0.0)

    return Output(summand)


def _of_one(
    statistic: Summary, distribution: Distribution, name: str
) -> Callable[[Quantity], Quantity]:
    """Return the influence of one name. Its slope is linear between knots, by Galerkin's method."""
    from scipy.interpolate import make_interp_spline
    from scipy.special import ndtr

    values, probs = (1.0 * x for x in distribution.values(name))
    order = np.argsort(values)
    at = np.searchsorted(probs[order].cumsum()[:-1], ndtr(_SCORES))
    knots = np.unique([values.min(), *values[order][at], values.max()])
    knots = knots[np.diff(knots, prepend=-np.inf) > 1e-7 * np.abs(knots).max()]
    if len(knots) == 1:
        knots = knots + (abs(knots[0]) or 1.0) * np.array([0.0, 1.0])
    gaps, effects = np.diff(knots), []
    for hat, gap in zip(
        np.eye(len(knots)), np.minimum(np.r_[gaps[0], gaps], np.r_[gaps, gaps[-1]]), strict=True
    ):
        above, below = (
            statistic.of(_moved(distribution, name, knots, side * _STEP * gap * hat))
            for side in (1, -1)
        )
        effects.append((above - below) / (2 * _STEP * gap))
    hats = np.array([np.interp(values, knots, hat) for hat in np.eye(len(knots))])
    slope = make_interp_spline(
        knots, np.linalg.lstsq(hats * probs @ hats.T, effects, rcond=None)[0], 1
    )
    level = slope.antiderivative()

    def part(x: Quantity) -> Quantity:
        own = value_of(x)
        inside = np.clip(own, knots[0], knots[-1])
        return with_slope(level(inside) + slope(inside) * (own - inside), slope(inside), x)

    return part


def _moved(distribution: Distribution, name: str, knots: Array, by: Array) -> Distribution:
    def change(own: str, values: Array, probs: Array) -> tuple[Array, Array]:
        return (values + np.interp(values, knots, by) if own == name else values), probs

    return altered_distribution(distribution, change)
