"""B-splines, against SciPy's."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.interpolate import BSpline, make_interp_spline

from colloc import Linear, Spline
from colloc.basis.bsplines import Averager

BREAKS = np.array([-1.0, -0.7, 0.0, 0.1, 0.9, 2.0, 3.0])
DEGREES = [1, 2, 3, 4, 5, 7]
uneven_breaks = st.lists(st.floats(0.01, 10), min_size=2, max_size=15).map(np.cumsum)


def knots(basis):
    return np.pad(basis.breaks, basis.degree, mode="edge")


def scipy_functions(basis):
    return BSpline(knots(basis), np.eye(basis.n), basis.degree)


@pytest.mark.parametrize("degree", DEGREES)
def test_functions_and_all_derivatives_are_scipys(degree):
    basis = Spline.from_breaks(BREAKS, degree=degree)
    x = np.concatenate([BREAKS, np.random.default_rng(0).uniform(-1, 3, 100)])
    for order in range(degree + 1):
        expected = scipy_functions(basis)(x, order)
        found = basis.matrix(x, order).toarray()
        assert_allclose(found, expected, atol=1e-12 * np.abs(expected).max())
    assert not basis.matrix(x, degree + 1).toarray().any()


@given(uneven_breaks, st.integers(1, 5), st.lists(st.floats(0, 1), min_size=1, max_size=30))
def test_any_breakpoints_and_any_order_of_points_give_scipys_matrix(breaks, degree, shares):
    basis = Spline.from_breaks(breaks, degree=degree)
    x = np.interp(shares, [0, 1], breaks[[0, -1]])
    assert_allclose(basis.matrix(x).toarray(), scipy_functions(basis)(x), atol=1e-12)


@given(uneven_breaks, st.integers(1, 5))
def test_fit_gives_scipys_interpolating_coefficients(breaks, degree):
    basis = Spline.from_breaks(breaks, degree=degree)
    values = np.random.default_rng(0).normal(size=(basis.n, 2, 3))
    expected = make_interp_spline(basis.nodes, values, degree, knots(basis)).c
    assert_allclose(basis.fit(values), expected, atol=1e-9)


@pytest.mark.parametrize("degree", DEGREES)
def test_the_nodes_are_the_coefficients_of_the_identity(degree):
    basis = Spline(-1, 3, 12, degree=degree, power=2)
    x = np.linspace(-1, 3, 17)
    assert_allclose(scipy_functions(basis)(x) @ basis.nodes, x, atol=1e-13)


@pytest.mark.parametrize("degree", DEGREES)
def test_the_fewest_nodes_reproduce_a_polynomial_of_the_degree(degree):
    basis = Spline(0, 2, degree + 1, degree=degree)
    assert basis.evaluate(basis.fit(basis.nodes**degree), 1.3) == pytest.approx(1.3**degree)


def test_cubic_error_falls_with_the_fourth_power_of_the_spacing():
    x = np.linspace(0, 1, 2001)
    coarse, fine = (
        np.abs(basis.evaluate(basis.fit(np.exp(basis.nodes)), x) - np.exp(x)).max()
        for basis in (Spline(0, 1, 23), Spline(0, 1, 43))
    )
    assert coarse / fine == pytest.approx(16, rel=0.1)


def test_a_row_stores_only_the_functions_that_reach_its_point():
    assert Spline(0, 1, 500).matrix(np.linspace(0, 1, 70)).nnz == 70 * 4


def test_linear_is_numpys_interpolation():
    basis, x = Linear.from_breaks(BREAKS), np.linspace(-1, 3, 50)
    assert_array_equal(basis.nodes, BREAKS)
    found = basis.evaluate(basis.fit(np.sin(BREAKS)), x)
    assert_allclose(found, np.interp(x, BREAKS, np.sin(BREAKS)), atol=1e-14)


@pytest.mark.parametrize("power", [0.5, 1, 3])
def test_breakpoints_follow_the_power_rule(power):
    basis = Spline(-2, 5, 11, power=power)
    assert_allclose(basis.breaks, -2 + 7 * np.linspace(0, 1, 9) ** power, atol=1e-14)
    assert basis.n == len(basis.nodes) == 11


def test_breakpoints_crowd_on_both_sides_of_an_interior_point():
    assert_allclose(Linear(-4, 9, 6, power=2, around=0).nodes, [-4, -1, 0, 1, 4, 9], atol=1e-14)


@given(st.floats(0.001, 0.999), st.integers(5, 40), st.floats(0.5, 4))
def test_the_interior_point_and_both_ends_are_breakpoints(around, n, power):
    basis = Spline(0, 1, n, power=power, around=around)
    assert basis.n == n
    assert {0, around, 1} <= set(basis.breaks)


def test_slopes_stay_accurate_on_very_narrow_pieces():
    basis = Spline(-10, 500, 2000, power=3)
    slopes = basis.evaluate(basis.fit(basis.nodes**2), basis.nodes, 1)
    assert_allclose(slopes, 2 * basis.nodes, rtol=1e-5)


def test_the_averager_is_schoenbergs_spline_and_flat_outside():
    basis, x = Averager(BREAKS, 2), np.linspace(-3, 5, 60)
    values = np.exp(basis.nodes)
    expected = scipy_functions(basis)(np.clip(x, -1, 3)) @ values
    assert_allclose(basis.on_grid(basis.fit(values[:, None]), [x])[:, 0], expected)
    rows = basis.evaluator(values[:, None])(np.arange(60), np.array([x, 0 * x]))
    assert_allclose(rows[0], expected)
    assert not rows[1:, (x < -1) | (x > 3)].any()
