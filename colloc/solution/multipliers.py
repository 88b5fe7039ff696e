"""Lagrange multipliers: what a unit of slack in a constraint or a bound would add to the value."""

from __future__ import annotations

import numpy as np

from colloc.graph.program import expand
from colloc.graph.traced import variable
from colloc.model.keys import bounds_of
from colloc.stages.decision import Decision
from colloc.support.arrays import Array, spread

_BINDS = 1e-6  # A constraint binds if it is this close, relative to the size of the controls.


def multiplier(best: Decision, name: str) -> Array:
    """Return the multiplier of a constraint, or of a control's bounds, in each chosen problem.

    At a maximum, the objective's gradient and those of the constraints that bind, times their
    multipliers, sum to zero.
    """
    problem, model = best.chosen, best.problem.model
    if not model.intervals or not problem.size:
        return np.zeros(problem.size)
    levels = {control: variable(best.quantity(control)) for control in model.intervals}
    scope = problem.choose([], **levels)
    scope.empty = None
    slacks = [(key.name, scope[key]) for key in model.constraints]
    for control, x in levels.items():
        lower, upper = bounds_of(control)
        slacks += [(control, x - scope[lower]), (control, scope[upper] - x)]
    outputs = [
        problem.choice_value(scope, best.continuation, model.bias),
        *(slack for _, slack in slacks),
    ]
    choice_value, *found = expand(outputs, [*levels.values()], 1)

    # By problem, control and constraint.
    shape = len(levels), problem.size
    gradients = np.nan_to_num([np.broadcast_to(g.gradient, shape) for g in found]).T
    sizes = np.abs([best.quantity(control) for control in levels]).T + (model.space.scale or 1.0)
    reach = (np.abs(gradients) * sizes[:, :, None]).sum(axis=1)
    binds = _BINDS * reach >= np.array([spread(g.value, shape[1:]) for g in found]).T
    for _ in slacks:
        weights = (
            np.linalg.pinv(gradients * binds[:, None]) @ -choice_value.gradient.T[..., None]
        )[..., 0]
        if not (wrong := binds & (weights < 0)).any():
            break
        binds &= ~wrong
    own = np.array([owner == name for owner, _ in slacks])
    total = np.where(binds & own, weights, 0.0).sum(axis=1)
    return total * np.exp(choice_value.value) if model.recursive else total
