"""Tensor products, against Kronecker products written out in full."""

from functools import reduce

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from colloc import Chebyshev, Linear, Spline, Tensor
from colloc.basis.public import numerics

FACTORS = [
    Spline(0, 1, 6, power=2),
    Spline(-1, 2, 4, degree=2),
    Linear(0, 3, 3),
    Chebyshev(0, 2, 4),
    Chebyshev(-1, 1, 3, n_nodes=5),
    Chebyshev(0, 1, 1),
]
mixes = st.lists(st.sampled_from(FACTORS), min_size=1, max_size=3)


def kronecker(factors):
    return reduce(np.kron, [basis.matrix(basis.nodes).toarray() for basis in factors])


def test_the_last_basis_varies_fastest():
    nodes = Tensor(Linear(0, 1, 2), Linear(5, 7, 3)).nodes
    assert_array_equal(nodes, [[0, 5], [0, 6], [0, 7], [1, 5], [1, 6], [1, 7]])


@given(mixes, st.lists(st.integers(0, 2), min_size=3, max_size=3))
def test_the_matrix_is_the_row_wise_kronecker_product(factors, orders):
    orders = orders[: len(factors)]
    x = np.random.default_rng(0).uniform(-1, 3, (9, len(factors)))
    parts = [basis.matrix(x[:, k], orders[k]).toarray() for k, basis in enumerate(factors)]
    expected = [reduce(np.kron, rows) for rows in zip(*parts, strict=True)]
    assert_allclose(Tensor(*factors).matrix(x, orders).toarray(), expected, atol=1e-12)


@given(mixes)
def test_fitting_by_dimension_solves_the_full_system(factors):
    phi = kronecker(factors)
    values = np.random.default_rng(0).normal(size=(len(phi), 2))
    expected = np.linalg.lstsq(phi, values, rcond=None)[0]
    assert_allclose(Tensor(*factors).fit(values), expected, atol=1e-10)


@given(mixes)
def test_the_stored_node_matrix_is_the_kronecker_product(factors):
    basis, phi = Tensor(*factors), kronecker(factors)
    coefficients = np.random.default_rng(0).normal(size=(phi.shape[1], 2))
    columns, entries = numerics(basis).node_rows
    assert_allclose((entries[..., None] * coefficients[columns]).sum(1), phi @ coefficients)
    assert_allclose(numerics(basis).at_nodes(coefficients), phi @ coefficients)


@given(mixes)
def test_the_compiled_evaluator_agrees_with_the_matrix(factors):
    basis, d, rng = Tensor(*factors), len(factors), np.random.default_rng(0)
    coefficients = basis.fit(rng.normal(size=(len(basis.nodes), 3)))
    points, columns = rng.uniform(-1, 3, (d, 20)), rng.integers(3, size=20)
    unit = np.eye(d, dtype=int)
    orders = [0, *unit, *(unit[a] + unit[b] for a in range(d) for b in range(a, d))]
    expected = [basis.evaluate(coefficients, points.T, k)[range(20), columns] for k in orders]
    evaluate = numerics(basis).evaluator(coefficients)
    assert_allclose(evaluate(columns, np.vstack([points, columns])), expected, atol=1e-8)
    assert_allclose(evaluate.values(np.vstack([points, columns])), expected[0], atol=1e-8)


def test_values_may_be_given_on_the_grid():
    across, down = FACTORS[0], FACTORS[3]
    basis = Tensor(across, down)
    coefficients = basis.fit(across.nodes[:, None] ** 3 * down.nodes**2)
    assert basis.evaluate(coefficients, [0.5, 1.5], (1, 1)) == pytest.approx(3 * 0.25 * 3)


def test_nesting_changes_nothing():
    a, b, c = FACTORS[0], FACTORS[4], FACTORS[2]
    flat, x = Tensor(a, b, c), np.random.default_rng(0).uniform(size=(7, 3))
    values = np.sin(flat.nodes).prod(axis=1)
    for nested in (Tensor(Tensor(a, b), c), Tensor(a, Tensor(b, c))):
        assert_array_equal(nested.nodes, flat.nodes)
        assert_allclose(nested.fit(values), flat.fit(values), atol=1e-14)
        assert_allclose(nested.matrix(x).toarray(), flat.matrix(x).toarray())


def test_a_grid_whose_full_matrix_would_not_fit_in_memory_is_fitted():
    basis = Tensor(*[Chebyshev(0, 1, 60)] * 3)
    coefficients = basis.fit(np.exp(basis.nodes.sum(axis=1)))
    assert basis.evaluate(coefficients, [0.1, 0.2, 0.7]) == pytest.approx(np.e, rel=1e-12)


def test_points_keep_their_leading_shape():
    basis = Tensor(*FACTORS[:2])
    coefficients = basis.fit(basis.nodes.sum(axis=1))
    x = np.random.default_rng(0).uniform(size=(3, 5, 2))
    assert_allclose(basis.evaluate(coefficients, x), x.sum(axis=-1))
    assert basis.evaluate(coefficients, []).shape == (0,)
