"""Chebyshev polynomials, against numpy.polynomial."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy import polynomial
from numpy.testing import assert_allclose

from colloc import Chebyshev


@pytest.mark.parametrize("n", [1, 2, 3, 12])
@pytest.mark.parametrize("order", [0, 1, 2, 3])
def test_functions_and_derivatives_are_numpys(n, order):
    x = np.linspace(-2, 5, 23)
    expected = [polynomial.Chebyshev.basis(j, [-2, 5]).deriv(order)(x) for j in range(n)]
    assert_allclose(Chebyshev(-2, 5, n).matrix(x, order).toarray().T, expected, atol=1e-10)


def test_nodes_are_the_roots_of_the_next_polynomial():
    assert_allclose(Chebyshev(1, 4, 9).nodes, polynomial.Chebyshev.basis(9, [1, 4]).roots())


@given(st.integers(1, 20), st.integers(0, 20), st.floats(-50, 50), st.floats(0.1, 50))
def test_fit_is_numpys_least_squares(n, extra, lower, width):
    basis = Chebyshev(lower, lower + width, n, n_nodes=n + extra)
    values = np.random.default_rng(0).normal(size=n + extra)
    expected = polynomial.Chebyshev.fit(basis.nodes, values, n - 1, [lower, lower + width])
    assert_allclose(basis.fit(values), expected.coef, atol=1e-9)


def test_an_analytic_function_is_matched_to_rounding():
    basis, x = Chebyshev(1, 2, 25), np.linspace(1, 2, 101)
    assert_allclose(basis.evaluate(basis.fit(np.log(basis.nodes)), x), np.log(x), atol=1e-13)
