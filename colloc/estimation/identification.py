"""Which parameters the data tell apart, once the noise in the derivatives is allowed for."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np

from colloc.derivatives.steps import on_both_sides
from colloc.support.arrays import Array

FLAT = 1e-7  # The least eigenvalue, in correlation form, of an identified estimator's information.
_ROUNDING = 1e-6  # An elasticity below this is what a solver's tolerance makes of zero.
_CLEAR = 3.0  # By this factor an effect must stand out from its noise.


def is_rounding(jacobian: Array, levels: Array, x: Array) -> Array:
    """Return which parameters move nothing, to the precision of some `levels`."""
    effects = np.abs(jacobian) * np.maximum(np.abs(x), 1e-3)
    return np.logical_and.reduce(effects <= _ROUNDING * np.abs(levels)[:, None])


def flat_directions(information: Array) -> Array:
    """Return the directions in which it has no curvature, a row each."""
    values, vectors, scale = _spectrum(information)
    return vectors[:, values < FLAT].T / scale


def identified_inverse(information: Array) -> tuple[Array, Array]:
    """Invert a matrix but for its flat directions, and flag the parameters that have some."""
    values, vectors, scale = _spectrum(information)
    flat = values < FLAT
    inverse = (vectors[:, ~flat] / values[~flat]) @ vectors[:, ~flat].T / np.outer(scale, scale)
    return inverse, (vectors[:, flat] ** 2).sum(axis=1) > 1e-6


def without_noise(draws: Sequence[Array], root: Array) -> Array:
    """Return the mean of several estimates of a Jacobian, flat wherever they differ by its size.

    Its rows count as ``root @ jacobian`` weighs them. Each flat direction is given as few
    parameters as will do, so that the others keep their standard errors.
    """
    mean = np.mean(draws, axis=0)
    noise = root @ (np.array(draws) - mean) / np.sqrt(len(draws) - 1)
    left = [k for k, column in enumerate((root @ mean).T) if column.any()]
    while left and _hidden(root @ mean, noise, some := left) is not None:
        for k in left:
            fewer = [j for j in some if j != k]
            some = fewer if fewer and _hidden(root @ mean, noise, fewer) is not None else some
        direction = np.asarray(_hidden(root @ mean, noise, some))
        k = np.abs(direction * np.linalg.norm(root @ mean[:, some], axis=0)).argmax()
        mean[:, some[k]] -= mean[:, some] @ direction / direction[k]
        left = [j for j in left if j != some[k]]
    return mean


def hessian_of(objective: Any, trial: Any, steps: Array) -> Array:
    """Return the differences of an objective's gradient. It is zero where the scores are."""

    def gradient(k: int, place: float) -> Array:
        return objective._new_trial(np.where(np.arange(len(steps)) == k, place, trial.x)).gradient

    hessian, moves = np.zeros((len(steps),) * 2), np.diag(trial.information) > 0
    for k in np.flatnonzero(moves).tolist():
        label, along = objective._free.labels[k], functools.partial(gradient, k)
        above, below, width = on_both_sides(label, trial.x[k], steps[k], along)
        hessian[k] = moves * (above - below) / width
    return (hessian + hessian.T) / 2


def _spectrum(information: Array) -> tuple[Array, Array, Array]:
    scale = np.sqrt(np.abs(np.diag(information)))
    scale[~(scale > 0)] = 1.0
    values, vectors = np.linalg.eigh(information / np.outer(scale, scale))
    return values, vectors, scale


def _hidden(jacobian: Array, noise: Array, some: list[int]) -> Array | None:
    """Return the weakest direction among some parameters, if noise can account for its effect."""
    lengths = np.linalg.norm(jacobian[:, some], axis=0)
    effects, sizes, directions = np.linalg.svd(jacobian[:, some] / lengths)
    weakest = directions[-1] / lengths
    # Noise along the stronger effects only turns the direction a little.
    rest = noise[..., some] @ weakest @ effects[:, len(some) - 1 :]
    return weakest if len(sizes) < len(some) or sizes[-1] <= _CLEAR * np.linalg.norm(rest) else None
