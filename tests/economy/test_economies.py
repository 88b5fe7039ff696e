"""Equilibria and transitions: closed forms, figures computed elsewhere, and what can go wrong."""

import pickle

import numpy as np
import pytest

import colloc as cl
from colloc import gallery

DATES = np.arange(120)
IDLE = cl.Model(
    states={"z": cl.MarkovChain([1.0, 3.0], [[0.5, 0.5], [0.5, 0.5]])},
    definitions={"demand": lambda z, p, income: z * income / p},
    reward="demand",
    discount=0.5,
    params={"p": 1.0, "income": 1.0},
)


def market(**keywords):
    """Return a market in which demand is 2 income / p."""
    usual = {
        "aggregates": {"D": "demand"},
        "unknowns": {"p": (0.1, 9)},
        "targets": {"goods": lambda D, supply: D - supply},
        "params": {"supply": 1.0, "rho": 0.5, "u": 0.0},
    }
    return cl.Economy(IDLE, **usual | keywords)


def recursion(target, **params):
    economy = market(aggregates={}, unknowns={"x": (-1, 2)}, targets={"law": target})
    return cl.equilibrium(economy.with_params(**params))


@pytest.fixture(scope="module")
def krusell_smith():
    return cl.equilibrium(
        gallery.krusell_smith(n=60, beta=0.98, Z=0.9),
        unknowns={"beta": (0.975, 0.986), "Z": (0.8, 1.0)},
        targets={"rate": lambda r: r - 0.01, "output": lambda Y: Y - 1},
        accuracy=2e-3,
    )


@pytest.fixture(scope="module")
def reform():
    steady = cl.equilibrium(gallery.pension(years=15, n=20, n_income=2), n=100)
    return cl.transition(steady, {"tau": 0.05}, periods=25)


def test_krusell_and_smiths_calibration_and_jacobians_are_the_known_ones(krusell_smith):
    steady = krusell_smith
    assert steady["beta"] == pytest.approx(0.98195419, abs=3e-6)
    assert (steady["K"], steady["Z"]) == pytest.approx((22 / 7, 0.881646098), rel=1e-6)
    assert steady.economy.params["beta"] == steady.solution.model.params["beta"] == steady["beta"]
    J = cl.jacobians(steady.solution, ["r", "w"], ["savings", "c"], 60)
    at = [0, 0, 1, 10, 0, 20, 50], [0, 1, 0, 10, 10, 10, 50]
    known = [3.04706, 0.68201, 2.98337, 7.54398, 0.41518, 5.65470, 11.55572]
    np.testing.assert_allclose(J["savings", "r"][at], known, rtol=1e-3)
    known = [0.15263, 0.04612, 0.04618, 0.13064, 0.02282, 0.01784, 0.12263]
    np.testing.assert_allclose(J["c", "w"][at], known, atol=1e-3)


@pytest.mark.parametrize(
    ("size", "linear", "known"),
    [
        (0.01, True, [0.006565, 0.011214, 0.018162, 0.015938, 0.007745, 0.000527]),
        (-0.1, False, [-0.064338, -0.109420, -0.176917, -0.156095, -0.076341, -0.005246]),
    ],
)
def test_capital_responds_to_productivity_as_is_known(krusell_smith, size, linear, known):
    steady = krusell_smith
    path = cl.transition(steady, {"Z": steady["Z"] * (1 + size * 0.8**DATES)}, linear=linear)
    change = path["K"][[0, 1, 5, 10, 20, 50]] - steady["K"]
    np.testing.assert_allclose(change, known, atol=5e-4 * np.abs(known).max())
    invested = path["K"] - 0.975 * np.r_[steady["K"], path["K"][:-1]]
    np.testing.assert_allclose(path["C"] + invested, path["Y"], atol=1e-7)  # By Walras's law.


def test_a_linear_tail_is_within_the_tolerance_of_solving_every_date(krusell_smith):
    steady = krusell_smith
    path = cl.transition(steady, {"Z": steady["Z"] * (1 + 0.05 * 0.8**DATES)}, tol=1e-4)
    households = cl.transition(steady.solution, {name: path[name] for name in ("r", "w")})
    gap = np.abs(households["savings"] - path["K"])[:90].max()
    assert gap < 3e-4 * np.ptp(path["K"])


