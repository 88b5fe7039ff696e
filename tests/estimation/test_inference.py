"""Objectives depend on their parameters alone, and `estimate` says what they cannot tell."""

import pickle
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from scipy.special import expit, logit

import colloc as cl
from colloc.derivatives import recursion

SAVER = cl.gallery.income_fluctuation(r=0.02, a_max=40, n=30, n_income=3, borrowing=0)


def logit_model(**changes):
    """A choice with no consequence, so that each state's share of ones is a logit of its taste."""
    return cl.Model(
        states={"x": cl.Discrete(range(3))},
        controls={"d": cl.Choice([0, 1], taste_scale=1.0)},
        reward=lambda x, d, taste, level: d * taste[x] + level,
        transitions={"x": "x"},
        discount=0.5,
        params={"taste": np.zeros(3), "level": 0.0},
    ).replace(**changes)


SHARES = np.array([0.2, 0.5, 0.7])
CHOICES = {
    "x": np.arange(3).repeat(100),
    "d": (np.arange(100) < 100 * SHARES[:, None] - 0.5).ravel(),
}
ERRORS = (100 * SHARES * (1 - SHARES)) ** -0.5


def cake(**changes):
    return cl.Model(
        states={"w": cl.Spline(0, 12, 20)},
        controls={"c": cl.Interval(0, "w")},
        reward=cl.CRRA("c", 2, weight="weight"),
        transitions={"w": lambda w, c: w - c},
        discount=lambda beta, p: beta * p,
        horizon=6,
        params={"beta": 0.9, "p": 1.0, "weight": 1.0},
    ).replace(**changes)


def objectives():
    buses = cl.gallery.bus_engine()
    fleet = cl.simulate(cl.solve(buses), 40, agents=20, seed=0)
    return {
        "likelihood": cl.Likelihood(buses, fleet, ["replacement_cost", "theta"]),
        "distribution": cl.Moments(
            SAVER, lambda d: [d.quantile("a", 0.8), d.mean("c")], [1, 1], ["beta", "gamma"], n=200
        ),
        "simulation": cl.Moments(
            SAVER, lambda p: [p["a"][-1].mean()], [1], ["beta", "gamma"], periods=10, agents=50
        ),
    }


OBJECTIVES = objectives()


@settings(max_examples=4, deadline=None, derandomize=True)
@given(st.lists(st.floats(0.8, 1.02), min_size=1, max_size=3))
@pytest.mark.parametrize("kind", OBJECTIVES)
def test_an_objective_forgets_where_it_has_been_to_the_last_bit(kind, detours):
    f, x = OBJECTIVES[kind], OBJECTIVES[kind].start * 0.99
    fresh = pickle.loads(pickle.dumps(f))
    for factor in [*detours, 0.9, 0.91, 0.92]:
        f(f.start * factor)
    assert (f(x), *f.gradient(x)) == (fresh(x), *fresh.gradient(x))


@pytest.mark.parametrize("kind", OBJECTIVES)
def test_threads_get_their_own_answers(kind):
    f = OBJECTIVES[kind]
    points = [f.start * factor for factor in np.linspace(0.95, 1, 12)]
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(f, points)) == [f(x) for x in points]


def test_a_failed_gradient_leaves_the_value_alone():
    model = logit_model(reward=lambda x, d, taste, level: d * (taste[x] + np.sqrt(level)))
    f = cl.Likelihood(model, CHOICES, ["level"])
    assert not f.gradient([0.0]).any()
    assert f([0.0]) == pytest.approx(300 * np.log(2))
    assert f.failures == 1


def test_a_distance_in_large_units_is_no_failure():
    f = cl.Moments(
        cake(), lambda d: 1e7 * d.mean("w")[1:3], [9e7, 1e7], ["beta"], initial={"w": 10}
    )
    assert f([-1.0]) == f.penalty > 100 * f([0.5]) > 1e12
    assert cl.estimate(f).converged


