"""The ends of the domain that may matter, and how far beyond them the model goes on.

Fewer nodes cannot show that the value beyond an end was misjudged. So an end is in doubt if paths
leave by it. It is also in doubt if the model's own bounds let them pass, and yet they come to rest
on it, or may be keeping away from it only because of what is assumed beyond.
"""

from __future__ import annotations

import weakref
from collections.abc import Sequence

import numpy as np

from colloc.check.places import OUTWARD, axes_in_units, ends_of, in_levels, in_units
from colloc.check.steps import Steps, sampled_dates
from colloc.check.visits import RARE, Visits
from colloc.errors import ModelError
from colloc.model.steering import steered_axes
from colloc.solution.cut_period import CutPeriod
from colloc.solution.solved_period import SolvedPeriod
from colloc.stages.decision import Hint
from colloc.stages.maximise import Maximise
from colloc.stages.nodes import Nodes
from colloc.support.arrays import Array

LEAVES = 0.002  # The share of the discounted time in which paths may cross an end unheeded.
_STEP = 0.15  # By this fraction a piece may outgrow the last, or near a bound.
_VOLUME = 4  # By this factor a domain may grow at once, were each axis extended at one end.
_NEAREST = 1e-4  # What one solve leaves of the way to a bound, where the value may be infinite.
_STEEP = 4  # By this factor the marginal value at a wall exceeds that at the centre, at least.
_ROUNDING = 1e-9
_known_rooms = weakref.WeakKeyDictionary[SolvedPeriod, Array]()  # By the first period.


def in_doubt(steps: Steps, visits: Visits) -> Array:
    """Return which ends may matter."""
    doubtful = (visits.leaving > LEAVES) | _stopped_short(steps)
    held = visits.attracts | (visits.resting > RARE) | _deterred(steps, visits)
    if (held & ~doubtful).any():
        doubtful |= held & (_rooms(steps.periods, steps).max(axis=0) > 10 * _ROUNDING)
    return doubtful


def room(periods: list[SolvedPeriod]) -> Array:
    """Return how far beyond each end a state can go in every period, in unit coordinates."""
    return _rooms(periods).min(axis=0)


def hemmed_in(periods: list[SolvedPeriod]) -> Array:
    """Return the ends that one period's bounds keep far short of where another's let states go."""
    rooms = _rooms(periods)
    return rooms.min(axis=0) < _STEP * np.minimum(rooms.max(axis=0), 1.0)


def _rooms(periods: Sequence[SolvedPeriod], steps: Steps | None = None) -> Array:
    """Return how far beyond each end the bounds of the controls stop a state, in a few periods.

    The furthest next state is taken as linear in today's, and followed to its fixed point. Short
    of that may lie a point of no return, past which even the nearest is driven ever further out.
    """
    if not sampled_dates(periods):
        return np.zeros((1, len(periods[0].grid.axes), 2))
    if periods[0] not in _known_rooms:
        steps = steps or Steps(periods)
        today = steps.today[:, :, None] * OUTWARD[:, None]
        (step, back), (slope, rate) = _line(today, steps.extremes, steps.ends * OUTWARD)
        stop = np.where(step > _ROUNDING, np.where(slope < 1, step / (1 - slope), np.inf), 0.0)
        forced = (stop < np.inf) & (rate > 1) & (back <= _ROUNDING)
        found = np.where(forced, np.clip(back / (1 - rate), 0, stop), stop)
        _known_rooms[periods[0]] = found[steps.sampled]
    return _known_rooms[periods[0]]


def onwards(periods: list[SolvedPeriod], k: int, end: int, limit: float, close: bool) -> Array:
    """Return breakpoints that lead out from an end, as far as the model has a feasible choice.

    Pieces grow, and then shrink towards the bound that is `limit` away, to come `close` or not.
    """
    first, d = periods[0], len(periods[0].grid.axes)
    ends = in_units(first.model, list(ends_of(first.grid)))[k]
    width, pieces = ends[1] - ends[0], first.grid.axes[k].node_count
    nearest = _NEAREST ** (1 / d**2) if close else 0.25
    goal, distances = min(width * (_VOLUME ** (1 / d) - 1), limit * (1 - nearest)), [0.0]
    piece = width / min(pieces, 30)
    while distances[-1] < goal:
        piece = min(piece, d * _STEP * (limit - distances[-1]))
        distances.append(distances[-1] + piece)
        piece *= 1 + d * _STEP
    if close and first.measure.positive and distances[-1] >= limit * (1 - nearest):
        distances.append(limit * (1 - _ROUNDING))  # A certainty equivalent is finite there.
    places = ends[end] + OUTWARD[end] * np.array(distances[1:])
    return places[: feasible_count(periods, k, places)]


