"""The machine's arithmetic and its registers, against plain NumPy."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal, assert_array_max_ulp

from colloc.graph.nodes import Foreign
from colloc.graph.program import value_of
from colloc.graph.traced import apply, call, variable
from colloc.support.routines import called_back

EDGES = np.array([0, 5e-324, 1e-310, 2.3e-308, 0.1, 0.5, 1, 2, 3, 709.7, 710, 745, 1e308, np.inf])
EDGES = np.r_[EDGES, -EDGES, np.nan]


def assert_as_numpy(f, *arrays, ulps=3):
    with np.errstate(all="ignore"):
        expected = f(*arrays)
    found = value_of(f(*map(variable, arrays)))
    ordinary = np.isfinite(expected) & (expected != 0)
    assert_array_equal(found[~ordinary], expected[~ordinary])
    if ordinary.any():
        assert_array_max_ulp(found[ordinary], expected[ordinary], ulps)


@pytest.mark.parametrize("f", [np.exp, np.log, np.sqrt, np.sign, np.floor, np.rint, np.log1p])
def test_functions_of_one_argument_treat_the_edges_as_numpy_does(f):
    assert_as_numpy(f, EDGES)


@pytest.mark.parametrize("f", [np.power, np.floor_divide, np.maximum, np.minimum])
def test_functions_of_two_arguments_treat_the_edges_as_numpy_does(f):
    assert_as_numpy(f, EDGES.repeat(len(EDGES)), np.tile(EDGES, len(EDGES)))


@settings(max_examples=100, deadline=None)
@given(st.lists(st.tuples(st.floats(), st.floats() | st.floats(-130, 130)), min_size=1))
def test_exp_log_and_power_agree_with_numpy_on_any_floats(pairs):
    x, p = np.array(pairs).T.copy()
    assert_as_numpy(np.exp, p)
    assert_as_numpy(np.log, x)
    assert_as_numpy(np.power, x, p)


@pytest.mark.parametrize("spread", [1e-9, 0.4, 5, 740])
def test_exp_log_and_power_are_right_to_the_last_places(spread):
    rng = np.random.default_rng(0)
    x = rng.uniform(-spread, min(spread, 709), 50_000)
    assert_as_numpy(np.exp, x)
    assert_as_numpy(np.log, np.exp(x))
    assert_as_numpy(np.power, np.exp(x), rng.uniform(-1, 1, len(x)) * min(128, 750 / spread))


@pytest.mark.parametrize("power", [-17.0, -16.0, -3.0, -1.0, 0.0, 1.0, 2.0, 5.0, 2.5])
def test_a_fixed_power_agrees_with_numpy(power):
    assert_as_numpy(lambda x: x**power, np.r_[-2.5, -1, 0, 0.3, 1.7, np.inf, np.nan], ulps=16)


@pytest.mark.parametrize("power", [-15.5, -4.9, -2.8, -0.5, 0.36, 1.5, 4.9, 40.5])
@pytest.mark.parametrize("spread", [0.4, 5, 700])
def test_a_fractional_power_loses_no_more_places_than_multiplying_would(power, spread):
    x = np.exp(np.random.default_rng(0).uniform(-spread, spread, 50_000))
    assert_as_numpy(lambda x: x**power, np.r_[x, EDGES], ulps=8)


@pytest.mark.parametrize("branches", [2, 8, 9, 500])
@pytest.mark.parametrize("points", [1, 7, 200])
def test_sums_over_branches_survive_any_size_of_batch(branches, points):
    rng = np.random.default_rng(0)
    x, shock, chance = (
        rng.random(points),
        rng.random((branches, 1, 1)),
        rng.random((branches, 1, 1)),
    )
    f = lambda x: chance * (2.0 * x + shock * x) ** 1.5 + x
    found = value_of(apply("sum", "f", f(variable(x))))
    assert_allclose(found, f(x).sum(axis=0)[0], rtol=1e-13)


def test_a_product_reaches_a_call_as_several_arguments_and_is_still_there_afterwards():
    def write(_, inputs, out):
        out[0] = inputs[0] - 2 * inputs[1] + inputs[2]

    function, x = Foreign(called_back(write, 3, 1), 0), np.arange(20.0)
    product = variable(x) * 3.0
    found = call(function, "f", [product, product, 5.0]) + product
    assert_array_equal(value_of(found), np.full(20, 5.0))
