"""Where and when a fit is most likely to be off, going by its values at the nodes alone.

A check can afford only some of the gaps between nodes, and some of the periods. A kink may lie in
just one of them, so the sample is drawn to where the curvature changes abruptly.
"""

from __future__ import annotations

import numpy as np

from colloc.basis.product import has_full_grid
from colloc.solution.solved_period import SolvedPeriod
from colloc.support.arrays import Array
from colloc.tables.table import Table

_EVEN, _ROUGH = 6, 3  # How many periods are tried at even steps, and how many more for a kink.
_SMOOTH = 1e-3  # A slope that is off by less than this fraction moves no choice by 1%.


def periods_to_check(stages: list[SolvedPeriod], count: int) -> set[int]:
    """Return some of the first `count` periods: the outermost, and those with a new kink ahead."""
    periods = {round(t) for t in np.linspace(0, count - 1, _EVEN)}
    futures = [stage.continuation for stage in stages if isinstance(stage.continuation, Table)]
    if len(periods) == count or not futures[0].basis.axes or not has_full_grid(futures[0].basis):
        return periods
    new, held = np.zeros(len(futures) - 1), np.stack([f.at_nodes for f in futures], axis=-1)
    for k, axis in enumerate(futures[0].basis.axes):
        rough = _along(futures[0], held, k).reshape(axis.node_count - 1, -1, len(futures))
        # A kink that the next period has too, here or close by, is nothing new.
        later = np.maximum.reduce([np.roll(rough[..., 1:], step, axis=0) for step in range(-2, 3)])
        new = np.maximum(new, (rough[..., :-1] - later).max(axis=(0, 1)))
    return periods | {t for t in np.argsort(-new)[:_ROUGH].tolist() if new[t] > _SMOOTH}


def roughest_gaps(function: Table, count: int) -> Array:
    """Cut the gaps along the first axis into `count` runs, and return the roughest of each."""
    rough = _along(function, function.at_nodes, 0).max(axis=1)
    run = np.arange(len(rough)) * count // len(rough)
    return np.lexsort((-rough, run))[run.searchsorted(np.arange(count))]


def _along(function: Table, held: Array, k: int) -> Array:
    """Return the change in curvature over each gap of axis `k`, as a fraction of the slope."""
    axes = function.basis.axes
    nodes = axes[k].nodes[:, None]
    held = held.reshape(*(axis.node_count for axis in axes), -1).swapaxes(0, k)
    gaps = np.diff(nodes, axis=0)
    slopes = np.diff(held.reshape(len(nodes), -1), axis=0) / gaps
    bends = np.diff(slopes, axis=0) / (nodes[2:] - nodes[:-2])
    rough, size = np.zeros(slopes.shape), np.abs(slopes)
    size += 0.1 * size[len(size) // 2] + 1e-300  # So that a level stretch does not stand out.
    rough[1:-1] = np.abs(np.diff(bends, axis=0)) * gaps[1:-1] / size[1:-1]
    return np.where(rough < np.inf, rough, 0.0)
