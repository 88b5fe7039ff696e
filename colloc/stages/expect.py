"""The expect stage, (Π ⊗ I) Φ: from the value to its expectation over the Markov chains."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from colloc.basis.base import Basis
from colloc.linear.moves import Moves
from colloc.linear.transition_matrix import TransitionMatrix
from colloc.support.arrays import Array
from colloc.support.caching import cached_property
from colloc.support.runtime import check_size


class FixedMatrices(NamedTuple):
    """Φ = I ⊗ Φₐ and (Π ⊗ I) Φ, ordered by discrete state and then by node or basis function."""

    phi: Any
    expected_phi: Any


@dataclass(frozen=True, eq=False)
class Expect:
    """Takes the expectation over the chains, at the nodes of `basis`.

    Its two factors are SciPy sparse arrays that are made once: Π is ``transition.matrix``, and Φₐ
    is ``basis.phi``. Kernels read their buffers, and `matrices` multiplies them out.

    Attributes
    ----------
    discrete_count
        The number of discrete states.
    risk_exponent
        The k of a risk-adjusted mean, ``log E exp(k * value) / k``, or zero.
    """

    basis: Basis
    transition: TransitionMatrix
    discrete_count: int
    risk_exponent: float = 0.0

    def __call__(self, values: Array) -> Array:
        """Return the expected value by node and discrete state, given the values Φ c there."""
        return self.transition.apply(values.reshape(-1, self.discrete_count), self.risk_exponent)

    @cached_property
    def matrices(self) -> FixedMatrices:
        """The factors multiplied out, over all discrete states."""
        from scipy import sparse

        pi, within = self.transition.matrix, self.basis.phi
        check_size(2 * within.nnz * pi.nnz, "the matrix expected_phi of this model", "numbers")
        factors = sparse.eye_array(self.discrete_count), pi
        return FixedMatrices(*(sparse.csr_array(sparse.kron(m, within, "csr")) for m in factors))

    def on(self, basis: Basis) -> Expect:
        """Return the stage whose Φ is that of another fit, such as one that averages.

        The last one is kept, so that its matrices too are made once for all Newton steps.
        """
        if basis is self.basis:
            return self
        other = vars(self).get("_other")
        if other is None or other.basis is not basis:
            other = vars(self)["_other"] = replace(self, basis=basis)
        return other

    def linearised(self, moves: Moves, values: Array, expected: Array) -> tuple[Moves, Any]:
        """Return the moves that gave `values` and a factor, with Π between them the derivative.

        A risk adjustment reweights Π by ``exp(k * (value - expected))``, which is split into
        two factors of moderate size.
        """
        if not self.risk_exponent:
            return moves, 1.0
        known = np.where(np.isfinite(values), values, np.nan).reshape(expected.shape)
        centre = (np.fmax.reduce(known, axis=1) + np.fmin.reduce(known, axis=1))[:, None] / 2
        ahead, behind = (
            np.nan_to_num(np.exp(np.clip(self.risk_exponent * gap, -300, 300)))
            for gap in (known - centre, centre - expected)
        )
        weights = moves.weights * ahead.ravel().repeat(np.diff(moves.starts))
        return moves._replace(weights=weights), behind
