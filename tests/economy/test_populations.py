"""Several populations, aggregates, entry and other starts, against closed forms."""

import pickle

import numpy as np
import pytest
from scipy.stats import norm

import colloc as cl
from tests.economy.test_economies import IDLE, market
from tests.economy.test_equations import diamond
from tests.economy.test_thresholds import drifting, even_normal

both_ways = pytest.mark.parametrize("linear", [False, True])
DATES = np.arange(60)
FADING = 0.5**DATES


def solow(**keywords):
    law = {"law": lambda K, last_K, s: s * last_K**0.5 - K}
    return cl.Economy(None, unknowns={"K": (0.1, 9)}, targets=law, params={"s": 1.0}, **keywords)


def test_equations_alone_have_a_steady_state_a_path_and_a_cycle():
    steady = cl.equilibrium(solow())
    path = cl.transition(steady, {"s": 2.0}, periods=40)
    assert path["K"] == pytest.approx(4 ** (1 - 0.5 ** (1 + DATES[:40])), rel=1e-5)
    cycle = cl.fluctuations(steady, {"s": {"rho": 0.0, "innovation_sd": "sd"}}, params={"sd": 0.01})
    assert cycle.std("K") == pytest.approx(0.01 / 0.75**0.5)
    fit = cl.estimate(cycle.likelihood(cycle.simulate(400, seed=0), ["K"], free=["sd"]))
    assert fit.params["sd"] == pytest.approx(0.01, rel=0.1)
    with pytest.raises(cl.ModelError, match="no household"):
        _ = steady.solution


def saver(beta):
    return cl.Model(
        states={"a": cl.Spline(0, 1, 20), **({"beta": beta} if isinstance(beta, cl.Types) else {})},
        controls={"savings": cl.Interval(0, "cash")},
        definitions={
            "cash": lambda a, t, R, w: R * a + 2 * w * (t == 0),
            "c": lambda cash, savings: cash - savings,
        },
        reward=cl.CRRA("c", 1),
        transitions={"a": "savings"},
        discount="beta",
        horizon=2,
        entrants={"a": 0},
        params={"R": 1.5, "w": 0.4} | ({} if isinstance(beta, cl.Types) else {"beta": beta}),
    )


def two_groups():
    usual = diamond()
    return usual.replace(
        household={"hasty": saver(0.3), "patient": saver(0.7)},
        aggregates={
            "A": cl.Mean("savings", group="hasty"),
            "B": cl.Mean("savings", group="patient"),
        },
        targets={"assets": lambda A, B, K: 0.4 * A + 0.6 * B - K},
    )


@both_ways
def test_two_groups_are_two_types(linear):
    typed = diamond().replace(
        household=saver(cl.Types([0.3, 0.7], [0.4, 0.6])),
        aggregates={"A": "savings", "B": cl.Mean("savings", where=lambda beta: beta > 0.5)},
        targets={"assets": lambda A, K: A - K},
    )
    found, right = (
        cl.transition(cl.equilibrium(own), {"Z": 1 + 0.05 * FADING}, linear=linear)
        for own in (two_groups(), typed)
    )
    assert found["K"] == pytest.approx(right["K"], rel=1e-6)
    assert found["B"] == pytest.approx(right["B"], rel=1e-6)
    assert found.solution(0).keys() == found.before.distribution.keys() == {"hasty", "patient"}
    assert found.welfare()["patient"].mean == pytest.approx(right.welfare().by("beta")[0.7], 1e-5)
    assert pickle.loads(pickle.dumps(found)).before.solution["hasty"].model.params["beta"] == 0.3


def test_an_aggregate_that_only_one_group_can_mean_needs_no_group():
    groups = {"buyers": IDLE, "savers": saver(0.5)}
    steady = cl.equilibrium(cl.Economy(groups, aggregates={"D": "demand", "A": lambda a: a}))
    assert (steady["D"], steady["A"]) == pytest.approx((2, 0.4 / 3))


