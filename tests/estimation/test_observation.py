"""Each thing that a likelihood can observe or leave out, against one that is written in NumPy."""

import itertools
import math
import pickle

import numpy as np
import pytest
from scipy import stats
from scipy.integrate import quad
from scipy.special import expit, logsumexp

import colloc as cl


def assert_has_its_gradient(f, x, rel=2e-6):
    x = np.array(x, dtype=float)
    right = [(f(x + step) - f(x - step)) / 2e-5 for step in 1e-5 * np.eye(len(x))]
    slack = rel * np.abs(right).max()
    assert f.gradient(x) == pytest.approx(right, abs=slack)
    assert -f.scores(x).sum(axis=0) == pytest.approx(right, abs=slack)


# Participation, with a normal shock to the wage that is seen first.
T, PARAMS = 5, {"home": 1.3, "returns": 0.05, "sd": 0.4, "error": 0.15, "scale": 0.1}


def participation(taste_scale=0.0, points=15, **changes):
    return cl.Model(
        states={"years": cl.Discrete(range(T + 1)), "luck": lambda sd: cl.normal(points, sd=sd)},
        controls={"work": cl.Choice([0, 1], taste_scale=taste_scale)},
        definitions={"wage": lambda years, luck, returns: np.exp(returns * years + luck)},
        reward=lambda work, wage, home: np.where(work, wage, home),
        transitions={"years": lambda years, work: years + work},
        entrants={"years": 0},
        discount=0.9,
        horizon=T,
        params=PARAMS,
    ).replace(**changes)


def reservation_wages(home, returns, sd, scale=0.0, points=15, **_):
    z, weights = np.polynomial.hermite_e.hermegauss(points)
    wages = np.exp(returns * np.arange(T + 1)[:, None] + sd * z)
    value, found = np.zeros(T + 2), np.empty((T, T + 1))
    for t in reversed(range(T)):
        found[t] = home - 0.9 * np.diff(value)
        gain = wages - found[t, :, None]
        option = scale * np.logaddexp(0, gain / scale) if scale else np.maximum(gain, 0)
        value = np.r_[home + 0.9 * value[:-1] + option @ weights / weights.sum(), 0]
    return found


def careers(count, seed=0, **params):
    p, rng = PARAMS | {"scale": 0.0} | params, np.random.default_rng(seed)
    reserved, (years, work), pay = (
        reservation_wages(**p),
        np.zeros((2, T, count), int),
        np.empty((T, count)),
    )
    for t in range(T):
        years[t] = work[:t].sum(axis=0)
        wage = np.exp(p["returns"] * years[t] + p["sd"] * rng.normal(size=count))
        work[t] = wage + p["scale"] * rng.logistic(size=count) > reserved[t, years[t]]
        pay[t] = np.where(work[t], wage * np.exp(p["error"] * rng.normal(size=count)), np.nan)
    ids = {"t": np.arange(T).repeat(count), "id": np.tile(np.arange(count), T)}
    return ids | {"years": years.ravel(), "work": work.ravel(), "pay": pay.ravel()}


def by_heckmans_formula(data, measured=True, **p):
    mean = p["returns"] * data["years"]
    cut = np.log(reservation_wages(**p | {"scale": 0.0})[data["t"], data["years"]]) - mean
    logs = stats.norm.logcdf(np.where(data["work"], -cut, cut) / p["sd"])
    if not measured:
        return logs
    total, residual = p["sd"] ** 2 + p["error"] ** 2, np.log(data["pay"]) - mean
    posterior = p["sd"] ** 2 / total * residual, p["sd"] * p["error"] / np.sqrt(total)
    joint = stats.norm.logpdf(residual, scale=np.sqrt(total)) + stats.norm.logsf(cut, *posterior)
    return np.where(np.isnan(residual), logs, joint)


PAY = {"pay": cl.Measured("wage", sd="error", log=True)}
FREE = ["home", "returns", "sd", "error"]


def test_a_seen_shock_with_no_taste_scale_gives_a_probit():
    data = careers(60)
    f = cl.Likelihood(participation(), data, FREE[:3], unobserved=["luck"])
    x = {"home": 1.2, "returns": 0.07, "sd": 0.5}
    assert f.contributions(x) == pytest.approx(by_heckmans_formula(data, False, **x), abs=1e-6)
    assert_has_its_gradient(f, [*x.values()])


