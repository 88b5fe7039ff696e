"""Quantiles of mass on a grid, whose points may stand for a continuum or for themselves."""

from __future__ import annotations

import numpy as np

from colloc.support.arrays import Array

_BUNCHED = 10  # A level with this many times the mass of those beside it holds a mass point.


def quantiles(values: Array, probs: Array, shares: Array, stretches: Array) -> Array:
    """Return the least values that these shares do not exceed.

    A level's mass is spread over the gap below it, if one of the `stretches` covers that gap. Mass
    far beyond its neighbours' stays where it is.
    """
    levels, position = np.unique(values, return_inverse=True)
    mass = np.bincount(position, probs)
    middles = (levels[1:] + levels[:-1]) / 2
    begun, ended = (np.sort(ends).searchsorted(middles) for ends in stretches)
    gaps = np.r_[0.0, np.where(begun > ended, np.diff(levels), 0.0)]
    spread = np.minimum(mass, _BUNCHED * np.maximum(np.r_[0.0, mass[:-1]], np.r_[mass[1:], 0.0]))
    below = np.r_[0.0, mass.cumsum()[:-1]]
    at = np.searchsorted(below[1:], shares - 1e-14)
    with np.errstate(all="ignore"):
        short = np.fmax(1 - (shares - below[at]) / spread[at], 0.0).clip(max=1.0)
    return levels[at] - short * gaps[at]


def between_neighbours(levels: Array) -> Array:
    """Return the two ends of each step along a grid, whose axes are all but the last."""
    steps = [np.empty((2, 0))]
    for axis in range(levels.ndim - 1):
        along = np.moveaxis(levels, axis, 0)
        steps.append(np.sort([along[:-1].ravel(), along[1:].ravel()], axis=0))
    found = np.hstack(steps)
    return found[:, np.isfinite(found).all(axis=0)]
