"""Many small Newton systems, each in the variables that are off the bounds of a unit box."""

from __future__ import annotations

import numpy as np

from colloc.support.arrays import Array


def solve_interior(hessian: Array, rhs: Array, positions: Array) -> Array:
    """Solve ``hessian @ x = rhs`` in the controls that are off their bounds; the rest get zero."""
    hessian = hessian.transpose(2, 0, 1)
    free = (
        (positions > 0) & (positions < 1) & np.isfinite(rhs) & (np.einsum("pii->ip", hessian) < 0)
    )
    if len(positions) == 1:
        return np.where(free, rhs / hessian[:, 0, 0], 0.0)
    both = free.T[:, :, None] & free.T[:, None, :]
    matrix = np.where(both, hessian, np.eye(len(positions)))
    matrix[~(np.abs(np.linalg.det(matrix)) > 0)] = np.eye(len(positions))
    return np.linalg.solve(matrix, np.where(free, rhs, 0.0).T[..., None])[..., 0].T
