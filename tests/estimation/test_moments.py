"""The distance of moments, against known parameters, SciPy and the delta method."""

import numpy as np
import pytest
from scipy.optimize import minimize

import colloc as cl

MODEL = cl.gallery.income_fluctuation(r=0.03, a_max=40, n=40, n_income=3)
FREE, BOUNDS = ["beta", "gamma"], {"beta": (0.9, 0.965), "gamma": (1.2, 5)}
CAKE = cl.gallery.cake_eating()


def spread(distribution):
    return [distribution.mean("a"), distribution.std("a")]


def first_slice(targets, free=("beta",), **options):
    def moments(paths):
        return [paths["c"][0, 0]] * len(targets)

    return cl.Moments(CAKE, moments, targets, free, periods=2, initial={"w": 1}, **options)


def test_stationary_moments_recover_beta_and_gamma():
    f = cl.Moments(MODEL, spread, spread(cl.stationary(cl.solve(MODEL))), FREE)
    fit = cl.estimate(f, start=[0.955, 2.5], bounds=BOUNDS)
    assert fit.params == pytest.approx({"beta": 0.95, "gamma": 2}, rel=1e-4)


def test_simulated_moments_with_the_datas_own_draws_recover_beta_and_gamma():
    def moments(paths):
        return [paths["a"].mean(), paths["c"].std()]

    draws = {"agents": 100, "seed": 3, "initial": {"a": 0}}
    targets = moments(cl.simulate(cl.solve(MODEL), 20, **draws))
    f = cl.Moments(MODEL, moments, targets, FREE, periods=20, **draws)
    fit = cl.estimate(f, start=[0.955, 2.5], bounds=BOUNDS)
    assert fit.params == pytest.approx({"beta": 0.95, "gamma": 2}, rel=1e-4)


def test_the_gradient_matches_central_differences():
    f = cl.Moments(MODEL, spread, [1.0, 0.2], FREE, weights=[[2, 1], [1, 30]])
    slopes = [(f(f.start + h) - f(f.start - h)) / 2e-6 for h in 1e-6 * np.eye(2)]
    assert f.gradient(f.start) == pytest.approx(slopes, rel=1e-4)


def test_scipy_finds_the_beta_of_the_weighted_mean_target():
    f = first_slice([0.04, 0.08], weights=[300, 100])
    found = minimize(f, f.start, jac=f.gradient, bounds=[(0.5, 0.99)])
    assert found.x == pytest.approx([(1 - 0.05) ** 2], rel=1e-5)


@pytest.mark.parametrize(("weights", "variance"), [(None, 0.8e-6), ([1, 1], 1.25e-6)])
def test_standard_errors_follow_the_delta_method(weights, variance):
    fit = cl.estimate(first_slice([0.05, 0.05], covariance=[1e-6, 4e-6], weights=weights))
    assert fit.standard_errors["beta"] == pytest.approx(2 * 0.95 * variance**0.5, rel=1e-4)


def test_one_moment_does_not_identify_two_parameters():
    with pytest.warns(cl.CollocWarning, match="'beta', 'gamma' are not identified"):
        cl.estimate(first_slice([0.03], FREE, covariance=[1e-6]))


def test_an_unsolvable_point_gets_the_penalty_and_is_counted():
    f = first_slice([0.05], penalty=99)
    assert (f([1.5]), f([-1]), f.failures) == (99, 99, 2)
    assert f([0.81]) == pytest.approx(0.05**2, rel=1e-6)


@pytest.mark.parametrize("weights", [[1, 1, 1], [1, -1], [[1, 1], [0, 1]], [1, np.nan]])
def test_unsound_weights_are_refused(weights):
    with pytest.raises(cl.ModelError, match="weights"):
        first_slice([0.05, 0.05], weights=weights)
