"""Longer lags, steady values, unit roots, Walras's law and whole numbers, against closed forms."""

import pickle

import numpy as np
import pytest

import colloc as cl
from tests.economy.test_economies import IDLE, market, recursion

both_ways = pytest.mark.parametrize("linear", [False, True])
DATES = np.arange(80)
PULSE = 1.0 * (DATES == 4)


@both_ways
def test_lags_and_leads_may_be_of_any_length(linear):
    back = recursion(lambda x, last_last_x, u: 0.5 * last_last_x + u - x)
    ahead = recursion(lambda x, next_next_next_x, u: 0.5 * next_next_next_x + u - x)
    back, ahead = (cl.transition(own, {"u": PULSE}, linear=linear)["x"] for own in (back, ahead))
    assert back[3:9] == pytest.approx([0, 1, 0, 0.5, 0, 0.25], abs=1e-7)
    assert ahead[:6] == pytest.approx([0, 0.5, 0, 0, 1, 0], abs=1e-7)


def test_households_foresee_an_unknown_that_reaches_them_two_periods_later():
    economy = market(definitions={"p": "last_last_quote"}, unknowns={"quote": (0.1, 9)})
    economy = economy.replace(targets={"rule": lambda quote, u: quote - 2 - u})
    path = cl.transition(cl.equilibrium(economy), {"u": PULSE})
    assert path["D"] == pytest.approx(np.where(DATES == 6, 2 / 3, 1))


@both_ways
def test_a_steady_value_is_that_of_the_first_steady_state_after_a_permanent_change(linear):
    """Supply is ``base + (p - steady_p) / 2``, which the released spelling has as a parameter."""
    rule = {"goods": lambda D, supply, p, steady_p: D - supply - (p - steady_p) / 2}
    steady = cl.equilibrium(market(targets=rule))
    fixed = cl.equilibrium(market(targets=rule, params={"supply": 1.0, "steady_p": 2.0}))
    path, right = (
        cl.transition(s, {"income": 2.0}, periods=5, linear=linear) for s in (steady, fixed)
    )
    assert steady["p"] == pytest.approx(2)
    assert path["p"] == pytest.approx(right["p"])
    assert path.after["p"] == pytest.approx(3 if linear else 8**0.5)
    assert pickle.loads(pickle.dumps(path)).after["p"] == path.after["p"]


def test_the_steady_value_moves_with_the_parameters_of_a_cycle():
    rule = {"goods": lambda D, supply, p, steady_p: D - supply - (p - steady_p) / 2}
    shocks = {"income": {"rho": 0.0, "innovation_sd": 1.0}}
    cycle = cl.fluctuations(cl.equilibrium(market(targets=rule)), shocks).with_params(supply=0.5)
    assert (cycle.steady["p"], cycle.std("p")) == pytest.approx((4, 0.5 / (0.125 + 0.5)), rel=1e-5)


@pytest.mark.parametrize("word", ["last_next_p", "steady_last_p", "last_steady_p"])
def test_prefixes_do_not_mix(word):
    with pytest.raises(cl.ModelError, match=word):
        market(definitions={"other": word})


@pytest.mark.parametrize("target", [lambda D, supply: supply == D, lambda D, supply: supply <= D])
def test_a_comparison_is_no_target(target):
    with pytest.raises(cl.ModelError, match="comparison.*A - K"):
        cl.equilibrium(market(targets={"goods": target}))


KAPPA, TAYLOR, RHO = 0.1, 1.5, 0.5
IMPACT = KAPPA / ((1 - 0.99 * RHO) * (1 - RHO) + KAPPA * (TAYLOR - RHO))


def new_keynesian(taylor=TAYLOR):
    """Gali's three equations in the log price level, with a nominal wage that follows it."""
    economy = cl.Economy(
        IDLE,
        aggregates={"D": "demand"},
        definitions={
            "pi": lambda level, last_level: level - last_level,
            "wage": lambda level, y: np.exp(level + y),
            "income": lambda next_wage, next_level: next_wage / np.exp(next_level),
        },
        unknowns={"y": (-0.1, 0.1), "level": (-1, 1)},
        targets={
            "euler": lambda y, next_y, pi, next_pi, v: next_y - (taylor * pi + v - next_pi) - y,
            "phillips": lambda pi, next_level, level, y, gap: (
                KAPPA * (y - gap) + 0.99 * (next_level - level) - pi
            ),
        },
        params={"v": 0.0, "gap": 0.0},
    )
    return cl.equilibrium(economy, unknowns={"level": 0.0})


@both_ways
def test_a_price_level_ends_where_inflation_takes_it(linear):
    v = -0.01 * RHO**DATES
    path = cl.transition(new_keynesian(), {"v": v}, linear=linear)
    assert path["level"] == pytest.approx(-IMPACT * v.cumsum(), rel=1e-5)
    assert path["D"][-3:] == pytest.approx(2, abs=1e-6)


