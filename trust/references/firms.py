"""Value iteration for firms that pay a fixed cost to adjust, and a constant price for each unit.

The best level to adjust to then depends on today's only through its bounds, so a step is linear
in the size of the grid.
"""

from collections.abc import Callable

import numpy as np

from trust.references.choices import expectation, solve_choices
from trust.references.tools import Array, interpolate_rows


def _best_from_here_up(worth: Array) -> Array:
    return np.maximum.accumulate(worth[..., ::-1], axis=-1)[..., ::-1]


def solve_lumpy(
    profit: Callable[[Array], Array],
    matrix: Array,
    beta: float,
    delta: float,
    fixed_cost: float,
    reversible: bool,
    span: tuple[float, float],
    size: int,
    at: Array,
) -> Array:
    """Return the worth of waiting and of investing, by productivity and by the capital `at`."""
    # On this grid, depreciation is a shift by a whole number of points.
    decay, length = -np.log(1 - delta), np.log(span[1] / span[0])
    shift = int(np.ceil(size * decay / length))
    grid = span[0] * np.exp(np.arange(0, length, decay / shift))
    worn = np.maximum(np.arange(grid.size) - shift, 0)
    income = profit(grid) + (1 - delta) * grid

    def worths(value: Array) -> list[Array]:
        holding = beta * matrix @ value - grid
        best = (
            holding.max(axis=1, keepdims=True)
            if reversible
            else _best_from_here_up(holding)[:, worn]
        )
        return [income + holding[:, worn], income + best - fixed_cost]

    solved = solve_choices(worths, income.shape)
    return np.array([interpolate_rows(at[None], grid, worth) for worth in solved])


def solve_inventory(
    grid: Array,
    earnings: Array,
    demands: Array,
    probabilities: Array,
    beta: float,
    unit_cost: float,
    fixed_cost: float,
) -> Array:
    """Return the worth of not ordering and of ordering, where unmet demand is lost.

    `earnings` is the period's expected revenue less storage, at each stock after delivery.
    """
    later = beta * expectation(grid, np.maximum(grid[:, None] - demands, 0), probabilities)

    def worths(value: Array) -> list[Array]:
        holding = earnings + later @ value
        ordering = _best_from_here_up(holding - unit_cost * grid) + unit_cost * grid - fixed_cost
        return [holding, ordering]

    return solve_choices(worths, grid.shape)
