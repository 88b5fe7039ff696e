"""Fluctuations and their likelihood, against an economy whose aggregates are known ARMAs."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy import optimize, signal, stats

import colloc as cl

TRUTH = {"rho": 0.6, "sd": 0.02, "error": 0.01, "kept": 0.5, "slope": 0.3, "base": 1.0}
LAGS = np.arange(400)


@pytest.fixture(scope="module")
def steady():
    """X' = kept X + base + Z, and pi = 0.9 next_pi + slope Z + push; Z and push rest at zero."""
    household = cl.Model(
        states={"x": cl.Spline(0, 8, 6), "e": cl.MarkovChain([0.5, 1.5], [[0.5, 0.5]] * 2)},
        reward="x",
        transitions={"x": lambda x, e, kept, income: kept * x + income * e},
        discount=0.5,
        params={"kept": 0.5, "income": 1.0},
    )
    economy = cl.Economy(
        household,
        aggregates={"X": "x"},
        definitions={
            "income": lambda base, Z: base + Z,
            "change": lambda X, last_X: X - last_X,
            "fixed": lambda pi, next_pi, slope, Z, push: pi - 0.9 * next_pi - slope * Z - push,
        },
        unknowns={"pi": (-0.1, 0.2)},
        targets={"phillips": "fixed"},
        params={"Z": 0.0, "push": 0.0, "slope": 0.3, "base": 1.0},
    )
    return cl.equilibrium(economy, n=33)


@pytest.fixture(scope="module")
def cycle(steady):
    shocks = {"Z": {"rho": "rho", "innovation_sd": "sd"}, "push": lambda sd: [0.01, 0.2 * sd]}
    own = {name: TRUTH[name] for name in ("rho", "sd", "error")}
    return cl.fluctuations(steady, shocks, noise={"X": "error"}, params=own, periods=60)


@pytest.fixture(scope="module")
def data(cycle):
    frame = cycle.simulate(80, seed=0).to_frame()[["X", "pi"]].copy()
    frame.loc[[3, 4, 50], "X"] = frame.loc[[4, 20], "pi"] = np.nan
    return frame


def weights(rho, sd, kept, slope, **_):
    """Return the moving averages of X and pi, by lag and shock."""
    z, push = sd * rho**LAGS, np.pad([0.01 + 0.9 * 0.2 * sd, 0.2 * sd], (0, 398))
    x = signal.lfilter([0, 1], [1, -kept], z)
    return np.array([[x, 0 * x], [slope * z / (1 - 0.9 * rho), push]]).swapaxes(1, 2)


def normal(data, **changes):
    """Return the mean and covariance of the entries that are there, and those entries."""
    p, dates = TRUTH | changes, len(data)
    loadings = np.zeros((dates, 2, dates + 100, 2))
    for date in range(dates):
        loadings[date, :, date : date + 101] = weights(**p)[:, 100::-1]
    loadings, values = loadings.reshape(2 * dates, -1), data.to_numpy().ravel()
    matrix = loadings @ loadings.T + np.diag(np.tile([p["error"] ** 2, 0], dates))
    mean, seen = np.tile([p["base"] / (1 - p["kept"]), 0], dates), ~np.isnan(values)
    return mean[seen], matrix[np.ix_(seen, seen)], values[seen]


def minus_log_density(data, **changes):
    mean, matrix, values = normal(data, **changes)
    factor = stats.Covariance.from_cholesky(np.linalg.cholesky(matrix))
    return -stats.multivariate_normal(mean, factor).logpdf(values)


def test_second_moments_are_those_of_the_arma(cycle):
    a, b = 0.6 + 0.5, -0.6 * 0.5  # X is an AR(2).
    variance = 0.02**2 * (1 - b) / ((1 + b) * ((1 - b) ** 2 - a**2))
    first = variance * a / (1 - b)
    exact = [first, variance + 0.01**2, first, a * first + b * variance, 0]
    assert cycle.covariance("X", lag=[-1, 0, 1, 2, 1000]) == pytest.approx(exact, rel=1e-6)
    assert cycle.std("X") == pytest.approx(exact[1] ** 0.5, rel=1e-6)
    assert cycle.correlation("Z", lag=3) == pytest.approx(0.6**3)
    x, pi = weights(**TRUTH)
    crossed = [(x[2:] * pi[:-2]).sum(), (x[:-2] * pi[2:]).sum()]
    assert cycle.covariance("X", "pi", [2, -2]) == pytest.approx(crossed, rel=1e-6)
    assert cycle.responses("push")["pi"] == pytest.approx(pi[:60, 1])
    shares = cycle.to_frame().loc["pi", ["from_Z", "from_push"]]
    assert list(shares) == pytest.approx((pi**2).sum(axis=0) / (pi**2).sum())
    assert np.isnan(cycle.correlation("fixed", "X"))


