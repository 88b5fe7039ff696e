"""Independent shocks, against the moments of their distributions."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import special, stats

from colloc import CollocWarning, ModelError, Shock, lognormal, normal


@given(st.integers(1, 8), st.floats(0.1, 2), st.floats(0.1, 2))
def test_n_points_give_the_normal_moments_below_2n(n, mean, sd):
    shock = normal(n, mean=mean, sd=sd)
    moments = [shock.probs @ shock.values**k for k in range(2 * n)]
    assert_allclose(moments, [stats.norm.moment(k, mean, sd) for k in range(2 * n)], rtol=1e-9)


@pytest.mark.parametrize("n", [1, 5, 200])
def test_points_and_weights_are_scipys(n):
    points, weights = special.roots_hermitenorm(n)
    assert_allclose(normal(n, sd=1).values, points, atol=1e-11)
    assert_allclose(normal(n, sd=1).probs, weights / np.sqrt(2 * np.pi), atol=1e-13)


def test_the_lognormal_has_its_closed_form_moments():
    shock = lognormal(12, mean_log=0.2, sd_log=0.3)
    for k in (-2, 1, 2):
        assert_allclose(shock.probs @ shock.values**k, np.exp(0.2 * k + (0.3 * k) ** 2 / 2))


@pytest.mark.parametrize("form", [list, tuple, pd.Series, np.float32])
def test_the_form_of_the_input_does_not_matter(form):
    assert repr(Shock(form([1, 2]), form([0.25, 0.75]))) == "Shock([1, 2], probs=[0.25, 0.75])"


def test_a_shock_is_independent_of_its_inputs():
    values, probs = np.array([1.0, 2.0]), np.array([0.25, 0.75])
    shock = Shock(values, probs)
    values[:], probs[:] = 0, 0
    assert shock.probs @ shock.values == 1.75
    assert not shock.probs.flags.writeable


@pytest.mark.parametrize("probs", ["odds", lambda effort: [1 - effort, effort]])
def test_a_name_or_a_function_is_kept_for_the_model(probs):
    assert Shock([0, 1], probs).probs is probs


def test_rounded_probabilities_are_rescaled_with_one_warning():
    with pytest.warns(CollocWarning, match="0.999.*rescaled") as caught:
        assert_allclose(Shock([1, 2, 3], [0.333] * 3).probs, 1 / 3)
    assert len(caught) == 1


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: Shock([0, 1], [1]), "2 values needs as many"),
        (lambda: Shock([0, 1], [0.5, 0.6]), "sums to 1.1"),
        (lambda: Shock([0, 1], [1.5, -0.5]), "-0.5"),
        (lambda: Shock([0, 1], [np.nan, 1]), "nan"),
        (lambda: normal(0, sd=1), "at least 1"),
        (lambda: normal(500, sd=1), "at most 200"),
        (lambda: normal(3, sd=-1), "sd.*negative"),
        (lambda: normal(3, sd="sigma"), "parameter"),
        (lambda: lognormal(3, sd_log=-1), "sd_log.*negative"),
        (lambda: lognormal(3, mean_log=50_000, sd_log=1), "mean_log=50000.*logarithm"),
    ],
)
def test_wrong_input_gets_a_message_that_names_the_fault(attempt, message):
    with pytest.raises(ModelError, match=message):
        attempt()
