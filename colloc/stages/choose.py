"""The choose stage: the best of the discrete choices, or their log-sum under taste shocks.

Its linearisation is the probabilities of the choices.
"""

from __future__ import annotations

import math

import numpy as np

from colloc.model.description import Description
from colloc.support.arrays import Array
from colloc.support.runtime import kernel


def choose(model: Description, choice_values: Array) -> tuple[Array, Array | None]:
    """Return each state's expected maximum over the discrete choices, and their probabilities.

    Of several choices, the later ones are nested in the earlier.
    """
    if not model.choices:
        return choice_values, None
    shape = [len(values) for values in model.choices.values()]
    values, chances = choice_values.reshape(-1, *shape), np.ones(1)
    for depth, scale in enumerate(reversed(model.scales)):
        values, own = _best_of(values, scale)
        chances = chances * own.reshape(own.shape + (1,) * depth)
    return values, chances.reshape(len(values), math.prod(shape))


def log_chance_slopes(model: Description, choice_values: Array, changes: Array) -> Array:
    """Return how each problem's log probability moves with each row of `changes` in value."""
    shape = [len(values) for values in model.choices.values()]
    values, changes = (
        choice_values.reshape(-1, *shape),
        changes.reshape(len(changes), -1, *shape),
    )
    total = np.zeros(changes.shape)
    for depth, scale in enumerate(reversed(model.scales)):
        values, chances = _best_of(values, scale)
        mean = np.where(chances > 0, chances * changes, 0.0).sum(axis=-1)
        if scale > 0:
            gains = (changes - mean[..., None]) / scale
            total += gains.reshape(gains.shape + (1,) * depth)
        changes = mean
    return total.reshape(len(total), -1)


def _best_of(values: Array, scale: float) -> tuple[Array, Array]:
    """Return the expected maximum along the last axis, and the chance that each value is it."""
    top, own = np.empty((*values.shape[:-1], 1)), np.zeros(values.shape, dtype=bool)
    flat = np.array(values, float, order="C").ravel()
    _first_best(flat, values.shape[-1], top.ravel(), own.ravel())
    if scale > 0:
        own = own.astype(float)
        _logit(flat, float(scale), top.ravel(), own.ravel())
    return top[..., 0], own


@kernel
def _first_best(values: Array, width: int, top: Array, own: Array) -> None:
    """Write and flag each row's first maximum, or nan. NumPy is slow along so short an axis."""
    for row in range(len(top)):
        at, best = row * width, values[row * width]
        for k in range(at + 1, at + width):
            wins = not values[k] <= best and best == best
            at, best = (k, values[k]) if wins else (at, best)
        top[row], own[at] = best, True


@kernel
def _logit(values: Array, scale: float, top: Array, chances: Array) -> None:
    """Turn each finite maximum into a log-sum, and its row of flags into probabilities."""
    width = len(values) // max(len(top), 1)
    for row in range(len(top)):
        if abs(top[row]) < np.inf:
            total = 0.0
            for k in range(row * width, (row + 1) * width):
                # Measured from the best, no exponential overflows however small the scale.
                chances[k] = 1.0 if chances[k] else np.exp((values[k] - top[row]) / scale)
                total += chances[k]
            for k in range(row * width, (row + 1) * width):
                chances[k] /= total
            top[row] += scale * np.log(total)