def test_a_stationary_deviation_is_that_of_the_parameter(steady):
    found = cl.fluctuations(steady, {"Z": {"rho": -0.7, "stationary_sd": 0.1}}, periods=60)
    assert found.std("Z") == pytest.approx(0.1)


def test_a_long_simulation_has_those_moments_and_obeys_the_equations(cycle):
    paths = pickle.loads(pickle.dumps(cycle.simulate(200_000, seed=1)))
    x, pi, z = paths["X"], paths["pi"], paths["Z"]
    assert (x.mean(), x.std()) == pytest.approx((2.0, cycle.std("X")), rel=0.01)
    for (a, b), lag in {(0, 2): 2, (2, 0): -2}.items():
        sample = np.corrcoef(x[b : len(x) - a], pi[a : len(x) - b])[0, 1]
        assert sample == pytest.approx(cycle.correlation("X", "pi", lag), abs=0.01)
    change = paths["change"]
    assert np.abs(change[2:] - 0.5 * change[1:-1] - np.diff(z)[:-1]).max() < 1e-7


@pytest.mark.parametrize(
    "changes",
    [{"rho": 0.3, "sd": 0.03, "error": 0.02}, {"slope": 0.5}, {"kept": 0.49, "base": 1.01}],
)
def test_the_likelihood_and_its_gradient_are_those_of_scipys_normal(cycle, data, changes):
    objective = cycle.likelihood(data, ["X", "pi"], free=list(changes))
    assert objective(changes) == pytest.approx(minus_log_density(data, **changes), abs=1e-4)
    for name, slope in objective.gradient(changes).items():
        sides = [
            minus_log_density(data, **changes | {name: changes[name] + h}) for h in (1e-6, -1e-6)
        ]
        assert slope == pytest.approx((sides[0] - sides[1]) / 2e-6, rel=1e-3)


def test_every_form_of_the_data_gives_one_likelihood(cycle, data):
    lists = {name: [None if np.isnan(x) else x for x in data[name]] for name in ("pi", "X")}
    quarters = data.set_index(pd.period_range("2000Q1", periods=80, freq="Q"))
    forms = [lists, pl.DataFrame(lists), data.astype("Float64"), data.to_records(), quarters]
    found = [cycle.likelihood(form, ["pi", "X"], free="rho") for form in forms]
    found.append(cycle.likelihood(data - [2, 0], ["X", "pi"], free="rho", deviations=True))
    found.append(pickle.loads(pickle.dumps(found[0])))
    assert [f([0.6]) for f in found] == pytest.approx([minus_log_density(data)] * 7, abs=1e-4)


