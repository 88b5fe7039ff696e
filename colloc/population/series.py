"""Long series of few agents, where a NumPy call for each period would be far too slow.

A compiled loop predicts a stretch of the path from a table of the policy. The model's own
functions then take every step of that stretch at once, and the loop runs again with their
corrections. Only the part on which both agree is kept, so the table affects speed alone.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from colloc.basis.kernels import find_piece
from colloc.model.description import Description
from colloc.model.model import described
from colloc.population.agents import spaced
from colloc.population.dynamics import Record, advance
from colloc.shocks.quadrature import has_fixed_probs
from colloc.solution.stage import Stage
from colloc.support.arrays import Array, product, spread
from colloc.support.runtime import kernel

_STRETCH = 16384  # Periods times agents in one pass, at most.
_AGREEMENT = 1e-13  # Between a predicted and a true next state, as a fraction of the domain.


def table_side(model: Description, steps: int) -> int:
    """Return the points on each axis of a table that pays for this many steps, or 0 for none."""
    d, options = len(model.space.continuous), math.prod(map(len, model.choices.values()))
    points = min(2e6 / model.branches.count, 20 * steps, 5e4) / (model.space.cells * options)
    side = int(min(points, 2000) ** (1 / max(d, 1)))
    tabulated = not (model.mortal or model.space.seen)  # A table has no place for those.
    return side if tabulated and d <= 3 and side >= (8 if d else 1) else 0


def fill_series(stage: Stage, record: Record, side: int) -> None:
    """Simulate every period of `record`."""
    model = described(record.model)
    space, branches = model.space, model.branches
    periods, agents = record.luck.shape
    table = _tabulate(stage, side)
    # What is known in advance: the chains' part of the next cell, and most of the branch.
    exogenous, branch = np.zeros((2, periods, agents), dtype=np.int64)
    for name in space.chains:
        exogenous += space.strides[name] * record.digits[name][1:]
    for name, shock in ((name, space.shocks[name]) for name in space.draws):
        branch = branch * len(shock.values) + (record.digits[name] if has_fixed_probs(shock) else 0)
    for name in branches.chains:
        branch = branch * len(space.discrete[name]) + record.digits[name][1:]
    luck = np.ascontiguousarray(record.luck)
    # For each step: where it was last taken from, and where it truly led.
    seen = np.zeros((2, *record.points.shape)), np.full((3, periods, agents), -1)
    slack = _AGREEMENT * np.array([a.upper - a.lower for a in space.basis.axes])[:, None, None]

    longest = max(16, _STRETCH // agents)
    first, length, passes, mark, loosened = 0, min(longest, 2048), 0, 0, 0
    while first < periods:
        last = min(first + length, periods)
        _predict(first, last, *table, luck, branch, exogenous, *seen, record.points, record.cells)
        now, later = slice(first, last), slice(first + 1, last + 1)
        step = advance(stage, record, now, slice(None))
        seen[0][:, :, now] = record.points[:, now], step.points
        seen[1][:, now] = record.cells[now], step.cells, step.option
        close = np.abs(step.points - record.points[:, later]) <= slack + 1e-15 * np.abs(step.points)
        agree = (close.all(axis=0) & (step.cells == record.cells[later])).all(axis=1)
        done = len(agree) if agree.all() else int(agree.argmin()) + 1
        first += done
        record.points[:, first], record.cells[first] = (
            step.points[:, done - 1],
            step.cells[done - 1],
        )
        passes += 1
        if passes % 10 == 0:
            if first - mark < length and loosened < 2:
                # At a kink the search itself is no more exact than this.
                slack, loosened = 100 * slack, loosened + 1
            else:
                # Where the policy jumps often, predictions do not hold for long.
                length = int(np.clip((first - mark) // 2, 16, longest))
            mark = first


def _tabulate(stage: Stage, side: int) -> tuple[Array, ...]:
    """Return the grid and, by point, cell and option, next states and cumulated chances."""
    space, branches = stage.bellman.model.space, stage.bellman.model.branches
    grid = np.array([spaced(axis, side) for axis in space.basis.axes]).reshape(-1, side)
    best = stage.decide(*stage.bellman.every_cell(product(*grid)), False)
    problem = best.problem
    scope = problem.choose(best.shares)
    points, cells, _, shape = problem.outcomes(scope)

    def by_state(values: Any, dtype: type = float) -> Array:
        table = spread(values, shape, dtype).reshape(branches.count, len(best.best), -1)
        return np.ascontiguousarray(table.transpose(1, 2, 0))

    ahead = np.array([by_state(x) for x in points]).reshape(len(points), *by_state(cells).shape)
    own = [
        space.strides[n] * space.digits[n][cells] for n in space.discrete if n not in space.chains
    ]
    chances = np.ones((problem.size, 1)) if best.chances is None else best.chances.reshape(-1, 1)
    offsets = np.zeros(1, dtype=np.int64)
    for name, shock in ((name, space.shocks[name]) for name in space.draws):
        offsets = offsets * len(shock.values)
        if not has_fixed_probs(shock):
            given = np.stack([spread(p, (problem.size,)) for p in scope[f":probs:{name}"]], axis=1)
            chances = (chances[:, :, None] * given[:, None]).reshape(problem.size, -1)
            offsets = (offsets[:, None] + np.arange(len(shock.values))).ravel()
    offsets *= math.prod(len(space.discrete[name]) for name in branches.chains)
    ends = np.nan_to_num(chances).reshape(len(best.best), -1).cumsum(axis=1)
    return grid, np.nan_to_num(ahead), by_state(sum(own), np.int64), ends, offsets


@kernel
def _predict(
    first: int,
    last: int,
    grid: Array,
    ahead: Array,
    own: Array,
    ends: Array,
    offsets: Array,
    luck: Array,
    branch: Array,
    exogenous: Array,
    seen_points: Array,
    seen: Array,
    points: Array,
    cells: Array,
) -> None:
    """Run the table forward; near a step that was taken before, only its slope is used."""
    d, side = grid.shape
    count = len(ends) // side**d
    pieces, weights = np.zeros(d, np.int64), np.empty((2, d))
    for agent in range(cells.shape[1]):
        for t in range(first, last):
            cell, nearest = cells[t, agent], 0
            known = seen[0, t, agent] == cell
            for k in range(d):
                j = pieces[k] = find_piece(grid[k], points[k, t, agent], pieces[k])
                width = grid[k, j + 1] - grid[k, j]
                weights[0, k] = (points[k, t, agent] - grid[k, j]) / width
                weights[1, k] = (seen_points[0, k, t, agent] - grid[k, j]) / width
                known &= abs(weights[0, k] - weights[1, k]) < 0.1
                nearest = nearest * side + j + (weights[0, k] > 0.5)
            nearest, option = nearest * count + cell, seen[2, t, agent]
            if not known:
                option = 0
                while option < ends.shape[1] - 1 and luck[t, agent] >= ends[nearest, option]:
                    option += 1
            choice, b = option // len(offsets), branch[t, agent] + offsets[option % len(offsets)]
            cells[t + 1, agent] = (
                seen[1, t, agent] if known else exogenous[t, agent] + own[nearest, choice, b]
            )
            for k in range(d):
                points[k, t + 1, agent] = seen_points[1, k, t, agent] if known else 0.0
            for corner in range(2**d):
                node, weight, before = 0, 1.0, 1.0 * known
                for k in range(d):
                    upper = corner >> k & 1
                    node = node * side + pieces[k] + upper
                    weight *= weights[0, k] if upper else 1 - weights[0, k]
                    before *= weights[1, k] if upper else 1 - weights[1, k]
                for k in range(d):
                    points[k, t + 1, agent] += (weight - before) * ahead[
                        k, node * count + cell, choice, b
                    ]
            for k in range(d):
                # An untested prediction stays where the model is known to make sense.
                low = min(grid[k, 0], seen_points[1, k, t, agent]) if known else grid[k, 0]
                points[k, t + 1, agent] = max(points[k, t + 1, agent], low)
