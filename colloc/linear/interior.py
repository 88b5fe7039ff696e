"""Many small Newton systems, each in the variables that are off the bounds of a unit box."""

from __future__ import annotations

import numpy as np

from colloc.support.arrays import Array


def solve_interior(hessian: Array, rhs: Array, positions: Array) -> Array:
    """Solve ``hessian @ x = rhs`` in the controls that are off their bounds; the rest get zero.

    The last axes of `rhs` run over controls and problems.
    """
    n, diagonal = len(positions), np.einsum("iip->ip", hessian)
    free = (positions > 0) & (positions < 1) & (diagonal < 0) & np.isfinite(rhs)
    if n == 1:
        return np.where(free, rhs / diagonal, 0.0)
    rhs = np.where(free, rhs, 0.0)
    if n == 2:  # Cramer's rule is many times quicker than LAPACK on so small a system.
        own = np.where(free, diagonal, 1.0)
        cross = np.where(free.all(axis=-2, keepdims=True), hessian[[0, 1], [1, 0]], 0.0)
        determinant = own.prod(axis=-2, keepdims=True) - cross.prod(axis=-2, keepdims=True)
        found = own[..., ::-1, :] * rhs - cross * rhs[..., ::-1, :]
        return np.divide(found, determinant, out=rhs, where=np.abs(determinant) > 0)
    free = free.swapaxes(-1, -2)
    matrix = np.where(free[..., None] & free[..., None, :], hessian.transpose(2, 0, 1), np.eye(n))
    matrix[~(np.abs(np.linalg.det(matrix)) > 0)] = np.eye(n)
    return np.linalg.solve(matrix, rhs.swapaxes(-1, -2)[..., None])[..., 0].swapaxes(-1, -2)
