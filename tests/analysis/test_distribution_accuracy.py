"""Distributions on hard chains, their estimates of their own error, and their derivatives."""

import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from quantecon import gth_solve
from scipy import sparse, stats

import colloc as cl
from colloc import gallery
from colloc.linear.elimination import time_spent


def saver(income, n=40, **keywords):
    return cl.Model(
        states={"a": cl.Spline(0, 100, n, power=3), "y": income},
        controls={"savings": cl.Interval(0, "cash")},
        definitions={
            "cash": lambda a, y: 1.02 * a + y,
            "c": lambda cash, savings: cash - savings,
            "frugal": lambda c: c < 1.1,
        },
        reward=cl.CRRA("c", 2),
        transitions={"a": "savings"},
        discount="beta",
        params={"beta": 0.96},
        **keywords,
    )


def stream(states, **keywords):
    return cl.solve(cl.Model(states=states, reward=1.0, discount=0.5, **keywords))


def autoregression(rho, domain=(-40, 60), **keywords):
    """Return x' = rho x + e with a standard normal e, whose deviation is known."""
    moves = {"x": lambda x, e, mean: mean + rho * (x - mean) + e}
    keywords = {"shocks": {"e": cl.normal(9, sd=1)}, "params": {"mean": 0.0}} | keywords
    return stream({"x": cl.Spline(*domain, 5)}, transitions=moves, **keywords)


@pytest.fixture(scope="module")
def household():
    return cl.solve(saver(cl.rouwenhorst(3, rho=0.9, stationary_sd=0.4).map(np.exp)))


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.integers(0, 10**6), st.integers(2, 30))
def test_elimination_has_every_share_to_nearly_all_its_digits(seed, n):
    rng = np.random.default_rng(seed)
    near = np.abs(np.subtract.outer(np.arange(n), np.arange(n))) <= rng.integers(1, 4)
    matrix = near * 10.0 ** rng.uniform(-9, 0, (n, n))
    matrix /= matrix.sum(axis=1, keepdims=True)
    found = time_spent(sparse.csr_array(matrix), np.zeros(n), np.ones(n))
    np.testing.assert_allclose(found, gth_solve(matrix), rtol=1e-10)


def test_a_sticky_chain_keeps_its_own_shares():
    income = cl.tauchen(5, rho=0.995, stationary_sd=0.5).map(np.exp)
    mass = cl.stationary(cl.solve(saver(income))).mass
    np.testing.assert_allclose(mass.sum(axis=0), gth_solve(income.matrix), rtol=1e-9)


@pytest.mark.parametrize("up", [1e-7, 1e-14])
def test_rare_moves_of_a_state_that_is_no_chain_give_the_right_shares(up):
    solution = stream(
        {"x": cl.Spline(-1, 5, 5), "side": cl.Discrete([0, 1])},
        shocks={
            "e": cl.Shock([0, 1], [0.5, 0.5]),
            "flip": cl.Shock([0, 1], lambda side: [1 - up * (1 + 2 * side), up * (1 + 2 * side)]),
        },
        transitions={
            "x": lambda x, e, side: 0.5 * x + e + side,
            "side": lambda side, flip: np.abs(side - flip),
        },
    )
    found = cl.stationary(solution, n=301)
    assert (found.mean("side"), found.mean("x")) == pytest.approx((0.25, 1.5), rel=1e-6)


def test_rare_exit_weighs_long_lives_in_full():
    solution = stream(
        {"kind": cl.Types([1.0, 3.0], [0.5, 0.5]), "x": cl.Spline(0, 1, 5)},
        transitions={"x": "x"},
        survival=lambda kind: 1 - 1e-10 * kind,
    )
    assert cl.stationary(solution, n=150).mean("kind") == pytest.approx(1.5, rel=1e-5)


def test_a_periodic_chain_gives_the_average_over_its_cycle():
    season = cl.MarkovChain([0.0, 1.0, 5.0], np.roll(np.eye(3), 1, axis=1))
    moves = {"x": lambda x, season: 0.5 * x + season}
    found = cl.stationary(stream({"x": cl.Spline(0, 10, 5), "season": season}, transitions=moves))
    cycle = np.linalg.solve(np.roll(np.eye(3), 1, axis=1) - 0.5 * np.eye(3), season.values)
    assert (found.mean("x"), found.std("x")) == pytest.approx((cycle.mean(), cycle.std()), rel=1e-4)


@pytest.mark.parametrize(("n", "rho"), [(301, 0.5), (401, 0.9), (801, 0.95)])
def test_the_recorded_error_is_near_the_true_one(n, rho):
    found = cl.stationary(autoregression(rho, (-25, 25)), n=n)
    error = abs(found.std("x") * np.sqrt(1 - rho**2) - 1)
    assert error < found.accuracy < 10 * error


def test_the_grid_finds_mass_in_a_corner_of_the_domain():
    found = cl.stationary(autoregression(0.9, (-1e3, 1e5)))
    assert found.std("x") == pytest.approx(0.19**-0.5, rel=1e-3)
    assert found.accuracy < 1e-3