@both_ways
def test_a_mean_may_be_of_the_value_or_read_the_economy_and_even_another_mean(linear):
    aggregates = {
        "D": "demand",
        "V": cl.Mean("value"),
        "rich": cl.Mean("demand", where=lambda z: z > 2),
        "theirs": cl.Total("demand", where=lambda z: z > 2),
        "variance": lambda demand, D: (demand - D) ** 2,
        "taxes": lambda demand, last_supply: last_supply * demand,
    }
    supply = 1 + 1e-3 * FADING
    path = cl.transition(
        cl.equilibrium(market(aggregates=aggregates)), {"supply": supply}, linear=linear
    )
    expected = {
        "V": 2 + 1e-3 * FADING / 0.75,
        "rich": 1.5 * supply,
        "theirs": 0.75 * supply,
        "variance": supply**2 / 4,
        "taxes": np.r_[1, supply[:-1]] * supply,
    }
    for name, right in expected.items():
        assert path[name] == pytest.approx(right, abs=1e-6), name
    assert path.decompose("taxes")["supply"] == pytest.approx(
        np.r_[0, 1e-3 * FADING[:-1]], abs=1e-8
    )


@both_ways
def test_statistics_of_a_lognormal_income_move_as_its_deviation_does(linear):
    statistics = {
        "gini": cl.Statistic(lambda d: d.gini("income")),
        "top": cl.Statistic(lambda d: 1 - d.lorenz("income", 0.9)),
        "spread": cl.Statistic(lambda d: d.std("z")),
        "ninth": cl.Statistic(lambda d: d.quantile("z", 0.9)),
    }
    steady = cl.equilibrium(cl.Economy(drifting(), aggregates=statistics), n=600)
    path = cl.transition(steady, {"sd": [0.21, 0.2]}, periods=25, linear=linear)
    sd = np.sqrt(1 / 9 + (0.21**2 - 0.04) * np.r_[0, 0.64 ** DATES[:24]])
    laws = {
        "gini": lambda sd: 2 * norm.cdf(sd / 2**0.5) - 1,
        "top": lambda sd: norm.sf(norm.ppf(0.9) - sd),
        "spread": lambda sd: sd,
        "ninth": lambda sd: norm.ppf(0.9) * sd,
    }
    for name, law in laws.items():
        right = law(sd) - law(1 / 3)
        assert path[name] - steady[name] == pytest.approx(right, abs=0.04 * right.max()), name


@both_ways
def test_a_statistic_may_be_a_target(linear):
    economy = cl.Economy(
        drifting(),
        aggregates={"gap": cl.Statistic(lambda d: d.std("income") / d.mean("income"))},
        unknowns={"transfer": (-0.5, 2)},
        targets={"aim": lambda gap, aim: gap - aim},
        params={"aim": 0.3},
    )
    aim = 0.3 + 1e-4 * FADING[:25]
    path = cl.transition(cl.equilibrium(economy, n=200), {"aim": aim}, linear=linear)
    mean = np.exp(1 / 18)
    right = mean * np.sqrt(np.exp(1 / 9) - 1) / aim - mean
    assert np.diff(path["transfer"]) == pytest.approx(np.diff(right), rel=5e-3, abs=1e-8)


PLANTS = cl.Model(
    states={"old": cl.MarkovChain([0, 1], [[0.5, 0.5], [0, 1]])},
    definitions={"output": lambda old: 1.0 + old},
    reward=lambda output, price: price * output,
    discount=0.9,
    survival=0.8,
    entrants={"old": 0},
    params={"price": 1.0},
)


def plants(entry, before):
    """Return the young and the old at each date, from those of the date before."""
    found = [before]
    for mass in entry:
        young, old = found[-1]
        found.append((0.4 * young + mass, 0.4 * young + 0.8 * old))
    return np.transpose(found[1:])


def industry(**keywords):
    aggregates = {
        "Y": cl.Total("output"),
        "N": cl.Total(1),
        "mean": "output",
        "worth": cl.Mean("value", among="entrants"),
    }
    return cl.Economy(PLANTS, aggregates=aggregates, entry="M", **keywords)


