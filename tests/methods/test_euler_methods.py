"""Time iteration and the endogenous grid method, against tables and closed forms."""

import numpy as np
import pytest

import colloc as cl
from colloc import gallery
from tests.oracles import BENCHMARK, household

EULER = [cl.TimeIteration(), cl.EndogenousGrid()]
BY_VALUE = [cl.EndogenousGrid(form="value"), cl.EndogenousGrid(form="value", transform=None)]
both = pytest.mark.parametrize("method", EULER, ids=repr)
every_form = pytest.mark.parametrize("method", EULER + BY_VALUE, ids=repr)
K = np.array([0.08, 0.19, 0.33])


def at_the_table(solution):
    return solution.policy("c", a=[0, 5, 50], y=solution.model.states["y"].values[[0, 5, 10]])


@both
@pytest.mark.parametrize("calibration", BENCHMARK, ids=lambda c: "-".join(map(str, c)))
def test_consumption_matches_the_benchmark_table(calibration, method):
    solution = cl.solve(gallery.income_fluctuation(**calibration._asdict()), method)
    assert at_the_table(solution) == pytest.approx(BENCHMARK[calibration], rel=1e-4)


@pytest.mark.parametrize("method", BY_VALUE, ids=repr)
def test_the_value_form_matches_the_benchmark_table(method):
    calibration, table = next(iter(BENCHMARK.items()))
    solution = cl.solve(gallery.income_fluctuation(**calibration._asdict()), method)
    assert at_the_table(solution) == pytest.approx(table, rel=1e-4)


@both
def test_the_borrowing_limit_binds_exactly_up_to_the_kink(method):
    calibration = list(BENCHMARK)[1]
    oracle = household(calibration)
    limit, y = oracle.assets[0], oracle.incomes[0]
    kink = (oracle.chosen[0, 0] + limit - y) / (1 + oracle.r)
    solution = cl.solve(gallery.income_fluctuation(n=200, **calibration._asdict()), method)
    savings = solution.policy("savings", a=limit + (kink - limit) * np.array([0, 0.99, 1.01]), y=y)
    assert savings[:2] == pytest.approx(limit, abs=1e-12)
    assert savings[2] > limit + 1e-9


@every_form
def test_growth_through_cash_on_hand_saves_a_fixed_share(method):
    model = cl.Model(
        states={"cash": cl.Spline(0.2, 1.2, 50)},
        controls={"c": cl.Interval(0, "cash")},
        shocks={"e": cl.normal(5, sd=0.05)},
        reward=cl.CRRA("c", 1),
        transitions={"cash": lambda cash, c, e: np.exp(e) * (cash - c) ** 0.36},
        discount=0.96,
    )
    cash = np.array([0.25, 0.6, 1.1])
    c = cl.solve(model, method).policy("c", cash=cash)
    assert c == pytest.approx((1 - 0.36 * 0.96) * cash, rel=1e-5)


@both
def test_taste_shocks_give_the_shares_of_the_euler_equation(method):
    tastes, matrix, shares = np.array([0.8, 1.2]), np.array([[0.9, 0.1], [0.1, 0.9]]), 0.05
    for _ in range(2000):
        shares = 1 / (1 + np.sqrt(0.95 * matrix @ (tastes / shares**2) / tastes))
    solution = cl.solve(gallery.cake_markov_tastes(), method)
    assert solution.policy("c", w=0.7, taste=tastes) == pytest.approx(0.7 * shares, rel=1e-6)


@every_form
def test_labour_supply_is_constant_under_log_utility(method):
    model = cl.Model(
        states={"k": cl.Chebyshev(0.03, 0.4, 25)},
        controls={"hours": cl.Interval(0, 1), "savings": cl.Interval(0, "output")},
        definitions={"output": lambda k, hours: k**0.36 * hours**0.64},
        reward=lambda output, savings, hours: np.log(output - savings) + np.log(1 - hours),
        transitions={"k": "savings"},
        discount=0.96,
    )
    solution, hours = cl.solve(model, method), 0.64 / (0.64 + 1 - 0.36 * 0.96)
    assert solution.policy("hours", k=K) == pytest.approx(hours, rel=1e-5)
    savings = 0.36 * 0.96 * K**0.36 * hours**0.64
    assert solution.policy("savings", k=K) == pytest.approx(savings, rel=1e-5)


def assert_solves_growth(solution):
    saved = 0.36 * 0.96
    level = (np.log(1 - saved) + saved / (1 - saved) * np.log(saved)) / 0.04
    assert solution.policy("savings", k=K) == pytest.approx(saved * K**0.36, rel=1e-6)
    assert solution.value(k=K) == pytest.approx(level + 0.36 / (1 - saved) * np.log(K), rel=1e-6)


@every_form
def test_a_hand_written_reward_gives_the_closed_form_policy_and_value(method):
    assert_solves_growth(cl.solve(gallery.growth().replace(reward=lambda c: np.log(c)), method))


@pytest.mark.parametrize("transform", ["auto", None])
@pytest.mark.parametrize("accelerate", [True, False])
@pytest.mark.parametrize("kind", [cl.TimeIteration, cl.EndogenousGrid])
def test_each_option_gives_the_closed_form_policy_and_value(kind, accelerate, transform):
    method = kind(accelerate=accelerate, transform=transform)
    assert_solves_growth(cl.solve(gallery.growth(), method))


@both
def test_acceleration_saves_sweeps_and_changes_no_answer(method):
    model = gallery.growth(delta=0.05, gamma=2, n=20)
    fast, plain = cl.solve(model, method), cl.solve(model, type(method)(accelerate=False))
    state = {"k": np.array([3.0, 7, 12])}
    assert fast.policy("c", **state) == pytest.approx(plain.policy("c", **state), rel=1e-6)
    assert 5 * fast.iterations < plain.iterations


