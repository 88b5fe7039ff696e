"""The matrix of a Newton step, and the choice of how to solve with it."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from colloc.basis.base import Basis
from colloc.basis.bsplines import Averager
from colloc.basis.product import has_full_grid, join
from colloc.linear.krylov import gmres
from colloc.linear.moves import Moves
from colloc.linear.preconditioner import Preconditioner
from colloc.linear.rows import Rows
from colloc.linear.skyline import Skyline
from colloc.linear.transition_matrix import TransitionMatrix
from colloc.support.arrays import Array

_BAND_STORAGE = 3e7  # The most entries of a banded LU.
_DENSE_SIZE = 1000  # The most unknowns for which a dense LU beats GMRES.
_BORROWED = 40  # Iterations of GMRES after which a borrowed preconditioner is given up.

# A solver is handed its matrix. If it kept it, the two would wait for the garbage collector.
Solver = Callable[["Jacobian", Array, float], Array | None]


class Jacobian:
    """The derivative of the collocation equations, ``Φ - diag(outer) (I ⊗ Π) B``.

    B is the basis matrix at the next states, discounted; `outer` is the slope of any
    transform. Unknowns are ordered by continuous node, then by discrete state. For `masses`, on a
    multilinear basis, Π and B are transposed: they carry a distribution forward.
    """

    def __init__(
        self,
        basis: Basis,
        transition: TransitionMatrix,
        outer: Array,
        moves: Moves,
        masses: bool = False,
    ) -> None:
        self.basis, self.transition, self.outer, self.moves = basis, transition, outer, moves
        self.b, self._masses = moves.rows(basis, outer.shape[1]), masses
        if masses:
            self.b = self.b.transposed(outer.size)
            self.transition = TransitionMatrix(*Rows(*transition).transposed(outer.shape[1]))
        self._square = basis.size == basis.node_count
        self._solver: Solver | None = None
        self._spare: Skyline | None = None
        self._sweeps: Preconditioner | None = None

    def solve(self, residual: Array, tol: float = 1e-10) -> Array:
        """Return the coefficients that the matrix takes to `residual`; nan if it is singular."""
        self._solver = self._solver or self._cheapest(tol)
        step = self._solver(self, residual, tol)
        if step is None and self._spare is not None:
            # GMRES has had as long as the LU will take.
            self._solver, self._spare = self._banded_lu(self._spare), None
            step = self._solver(self, residual, tol)
        if step is None:
            # Both quick ways check their own result. This one pivots.
            self._solver = (
                self._sparse_lu() if self._square and not self.basis.dense else self._dense_lu()
            )
            step = self._solver(self, residual, tol)
        assert step is not None
        return step

    def solve_transposed(self, weights: Array) -> Array:
        """Return the weights on the residuals that some on the coefficients come to."""
        from scipy.sparse.linalg import splu

        if weights.size > _DENSE_SIZE // 4:
            found = splu(self.to_sparse().tocsc()).solve(weights.ravel(), "T")
        else:  # SciPy's sparse products would take far longer than the solve.
            carried = self.b.to_dense(weights.size).reshape(*self.outer.shape, -1)
            carried = self.outer[:, :, None] * (
                Rows(*self.transition).to_dense(weights.shape[1]) @ carried
            )
            phi = np.kron(self.basis.phi.toarray(), np.eye(weights.shape[1]))
            found = np.linalg.solve((phi - carried.reshape(phi.shape)).T, weights.ravel())
        return found.reshape(self.outer.shape)

    def start_like(self, other: Jacobian) -> None:
        """Borrow the preconditioner's costly part from a nearby matrix, while it serves."""
        if other._sweeps is None or other.outer.shape != self.outer.shape:
            return
        quick = self._krylov(_BORROWED, other._sweeps)

        def solve(own: Jacobian, residual: Array, tol: float) -> Array | None:
            if (step := quick(own, residual, tol)) is not None:
                return step
            own._solver = own._sweeps = None
            return own.solve(residual, tol)

        self._solver = solve

    def solve_with(self, solver: Solver) -> None:
        """Leave every solve to another solver."""
        self._solver = solver

    def use_superlu(self) -> None:
        """Factor with SciPy's sparse LU, whatever would be quickest."""
        self._solver = self._sparse_lu()

    def solve_by_blocks(self, blocks: list[tuple[Array, TransitionMatrix]]) -> None:
        """Solve for each of some sets of discrete states apart, where none leads to another."""
        parts = [(discrete, self.block(discrete, transition)) for discrete, transition in blocks]

        def solve(own: Jacobian, residual: Array, tol: float) -> Array:
            step = np.empty((own.basis.size, residual.shape[1]))
            for discrete, part in parts:
                step[:, discrete] = part.solve(np.ascontiguousarray(residual[:, discrete]), tol)
            return step

        self._solver = solve

    def block(self, discrete: Array, transition: TransitionMatrix) -> Jacobian:
        """Return the matrix of some discrete states that lead to no others, given their Π."""
        nodes, count = self.outer.shape
        moves = self.moves.take((np.arange(nodes)[:, None] * count + discrete).ravel())
        # A move that leaves them has no weight.
        moves = moves._replace(discrete=discrete[:-1].searchsorted(moves.discrete))
        return Jacobian(
            self.basis,
            transition,
            np.ascontiguousarray(self.outer[:, discrete]),
            moves,
            self._masses,
        )

    def to_sparse(self) -> Any:
        """Return the matrix as a SciPy array."""
        from scipy import sparse

        phi = sparse.kron(self.basis.phi, sparse.eye_array(self.outer.shape[1]))
        return sparse.csr_array(phi - self.carried())

    def carried(self) -> Any:
        """Return ``diag(outer) (I ⊗ Π) B`` as a SciPy array."""
        from scipy import sparse

        nodes, discrete_count = self.outer.shape
        transition = sparse.kron(sparse.eye_array(nodes), self.transition.to_sparse(), format="csr")
        b = self.b.to_sparse(self.basis.size * discrete_count)
        return sparse.diags_array(self.outer.ravel()) @ transition @ b

    def carry(self, coefficients: Array) -> Array:
        """Return ``diag(outer) (I ⊗ Π) B`` times the coefficients."""
        later = self.b.times(coefficients.ravel()).reshape(self.outer.shape)
        return self.outer * self.transition.apply(later)

    def _cheapest(self, tol: float) -> Solver:
        size = self.outer.size
        if self._square and not self.basis.dense:
            band = Skyline(Rows.of(self.basis.phi), self.outer, self.transition, self.b)
            cost = band.cost(size)
            if cost < (35 if self._masses else 6 - 3 * math.log10(tol)):
                return self._banded_lu(band)
            if band.storage < _BAND_STORAGE and cost < 600:
                self._spare = band
                return self._krylov(int(cost))
        elif size <= _DENSE_SIZE * (1 if has_full_grid(self.basis) else 4):
            return self._dense_lu()
        return self._krylov()

    def _banded_lu(self, band: Skyline) -> Solver:
        band.factor()

        def solve(own: Jacobian, residual: Array, tol: float) -> Array | None:
            step = band.solve(residual)
            error = np.abs(own.basis.at_nodes(step) - own.carry(step) - residual).max()
            return step if error <= 1e-7 * np.abs(residual).max() else None

        return solve

    def _krylov(self, limit: int = 600, like: Preconditioner | None = None) -> Solver:
        """Solve for the step at the nodes, preconditioned by multilinear interpolation."""
        basis, grid = self.basis, self.basis if self._masses else multilinear(self.basis)
        sweeps: Any = np.copy
        if grid is not None:
            b = self.b if self._masses else self.moves.rows(grid, self.outer.shape[1])
            sweeps = self._sweeps = Preconditioner(
                grid, self.outer, self.transition, b, self._masses, like
            )

        def solve(own: Jacobian, residual: Array, tol: float) -> Array | None:
            step = gmres(lambda y: y - own.carry(basis.fit(y)), sweeps, residual, tol, limit)
            return None if step is None else basis.fit(step)

        return solve

    def _dense_lu(self) -> Solver:
        """Project onto the basis first, which makes a regression square as well."""
        from scipy.linalg import lapack

        (nodes, discrete_count), basis = self.outer.shape, self.basis
        size = basis.size * discrete_count
        carried = self.b.to_dense(size).reshape(nodes, discrete_count, size)
        if discrete_count > 1:
            carried = Rows(*self.transition).to_dense(discrete_count) @ carried
        carried *= self.outer[:, :, None]
        matrix = np.eye(size) - basis.fit(carried.reshape(nodes, -1)).reshape(size, size)
        factors, pivots, _ = lapack.dgetrf(matrix.T, overwrite_a=True)

        def solve(own: Jacobian, residual: Array, tol: float) -> Array:
            step, _ = lapack.dgetrs(factors, pivots, basis.fit(residual).ravel(), trans=1)
            return step.reshape(basis.size, -1)

        return solve

    def _sparse_lu(self) -> Solver:
        from scipy import sparse
        from scipy.sparse.linalg import splu

        matrix, basis, shape = self.to_sparse(), self.basis, (self.basis.size, self.outer.shape[1])
        project = (lambda rows: rows) if self._square else basis.fit
        if not self._square:
            matrix = project(matrix.toarray().reshape(len(self.outer), -1)).reshape(
                -1, matrix.shape[1]
            )
        try:
            factors = splu(sparse.csc_array(matrix))
        except RuntimeError:  # SuperLU's word for a singular matrix.
            return lambda own, residual, tol: np.full(shape, np.nan)
        return lambda own, residual, tol: factors.solve(project(residual).ravel()).reshape(shape)


def multilinear(basis: Basis) -> Basis | None:
    """Return multilinear interpolation between the nodes, if they form a full grid."""
    if not has_full_grid(basis):
        return None
    return join([Averager(axis.nodes, degree=1) for axis in basis.axes])
