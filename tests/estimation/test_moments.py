"""The distance of moments, against known parameters, SciPy and the delta method."""

import pickle
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy import stats
from scipy.optimize import minimize

import colloc as cl

MODEL = cl.gallery.income_fluctuation(r=0.03, a_max=40, n=40, n_income=3)
FREE, BOUNDS = ["beta", "gamma"], {"beta": (0.9, 0.965), "gamma": (1.2, 5)}
CAKE = cl.gallery.cake_eating()
# Cake with log utility over two periods. One eats w / (1 + beta), and keeps the rest with interest.
SHORT = cl.Model(
    states={"w": cl.Spline(0.01, 12, 8)},
    controls={"c": cl.Interval(0, "w")},
    reward=cl.CRRA("c", 1),
    transitions={"w": lambda w, c, r: (1 + r) * (w - c)},
    discount="beta",
    horizon=2,
    params={"beta": 0.8, "r": 1e-6},
)
SIZES = stats.lognorm(0.4, scale=2)
CROWD = {"periods": 2, "agents": 2000, "initial": {"w": SIZES.ppf((np.arange(2000) + 0.5) / 2000)}}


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
    f = of_beta(lambda beta: np.log(1 - beta), [0], penalty=99)
    assert (f([1.5]), f([-1]), f.failures) == (99, 99, 2)
    assert f([0.5]) == pytest.approx(np.log(2) ** 2)


@pytest.mark.parametrize("weights", [[1, 1, 1], [1, -1], [[1, 1], [0, 1]], [1, np.nan]])
def test_unsound_weights_are_refused(weights):
    with pytest.raises(cl.ModelError, match="weights"):
        first_slice([0.05, 0.05], weights=weights)


def kinds_of_moment(paths):
    w = paths["w"][1]
    bars = np.histogram(w, [0, 0.6, 1.4, 99])[0] / len(w)
    return [w.mean(), (w < 0.9).mean(), bars[[0, 2]], np.median(w), w.mean() + (w > 1).mean()]


def their_expectations(beta, r):
    kept = stats.lognorm(0.4, scale=2 * (1 + r) * beta / (1 + beta))
    shares = [kept.cdf(0.9), kept.cdf(0.6), kept.sf(1.4)]
    return np.array([kept.mean(), *shares, kept.median(), kept.mean() + kept.sf(1)])


def test_shares_histograms_and_quantiles_have_the_slopes_of_their_expectations():
    f = cl.Moments(SHORT, kinds_of_moment, np.zeros(6), ["beta", "r"], **CROWD)
    ends = [[their_expectations(*f.start + s * h) for s in (1, -1)] for h in 1e-6 * np.eye(2)]
    expected = np.array([(above - below) / 2e-6 for above, below in ends]).T
    assert f.jacobian(f.start) == pytest.approx(expected, rel=0.03)
    # The mean is smooth, so its slope is exact.
    assert f.jacobian(f.start)[0, 0] == pytest.approx(f.values(f.start)[0] / 0.8 / 1.8, rel=1e-5)


def test_a_quantile_does_not_take_the_slope_of_the_agent_who_holds_it():
    luck = cl.Shock([-1, 1], [0.5, 0.5])
    model = SHORT.replace(
        shocks={"luck": luck}, definitions={"rumour": lambda w, luck, r: w + r * luck}
    )
    # Each agent's slope is 1 or -1, and those cancel.
    f = cl.Moments(model, lambda p: np.quantile(p["rumour"][0], 0.5001), [0], ["r"], **CROWD)
    assert abs(f.jacobian(f.start)[0, 0]) < 0.25


@pytest.mark.parametrize("covariance", [None, [1e-4]])
def test_a_search_converges_on_a_share_that_no_parameter_matches_exactly(covariance):
    share, target = lambda paths: (paths["w"][1] < 0.9).mean(), their_expectations(0.6, 0)[1]
    fit = cl.estimate(cl.Moments(SHORT, share, [target], ["beta"], covariance=covariance, **CROWD))
    assert fit.converged
    assert fit.params["beta"] == pytest.approx(0.6, abs=2e-3)


def test_smooth_simulated_moments_recover_their_parameters_to_many_digits():
    eaten = lambda paths: paths["c"].mean(axis=1)
    targets = CROWD["initial"]["w"].mean() * np.array([1, 0.6 * 1.1]) / 1.6
    fit = cl.estimate(cl.Moments(SHORT, eaten, targets, ["beta", "r"], **CROWD))
    assert fit.params == pytest.approx({"beta": 0.6, "r": 0.1}, rel=1e-5)


def of_beta(function, targets, **options):
    """Return moments that are a function of the parameter alone."""
    moments = lambda paths: function(paths.model.params["beta"])
    return cl.Moments(SHORT, moments, targets, ["beta"], periods=1, **options)