@pytest.mark.parametrize("error", [0.6, 0.15, 0.01, 0.0005])
def test_wages_that_are_measured_with_error_give_heckmans_likelihood(error):
    data = careers(60, error=error)
    data["pay"][::7] = np.nan
    f = cl.Likelihood(participation(), data, FREE, unobserved=["luck"], observed=PAY)
    x = {"home": 1.302, "returns": 0.05, "sd": 0.4, "error": error}
    assert f.contributions(x) == pytest.approx(
        by_heckmans_formula(data, **x), abs=1e-4 if error < 0.1 else 2e-6, rel=1e-4 * (error < 0.1)
    )
    if error > 0.1:
        assert_has_its_gradient(f, [*x.values()], 2e-5)


@pytest.mark.parametrize("scale", [0.3, 0.005])
@pytest.mark.parametrize("log", [True, False])
def test_taste_shocks_and_errors_in_levels_agree_with_quadrature(scale, log):
    data, p = careers(4, scale=scale), PARAMS | {"scale": scale}
    observed = {"pay": cl.Measured("wage", "error", log)}
    f = cl.Likelihood(
        participation("scale").with_params(**p),
        data,
        [*FREE, "scale"],
        unobserved="luck",
        observed=observed,
    )
    reserved, right, shown = reservation_wages(**p), [], np.log if log else np.asarray
    for t, years, work, pay in zip(*(data[n] for n in ("t", "years", "work", "pay")), strict=True):

        def density(luck, t=t, years=years, work=work, pay=pay):
            wage = np.exp(0.05 * years + luck)
            measured = (
                np.exp(-(((shown(pay) - shown(wage)) / 0.15) ** 2) / 2) / 0.15 / math.tau**0.5
                if work
                else 1.0
            )
            chance = expit((2 * work - 1) * (wage - reserved[t, years]) / scale)
            return chance * measured * np.exp(-((luck / 0.4) ** 2) / 2) / 0.4 / math.tau**0.5

        cut = np.log(reserved[t, years]) - 0.05 * years
        right.append(
            np.log(quad(density, -3, 3, points=[cut - 0.05, cut, cut + 0.05], limit=300)[0])
        )
    assert f.contributions(f.start) == pytest.approx(right, abs=3e-6)
    assert_has_its_gradient(f, f.start, 1e-4)


def test_a_narrow_middle_choice_and_another_law_are_integrated_between_their_thresholds():
    model = cl.Model(
        states={"need": cl.gamma(5, shape=3, scale=0.5)},
        controls={"size": cl.Choice([0, 1, 2])},
        reward=lambda size, need, costs: size * need - costs[size],
        discount=0.5,
        params={"costs": [0.0, 1.30, 2.63]},
    )
    f = cl.Likelihood(model, {"size": [0, 1, 2]}, ["costs"], unobserved=["need"])
    right = np.diff(stats.gamma(3, scale=0.5).cdf([0, 1.30, 1.33, np.inf]))
    assert np.exp(f.contributions(f.start)) == pytest.approx(right, rel=1e-6)
    assert_has_its_gradient(f, f.start, 1e-5)
    assert f([0.0, 1.4, 2.6]) == f.penalty
    assert "best at no value of 'need'" in f.last_failure


def test_the_estimates_are_those_of_the_likelihood_by_hand():
    from scipy.optimize import minimize

    data = careers(400, seed=1, points=101)
    f = cl.Likelihood(participation(points=101), data, FREE, unobserved=["luck"], observed=PAY)
    fit = cl.estimate(f, start=[1.1, 0.02, 0.5, 0.2], bounds={"sd": (0.05, 2), "error": (0.01, 1)})
    by_hand = lambda x: (
        -by_heckmans_formula(data, points=101, **dict(zip(FREE, x, strict=True))).sum()
    )
    right = minimize(by_hand, f.start, method="Nelder-Mead", options={"xatol": 1e-6, "fatol": 1e-7})
    assert [*fit.params.values()] == pytest.approx(right.x, abs=2e-4)
    assert fit.converged


def test_too_few_points_for_a_seen_shock_are_warned_of():
    data = careers(1000, scale=0.02, points=101)
    with pytest.warns(
        cl.CollocWarning, match=r"points of 'luck' are too few.*unobserved=\['luck'\]"
    ):
        cl.estimate(cl.Likelihood(participation(0.02, points=9), data, ["home"]))


def test_an_observed_shock_tells_of_its_own_law():
    draws = 0.3 * np.random.default_rng(0).normal(size=300)
    data = {"t": np.full(300, T - 1), "years": np.zeros(300), "luck": draws, "work": draws > 0}
    fit = cl.estimate(
        cl.Likelihood(participation(1.0), data, ["sd"], shocks=["luck"]), bounds={"sd": (0.01, 2)}
    )
    assert fit.params["sd"] == pytest.approx(np.sqrt(np.mean(draws**2)), rel=1e-5)


