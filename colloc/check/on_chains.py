"""How far two longer chains are apart. They answer for all periods at once, so all are compared."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence

import numpy as np

from colloc.basis.base import Basis
from colloc.basis.hermite import Spacing
from colloc.check.gaps import (
    HARMLESS,
    JUMP,
    TOLERANCE,
    VALUE,
    Gap,
    but_the_worst,
    central,
    largest,
    relative,
)
from colloc.check.halving import Halving
from colloc.check.places import to_nodes, within
from colloc.check.policies import (
    EXPECTATION,
    beside_a_jump,
    is_fine,
    kinds,
    near_a_jump,
    outcomes,
)
from colloc.cuts.chain import Chain, Choices
from colloc.cuts.expressions import NoCutError
from colloc.cuts.maximiser import ROUGH
from colloc.cuts.placing import domain_of, states_at, unit_axes, with_draws
from colloc.methods.run import Stopping
from colloc.methods.settling_chain import Filled
from colloc.methods.with_cuts import fill, filled
from colloc.solution.cut_period import CutPeriod
from colloc.support.arrays import Array

_COMPARED = 3  # In how many periods all states are compared: those in which some move most.
_POINTS = 150, 400  # The fewest continuous states for that, if the policy jumps; and the most.
_GLANCED = 600, 8, 120  # The fewest states in a glance; else one in so many; the most a period.
_SPARED = 16  # A gap that is this far below the largest is not looked into.
_ROUGHLY = Stopping(1e-3, 20)


def on_fewer_nodes(periods: Sequence[CutPeriod], basis: Basis) -> Filled | None:
    """Solve again on half of a basis's nodes, all but the ends moved off them, if that works."""
    own, period, spacings = periods[0].chain, periods[0].shortest.on(basis), []
    for nodes in unit_axes(basis):
        count = max((len(nodes) + 1) // 2, 4)
        ranks = np.linspace(0, len(nodes) - 1, count)
        ranks[1:-1] -= 0.5 * (count < len(nodes))
        spacings.append(Spacing(np.interp(ranks, np.arange(len(nodes)), nodes)))
    try:
        chain = Chain(
            own.cuts,
            domain_of(period),
            spacings,
            own.search._replace(precision=ROUGH, watches=False),
        )
        return Filled(chain, fill(chain, period, _ROUGHLY, filled(periods))[0])
    except NoCutError:
        return None


class Comparison:
    """Two chains, compared in a box. A glance at a few states of each period ranks the periods."""

    def __init__(self, periods: Sequence[CutPeriod], rival: Filled, box: Array) -> None:
        self._periods, self._rival, self._places = periods, rival, _places(periods[0], box)
        if len(periods) <= _COMPARED:
            return
        chain, places = periods[0].chain, self._places
        shape = len(periods), chain.cuts.model.space.discrete_count, places.shape[1]
        each = min(shape[1] * shape[2] // _GLANCED[1], _GLANCED[2])
        some = _spread(max(_GLANCED[0], each * len(periods)), math.prod(shape))
        when, which, at = np.array(np.unravel_index(some, shape))
        self._when, self._where, domain = when, places[:, at], chain.domain[..., when]
        points = domain[:, 0] * (1 - self._where) + domain[:, 1] * self._where
        states = when, _with_draws(chain, when, points), which
        self._moved = _movements(*(own.choose(*states, ROUGH) for own in (rival.chain, chain)))

    def gap(self, growth: float) -> Gap:
        """Return the largest gap, where the better chain has `growth` times the other's nodes."""
        return self._in(self._ranked(self._places), self._places, growth)

    def halving(self) -> Halving:
        """Return it for half the nodes, with the periods that were compared."""
        return Halving(self.gap(2), self._ranked(self._places))

    def beside_an_end(self, box: Array) -> Gap:
        """Return the largest gap in a part of the box, where it changes slowly with age."""
        places = _places(self._periods[0], box)
        return self._in(self._ranked(places)[: 1 + 2 * self._periods[0].multimodal], places, 1)

    def _in(self, dates: list[int], places: Array, growth: float) -> Gap:
        return _Gaps(self._periods, self._rival, np.array(dates), places).largest(growth)

    def _ranked(self, places: Array) -> list[int]:
        """Return the periods in which the states among some places seem to move most."""
        if len(self._periods) <= _COMPARED:
            return [*range(len(self._periods))]
        inside = within(np.array([places.min(axis=1), places.max(axis=1)]).T, [*self._where])
        moved, most = self._moved * inside, np.zeros(len(self._periods))
        np.maximum.at(most, self._when, moved)
        dates = np.argsort(-most)[:_COMPARED].tolist()
        if not self._periods[0].multimodal:
            return dates
        # The most is then at a jump, and says little of the rest.
        usually = np.argsort(-np.bincount(self._when, np.minimum(moved, JUMP), len(most))).tolist()
        return [*dict.fromkeys([usually[0], dates[0], *usually[1:_COMPARED]])][:_COMPARED]


class _Gaps:
    """The gaps in the value and in each row of the policy, at some places in some periods."""

    def __init__(
        self, periods: Sequence[CutPeriod], rival: Filled, dates: Array, places: Array
    ) -> None:
        chain, own, count = periods[0].chain, filled(periods), places.shape[1]
        assert own is not None
        when, points, discrete = states_at(chain, dates, places)
        self._own, self._states = own, [when, _with_draws(chain, when, points), discrete]
        (values, ours), (right, self._rows) = (outcomes(x, *self._states) for x in (rival, own))
        self._kinds = [*itertools.islice(kinds(periods[0]), len(ours))]
        self._sizes, self._parts = np.empty(ours.shape), []
        for k, period in enumerate(periods[t] for t in dates):
            part = slice(k * len(when) // len(dates), (k + 1) * len(when) // len(dates))
            for row, (_, size) in enumerate(self._kinds):
                self._sizes[row, part] = size(ours[row, part], self._rows[row, part])
            where = list(points[:, part][:, :count])
            rough, fine = (period.measure(x[part].reshape(-1, count).T) for x in (values, right))
            in_value = relative(rough, fine, period) * central(period, where)
            self._parts.append((period, part, where, in_value))
        self._gaps = np.fmax(np.abs(ours - self._rows) / self._sizes, 0.0)

    def largest(self, growth: float) -> Gap:
        """Return the largest, but for a few states beside the policy's jumps."""
        first, gaps, sizes = self._parts[0][0], self._gaps, self._sizes
        doubtful = (gaps > HARMLESS) & first.multimodal
        for row, (what, _) in enumerate(self._kinds):
            if what.startswith(EXPECTATION) and doubtful[row].any():
                doubtful[row] &= is_fine(first, self._states[1])
        for _, part, _, _ in self._parts if doubtful.any() else ():
            for own, row in zip(doubtful[:, part], gaps[:, part], strict=True):
                own &= row > but_the_worst(row)
        given, least = (self._own, self._states), HARMLESS / 2 * sizes
        excused = doubtful & beside_a_jump(*given, self._rows, least, doubtful.any(axis=0))
        gap = self._but_for(excused)
        doubtful &= ~excused & (gaps > max(TOLERANCE, gap.size / _SPARED))
        if not doubtful.any():
            return gap
        doubtful &= near_a_jump(*given, gaps * sizes / 2, doubtful.any(axis=0), growth)
        return gap._replace(but_for_jumps=self._but_for(excused | doubtful).size)

    def _but_for(self, excused: Array) -> Gap:
        found = []
        for period, part, where, in_value in self._parts:
            rows = [(VALUE, in_value)]
            both = zip(self._kinds, self._gaps[:, part], excused[:, part], strict=True)
            for (what, _), row, spared in both:
                row = np.where(spared, but_the_worst(row), row) if spared.any() else row
                rows.append((what, row.reshape(-1, len(in_value)).T))
            if (reachable := period.model.reachable) is not None:
                counted = np.isin(np.arange(in_value.shape[1]), reachable[period.t or 0])
                rows = [(what, row * counted) for what, row in rows]
            found.append(largest(rows, period, where))
        return max(found)


def _with_draws(chain: Chain, periods: Array, points: Array) -> Array:
    """Give each state its own draw of any seen shocks."""
    if not chain.cuts.period.seen:
        return points
    return with_draws(chain, periods, points, np.arange(len(periods)) * 2**0.5 % 1)


def _places(period: CutPeriod, box: Array) -> Array:
    """Return the unit coordinates of nodes in a box. A jump can hide between few of those."""
    places = period.places[:, to_nodes(period, box)]
    if period.jumps and len(box) == 1 and 1 < places.shape[1] < _POINTS[0]:
        ranks = np.linspace(0, places.shape[1] - 1, _POINTS[0])
        return np.interp(ranks, np.arange(places.shape[1]), places[0])[None]
    return places[:, _spread(_POINTS[1], places.shape[1])]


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
