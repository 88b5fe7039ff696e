"""The derivatives of moments that need not be smooth in the mass at the points of a grid.

A share, a histogram or a quantile moves in small steps as points pass a threshold, and so does any
moment where choices jump. Its slope at one step says nothing of how it moves, so it is measured
over a change in the parameter that shifts the distribution across many points.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from colloc.core import Solution, solve_like, solved
from colloc.derivatives.parts import Derivatives, Part
from colloc.derivatives.steps import Direction, on_both_sides
from colloc.errors import ConvergenceError, ModelError, held_warnings
from colloc.graph.switches import switches
from colloc.graph.traced import variable
from colloc.model.wiring import Scope
from colloc.population.distribution import Distribution
from colloc.population.perturbation import decision_of, policy_jumps, redistributed, shift_between
from colloc.support.arrays import Array

_SHIFT = 0.08  # In deviations: many points of a grid, and yet nearly a straight line.
_SMOOTH = {"mean", "std", "correlation", "gini", "lorenz"}


def distribution_slopes(
    derivatives: Derivatives,
    base: Distribution,
    initial: Any,
    function: Callable[[Distribution], Any],
    exact: Callable[[Part], Array] | None = None,
    stretch: float = 1.0,
) -> tuple[Array, Array]:
    """Return the derivatives of a function, directions last, and the step of any wide difference.

    `exact` may be a better way to ask a part for those at one point. Wide steps take a `stretch`.
    """
    slopes = derivatives(exact or (lambda part: part.of_distribution(base, initial, function)))
    steps = np.zeros(slopes.shape[-1])
    watched: Any = _Watched(base, [])
    middle = np.asarray(function(watched), dtype=float)
    if not (_has_points(base) and (any(watched.steps) or policy_jumps(base))):
        return slopes, steps
    wide, bend = np.empty((2, *slopes.shape))
    for k, direction in enumerate(derivatives.directions):
        *sides, width = _far_apart(derivatives.solution, direction, base, initial, stretch)
        steps[k] = width / 2
        above, below = (np.asarray(function(side), dtype=float) for side in sides)
        wide[..., k], bend[..., k] = (above - below) / width, (above - 2 * middle + below) / width
    # Where the two agree, as far as a wide difference can tell, the exact one is the better.
    agree = np.abs(slopes - wide) <= 0.01 * np.abs(wide) + 0.25 * np.abs(bend)
    return np.where(agree, slopes, wide), steps * ~agree.reshape(-1, len(steps)).all(axis=0)


class _Watched:
    """Stands for a distribution, and notes in `steps` whether each thing asked of it has any."""

    def __init__(self, base: Distribution, steps: list[bool]) -> None:
        self._base, self.steps = base, steps

    def pooled(self, growth: float = 0.0) -> _Watched:
        return _Watched(self._base.pooled(growth), self.steps)

    def __getattr__(self, name: str) -> Any:
        found = getattr(self._base, name)
        if name not in _SMOOTH:
            self.steps.append(name in ("values", "quantile", "mass"))
            return found

        def watched(*args: Any, **keywords: Any) -> Any:
            result = found(*args, **keywords)
            names = [x for x in (*args, *keywords.values()) if isinstance(x, str)]
            self.steps.append(any(_switches(self._base, name) for name in names))
            return result

        return watched


def _has_points(base: Distribution) -> bool:
    return bool(decision_of(base).problem.model.space.continuous)


def _switches(base: Distribution, name: str) -> bool:
    """Return whether a definition may jump as continuous states and controls move."""
    best = decision_of(base)
    model = best.problem.model
    moving = [
        n for n in [*model.space.continuous, *model.intervals] if model.wiring.uses([name], [n])
    ]
    if name not in model.definitions or not moving:
        return False
    levels = {n: variable(best.quantity(n)) for n in moving}
    traced = Scope(model.wiring, levels, best.scope)[name]
    opaque = any(function.differenced for function in model.wiring.functions.values())
    return opaque or bool(switches([traced]))


def _far_apart(
    solution: Solution, direction: Direction, base: Distribution, initial: Any, stretch: float
) -> tuple[Distribution, Distribution, float]:
    """Return the distributions on either side of a parameter, and the distance between those."""
    model, value = solved(solution).model.public, direction.value(solution.model.params)

    def at(place: float) -> Distribution:
        near = model.with_params(**direction.moved(model.params, place))
        return redistributed(base, solve_like(solution, near), initial)

    size = min(value, 1 - value) if 0 < value < 1 else abs(value) or 0.1
    step, found, failure = 0.02 * size * stretch, None, None
    for _ in range(4):
        try:
            with held_warnings():
                found = on_both_sides(direction.name, value, step, at)
        except (ModelError, ConvergenceError) as error:
            step, failure = step / 4, error
            continue
        wanted = stretch * min(step * _SHIFT / (shift_between(*found[:2]) + 1e-300), 0.15 * size)
        if failure or step / 2 < wanted < 2 * step:
            break
        step = wanted
    if found is None:
        raise ConvergenceError(f"the model has no solution near this '{direction.name}': {failure}")
    return found
