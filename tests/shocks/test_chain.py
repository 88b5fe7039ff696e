"""Markov chains: stationary distributions, awkward inputs and refusals."""

import copy
import pickle

import numpy as np
import pandas as pd
import pytest
import quantecon
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

from colloc import CollocWarning, MarkovChain, ModelError

MATRIX = np.array([[0.9, 0.1], [0.3, 0.7]])


@given(st.integers(1, 12), st.integers(0, 1000))
def test_the_stationary_distribution_is_left_unchanged_by_the_matrix(n, seed):
    matrix = np.random.default_rng(seed).dirichlet(np.ones(n), n)
    mass = MarkovChain(range(n), matrix).stationary
    assert_allclose(mass @ matrix, mass, rtol=1e-12)
    assert mass.sum() == pytest.approx(1)


@pytest.mark.parametrize(
    ("matrix", "expected"),
    [
        pytest.param([[1]], [1], id="one state"),
        pytest.param([[0, 1], [1, 0]], [0.5, 0.5], id="periodic"),
        pytest.param([[0.5, 0.5], [0, 1]], [0, 1], id="absorbing"),
        pytest.param([[0.9, 0, 0.1], [0.2, 0.5, 0.3], [0.3, 0, 0.7]], [0.75, 0, 0.25], id="leaky"),
        pytest.param([[1, 1e-20], [3e-20, 1]], [0.75, 0.25], id="nearly split"),
    ],
)
def test_special_chains_have_their_known_stationary_distribution(matrix, expected):
    assert_allclose(MarkovChain(range(len(matrix)), matrix).stationary, expected)


def test_masses_that_span_more_than_the_range_of_floats_do_not_overflow():
    matrix = np.eye(5, k=1) + 1e-100 * np.eye(5, k=-1)
    matrix[4, 4] = 1
    assert_allclose(MarkovChain(range(5), matrix).stationary, [0, 1e-300, 1e-200, 1e-100, 1])


def test_several_stationary_distributions_are_refused():
    with pytest.raises(ModelError, match=r"several stationary.*\[[57]\], nor \[[57]\]"):
        _ = MarkovChain([5, 7], np.eye(2)).stationary


@pytest.mark.parametrize(
    "form",
    [
        np.ndarray.tolist,
        np.asfortranarray,
        np.float32,
        pd.DataFrame,
        sparse.csr_array,
        sparse.coo_matrix,
        quantecon.MarkovChain,
    ],
)
def test_the_form_of_the_matrix_does_not_matter(form):
    assert_allclose(MarkovChain([1, 2], form(MATRIX)).matrix, MATRIX, rtol=1e-6)


@pytest.mark.parametrize("form", [np.array, sparse.csr_matrix])
def test_a_quantecon_chain_brings_its_values_and_matrix(form):
    chain = MarkovChain(quantecon.MarkovChain(form(MATRIX), [0.5, 1.5]))
    assert_allclose(chain.matrix, MATRIX)
    assert_array_equal(chain.values, [0.5, 1.5])
    assert_array_equal(MarkovChain(quantecon.MarkovChain(form(MATRIX))).values, [0, 1])


@pytest.mark.parametrize("form", [list, tuple, np.array, pd.Series])
@pytest.mark.parametrize("values", [[0, 1], [0.5, 1.0], [False, True], ["low", "high"]])
def test_values_keep_their_kind(form, values):
    found = MarkovChain(form(values), MATRIX).values.tolist()
    assert found == values
    assert type(found[0]) is type(values[0])


def test_a_matrix_rounded_in_print_is_rescaled_with_one_warning():
    rows = np.array([[0.9269, 0.0713, 0.0018, 0], [0.0238, 0.9281, 0.0475, 0.0001]])
    printed = np.vstack([rows, rows[::-1, ::-1]])
    with pytest.warns(CollocWarning, match="row [12].*0.9995.*rescaled") as caught:
        chain = MarkovChain(range(4), printed).map(np.exp)
    assert [warning.filename for warning in caught] == [__file__]
    assert_allclose(chain.matrix, printed / printed.sum(axis=1, keepdims=True))


def test_thirds_rounded_to_two_places_are_still_rounding():
    with pytest.warns(CollocWarning):
        assert_allclose(MarkovChain(range(3), np.full((3, 3), 0.33)).matrix, 1 / 3)


def test_a_chain_is_independent_of_its_inputs_and_survives_copying():
    values, matrix = np.array([1.0, 2.0]), MATRIX.copy()
    chain = MarkovChain(values, matrix)
    values[:], matrix[:] = 0, 0
    assert_array_equal(chain.map(lambda x: np.negative(x, out=x)).values, [-1, -2])
    for twin in (chain, copy.deepcopy(chain), pickle.loads(pickle.dumps(chain))):
        assert_allclose(twin.stationary, [0.75, 0.25])
        assert_allclose(twin.matrix, MATRIX)
        assert repr(twin) == "MarkovChain(2 states: [1, 2])"
        assert not any(a.flags.writeable for a in (twin.values, twin.matrix, twin.stationary))


@pytest.mark.parametrize(
    ("values", "matrix", "message"),
    [
        ([0, 1], MATRIX.T, "transposed"),
        ([0, 1], [[0.99, 0.015], [0.01, 0.985]], "transposed"),
        ([0, 1], [[0.9, 0.1], [0.3, 0.6]], "row 1.*sums to 0.9,"),
        ([0, 1], [[1.1, -0.1], [0.3, 0.7]], r"-0.1 at \[0, 1\]"),
        ([0, 1], [[0.9, 0.1], [np.nan, 0.7]], r"nan at \[1, 0\]"),
        ([0, 1], [[0.9, 0.1], [np.inf, 0.7]], "row 1.*inf"),
        ([0, 1], [[0.9, 0.1], [1]], "regular array"),
        ([0, 1], None, "both values and a transition matrix"),
        ([0, 1, 2], MATRIX, r"3 values need \(3, 3\)"),
        ([0, np.nan], MATRIX, "finite"),
        ([0, None], MATRIX, "flat list"),
        ([0.5, "high"], MATRIX, "mix"),
        (pd.Series([[0], [1, 2]]), MATRIX, "flat list"),
        (MATRIX, [0, 1], "flat list"),
        ([], [], "one or more"),
    ],
)
def test_wrong_input_gets_a_message_that_names_the_fault(values, matrix, message):
    with pytest.raises(ModelError, match=message):
        MarkovChain(values, matrix)
