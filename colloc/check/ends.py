"""The ends of the domain that may matter, and how far beyond them the model goes on.

Fewer nodes cannot show that the value beyond an end was misjudged. So an end is in doubt if paths
leave by it. It is also in doubt if the model's own bounds let them pass, and yet they come to rest
on it, or may be keeping away from it only because of what is assumed beyond.
"""

from __future__ import annotations

import itertools

import numpy as np

from colloc.check.visits import (
    RARE,
    Visits,
    axes_in_units,
    ends_of,
    in_levels,
    in_units,
    sampled_pairs,
)
from colloc.errors import ModelError
from colloc.model.steering import steered_axes
from colloc.solution.cut_period import CutPeriod
from colloc.solution.solved_period import SolvedPeriod
from colloc.stages.decision import Hint
from colloc.stages.maximise import Maximise
from colloc.stages.nodes import Nodes
from colloc.support.arrays import Array, spread

OUTWARD = np.array([-1, 1])
LEAVES = 0.002  # The share of the discounted time in which paths may cross an end unheeded.
_STEP = 0.15  # By this fraction a piece may outgrow the last, or near a bound.
_VOLUME = 4  # By this factor a domain may grow at once, were each axis extended at one end.
_NEAREST = 1e-4  # What one solve leaves of the way to a bound, where the value may be infinite.
_STEEP = 4  # By this factor the marginal value at a wall exceeds that at the centre, at least.
_ROUNDING = 1e-9


def in_doubt(periods: list[SolvedPeriod], visits: Visits) -> Array:
    """Return which ends may matter."""
    pairs = sampled_pairs(periods)
    if not pairs:
        return visits.touched
    doubtful = (visits.leaving > LEAVES) | _stopped_short(periods)
    held = visits.attracts | (visits.resting > RARE) | _deterred(*pairs[0], visits)
    if (held & ~doubtful).any():
        doubtful |= held & (_rooms(periods).max(axis=0) > 10 * _ROUNDING)
    return doubtful


def room(periods: list[SolvedPeriod]) -> Array:
    """Return how far beyond each end a state can go in every period, in unit coordinates."""
    return _rooms(periods).min(axis=0)


def hemmed_in(periods: list[SolvedPeriod]) -> Array:
    """Return the ends that one period's bounds keep far short of where another's let states go."""
    rooms = _rooms(periods)
    return rooms.min(axis=0) < _STEP * np.minimum(rooms.max(axis=0), 1.0)


def _rooms(periods: list[SolvedPeriod]) -> Array:
    """Return how far beyond each end the bounds of the controls stop a state, in a few periods.

    The furthest next state is taken as linear in today's, and followed to its fixed point. Short
    of that may lie a point of no return, past which even the nearest is driven ever further out.
    """
    found = []
    for now, later in sampled_pairs(periods):
        today = np.array(in_units(now.model, now.grid.coordinates))[:, None] * OUTWARD[:, None]
        ends = np.array(in_units(later.model, list(ends_of(later.grid)))) * OUTWARD
        (step, slope), (back, rate) = (_line(today, y, ends) for y in _next_states(now, later))
        stop = np.where(step > _ROUNDING, np.where(slope < 1, step / (1 - slope), np.inf), 0.0)
        forced = (stop < np.inf) & (rate > 1) & (back <= _ROUNDING)
        found.append(np.where(forced, np.clip(back / (1 - rate), 0, stop), stop))
    return np.array(found) if found else np.zeros((1, len(periods[0].grid.axes), 2))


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
    count = len(places)
    for period in dict.fromkeys(later for _, later in sampled_pairs(periods)) or periods:
        while count and (fine := _feasible(period, k, places[:count])) is None:
            count //= 2  # A function refuses some of these states, and does not say which.
        count = count and int(np.argmin([*fine, False]))  # type: ignore[misc]
    return count


