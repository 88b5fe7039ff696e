"""What all bases share: tangents, awkward inputs and refusals."""

import copy
import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from colloc import Chebyshev, Linear, ModelError, Spline, Tensor
from colloc.basis.public import numerics, public
from colloc.support.arrays import read_only

CUBIC = Spline(0, 4, 7)
PLANE = Tensor(CUBIC, CUBIC)
FORMS = [
    list,
    tuple,
    pd.Series,
    pd.Index,
    read_only,
    lambda x: x.astype(int),
    lambda x: x.astype(np.float32),
    lambda x: x.repeat(2)[::2],
]


@pytest.fixture(
    params=[CUBIC, Linear(0, 4, 5), Chebyshev(0, 4, 6), Chebyshev(0, 4, 5, n_nodes=9)], ids=repr
)
def basis(request):
    return request.param


@pytest.mark.parametrize(("end", "step"), [(0, -3), (4, 3)])
def test_beyond_the_domain_a_basis_follows_its_tangent(basis, end, step):
    coefficients = basis.fit(np.exp(basis.nodes))
    value, slope = (basis.evaluate(coefficients, end, order) for order in (0, 1))
    beyond = [basis.evaluate(coefficients, end + step, order) for order in (0, 1, 2)]
    assert_allclose(beyond, [value + step * slope, slope, 0])


@pytest.mark.parametrize("family", [Spline, Chebyshev])
def test_the_first_and_last_knot_are_inside_the_domain(family):
    basis, ends = family(0.1, 0.7, 8), np.array([0.1, 0.7])
    found = [basis.evaluate(basis.fit(basis.nodes**3), ends, order) for order in (0, 1, 2)]
    assert_allclose(found, [ends**3, 3 * ends**2, 6 * ends])


def test_the_compiled_evaluator_agrees_with_the_matrix(basis):
    rng = np.random.default_rng(0)
    coefficients, columns = rng.normal(size=(basis.n, 3)), rng.integers(3, size=40)
    x = np.append(rng.uniform(-1, 5, 38), [0, 4])
    expected = [(basis.matrix(x, k) @ coefficients)[range(40), columns] for k in (0, 1, 2)]
    evaluate = numerics(basis).evaluator(coefficients)
    assert_allclose(evaluate(columns, np.array([x, columns])), expected, atol=1e-11)
    assert_allclose(evaluate.values(np.array([x, columns])), expected[0], atol=1e-11)


def test_a_resized_basis_keeps_its_family_and_domain(basis):
    resized = public(numerics(basis).resized(12))
    assert (type(resized), resized.n, resized.lower, resized.upper) == (type(basis), 12, 0, 4)


@pytest.mark.parametrize("form", FORMS)
def test_the_container_and_the_type_of_numbers_do_not_matter(basis, form):
    values, x = np.arange(len(basis.nodes)) ** 2.0, np.array([0.0, 1.0, 3.0, 4.0])
    assert_array_equal(basis.fit(form(values)), basis.fit(values))
    coefficients = values[: basis.n]
    assert_array_equal(basis.evaluate(form(coefficients), form(x)), basis.evaluate(coefficients, x))
    assert_array_equal(Spline.from_breaks(form(x)).nodes, Spline.from_breaks(x).nodes)


@pytest.mark.parametrize("form", [np.asfortranarray, pd.DataFrame])
def test_tables_may_be_stored_by_column(basis, form):
    values = np.column_stack([basis.nodes, 1 - basis.nodes])
    x = np.arange(6).reshape(2, 3) / 2
    found = basis.evaluate(form(basis.fit(form(values))), form(x))
    assert_allclose(found, np.stack([x, 1 - x], axis=-1), atol=1e-13)


@pytest.mark.parametrize("family", [Spline, Chebyshev])
@pytest.mark.parametrize("scale", [1e-5, 1e5])
def test_units_do_not_matter(family, scale):
    basis = family(scale, 3 * scale, 9)
    found = basis.evaluate(basis.fit(basis.nodes**3), 2 * scale, 1)
    assert_allclose(found, 12 * scale**2, rtol=1e-12)


def test_a_scalar_gives_a_float_and_no_points_give_no_values(basis):
    coefficients = np.ones(basis.n)
    assert type(basis.evaluate(coefficients, 1)) is float
    assert basis.evaluate(coefficients, []).shape == (0,)
    assert basis.matrix([]).shape == (0, basis.n)


