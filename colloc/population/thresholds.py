"""Discrete choices on a grid, whose points each stand for the span to their neighbours.

Where the best choice changes within that span, the point's mass is split between the choices. The
shares then move with the threshold, and do not jump as it passes a point.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from colloc.core import Decision


# A choice that is closed is worth minus infinity, which leaves nan where it is never near the best.
@np.errstate(invalid="ignore")
def split_at_thresholds(best: Decision, sizes: Sequence[int], copies: int = 1) -> Decision:
    """Return the decision at some `copies` of a grid, with choices shared out near thresholds."""
    model = best.problem.model
    if not (model.choices and sizes) or any(model.scales) or model.options < 2:
        return best
    choice_values = best.choice_values.reshape(copies, *sizes, -1, model.options)
    first = choice_values.argmax(axis=-1)[..., None]
    # Each rival gains on the best choice from one point to the next, at about this rate.
    rates = np.zeros(choice_values.shape)
    gaps = np.take_along_axis(choice_values, first, -1) - choice_values
    for axis in range(1, len(sizes) + 1):
        steps = np.diff(choice_values.swapaxes(0, axis), axis=0)
        own = first.swapaxes(0, axis)[1:-1]
        sides = [np.abs(np.take_along_axis(s, own, -1) - s) for s in (steps[:-1], steps[1:])]
        # The lesser side is no jump. An end is left whole, since mass may rest just there.
        rates.swapaxes(0, axis)[1:-1] += np.nan_to_num(np.fmin(*sides), posinf=0.0)
    near = (gaps < rates) & (rates > 1e-12 * np.abs(choice_values))
    if not near.any():
        return best
    odds = np.where(near, (rates - gaps) / (rates + gaps), 0.0)
    np.put_along_axis(odds, first, 1.0, -1)
    chances = odds / odds.sum(axis=-1, keepdims=True)
    split = Decision(best.problem, best.continuation, best.positions, best.choice_values)
    draws = best.problem.draws
    if draws is not None:
        chances = chances.reshape(-1, len(draws), model.options) * draws[:, None]
    split.chances = chances.reshape(len(best.best), -1)
    return split
