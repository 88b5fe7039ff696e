"""Traced expressions, against plain NumPy and its finite differences."""

import math
import operator

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special

from colloc.graph.program import Program, expand, value_of
from colloc.graph.switches import is_affine, switches
from colloc.graph.traced import apply, take, variable

X, Y = np.array([0.4, 0.9, 1.7]), np.array([1.3, 0.6, 2.2])
WEIGHTS = np.array([0.5, 2.0, 3.0])
SMOOTH = [
    *(np.exp, np.expm1, np.log, np.log1p, np.log2, np.log10, np.sqrt, np.square, np.cbrt, np.exp2),
    *(np.sin, np.cos, np.tan, np.sinh, np.cosh, np.tanh, np.arctan, np.arcsinh, np.reciprocal),
    *(special.expit, special.log_expit, special.erf, special.erfc, special.ndtr),
    *(np.negative, operator.neg, operator.pos, np.ones_like, np.copy),
]
STEPS = [np.floor, np.ceil, np.trunc, np.rint, np.round, np.sign, np.nan_to_num]
BINARY = [
    *(operator.add, operator.sub, operator.mul, operator.truediv, operator.pow, operator.mod),
    *(np.add, np.subtract, np.multiply, np.divide, np.power, np.float_power, np.floor_divide),
    *(np.maximum, np.minimum, np.fmax, np.fmin, np.hypot, np.logaddexp, special.xlogy),
]
FORMULAS = {
    "abs": lambda x, y: abs(x - y) ** 3 + np.abs(x - 1) * np.fabs(y - 1),
    "where": lambda x, y: np.where(x > y, x * x * y, np.log(y)),
    "where with a constant": lambda x, y: np.where(x <= 1, 2.0, x / y),
    "select": lambda x, y: np.select([x > 1, x > 0.5], [x * y, x / y], y**3),
    "piecewise": lambda x, y: np.piecewise(x * y, [x > 0.5, x > 1], [np.log, 3.0, lambda z: z**3]),
    "clip": lambda x, y: np.clip(x * y, 0.53, y * y / 2 + 1),
    "clip on one side": lambda x, y: (x * y).clip(None, 1.0),
    "interp": lambda x, y: np.interp(x * y, [0.53, 1, 3], [1, 4, 2]) * np.interp(x, [0, 2], [1, 5]),
    "interp with ends": lambda x, y: np.interp(x, [0.5, 1], [1, 4], left=-1, right=7) * y,
    "brackets": lambda x, y: take(WEIGHTS, np.searchsorted([0.5, 1], x)) * np.digitize(y, [1, 2]),
    "mask": lambda x, y: (x < y) * x**2 * y,
    "logic": lambda x, y: (((x < 1) & ~(y < 1)) + ((x > 1) | (y > 1)) + ((x > 1) ^ (y > 1))) * x,
    "small powers": lambda x, y: x**0 + x**1 * y**2 + (x - 3) ** 3 + y**-1 + y**-7 + (x / 2) ** 32,
    "ces": lambda x, y: (0.3 * x**-0.5 + 0.7 * y**-0.5) ** -2,
    "sum": lambda x, y: sum(w * (x + w) ** y for w in WEIGHTS),
    "polynomial": lambda x, y: np.polyval(WEIGHTS, x * y),
    "box-cox": lambda x, y: special.boxcox(x, 0) * special.boxcox(y, -1.5) + special.logit(x / 2),
    "a function with no rule": lambda x, y: special.gammaln(x * y) + special.beta(x, y),
}
name = operator.attrgetter("__name__")


def differences(f, x, y, key, h=1e-4):
    if not key:
        return f(x, y)
    dx, dy = h * np.eye(2)[key[0]]
    above, below = (differences(f, x + s * dx, y + s * dy, key[1:], h) for s in (1, -1))
    return (above - below) / (2 * h)


def traced(f, *values):
    variables = [*map(variable, values)]
    with np.errstate(all="ignore"):
        return expand([f(*variables)], variables)[0]


