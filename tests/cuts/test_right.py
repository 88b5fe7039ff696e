"""Longer chains against closed forms, and against searches of every point of a fine grid."""

import numpy as np
import pytest
from scipy.optimize import brentq

import colloc as cl
from colloc import gallery
from colloc.check.finer import finer
from colloc.core import solve_shortest, solved
from colloc.cuts.chain import Chain
from tests.cuts.models import CASH, borrower, saver


def share_wrong(found, right):
    return np.mean(np.abs(found / right - 1) > 0.01)


def searched(cash, utility, later):
    """Return the best value and consumption, where savings are on the same even grid as cash."""
    with np.errstate(all="ignore"):
        eaten = cash[:, None] - (cash - cash[0])
        values = np.where(eaten > 0, utility(eaten), -np.inf) + later
    best = values.argmax(axis=1)
    return values.max(axis=1), eaten[np.arange(len(cash)), best]


def cake(**parts):
    return cl.Model(
        states={"m": cl.Spline(0, 10, 40, power=2)},
        controls={"c": cl.Interval(0, "m")},
        transitions={"m": lambda m, c: m - c},
        discount=0.9,
        horizon=6,
        **parts,
    )


@pytest.mark.parametrize("gamma", [0.5, 2, 5])
def test_a_cake_is_eaten_exactly_under_a_written_out_power(gamma):
    solution = cl.solve(cake(reward=lambda c: 7 + c ** (1 - gamma) / (1 - gamma)))
    m, shares = np.array([1e-3, 0.5, 9.0]), 0.9 ** (np.arange(6) / gamma)
    assert solution.policy("c", m=m, t=0) == pytest.approx(m / shares.sum(), rel=1e-7)


def test_a_bequest_may_be_more_curved_than_utility_down_to_zero_wealth():
    solution = cl.solve(cake(reward=lambda c: np.log(c), terminal=lambda m: -0.5 / m**2))
    for m in (0.5, 2.0, 8.0):
        # The first-order conditions: c falls by 0.9 a period, and the bequest is (0.9**6 c)**(1/3).
        spent = lambda c, m=m: c * (1 - 0.9**6) / 0.1 + (0.9**6 * c) ** (1 / 3) - m
        assert solution.policy("c", m=m, t=0) == pytest.approx(brentq(spent, 0, m), rel=2e-3)


def test_mertons_share_is_the_same_at_every_age_and_wealth():
    model = saver(
        states={"m": cl.Spline(0, 10, 20)},
        controls={"share": cl.Interval(0, 1)},
        shocks={"y": cl.Shock([0.8, 1.3], [0.5, 0.5])},
        reward=cl.CRRA("c", 3),
        transitions={"m": lambda savings, share, y: savings * (1 + share * (y - 1))},
    )
    odds = 1.5 ** (1 / 3)
    found = cl.solve(model).policy("share", m=[0.5, 3, 7], t=np.c_[:4])
    assert found == pytest.approx((odds - 1) / (0.3 + 0.2 * odds), rel=1e-6)


def test_a_floor_makes_consumption_jump_where_a_search_of_every_point_does():
    bills, chances = np.array([0.2, 0.9, 2.6]), np.array([0.5, 0.35, 0.15])
    model = saver(
        states={"m": cl.Spline(0.3, 8, 80, power=1.5)},
        shocks={"y": cl.Shock(bills, chances)},
        transitions={"m": lambda savings, y: np.maximum(savings + 1 - y, 0.3)},
    )
    solution, cash, later = cl.solve(model), np.arange(0.3, 8, 0.0025), 0.0
    for t in reversed(range(5)):
        value, right = searched(cash, lambda c: -1 / c, later)
        later = 0.94 * np.interp((cash - 0.3)[:, None] + 1 - bills, cash, value) @ chances
        assert share_wrong(solution.policy("c", m=cash[:2400], t=t), right[:2400]) < 0.02
        assert t == 4 or np.diff(right).min() < -0.05


def test_retirement_without_taste_shocks_has_its_jumps_in_place():
    model = cl.Model(
        states={"m": cl.Spline(0.5, 16, 100), "retired": cl.Discrete([0, 1])},
        controls={"work": cl.Choice([0, 1]), "savings": cl.Interval(0, "m")},
        definitions={"c": lambda m, savings: m - savings},
        constraints={"for_good": lambda work, retired: 1 - work - retired},
        reward=lambda c, work: np.log(c) - 0.6 * work,
        transitions={
            "m": lambda savings, work: savings + 0.5 + work,
            "retired": lambda work: 1 - work,
        },
        discount=0.95,
        horizon=6,
    )
    solution, cash = cl.solve(model), np.arange(0.5, 16, 0.005)
    free = retired = np.zeros(len(cash))
    for t in reversed(range(6)):
        working, c = searched(
            cash, lambda c: np.log(c) - 0.6, 0.95 * np.interp(cash + 1, cash, free)
        )
        retired, own = searched(cash, np.log, 0.95 * retired)
        free, right = np.maximum(working, retired), np.where(working > retired, c, own)
        found = solution.policy("c", m=cash[:2000], retired=0, t=t)
        assert share_wrong(found, right[:2000]) < 0.02