def test_one_asset_hank_responds_to_a_monetary_shock_as_is_known():
    known, free = {"Y": 1, "pi": 0, "w": 1 / 1.2}, {"beta": (0.97, 0.99), "disutility": (0.5, 1)}
    steady = cl.equilibrium(gallery.one_asset_hank(n=50), unknowns=known | free, accuracy=5e-3)
    assert (steady["beta"], steady["disutility"]) == pytest.approx((0.98224557, 0.786423), rel=1e-4)
    at, shock = [0, 1, 2, 5, 10], {"r_star": 0.005 - 0.0025 * 0.61 ** np.arange(60)}
    linear, exact = (cl.transition(steady, shock, linear=x, tol=1e-2) for x in (True, False))
    for found, figures in [
        (linear["Y"] - 1, [0.19082, 0.11541, 0.07032, 0.01538, 0.00049]),
        (linear["pi"], [0.17255, 0.10811, 0.06880, 0.02015, 0.00538]),
        (exact["Y"] - 1, [0.19855, 0.11767, 0.07128, 0.01545, 0.00049]),
        (exact["C"] - 1, [0.18944, 0.11414, 0.06986, 0.01533, 0.00049]),
    ]:
        np.testing.assert_allclose(100 * found[at], figures, atol=5e-4)


def test_the_pension_economy_has_the_known_steady_state():
    narrow = {"K": (8.0, 8.4), "q": (0.1, 0.115)}
    steady = cl.equilibrium(gallery.pension(n=25), unknowns=narrow, n=100, tol=1e-4)
    found = [steady[name] for name in ("K", "r", "w", "P", "q", "C")]
    assert found == pytest.approx([8.18616, 0.058071, 1.19817, 1.245641, 0.107139, 2.111836], 5e-4)
    by_age = steady.distribution.mean("savings")[[0, 20, 44]]
    assert by_age == pytest.approx([0.12924, 7.73538, 16.99587], rel=2e-3)


def test_a_pension_reform_keeps_the_accounts_and_ends_in_its_own_steady_state(reform):
    economy = reform.before.economy
    kept, later = 0.94**15, np.r_[reform["K"][1:], reform.after["K"]]
    invested = (1 + economy.growth) * later - kept * reform["K"]
    np.testing.assert_allclose(reform["C"] + invested, reform["Y"], rtol=1e-6)
    end = cl.equilibrium(economy.with_params(tau=0.05), n=100)
    assert reform["K"][[0, -1]] == pytest.approx([reform.before["K"], end["K"]], rel=1e-5)
    pooled = reform.distribution(2).pooled(economy.growth)
    assert pooled.mean("c") == pytest.approx(reform["C"][2], rel=1e-6)


def test_two_generations_with_log_utility_accumulate_capital_as_diamond_found():
    household = cl.Model(
        states={"a": cl.Spline(0, 1, 12)},
        controls={"savings": cl.Interval(0, "cash")},
        definitions={"cash": lambda a, t, R, w: R * a + w * (t == 0)},
        reward=cl.CRRA(lambda cash, savings: cash - savings, 1),
        transitions={"a": "savings"},
        discount=0.6,
        horizon=2,
        entrants={"a": 0},
        params={"R": 1.0, "w": 1.0},
    )
    economy = cl.Economy(
        household,
        aggregates={"A": "savings"},
        definitions={"R": lambda k, Z: 0.3 * Z * k**-0.7, "w": lambda k, Z: 0.7 * Z * k**0.3},
        unknowns={"k": (0.01, 0.5)},
        targets={"capital": lambda last_A, k: last_A * (1 + 1 / 1.2) / 1.2 - k},
        params={"Z": 1.0},
        growth=0.2,
    )
    steady, Z = cl.equilibrium(economy), np.r_[0.5, 2.0, np.full(23, 1.3)]
    k = [(0.7 * 0.6 / 1.6 / 1.2) ** (1 / 0.7)]
    for level in Z[:-1]:
        k.append(0.7 * 0.6 / 1.6 / 1.2 * level * k[-1] ** 0.3)
    np.testing.assert_allclose(cl.transition(steady, {"Z": Z})["k"], k, rtol=1e-6)


def test_a_tighter_debt_limit_lowers_the_rate_and_overshoots():
    bonds = cl.Economy(
        gallery.huggett(n=40, n_income=3, a_max=40),
        aggregates={"B": "savings", "C": "c"},
        definitions={"r": "last_rate"},
        unknowns={"rate": (-0.05, 0.04)},
        targets={"bonds": "B"},
    )
    steady = cl.equilibrium(bonds, n=150)
    path = cl.transition(steady, {"debt_limit": np.linspace(2, 1.8, 5)}, periods=40, tol=1e-3)
    assert path["rate"].min() < path.after["rate"] < steady["rate"]
    np.testing.assert_allclose(path["C"], steady["C"], rtol=1e-5)  # Nothing is produced or stored.


