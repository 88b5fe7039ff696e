"""Where the nodes of a solution lead, in a few periods from the first to the last with a future."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from colloc.basis.base import Basis
from colloc.basis.bsplines import Averager
from colloc.basis.product import join
from colloc.check.places import OUTWARD, OnNodes, ends_of, in_units
from colloc.cuts.paths import Paths
from colloc.cuts.placing import unit_axes
from colloc.linear.moves import Moves
from colloc.model.description import Description
from colloc.solution.cut_period import CutPeriod
from colloc.solution.solved_period import SolvedPeriod
from colloc.support.arrays import Array, spread
from colloc.support.caching import cached_property

_POLICIES = 4  # How many evenly spaced policies stand for all those of a finite horizon.
_COARSE = 30, 14, 9  # The most nodes on each axis of a longer chain, by the number of axes.


def sampled_dates(periods: Sequence[SolvedPeriod]) -> list[int]:
    """Return those periods' numbers."""
    if periods[0].t is None:
        return [0]
    count = min(len(periods) - 1, _POLICIES)
    return [round(k * (len(periods) - 2) / max(count - 1, 1)) for k in range(count)]


class Steps:
    """The steps from the `sampled_dates`, and `also` from some others.

    Attributes
    ----------
    now, later
        Each one's period and the next, on the nodes between which paths are followed.
    sampled
        Which of them are from the `sampled_dates`.
    today, ends
        By step and axis, in unit coordinates: the nodes, and the ends of tomorrow's domain.
    """

    def __init__(self, periods: Sequence[SolvedPeriod], also: Sequence[int] = ()) -> None:
        even = sampled_dates(periods)
        self.periods, self.dates = periods, sorted({*even, *also})
        self.sampled = np.array([t in even for t in self.dates])
        first, ahead = periods[0], periods[0].t is not None
        seen: Sequence[OnNodes] | dict[int, OnNodes] = periods
        if isinstance(first, CutPeriod):
            seen = _coarsened(first, {*self.dates, *(t + ahead for t in self.dates)})
        self.now, self.later = ([seen[t + k] for t in self.dates] for k in (0, ahead))
        self.today = np.array([in_units(own.model, own.grid.coordinates) for own in self.now])
        self.ends = np.array([in_units(own.model, list(ends_of(own.grid))) for own in self.later])

    @property
    def moves(self) -> list[Moves]:
        """The discounted moves of each step."""
        return self._moved[0]

    @property
    def discounts(self) -> Array:
        """The mean discount, by step, node and discrete state."""
        return self._moved[1]

    @cached_property
    def extremes(self) -> Array:
        """How far out a choice can lead, and must risk leading; then by step, axis, end, node."""
        if self._paths is None:
            own = self.periods
            pairs = ((own[t], own[t + (own[0].t is not None)]) for t in self.dates)
            return np.array([*itertools.starmap(_extremes, pairs)]).swapaxes(0, 1)
        domains = np.array([ends_of(own.model.space.basis) for own in self.later])[..., None]
        lower, upper = domains[:, :, :1], domains[:, :, 1:]
        return (self._paths.extremes().swapaxes(0, 1) - lower * OUTWARD[:, None]) / (upper - lower)

    @cached_property
    def _paths(self) -> Paths | None:
        if not isinstance(first := self.periods[0], CutPeriod):
            return None
        points = np.array([own.grid.coordinates for own in self.now]).swapaxes(0, 1)
        return Paths(first.chain, np.array(self.dates), points)

    @cached_property
    def _moved(self) -> tuple[list[Moves], Array]:
        if self._paths is not None:
            return self._paths.moves()
        choices = [(own, own.discounts) for own in (self.periods[t].made for t in self.dates)]
        means = np.array([best.average(discounts) for best, discounts in choices])
        moves = [best.moves(np.minimum(discounts, 0.999)) for best, discounts in choices]
        return moves, means.reshape(len(means), self.today.shape[2], -1)


class _Coarse(NamedTuple):
    model: Description
    grid: Basis


def _coarsened(first: CutPeriod, dates: set[int]) -> dict[int, OnNodes]:
    """Return some periods of a longer chain on few enough nodes to follow paths between them."""
    chain, model, most = first.chain, first.chain.cuts.model, _COARSE[len(first.chain.axes) - 1]
    axes = [axis if axis.n <= most else axis.resized(most) for axis in first.grid.axes]
    places, grids, found = unit_axes(join(axes)), dict[bytes, Basis](), dict[int, OnNodes]()
    for t in dates:
        ends = chain.domain[..., t]
        if ends.tobytes() not in grids:
            nodes = (low * (1 - u) + high * u for u, (low, high) in zip(places, ends, strict=True))
            grids[ends.tobytes()] = join([Averager(own, degree=1) for own in nodes])
        found[t] = _Coarse(
            model.at(t) if model.aging_states else first.model, grids[ends.tobytes()]
        )
    return found


def _extremes(now: SolvedPeriod, later: SolvedPeriod) -> tuple[Array, Array]:
    """Try the best choice, and the corners of the controls' box."""
    problem, count = now.problem, now.grid.node_count
    corners = np.array([*itertools.product((0.0, 1.0), repeat=len(problem.free))]).T
    trials = np.concatenate([corners[..., None] * np.ones(problem.size), now.positions[:, None]], 1)
    scope = problem.choose(trials)
    scope.strict = False
    points, _, chances, shape = problem.outcomes(scope)
    furthest, nearest = np.empty((2, len(points), 2, count))
    draws, options = 1 if chances is None else shape[0], now.model.options
    for k, x in enumerate(in_units(later.model, points)):
        x = spread(x, shape).reshape(draws, -1, count, problem.size // count // options, options)
        for end, sign in enumerate(OUTWARD):
            worst = np.fmax.reduce(sign * x)
            furthest[k, end] = np.fmax.reduce(worst, axis=(0, 2, 3))
            nearest[k, end] = np.fmin.reduce(worst, axis=(0, 3)).max(axis=1)
    return furthest, nearest
