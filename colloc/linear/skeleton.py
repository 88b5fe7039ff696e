"""Rows of a matrix as combinations of a few of them: an interpolative decomposition."""

from __future__ import annotations

import numpy as np

from colloc.support.arrays import Array

_SKETCH, _SPARE = 48, 10  # Random combinations of the columns, and how many must be left unused.


def skeleton(rows: Array, tol: float) -> tuple[Array, Array]:
    """Return some of the rows, and weights with which ``weights.T @ rows[picks]`` is all of them.

    Each is then off by about `tol` times the length of the longest.
    """
    from scipy.linalg import qr, solve_triangular

    size = _SKETCH
    while True:
        exact = size >= min(rows.shape)
        sketch = rows
        if not exact:
            sketch = rows @ np.random.default_rng(0).uniform(-1, 1, (rows.shape[1], size))
        triangle, order = qr(sketch.T, mode="r", pivoting=True, check_finite=False)
        left = np.abs(triangle.diagonal())
        rank = int((left > tol * left[0]).sum())
        if exact or rank <= size - _SPARE:
            break
        size *= 2
    weights = np.empty((rank, len(rows)))
    weights[:, order] = solve_triangular(
        triangle[:rank, :rank], triangle[:rank], check_finite=False
    )
    return order[:rank], weights
