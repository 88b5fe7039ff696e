"""Where the value has a kink, its derivative in anything else has a jump, which no spline holds.

So at the nodes, that jump is spread over a window, about the kink's exact place. A shock's
expectation, which is all that reads it, is then as it would have been.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from colloc.basis.product import has_full_grid
from colloc.economy.causes import leaps, steps_in
from colloc.economy.edges import Edges
from colloc.economy.households import Households
from colloc.economy.linearisation import Linearisation, Move
from colloc.economy.population import nothing
from colloc.economy.windows import REACH, ramp, windows_at
from colloc.graph.parameters import UntraceableError
from colloc.model.description import Description
from colloc.model.keys import transition_of
from colloc.population.grids import marginal


def shocked_axes(model: Description) -> list[int]:
    """Return the continuous states that a shock moves."""
    moves = enumerate(map(transition_of, model.space.continuous))
    return [k for k, key in moves if model.wiring.uses([key], model.space.shocks)]


def spreading(households: Households, age: int) -> Any:
    """Return the matrix that does so to values at one age's nodes; None if they have no kink."""
    if age not in households.spreadings:
        try:
            households.spreadings[age] = _spreading(households, age)
        except UntraceableError:
            households.spreadings[age] = None  # Differences of max steps then take over.
    return households.spreadings[age]


def _spreading(households: Households, age: int) -> Any:
    from scipy import sparse

    period = households.periods[age]
    model, axes = period.model, shocked_axes(period.model)
    is_hard = period.jumps or period.multimodal or period.has_kinks
    if not (axes and is_hard and has_full_grid(period.grid)) or model.space.seen:
        return None
    best, grid = period.best, [axis.nodes for axis in period.grid.axes]
    linear = Linearisation(households, age, best, [*map(Move, model.space.continuous)], nothing)
    edges, (values, slopes) = Edges.of(grid, len(best.values)), linear.response.values()
    taken = np.ones((len(values), 1), dtype=bool) if best.chances is None else best.chances > 0
    left, right = taken[edges.left], taken[edges.right]
    found = (left & ~right).any(axis=1) & (right & ~left).any(axis=1)
    if period.multimodal or steps_in(linear, []):
        found |= (leaps(linear, edges) & left & right).any(axis=1)
    # The kink is where the tangents from either side meet.
    below, above = (slopes[edges.axis, end] for end in (edges.left, edges.right))
    offsets = (values[edges.right] - values[edges.left] - above * edges.width) / (below - above)
    found &= np.isin(edges.axis, axes) & (above > below) & np.isfinite(offsets)
    if not found.any():
        return None
    edges, offsets, rows = edges.take(found), offsets[found], []
    # Each axis alone would spread the whole jump, so those that a surface cuts share it.
    turns = (
        (slopes[:, edges.right] - slopes[:, edges.left]).T * [np.ptp(x) / len(x) for x in grid]
    ) ** 2
    shares = turns[np.arange(len(offsets)), edges.axis] / turns.sum(axis=1)
    mass, points = households.population.masses[age], households.population.lotteries[age].grid
    held = [(x, marginal(mass, points, k)) for k, x in enumerate(points)]
    for k, (axis, place, cell, stride, width) in enumerate(zip(*edges, strict=True)):
        x = grid[axis]
        kink = x[place] + np.clip(offsets[k], 0, width)
        window = max(
            windows_at(kink, *held[axis]), 0.8 * np.diff(x[max(place - 3, 0) : place + 5]).max()
        )
        near = np.flatnonzero(np.abs(x - kink) < REACH * window) - place
        distances = (x[place + near] - kink) / window
        change = shares[k] * (ramp(distances) - (near > 0))
        for end, sign in ((cell, -1), (cell + stride, 1)):
            rows.append([cell + near * stride, 0 * near + end, sign * change])
    to, source, entries = np.hstack(rows)
    added = sparse.csr_array((entries, (to.astype(int), source.astype(int))), (len(values),) * 2)
    return sparse.eye_array(len(values), format="csr") + added
