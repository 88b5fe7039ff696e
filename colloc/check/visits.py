"""Where an error matters: in the middle of the domain, and wherever optimal paths go from there.

Places are in unit coordinates, which run from 0 to 1 over the model's own domain in each period.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from colloc.basis.base import Basis
from colloc.linear.jacobian import Jacobian, multilinear
from colloc.model.description import Description
from colloc.model.steering import steered_axes
from colloc.solution.cut_period import CutPeriod
from colloc.solution.solved_period import SolvedPeriod
from colloc.support.arrays import Array
from colloc.tables.table import Table

RARE = 0.005  # A share of the discounted time that is too small to count.
_RAREST = 0.02  # However rare a state in the middle is, it counts as this share.
_DEVIATIONS = 2.58  # A normal variable is further above its mean for just that share.
_NEAR = 0.05  # A state is on an end within this fraction of a gap between nodes, or of 2%.
_POLICIES = 4  # How many evenly spaced policies stand for all those of a finite horizon.
_REGRESSED = 4000  # The most moves to which a linear law of motion is fitted.


class Visits(NamedTuple):
    """Where optimal paths go. Each array has a row for each axis, and a column for each end.

    Attributes
    ----------
    box
        The lowest and the highest place at which an error counts. That includes a limit that binds
        the worst off, however rarely.
    leaving, resting
        The share of the discounted time in which paths cross an end, or land on it.
    attracts
        Whether paths that are at an end make no headway back, so that all arrive in the long run.
    touched
        Whether any node leads to an end or beyond, even if no path comes to that node.
    steepness
        The rise of the value towards an end of a steered axis, over its slope at the centre.
    """

    box: Array
    leaving: Array
    resting: Array
    attracts: Array
    touched: Array
    steepness: Array

    @classmethod
    def nowhere(cls, model: Description) -> Visits:
        """Return the visits where there are no paths to follow."""
        none = np.zeros((len(model.space.continuous), 2))
        return cls(middle(model), none, none, none > 0, none > 0, none)


def visits(periods: list[SolvedPeriod], overshoot: Array) -> Visits:
    """Follow paths from the middle of the domain, under the policy of a solution.

    Its periods of greatest `overshoot` are among those that are looked at.
    """
    pairs = sampled_pairs(periods, overshoot.argmax(axis=0)[overshoot.any(axis=0)].tolist())
    if not pairs:
        return Visits.nowhere(periods[0].model)
    first = pairs[0][0]
    model, grid = first.model, first.grid
    box, none = middle(model), np.zeros((len(grid.axes), 2))
    steps = [_Step(now, later) for now, later in pairs]
    steered, lottery, steepness = steered_axes(model), multilinear(grid), steps[0].steepness()
    # Lotteries between a few nodes would scatter a state that nobody steers much too widely.
    linear = [k for k in range(len(box)) if lottery is None or (steered and k not in steered)]
    reached, leaving, resting = box.copy(), none.copy(), none.copy()
    if linear:
        mean, deviation = steps[len(steps) // 2].settles()
        reached = mean[:, None] + _DEVIATIONS * deviation[:, None] * [-1, 1]
        leaving = ndtr((mean[:, None] - steps[0].ends) * [-1, 1] / deviation[:, None])
        leaving *= np.any([step.beyond.any(axis=2) for step in steps], axis=0)
    if lottery is not None:
        settled = np.tile([-np.inf, np.inf], (len(box), 1))
        settled[linear] = reached[linear]
        times = _times(steps, to_nodes(first, box), to_nodes(first, settled))
        by_node = np.sum(times, axis=(0, 2)).reshape([axis.node_count for axis in grid.axes])
        crossing = np.sum([*map(_Step.at_the_ends, steps, times)], axis=0)
        start = to_nodes(first, box)
        at_once = np.max([step.at_once(start) for step in steps], axis=0)
        crossing[0] = np.maximum(crossing[0], at_once * _RAREST)
        for k, places in enumerate(axes_in_units(first)):
            if k not in linear:
                share = by_node.swapaxes(0, k).reshape(len(places), -1).sum(axis=1)
                outermost = share.cumsum().searchsorted([RARE, 1 - RARE]).clip(0, len(places) - 1)
                reached[k], (leaving[k], resting[k]) = places[outermost], crossing[:, k]
    limits = np.any([step.binds() for step in steps], axis=0) & (steepness < 0)
    reached = np.where(limits, [0.0, 1.0], reached)
    box = np.c_[np.fmin(box, reached)[:, 0], np.fmax(box, reached)[:, 1]].clip(0, 1)
    if model.horizon:
        # A fall at one age is rare in any case, yet sets that age's policy where it threatens.
        falls = np.max([step.at_once(to_nodes(first, box)) for step in steps], axis=0) > RARE
        leaving = np.maximum(leaving, RARE * (falls & (steepness < 0)))
    attracts = np.all([step.attracts() for step in steps], axis=0)
    if model.horizon and steered:  # Paths were followed to their end, which may come first.
        attracts[[k not in steered for k in range(len(box))]] = False
    touched = np.any([step.touches() for step in steps], axis=0)
    return Visits(box, leaving, resting, attracts, touched, steepness)


def sampled_pairs(
    periods: list[SolvedPeriod], also: Sequence[int] = ()
) -> list[tuple[SolvedPeriod, SolvedPeriod]]:
    """Return a few periods from the first to the last that has a future, each with its next."""
    if periods[0].t is None:
        return [(periods[0].coarsened, periods[0].coarsened)]
    count = len(periods) - 1
    dates = np.linspace(0, count - 1, min(count, _POLICIES)).round().astype(int)
    sampled = sorted({*dates.tolist(), *also})
    return [(periods[t].coarsened, periods[t + 1].coarsened) for t in sampled]


def middle(model: Description, basis: Basis | None = None) -> Array:
    """Return the box well inside the model's domain or another, by level or by the nodes around.

    Users leave a wide margin for a state that just happens to the agent, so beside states that
    are chosen only its centre counts.
    """
    steered, axes = steered_axes(model), (basis or model.space.basis).axes
    box = np.empty((len(axes), 2))
    for k, axis in enumerate(axes):
        wide = k in steered or not steered
        ranks = np.array([0.25, 0.75] if wide else [0.35, 0.65]) * (axis.node_count - 1)
        by_nodes = np.interp(ranks, np.arange(axis.node_count), axis.nodes)
        low, high = (by_nodes - axis.lower) / (axis.upper - axis.lower)
        box[k] = (min(low, 0.15), max(high, 0.85)) if wide else (low, high)
    return box


def in_units(model: Description, points: Sequence[Array]) -> list[Array]:
    """Return the unit coordinates of some states."""
    pairs = zip(model.space.basis.axes, points, strict=True)
    return [(x - axis.lower) / (axis.upper - axis.lower) for axis, x in pairs]


def in_levels(model: Description, places: Sequence[Array] | Array) -> list[Array]:
    """Undo `in_units`."""
    pairs = zip(model.space.basis.axes, places, strict=True)
    return [axis.lower * (1 - u) + axis.upper * u for axis, u in pairs]


def axes_in_units(period: SolvedPeriod) -> list[Array]:
    """Return the nodes of each axis."""
    return in_units(period.model, [axis.nodes for axis in period.grid.axes])


def ends_of(basis: Basis) -> Array:
    """Return the ends of a domain in levels, a row for each axis."""
    return np.array([[axis.lower, axis.upper] for axis in basis.axes]).reshape(-1, 2)


def within(box: Array, places: Sequence[Array]) -> Array:
    """Return which places lie in a box."""
    bounds = zip(places, box, strict=True)
    return np.all([(u >= low - 1e-12) & (u <= high + 1e-12) for u, (low, high) in bounds], axis=0)


def to_nodes(period: SolvedPeriod, box: Array) -> Array:
    """Return which nodes lie in a box, which on an axis that has none there takes the nearest."""
    box = box.copy()
    for ends, nodes in zip(box, axes_in_units(period), strict=True):
        if not ((nodes >= ends[0]) & (nodes <= ends[1])).any():
            ends[:] = nodes[
                (nodes.searchsorted(ends[0]) - np.array([1, 0])).clip(0, len(nodes) - 1)
            ]
    return within(box, in_units(period.model, period.grid.coordinates))


class _Step:
    """Where the nodes of one period lead.

    Attributes
    ----------
    beyond
        By axis and end, which of the `moves` cross it.
    """

    def __init__(self, now: SolvedPeriod, later: SolvedPeriod) -> None:
        self.now, self.later, best = now, later, now.best
        self.moves = best.moves(np.minimum(best.discounts, 0.999))
        self.state = np.arange(len(self.moves.starts) - 1).repeat(np.diff(self.moves.starts))
        self.node = self.state // now.model.space.discrete_count
        self.today = np.array(in_units(now.model, now.grid.coordinates))
        self.tomorrow = np.array(in_units(later.model, self.moves.points))
        self.ends = np.array(in_units(later.model, list(ends_of(later.grid))))
        self._distance = (self.tomorrow[:, None] - self.ends[..., None]) * [[-1], [1]]
        gaps = [np.diff(nodes) if len(nodes) > 1 else [1.0] for nodes in axes_in_units(later)]
        self._near = _NEAR * np.minimum([[own[0], own[-1]] for own in gaps], 0.02)
        self.beyond = (self._distance > 1e-9) & (self.moves.weights > 1e-12)

    def carrier(self) -> Jacobian:
        """Return the matrix that carries masses on, by lotteries between the nodes."""
        lottery, model = multilinear(self.later.grid), self.later.model
        assert lottery is not None
        ones = np.ones((lottery.size, model.space.discrete_count))
        return Jacobian(lottery, model.transition_matrix, ones, self.moves, masses=True)

    def at_the_ends(self, time: Array) -> Array:
        """Return how much of the time at each state ends in a move beyond each end, and on it."""
        flows = time.ravel()[self.state] * self.moves.weights
        return np.array([self.beyond @ flows, (self._distance > -self._near[..., None]) @ flows])

    def at_once(self, nodes: Array) -> Array:
        """Return the greatest chance that one step from any of some nodes crosses each end."""
        # Whoever has seen a shock is in a state of their own.
        weights = np.sign(self.moves.weights) if self.now.model.space.seen else self.moves.weights
        flows = self.beyond * (weights * nodes[self.node])
        return np.add.reduceat(flows, self.moves.starts[:-1], axis=2).max(axis=2).clip(0, 1)

    def binds(self) -> Array:
        """Return the ends that are limits which bind: some land exactly there, and can get away."""
        landing = (np.abs(self._distance) <= 1e-9) & (self.moves.weights > 1e-12)
        inner = np.abs(self.today[:, None, self.node] - self.ends[..., None]) > 1e-9
        return (landing & (inner | ~self.attracts()[..., None])).any(axis=2)

    def touches(self) -> Array:
        """Return the ends to which any node leads, or beyond."""
        return ((self._distance > -self._near[..., None]) & (self.moves.weights > 0)).any(axis=2)

    def attracts(self) -> Array:
        """Return the ends from whose nodes the mean next state hardly moves inwards."""
        found = np.zeros((len(self.today), 2), dtype=bool)
        for k, nodes in enumerate(axes_in_units(self.later)):
            for end, sign in enumerate((-1, 1) if len(nodes) > 1 else ()):
                outward = sign * self.today[k]
                weights = self.moves.weights * (outward == outward.max())[self.node]
                moved = sign * (self.tomorrow[k] - nodes[-end]) + self._near[k, end]
                found[k, end] = weights @ moved >= 0
        return found

    def steepness(self) -> Array:
        """Return the `Visits.steepness`, in the discrete state in which it is greatest."""
        axes = self.later.grid.axes
        found = np.zeros((len(axes), 2))
        for k in steered_axes(self.now.model) if self.now.model.intervals else []:
            nodes = axes[k].nodes
            step = 1e-6 * np.diff(nodes[:2]).sum()
            along = np.array([nodes[0], nodes[-1] - step, (nodes[0] + nodes[-1]) / 2])
            lines = [np.full(6, (axis.lower + axis.upper) / 2) for axis in axes]
            lines[k] = np.r_[along, along + step]
            points, discrete = self.later.every_state(lines)
            at, beside = self._tomorrow(points, discrete).reshape(2, 3, -1)
            slopes = np.nan_to_num(beside - at, nan=np.inf) if self.now.holds_values else at
            ratios = np.nan_to_num(np.abs(slopes[:2] / slopes[2])).max(axis=1)
            found[k] = np.sign(slopes[2].sum()) * np.array([-1, 1]) * (ratios + 1e-300)
        return found

    def _tomorrow(self, points: list[Array], discrete: Array) -> Array:
        """Return what today's choice takes tomorrow's value, or its marginal value, to be."""
        if isinstance(self.later, CutPeriod):
            return np.fmax(self.later.value_at(points, discrete), -np.inf)
        table = self.now.continuation
        assert isinstance(table, Table)
        return table.transform.inverse(
            table.transformed(points, discrete, discrete.shape), discrete
        )

    def settles(self) -> tuple[Array, Array]:
        """Return the mean and deviation of each state within the horizon, were its law linear."""
        some = slice(None, None, len(self.node) // _REGRESSED * 2 + 1)
        weights, d = np.sqrt(self.moves.weights[some]), len(self.today)
        before = np.r_[self.today[:, self.node[some]], [np.ones(len(weights))]] * weights
        after = self.tomorrow[:, some] * weights
        law = np.eye(d + 1)
        law[:d] = np.linalg.lstsq(before.T, after.T)[0].T
        noise, variance = after - law[:d] @ before, np.zeros((d + 1, d + 1))
        variance[:d, :d] = noise @ noise.T / (weights @ weights + 1e-300)
        discount = self.moves.weights.sum() / (len(self.moves.starts) - 1)
        ahead = min(1 / (1 - discount), self.now.model.horizon or np.inf)
        for _ in range(int(np.log2(ahead)) + 1):  # Each round doubles the number of periods.
            law, variance = law @ law, variance + law @ variance @ law.T
        return law[:d] @ np.r_[[0.5] * d, 1], np.sqrt(variance.diagonal()[:d]) + 1e-12


def _times(steps: list[_Step], start: Array, counted: Array) -> list[Array]:
    """Return the share of the discounted time that paths spend at each state, under each policy."""
    model = steps[0].now.model
    mass = np.outer(start, np.ones(model.space.discrete_count))
    if model.horizon is None:
        times = [np.fmax(steps[0].carrier().solve(mass, 1e-4), 0.0)]
    else:
        times, fresh = [], mass
        for step in steps:  # Some set out from the middle in every period.
            carrier, total = step.carrier(), np.zeros(mass.shape)
            for _ in range(-(-model.horizon // len(steps))):
                total, mass = total + mass, carrier.carry(mass) + fresh
            times.append(total)
    times = [time * counted[:, None] for time in times]
    whole = sum(time.sum() for time in times) + 1e-300
    return [time / whole for time in times]