@pytest.mark.parametrize("order", [0, 1, 2, 3, 4])
def test_a_nan_point_gives_nan_and_spares_the_others(basis, order):
    found = basis.evaluate(basis.fit(basis.nodes), [1, np.nan, 3], order)
    assert_array_equal(np.isnan(found), [False, True, False])


def test_copies_and_pickles_evaluate_alike(basis):
    for twin in (copy.deepcopy(basis), pickle.loads(pickle.dumps(basis))):
        assert twin.evaluate(twin.fit(2 * twin.nodes), 1.5) == pytest.approx(3)


def test_a_basis_shares_no_writable_array_with_its_user():
    breaks, values = np.array([0.0, 1.0, 3.0]), np.arange(5.0) ** 2
    basis = Spline.from_breaks(breaks)
    breaks[1] = 2
    basis.fit(values)
    assert_array_equal(basis.breaks, [0, 1, 3])
    assert_array_equal(values, [0, 1, 4, 9, 16])
    assert not basis.nodes.flags.writeable
    assert not basis.breaks.flags.writeable


def test_bases_print_their_family_domain_and_size():
    basis = Tensor(CUBIC, Linear(0, 1, 3), Chebyshev(1, 2, 3, n_nodes=5))
    assert repr(basis) == (
        "Tensor(Spline(0, 4, 7, degree=3), Linear(0, 1, 3), Chebyshev(1, 2, 3, n_nodes=5))"
    )


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: Spline(2, 1, 9), "lower < upper.*lower=2, upper=1"),
        (lambda: Chebyshev(1, 1, 9), "lower < upper"),
        (lambda: Spline(0, np.inf, 9), "upper must be a finite number"),
        (lambda: Spline("limit", 1, 9), "lower must be.*parameter"),
        (lambda: Spline(0, 1, 3), "too few nodes for degree 3.*at least 4"),
        (lambda: Linear(0, 1, 1), "too few nodes"),
        (lambda: Spline(0, 1, 7.5), "n must be a whole number"),
        (lambda: Spline(0, 1, 9, degree=0), "degree must be.*at least 1"),
        (lambda: Spline(0, 1, 9, power=0), "power must be positive"),
        (lambda: Spline(1, 2, 100, power=30), "lower `power`"),
        (lambda: Spline(0, 1, 9, around=1), "strictly between 0 and 1"),
        (lambda: Spline.from_breaks([0, 2, 1]), "1 follows 2"),
        (lambda: Spline.from_breaks([0, 1, 1, 2]), "1 follows 1"),
        (lambda: Spline.from_breaks([0, np.nan]), "finite numbers"),
        (lambda: Spline.from_breaks([0]), "two or more"),
        (lambda: Linear.from_breaks([0, 1], degree=2), "Use Spline.from_breaks"),
        (lambda: Chebyshev(0, 1, 5, n_nodes=4), "n_nodes must be.*at least 5"),
        (lambda: Tensor([CUBIC, CUBIC]), "separate arguments"),
        (lambda: Spline(0, 1, 10**12), "size limit"),
        (lambda: Chebyshev(0, 1, 10**6), "size limit"),
        (lambda: Tensor(*[CUBIC] * 15), "size limit"),
        (lambda: CUBIC.fit(np.ones(6)), "has 7 nodes"),
        (lambda: CUBIC.fit([-np.inf, *range(6)]), "-inf at the node 0.*bounds"),
        (lambda: CUBIC.fit(np.ones(7) * 1j), "real"),
        (lambda: CUBIC.evaluate(np.ones(6), 1), "has 7 functions"),
        (lambda: CUBIC.matrix([[1, 2], [3]]), "regular array"),
        (lambda: CUBIC.matrix(None), "x must be"),
        (lambda: CUBIC.matrix(1, derivative=-1), "derivative must be.*not -1"),
        (lambda: PLANE.matrix([1, 2, 3]), "2 coordinates"),
        (lambda: PLANE.matrix([1, 2], derivative=1), "each of 2 axes"),
    ],
)
def test_wrong_input_gets_a_message_that_names_the_fault(attempt, message):
    with pytest.raises(ModelError, match=message):
        attempt()
