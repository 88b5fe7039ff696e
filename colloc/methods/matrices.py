"""The matrices of the collocation method, for users who want to work with them."""

from __future__ import annotations

from typing import Any, NamedTuple

from colloc.basis.product import has_full_grid
from colloc.model.model import Model, described
from colloc.stages.expect import Expect


class Matrices(NamedTuple):
    """SciPy sparse arrays, ordered by discrete state and then by node or function.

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
    """Return the fixed matrices of a model's expect stage.

    `Collocation.classic` puts `phi` and `expected_phi` into its Newton system as they are, and the
    other methods apply them by their `factors` and `transition`. They multiply
    ``np.moveaxis(solution.value.coefficients, 0, -1).ravel()``.

    A solve departs from them in two cases. A chain whose ``next_`` value the model reads is
    integrated in the max step, and so left out of the solver's Π. And where a spline averages, to
    keep the shape of the value, the solver's Φ has rows of the identity.

    Examples
    --------
    >>> from colloc import gallery
    >>> model = gallery.income_fluctuation(n=20)
    >>> matrices(model).expected_phi.shape == (20 * len(model.states["y"].values),) * 2
    True
    """
    space = described(model).space
    expect = Expect(space.basis, space.transition_matrix(space.chains), space.discrete_count)
    bases = space.bases.values()
    factors = [f for basis in bases for f in (basis.axes if has_full_grid(basis) else [basis])]
    # Every solve on these bases reads the factors' buffers, so a caller gets copies of those.
    copies = tuple(factor.phi.copy() for factor in factors)
    phi, expected_phi = expect.matrices
    return Matrices(phi, copies, expected_phi, expect.transition.to_sparse())
