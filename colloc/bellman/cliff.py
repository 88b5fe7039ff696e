"""A domain that starts where there is nothing to consume, so that the value there is ``-inf``.

A certainty equivalent of zero holds that exactly. In a model that scales with the state, such as
cake eating, it rises from zero along a line. In any other it shoots up like a small power of the
state, and a spline forced through the zero would ripple. There the first node moves inside.
"""

from __future__ import annotations

import numpy as np

from colloc.basis.arrays import Array
from colloc.basis.spline import Spline
from colloc.bellman.problem import Problem
from colloc.model.model import Model


def starts_at_a_cliff(model: Model, basis: Spline) -> bool:
    """Return whether some state at the lower end starves, in a model that does not scale."""
    if not model._recursive and (model._gamma or 0) < 1:
        return False  # Then starving has a finite value.
    if model._cliff is None:
        periods = [None] if model.horizon is None else {0, model.horizon // 2, model.horizon - 1}
        model._cliff = any(_has_cliff(model, basis, t) for t in periods)
    return model._cliff


def _has_cliff(model: Model, basis: Spline, t: int | None) -> bool:
    cells, step = model._space.cells, 1e-3 * (basis._nodes[1] - basis.lower)
    x = (basis.lower + step * np.arange(3.0)).repeat(cells)
    problem = Problem.at(model, [x], np.arange(3 * cells) % cells, t)
    scope = problem.choose([np.array([[0.0], [0.5], [1.0]])] * len(problem.free))

    def by_place(values: Array, shape: tuple[int, ...]) -> Array:
        """Return axes of trial or branch, place on the axis, cell and discrete choice."""
        return np.broadcast_to(values, shape).reshape(-1, 3, cells, problem.size // (3 * cells))

    most = np.fmax.reduce(by_place(scope[":reward:c"], scope[":shape"]), axis=(0, 3))
    # Less than nothing is no cliff but an error, which is reported elsewhere.
    slack = 1e-3 * np.abs(most[1] - most[0])
    if not (np.abs(most[0]) <= slack).any() or (most[0] < -slack).any():
        return False
    (ahead,), _, _, shape = problem.outcomes(scope)
    tables = most[None], by_place(ahead - basis.lower, shape)
    return not all(np.allclose(2 * table[:, 1], table[:, 2], 1e-3, 1e-6 * step) for table in tables)