def test_the_retired_lose_their_consumption_and_late_cohorts_gain_the_new_steady_state(reform):
    welfare, e = reform.welfare(), reform.before.solution.model.states["e"].values[0]
    old, new = (
        s.policy("c", a=0.1, e=e, t=3) for s in (reform.before.solution, reform.solution(0))
    )
    assert welfare(a=0.1, e=e, t=3) == pytest.approx(new / old - 1)
    assert welfare.cohorts[-3] < 0 < welfare.cohorts[20]
    born = [
        steady.solution.value(a=0, e=steady.solution.model.states["e"].values, t=0).mean()
        for steady in (reform.before, reform.after)
    ]
    assert welfare.cohorts[22] == pytest.approx(born[0] / born[1] - 1, rel=1e-3)
    assert reform.welfare("utility").cohorts[22] == pytest.approx(born[1] - born[0], rel=1e-3)


@pytest.mark.parametrize(
    "reward",
    [cl.CRRA("c", g) for g in (1, 1 + 1e-9, 3)]
    + [cl.EpsteinZin("c", risk_aversion=5, elasticity=0.5)],
)
def test_a_tenth_more_for_ever_is_a_gain_of_a_tenth(reward):
    model = IDLE.replace(definitions={"c": lambda z, income: z * income}, reward=reward)
    welfare = cl.transition(cl.solve(model), {"income": 1.1}, periods=3).welfare()
    assert (welfare.mean, welfare(z=3)) == pytest.approx((0.1, 0.1), rel=1e-6)


def test_a_gain_in_consumption_needs_preferences_that_name_it():
    with pytest.raises(cl.ModelError, match="welfare\\('utility'\\)"):
        cl.transition(cl.solve(IDLE), {"income": [1.1, 1]}).welfare()


def test_results_pickle_tabulate_and_plot(reform):
    copy = pickle.loads(pickle.dumps(reform))
    assert copy.to_frame().equals(reform.to_frame())
    assert copy.welfare().cohorts == pytest.approx(reform.welfare().cohorts, rel=1e-6)
    assert copy.before.to_frame().loc["K", "value"] == reform.before["K"]
    again = cl.transition(copy.before, {"tau": 0.05}, periods=25)
    np.testing.assert_allclose(again["K"], reform["K"], rtol=1e-5)
    line = cl.plot(reform, "K").axes[0].lines[-1]
    np.testing.assert_allclose(line.get_ydata(), reform["K"] - reform.before["K"])


@pytest.mark.parametrize("linear", [False, True])
def test_a_price_clears_its_market_at_every_date(linear, capsys):
    supply = 1 + 0.5 * 0.5 ** DATES[:30]
    steady = cl.equilibrium(market(), progress=True)
    path = cl.transition(steady, {"supply": supply, "income": 1.2}, linear=linear, progress=True)
    expected = 2 * (1.2 - (supply - 1)) if linear else 2.4 / supply
    np.testing.assert_allclose(path["p"], expected, rtol=1e-6)
    assert "solves" in capsys.readouterr().err


def test_one_transition_leaves_the_next_as_it_would_have_been():
    steady = cl.equilibrium(market())
    cl.transition(steady, {"income": [1.1, 1, 1]})
    np.testing.assert_allclose(cl.transition(steady, {"supply": [2, 1, 1]})["p"], [1, 2, 2], 1e-6)


def test_lags_look_back_to_rest_and_leads_foresee():
    pulse = 1.0 * (DATES[:40] == 3)
    back = cl.transition(recursion(lambda x, last_x, rho, u: rho * last_x + u - x), {"u": pulse})
    ahead = cl.transition(recursion(lambda x, next_x, rho, u: rho * next_x + u - x), {"u": pulse})
    np.testing.assert_allclose(back["x"][:6], [0, 0, 0, 1, 0.5, 0.25], atol=1e-8)
    np.testing.assert_allclose(ahead["x"][:6], [0.125, 0.25, 0.5, 1, 0, 0], atol=1e-8)


