"""Recognising a false fixed point: the equations hold at the nodes, for the wrong reason.

Splines and polynomials can bulge between nodes. If choices aim at such a bulge, it props up the
values at the nodes, which in turn keep the bulge there.
"""

from __future__ import annotations

import numpy as np

from colloc.basis.spline import Spline
from colloc.bellman.jacobian import multilinear
from colloc.bellman.operator import Step
from colloc.bellman.problem import show_state

_SUSPECTS = 64  # How many bulges are tested, at most.


def false_fixed_point(step: Step) -> str | None:
    """Return what is wrong, if choices aim at a bulge that the equation does not bear out."""
    bellman, value, best = step.bellman, step.value, step.best
    space = bellman.model._space
    if isinstance(value.basis, Spline):
        # A spline whose coefficients are in order is monotone, and so has no bulge.
        rises = value.coefficients[1:] - value.coefficients[:-1]
        if value.basis.degree == 1 or rises.min() >= 0 or rises.max() <= 0:
            return None
    grid = multilinear(value.basis)
    if grid is None or not (space.continuous and bellman.model._intervals and bellman.holds_values):
        return None
    moves = best.moves(best.scope[":discount"])
    corners = value.at_nodes[grid._rows(moves.points, len(moves.cells))[0], moves.cells[:, None]]
    claimed = value.held(moves.points, moves.cells, moves.cells.shape)
    bulge = claimed - corners.max(axis=1)
    suspect = (bulge > 1e-12 * np.abs(claimed)) & (moves.weights > 0)
    for x, axis in zip(moves.points, value.basis._axes, strict=True):
        suspect &= (x >= axis.lower) & (x <= axis.upper)
    index = np.flatnonzero(suspect)
    if not len(index):
        return None

    # A true peak between two nodes is earned: one more Bellman step there gives the same height.
    index = index[:: -(-len(index) // _SUSPECTS)]
    points, cells = [x[index] for x in moves.points], moves.cells[index]
    there = bellman.decide(bellman.problem_at(*bellman.every_cell(points)), value, None, True)
    excess = claimed[index] - bellman.target(there)[np.arange(len(index)), cells]
    release = value.units.release
    unearned = release(claimed[index], cells) - release(claimed[index] - excess, cells)
    # Ripples beside a kink are unearned too, but tiny next to the differences between rewards.
    rewards = best.average(best.scope[":reward"])
    gaps = np.abs(rewards - np.median(rewards))
    gaps = gaps[(gaps > 0) & (gaps < np.inf)]
    stake = np.quantile(gaps, 0.75) if len(gaps) else np.inf
    if (rewards < 0).all():
        # A power utility spans many orders of magnitude, so each state has its own scale.
        states = np.searchsorted(moves.starts, index, side="right") - 1
        stake = np.minimum(stake, -1e3 * rewards[states])
    unearned = excess / (1 - step.discount) if bellman.model._recursive else unearned
    false = (excess > bulge[index] / 2) & (unearned * moves.weights[index] > stake)
    if not false.any():
        return None
    where = show_state(
        {name: x[false][0] for name, x in zip(space.continuous, points, strict=True)}
    )
    return (
        f"it reached a false fixed point: the approximation bulges between the nodes near {where}, "
        "and choices aim at the bulge. Use more nodes, crowd them where the value is steep, keep "
        "the default transform, or use a Linear basis."
    )