def test_a_price_level_lets_a_permanent_change_find_its_steady_state():
    path = cl.transition(new_keynesian(), {"gap": 0.01}, periods=40)
    assert (path["y"], path["level"]) == (pytest.approx(0.01), pytest.approx(0, abs=1e-8))


def test_a_price_level_that_still_rises_has_not_settled():
    def inertia(x, last_x, last_last_x, u):
        return 0.95 * (last_x - last_last_x) + u - (x - last_x)

    economy = market(aggregates={}, unknowns={"x": (-1, 2)}, targets={"prices": inertia})
    with pytest.raises(cl.ConvergenceError, match="too short"):
        cl.transition(cl.equilibrium(economy, unknowns={"x": 0}), {"u": PULSE[:15]})


@both_ways
def test_a_windfall_in_a_small_open_economy_raises_consumption_for_ever_by_its_interest(linear):
    economy = cl.Economy(
        IDLE,
        unknowns={"C": (0, 3), "B": (-5, 5)},
        targets={
            "euler": lambda C, next_C: C - next_C,
            "budget": lambda B, last_B, C, Y: 1.05 * last_B + Y - C - B,
        },
        params={"Y": 1.0},
    )
    steady = cl.equilibrium(economy, unknowns={"B": 0.0})
    path = cl.transition(steady, {"Y": 1 + PULSE[:20]}, linear=linear)
    assert path["C"] == pytest.approx(1 + 0.05 / 1.05**5)


def test_a_unit_root_that_looks_ahead_is_pinned_by_rest_at_the_end():
    euler = {"euler": lambda x, next_x, u: next_x + u - x}
    economy = market(aggregates={}, unknowns={"x": (-1, 2)}, targets=euler)
    path = cl.transition(cl.equilibrium(economy, unknowns={"x": 0}), {"u": PULSE})
    assert path["x"] == pytest.approx(1.0 * (DATES <= 4), abs=1e-8)


def test_a_cycle_has_the_variance_of_inflation_and_none_of_the_price_level():
    cycle = cl.fluctuations(new_keynesian(), {"v": {"rho": RHO, "stationary_sd": 0.01}}, periods=60)
    assert (cycle.std("pi"), cycle.std("level")) == (pytest.approx(0.01 * IMPACT, rel=1e-5), np.inf)
    series = cycle.simulate(300, seed=0)
    assert np.diff(series["level"]) == pytest.approx(series["pi"][1:], abs=1e-9)
    assert "level" not in cycle.to_frame().index
    with pytest.raises(cl.ModelError, match="unit root.*level - last_level"):
        cycle.correlation("level", "y")


def diamond(**keywords):
    household = cl.Model(
        states={"a": cl.Spline(0, 1, 20)},
        controls={"savings": cl.Interval(0, "cash")},
        definitions={
            "cash": lambda a, t, R, w: R * a + 2 * w * (t == 0),
            "c": lambda cash, savings: cash - savings,
        },
        reward=cl.CRRA("c", 1),
        transitions={"a": "savings"},
        discount=0.5,
        horizon=2,
        entrants={"a": 0},
        params={"R": 1.5, "w": 0.4},
    )
    usual = {
        "aggregates": {"C": "c"},
        "definitions": {
            "Y": lambda Z, last_K: Z * last_K**0.3,
            "R": lambda Y, last_K: 0.3 * Y / last_K,
            "w": lambda Y: 0.7 * Y,
        },
        "unknowns": {"K": (0.05, 0.16)},
        "targets": {"goods": lambda Y, C, K: Y - C - K},
        "params": {"Z": 1.0},
    }
    return cl.Economy(household, **usual | keywords)


@pytest.mark.parametrize("Z", [1 + 0.05 * 0.5**DATES, np.full(200, 1.05)])
def test_the_goods_market_may_be_cleared_in_the_place_of_capital(Z):
    K = [(0.7 / 3) ** (1 / 0.7)]
    for level in Z:
        K.append(0.7 * level * K[-1] ** 0.3 / 3)
    assert cl.transition(cl.equilibrium(diamond()), {"Z": Z})["K"] == pytest.approx(K[1:], rel=1e-5)


@both_ways
def test_krusell_and_smiths_path_is_the_same_whichever_market_is_cleared(linear):
    economy = cl.gallery.krusell_smith(n=40, n_income=3)
    goods = {"goods": lambda Y, C, K, last_K, delta: Y - C - K + (1 - delta) * last_K}
    steady = cl.equilibrium(economy)
    other = cl.equilibrium(economy.replace(targets=goods), start=steady)
    Z = steady["Z"] * (1 + 0.01 * 0.8 ** np.arange(200))
    right, found = (
        cl.transition(s, {"Z": Z}, linear=linear)["K"] - s["K"] for s in (steady, other)
    )
    assert found == pytest.approx(right, abs=2e-3 * right.max())


