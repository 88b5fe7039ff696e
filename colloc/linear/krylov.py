"""GMRES, for systems whose LU factors would fill in."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from colloc.support.arrays import Array
from colloc.support.runtime import kernel

Operator = Callable[[Array], Array]


def gmres(
    apply: Operator, precondition: Operator, rhs: Array, tol: float, limit: int = 600
) -> Array | None:
    """Solve to a relative residual of `tol`, or return None after about `limit` products.

    SciPy's version orthogonalises in a Python loop, which here costs more than the products.
    """
    restart = int(min(max(3e7 // rhs.size, 20), 100, limit))
    x, residual = np.zeros(rhs.shape), rhs
    norm = _length(rhs)
    goal = tol * norm
    vectors = np.empty((min(restart + 1, 24), rhs.size))
    for _ in range(-(-limit // restart)):
        if not norm > goal:
            break
        triangle, rotations = np.zeros((restart, restart + 1)), np.empty((restart, 2))
        target = np.zeros(restart + 1)
        vectors[0], target[0] = residual.ravel() / norm, norm
        for k in range(restart):
            if k + 1 == len(vectors):  # Most solves end long before they need more room.
                vectors = np.resize(vectors, (restart + 1, rhs.size))
            vectors[k + 1] = apply(precondition(vectors[k].reshape(rhs.shape))).ravel()
            if not _arnoldi(vectors, k, triangle[k], rotations, target) > goal:
                break
        x += precondition(_combine(vectors, triangle, target, k + 1).reshape(rhs.shape))
        residual = rhs - apply(x)
        norm = _length(residual)
        goal *= 1.1  # Rounding can leave the true residual just above the estimated one.
    return x if norm <= goal else None


def _length(vector: Array) -> float:
    return float(np.sqrt(np.square(vector).sum()))


@kernel
def _arnoldi(vectors: Array, k: int, column: Array, rotations: Array, target: Array) -> float:
    """Orthogonalise vector k + 1, extend the least-squares problem, and return its residual."""
    new = vectors[k + 1]
    for i in range(k + 2):
        old, total = vectors[i], 0.0
        for j in range(len(new)):
            total += old[j] * new[j]
        column[i] = total if i <= k else np.sqrt(total)
        if i <= k:
            for j in range(len(new)):
                new[j] -= total * old[j]
    scale = 1.0 / column[k + 1]
    for j in range(len(new)):
        new[j] *= scale
    for i in range(k + 1):
        if i == k:
            length = np.sqrt(column[k] ** 2 + column[k + 1] ** 2)
            rotations[k, 0], rotations[k, 1] = column[k] / length, column[k + 1] / length
        cos, sin, above = rotations[i, 0], rotations[i, 1], column[i]
        column[i], column[i + 1] = (
            cos * above + sin * column[i + 1],
            cos * column[i + 1] - sin * above,
        )
    target[k], target[k + 1] = rotations[k, 0] * target[k], -rotations[k, 1] * target[k]
    return abs(target[k + 1])


@kernel
def _combine(vectors: Array, triangle: Array, target: Array, count: int) -> Array:
    total = np.zeros(vectors.shape[1])
    for i in range(count - 1, -1, -1):
        weight = target[i] / triangle[i, i]
        for m in range(i):
            target[m] -= weight * triangle[i, m]
        for j in range(len(total)):
            total[j] += weight * vectors[i, j]
    return total