def test_a_price_steps_where_default_begins_even_between_nodes():
    model = cl.Model(
        states={"b": cl.Spline(-1, 1, 15)},
        controls={"default": cl.Choice([0, 1]), "bonds": cl.Interval(-1, 1)},
        expectations={"repaid": lambda default: 1 - default},
        definitions={
            "c": lambda b, bonds, repaid, default: np.where(default, 1.63, 2 + b - repaid * bonds)
        },
        reward=cl.CRRA("c", 2),
        transitions={"b": lambda bonds, default: bonds * (1 - default)},
        discount=0.3,
        horizon=2,
    )
    # In the last period all that matters is whether 2 + b exceeds 1.63. The impatient borrow that.
    solution = cl.solve(model, check=None)
    assert solution.expectation("repaid", b=[-0.372, -0.368], t=0) == pytest.approx(
        [0, 1], abs=1e-3
    )
    assert solution.policy("bonds", b=0.0, t=0) == pytest.approx(-0.37, abs=2e-3)


def test_the_finer_solve_of_a_linear_basis_has_more_nodes_than_it():
    coarse = borrower(0.0).replace(states={**borrower().states, "m": cl.Linear(-1, 8, 200)})
    first = solved(cl.solve(coarse, check=None)).periods
    none = np.zeros((1, 2), dtype=bool)
    assert finer(first, np.array([[0.0, 1.0]]), 0.0 * none, none, growth=2).node_count > 390


@pytest.mark.parametrize("gamma", [2, 4])
@pytest.mark.parametrize("written", [False, True])
def test_consumption_that_rounds_to_below_zero_is_no_bliss(gamma, written):
    def reward(gamma):
        eaten = lambda c, t: c * (0.7 - 0.03 * t)
        return (
            (lambda c, t: eaten(c, t) ** (1 - gamma) / (1 - gamma))
            if written
            else cl.CRRA(eaten, gamma)
        )

    cash = lambda m, t: m + 0.1 + 0.013 * t
    parts = {"controls": {"savings": cl.Interval(0, cash)}}
    parts["definitions"] = {"c": lambda m, t, savings: cash(m, t) - savings}
    ours, near = (
        cl.solve(saver(reward=reward(x), **parts), check=None) for x in (gamma, gamma + 1e-9)
    )
    assert solved(ours).is_cut
    assert ours.value(m=CASH, t=0) == pytest.approx(near.value(m=CASH, t=0), rel=1e-6)


def test_cash_with_a_floor_has_a_table_that_begins_at_the_floor():
    bills = cl.Shock([0.2, 0.9, 4.0], [0.5, 0.35, 0.15])
    topped_up = lambda savings, y: np.maximum(savings + 1 - y, 0.3)
    by_cash = saver(600, shocks={"y": bills}, transitions={"m": topped_up})
    by_assets = by_cash.replace(
        states={"a": cl.Spline(0, 14, 250, power=3), "y": bills},
        shocks={},
        controls={"c": cl.Interval(0, "m")},
        definitions={"m": lambda a, y: topped_up(a, y)},
        transitions={"a": lambda m, c: m - c},
    )
    assets, solutions = (
        np.linspace(0, 4, 500),
        [cl.solve(x, check=None) for x in (by_assets, by_cash)],
    )
    found = solutions[0].policy("c", a=assets, y=0.9, t=0)
    assert share_wrong(found, solutions[1].policy("c", m=topped_up(assets, 0.9), t=0)) < 0.02


def test_a_long_bond_is_priced_by_tomorrows_borrowing_as_on_the_shortest_chain():
    model = gallery.sovereign_default(n=60, n_income=3, maturing=0.2, taste_scale=0.05)
    model, state = model.replace(horizon=8), {"b": np.linspace(-0.3, 0, 7), "y": 1, "excluded": 0}
    ours, right = cl.solve(model, check=None), solve_shortest(model, cl.Collocation(), check=None)
    assert solved(ours).is_cut
    found = ours.expectation("payoff", t=0, **state)
    assert found == pytest.approx(right.expectation("payoff", t=0, **state), abs=5e-4)


def test_default_settles_in_few_steps_however_patient_the_government(monkeypatch):
    steps, backward = [], Chain.backward
    monkeypatch.setattr(Chain, "backward", lambda *args: steps.append(backward(*args)))
    model = gallery.sovereign_default(n=60, n_income=5, rho=0.8, beta=0.98, taste_scale=0.05)
    assert solved(cl.solve(model, check=None)).is_cut
    assert len(steps) < 150  # Plain iteration takes over a thousand.