def test_the_basis_is_settled_once_and_made_finer_at_the_estimate_if_it_must():
    """With no pay, consumption is linear and six nodes do. With some, it has kinks."""
    model = cake(
        states={"w": cl.Spline(0, 12, 6)},
        transitions={"w": lambda w, c, pay: w - c + pay},
        params={"beta": 0.9, "p": 1.0, "weight": 1.0, "pay": 0.0},
    )
    # One who has 1.3 and is paid 1 eats all of the extra within three periods, as this plan does.
    growth = np.sqrt(0.9) ** np.arange(3)
    right = 3.3 / growth.sum()
    f = cl.Moments(
        model, lambda paths: paths["c"][0], [right], ["pay"], periods=1, initial={"w": 1.3}
    )
    assert f.values([1.0]) != pytest.approx(right, rel=0.01)
    before = f([1.0])
    assert cl.estimate(f, bounds={"pay": (0, 2)}).params["pay"] == pytest.approx(1, abs=5e-3)
    assert f([1.0]) == before


def test_an_array_is_free_entry_by_entry():
    f = cl.Likelihood(logit_model(), CHOICES, ["taste"])
    fit = cl.estimate(
        f, start={"taste": 0.1}, bounds={"taste": (-3, [1, 2, 3]), "taste[0]": (-2, 2)}
    )
    assert fit.params["taste"] == pytest.approx(logit(SHARES), abs=1e-5)
    assert fit.standard_errors["taste"] == pytest.approx(ERRORS, rel=1e-4)
    assert fit.interval("taste")[1] == pytest.approx(logit(SHARES) + 1.959964 * ERRORS, abs=1e-4)
    assert list(fit.to_frame().index) == ["taste[0]", "taste[1]", "taste[2]"]
    assert f.gradient({"taste": [0, 0, 0]})["taste"] == pytest.approx(50 - 100 * SHARES)
    with pytest.raises(cl.ModelError, match=r"has the shape \(3,\)"):
        f({"taste": [1, 2]})


@pytest.mark.parametrize("horizon", [None, 4])
def test_a_gradient_solves_for_no_direction_of_its_own(monkeypatch, horizon):
    model = logit_model(transitions={"x": lambda x, d: (x + d) % 3}, horizon=horizon)
    f = cl.Likelihood(model, CHOICES | {"t": np.arange(300) % 4}, ["taste"])
    right = -f.scores([0.1, 0.5, -1.0]).sum(axis=0)
    monkeypatch.delattr(recursion.Recursion, "solved")
    assert pickle.loads(pickle.dumps(f)).gradient([0.1, 0.5, -1.0]) == pytest.approx(right)


def test_rounding_is_not_taken_for_a_slope():
    with pytest.warns(cl.CollocWarning, match="'level' are not identified"):
        fit = cl.estimate(
            cl.Likelihood(logit_model(), CHOICES, ["level", "taste"]), errors="hessian"
        )
    assert fit.standard_errors["level"] == np.inf
    assert fit.standard_errors["taste"] == pytest.approx(ERRORS, rel=1e-3)


def test_noise_in_simulated_slopes_is_not_taken_for_identification():
    model = cake(
        shocks={"y": cl.lognormal(5, sd_log=0.3)},
        transitions={"w": lambda w, c, y, pay: w - c + pay * y},
        params={"beta": 0.9, "p": 0.98, "weight": 1.0, "pay": 0.5},
    )
    draws = {"periods": 6, "agents": 2000, "initial": {"w": np.linspace(1, 8, 2000)}}
    medians = lambda paths: np.median([*paths["w"][1:5], *paths["c"][[0, 3]]], axis=1)
    targets = medians(cl.simulate(cl.solve(model), seed=1, **draws))
    f = cl.Moments(
        model, medians, targets, ["beta", "p", "pay"], covariance=np.full(6, 1e-3), **draws
    )
    with pytest.warns(cl.CollocWarning, match="'beta', 'p' are not identified"):
        fit = cl.estimate(f)
    assert np.isinf([fit.standard_errors["beta"], fit.standard_errors["p"]]).all()
    assert fit.standard_errors["pay"] < 0.1
    assert fit.moments.degrees_of_freedom == 4


