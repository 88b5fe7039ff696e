"""What holds a threshold in place: a comparison that is just met, or two values that are equal."""

from __future__ import annotations

import numpy as np

from colloc.economy.edges import Edges
from colloc.economy.linearisation import Linearisation
from colloc.graph.nodes import ancestors
from colloc.graph.program import expand, value_of
from colloc.graph.switches import steps
from colloc.graph.traced import Quantity, Traced, is_traced
from colloc.model.keys import DISCOUNT, REWARD, bounds_of
from colloc.support.arrays import Array, spread


def causes(
    linear: Linearisation, watched: list[Quantity], grid: list[Array], edges: Edges
) -> tuple[Array, Array]:
    """Return how far along each edge a threshold lies, and the slopes of what is zero there.

    Those are nan where the graph shows no cause. The last directions of `linear` move the states.
    """
    best, d = linear.best, len(grid)
    options = best.problem.model.options
    odds = np.ones(best.problem.size) if best.chances is None else best.chances
    odds, values = odds.reshape(-1, options), best.choice_values.reshape(-1, options)
    slopes = linear.choice_values.reshape(-1, *values.shape)
    left, right = odds[edges.left], odds[edges.right]

    # From the weakest claim to the strongest. Each has the places in its first row.
    fixed, chosen = _of_comparisons(linear, watched, edges, left + right > 0)
    found = np.where(np.isnan(fixed), chosen, fixed)
    if best.problem.model.intervals:
        leaping = leaps(linear, edges) * np.minimum(left, right)
        peaks, beside = _of_peaks(slopes, leaping.argmax(axis=1), grid, edges)
        # The better of two peaks makes a kink that points down. A steep policy makes none.
        is_kink = edges.along(peaks[-d:]) > np.abs(edges.along(beside[-d:])) / 2
        found = np.where(leaping.any(axis=1) & is_kink, np.insert(peaks, 0, 0.5, axis=0), found)
    lost, won = left * (right == 0), right * (left == 0)
    old, new, both = lost.argmax(axis=1), won.argmax(axis=1), np.concatenate([values[None], slopes])
    gains = (both[:, end, new] - both[:, end, old] for end in (edges.left, edges.right))
    found = np.where(lost.any(axis=1) & won.any(axis=1), _between(*gains), found)
    # Where the value itself jumps, no indifference holds the threshold in place.
    top = np.arange(len(values)), values.argmax(axis=1)
    breaks = edges.jump(values[top], slopes[-d:, *top], 0.01)
    breaks |= (np.isfinite(values[edges.left]) != np.isfinite(values[edges.right])).any(axis=1)
    found = np.where(breaks & ~np.isnan(fixed), fixed, found)
    return found[0], found[1:]


def steps_in(linear: Linearisation, watched: list[Quantity]) -> list[tuple[Traced, Traced]]:
    """Return all that changes in steps, in some outcomes or in the problem, each with its cause."""
    scope, model = linear.response.scope, linear.best.problem.model
    bounds = [[scope[key] for key in bounds_of(name)] for name in model.intervals]
    slacks = [scope[key] for key in model.constraints] + [upper - lower for lower, upper in bounds]
    outputs = [*watched, scope[REWARD], scope[DISCOUNT], *slacks]
    found = steps(outputs, [scope[name] for name in model.intervals])
    return found + [(x >= 0, x) for x in slacks if is_traced(x) and model.choices]


def leaps(linear: Linearisation, edges: Edges) -> Array:
    """Return, by edge and option, whether a continuous control passes to another peak."""
    model, scope = linear.best.problem.model, linear.response.scope
    found, d = np.zeros((len(edges.left), model.options), dtype=bool), len(model.space.continuous)
    controls = [scope[name] for name in model.intervals]
    for control, slopes in zip(controls, linear.slopes(controls), strict=True):
        levels = spread(value_of(control), slopes.shape[1:]).reshape(-1, model.options)
        found |= edges.jump(levels, slopes[-d:].reshape(d, *levels.shape))
    return found


def _between(left: Array, right: Array) -> Array:
    """Return a gap's zero and its slopes, from its level and slopes at either end of an edge."""
    place = np.where(left[0] * right[0] <= 0, left[0] / (left[0] - right[0]), 0.5)
    slopes = sum(np.where(np.isfinite(end[0]), end[1:], 0.0) for end in (left, right))
    return np.vstack([np.where(np.isfinite(place), place, 0.5), slopes])


def _of_comparisons(
    linear: Linearisation, watched: list[Quantity], edges: Edges, taken: Array
) -> Array:
    """Return the causes among the comparisons that flip: without the controls, and then with."""
    model, scope, pairs = (
        linear.best.problem.model,
        linear.response.scope,
        steps_in(linear, watched),
    )
    found = np.full((2, 1 + len(linear.variation.steps), len(edges.left)), np.nan)
    controls = {scope[name].node.serial for name in model.intervals}
    taylors = expand([x for pair in pairs for x in pair], [], 0) if pairs else []
    shape, gaps = (linear.best.problem.size,), [gap for _, gap in pairs]
    levels = [spread(own.value, shape).reshape(-1, model.options) for own in taylors]
    every = zip(gaps, levels[::2], levels[1::2], linear.slopes(gaps), strict=True)
    for gap, side, level, slopes in reversed([*every]):
        flips = (side[edges.left] != side[edges.right]) & taken
        both, option = (
            np.vstack([level.ravel(), slopes]).reshape(-1, *side.shape),
            flips.argmax(axis=1),
        )
        cause = _between(both[:, edges.left, option], both[:, edges.right, option])
        is_chosen = any(part.serial in controls for part in ancestors([gap.node]))
        applies = flips.any(axis=1) & (edges.along(cause[-len(model.space.continuous) :]) != 0)
        found[int(is_chosen)][:, applies] = cause[:, applies]
    return found


def _of_peaks(slopes: Array, option: Array, grid: list[Array], edges: Edges) -> tuple[Array, Array]:
    """Return how fast the value's derivatives change over each gap: by a jump, and besides."""
    ends = np.cumsum([0, *map(len, grid)])
    x, at = np.concatenate(grid), ends[edges.axis] + edges.place

    def rate(shift: Array) -> Array:
        cell, width = edges.left + shift * edges.stride, x[at + shift + 1] - x[at + shift]
        return (slopes[:, cell + edges.stride, option] - slopes[:, cell, option]) / width

    below, above = -1 * (edges.place > 0), 1 * (at + 2 < ends[edges.axis + 1])
    beside = (rate(below) * -below + rate(above) * above) / np.maximum(above - below, 1)
    return rate(0 * above) - beside, beside
