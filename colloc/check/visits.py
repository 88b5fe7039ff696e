"""Where an error matters: in the middle of the domain, and wherever optimal paths go from there."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from colloc.basis.product import has_full_grid
from colloc.check.places import (
    OUTWARD,
    axes_in_units,
    in_units,
    middle,
    spanning,
    to_nodes,
)
from colloc.check.steps import Steps
from colloc.linear.jacobian import Jacobian, multilinear
from colloc.model.description import Description
from colloc.model.steering import steered_axes
from colloc.solution.cut_period import CutPeriod
from colloc.solution.solved_period import SolvedPeriod
from colloc.support.arrays import Array
from colloc.support.routines import pointer
from colloc.support.runtime import kernel
from colloc.tables.table import Table

RARE = 0.005  # A share of the discounted time that is too small to count.
_RAREST = 0.02  # However rare a state in the middle is, it counts as this share.
_DEVIATIONS = 2.58  # A normal variable is further above its mean for just that share.
_NEAR = 0.05  # A state is on an end within this fraction of a gap between nodes, or of 2%.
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


def visits(steps: Steps) -> Visits:
    """Follow paths from the middle of the domain, under the policy of a solution."""
    first, model = steps.now[0], steps.now[0].model
    box, none = middle(model), np.zeros((len(first.grid.axes), 2))
    steered, flows, steepness = steered_axes(model), _Flows(steps), _steepness(steps.periods)
    has_lotteries = has_full_grid(first.grid)
    # Lotteries between a few nodes would scatter a state that nobody steers much too widely.
    linear = [k for k in range(len(box)) if not has_lotteries or (steered and k not in steered)]
    reached, leaving, resting = box.copy(), none.copy(), none.copy()
    if linear:
        mean, deviation = _settles(steps, len(steps.dates) // 2)
        reached = mean[:, None] + _DEVIATIONS * deviation[:, None] * OUTWARD
        leaving = ndtr((mean[:, None] - steps.ends[0]) * OUTWARD / deviation[:, None])
        leaving *= flows.beyond.any(axis=(0, 3, 4))
    if has_lotteries:
        settled, start = np.tile([-np.inf, np.inf], (len(box), 1)), to_nodes(first, box)
        settled[linear] = reached[linear]
        times = _times(steps, start, to_nodes(first, settled))
        by_node = times.sum(axis=(0, 2)).reshape([axis.node_count for axis in first.grid.axes])
        crossing, landing = (np.einsum("skenc,snc->ke", x, times) for x in (flows.beyond, flows.on))
        crossing = np.maximum(crossing, flows.at_once(start) * _RAREST)
        for k, places in enumerate(axes_in_units(first)):
            if k not in linear:
                share = by_node.swapaxes(0, k).reshape(len(places), -1).sum(axis=1)
                outermost = share.cumsum().searchsorted([RARE, 1 - RARE])
                reached[k] = places.take(outermost, mode="clip")
                leaving[k], resting[k] = crossing[k], landing[k]
    reached = np.where(flows.binds() & (steepness < 0), [0.0, 1.0], reached)
    box = spanning(box, reached).clip(0, 1)
    if model.horizon:
        # A fall at one age is rare in any case, yet sets that age's policy where it threatens.
        falls = flows.at_once(to_nodes(first, box)) > RARE
        leaving = np.maximum(leaving, RARE * (falls & (steepness < 0)))
    attracts = flows.attracts.all(axis=0)
    if model.horizon and steered:  # Paths were followed to their end, which may come first.
        attracts[[k not in steered for k in range(len(box))]] = False
    touched = flows.on.max(axis=(0, 3, 4)) > 0
    return Visits(box, leaving, resting, attracts, touched, steepness)


class _Flows:
    """What becomes of each state at the ends. Arrays are by step, axis and end, then by state.

    Attributes
    ----------
    beyond, on
        The discounted chance of a move that crosses the end, and of one that at least reaches it.
    attracts
        Whether the mean next state from the end's own nodes hardly moves inwards.
    """

    def __init__(self, steps: Steps) -> None:
        count, d, nodes = steps.today.shape
        tallies = np.empty((4, count, d, 2, nodes, steps.now[0].model.space.discrete_count))
        for step, (later, moves) in enumerate(zip(steps.later, steps.moves, strict=True)):
            for k, (axis, own) in enumerate(
                zip(later.grid.axes, later.model.space.basis.axes, strict=True)
            ):
                ends, width = np.array([axis.lower, axis.upper]), own.upper - own.lower
                out = tallies.reshape(4, count * d, 2, -1), step * d + k
                _tally(moves.starts, moves.points[k], moves.weights, axis.nodes, ends, width, *out)
        self.beyond, self.on, self._exactly, drift = tallies
        outward = steps.today[:, :, None] * OUTWARD[:, None]
        edges = outward == outward.max(axis=3, keepdims=True)
        self.attracts = ((drift.sum(axis=4) * edges).sum(axis=3) >= 0) & ~edges.all(axis=3)
        self._inner = np.abs(steps.today[:, :, None] - steps.ends[..., None]) > 1e-9
        self._has_seen = bool(steps.now[0].model.space.seen)

    def at_once(self, nodes: Array) -> Array:
        """Return the greatest chance that one step from any of some nodes crosses each end."""
        most = self.beyond[:, :, :, nodes].max(axis=(0, 3, 4), initial=0.0)
        return np.sign(most) if self._has_seen else most  # Each draw is then a state of its own.

    def binds(self) -> Array:
        """Return the ends that are limits which bind: some land exactly there, and can get away."""
        free = self._inner | ~self.attracts[..., None]
        return (self._exactly.any(axis=4) & free).any(axis=(0, 3))


@kernel
def _tally(
    starts: Array,
    points: Array,
    weights: Array,
    nodes: Array,
    ends: Array,
    width: float,
    out: Array,
    row: int,
) -> None:
    """Add up each state's moves: beyond each end, on it or beyond, exactly on it; and outwards."""
    for end in range(2):
        sign, last = 2 * end - 1, end * (len(nodes) - 1)
        gap = abs(nodes[last] - nodes[last - sign]) if len(nodes) > 1 else width
        near, slack = _NEAR * min(gap, 0.02 * width), 1e-9 * width
        for state in range(len(starts) - 1):
            beyond = on = exactly = drift = 0.0
            for k in range(np.uint64(starts[state]), np.uint64(starts[state + 1])):
                distance, weight = sign * (points[k] - ends[end]), weights[k]
                counted = weight if weight > 1e-12 else 0.0
                beyond += counted if distance > slack else 0.0
                on += weight if distance > -near else 0.0
                exactly += counted if abs(distance) <= slack else 0.0
                drift += weight * (sign * (points[k] - nodes[last]) + near)
            out[0, row, end, state], out[1, row, end, state] = beyond, on
            out[2, row, end, state], out[3, row, end, state] = exactly, drift