def assert_differentiates(f, x=X, y=Y, tol=1e-4):
    got = traced(f, x, y)
    assert_allclose(got.value, f(x, y), rtol=1e-12, atol=1e-13)
    for i in range(2):
        assert_allclose(got.gradient[i], differences(f, x, y, (i,)), rtol=tol, atol=tol)
        for j in range(2):
            assert_allclose(got.hessian[i, j], differences(f, x, y, (i, j)), rtol=tol, atol=tol)


@pytest.mark.parametrize("f", SMOOTH + STEPS, ids=name)
def test_functions_of_one_argument_follow_the_chain_rule(f):
    assert_differentiates(lambda x, y: f(x * x * y))


@pytest.mark.parametrize("f", BINARY, ids=name)
def test_operations_on_two_variables_have_their_cross_derivatives(f):
    assert_differentiates(lambda x, y: f(x * y, x / y + 0.1))


@pytest.mark.parametrize("f", BINARY, ids=name)
def test_a_constant_may_stand_on_either_side(f):
    for constant in [2, 1.5, np.float64(0.7), WEIGHTS]:
        assert_differentiates(lambda x, y, k=constant: f(x * y, k))
        assert_differentiates(lambda x, y, k=constant: f(k, x * y))


@pytest.mark.parametrize("formula", FORMULAS)
def test_formulas_match_finite_differences(formula):
    assert_differentiates(FORMULAS[formula], tol=1e-3)


BOUNDED = [np.sin, np.tanh, np.arctan, special.expit, special.erf, np.abs, operator.neg]
BOUNDED += [lambda z: np.sqrt(1 + z * z), lambda z: np.log(2 + np.cos(z)), lambda z: z**2]
PAIRS = [operator.add, operator.sub, operator.mul, np.maximum, np.minimum, np.logaddexp]
PAIRS += [lambda a, b: a / (1 + b * b), lambda a, b: np.where(a > b, a * b, b)]
PAIRS += [lambda a, b: (1 + a * a) ** np.tanh(b)]
EXPRESSIONS = st.recursive(
    st.sampled_from([lambda x, y: x, lambda x, y: y, lambda x, y: WEIGHTS, lambda x, y: -0.7]),
    lambda inner: (
        st.builds(lambda f, a: lambda x, y: f(a(x, y)), st.sampled_from(BOUNDED), inner)
        | st.builds(
            lambda f, a, b: lambda x, y: f(a(x, y), b(x, y)), st.sampled_from(PAIRS), inner, inner
        )
    ),
    max_leaves=10,
)


@settings(max_examples=200)
@given(EXPRESSIONS)
def test_a_random_expression_has_numpys_values_and_derivatives(expression):
    f = lambda x, y: expression(x, y) + 0 * x
    # Beside a kink, differences depend on their step, and are no reference.
    for key in [(0, 0), (0, 1), (1, 1)]:
        coarse, fine = (differences(f, X, Y, key, h) for h in (1e-3, 1e-4))
        assume(np.allclose(coarse, fine, rtol=1e-3, atol=1e-3))
    assert_differentiates(f, tol=1e-3)


def test_trials_broadcast_against_points():
    assert_differentiates(FORMULAS["ces"], X[:2, None], Y)


def test_a_sum_over_branches_is_differentiated_term_by_term():
    draws = WEIGHTS.reshape(3, 1, 1)
    terms = lambda x, y: draws * np.log(x * draws + y)
    got = traced(lambda x, y: apply("sum", "f", terms(x, y)) ** 2, X, Y)
    f = lambda x, y: terms(x, y).sum(axis=0)[0] ** 2
    assert_allclose(got.value, f(X, Y))
    assert_allclose(got.hessian[0, 1], differences(f, X, Y, (0, 1)), rtol=1e-5)
    assert_allclose(traced(terms, X, Y).gradient[1], differences(terms, X, Y, (1,)), rtol=1e-6)


def test_more_points_than_one_batch_holds():
    x = np.linspace(1, 2, 1001)
    assert_allclose(traced(lambda z: x * np.log(z), x).gradient[0], 1.0)


