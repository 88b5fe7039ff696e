"""A longer chain's policy as rows of numbers, and where those jump."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterator

import numpy as np

from colloc.check.gaps import size_of
from colloc.cuts.maximiser import ROUGH
from colloc.methods.settling_chain import Filled
from colloc.model.keys import CONSUMPTION
from colloc.solution.cut_period import CutPeriod
from colloc.stages.choose import choose
from colloc.support.arrays import Array

EXPECTATION = "the expectation"
_BESIDE = 0.02  # How near a jump a state is, relative to its size, if it counts as beside it.


def outcomes(own: Filled, periods: Array, points: Array, discrete: Array) -> tuple[Array, Array]:
    """Return the value at some states, and a row for each of the `kinds` of the policy."""
    model, found = own.chain.cuts.model, own.chain.choose(periods, points, discrete, ROUGH)
    values, chances = choose(model, found.values.T.ravel())
    rows = []
    for k, scale in enumerate(model.scales):
        assert chances is not None
        joint = chances.reshape(-1, *map(len, model.choices.values())).swapaxes(1, k + 1)
        rows += [*joint.reshape(*joint.shape[:2], -1).sum(axis=2).T] * (scale > 0)
    for name in model.expectations:
        rows.append(np.zeros(len(values)))
        for t in np.unique(periods).tolist():
            if table := own.expected[t].get(name):
                at = periods == t
                rows[-1][at] = table.transformed(
                    list(points[: len(table.basis.axes), at]), discrete[at], rows[-1][at].shape
                )
    weights = np.ones((1, 1, 1)) if chances is None else chances.T[:, None]
    means = np.where(weights > 0, weights * own.chain.chosen(periods, discrete, found), 0.0)
    return values, np.array([*rows, *means.sum(axis=0)]).reshape(-1, len(values))


def kinds(period: CutPeriod) -> Iterator[tuple[str, Callable[[Array, Array], Array | float]]]:
    """Yield what each row of a policy is, and what gives the size against which it is measured."""
    model, functions = period.model, period.model.wiring.functions
    for (name, values), scale in zip(model.choices.items(), model.scales, strict=True):
        yield from [(f"the probability of '{name}'", lambda *_: 1.0)] * len(values) * (scale > 0)
    for name in model.expectations:
        yield f"{EXPECTATION} '{name}'", lambda *both: np.abs(both).max()
    named = CONSUMPTION in functions
    for name in model.intervals:
        enjoyed = not named and name in functions[model.flow].arguments
        yield f"the choice of '{name}'", functools.partial(size_of, enjoyed=enjoyed, floor=None)
    while True:
        yield "consumption", functools.partial(size_of, enjoyed=True, floor=1e-3 if named else None)


def beside_a_jump(
    own: Filled, states: list[Array], rows: Array, least: Array, asked: Array
) -> Array:
    """Return where each row of a policy jumps just beside a state, since no basis places that.

    It then bends by more than the `least` over a short way to either side, or a third of that.
    """
    found, some = np.zeros(rows.shape, dtype=bool), np.flatnonzero(asked)
    for around in _around(own, states, some, np.array([-1, 1, -1 / 3, 1 / 3])):
        sums = around.reshape(len(rows), 2, 2, -1).sum(axis=2)
        found[:, some] |= np.abs(sums - 2 * rows[:, None, some]).max(axis=1) > least[:, some]
    return found


def near_a_jump(own: Filled, states: list[Array], least: Array, asked: Array, far: float) -> Array:
    """Return where each row of a policy jumps by the `least`, within so many times as `far`.

    One of several steps then stands out from those on both sides, as none does at a kink.
    """
    found, some = np.zeros(least.shape, dtype=bool), np.flatnonzero(asked)
    for around in _around(own, states, some, far * np.linspace(-1.25, 1.25, 11)):
        turns = np.diff(around, 2, axis=1)
        before, after = turns[:, :-1], -turns[:, 1:]
        heights = np.maximum(np.minimum(before, after), -np.maximum(before, after))
        found[:, some] |= heights.max(axis=1) > least[:, some]
    return found


def _around(own: Filled, states: list[Array], some: Array, sides: Array) -> Iterator[Array]:
    """Yield for each axis the policy to the `sides` of some states, by row, side and state."""
    periods, points, discrete = (np.tile(x[..., some], len(sides)) for x in states)
    for k, axis in enumerate(own.chain.cuts.model.space.basis.axes if len(some) else ()):
        step = _BESIDE * np.maximum(np.abs(points[k]), _BESIDE * (axis.upper - axis.lower))
        beside, ends = points.copy("C"), own.chain.domain[k][:, periods]
        beside[k] = (points[k] + sides.repeat(len(some)) * step).clip(*ends)
        yield outcomes(own, periods, beside, discrete)[1].reshape(-1, len(sides), len(some))


def is_fine(period: CutPeriod, points: Array) -> Array:
    """Return where nodes are close enough for a step in a price, which a table smears."""
    fine = np.ones(points.shape[1], dtype=bool)
    if period.t is not None and len(period.chain.axes) == 1:
        return fine  # Its nodes crowd at each step.
    basis = next(iter(period.model.expected.values())).basis
    for x, axis, own in zip(points, basis.axes, period.model.space.basis.axes, strict=False):
        gaps = np.interp(x, axis.nodes[1:], np.diff(axis.nodes))
        fine &= gaps <= _BESIDE / 2 * np.maximum(np.abs(x), (own.upper - own.lower) / 10)
    return fine