def _steepness(periods: Sequence[SolvedPeriod]) -> Array:
    """Return the `Visits.steepness`, in the discrete state in which it is greatest."""
    now, later = periods[0], periods[periods[0].t is not None]
    axes = later.grid.axes
    found = np.zeros((len(axes), 2))
    for k in steered_axes(now.model) if now.model.intervals else []:
        nodes = axes[k].nodes
        step = 1e-6 * np.diff(nodes[:2]).sum()
        along = np.array([nodes[0], nodes[-1] - step, (nodes[0] + nodes[-1]) / 2])
        lines = [np.full(6, (axis.lower + axis.upper) / 2) for axis in axes]
        lines[k] = np.append(along, along + step)
        at, beside = _tomorrow(now, later, *later.every_state(lines)).reshape(2, 3, -1)
        slopes = np.nan_to_num(beside - at, nan=np.inf) if now.holds_values else at
        ratios = np.nan_to_num(np.abs(slopes[:2] / slopes[2])).max(axis=1)
        found[k] = np.sign(slopes[2].sum()) * OUTWARD * (ratios + 1e-300)
    return found


def _tomorrow(
    now: SolvedPeriod, later: SolvedPeriod, points: list[Array], discrete: Array
) -> Array:
    """Return what today's choice takes tomorrow's value, or its marginal value, to be."""
    if isinstance(later, CutPeriod):
        return np.fmax(later.value_at(points, discrete), -np.inf)
    table = now.continuation
    assert isinstance(table, Table)
    return table.transform.inverse(table.transformed(points, discrete, discrete.shape), discrete)


