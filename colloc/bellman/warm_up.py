"""A start for Newton's method, from which it does not reach a false fixed point."""

from __future__ import annotations

import dataclasses
import itertools

import numpy as np

from colloc.basis.arrays import Array
from colloc.basis.base import Axis, Basis
from colloc.basis.spline import Averager, Spline
from colloc.basis.tensor import join
from colloc.bellman.jacobian import has_full_grid
from colloc.bellman.newton import newton
from colloc.bellman.operator import Bellman
from colloc.bellman.search.polish import ROUGH
from colloc.bellman.start import Start, transfer

_COARSE_NODES = {1: 24, 2: 9, 3: 6, 4: 5}  # On each axis, by the number of axes.


def warm_up(bellman: Bellman, patiently: bool = False) -> Start:
    """Return a start at the nodes of `bellman`: a rough solution, improved on ever finer bases."""
    start = rough_solution(bellman, patiently)
    search = dataclasses.replace(bellman.search, precision=ROUGH)
    for basis in _ladder(bellman.basis) if has_full_grid(bellman.basis) and not patiently else []:
        rung = Bellman(bellman.model, search, bellman.transform, basis)
        start, _ = solve_roughly(rung, transfer(start, rung), 1e-5)
    return transfer(start, bellman)


def smooth_solution(bellman: Bellman) -> Start:
    """Solve a model with one continuous state on a spline, as a start for a far finer grid."""
    basis = Spline.from_breaks(bellman.basis._axes[0]._grid(60))
    rung = Bellman(bellman.model, bellman.search, bellman.transform, basis)
    return solve_roughly(rung, transfer(rough_solution(rung), rung), 1e-7)[0]


def rough_solution(bellman: Bellman, patiently: bool = False) -> Start:
    """Solve roughly on a small basis that averages its values.

    Averaging makes the operator a monotone contraction, so it has one fixed point, and policy
    iteration finds it from anywhere. Done `patiently`, it uses more nodes and is more exact.
    """
    model, axes = bellman.model, bellman.basis._axes
    if not axes:
        return Start(bellman.first_guess(), None)
    search = dataclasses.replace(bellman.search, precision=ROUGH)
    rough = Bellman(model, search, bellman.transform)
    if len(axes) in _COARSE_NODES and has_full_grid(bellman.basis):
        count = _COARSE_NODES[len(axes)] * (8 if patiently else 1) ** (1 / len(axes))
        coarse = [_averager(axis, round(count), patiently) for axis in axes]
        rough.basis = join(coarse)
        guess = rough.first_guess()
        bases = [_downhill(coarse, guess.at_nodes, rough.fenced), guess.basis]
    else:
        guess, bases = rough.first_guess(), [bellman.basis]
    for rough.basis in bases:
        start = Start(rough.guess(guess.coefficients), None)
        if model._bias != 1 or (patiently and rough.basis is bellman.basis):
            # Neither a game between selves nor a polynomial is monotone: approach them gently.
            start = bellman_steps(rough, 300 if patiently else 30, start)
        start, settled = solve_roughly(rough, start, 1e-6 if patiently else 2e-3)
        if settled:
            break
    bellman.rugged |= rough.rugged
    return start


def bellman_steps(bellman: Bellman, count: int, start: Start | None = None) -> Start:
    """Return the guess after `count` plain Bellman steps."""
    value, shares, _ = start or Start(bellman.first_guess(frugal=bellman.units.positive), None)
    for _ in range(count):
        step = bellman.step(value, shares)
        value, shares = bellman.fit(step.target), step.best.shares
    return Start(value, shares)


def solve_roughly(bellman: Bellman, start: Start, gap: float) -> tuple[Start, bool]:
    """Return the best guess within a few Newton steps, and whether it came within `gap`."""
    best = None
    for step in itertools.islice(newton(bellman, start), 30):
        best = step if best is None or step.gap < best.gap else best
        # With patient agents a small residual can hide a large error, so check the step too.
        if step.gap < gap:
            value = bellman.newton(step)
            change, scale = (value.at_nodes - step.value.at_nodes).ravel(), step.scale
            if not bellman.units.positive and np.ptp(step.target) > 0:
                scale = np.minimum(scale, 2 * np.ptp(step.target))  # The level sways no choice.
            if (np.abs(change) < 2 * gap * scale).all():
                return Start(value, step.best.shares), True
    assert best is not None
    return Start(best.value, best.best.shares), False


def _downhill(axes: list[Averager], held: Array, fenced: list[int]) -> Basis:
    """Return the basis that follows its tangent beyond each end towards which `held` falls.

    A flat continuation there would let an agent run down a stock at no cost.
    """
    grid, result = held.reshape(*(axis.n for axis in axes), -1), []
    for k, axis in enumerate(axes):
        along = grid.swapaxes(0, k)
        falls = (along[0] < along[1]).any(), (along[-1] < along[-2]).any()
        result.append(axis._sloping(*(float(end or k in fenced) for end in falls)))
    return join(result)


def _averager(axis: Axis, n: int, exactly: bool) -> Averager:
    n = n if exactly else min(n, max(axis._node_count, 4))
    # Stay between the outermost nodes: the model need not be finite on the domain's edge.
    breaks = axis._grid(n - 2).clip(axis._nodes[0], axis._nodes[-1])
    return Averager.from_breaks(np.unique(breaks), degree=3)


def _ladder(basis: Basis) -> list[Basis]:
    """Return ever finer bases on the way to a large one, so that it needs few steps itself."""
    axes = basis._axes
    rungs: list[Basis] = []
    shrink = 6 ** (1 / max(len(axes), 1))
    while axes and np.prod([axis.n for axis in axes]) > 25 * 6 ** len(axes) / 1.5:
        axes = tuple(a._resized(max(int(a.n / shrink), min(a.n, 8))) for a in axes)
        if rungs and join(axes)._size >= rungs[-1]._size:
            break
        rungs.append(join(axes))
    return rungs[::-1]
