"""Searches without derivatives, against SciPy and closed forms."""

import numpy as np
import pytest
from scipy.optimize import minimize_scalar

import colloc as cl
from colloc.search.functions import Functions
from colloc.search.golden import brent, golden


@pytest.mark.parametrize("search", [golden, brent])
def test_each_interval_has_the_maximum_that_scipy_finds(search):
    slopes = np.geomspace(0.05, 20, 15)
    with np.errstate(all="ignore"):
        f = Functions.in_python(lambda index, x: np.log(x) - slopes[index] * x, 15)
        x, value = search(f, np.full(15, 0.1), np.full(15, 5), 1e-9)
    for slope, found in zip(slopes, x, strict=True):
        options = {"bounds": (0.1, 5), "args": (slope,), "options": {"xatol": 1e-10}}
        assert found == pytest.approx(minimize_scalar(lambda x, b: b * x - np.log(x), **options).x)
    assert np.array_equal(value, np.log(x) - slopes * x)


def test_corners_are_exact():
    x, _ = cl.golden_max(lambda x: np.array([1, -1, 1]) * x, [0.1, 0.1, 2], [0.7, 0.7, 2])
    assert x.tolist() == [0.7, 0.1, 2]


@pytest.mark.parametrize("peak", [0.02, 0.2, 0.5, 0.8, 0.98])
def test_a_peak_is_found_between_infeasible_parts(peak):
    x, value = cl.golden_max(lambda x: np.sqrt(0.01**2 - (x - peak) ** 2), 0, 1)
    assert (x, value) == pytest.approx((peak, 0.01))


def test_an_interval_with_nothing_feasible_has_no_maximiser():
    x, value = cl.golden_max(np.log, -2, [-1, 1])
    assert np.array_equal([x, value], [[np.nan, 1], [-np.inf, 0]], equal_nan=True)


def test_scalar_bounds_serve_a_function_of_many_problems():
    peaks = np.array([0.2, 0.7])
    assert cl.golden_max(lambda x: -((x - peaks) ** 2), 0, 1)[0] == pytest.approx(peaks)


@pytest.mark.parametrize(
    ("f", "lower", "upper", "message"),
    [
        (np.sin, [0, 2], 1, "lower=2, upper=1"),
        (np.sin, 0, np.inf, "finite.*upper=inf"),
        (np.sin, [0, 0], [1, 1, 1], r"\(2,\).*\(3,\)"),
        (lambda x: np.ones(3), [0, 0], 1, r"\(3,\).*\(2,\)"),
        (lambda x: None, 0, 1, "None"),
    ],
)
def test_wrong_input_is_named(f, lower, upper, message):
    with pytest.raises(cl.ModelError, match=message):
        cl.golden_max(f, lower, upper)