def _settles(steps: Steps, step: int) -> tuple[Array, Array]:
    """Return the mean and deviation of each state within the horizon, were its law linear."""
    moves, model, today = steps.moves[step], steps.later[step].model, steps.today[step]
    some = np.arange(0, len(moves.weights), len(moves.weights) // _REGRESSED * 2 + 1)
    node = (moves.starts.searchsorted(some, "right") - 1) // model.space.discrete_count
    weights, d = np.sqrt(moves.weights[some]), len(today)
    before = np.r_[today[:, node], [np.ones(len(weights))]] * weights
    after = np.array(in_units(model, [x[some] for x in moves.points])) * weights
    law = np.eye(d + 1)
    law[:d] = np.linalg.lstsq(before.T, after.T, rcond=None)[0].T
    noise, variance = after - law[:d] @ before, np.zeros((d + 1, d + 1))
    variance[:d, :d] = noise @ noise.T / (weights @ weights + 1e-300)
    discount = moves.weights.sum() / (len(moves.starts) - 1)
    ahead = min(1 / (1 - discount), model.horizon or np.inf)
    for _ in range(int(np.log2(ahead)) + 1):  # Each round doubles the number of periods.
        law, variance = law @ law, variance + law @ variance @ law.T
    return law[:d] @ np.r_[[0.5] * d, 1], np.sqrt(variance.diagonal()[:d]) + 1e-12


def _times(steps: Steps, start: Array, counted: Array) -> Array:
    """Return the share of the discounted time that paths spend at each state, by step.

    Masses move by lotteries between the nodes.
    """
    model = steps.now[0].model
    mass = fresh = np.outer(start, np.ones(model.space.discrete_count))
    times = np.zeros((len(steps.dates), *mass.shape))
    lotteries = {grid: multilinear(grid) for grid in dict.fromkeys(x.grid for x in steps.later)}
    for time, later, moves in zip(times, steps.later, steps.moves, strict=True):
        lottery, matrix = lotteries[later.grid], later.model.transition_matrix
        assert lottery is not None
        if model.horizon is None:
            carrier = Jacobian(lottery, matrix, np.ones(mass.shape), moves, masses=True)
            time[:] = np.fmax(carrier.solve(mass, 1e-4), 0.0)
        else:  # Some set out from the middle in every period.
            rows, count = moves.rows(lottery, mass.shape[1]), -(-model.horizon // len(times))
            mass = _carried(*rows, *matrix, mass, fresh, count, time)
    times *= counted[:, None]
    return times / (times.sum() + 1e-300)


@kernel
def _carried(
    starts: Array,
    columns: Array,
    entries: Array,
    rows: Array,
    targets: Array,
    chances: Array,
    mass: Array,
    fresh: Array,
    count: int,
    total: Array,
) -> Array:
    """Carry masses on so many times, by B and then by Π, and add them to the `total`."""
    # Many draws lead to the same few nodes, so each row's entries are first added up.
    ends, where = np.zeros(len(starts), np.int64), np.full(mass.size, -1)
    size = 0
    for state in range(mass.size):
        for k in range(starts[state], starts[state + 1]):
            column, entry = columns[k], entries[k]
            if where[column] < ends[state]:
                where[column], columns[size], entries[size], size = size, column, 0.0, size + 1
            entries[where[column]] += entry
        ends[state + 1] = size
    for _ in range(count):
        total += mass
        moved, before = np.zeros(mass.shape), mass.ravel()
        for state in range(mass.size):
            for k in range(ends[state], ends[state + 1]):
                pointer(moved)[columns[k]] += entries[k] * before[state]
        mass = fresh.copy()
        for node in range(len(mass)):
            for today in range(mass.shape[1]):
                for k in range(rows[today], rows[today + 1]):
                    mass[node, targets[k]] += chances[k] * moved[node, today]
    return mass