NAMES, SLOPES, SEEN = ["x", "y", "z"], np.array([1.0, 2.0, -1.0]), np.array([0.8, 1.5, -0.9])
NOISE = np.array([[4, 1, 0], [1, 9, 2], [0, 2, 1]]) * 1e-3
FRAME = pd.DataFrame(NOISE, index=NAMES, columns=NAMES)


def series(values):
    return pd.Series(values, index=NAMES)


@pytest.mark.parametrize(
    ("result", "targets", "covariance"),
    [
        (lambda x: series(x).sort_values(), series(SEEN), FRAME.iloc[[2, 0, 1], ::-1]),
        (lambda x: series(x).to_dict(), series(SEEN)[::-1].to_dict(), FRAME),
        (lambda x: series(x).to_frame().T, pl.DataFrame([series(SEEN)[::-1].to_dict()]), FRAME),
        (series, SEEN, pl.DataFrame(FRAME.iloc[::-1, ::-1].to_dict("list"))),
        (list, series(SEEN), FRAME.iloc[::-1]),
    ],
)
def test_moments_targets_and_their_covariance_are_matched_by_label(result, targets, covariance):
    f = of_beta(lambda beta: result(beta * SLOPES), targets, covariance=covariance)
    gap = 0.7 * SLOPES - SEEN
    assert f([0.7]) == pytest.approx(gap @ np.linalg.solve(NOISE, gap))


def test_a_table_of_moments_and_a_diagonal_are_matched_by_label():
    table = pd.DataFrame([[1.0, 2.0], [3.0, 4.0]], index=[30, 40], columns=["mean", "sd"])
    f = of_beta(lambda beta: beta * table, table.iloc[::-1, ::-1], weights=table.stack())
    assert f([0.5]) == pytest.approx((table**3).sum().sum() / 4)


def test_a_moment_without_a_target_or_a_variance_is_named():
    with pytest.raises(cl.ModelError, match="lack \\['z'\\] and have the unknown \\['w'\\]"):
        of_beta(lambda beta: dict.fromkeys("xyw", beta), series(SEEN))
    with pytest.raises(cl.ModelError, match="'y' has no variance"):
        of_beta(lambda beta: beta * SLOPES, series(SEEN), covariance=[1, 0, 1])


@pytest.mark.parametrize("weights", [None, [1, 5, 0.1], [1, 0, 0]])
def test_the_sensitivity_foretells_a_new_estimate_and_the_test_is_hansens(weights):
    def fitted(targets):
        f = of_beta(lambda beta: beta * SLOPES, series(targets), covariance=NOISE, weights=weights)
        return cl.estimate(f)

    fit, change = fitted(SEEN), np.array([0.01, -0.02, 0.04])
    moved = fitted(SEEN + change).params["beta"] - fit.params["beta"]
    assert fit.moments.sensitivity["beta"] @ change == pytest.approx(moved, rel=1e-5)
    white = np.linalg.inv(np.linalg.cholesky(NOISE))
    hansen = np.linalg.lstsq(white @ SLOPES[:, None], white @ SEEN, rcond=None)[1][0]
    assert fit.moments.statistic == pytest.approx(hansen)
    assert fit.moments.p_value == pytest.approx(stats.chi2(2).sf(hansen))
    assert f"chi-squared(2) = {hansen:.4g}" in repr(fit)
    assert fit.moments.names == NAMES


def test_the_last_bar_of_a_histogram_adds_no_degree_of_freedom():
    seen, bars = np.array([0.2, 0.5, 0.3]), lambda b: np.array([b / 4, b / 2, 1 - 0.75 * b])
    noise = (np.diag(seen) - np.outer(seen, seen)) / 100
    fit = cl.estimate(of_beta(bars, seen, covariance=noise))
    neyman = 100 * ((bars(fit.params["beta"]) - seen) ** 2 / seen).sum()
    assert (fit.moments.statistic, fit.moments.degrees_of_freedom) == pytest.approx((neyman, 1))


@pytest.mark.skipif(sys.version_info[:2] != (3, 11), reason="it holds the bytecode of Python 3.11")
def test_objectives_and_an_estimate_that_the_first_release_pickled_give_their_answers():
    stored = Path(__file__).with_name("released_objectives.pickle").read_bytes()
    likelihood, distance, fit = pickle.loads(stored)
    assert (likelihood([8]), distance([0.9])) == pytest.approx((5.6878967319, 46.449645614))
    assert likelihood.gradient([8]) == pytest.approx([0.32993], rel=1e-4)
    assert "0.928895     0.05749" in repr(fit)
    assert cl.estimate(distance).moments.statistic == pytest.approx(fit.value)
