"""How far two longer chains are apart. They answer for all periods at once, so all are compared."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from colloc.basis.base import Basis
from colloc.basis.hermite import Spacing
from colloc.check.gaps import (
    HARMLESS,
    VALUE,
    Gap,
    but_the_worst,
    central,
    largest,
    relative,
    size_of,
)
from colloc.check.places import to_nodes
from colloc.cuts.chain import Chain, Choices
from colloc.cuts.expressions import NoCutError
from colloc.cuts.placing import domain_of, states_at, unit_axes, with_draws
from colloc.methods.run import Stopping
from colloc.methods.settling_chain import Filled
from colloc.methods.with_cuts import fill, filled
from colloc.model.keys import CONSUMPTION, REWARD
from colloc.solution.cut_period import CutPeriod
from colloc.stages.choose import choose
from colloc.support.arrays import Array

_COMPARED = 3  # In how many periods all states are compared: those in which some move most.
_POINTS = 150, 400  # The fewest continuous states for that, if the policy jumps; and the most.
_BESIDE = 0.02  # How near a jump a state is, relative to its size, if it counts as beside it.
_GLANCED = 600, 8  # The fewest states that rank the periods, and else one in so many.
_EXPECTATION = "the expectation"
_ROUGHLY = Stopping(1e-3, 20)
_ROUGH = 3e-3  # The last step of a climb, whose square is about the error that it leaves.


def on_fewer_nodes(periods: Sequence[CutPeriod], basis: Basis) -> Filled | None:
    """Solve again on half of a basis's nodes, all but the ends moved off them, if that works."""
    own, period, spacings = periods[0].chain, periods[0].shortest.on(basis), []
    for nodes in unit_axes(basis):
        count = max((len(nodes) + 1) // 2, 4)
        ranks = np.linspace(0, len(nodes) - 1, count)
        ranks[1:-1] -= 0.5 * (count < len(nodes))
        spacings.append(Spacing(np.interp(ranks, np.arange(len(nodes)), nodes)))
    try:
        chain = Chain(own.cuts, domain_of(period), spacings, own.scan, own.multimodal)
        return Filled(chain, fill(chain, period, _ROUGHLY, filled(periods))[0])
    except NoCutError:
        return None


def distance(periods: Sequence[CutPeriod], rival: Filled, box: Array) -> tuple[Gap, list[int]]:
    """Return the largest gap at the states in a box, and the periods of the largest gaps."""
    chain, dates, places = periods[0].chain, np.arange(len(periods)), _places(periods[0], box)
    if len(periods) > _COMPARED:
        everywhere = _states(chain, dates, places)
        total = len(everywhere[0])
        some = _spread(max(_GLANCED[0], total // _GLANCED[1]), total)
        when, where, which = (np.ascontiguousarray(x[..., some]) for x in everywhere)
        moved = _movements(*(x.choose(when, where, which, _ROUGH) for x in (rival.chain, chain)))
        most = np.zeros(len(periods))
        np.maximum.at(most, when, moved)
        dates = np.argsort(-most)[:_COMPARED]
    states, own = _states(chain, dates, places), filled(periods)
    assert own is not None
    (values, ours), (right, theirs) = _outcomes(rival, *states), _outcomes(own, *states)
    kinds, count = [*itertools.islice(_kinds(periods[0]), len(ours))], places.shape[1]
    parts = (
        np.arange(len(values)).reshape(len(dates), -1, count).swapaxes(1, 2).reshape(len(dates), -1)
    )
    sizes = np.empty(ours.shape)
    for part in parts:
        for row, (_, size) in enumerate(kinds):
            sizes[row, part] = size(ours[row, part], theirs[row, part])
    gaps = np.nan_to_num(np.abs(ours - theirs) / sizes)
    excused = (gaps > HARMLESS) & periods[0].multimodal
    for row, (what, _) in enumerate(kinds):
        if what.startswith(_EXPECTATION) and excused[row].any():
            excused[row] &= _is_fine(periods[0], states[1])
    excused &= _beside_a_jump(own, states, theirs, HARMLESS / 2 * sizes, excused.any(axis=0))
    found = []
    for t, part in zip(dates.tolist(), parts, strict=True):
        period, points = periods[t], list(states[1][: len(places), part[:: len(part) // count]])
        rough, fine = (period.measure(x[part].reshape(count, -1)) for x in (values, right))
        rows = [(VALUE, (relative(rough, fine, period) * central(period, points)).ravel())]
        for (what, _), row, spared in zip(kinds, gaps[:, part], excused[:, part], strict=True):
            rows.append((what, np.where(spared, but_the_worst(row), row) if spared.any() else row))
        if (reachable := period.model.reachable) is not None:
            rows = [(what, row * np.isin(states[2][part], reachable[t])) for what, row in rows]
        found.append(largest(rows, period, points))
    return max(found), dates.tolist()


def _states(chain: Chain, dates: Array, places: Array) -> list[Array]:
    """Return periods, points and discrete states. Each has its own draw of any seen shocks."""
    periods, points, discrete = states_at(chain, dates, places)
    return [
        periods,
        with_draws(chain, periods, points, np.arange(len(periods)) * 2**0.5 % 1),
        discrete,
    ]


def _places(period: CutPeriod, box: Array) -> Array:
    """Return the unit coordinates of nodes in a box. A jump can hide between few of those."""
    places = period.places[:, to_nodes(period, box)]
    if period.jumps and len(box) == 1 and 1 < places.shape[1] < _POINTS[0]:
        ranks = np.linspace(0, places.shape[1] - 1, _POINTS[0])
        return np.interp(ranks, np.arange(places.shape[1]), places[0])[None]
    return places[:, _spread(_POINTS[1], places.shape[1])]


def _outcomes(own: Filled, periods: Array, points: Array, discrete: Array) -> tuple[Array, Array]:
    """Return the value at some states, and a row for each of the `_kinds` of the policy."""
    model, found = own.chain.cuts.model, own.chain.choose(periods, points, discrete, _ROUGH)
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


def _kinds(period: CutPeriod) -> Iterator[tuple[str, Callable[[Array, Array], Array | float]]]:
    """Yield what each row of a policy is, and what gives the size against which it is measured."""
    model, functions = period.model, period.model.wiring.functions
    for (name, values), scale in zip(model.choices.items(), model.scales, strict=True):
        yield from [(f"the probability of '{name}'", lambda *_: 1.0)] * len(values) * (scale > 0)
    for name in model.expectations:
        yield f"{_EXPECTATION} '{name}'", lambda *both: np.abs(both).max()
    named = CONSUMPTION in functions
    for name in model.intervals:
        enjoyed = not named and name in functions[REWARD].arguments
        yield f"the choice of '{name}'", functools.partial(size_of, enjoyed=enjoyed, floor=None)
    while True:
        yield "consumption", functools.partial(size_of, enjoyed=True, floor=1e-3 if named else None)


def _beside_a_jump(
    own: Filled, states: list[Array], rows: Array, least: Array, asked: Array
) -> Array:
    """Return where each row of a policy jumps just beside a state, since no basis places that.

    It then bends by more than the `least` over a short way to either side, or a third of that.
    """
    found, some = np.zeros(rows.shape, dtype=bool), np.flatnonzero(asked)
    periods, points, discrete = (np.tile(x[..., some], 4) for x in states)
    sides = np.repeat([-1, 1, -1 / 3, 1 / 3], len(some))
    for k, axis in enumerate(own.chain.cuts.model.space.basis.axes if len(some) else ()):
        step = _BESIDE * np.maximum(np.abs(points[k]), _BESIDE * (axis.upper - axis.lower))
        beside = points.copy("C")
        beside[k] = (points[k] + sides * step).clip(*own.chain.domain[k][:, periods])
        around = _outcomes(own, periods, beside, discrete)[1].reshape(len(rows), 2, 2, -1)
        bends = np.abs(around.sum(axis=2) - 2 * rows[:, None, some]).max(axis=1)
        found[:, some] |= bends > least[:, some]
    return found


def _is_fine(period: CutPeriod, points: Array) -> Array:
    """Return where nodes are close enough for a step in a price, which a table smears."""
    fine = np.ones(points.shape[1], dtype=bool)
    if period.t is not None and len(period.chain.axes) == 1:
        return fine  # Its nodes crowd at each step.
    basis = next(iter(period.model.expected.values())).basis
    for x, axis, own in zip(points, basis.axes, period.model.space.basis.axes, strict=False):
        gaps = np.interp(x, axis.nodes[1:], np.diff(axis.nodes))
        fine &= gaps <= _BESIDE / 2 * np.maximum(np.abs(x), (own.upper - own.lower) / 10)
    return fine


def _movements(ours: Choices, theirs: Choices) -> Array:
    """Rank states by how far the best option's positions or value move."""
    best = theirs.values.argmax(axis=0), np.arange(theirs.values.shape[1])
    own, right = ours.values[best], theirs.values[best]
    moved = np.abs(own - right) / (np.abs(right) + np.median(np.abs(right)))
    own, right = (found.positions[best[0], :, best[1]] for found in (ours, theirs))
    room = np.maximum(np.minimum(right, 1 - right), 0.1)
    return np.nan_to_num(np.fmax(moved, (np.abs(own - right) / room).max(axis=1, initial=0.0)))


def _spread(count: int, total: int) -> Array:
    """Return at most `count` of so many places. An irrational stride keeps them off a pattern."""
    if total <= count:
        return np.arange(total)
    steps = np.arange(count)
    return ((steps + steps * 2**0.5 % 1) * (total / count)).astype(np.int64)