def test_a_measured_control_needs_no_choice_and_moves_with_the_policy():
    cake = cl.gallery.cake_eating(gamma=1)
    w, rng = np.linspace(0.2, 0.9, 50), np.random.default_rng(0)
    eaten = 0.08 * w * np.exp(0.1 * rng.normal(size=50))
    f = cl.Likelihood(
        cake,
        {"w": w, "spent": eaten},
        ["beta"],
        observed={"spent": cl.Measured("c", 0.1, log=True)},
    )
    assert f([0.9]) == pytest.approx(-stats.norm.logpdf(np.log(eaten), np.log(0.1 * w), 0.1).sum())
    assert_has_its_gradient(f, [0.9])
    assert cl.estimate(f, bounds={"beta": (0.5, 0.99)}).params["beta"] == pytest.approx(
        1 - stats.gmean(eaten / w), rel=1e-6
    )


# A machine whose quality is a Markov chain, and whose owner is of one of two types.
MACHINE = {"cost": 2.0, "stay": 0.8, "risk": 0.1, "extra": 1.0, "share": 0.4, "tilt": 0.7}


def machine(**changes):
    return cl.Model(
        states={
            "wear": cl.Discrete(range(3)),
            "bad": lambda stay, kind: cl.MarkovChain(
                [0, 1], [[stay, 1 - stay], [0.3 + 0.2 * kind, 0.7 - 0.2 * kind]]
            ),
            "kind": lambda share: cl.Types([0, 1], [1 - share, share]),
        },
        controls={"mend": cl.Choice([0, 1], taste_scale=1.0)},
        reward=lambda wear, mend, bad, kind, cost, extra: np.where(
            mend, -cost - extra * kind, -(0.5 + bad) * wear
        ),
        transitions={"wear": lambda wear, mend: np.minimum((1 - mend) * wear + 1, 2)},
        survival=lambda wear, mend, bad, risk: 1 - risk * (1 + bad) * (1 - 0.5 * mend),
        discount=0.9,
        horizon=5,
        params=MACHINE,
    ).replace(**changes)


def machine_by_hand(kind, cost, stay, risk, extra, **_):
    """Return the chain, survival by quality and choice, and the log chances of the choices."""
    chain = np.array([[stay, 1 - stay], [0.3 + 0.2 * kind, 0.7 - 0.2 * kind]])
    alive, wear, bad = 1 - risk * np.outer([1, 2], [1, 0.5]), np.arange(3)[:, None], np.arange(2)
    value, logs = np.zeros((3, 2)), np.empty((5, 3, 2, 2))
    for t in reversed(range(5)):
        ahead = 0.9 * value @ chain.T
        run = -(0.5 + bad) * wear + alive[:, 0] * ahead[np.minimum(wear[:, 0] + 1, 2)]
        mend = -cost - extra * kind + alive[:, 1] * ahead[1] + 0 * wear
        value = np.logaddexp(run, mend)
        logs[t] = np.stack([run, mend], axis=-1) - value[..., None]
    return chain, alive, logs


FLEET = cl.simulate(cl.solve(machine()), 5, agents=25, seed=3).to_frame().reset_index()


def life_by_hand(rows, kind, hidden, moves, params):
    """Sum over every history of the quality, from t = 0, if that is hidden."""
    chain, alive, logs = machine_by_hand(kind, **params)
    t, wear, mend = (rows[name].to_numpy() for name in ("t", "wear", "mend"))
    first = np.array([chain[1, 0], chain[0, 1]]) / (chain[1, 0] + chain[0, 1])
    terms = []
    for path in itertools.product((0, 1), repeat=t[-1] + 1) if hidden else [None]:
        bad = np.array(path)[t] if hidden else rows["bad"].to_numpy()
        term = logs[t, wear, bad, mend].sum()
        if hidden:
            term += np.log(first[path[0]]) + np.log(chain[path[:-1], path[1:]]).sum()
        elif moves:
            term += np.log(chain[bad[:-1], bad[1:]]).sum()
        if moves:
            term += np.log(alive[bad, mend][:-1]).sum() + (t[-1] < 4) * np.log(
                1 - alive[bad[-1], mend[-1]]
            )
        terms.append(term)
    return logsumexp(terms)


@pytest.mark.parametrize("unobserved", [[], ["kind"], ["bad"], ["kind", "bad"]])
def test_hidden_types_and_chains_and_counted_moves_agree_with_a_sum_over_histories(unobserved):
    data, params = (
        FLEET.drop(columns=unobserved).sample(frac=1, random_state=0),
        MACHINE | {"stay": 0.7, "risk": 0.15},
    )
    free = ["cost", "stay", "risk", "extra", "share"]
    f = cl.Likelihood(machine(), data, free, panel="agent", unobserved=unobserved, moves=True)
    right, x = [], [params[name] for name in free]
    for _, rows in FLEET.groupby("agent"):
        each = [life_by_hand(rows, kind, "bad" in unobserved, True, params) for kind in (0, 1)]
        right.append(
            each + np.log([0.6, 0.4]) if "kind" in unobserved else [each[rows["kind"].iloc[0]]]
        )
    assert f.contributions(x) == pytest.approx(logsumexp(right, axis=1))
    assert_has_its_gradient(f, x)
    if "kind" in unobserved:
        assert f.type_probabilities(x) == pytest.approx(
            np.exp(right - logsumexp(right, axis=1, keepdims=True))
        )
    assert pickle.loads(pickle.dumps(f))(x) == f(x)