def test_an_aggregate_may_be_a_function_and_unknowns_may_be_none():
    economy = market(aggregates={"square": lambda demand: demand**2}, unknowns={}, targets={})
    path = cl.transition(cl.equilibrium(economy), {"p": [0.5, 1, 1]})
    np.testing.assert_allclose(path["square"], [20, 5, 5])


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: market(targets={}), "too few targets"),
        (lambda: market(targets={"a": "D", "b": "p"}), "too many targets"),
        (lambda: cl.equilibrium(market(), unknowns={"supply": (1, 2)}), "too few targets"),
        (lambda: cl.equilibrium(market(), targets={"more": "p"}), "too many targets"),
        (lambda: market(definitions={"x": "last_y", "y": "x"}), "cycle: . -> . -> ."),
        (lambda: market(definitions={"income": "D"}), "cycle: .*the household"),
        (lambda: market(aggregates={"D": "demand", "income": "z"}), "cycle"),
        (lambda: market(aggregates={"D": "demands"}), "Did you mean 'demand'"),
        (lambda: market(definitions={"x": lambda suply: suply}), "Did you mean 'supply'"),
        (lambda: market(definitions={"supply": 1}), "in both definitions and params"),
        (lambda: market(unknowns={"p": 1.0}), "needs a range"),
        (lambda: cl.equilibrium(market(unknowns={"p": (3, 9)})), "no root in the range"),
        (
            lambda: cl.equilibrium(
                market(), unknowns={"supply": (1, 2)}, targets={"dear": lambda p: p - 5}
            ),
            "no root in the ranges.*supply",
        ),
        (
            lambda: cl.equilibrium(
                market(), unknowns={"u": (1, 2)}, targets={"dear": lambda p: p - 2}
            ),
            "singular.*'u'",
        ),
        (lambda: cl.equilibrium(market(), unknowns={"p": 3}), "cannot all hold"),
        (lambda: cl.equilibrium(market(), method=cl.GridSearch()), "Collocation"),
        (
            lambda: cl.transition(cl.equilibrium(market()), {"p": [1, 2]}),
            "determined in the economy",
        ),
        (lambda: cl.transition(cl.equilibrium(market()), {"supply": 90}), "no steady state"),
        (lambda: cl.equilibrium(market())["P"], "no 'P'"),
    ],
)
def test_a_wrong_economy_is_explained(make, message):
    with pytest.raises(cl.ModelError, match=message):
        make()


@pytest.mark.parametrize(
    ("target", "message"),
    [
        (lambda x, next_x, u: 2 * next_x + u - x, "indeterminate"),
        (lambda x, last_x, u: 2 * last_x + u - x, "explosive"),
        (lambda last_x, u: last_x - u, "check the timing"),
        (lambda x, u: x**3 - u, "singular"),
    ],
)
@pytest.mark.parametrize("linear", [False, True])
def test_a_system_with_no_single_path_is_refused(target, message, linear):
    steady = cl.equilibrium(
        market(aggregates={}, unknowns={"x": (-1, 2)}, targets={"law": target}), unknowns={"x": 0}
    )
    with pytest.raises(cl.ModelError, match=message):
        cl.transition(steady, {"u": [0.1] + [0] * 30}, linear=linear)


def test_two_targets_that_say_the_same_are_singular():
    same = {"one": lambda x, y, u: x + y - u, "two": lambda x, y, u: 2 * (x + y - u)}
    economy = market(aggregates={}, unknowns={"x": (-1, 1), "y": (-1, 1)}, targets=same)
    with pytest.raises(cl.ModelError, match="singular.*Walras"):
        cl.transition(cl.equilibrium(economy, unknowns={"x": 0, "y": 0}), {"u": [0.1, 0, 0]})


@pytest.mark.parametrize("linear", [False, True])
def test_a_path_too_short_to_settle_raises_and_is_kept(linear):
    steady = recursion(lambda x, last_x, rho, u: rho * last_x + u - x, rho=0.9)
    with pytest.raises(cl.ConvergenceError, match="too short to settle.*'x'") as caught:
        cl.transition(steady, {"u": [0.1, 0]}, periods=10, linear=linear)
    np.testing.assert_allclose(caught.value.solution["x"], 0.1 * 0.9 ** DATES[:10], atol=1e-7)


def test_a_market_that_no_price_clears_is_not_passed_at_a_runaway_price():
    with pytest.raises(cl.ConvergenceError, match="did not converge"):
        cl.transition(cl.equilibrium(market()), {"supply": [0.0, 1, 1]})


def test_a_path_that_does_not_converge_raises_and_carries_its_last_iterate():
    steady = cl.equilibrium(market())
    with pytest.raises(cl.ConvergenceError, match="did not converge.*max_iter=2") as caught:
        cl.transition(steady, {"supply": [1.3, 1, 1]}, max_iter=2)
    last = caught.value.solution
    assert last.residuals["goods"] == pytest.approx(2 / last["p"] - last["supply"])
    assert abs(last.residuals["goods"][0]) > 1e-4
