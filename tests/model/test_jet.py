"""Forward-mode derivatives, against finite differences and closed forms."""

import math
import operator

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special

from colloc.model.jet import Jet, compose, derivative, plain

X, Y = np.array([0.4, 0.9, 1.7]), np.array([1.3, 0.6, 2.2])
WEIGHTS = np.array([0.5, 2.0, 3.0])
KEYS = [(0,), (1,), (0, 0), (0, 1), (1, 0), (1, 1)]
UNARY = [
    *(np.exp, np.expm1, np.log, np.log1p, np.log2, np.log10, np.sqrt, np.square),
    *(np.sin, np.cos, np.tanh, np.arctan, special.expit, special.erf, special.ndtr),
    *(np.negative, operator.neg, operator.pos, np.floor, np.sign, np.ones_like),
]
BINARY = [
    *(operator.add, operator.sub, operator.mul, operator.truediv, operator.pow),
    *(np.add, np.subtract, np.multiply, np.divide, np.power, np.float_power),
    *(np.maximum, np.minimum),
]
FORMULAS = {
    "abs": lambda x, y: abs(x - y) ** 3 + np.abs(x - 1) * np.fabs(y - 1),
    "where": lambda x, y: np.where(x > y, x * x * y, np.log(y)),
    "where with a constant": lambda x, y: np.where(x <= 1, 2.0, x / y),
    "clip": lambda x, y: np.clip(x * y, 0.53, y * y / 2 + 1),
    "clip on one side": lambda x, y: np.clip(x * y, None, 1.0),
    "interp": lambda x, y: np.interp(x * y, [0.53, 1, 3], [1, 4, 2]) * np.interp(x, [0, 2], [1, 5]),
    "mask": lambda x, y: (x < y) * x**2 * y,
    "small powers": lambda x, y: x**0 + x**1 * y**2 + (x - 3) ** 3 + y**-1,
    "ces": lambda x, y: (0.3 * x**-0.5 + 0.7 * y**-0.5) ** -2,
}


def name(function):
    return function.__name__


def differences(f, x, y, key, h=1e-4):
    if not key:
        return f(x, y)
    dx, dy = h * np.eye(2)[key[0]]
    above, below = (differences(f, x + s * dx, y + s * dy, key[1:]) for s in (1, -1))
    return (above - below) / (2 * h)


def assert_matches_differences(jet, f, x=X, y=Y):
    assert_allclose(plain(jet), f(x, y), rtol=1e-13)
    for key in KEYS:
        expected = differences(f, x, y, key)
        assert_allclose(derivative(jet, *key), expected, rtol=1e-5, atol=1e-5, err_msg=str(key))


def assert_differentiates(f, x=X, y=Y):
    assert_matches_differences(f(Jet.seed(x, 0), Jet.seed(y, 1)), f, x, y)


@pytest.mark.parametrize("f", UNARY, ids=name)
def test_functions_of_one_argument_follow_the_chain_rule(f):
    assert_differentiates(lambda x, y: f(x * x * y))


@pytest.mark.parametrize("f", BINARY, ids=name)
def test_operations_on_two_jets_have_their_cross_derivatives(f):
    assert_differentiates(lambda x, y: f(x * y, x / y + 0.1))


@pytest.mark.parametrize("f", BINARY, ids=name)
@pytest.mark.parametrize("constant", [2, 1.5, np.float64(0.7), WEIGHTS], ids=repr)
def test_a_constant_may_stand_on_either_side(f, constant):
    assert_differentiates(lambda x, y: f(x * y, constant))
    assert_differentiates(lambda x, y: f(constant, x * y))


@pytest.mark.parametrize("formula", FORMULAS)
def test_formulas_match_finite_differences(formula):
    assert_differentiates(FORMULAS[formula])


def test_arguments_broadcast():
    assert_differentiates(FORMULAS["ces"], X[:, None], Y)


@given(st.floats(1e-5, 1e5), st.floats(0.1, 20).filter(lambda gamma: abs(gamma - 1) > 1e-3))
def test_marginal_utility_is_exact_at_any_scale(c, gamma):
    utility = Jet.seed(c) ** (1 - gamma) / (1 - gamma)
    assert_allclose(derivative(utility), c**-gamma, rtol=1e-12)
    assert_allclose(derivative(utility, 0, 0), -gamma * c ** (-gamma - 1), rtol=1e-12)


@pytest.mark.parametrize("form", [float, np.atleast_1d])
@pytest.mark.parametrize(
    ("power", "expected"), [(0, [1, 0, 0]), (1, [0, 1, 0]), (2, [0, 0, 2]), (3, [0, 0, 0])]
)
def test_whole_powers_are_smooth_at_zero(form, power, expected):
    y = Jet.seed(np.zeros(1)) ** form(power)
    assert_array_equal(np.hstack([plain(y), derivative(y), derivative(y, 0, 0)]), expected)


def test_a_negative_base_keeps_its_value_under_a_jet_exponent():
    with np.errstate(invalid="ignore"):
        assert plain(Jet.seed(-2.0, 0) ** Jet.seed(2.0, 1)) == 4


def test_the_branch_not_taken_does_not_leak_nan():
    x = Jet.seed(np.array([-1.0, 4.0]))
    with np.errstate(invalid="ignore"):
        y = np.where(x > 0, np.sqrt(x), 3 * x)
    assert_allclose([derivative(y), derivative(y, 0, 0)], [[3, 1 / 4], [0, -1 / 32]])


@pytest.mark.parametrize("f", [np.maximum, np.minimum])
def test_nan_passes_through_extremes_as_in_numpy(f):
    x, y = np.array([np.nan, 1, 2]), np.array([1, np.nan, 3])
    assert_array_equal(plain(f(Jet.seed(x), y)), f(x, y))


@pytest.mark.parametrize("f", [operator.lt, operator.le, operator.eq, operator.ne, np.isclose])
def test_comparisons_see_the_values(f):
    other = np.array([0.1, 0.9, 2.0])
    assert_array_equal(f(Jet.seed(X), other), f(X, other))
    assert_array_equal(f(other, Jet.seed(X)), f(other, X))


@pytest.mark.parametrize(
    "second", [lambda x, y: x / y, lambda x, y: WEIGHTS], ids=["jet", "constant"]
)
def test_composition_uses_the_given_gradient_and_hessian(second):
    x, y = Jet.seed(X, 0), Jet.seed(Y, 1)
    a, b = X * Y, second(X, Y)
    rows = [a**2 * b**3, 2 * a * b**3, 3 * a**2 * b**2, 2 * b**3, 6 * a * b**2, 6 * a**2 * b]
    jet = compose([x * y, second(x, y)], rows)
    assert_matches_differences(jet, lambda x, y: (x * y) ** 2 * second(x, y) ** 3)


def test_a_linear_map_acts_on_every_derivative():
    jet = (Jet.seed(X, 0) ** 3 * Jet.seed(Y, 1) ** 2).map(lambda part: part @ WEIGHTS)
    assert_matches_differences(jet, lambda x, y: (x**3 * y**2) @ WEIGHTS)


@pytest.mark.parametrize(
    "f", [float, bool, math.log, np.asarray, np.sum, np.add.reduce, special.gammaln], ids=name
)
def test_an_operation_without_a_rule_raises_rather_than_drop_derivatives(f):
    with pytest.raises(TypeError):
        f(Jet.seed(2.0))
