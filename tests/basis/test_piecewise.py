"""The compiled evaluation of splines, against the basis matrix."""

import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose

import colloc as cl

BREAKS = {
    "one piece": np.array([-1.0, 2.0]),
    "even": np.linspace(-3, 5, 30),
    "crowded below": 2e4 * np.linspace(0, 1, 40) ** 6,
    "crowded above": -np.geomspace(1, 1e-6, 40),
    "clustered": np.r_[0, 1 + 1e-3 * np.arange(9), 2],
}


def assert_matches_the_matrix(basis, points):
    rng, d = np.random.default_rng(0), len(points)
    coefficients, columns = rng.random((basis.size, 3)), rng.integers(0, 3, len(points[0]))
    routine, inputs = basis.evaluator(coefficients), np.array([*points, columns])
    rows = routine(columns, inputs)
    assert_allclose(routine.values(inputs), rows[0], rtol=1e-12)
    each = (itertools.combinations_with_replacement(range(d), order) for order in range(3))
    for row, along in zip(rows, itertools.chain(*each), strict=True):
        matrix = basis.matrix(points, [along.count(k) for k in range(d)])
        expected = (matrix @ coefficients)[np.arange(len(columns)), columns]
        assert (abs(row - expected) <= 1e-9 * (1 + abs(matrix).sum(axis=1))).all()


@pytest.mark.parametrize("degree", [1, 2, 3, 5])
@pytest.mark.parametrize("name", BREAKS)
def test_each_point_is_evaluated_on_its_own_piece(name, degree):
    breaks = BREAKS[name]
    beside = np.nextafter(breaks, [[-np.inf], [np.inf]]).ravel()
    x = np.r_[breaks, beside, (breaks[1:] + breaks[:-1]) / 2, -1e5, 1e5]
    assert_matches_the_matrix(cl.Spline.from_breaks(breaks, degree=degree)._basis, [x])


@pytest.mark.parametrize("d", [2, 3])
def test_products_of_cubics_match_the_matrix_inside_and_beyond_the_domain(d):
    basis = cl.Tensor(*[cl.Spline(0, 1, 5 + k, power=1 + k) for k in range(d)])._basis
    assert_matches_the_matrix(basis, list(np.random.default_rng(1).uniform(-0.3, 1.3, (d, 200))))


def test_a_point_that_is_not_a_number_has_no_value():
    routine = cl.Spline(0, 1, 9)._basis.evaluator(np.ones((9, 1)))
    assert np.isnan(routine.values(np.array([[np.nan, -np.nan], [0, 0]]))).all()