def escapes(periods: list[SolvedPeriod], overshoot: Array) -> bool:
    """Return whether a tangent has lured some choice to a state with no feasible choice."""
    first = periods[0]
    reach = np.array(in_units(first.model, list(ends_of(first.grid) + OUTWARD * overshoot)))
    crossed = [(k, end) for k, end in np.argwhere(overshoot) if k in steered_axes(first.model)]
    return not all(feasible_count(periods, k, reach[k, [end]]) for k, end in crossed)


def feasible_count(periods: list[SolvedPeriod], k: int, places: Array) -> int:
    """Return how many of some places on an axis come before the first with no feasible choice."""
    count, first = len(places), periods[0]
    dates = [t + (first.t is not None) for t in sampled_dates(periods)] or [0]
    if isinstance(first, CutPeriod) and first.is_feasible(dates, _lines(first, k, places)):
        return count
    for t in dates:
        while count and (fine := _feasible(periods[t], k, places[:count])) is None:
            count //= 2  # A function refuses some of these states, and does not say which.
        count = count and int(np.argmin([*fine, False]))  # type: ignore[misc]
    return count


def _lines(period: SolvedPeriod, k: int, places: Array) -> list[Array]:
    """Return some places on an axis, with the other states at either end of their nodes."""
    lines = [np.repeat(axis.nodes[[0, -1]], len(places)) for axis in period.grid.axes]
    lines[k] = np.tile(in_levels(period.model, [places] * len(lines))[k], 2)
    return lines


def _feasible(period: SolvedPeriod, k: int, places: Array) -> Array | None:
    """Return where the reward can be finite."""
    nodes = Nodes(period.model, period.t, period.grid)
    try:
        problem = nodes.problem_at(*nodes.every_state(_lines(period, k, places)))
        found = Maximise()(nodes, problem, None, Hint(), True).choice_values
    except ModelError:
        return None
    best = found.reshape(2, len(places), -1, period.model.options).max(axis=-1)
    return np.isfinite(best).all(axis=(0, 2))


def _line(today: Array, tomorrow: Array, ends: Array) -> tuple[Array, Array]:
    """Return the step outwards from each end, and the slope of the next state in today's."""
    edge, inner = today.max(axis=-1), np.sort(today)[..., (today.shape[-1] - 1) // 2]
    outer, middle = (
        np.where(today == x[..., None], tomorrow, -np.inf).max(axis=-1) for x in (edge, inner)
    )
    slope = np.nan_to_num((outer - middle) / (edge - inner))
    return outer + slope * (ends - edge) - ends, slope


def _deterred(steps: Steps, visits: Visits) -> Array:
    """Return the ends from which a pessimistic extrapolation may keep paths away.

    An end that acts as a wall makes the value fall steeply before it, and a restriction to the
    domain makes a wall of every end. And under increasing returns, a better steady state may lie
    past the end towards which the value rises.
    """
    restricted = steps.periods[0].restricted and steps.periods[0].interpolates
    found = visits.touched & (restricted | (visits.steepness < -_STEEP))
    found |= restricted & (visits.steepness > 0)  # A fixed cost can make it all or nothing.
    for end in np.flatnonzero(visits.steepness[0] > 0) if len(found) == 1 else ():
        found[0, end] |= _has_increasing_returns(steps, int(end))
    return found


def _has_increasing_returns(steps: Steps, end: int) -> bool:
    """Return whether there are rival peaks, or the furthest next state is convex in today's."""
    now, later = steps.periods[0], steps.periods[steps.periods[0].t is not None]
    if now.multimodal and not now.model.choices:
        # A floor makes rival peaks too, but only on its own side of the domain.
        if not isinstance(now, CutPeriod) or _is_convex_towards(later, end):
            return True
    elif (
        not now.multimodal
        and not isinstance(now, CutPeriod)
        and now.operator.nodes.problem.shape.straight
    ):
        return False
    slopes = np.diff(steps.extremes[0, 0, 0, end]) / np.diff(steps.today[0, 0])
    convex = np.diff(slopes) > 1e-4 * (np.abs(slopes[1:]) + 1)
    return bool((convex[:-2] & convex[1:-1] & convex[2:]).any())  # More than a kink is.


def _is_convex_towards(period: SolvedPeriod, end: int) -> bool:
    """Return whether the value bends upwards anywhere in the half of the domain at an end."""
    (places,) = axes_in_units(period)
    slopes = np.diff(period.values, axis=0) / np.diff(places)[:, None]
    convex = np.diff(slopes, axis=0) > 1e-3 * np.abs(slopes[1:])
    return bool(convex[(places[1:-1] > 0.5) == end].any())


def _stopped_short(steps: Steps) -> Array:
    """Return the ends that those who stop might have crossed, had they gone on."""
    model, stops = steps.periods[0].model, steps.discounts.min(axis=2) == 0
    if model.steady_discount or not model.choices or not stops.any():
        return np.zeros(steps.ends.shape[1:], dtype=bool)
    crossed = steps.extremes[0] > (steps.ends * OUTWARD + _ROUNDING)[..., None]
    return (crossed & stops[:, None, None])[steps.sampled].any(axis=(0, 3))
