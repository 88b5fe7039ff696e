"""Value iteration on a fine grid, for models whose only control is a discrete choice."""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from trust.references.tools import Array, fixed_point


def expectation(grid: Array, tomorrow: Array, probabilities: Array) -> sparse.csr_array:
    """Return the matrix that averages a linear interpolant over `tomorrow[point, shock]`.

    Beyond the grid, the interpolant is flat.
    """
    position = np.interp(tomorrow, grid, np.arange(grid.size))
    below = np.minimum(position.astype(int), grid.size - 2)
    weights = np.hstack([below + 1 - position, position - below]) * np.tile(probabilities, 2)
    rows = np.repeat(np.arange(len(tomorrow)), weights.shape[1])
    columns = np.hstack([below, below + 1]).ravel()
    return sparse.csr_array((weights.ravel(), (rows, columns)), shape=(len(tomorrow), grid.size))


def solve_choices(
    worths: Callable[[Array], list[Array]], shape: tuple[int, ...], horizon: int | None = None
) -> Array:
    """Return what each choice is worth in the first period; `worths` takes tomorrow's value."""
    step = lambda value: np.max(worths(value), axis=0)
    value = np.zeros(shape)
    if horizon is None:
        value = fixed_point(step, value, 1e-8)
    else:
        for _ in range(horizon - 1):
            value = step(value)
    return np.array(worths(value))
