"""How far two longer chains are apart. They answer for all periods at once, so all are compared."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from colloc.basis.base import Basis
from colloc.basis.hermite import Spacing
from colloc.check.gaps import (
    JUMP,
    TOLERANCE,
    VALUE,
    Gap,
    Gaps,
    but_the_worst,
    central,
    in_levels_of,
    largest,
    relative,
)
from colloc.check.visits import to_nodes
from colloc.cuts.chain import Chain, Choices
from colloc.cuts.expressions import NoCutError
from colloc.cuts.placing import domain_of, states_at, unit_axes
from colloc.methods.with_cuts import fill
from colloc.model.keys import CONSUMPTION, REWARD
from colloc.solution.cut_period import CutPeriod
from colloc.stages.choose import choose
from colloc.support.arrays import Array
from colloc.tables.table import Table

_COMPARED = 3  # In how many periods all states are compared: those in which some move most.
_POINTS = 400  # The most continuous states at which that is done.
_GLANCED = 600, 8  # The fewest states that rank the periods, and else one in so many.
_ROUGH = 3e-3  # The last step of a climb, whose square is about the error that it leaves.


class Rival(NamedTuple):
    """Another chain for the same model, and its `expectations` in each period."""

    chain: Chain
    expected: Sequence[dict[str, Table]]

    @classmethod
    def of(cls, periods: Sequence[CutPeriod]) -> Rival:
        """Return that of a solution."""
        prices = periods[0].model.expectations
        return cls(periods[0].chain, [own.model.expected if prices else {} for own in periods])


def on_fewer_nodes(first: CutPeriod, basis: Basis) -> Rival | None:
    """Solve again on half of a basis's nodes, all but the ends moved off them, if that works."""
    own, period, spacings = first.chain, first.shortest.on(basis), []
    for nodes in unit_axes(basis):
        count = max((len(nodes) + 1) // 2, 4)
        ranks = np.linspace(0, len(nodes) - 1, count)
        ranks[1:-1] -= 0.5 * (count < len(nodes))
        spacings.append(Spacing(np.interp(ranks, np.arange(len(nodes)), nodes)))
    try:
        chain = Chain(own.cuts, domain_of(period), spacings, own.scan, own.multimodal)
        return Rival(chain, fill(chain, period))
    except NoCutError:
        return None


def distance(periods: Sequence[CutPeriod], rival: Rival, box: Array) -> tuple[Gap, list[int]]:
    """Return the largest gap at the nodes in a box, and the periods of the largest gaps."""
    first, chain, dates = periods[0], periods[0].chain, np.arange(len(periods))
    counted = np.flatnonzero(to_nodes(first, box))
    places = first.places[:, counted[_spread(_POINTS, len(counted))]]
    if len(periods) > _COMPARED:
        everywhere = states_at(chain, dates, places)
        total = len(everywhere[0])
        some = _spread(max(_GLANCED[0], total // _GLANCED[1]), total)
        states = [np.ascontiguousarray(x[..., some]) for x in everywhere]
        moved = _movements(*(own.choose(*states, _ROUGH) for own in (rival.chain, chain)))
        most = np.zeros(len(periods))
        np.maximum.at(most, states[0], moved)
        dates = np.argsort(-most)[:_COMPARED]
    states = list(states_at(chain, dates, places))
    ours, theirs = (_Outcomes(own, *states) for own in (rival.chain, chain))
    found, size = [], len(states[0]) // len(dates)
    for k, t in enumerate(dates.tolist()):
        period = periods[t]
        part = k * size + np.arange(size).reshape(-1, places.shape[1]).T.ravel()
        points = list(states[1][:, k * size : k * size + places.shape[1]])
        gaps = [*_gaps(ours, theirs, part, period, points)]
        for name, table in period.model.expected.items():
            change = np.abs(rival.expected[t][name].on_grid(points) - table.on_grid(points))
            gaps.append((f"the expectation '{name}'", change / np.abs(table.at_nodes).max()))
        if (reachable := period.model.reachable) is not None:
            solved = np.isin(states[2][part], reachable[t])
            gaps = [(what, sizes.ravel() * solved) for what, sizes in gaps]
        found.append(largest(gaps, period, points))
    return max(found), dates.tolist()


class _Outcomes:
    """The value at some states, the chances of the options, and the means of what is chosen."""

    def __init__(self, chain: Chain, periods: Array, points: Array, discrete: Array) -> None:
        model, found = chain.cuts.model, chain.choose(periods, points, discrete, _ROUGH)
        self.values, self.chances = choose(model, found.values.T.ravel())
        chosen = chain.chosen(periods, discrete, found)
        weights = np.ones((1, 1, 1)) if self.chances is None else self.chances.T[:, None]
        self.means = np.where(weights > 0, weights * chosen, 0.0).sum(axis=0)


def _gaps(
    ours: _Outcomes, theirs: _Outcomes, part: Array, period: CutPeriod, points: list[Array]
) -> Gaps:
    model = period.model
    held = (period.measure(own.values[part].reshape(len(points[0]), -1)) for own in (ours, theirs))
    yield VALUE, relative(*held, period) * central(period, points)
    shape = len(part), *map(len, model.choices.values())
    for k, (name, scale) in enumerate(zip(model.choices, model.scales, strict=True)):
        if scale > 0:
            assert ours.chances is not None
            assert theirs.chances is not None
            change = (ours.chances[part] - theirs.chances[part]).reshape(shape).swapaxes(1, k + 1)
            change = change.reshape(*change.shape[:2], -1).sum(axis=2)
            yield f"the probability of '{name}'", np.nan_to_num(np.abs(change).max(axis=1))
    for (what, *measure), own, right in zip(_kinds(period), ours.means, theirs.means, strict=False):
        gaps = in_levels_of(own[part, None], right[part, None], *measure)
        if gaps.max() > TOLERANCE:  # No basis places a jump exactly.
            gaps = np.where(period.multimodal | (gaps > JUMP), but_the_worst(gaps), gaps)
        yield what, gaps


def _kinds(period: CutPeriod) -> Iterator[tuple[str, bool, float | None]]:
    """Yield what each row of `Chain.chosen` is, whether it is enjoyed, and any floor."""
    functions = period.model.wiring.functions
    read = [] if CONSUMPTION in functions else functions[REWARD].arguments
    for name in period.model.intervals:
        yield f"the choice of '{name}'", name in read, None
    while True:
        yield "consumption", True, 1e-3 if CONSUMPTION in functions else None


def _movements(ours: Choices, theirs: Choices) -> Array:
    """Return a number by which to rank states: how far the best option's positions or value move."""
    best = theirs.values.argmax(axis=0), np.arange(theirs.values.shape[1])
    own, right = ours.values[best], theirs.values[best]
    moved = np.abs(own - right) / (np.abs(right) + np.median(np.abs(right)))
    own, right = (found.positions[best[0], :, best[1]] for found in (ours, theirs))
    room = np.maximum(np.minimum(right, 1 - right), 0.1)
    return np.nan_to_num(np.fmax(moved, (np.abs(own - right) / room).max(axis=1, initial=0.0)))


def _spread(count: int, total: int) -> Array:
    """Return at most `count` of so many places. Multiples of an irrational number have no period."""
    if total <= count:
        return np.arange(total)
    steps = np.arange(count)
    return ((steps + steps * 2**0.5 % 1) * (total / count)).astype(np.int64)