@pytest.mark.parametrize("change", [0.1 * PULSE, 0.1])
@pytest.mark.parametrize("paid", [0, 0.9])
def test_debt_that_is_not_all_paid_for_is_still_explosive(paid, change):
    budget = lambda x, last_x, u, last_u: 1.01 * last_x + 0.01 * (u - paid * last_u) - x
    with pytest.raises(cl.ModelError, match="explosive"):
        cl.transition(recursion(budget), {"u": change})


PAY = np.array([[1.2] * age + [0.4] * (6 - age) for age in range(7)])


def workers(pay):
    return cl.Model(
        states={"a": cl.Spline(0, 12, 30)},
        controls={"savings": cl.Interval(0, "cash")},
        definitions={
            "pay": pay,
            "cash": lambda a, pay, tax: a + pay - tax,
            "c": lambda cash, savings: cash - savings,
        },
        reward=cl.CRRA("c", 2),
        transitions={"a": "savings"},
        discount=1.0,
        entrants={"a": 3},
        horizon=6,
        params={"R": 3, "tax": 0.0},
    )


BY_TABLE, BY_TEST = workers(lambda t, R: PAY[R, t]), workers(lambda t, R: np.where(t < R, 1.2, 0.4))


def test_a_whole_number_indexes_a_table_along_a_path():
    path, right = (
        cl.transition(cl.solve(own), {"R": [3, 3] + [4] * 10}) for own in (BY_TABLE, BY_TEST)
    )
    assert path["c"] == pytest.approx(right["c"])
    assert path["c"][-1] == pytest.approx((3 + PAY[4].sum()) / 6, rel=1e-5)


def test_it_does_so_in_the_equations_of_an_economy_too():
    economy = cl.Economy(
        BY_TABLE,
        aggregates={"C": "c", "Y": "pay"},
        definitions={"retired": lambda last_R: (PAY[last_R] < 1).mean()},
        unknowns={"tax": (-0.2, 0.5)},
        targets={"budget": lambda tax, Y: tax - 0.1 * Y},
    )
    path = cl.transition(cl.equilibrium(economy), {"R": [3, 3, 4]}, periods=20)
    assert path["tax"][:4] == pytest.approx(0.1 * PAY[[3, 3, 4, 4]].mean(axis=1))
    assert path["retired"][:4] == pytest.approx([1 / 2, 1 / 2, 1 / 2, 1 / 3])


@pytest.mark.parametrize(
    "respond",
    [
        lambda s: cl.jacobians(s, "R", "c", 8),
        lambda s: cl.transition(s, {"R": [3, 4, 3]}, linear=True),
    ],
)
def test_a_linear_response_to_a_whole_number_of_years_warns(respond):
    with pytest.warns(cl.CollocWarning, match="no derivative.*without `linear`"):
        respond(cl.solve(BY_TEST))


@both_ways
def test_a_response_is_split_among_the_households_inputs(linear):
    """The young eat 2/3 of their pay, and the old all that their savings bring."""
    economy = diamond(aggregates={"C": "c", "A": "savings"}, targets={"assets": lambda A, K: A - K})
    steady = cl.equilibrium(economy)
    path = cl.transition(steady, {"Z": 1 + 0.05 * 0.5 ** DATES[:30]}, linear=linear)
    parts, wage = path.decompose("C"), path["w"] - steady["w"]
    assert parts["R"] == pytest.approx(steady["K"] * (path["R"] - steady["R"]), abs=1e-6)
    assert parts["w"] == pytest.approx(
        2 / 3 * wage + steady["R"] * np.r_[0, wage[:-1]] / 3, abs=1e-6
    )
    with pytest.raises(cl.ModelError, match="'Y' is none"):
        path.decompose("Y")


def test_gains_go_by_type_and_those_who_gain_are_counted():
    model = cl.Model(
        states={"rich": cl.Types([0, 1], [0.7, 0.3]), "a": cl.Spline(0, 5, 10)},
        controls={"savings": cl.Interval(0, "cash")},
        definitions={
            "cash": lambda a, rich, tax: a + np.where(rich, 3 - 7 * tax, 1 + 3 * tax),
            "c": lambda cash, savings: cash - savings,
        },
        reward=cl.CRRA("c", 2),
        transitions={"a": "savings"},
        discount=0.9,
        entrants={"a": 0},
        horizon=3,
        params={"tax": 0.0},
    )
    gains = cl.transition(cl.solve(model), {"tax": 0.06}, periods=6).welfare()
    assert pickle.loads(pickle.dumps(gains)).by("rich") == pytest.approx({0: 0.18, 1: -0.14})
    assert gains.share_who_gain == pytest.approx(0.7)
    assert gains.by("t")[2] == pytest.approx(gains.cohorts[-2])
    with pytest.raises(cl.ModelError, match="Did you mean 'rich'"):
        gains.by("riches")
