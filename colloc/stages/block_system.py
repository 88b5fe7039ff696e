"""Newton's step in the coefficients of both tables, by SciPy's sparse LU.

With c for the value and cᵉ for the expected value, each stage of the chain gives a row::

    [  Φ            -β Φ(s') ] [ Δc  ]   [ 0        ]
    [ -D (Π ⊗ I) Φ     Φ     ] [ Δcᵉ ] = [ residual ]

The first residual is zero since c has just been fitted to the result of the max step. D is the
slope of any transform. Eliminating Δc leaves the matrix that a `Jacobian` is.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from colloc.linear.jacobian import Jacobian, Solver
from colloc.stages.expect import FixedMatrices
from colloc.support.arrays import Array


def block_matrix(fixed: FixedMatrices, jacobian: Jacobian) -> Any:
    """Return the matrix above, of which only β Φ(s') and D change from step to step."""
    from scipy import sparse

    order = _by_discrete_state(jacobian)
    later = jacobian.b.to_sparse(len(order))[order][:, order]
    expected = sparse.diags_array(jacobian.outer.ravel()[order]) @ fixed.expected_phi
    return sparse.block_array([[fixed.phi, -later], [-expected, fixed.phi]], format="csc")


def block_solver(fixed: FixedMatrices, jacobian: Jacobian) -> Solver:
    """Factor the block system. The solver returns Δcᵉ, from which the next max step gives c."""
    from scipy.sparse.linalg import splu

    try:
        factors = splu(block_matrix(fixed, jacobian))
    except RuntimeError:  # SuperLU's word for a singular matrix.
        return lambda own, residual, tol: np.full(residual.shape, np.nan)

    def solve(own: Jacobian, residual: Array, tol: float) -> Array:
        both = factors.solve(np.r_[np.zeros(residual.size), residual.T.ravel()])
        return np.ascontiguousarray(both[residual.size :].reshape(residual.T.shape).T)

    return solve


def _by_discrete_state(jacobian: Jacobian) -> Array:
    """Return the order that takes unknowns listed by node to a list by discrete state."""
    return np.arange(jacobian.outer.size).reshape(jacobian.outer.shape).T.ravel()