def test_a_search_leaves_a_place_that_is_level_but_no_minimum():
    model = logit_model(reward=lambda d, level: d * level**2)
    data = {"x": np.zeros(100), "d": np.arange(100) < 80}
    fit = cl.estimate(cl.Likelihood(model, data, ["level"]))
    assert (abs(fit.params["level"]), fit.converged) == (pytest.approx(np.sqrt(logit(0.8))), True)


@pytest.mark.parametrize(("ones", "converged"), [(501, True), (600, False)])
def test_a_minimum_on_a_kink_counts_if_the_kink_is_slight(ones, converged, recwarn):
    model = logit_model(reward=lambda d, level: -d * np.abs(level - 0.3))
    data = {"x": np.zeros(1001), "d": np.arange(1001) < ones}
    fit = cl.estimate(cl.Likelihood(model, data, ["level"]))
    assert fit.params["level"] == pytest.approx(0.3, abs=1e-3)
    assert (fit.converged, not recwarn.list) == (converged, converged)


@pytest.mark.parametrize("draws", [{}, {"periods": 30, "agents": 3000, "initial": {"a": 0}}])
def test_a_moment_on_a_mass_point_is_named(draws):
    def moments(found):
        if draws:
            return {
                "low": np.quantile(found["savings"][-1], 0.05),
                "mean": found["a"][-1].mean(),
                "high": np.quantile(found["a"][-1], 0.8),
                "none": (found["savings"][-1] == 0).mean(),
            }
        return {
            "low": found.quantile("savings", 0.05),
            "mean": found.mean("a"),
            "high": found.quantile("a", 0.9),
        }

    solution = cl.solve(SAVER)
    targets = moments(cl.simulate(solution, seed=0, **draws) if draws else cl.stationary(solution))
    with pytest.warns(cl.CollocWarning, match=r"\['low'\] each sit on a mass point"):
        cl.estimate(cl.Moments(SAVER, moments, targets, ["beta"], **draws))


def test_calibrate_says_when_its_root_is_on_a_ridge():
    both = lambda s: [
        s.policy("c", w=6.0, t=t) - 6 * (1 - 0.9) / (1 - 0.9 ** (6 - t)) for t in (0, 2)
    ]
    with pytest.warns(cl.CollocWarning, match=r"flat ridge.*\['beta', 'p'\]"):
        cl.calibrate(cake(), {"beta": (0.5, 1), "p": (0.5, 1.1)}, both)
    with pytest.warns(cl.CollocWarning, match="flat ridge"):
        cl.calibrate(SAVER, {"beta": (0.5, 0.96)}, lambda s: s.policy("savings", a=0, y=1))


@pytest.mark.parametrize("pool", ["threads", pytest.param("processes", marks=pytest.mark.slow)])
def test_starts_run_on_an_executor_and_each_is_reported(pool):
    f, options = (
        cl.Likelihood(logit_model(), CHOICES, ["taste"]),
        {"bounds": {"taste": (-3, 3)}, "starts": 3},
    )
    executor = (
        ThreadPoolExecutor(2) if pool == "threads" else ProcessPoolExecutor(2, get_context("spawn"))
    )
    with executor:
        fit = cl.estimate(f, executor=executor, **options)
    assert [search.value for search in fit.searches] == [
        s.value for s in cl.estimate(f, **options).searches
    ]
    assert len({tuple(search.start["taste"]) for search in fit.searches}) == 3
    for search in fit.searches:
        assert (search.params["taste"], search.converged) == (
            pytest.approx(logit(SHARES), abs=1e-5),
            True,
        )
    with pytest.raises(cl.ModelError, match="ProcessPoolExecutor"):
        cl.estimate(f, executor=4)


