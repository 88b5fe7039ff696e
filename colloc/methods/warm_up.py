"""A start for Newton's method, from which it does not reach a false fixed point."""

from __future__ import annotations

import dataclasses
import itertools

import numpy as np

from colloc.basis.base import Axis, Basis
from colloc.basis.bsplines import Averager, BSplines
from colloc.basis.product import has_full_grid, join
from colloc.bellman.extension import confined, steep, steered_axes
from colloc.bellman.first_guess import first_guess
from colloc.bellman.operator import Bellman
from colloc.methods.newton import newton
from colloc.methods.start import Start, transfer
from colloc.search.polish import ROUGH
from colloc.solution.stage import interpolate_shares

_COARSE_NODES = {1: 24, 2: 9, 3: 6, 4: 5}  # On each axis, by the number of axes.


def warm_up(bellman: Bellman) -> Start:
    """Return a start at the nodes of `bellman`: a rough solution, improved on ever finer bases."""
    start = rough_solution(bellman)
    search = dataclasses.replace(bellman.search, precision=ROUGH)
    arrived = start.value.basis is bellman.basis or not has_full_grid(bellman.basis)
    for basis in [] if arrived else _ladder(bellman.basis):
        rung = Bellman(bellman.model, search, bellman.transform, basis)
        rung.confines, rung.inexact = bellman.confines, rung.inexact and bellman.inexact
        start = solve_roughly(rung, transfer(start, rung), 1e-5)
    return transfer(start, bellman)


def smooth_solution(bellman: Bellman, start: Start | None = None) -> Start:
    """Solve a model with one continuous state on a modest spline, as a start for another method."""
    (axis,) = bellman.basis.axes
    basis = BSplines(np.unique(axis.grid(60).clip(axis.nodes[0], axis.nodes[-1])))
    rung = Bellman(bellman.model, bellman.search, bellman.transform, basis)
    return solve_roughly(rung, transfer(start or rough_solution(rung), rung), 1e-5)


def rough_solution(bellman: Bellman) -> Start:
    """Solve roughly on a small basis that averages its values.

    Averaging and confinement make the operator a monotone contraction, so it has one fixed point,
    and policy iteration finds it from anywhere.
    """
    model, axes = bellman.model, bellman.basis.axes
    if not axes:
        return Start(first_guess(bellman), None)
    search, basis = dataclasses.replace(bellman.search, precision=ROUGH), bellman.basis
    averages, stocks = len(axes) in _COARSE_NODES and has_full_grid(basis), len(steered_axes(model))
    # Confinement would leave a search to follow the kinks at several edges at once.
    swaps = stocks > 1 and (len(model.intervals) > 1 or not averages)
    if averages:
        basis = join([_averager(axis, _COARSE_NODES[len(axes)], swaps) for axis in axes])
    # Even where the plain value is asked for, its certainty equivalent gives the better start.
    rough = Bellman(model, search, True, basis)
    rough.inexact, rough.roughest = rough.inexact and bellman.inexact, 0.1 if averages else 1e-2
    guess = first_guess(rough).coefficients
    if swaps:
        rough.extend(guess)
    else:
        rough.extension = (confined if averages else steep)(model, basis, guess)
    start = Start(rough.guess(guess), None)
    if model.bias != 1 or not averages:
        # Neither a game between selves nor a polynomial is monotone: approach them gently.
        start = bellman_steps(rough, 30 if model.bias != 1 else 5, start)
    start = solve_roughly(rough, start, 2e-3)
    bellman.multimodal |= rough.multimodal
    if start.value.units.positive and not bellman.units.positive:
        start = _in_plain_units(start, bellman)
    bellman.origin = start.value
    return start


def bellman_steps(bellman: Bellman, count: int, start: Start | None = None) -> Start:
    """Return the guess after `count` plain Bellman steps."""
    value, shares, _ = start or Start(first_guess(bellman, sustained=bellman.units.positive), None)
    multimodal = bellman.multimodal
    for _ in range(count):
        step = bellman.step(value, shares)
        if not has_full_grid(bellman.basis):
            # An early polynomial has peaks of its own, which say nothing about the model's.
            bellman.multimodal = multimodal
        value, shares = bellman.fit(step.target), step.best.shares
    return Start(value, shares)


def solve_roughly(bellman: Bellman, start: Start, gap: float) -> Start:
    """Return the first guess within `gap` of the solution, or the best of a few Newton steps."""
    best = None
    for step in itertools.islice(newton(bellman, start), 30):
        best = step if best is None or step.gap < best.gap else best
        # With patient agents a small residual can hide a large error, so check the step too.
        if step.gap < gap:
            value = bellman.newton(step)
            change, scale = (value.at_nodes - step.value.at_nodes).ravel(), step.scale
            if np.ptp(step.target) > 0:
                scale = np.minimum(scale, 2 * np.ptp(step.target))  # The level sways no choice.
            if (np.abs(change) < 2 * gap * scale).all():
                return Start(value, step.best.shares)
    assert best is not None
    return Start(best.value, best.best.shares)


def _in_plain_units(start: Start, bellman: Bellman) -> Start:
    """Convert a certainty equivalent at the operator's own nodes, since few could not hold it."""
    (value, shares, _), basis = start, bellman.basis
    assert shares is not None
    held = np.maximum(value.on_grid(basis.coordinates), 0.0)
    values = value.units.release(held, np.arange(bellman.cells))
    shares = interpolate_shares(value.basis, shares, basis.coordinates)
    return Start(bellman.fit(values), shares)


def _averager(axis: Axis, n: int, sloping: bool) -> Averager:
    n = min(n, max(axis.node_count, n // 2, 4))
    # Stay between the outermost nodes: the model need not be finite on the domain's edge.
    breaks = axis.grid(n - 2).clip(axis.nodes[0], axis.nodes[-1])
    averager = Averager(np.unique(breaks), degree=3)
    averager.gain = float(sloping)
    return averager


def _ladder(basis: Basis) -> list[Basis]:
    """Return ever finer bases on the way to a large one, so that it needs few steps itself."""
    axes = basis.axes
    rungs: list[Basis] = []
    shrink = 6 ** (1 / max(len(axes), 1))
    while axes and np.prod([axis.n for axis in axes]) > 25 * 6 ** len(axes) / 1.5:
        axes = tuple(a.resized(max(int(a.n / shrink), min(a.n, 8))) for a in axes)
        if rungs and join(axes).size >= rungs[-1].size:
            break
        rungs.append(join(axes))
    return rungs[::-1]