def test_the_filter_bridges_gaps_and_late_entry():
    model = machine(survival=None)
    data = cl.simulate(cl.solve(model), 5, agents=12, seed=0).to_frame().reset_index()
    data = data[(data.t + data.agent) % 3 > 0]
    f = cl.Likelihood(model, data, ["stay", "cost"], panel="agent", unobserved=["bad"])
    lives = (rows for _, rows in data.groupby("agent"))
    right = [
        life_by_hand(rows, rows["kind"].iloc[0], True, False, MACHINE | {"risk": 0.0})
        for rows in lives
    ]
    assert f.contributions(f.start) == pytest.approx(right)
    assert_has_its_gradient(f, f.start)


def test_a_column_tells_who_survived_and_who_was_lost():
    lost = FLEET.assign(survived=np.nan)
    f, g = (
        cl.Likelihood(machine(), data, ["risk"], panel="agent", moves=True)
        for data in (FLEET, lost)
    )
    last = FLEET.groupby("agent").last().query("t < 4")
    assert f([0.1]) - g([0.1]) == pytest.approx(
        -np.log(0.1 * (1 + last.bad) * (1 - 0.5 * last.mend)).sum()
    )


def test_shares_may_depend_on_the_first_row():
    data = FLEET.assign(big=FLEET.agent % 2)
    shares = lambda big, bad, tilt: [expit(-tilt * (big + bad)), expit(tilt * (big + bad))]
    f = cl.Likelihood(
        machine(),
        data,
        ["tilt", "extra"],
        panel="agent",
        unobserved="kind",
        moves=True,
        shares=shares,
    )
    right = [
        [life_by_hand(rows, kind, False, True, MACHINE) for kind in (0, 1)]
        + np.log(shares(who % 2, rows.bad.iloc[0], 0.7))
        for who, rows in FLEET.groupby("agent")
    ]
    assert f.contributions(f.start) == pytest.approx(logsumexp(right, axis=1))
    assert_has_its_gradient(f, f.start)
    assert pickle.loads(pickle.dumps(f))([0.2, 1.0]) == f([0.2, 1.0])


def test_nested_choices_have_their_gradient_in_the_scales_and_in_untraced_code():
    model = cl.Model(
        states={"x": cl.Discrete([0, 1])},
        controls={"outer": cl.Choice([0, 1], "wide"), "inner": cl.Choice([0, 1, 2], "narrow")},
        reward=lambda x, outer, inner, taste: math.exp(taste) * (x - outer) * inner - 0.3 * inner,
        transitions={"x": "outer"},
        discount=0.8,
        params={"wide": 1.0, "narrow": 0.4, "taste": 0.1},
    )
    f = cl.Likelihood(
        model, cl.simulate(cl.solve(model), 50, agents=4, seed=0), ["wide", "narrow", "taste"]
    )
    assert_has_its_gradient(f, f.start)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"observed": {"pay": cl.Measured("wages", "error")}}, "Did you mean 'wage'"),
        (
            {"observed": {"pays": cl.Measured("wage", "error")}},
            "no column 'pays'. Did you mean 'pay'",
        ),
        ({"observed": {"pay": cl.Measured("wage", "errors")}}, "Did you mean 'error'"),
        ({"observed": {"pay": "wage"}}, r"Measured\('wage'"),
        ({"observed": {"years": cl.Measured("wage", 0.1, log=True)}}, "has no logarithm"),
        ({"unobserved": []}, r"unobserved=\['luck'\]"),
        ({"unobserved": ["lucky"]}, "Did you mean 'luck'"),
        ({"shocks": ["luck"]}, "both in `shocks` and `unobserved`"),
        ({"moves": True}, "needs `panel`"),
        ({"moves": True, "panel": "id"}, "this model has neither"),
        ({"shares": lambda home: [home, 1 - home]}, "`unobserved` names"),
    ],
)
def test_misuse_names_the_right_spelling(options, words):
    with pytest.raises(cl.ModelError, match=words):
        cl.Likelihood(participation(), careers(5), ["home"], **{"unobserved": ["luck"]} | options)