def test_the_estimate_and_each_kind_of_error_match_those_by_hand(cycle, data):
    data, free = data[:40], ["rho", "slope", "error"]
    objective = cycle.likelihood(data, ["X", "pi"], free=free)
    fit = cl.estimate(objective)
    best = np.array([*fit.params.values()])

    def at(x):
        return dict(zip(free, x, strict=True))

    def by_date(x):
        mean, matrix, values = normal(data, **at(x))
        factor = np.linalg.cholesky(matrix)
        terms = np.log(np.diag(factor)) + np.linalg.solve(factor, values - mean) ** 2 / 2
        return np.bincount(data.notna().to_numpy().nonzero()[0], terms)

    def scores(x):
        return optimize.approx_fprime(x, by_date, 1e-5 * best)

    outer, matrix = scores(best).T @ scores(best), normal(data, **at(best))[1]
    hessian = optimize.approx_fprime(best, lambda x: scores(x).sum(axis=0), 1e-4 * best)
    moved = [normal(data, **at(best + h))[1] - matrix for h in 1e-7 * np.eye(3)]
    parts = np.linalg.solve(matrix, moved) / 1e-7
    fisher, inv = np.einsum("aij,bji->ab", parts, parts) / 2, np.linalg.inv
    assert fit.converged
    assert (
        np.abs(inv(hessian) @ scores(best).sum(axis=0) / np.diag(inv(fisher)) ** 0.5).max() < 0.01
    )
    exact = {None: inv(fisher), "outer": inv(outer), "hessian": inv(hessian)}
    for errors, covariance in (exact | {"sandwich": inv(hessian) @ outer @ inv(hessian)}).items():
        frame = pickle.loads(
            pickle.dumps(cl.estimate(objective, start=best, errors=errors))
        ).to_frame()
        assert list(frame["standard_error"]) == pytest.approx(np.diag(covariance) ** 0.5, rel=0.01)


def test_a_parameter_of_the_steady_state_is_estimated_with_the_error_of_a_mean(cycle, data):
    fit = cl.estimate(cycle.likelihood(data, ["X", "pi"], free="base"), start=[1.1])
    mean, matrix, values = normal(data)
    pull = np.linalg.solve(matrix, mean)  # Generalised least squares.
    assert fit.params["base"] == pytest.approx(pull @ values / (pull @ mean), abs=1e-5)
    assert fit.standard_errors["base"] == pytest.approx((pull @ mean) ** -0.5, rel=1e-4)


def test_only_what_moves_the_households_solves_them_again(cycle):
    assert cycle.with_params(slope=0.9, rho=0.1).steady.solution is cycle.steady.solution
    assert cycle.with_params(base=1 + 1e-7).steady.solution is not cycle.steady.solution
    assert cycle.with_params(push=0.001).steady["pi"] == pytest.approx(0.01)


@pytest.mark.parametrize(
    ("observed", "message"),
    [
        (["pi", "Z", "push"], "outnumber the shocks"),
        (["Z", "change"], r"\['Z', 'change'\] are tied"),
        (["X", "fixed"], r"no shock moves \['fixed'\]"),
    ],
)
def test_a_stochastically_singular_system_is_refused(cycle, observed, message):
    with pytest.raises(cl.ModelError, match=f"stochastically singular.*{message}"):
        cycle.likelihood(cycle.simulate(20, seed=0), observed, free="rho")


def test_responses_that_outlast_the_horizon_are_refused_and_penalised(cycle, data):
    with pytest.raises(cl.ConvergenceError, match="too few for the responses to die out"):
        cycle.with_params(rho=0.97)
    objective = cycle.likelihood(data, ["X", "pi"], free="rho")
    assert objective([0.97]) == objective([1.2]) == objective.penalty


def test_data_that_are_not_what_they_are_taken_for_are_reported(cycle, data):
    with pytest.raises(cl.ModelError, match="5 follows 3"):
        cycle.likelihood(data.drop(4), "X", free="rho")
    with pytest.raises(cl.ModelError, match="inf in row 0"):
        cycle.likelihood({"X": [np.inf, 2]}, "X", free="rho")
    with pytest.warns(cl.CollocWarning, match="levels or in `deviations`"):
        cl.estimate(cycle.likelihood(data - 2, "X", free="error"))


@pytest.mark.parametrize(
    ("shocks", "message"),
    [
        ({"X": [1.0]}, "determined in the economy"),
        ({"Z": (0.5, 0.1)}, "two ways"),
        ({"Z": {"rho": 0.5, "sd": 0.1}}, "needs 'rho' and one of"),
        ({"Z": {"rho": 1, "innovation_sd": 0.1}}, "must die out"),
        ({"Z": {"rho": 0.5, "innovation_sd": -1}}, "cannot be negative"),
        ({"Z": {"rho": "rho", "innovation_sd": 1}}, "not in `params`"),
        ({"Z": np.ones(61)}, "61 weights"),
    ],
)
def test_a_wrong_shock_is_refused(steady, shocks, message):
    with pytest.raises(cl.ModelError, match=message):
        cl.fluctuations(steady, shocks, periods=60)
