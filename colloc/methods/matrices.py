"""The matrices of the collocation method, for users who want to work with them."""

from __future__ import annotations

from typing import Any, NamedTuple

from colloc.basis.product import has_full_grid
from colloc.linear.jacobian import node_matrix
from colloc.model.model import Model, described
from colloc.support.runtime import check_size


class Matrices(NamedTuple):
    """SciPy sparse arrays, ordered by cell of the discrete states and then by node or function.

    Attributes
    ----------
    phi
        Φ = I ⊗ Φₐ, the basis functions at the nodes.
    factors
        The one-dimensional matrices whose Kronecker product is Φₐ, which are all that a fit uses.
    expected_phi
        (Π ⊗ I) Φ, which takes coefficients to expected values at the nodes.
    transition
        Π, over all combinations of the discrete states. `Discrete` states stay where they are.
    """

    phi: Any
    factors: tuple[Any, ...]
    expected_phi: Any
    transition: Any


def matrices(model: Model) -> Matrices:
    """Return the basis matrices of a model.

    They multiply ``np.moveaxis(solution.value.coefficients, 0, -1).ravel()``.

    Examples
    --------
    >>> from colloc import gallery
    >>> model = gallery.income_fluctuation(n=20)
    >>> matrices(model).expected_phi.shape == (20 * len(model.states["y"].values),) * 2
    True
    """
    from scipy import sparse

    space = described(model).space
    within, pi = node_matrix(space.basis), space.mixing(space.chains).to_sparse()
    check_size(2 * within.nnz * pi.nnz, "the matrix expected_phi of this model", "numbers")
    phi, expected = (
        sparse.kron(m, within, format="csr") for m in (sparse.eye_array(space.cells), pi)
    )
    factors = tuple(
        node_matrix(factor)
        for basis in space.bases.values()
        for factor in (basis.axes if has_full_grid(basis) else [basis])
    )
    return Matrices(sparse.csr_array(phi), factors, sparse.csr_array(expected), pi)