@both_ways
def test_a_boom_in_entry_adds_to_totals_and_lowers_the_mean_age(linear):
    M = 3 + 0.01 * FADING
    path = cl.transition(cl.equilibrium(industry(params={"M": 3.0})), {"M": M}, linear=linear)
    young, old = plants(M, (5, 10))
    assert (path["N"], path["Y"]) == (pytest.approx(young + old), pytest.approx(young + 2 * old))
    assert path["mean"] == pytest.approx(1 + old / (young + old), abs=1e-6)
    assert path.decompose("Y")["M"] == pytest.approx(young + 2 * old - 25, abs=1e-6)


WORTH = (1 + 0.36 * 2 / 0.28) / 0.64  # Of a new plant, at a price of one.


@both_ways
def test_free_entry_sets_the_price_and_demand_sets_entry(linear):
    economy = industry(
        unknowns={"price": (0.5, 2), "M": (1, 5)},
        targets={
            "entry": lambda worth, cost: worth - cost,
            "goods": lambda Y, price: Y * price - 25,
        },
        params={"cost": WORTH},
    )
    steady = cl.equilibrium(economy)
    assert (steady["price"], steady["M"]) == pytest.approx((1, 3))
    path = cl.transition(steady, {"cost": 1.001 * WORTH}, periods=60, linear=linear)
    young, old = plants(path["M"], (5, 10))
    assert path["price"] == pytest.approx(1.001)
    assert young + 2 * old == pytest.approx(25 / 1.001, rel=3e-6)


def test_entry_may_follow_from_what_entrants_expect_and_warns_if_it_is_negative():
    steady = cl.equilibrium(industry(definitions={"M": lambda worth: worth - WORTH + 1}))
    path = cl.transition(steady, {"price": [1.1, 1]}, periods=60)
    assert path["N"] == pytest.approx(5 + 0.1 * 0.8**DATES)
    with pytest.warns(cl.CollocWarning, match="entry is negative at date 0"):
        cl.transition(steady, {"price": [-0.2, 1]}, periods=60)


@both_ways
def test_a_baby_boom_passes_through_the_generations(linear):
    aggregates = {"A": cl.Total("savings"), "young": lambda t: t == 0, "N": cl.Total(1)}
    economy = cl.Economy(saver(0.5), aggregates=aggregates, params={"M": 2.0}, entry="M")
    path = cl.transition(cl.equilibrium(economy), {"M": [2, 2.002, 2, 2, 2]}, linear=linear)
    assert path["N"] == pytest.approx([4, 4.002, 4.002, 4, 4])
    assert path["A"] == pytest.approx(0.8 / 3 * path["M"])
    assert path["young"] == pytest.approx(path["M"] / path["N"], abs=1e-6)


@both_ways
def test_entrants_follow_the_parameters_of_the_date_before(linear):
    model = drifting(
        survival=0.9,
        entrants={"z": lambda start: even_normal(0.3, start)},
        params={"transfer": 0.0, "mu": 0.0, "sd": 0.2, "start": 0.0},
    )
    economy = cl.Economy(model, aggregates={"new": cl.Mean("z", among="entrants"), "all": "z"})
    path = cl.transition(
        cl.equilibrium(economy, n=200), {"start": [0.1, 0]}, periods=30, linear=linear
    )
    assert path["new"] == pytest.approx(0.1 * (DATES[:30] == 1), abs=1e-6)
    assert path["all"][1:] == pytest.approx(0.01 * 0.72 ** DATES[:29], abs=1e-6)


def diamond_path(Z, K):
    return np.array([K := 0.7 * level * K**0.3 / 3 for level in Z])


def by_assets():
    return diamond(aggregates={"A": "savings"}, targets={"assets": lambda A, K: A - K})


@both_ways
def test_a_second_surprise_starts_from_a_date_of_the_first(linear):
    steady, size = cl.equilibrium(by_assets()), 1e-4 if linear else 0.1
    first = cl.transition(steady, {"Z": 1 + size * FADING}, linear=linear)
    Z = 1 - size * FADING
    second = cl.transition(
        steady, {"Z": Z}, start=pickle.loads(pickle.dumps(first.at(2))), linear=linear
    )
    assert second["K"] == pytest.approx(diamond_path(Z, first["K"][1]), abs=1e-5 * size)


