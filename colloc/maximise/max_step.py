"""The max step over the continuous controls, and how far it looks."""

from __future__ import annotations

import numpy as np

from colloc.maximise.brackets import brackets
from colloc.maximise.objective import Objective
from colloc.maximise.search import Search
from colloc.search.line import Found, has_one_peak
from colloc.support.arrays import Array

DENSE_SCAN = 120  # The trials of a scan once an objective has shown several peaks.
_SAMPLE = 48  # The fewest problems that stand for a large batch in a global pass.
_GOLDEN = (5**0.5 - 1) / 2  # Its multiples spread evenly, over any number of discrete states.
_COSTLY = 8192  # Evaluations for one trial of each problem, beyond which a sample is scanned.


def max_step(
    search: Search, f: Objective, start: Array | None, thorough: bool, multimodal: bool
) -> Found:
    """Maximise locally from `start`, and globally if `thorough` or if there is no start."""
    if (
        (thorough or start is None)
        and not multimodal
        and search.kind == "polish"
        and f.is_concave()
    ):
        start, thorough = np.full((1, f.size), 0.5) if start is None else start, False
    if start is None and search.kind != "polish" and not thorough:
        start = np.zeros((len(f.problem.free), f.size))
    scan = max(search.scan, DENSE_SCAN * multimodal) if thorough or start is None else 0
    costly = f.size * f.cost > _COSTLY and f.size > 2 * _SAMPLE
    by_sample = costly and start is not None and not (multimodal or f.problem.has_kinks)
    if scan and by_sample:
        found = search.in_chunks(f, start, 0)
        if search.sampled or _stands(search, f, found, scan):
            return found
    return search.in_chunks(f, start, scan)


def _stands(search: Search, f: Objective, local: Found, scan: int) -> bool:
    """Return whether a global pass at a sample of the problems finds no other peak.

    A peak is there at far more states than those at which it is the best, and its being there
    is enough to have every state scanned. So states need be no denser than the trials are.
    """
    steps = np.arange(max(_SAMPLE, f.size // 16)) + (f.problem.t or 0)
    sample = np.union1d((steps * _GOLDEN % 1 * f.size).astype(int), [0, 1, f.size - 1])
    found, known = (
        search.in_chunks(f.take(sample), local.positions[:, sample], scan),
        local.values[sample],
    )
    return not (
        found.multimodal or (found.values > np.fmax(known + 1e-9 * np.abs(known), known)).any()
    )


def confirms(search: Search, f: Objective, positions: Array, values: Array) -> bool:
    """Return whether there is surely no peak but those found. False means: look properly."""
    if f.is_concave():
        return True
    if (
        len(positions) > 1
        or f.problem.kinks
        or brackets(f.problem) is not None
        or f.size * f.cost > 4 * _COSTLY
        or not values.min() > -np.inf
    ):
        return False
    return has_one_peak(f.functions, positions[0], values, search.scan)
