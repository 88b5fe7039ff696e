"""Arrays of format 1, as those of the present format that give the same answers.

Format 1 left to the operator what is now saved: the function's fit, its transform, and how it went
on beyond the domain.
"""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from colloc.basis.base import Basis
from colloc.basis.bsplines import BSplines
from colloc.model.description import Description
from colloc.model.keys import CONSUMPTION, transition_of
from colloc.model.preferences import NEAR_LOG, inverse_utility
from colloc.problems.problem import Problem
from colloc.stages.period import Period
from colloc.support.arrays import Array


def from_format_1(chain: Period, arrays: Mapping[str, Array]) -> dict[str, Array]:
    """Add what format 1 lacks, given a new operator for the same model and method."""
    model, basis, periods = chain.model, chain.grid, len(arrays["values"])
    plain = model.terminal is not None and not model.crra_terminal and not model.recursive
    penalties = np.full((periods, len(basis.axes), 2, model.space.discrete_count), np.nan)
    if chain.maximise.holds_values and (axes := _bent_axes(model)):
        for t, coefficients in enumerate(
            arrays["coefficients"], periods - len(arrays["coefficients"])
        ):
            penalties[t] = _bends(basis, coefficients, axes)[:, :, None]
    new = dict(arrays) | {
        "drops": penalties,
        "powers": np.full(periods, (model.gamma or 0.0) * chain.uses_transform),
        "confined": np.array(chain.restricted),
        "plain_fit": np.array(True),
        "plain_units": np.array(plain),
    }
    if model.recursive:
        # Values were CRRA utilities of V, and are now logarithms.
        gamma = 1 - model.risk_exponent
        new["values"] = np.log(inverse_utility(arrays["values"], gamma, abs(1 - gamma) < NEAR_LOG))
    curved = type(basis) is BSplines and basis.degree > 1
    if curved and chain.maximise.holds_values and chain.transform.positive and not plain:
        assert isinstance(basis, BSplines)
        if _first_node_moved(model, basis):
            new["first_node_0"] = np.full(periods, basis.nodes[:2].mean())
            new["averaged_0"] = np.zeros((periods, basis.n), dtype=bool)
    return new


def _bent_axes(model: Description) -> list[int]:
    """Return the states that several controls could swap, along which the function bent down."""
    uses, keys = model.wiring.uses, [[transition_of(name)] for name in model.space.continuous]
    axes = [
        k
        for k, key in enumerate(keys)
        if uses(key, model.intervals) and not uses(key, model.shock_nodes.values)
    ]
    return axes if len(axes) > 1 and len(model.intervals) > 1 else []


def _bends(basis: Basis, coefficients: Array, axes: list[int]) -> Array:
    """Return the greatest curvature near each end, on the lines that format 1 looked along."""
    bends = np.zeros((len(basis.axes), 2))
    lines = np.linspace(0, basis.node_count - 1, 23).astype(int)
    for k in axes:
        lower, step = basis.axes[k].lower, (basis.axes[k].upper - basis.axes[k].lower) / 8
        points = [np.tile(x[lines], 6) for x in basis.coordinates]
        points[k] = (lower + step * np.array([0, 1, 2, 6, 7, 8])).repeat(len(lines))
        transformed = basis.on_grid(coefficients, points).reshape(2, 3, -1)
        bends[k] = (2 * transformed[:, 1] - transformed[:, 0] - transformed[:, 2]).max(
            axis=1, initial=0
        ) / step**2
    return bends


def _first_node_moved(model: Description, basis: BSplines) -> bool:
    """Return whether some state at the lower end starves, in a model that does not scale."""
    if not model.recursive and (model.gamma or 0) < 1:
        return False
    discrete_count, step = model.space.discrete_count, 1e-3 * (basis.nodes[1] - basis.lower)
    x = (basis.lower + step * np.arange(3.0)).repeat(discrete_count)
    for t in [None] if model.horizon is None else {0, model.horizon // 2, model.horizon - 1}:
        problem = Problem.at(model, [x], np.arange(3 * discrete_count) % discrete_count, t)
        scope = problem.choose([np.array([[0.0], [0.5], [1.0]])] * len(problem.free))
        layout = -1, 3, discrete_count, problem.size // (3 * discrete_count)
        c = np.broadcast_to(scope[CONSUMPTION], scope.shape).reshape(layout)
        most = np.fmax.reduce(c, axis=(0, 3))
        slack = 1e-3 * np.abs(most[1] - most[0])
        if (np.abs(most[0]) <= slack).any() and not (most[0] < -slack).any():
            (ahead,), _, _, shape = problem.outcomes(scope)
            tables = most[None], np.broadcast_to(ahead - basis.lower, shape).reshape(layout)
            if not all(np.allclose(2 * a[:, 1], a[:, 2], 1e-3, 1e-6 * step) for a in tables):
                return True
    return False