@pytest.mark.parametrize("economy", [lambda: industry(params={"M": 3.0}), solow])
def test_no_second_surprise_leaves_the_path_as_it_was(economy):
    steady = cl.equilibrium(economy())
    name = "M" if "M" in steady else "s"
    first = cl.transition(steady, {name: steady[name] * (1.3 + 0.2 * FADING)}, periods=90)
    second = cl.transition(first.after, {name: first[name][3:]}, start=first.at(3))
    for own in first:
        assert second[own] == pytest.approx(first[own][3:], rel=1e-5), own


@both_ways
def test_a_path_starts_from_a_distribution_and_its_lags(linear):
    steady = cl.equilibrium(by_assets())
    other = cl.equilibrium(by_assets().with_params(Z=1.0001 if linear else 1.15))
    start = {"start": other.distribution, "last": {"K": other["K"]}, "linear": linear}
    path = cl.transition(steady, {}, periods=20, **start)
    assert path["K"] - steady["K"] == pytest.approx(
        diamond_path(np.ones(20), other["K"]) - steady["K"], rel=1e-3, abs=1e-9
    )


@both_ways
def test_households_at_given_prices_start_from_a_distribution(linear):
    higher = cl.stationary(cl.solve(drifting().with_params(mu=0.02)), n=200)
    path = cl.transition(cl.solve(drifting()), {}, periods=9, start=higher, linear=linear, n=300)
    assert path["z"] == pytest.approx(0.1 * 0.8 ** DATES[:9], abs=1e-5)
    assert path.decompose("z")["start"] == pytest.approx(path["z"], abs=1e-7)


@both_ways
def test_last_gives_lags_of_any_length(linear):
    law = {"law": lambda x, last_x, last_last_x: 0.5 * last_x + 0.1 * last_last_x - x}
    steady = cl.equilibrium(cl.Economy(None, unknowns={"x": (-1, 2)}, targets=law))
    path = cl.transition(steady, {}, last={"x": 1.0, "last_x": 2.0}, periods=50, linear=linear)
    assert path["x"][:2] == pytest.approx([0.7, 0.45])


def steady_market():
    return cl.equilibrium(market())


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: two_groups().replace(aggregates={"A": "c", "B": "c"}), "which population 'A'"),
        (lambda: two_groups().with_params(beta=0.5), "groups differ in 'beta'"),
        (lambda: market(aggregates={"D": cl.Mean("demand", group="all")}), "no group 'all'"),
        (lambda: market(aggregates={"D": cl.Mean("demand", among="new")}), "'entrants'"),
        (lambda: market(aggregates={"D": cl.Mean("z", among="entrants")}), "nobody enters"),
        (lambda: market(aggregates={"D": cl.Statistic("gini")}), "function of the distribution"),
        (lambda: market(aggregates={"D": lambda demand, D: demand / D}), "cycle"),
        (lambda: market(entry="supply"), "no exit"),
        (lambda: industry(params={"N0": 1.0}), "'M' is none"),
        (lambda: solow(aggregates={"C": "c"}), "no household"),
        (lambda: cl.Economy([IDLE]), "needs a Model"),
        (
            lambda: cl.equilibrium(market(aggregates={"D": cl.Mean("z", where="z")})),
            "true or false",
        ),
        (
            lambda: cl.equilibrium(market(aggregates={"D": cl.Statistic(lambda d: d.mass)})),
            "one number",
        ),
        (lambda: cl.transition(steady_market(), {}, last={"P": 1.0}), "no earlier value"),
        (lambda: cl.transition(steady_market(), {}, start=3), "or a Distribution"),
        (lambda: cl.transition(steady_market(), {"u": 0}, check="mend"), "check must be"),
        (
            lambda: cl.transition(steady_market(), {}, start=cl.stationary(cl.solve(PLANTS))),
            "household's states",
        ),
    ],
)
def test_misuse_is_named(call, message):
    with pytest.raises(cl.ModelError, match=message):
        call()


def test_a_mean_among_nobody_is_refused():
    with pytest.raises(cl.ConvergenceError, match="meet its condition"):
        cl.equilibrium(market(aggregates={"D": cl.Mean("demand", where=lambda z: z > 5)}))