def _feasible(period: SolvedPeriod, k: int, places: Array) -> Array | None:
    """Return where the reward can be finite, with the other states at the ends of their nodes."""
    lines = [np.repeat(axis.nodes[[0, -1]], len(places)) for axis in period.grid.axes]
    lines[k] = np.tile(in_levels(period.model, [places] * len(lines))[k], 2)
    if (
        isinstance(period, CutPeriod)
        and (period.decide(*period.every_state(lines)).best > -np.inf).all()
    ):
        return np.ones(len(places), dtype=bool)
    nodes = Nodes(period.model, period.t, period.grid)
    try:
        problem = nodes.problem_at(*nodes.every_state(lines))
        found = Maximise()(nodes, problem, None, Hint(), True).choice_values
    except ModelError:
        return None
    best = found.reshape(2, len(places), -1, period.model.options).max(axis=-1)
    return np.isfinite(best).all(axis=(0, 2))


def _next_states(now: SolvedPeriod, later: SolvedPeriod) -> tuple[Array, Array]:
    """Return how far outwards a choice can lead and must risk leading, by axis, end and node.

    The choices that are tried are the best one and the corners of the controls' box.
    """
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


def _line(today: Array, tomorrow: Array, ends: Array) -> tuple[Array, Array]:
    """Return the step outwards from each end, and the slope of the next state in today's."""
    edge, inner = today.max(axis=-1), np.sort(today)[..., (today.shape[-1] - 1) // 2]
    outer, middle = (
        np.where(today == x[..., None], tomorrow, -np.inf).max(axis=-1) for x in (edge, inner)
    )
    slope = np.nan_to_num((outer - middle) / (edge - inner))
    return outer + slope * (ends - edge) - ends, slope


def _deterred(now: SolvedPeriod, later: SolvedPeriod, visits: Visits) -> Array:
    """Return the ends from which a pessimistic extrapolation may keep paths away.

    An end that acts as a wall makes the value fall steeply before it, and a restriction to the
    domain makes a wall of every end. And under increasing returns, a better steady state may lie
    past the end towards which the value rises.
    """
    restricted = now.restricted and now.interpolates
    found = visits.touched & (restricted | (visits.steepness < -_STEEP))
    found |= restricted & (visits.steepness > 0)  # A fixed cost can make it all or nothing.
    for end in np.flatnonzero(visits.steepness[0] > 0) if len(found) == 1 else ():
        found[0, end] |= _has_increasing_returns(now, later, int(end))
    return found


def _has_increasing_returns(now: SolvedPeriod, later: SolvedPeriod, end: int) -> bool:
    """Return whether there are rival peaks, or the furthest next state is convex in today's."""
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
    slopes = np.diff(_next_states(now, later)[0][0, end]) / np.diff(axes_in_units(now)[0])
    convex = np.diff(slopes) > 1e-4 * (np.abs(slopes[1:]) + 1)
    return bool((convex[:-2] & convex[1:-1] & convex[2:]).any())  # More than a kink is.


def _is_convex_towards(period: SolvedPeriod, end: int) -> bool:
    """Return whether the value bends upwards anywhere in the half of the domain at an end."""
    (places,) = axes_in_units(period)
    slopes = np.diff(period.values, axis=0) / np.diff(places)[:, None]
    convex = np.diff(slopes, axis=0) > 1e-3 * np.abs(slopes[1:])
    return bool(convex[(places[1:-1] > 0.5) == end].any())


def _stopped_short(periods: list[SolvedPeriod]) -> Array:
    """Return the ends that those who stop might have crossed, had they gone on."""
    model, crossed = periods[0].model, np.zeros((len(periods[0].grid.axes), 2), dtype=bool)
    if model.steady_discount or not model.choices:
        return crossed
    for now, later in sampled_pairs(periods):
        best = now.best
        stops = best.average(best.discounts).reshape(now.grid.node_count, -1).min(axis=1) == 0
        if stops.any():
            ends = np.array(in_units(later.model, list(ends_of(later.grid))))
            crossed |= (
                _next_states(now, later)[0][..., stops].max(axis=-1) > ends * OUTWARD + _ROUNDING
            )
    return crossed