FIT = cl.estimate(cl.Likelihood(logit_model(), CHOICES, ["taste"]))


def test_the_band_of_a_counterfactual_has_its_closed_form():
    def subsidised(solution):
        later = cl.solve(solution.model.with_params(taste=solution.model.params["taste"] + 1))
        return {
            "chance": later.probabilities("d", x=[0, 2])[:, 1],
            "taste": solution.model.params["taste"][1],
        }

    centre, errors = logit(SHARES[::2]) + 1, ERRORS[::2]
    value, lower, upper = FIT.band(subsidised, 0.9)
    reach = 1.644854 * (expit(centre + errors) - expit(centre - errors)) / 2
    assert value["chance"] == pytest.approx(expit(centre), abs=1e-5)
    assert upper["chance"] == pytest.approx(expit(centre) + reach, abs=1e-4)
    assert lower["taste"] == pytest.approx(-1.644854 * ERRORS[1], abs=1e-4)
    drawn = FIT.band(subsidised, 0.9, draws=200)
    assert drawn.lower["chance"] == pytest.approx(expit(centre - 1.644854 * errors), abs=0.02)
    band = FIT.band(lambda s: pd.Series(s.model.params["taste"], list("abc")))
    assert band.upper["b"] == pytest.approx(1.959964 * ERRORS[1], abs=1e-4)


def test_there_is_no_band_without_standard_errors():
    fit = cl.estimate(
        cl.Moments(cake(), lambda d: d.mean("w")[1], [8.0], ["beta"], initial={"w": 10})
    )
    with pytest.raises(cl.ModelError, match="`covariance`"):
        fit.band(lambda s: s.value(w=1, t=0))


def test_a_posterior_is_the_likelihood_times_the_priors():
    prior = stats.norm([0, 0.5, 1], 0.3)
    density = cl.Posterior(cl.Likelihood(logit_model(), CHOICES, ["taste"]), {"taste": prior})
    x, ones = np.array([-1.0, 0.2, 0.6]), 100 * SHARES
    logs = ones * np.log(expit(x)) + (100 - ones) * np.log(expit(-x))
    assert density(x) == pytest.approx(logs.sum() + prior.logpdf(x).sum())
    assert density.gradient(x) == pytest.approx(ones - 100 * expit(x) - (x - prior.mean()) / 0.09)


def test_its_sample_is_that_of_the_conjugate_posterior():
    model = logit_model(reward=lambda d, p: d * np.log(p / (1 - p)), params={"p": 0.5})
    data = {"x": np.zeros(20), "d": np.arange(20) < 4}
    density, right = (
        cl.Posterior(cl.Likelihood(model, data, ["p"]), {"p": stats.beta(3, 2)}),
        stats.beta(7, 18),
    )
    assert density([1.5]) == -np.inf
    draws = density.sample(250, seed=0)["p"]
    assert draws.shape == (8, 250)
    assert (draws.mean(), draws.std()) == pytest.approx((right.mean(), right.std()), abs=0.015)
    with pytest.warns(cl.CollocWarning, match="are few"):
        assert (
            density.sample(5, seed=1, chains=4)["p"] == density.sample(5, seed=1, chains=4)["p"]
        ).all()


@pytest.mark.parametrize(
    ("priors", "words"),
    [
        ({"tastes": stats.norm()}, "prior for 'tastes', which is not free. Did you mean 'taste'"),
        ({"taste[0]": stats.norm()}, r"'taste\[1\]' has 0 priors"),
        ({"taste": stats.norm}, r"stats.norm\(0, 1\)"),
    ],
)
def test_a_wrong_prior_is_refused(priors, words):
    with pytest.raises(cl.ModelError, match=words):
        cl.Posterior(cl.Likelihood(logit_model(), CHOICES, ["taste"]), priors)