@pytest.mark.parametrize("method", EULER + BY_VALUE[:1], ids=repr)
def test_a_finite_cake_has_its_closed_form_in_every_period(method):
    solution, w = cl.solve(gallery.cake_finite(), method), np.array([0.1, 0.55, 1])
    for t in range(10):
        discounts = 0.95 ** np.arange(10 - t)
        c = w / np.sqrt(discounts).sum()
        assert solution.policy("c", w=w, t=t) == pytest.approx(c, rel=1e-6)
        value = -np.sqrt(discounts).sum() / c
        assert solution.value(w=w, t=t) == pytest.approx(value, rel=1e-6)


def test_the_upper_envelope_gives_the_closed_form_of_retirement():
    solution = cl.solve(gallery.retirement(horizon=5), cl.EndogenousGrid())
    jumps = np.array([32.4088, 50.3738, 68.3798, 86.4259])
    m = np.concatenate([jumps - 0.1, jumps + 0.1, [27, 41, 60, 77, 120]])
    # Each jump above m is one more wage to come, and all wealth is eaten like a cake.
    wages = (m[:, None] < jumps).sum(axis=1)
    c = (m + 20 * wages) / np.sum(0.98 ** np.arange(5))
    assert solution.policy("c", m=m, retired=0, t=0) == pytest.approx(c, rel=1e-4)
    assert np.array_equal(solution.policy("work", m=m, retired=0, t=0), wages > 0)


def test_the_upper_envelope_agrees_with_collocation_under_logit_shocks():
    model = gallery.retirement(horizon=4, taste_scale=0.2, n=200)
    state = {"m": np.linspace(25, 120, 9), "retired": 0, "t": 0}
    found, reference = cl.solve(model, cl.EndogenousGrid()), cl.solve(model)
    expected = reference.probabilities("work", **state)
    assert found.probabilities("work", **state) == pytest.approx(expected, abs=1e-4)


def test_the_marginal_form_refuses_a_discrete_choice():
    with pytest.raises(cl.ModelError, match="discrete Choice.*form='value'"):
        cl.solve(gallery.retirement(), cl.EndogenousGrid(form="marginal"))


def poverty_trap():
    """Return growth with an S-shaped technology, under which savings jump."""
    return cl.Model(
        states={"k": cl.Spline(0.05, 4, 200)},
        controls={"savings": cl.Interval(0.05, "output")},
        definitions={"output": lambda k: 0.6 * k**0.3 + 2 * k**8 / (1 + k**8)},
        reward=cl.CRRA(lambda output, savings: output - savings, 0.5),
        transitions={"k": "savings"},
        discount=0.9,
    )


@both
def test_an_euler_equation_is_refused_where_the_model_is_not_concave(method):
    with pytest.raises(cl.ModelError, match=r"several peaks.*Collocation\(\) does"):
        cl.solve(poverty_trap(), method)


def test_the_value_form_solves_a_model_that_is_not_concave():
    model, k = poverty_trap(), np.array([0.2, 0.5, 1.0, 1.5, 3])
    fine = model.replace(states={"k": cl.Linear(0.05, 4, 1500)})
    # The value all but jumps where the trap ends, and there no grid is right.
    with pytest.warns(cl.CollocWarning, match=r"most at k=0\.7[67]"):
        reference = cl.solve(fine, cl.GridSearch(monotone=True, howard=50))
    found = cl.solve(model, cl.EndogenousGrid(form="value"))
    assert found.value(k=k) == pytest.approx(reference.value(k=k), abs=5e-3)
    assert found.policy("savings", k=k) == pytest.approx(reference.policy("savings", k=k), abs=1e-2)


@both
@pytest.mark.parametrize("horizon", [None, 10])
def test_a_debtor_whose_value_falls_with_the_state_consumes_a_share_of_net_wealth(method, horizon):
    gross, beta = 1.03, 0.95
    worth = lambda debt: gross / (gross - 1) - gross * debt
    share = 1 - np.sqrt(beta * gross) / gross
    # This terminal value is that of going on for ever.
    ending = {"horizon": horizon, "terminal": lambda debt: -1 / (share**2 * worth(debt))}
    model = cl.Model(
        states={"debt": cl.Spline(-10, 25, 60)},
        controls={"owed": cl.Interval(-50, 33)},
        definitions={"c": lambda debt, owed: 1 + owed - gross * debt},
        reward=cl.CRRA("c", 2),
        transitions={"debt": "owed"},
        discount=beta,
        **ending if horizon else {},
    )
    debt = np.linspace(-4, 18, 4)
    found = cl.solve(model, method).policy("c", debt=debt, **{"t": 0} if horizon else {})
    assert found == pytest.approx(share * worth(debt), rel=5e-3)


def test_a_query_recovers_from_an_interpolated_start_that_is_infeasible():
    model = cl.Model(
        states={"w": cl.Spline(0, 100, 11)},
        controls={"saved": cl.Interval(0, np.inf), "risky": cl.Interval(0, 1)},
        shocks={"excess": cl.normal(5, mean=0.045, sd=0.15)},
        definitions={"c": lambda w, saved: w - saved},
        reward=cl.CRRA("c", 4),
        transitions={"w": lambda saved, risky, excess: saved * (1.02 + risky * excess)},
        discount=0.92,
    )
    w = np.linspace(1, 30, 59)
    share = cl.solve(model, cl.TimeIteration()).policy("c", w=w) / w
    assert share == pytest.approx(share[-1], rel=1e-2)  # The model scales with wealth.