@given(st.floats(1e-5, 1e5), st.floats(0.1, 20).filter(lambda gamma: abs(gamma - 1) > 1e-3))
def test_marginal_utility_is_exact_at_any_scale(c, gamma):
    utility = traced(lambda x: x ** (1 - gamma) / (1 - gamma), [c])
    assert_allclose(utility.gradient, c**-gamma, rtol=1e-12)
    assert_allclose(utility.hessian, -gamma * c ** (-gamma - 1), rtol=1e-12)


@pytest.mark.parametrize("form", [float, np.atleast_1d])
@pytest.mark.parametrize(
    ("power", "expected"), [(0, [1, 0, 0]), (1, [0, 1, 0]), (2, [0, 0, 2]), (3, [0, 0, 0])]
)
def test_whole_powers_are_smooth_at_zero(form, power, expected):
    y = traced(lambda x: x ** form(power), [0.0])
    assert [y.value.item(), y.gradient.item(), y.hessian.item()] == expected


@pytest.mark.parametrize(
    "flat", [lambda x: np.maximum(x - 2, 0), lambda x: (x > 2) * (x - 2), lambda x: 0.0 * x]
)
def test_what_is_flat_stays_flat_through_an_infinite_slope(flat):
    y = traced(lambda x: np.sqrt(flat(x)) ** 3 + x * x, [1.0])
    assert [y.gradient.item(), y.hessian.item()] == [2, 2]


def test_the_branch_not_taken_does_not_leak_nan():
    y = traced(lambda x: np.where(x > 0, np.sqrt(x), 3 * x), [-1.0, 4.0])
    assert_allclose([y.gradient[0], y.hessian[0, 0]], [[3, 1 / 4], [0, -1 / 32]])


@pytest.mark.parametrize(
    "f",
    [np.maximum, np.minimum, np.fmax, np.fmin, np.isclose, np.heaviside, np.logical_and]
    + [getattr(operator, op) for op in ("lt", "le", "eq", "ne", "gt", "ge", "mul", "truediv")],
    ids=name,
)
def test_nan_and_infinity_pass_as_in_numpy(f):
    awkward = np.array([np.nan, np.inf, -np.inf, 0, 1, -2])
    with np.errstate(all="ignore"):
        got, expected = (
            value_of(f(variable(awkward[:, None]), awkward)),
            f(awkward[:, None], awkward),
        )
    assert got.dtype == expected.dtype
    assert_array_equal(got, expected)


def test_labels_are_selected_and_compared():
    f = lambda x: np.where(x > 1, "rich", np.array(["poor", "idle", "poor"]))
    assert_array_equal(value_of(f(variable(X))), f(X))
    assert_array_equal(value_of(f(variable(X)) == "idle"), f(X) == "idle")


@pytest.mark.parametrize("f", [float, bool, math.log, list, np.sum, np.add.reduce], ids=name)
def test_an_operation_without_a_rule_raises_rather_than_drop_derivatives(f):
    with pytest.raises(TypeError):
        f(variable([2.0]))


def test_new_numbers_need_no_new_code():
    x = variable(X)
    first, second = (Program([(x + WEIGHTS * k) ** -k], [x]) for k in (1.5, 2.5))
    assert first.code(2) is second.code(2)
    assert_allclose(second.expand()[0].value, (X + WEIGHTS * 2.5) ** -2.5)


def test_the_structure_shows_what_is_unused_linear_or_curved():
    x, y = variable(X), variable(Y)
    outputs = [WEIGHTS * y / 3 - 1, x * y, np.floor(x), abs(x) + y**2]
    assert [*map(is_affine, outputs), is_affine(1 / x)] == [True, False, False, False, False]
    found = Program(outputs, [x, y]).code(2).dependence
    assert found == [([1], [], False), ([0, 1], [], True), ([], [], False), ([0, 1], [1], True)]


def test_switches_vanish_where_the_formula_changes():
    x = variable(X)
    gaps = switches([np.where(x > 1, abs(x - 2), np.log(x)), np.interp(x, [3, 4], [0, 1])])
    roots = [X - gap.value / gap.gradient[0] for gap in expand(gaps, [x])]
    assert_allclose(roots, np.outer([1, 2, 3, 4], np.ones(3)))
