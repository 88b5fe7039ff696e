"""Discretised AR(1) processes, against QuantEcon and their exact moments."""

import numpy as np
import pytest
import quantecon
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

from colloc import ModelError, rouwenhorst, tauchen

both = pytest.mark.parametrize("discretise", [rouwenhorst, tauchen])


@both
@pytest.mark.filterwarnings("ignore:The API of rouwenhorst")
@pytest.mark.parametrize(("n", "rho"), [(2, 0.0), (5, -0.6), (11, 0.98)])
def test_chains_are_quantecons(discretise, n, rho):
    chain = discretise(n, rho=rho, innovation_sd=0.1, mean=2)
    # QuantEcon takes the intercept where we take the mean.
    expected = getattr(quantecon, discretise.__name__)(n, rho, 0.1, 2 * (1 - rho))
    assert_allclose(chain.values, expected.state_values)
    assert_allclose(chain.matrix, expected.P, atol=1e-13)


@given(st.integers(2, 40), st.floats(-0.999, 0.999), st.floats(0.01, 5), st.floats(-5, 5))
def test_rouwenhorst_has_the_moments_of_the_process(n, rho, sd, mean):
    chain = rouwenhorst(n, rho=rho, stationary_sd=sd, mean=mean)
    gaps = chain.values - mean
    assert_allclose(chain.stationary, stats.binom.pmf(range(n), n - 1, 0.5))
    assert_allclose(chain.stationary @ gaps**2, sd**2)
    assert_allclose(chain.matrix @ gaps, rho * gaps, atol=1e-11)


def test_tauchen_keeps_tiny_probabilities_in_both_tails():
    matrix = tauchen(2, rho=0.99, stationary_sd=1).matrix
    assert_allclose([matrix[0, 1], matrix[1, 0]], stats.norm.sf(2.97 / np.sqrt(1 - 0.99**2)))


@both
def test_either_deviation_describes_the_same_process(discretise):
    one, other = discretise(5, rho=0.8, innovation_sd=0.6), discretise(5, rho=0.8, stationary_sd=1)
    assert_allclose(one.values, other.values)
    assert_allclose(one.matrix, other.matrix)


@both
def test_one_state_or_no_risk_stays_at_the_mean(discretise):
    single = discretise(1, rho=0.9, stationary_sd=1, mean=3)
    assert (single.values.tolist(), single.matrix.tolist()) == ([3], [[1]])
    assert discretise(3, rho=0.9, stationary_sd=0, mean=3).values.tolist() == [3, 3, 3]


@both
@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"rho": 1}, "rho=1 gives no stationary"),
        ({"rho": -1.2}, "rho=-1.2"),
        ({"rho": np.nan}, "rho must be a finite"),
        ({"stationary_sd": -1}, "stationary_sd.*negative"),
        ({"stationary_sd": None, "innovation_sd": -1}, "innovation_sd.*negative"),
        ({"stationary_sd": None}, "exactly one"),
        ({"innovation_sd": 1}, "exactly one"),
        ({"n": 0}, "at least 1"),
        ({"n": 10**6}, "size limit"),
    ],
)
def test_wrong_input_gets_a_message_that_names_the_fault(discretise, change, message):
    with pytest.raises(ModelError, match=message):
        discretise(**{"n": 5, "rho": 0.9, "stationary_sd": 1} | change)


def test_tauchen_needs_a_positive_width():
    with pytest.raises(ModelError, match="width must be positive"):
        tauchen(5, rho=0.9, stationary_sd=1, width=0)