def test_small_jumps_that_a_finer_basis_has_in_place_draw_no_warning():
    model = cl.Model(
        states={
            "a": cl.Spline(-0.5, 12, 60, power=2),
            "y": cl.rouwenhorst(3, rho=0.9, stationary_sd=0.5),
        },
        controls={"hours": cl.Choice([0.0, 0.5, 1.0]), "savings": cl.Interval(-0.5, "cash")},
        definitions={
            "cash": lambda a, y, hours: a * np.where(a < 0, 1.1, 1.02) + 0.3 + np.exp(y) * hours,
            "c": lambda cash, savings: cash - savings,
        },
        reward=lambda c, hours: np.log(c) - 0.8 * hours**2,
        transitions={"a": "savings"},
        discount=0.95,
        horizon=12,
    )
    solution = cl.solve(model)
    assert len(solution.value.coefficients) < 1000
    fine = model.replace(states={**model.states, "a": cl.Spline(-0.5, 12, 4000, power=2)})
    state = {"a": np.linspace(0, 8, 400), "y": 0, "t": np.c_[:12]}
    right = cl.solve(fine, check=None).policy("c", **state)
    assert share_wrong(solution.policy("c", **state), right) < 0.02


def test_repaying_may_be_infeasible_where_utility_is_a_root():
    model = borrower(0.02).replace(reward=lambda c: 2 * np.sqrt(c))
    model = model.replace(states={**model.states, "m": cl.Spline(-2.5, 8, 200)})
    ours, right = cl.solve(model), solve_shortest(model, cl.Collocation(), check=None)
    assert solved(ours).is_cut
    state = {"m": CASH, "y": 0, "t": 0}
    assert ours.value(**state) == pytest.approx(right.value(**state), rel=2e-3)


def test_an_infeasible_option_is_not_taken_for_one_that_gives_nothing():
    model = saver(
        states={"m": cl.Spline(-1, 8, 60)},
        controls={"begs": cl.Choice([0, 1]), "savings": cl.Interval(0, "cash")},
        definitions={
            "cash": lambda m, begs: np.where(begs, 0.1, m),
            "c": lambda cash, savings: cash - savings,
        },
        reward=lambda c, begs: np.sqrt(c) - 30 * begs,
    )
    solution = cl.solve(model, check=None)
    assert solution.value(m=-0.5, t=0) < -20
    assert not solved(solution).is_cut


@pytest.mark.parametrize("power", [-1, -3])
@pytest.mark.parametrize("cost", [lambda s: s + s**2 / 10 + 1, lambda s: np.exp(s / 2)])
def test_an_odd_power_is_not_taken_for_concave_beyond_its_pole(power, cost):
    def reward(m, s):
        return -((m - cost(s) - 10) ** power) - 0.1 * (s - 2) ** 2

    model = cl.Model(
        states={"m": cl.Spline(1, 10, 60)},
        controls={"s": cl.Interval(0, 3)},
        reward=reward,
        transitions={"m": lambda s: 3 * s + 1},
        discount=0.3,
        horizon=4,
    )
    m, right = np.linspace(1, 10, 901), 0
    for _ in range(4):
        right = (reward(m[:, None], (m - 1) / 3) + 0.3 * right).max(axis=1)
    assert cl.solve(model).value(m=m, t=0) == pytest.approx(right, abs=2e-3 * np.ptp(right))


@pytest.mark.parametrize("horizon", [2, 3, 6])
@pytest.mark.parametrize("n", [24, 30, 36, 42])
def test_a_rival_peak_is_found_though_only_a_few_nodes_have_it(horizon, n):
    def reward(m, s):
        kinks = 0.0378 * np.maximum(m - s, 1.63) + 0.0855 * np.minimum(m - s, np.minimum(m, s) + 1)
        return kinks + 0.0084 * (m - s) ** 2 - 0.01 * (s - 4.8) ** 2

    model = cl.Model(
        states={"m": cl.Spline(1, 10, n)},
        controls={"s": cl.Interval(lambda m: np.maximum(1, m / 2), 10)},
        reward=reward,
        transitions={"m": "s"},
        discount=0.68,
        horizon=horizon,
    )
    solution, m, right = cl.solve(model), np.linspace(1, 10, 1201), 0
    rewards = np.where(m >= m[:, None] / 2, reward(m[:, None], m), -np.inf)
    for t in reversed(range(horizon)):
        right = (rewards + 0.68 * right).max(axis=1)
        assert solution.value(m=m, t=t) == pytest.approx(right, abs=0.01 * right.max())
