"""Where the best discrete choice changes, and the value therefore has a kink.

A smooth spline cannot follow a kink, and its error there spreads to every state that leads to it.
So the solver's spline gets knots at the thresholds, which are found along with the solution.
"""

from __future__ import annotations

import numpy as np

from colloc.basis.bsplines import BSplines
from colloc.model.steering import steering_controls
from colloc.stages.decision import Decision
from colloc.support.arrays import Array

_CLOSE = 1e-4  # As a fraction of a piece, how far a knot may be from its threshold.
_LIKELY = 0.02  # A kink that is inherited with a smaller chance than this is left out.


def knotted(grid: BSplines, best: Decision) -> BSplines:
    """Return the spline that can have kinks at the thresholds; `grid` if it already can."""
    plain, old = grid.without_kinks(), grid.kinks
    places, pieces = _distinct(plain, _thresholds(grid, best))
    more = _distinct(plain, np.r_[places, _inherited(grid.nodes, best, places)])
    # More kinks than the spline has pieces are as good as a curve.
    for affordable in (more, (places, pieces), (places[:0], pieces[:0])):
        if len(affordable[0]) * grid.degree <= 2 * plain.n:
            places, pieces = affordable
            break
    if len(places) == len(old) and (np.abs(places - old) <= _CLOSE * pieces).all():
        return grid
    return plain.with_kinks(places, 0.01 * _CLOSE * pieces).with_jumps(grid.jumps)


def _distinct(plain: BSplines, places: Array) -> tuple[Array, Array]:
    """Return the places that are apart from each other and the ends, and their pieces' widths."""
    places = np.sort(places)
    pieces = np.diff(plain.breaks)[(plain.breaks.searchsorted(places) - 1).clip(0)]
    room = np.minimum(np.diff(places, prepend=plain.lower), plain.upper - places)
    return places[room > 10 * _CLOSE * pieces], pieces[room > 10 * _CLOSE * pieces]


def _thresholds(grid: BSplines, best: Decision) -> Array:
    """Return where, between two nodes, the choices that are best at each have the same value."""
    nodes = grid.nodes
    if not best.problem.model.choices or any(best.problem.model.scales):
        return nodes[:0]
    choice_values = best.choice_values.reshape(len(nodes), -1, best.problem.model.options)
    option = choice_values.argmax(axis=2)
    node, column = np.nonzero(option[:-1] != option[1:])
    before, after = option[node, column], option[node + 1, column]
    left, right = (
        choice_values[i, column, before] - choice_values[i, column, after] for i in (node, node + 1)
    )
    # Choices that are tied but for rounding make no kink, and one that is infeasible makes a jump.
    real = (left - right > 1e-10 * np.abs(choice_values[node, column, before])) & (
        left - right < np.inf
    )
    real &= ~np.isin(node, grid.beside_jumps[:, 0])
    return (nodes[node] + np.diff(nodes)[node] * left / (left - right))[real]


def _inherited(nodes: Array, best: Decision, kinks: Array) -> Array:
    """Return the states that lead straight to a kink, unless a control can steer round it."""
    if not len(kinks) or best.chances is None or steering_controls(best.problem.model):
        return nodes[:0]
    if best.problem.draws is not None:
        return nodes[:0]
    moves = best.moves(best.discounts)
    option = best.chances.argmax(axis=1).reshape(len(nodes), -1, 1)
    x, weights = (a.reshape(*option.shape[:2], -1) for a in (moves.points[0], moves.weights))
    side = np.searchsorted(kinks, x)
    crosses = (side[:-1] != side[1:]) & (option[:-1] == option[1:]) & (weights[1:] > _LIKELY)
    node, here, there = np.nonzero(crosses)[0], x[:-1][crosses], x[1:][crosses]
    kink = kinks[np.minimum(side[:-1], side[1:])[crosses]]
    return nodes[node] + np.diff(nodes)[node] * (kink - here) / (there - here)