def test_two_slow_states_are_refined_until_their_deviations_are_right():
    coin = cl.Shock([-1, 1], [0.5, 0.5])
    solution = stream(
        {"x": cl.Spline(-30, 30, 4), "z": cl.Spline(-30, 30, 4)},
        shocks={"e": coin},
        transitions={"x": lambda x, z: 0.9 * x + 0.1 * z, "z": lambda z, e: 0.5 * z + e},
    )
    exact = np.sqrt(0.01 / 0.75 * (1 + 0.45) / (1 - 0.45) / 0.19)
    assert cl.stationary(solution).std("x") == pytest.approx(exact, rel=5e-3)


def test_an_accuracy_out_of_reach_is_reported(monkeypatch):
    monkeypatch.setattr("colloc.population.resolution._BUDGET", 1e5)
    with pytest.warns(cl.CollocWarning, match="good to .* only.*deviation of 'x'"):
        cl.stationary(autoregression(0.9), accuracy=1e-9)


def test_a_size_and_an_accuracy_exclude_each_other(household):
    with pytest.raises(cl.ModelError, match="or else an accuracy"):
        cl.stationary(household, n=100, accuracy=1e-3)


def test_calibration_follows_the_mass_to_where_its_first_grid_is_too_coarse():
    model = autoregression(0.9, (-500, 3500)).model.with_params(mean=-400.0)

    def target(solution):
        found = cl.stationary(solution)
        return found.mean("x") - 1000 * found.std("x")

    found = cl.calibrate(model, {"mean": (-450, 3000)}, target, tol=1e-6)
    assert found.model.params["mean"] == pytest.approx(1000 * 0.19**-0.5, rel=1.5e-3)


def test_an_objective_is_smooth_and_forgets_the_way_it_came(household):
    f = cl.Moments(household.model, lambda d: [d.mean("a"), d.std("a")], [1, 1], free=["beta"])
    betas = 0.96 + 1e-6 * np.arange(4)
    values = np.array([f.values([beta]) for beta in betas])
    assert np.abs(np.diff(values, 2, axis=0)).max() < 0.02 * np.abs(np.diff(values, axis=0)).min()
    f.values([0.955])
    np.testing.assert_allclose(f.values(betas[:1]), values[0], rtol=1e-7)


def test_shares_histograms_and_quantiles_of_a_normal_state_have_their_slopes():
    solution = autoregression(0.8, (-15, 25), params={"mean": 4.0})
    normal = stats.norm(4, 1 / 0.6)

    def moments(found):
        x, p = found.values("x")
        return [found.quantile("x", 0.9), p[x < 3].sum(), *np.histogram(x, [5, 7], weights=p)[0]]

    slopes = cl.sensitivity(solution, "mean").moment(moments, "mean")
    np.testing.assert_allclose(
        slopes, [1, -normal.pdf(3), normal.pdf(5) - normal.pdf(7)], rtol=0.04
    )


def test_the_share_below_a_level_of_a_control_has_a_slope(household):
    near = (cl.solve(household.model.with_params(beta=0.96 + step)) for step in (1e-3, -1e-3))
    above, below = (cl.stationary(s, n=6000).mean("frugal") for s in near)
    slope = cl.sensitivity(household, "beta").mean("frugal", "beta")
    assert slope == pytest.approx((above - below) / 2e-3, rel=0.1)


def test_the_share_that_makes_a_hard_choice_has_a_slope():
    model = autoregression(0.8, (-15, 15)).model.replace(
        controls={"act": cl.Choice([0, 1])},
        reward=lambda act, x, cost: act * (x - cost),
        params={"mean": 0.0, "cost": 1.0},
    )
    slope = cl.sensitivity(cl.solve(model), "cost").mean("act", "cost")
    assert slope == pytest.approx(-stats.norm(0, 1 / 0.6).pdf(1), rel=0.05)


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_a_pooled_cohort_pickles():
    life = cl.solve(gallery.retirement(horizon=3))
    pool = cl.stationary(life, n=200, initial={"m": 30, "retired": 0}).pooled(0.02)
    copy = pickle.loads(pickle.dumps(pool))
    assert (copy.mean("c"), copy.accuracy) == pytest.approx((pool.mean("c"), pool.accuracy))


def test_the_share_of_a_hard_choice_moves_smoothly_between_two_points_of_the_grid():
    model = autoregression(0.8, (-15, 15)).model.replace(
        controls={"act": cl.Choice([0, 1])},
        reward=lambda act, x, cost: act * (x - cost),
        params={"mean": 0.0, "cost": 1.0},
    )
    solutions = (cl.solve(model.with_params(cost=cost)) for cost in (1.0, 1.002, 1.004))
    steps = np.diff([cl.stationary(s, n=501).mean("act") for s in solutions])
    np.testing.assert_allclose(steps, -0.002 * stats.norm(0, 1 / 0.6).pdf(1), rtol=0.15)
