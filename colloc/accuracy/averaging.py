"""The mean gap between two policies, which is found closely even where they jump.

Two policies that jump at nearly the same place differ on a sliver that a sample would miss, or hit
and overrate. So states lie on lines along one axis, and a step that holds a jump is cut ever finer.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from colloc.accuracy.comparison import distances, policies
from colloc.basis.base import Axis, Basis
from colloc.core import Query, Solution, solved
from colloc.model.description import Description
from colloc.population.agents import Sample, sample_states, scattered
from colloc.support.arrays import Array, product

_LINES, _STEPS = 48, 40  # The most lines, and the fewest steps on each.
_CUTS = np.arange(1, 8) / 8
_DEPTH = 8  # How often a step may be cut.
_MOST_JUMPS, _CULPRITS = 100, 100


class Gaps(NamedTuple):
    """States, the gaps there, and weights for each mean: first those over the user's domain.

    Attributes
    ----------
    culprits
        A few of the states, drawn in proportion to their part in the means.
    """

    states: Sample
    sizes: Array
    weights: Array
    culprits: Sample

    @property
    def mean(self) -> float:
        """The worst of the means."""
        return float((self.weights @ self.sizes).max())

    @property
    def mean_as_given(self) -> float:
        """The worst of the means over the domain that the user gave."""
        return float((self.weights[:3] @ self.sizes).max())


def may_jump(solution: Solution) -> bool:
    """Return whether there are discrete choices, rival peaks, or kinks such as a fixed cost."""
    periods = solved(solution).periods
    return any(p.interpolates and (p.multimodal or p.has_kinks) for p in periods)


class Yardstick:
    """Compares one solution with others, at states that crowd where its nodes do.

    Parameters
    ----------
    given
        The user's basis, whose domain may be narrower than the solution's.
    negligible
        A part of the mean that need not be found.
    """

    def __init__(self, solution: Solution, given: Basis, negligible: float, along: int = 0) -> None:
        self.solution, self.along, self.negligible = solution, along, negligible
        self.model = model = solved(solution).model
        axes, nodes = model.space.basis.axes, model.space.basis.node_count
        self.slices = [*map(_slices, axes, given.axes)]
        count = 2000 + 30 * min(nodes, 1000) if len(axes) == 1 else 3000 if len(axes) <= 3 else 500
        self.jumps = may_jump(solution)
        self.lines, steps = sample_states(model, count), 1
        if self.jumps:
            self.lines = _lines(model)
            steps = max(min(count, 500 + 4 * nodes) // len(self.lines.discrete), _STEPS)
        lines = len(self.lines.discrete)
        self.positions = scattered(lines, len(axes) + 2)
        self.line, step = np.divmod(np.arange(lines * steps), steps)
        self.place = (step + self.positions[along][self.line]) / steps
        self.ours = policies(solution, self._located(self.line, self.place)[0])

    def __call__(self, other: Solution) -> Gaps:
        """Return the gaps between the solution's policy and the other's."""
        line, place, ours = self.line, self.place, self.ours
        theirs = policies(other, self._located(line, place)[0])
        for _ in range(_DEPTH * self.jumps):
            # A large error need be found only roughly.
            gap = distances(self.solution, ours, theirs) @ _lengths(line, place) / (line[-1] + 1)
            least = max(self.negligible, gap / 4)
            at = np.union1d(*(self._steep(line, place, own, least) for own in (ours, theirs)))
            if not len(at):
                break
            between = place[at, None] + np.diff(place)[at, None] * _CUTS
            before = at.repeat(len(_CUTS))
            states = self._located(line[before], between.ravel())[0]
            added = (
                line[before],
                between.ravel(),
                *(policies(s, states) for s in (self.solution, other)),
            )
            line, place, ours, theirs = (
                np.insert(old, before + 1, new, axis=0)
                for old, new in zip((line, place, ours, theirs), added, strict=True)
            )
        states, weights = self._located(line, place)
        weights *= _lengths(line, place)
        weights /= weights.sum(axis=1, keepdims=True)
        sizes = distances(self.solution, ours, theirs)
        parts = (sizes * weights.sum(axis=0)).cumsum()
        picks = parts.searchsorted(parts[-1] * (np.arange(_CULPRITS) + 0.5) / _CULPRITS)
        return Gaps(states, sizes, weights, self._located(line[picks], place[picks])[0])

    def _steep(self, line: Array, place: Array, policy: Array, least: float) -> Array:
        """Return the steps over which a policy changes far faster than over one beside them."""
        joined, lengths = np.diff(line) == 0, np.abs(np.diff(place))
        changes = distances(self.solution, policy[:-1], policy[1:]) * joined
        slopes = np.pad(np.where(joined, changes / lengths, np.inf), 1, constant_values=np.inf)
        hidden = changes * lengths * (slopes[1:-1] > 3 * np.minimum(slopes[:-2], slopes[2:]))
        at = np.argsort(-hidden)[:_MOST_JUMPS]
        return at[hidden[at] > least]

    def _located(self, line: Array, place: Array) -> tuple[Sample, Array]:
        """Return the states at these places on these lines, and their density under each mean."""
        states, weights = Sample(self.model, line * 3**0.5 % 1), np.ones((6, len(line)))
        states.points, states.discrete = [], self.lines.discrete[line]
        states.periods = None if self.lines.periods is None else self.lines.periods[line]
        for k, (cuts, masses) in enumerate(self.slices):
            rank = (place if k == self.along else self.positions[k][line]) * (len(cuts) - 1)
            states.points.append(np.interp(rank, np.arange(len(cuts)), cuts))
            weights *= masses[:, rank.astype(int)]
        return states, weights


def _lengths(line: Array, place: Array) -> Array:
    """Return the part of its line that is nearest to each state."""
    middles, joined = (place[1:] + place[:-1]) / 2, np.diff(line) == 0
    return np.r_[np.where(joined, middles, 1), 1] - np.r_[0, np.where(joined, middles, 0)]


def _lines(model: Description) -> Query:
    """Return a state on each line. With one axis there may be few enough to take them all."""
    lines = sample_states(model, _LINES)
    periods = np.zeros(1, dtype=int) if lines.periods is None else np.unique(lines.periods)
    if (
        len(lines.points) == 1
        and not model.space.seen
        and len(periods) * model.space.discrete_count < _LINES
    ):
        lines.discrete, ages = product(np.arange(model.space.discrete_count), periods)
        lines.periods = ages if model.horizon else None
    return lines


def _slices(axis: Axis, given: Axis) -> tuple[Array, Array]:
    """Cut an axis into slices to be sampled equally often; return their mass under each mean.

    Over each of the two domains, one mean is even and the others crowd towards either end.
    """
    even = np.linspace(0, 1, 300)
    crowded = given.lower + (given.upper - given.lower) * np.r_[even**3, 1 - even[::3] ** 2]
    cuts = np.unique(np.r_[axis.grid(900), crowded].clip(axis.lower, axis.upper))
    positions = [((cuts - a.lower) / (a.upper - a.lower)).clip(0, 1) for a in (given, axis)]
    return cuts, np.abs(np.diff([f for u in positions for f in (u, np.sqrt(u), np.sqrt(1 - u))]))
