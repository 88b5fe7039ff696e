"""A start for Newton's method, from which it does not reach a false fixed point."""

from __future__ import annotations

import itertools
from dataclasses import replace

import numpy as np

from colloc.basis.base import Axis, Basis
from colloc.basis.bsplines import Averager, BSplines
from colloc.basis.product import has_full_grid, join
from colloc.methods.newton import newton
from colloc.methods.start import transfer
from colloc.model.steering import steered_axes
from colloc.search.polish import ROUGH
from colloc.solution.solved_period import interpolate_positions
from colloc.stages.decision import Hint
from colloc.stages.first_guess import first_guess
from colloc.stages.maximise import Maximise
from colloc.stages.nodes import Nodes
from colloc.stages.period import Period
from colloc.stages.step import Start, take_step
from colloc.tables.extrapolation import restriction, smooth_restriction
from colloc.tables.table import Table

COARSE_NODES = {1: 24, 2: 9, 3: 6, 4: 5}  # On each axis, by the number of axes.


def warm_up(period: Period) -> Start:
    """Return a start at the nodes of `period`: a rough solution, improved on ever finer bases."""
    start = first = rough_solution(period)
    arrived = start.period.grid is period.grid or not has_full_grid(period.grid)
    for basis in [] if arrived else _smaller_bases(period.grid):
        smaller = searching_on(period, basis).searching(precision=ROUGH)
        start = transfer(start._replace(hint=Hint(start.hint.positions)), smaller)
        start = solve_roughly(start, 1e-5)
    hint = Hint(start.hint.positions, first.hint.multimodal)
    return transfer(start._replace(hint=hint, origin=first.origin), period)


def searching_on(period: Period, basis: Basis) -> Period:
    """Return the chain that holds values and searches between the nodes of another basis."""
    nodes = Nodes(period.model, period.t, basis)
    maximise = Maximise(period.maximise.search)
    return Period(nodes, maximise, period.horizons, period.uses_transform, period.restricted)


def smooth_solution(period: Period, start: Start | None = None) -> Start:
    """Solve a model with one continuous state on a modest spline, as a start for another method."""
    (axis,) = period.grid.axes
    basis = BSplines(np.unique(axis.grid(60).clip(axis.nodes[0], axis.nodes[-1])))
    smaller = replace(searching_on(period, basis), restricted=False)
    return solve_roughly(transfer(start or rough_solution(smaller), smaller), 1e-5)


def rough_solution(period: Period) -> Start:
    """Solve roughly on a small basis that averages its values.

    With averaging, and next states restricted to the domain, the operator is a monotone
    contraction. So it has one fixed point, and policy iteration finds it from anywhere.
    """
    model, basis, axes = period.model, period.grid, period.grid.axes
    if not axes:
        return first_guess(period)
    averages, stocks = len(axes) in COARSE_NODES and has_full_grid(basis), len(steered_axes(model))
    # The restriction would leave a search to follow the kinks at several edges at once.
    swaps = stocks > 1 and (len(model.intervals) > 1 or not averages)
    if averages:
        basis = join([_averager(axis, COARSE_NODES[len(axes)], swaps) for axis in axes])
    # Even where the plain value is asked for, its certainty equivalent gives the better start.
    rough = replace(searching_on(period, basis), uses_transform=True, restricted=False)
    roughest = rough.maximise.search.roughest * (10 if averages else 1)
    start = first_guess(rough.searching(precision=ROUGH, roughest=roughest))
    guess = start.guess
    if swaps:
        guess = rough.extrapolated(basis, guess.coefficients, guess.transform)
    else:
        penalty = restriction if averages else smooth_restriction
        guess = replace(guess, extrapolation=penalty(model, basis, guess.coefficients))
    start = start._replace(guess=guess)
    if model.bias != 1 or not averages:
        # Neither a game between selves nor a polynomial is monotone: approach them gently.
        start = bellman_steps(start, 30 if model.bias != 1 else 5)
    start = solve_roughly(start, 2e-3)
    if start.guess.transform.positive and not period.transform.positive:
        start = _untransformed(start, period)
    return start._replace(origin=start.guess)


def bellman_steps(start: Start, count: int) -> Start:
    """Return the guess after `count` plain Bellman steps."""
    multimodal = start.hint.multimodal
    for _ in range(count):
        step = take_step(start, 0.0)
        start = step.onwards(step.bellman())
        if not has_full_grid(start.period.grid):
            # An early polynomial has peaks of its own, which say nothing about the model's.
            start = start._replace(hint=Hint(step.best.positions, multimodal))
    return start


def solve_roughly(start: Start, gap: float) -> Start:
    """Return the first guess within `gap` of the solution, or the best of a few Newton steps."""
    best = None
    for step in itertools.islice(newton(start), 30):
        best = step if best is None or step.gap < best.gap else best
        # With patient agents a small residual can hide a large error, so check the step too.
        if step.gap < gap:
            guess = step.newton(0.0)
            change, scale = (guess.at_nodes - step.guess.at_nodes).ravel(), step.scale
            if np.ptp(step.target) > 0:
                scale = np.minimum(scale, 2 * np.ptp(step.target))  # The level sways no choice.
            if (np.abs(change) < 2 * gap * scale).all():
                return step.onwards(guess)
    assert best is not None
    return Start(best.period, best.guess, Hint(best.best.positions, step.best.multimodal))


def _untransformed(start: Start, period: Period) -> Start:
    """Convert a certainty equivalent at the period's own nodes, since few could not hold it."""
    guess, (positions, multimodal, _), grid = start.guess, start.hint, period.grid
    assert positions is not None
    data = np.maximum(guess.on_grid(grid.coordinates), 0.0)
    values = guess.transform.inverse(data, np.arange(period.expect.discrete_count))
    hint = Hint(interpolate_positions(guess.basis, positions, grid.coordinates), multimodal)
    return Start(period, Table(grid, grid.fit(values), period.transform), hint)


def _averager(axis: Axis, n: int, sloping: bool) -> Averager:
    n = min(n, max(axis.node_count, n // 2, 4))
    # Stay between the outermost nodes: the model need not be finite on the domain's edge.
    breaks = axis.grid(n - 2).clip(axis.nodes[0], axis.nodes[-1])
    averager = Averager(np.unique(breaks), degree=3)
    averager.gain = float(sloping)
    return averager


def _smaller_bases(basis: Basis) -> list[Basis]:
    """Return ever finer bases on the way to a large one, so that it needs few steps itself."""
    axes = basis.axes
    found: list[Basis] = []
    shrink = 6 ** (1 / max(len(axes), 1))
    while axes and np.prod([axis.n for axis in axes]) > 25 * 6 ** len(axes) / 1.5:
        axes = tuple(a.resized(max(int(a.n / shrink), min(a.n, 8))) for a in axes)
        if found and join(axes).size >= found[-1].size:
            break
        found.append(join(axes))
    return found[::-1]
