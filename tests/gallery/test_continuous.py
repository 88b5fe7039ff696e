"""The gallery's models with several states or controls, against closed forms and conditions."""

import numpy as np
import pytest
from scipy.optimize import brentq

import colloc as cl
from colloc.gallery.adjustment import adjustment_costs
from colloc.gallery.capitals import two_capitals
from colloc.gallery.countries import multi_country
from colloc.gallery.habit import habit_formation
from colloc.gallery.human_capital import ben_porath
from colloc.gallery.leisure import growth_with_leisure
from colloc.gallery.portfolio import life_cycle_portfolio
from tests.slow import slow


def inside(basis, n=7, margin=0.1):
    return basis.lower + (basis.upper - basis.lower) * np.linspace(margin, 1 - margin, n)


def test_santos_on_143_by_9_nodes_beats_the_errors_of_continuous_dps_between_nodes_too():
    solution = cl.solve(growth_with_leisure(n=143, n_productivity=9))
    k, log_z = np.geomspace(0.1, 10, 200)[:, None], np.linspace(-0.32, 0.32, 7)
    value = 3.9343673432 + 0.1674052191 * np.log(k) + 3.3956433895 * log_z
    savings = 1.5467576480 * np.exp(log_z) * k**0.34
    assert solution.value(k=k, log_z=log_z) == pytest.approx(value, abs=6.6e-6)
    assert solution.policy("savings", k=k, log_z=log_z) == pytest.approx(savings, abs=7.5e-4)
    assert solution.policy("leisure", k=k, log_z=log_z) == pytest.approx(0.6722939424, abs=1e-5)


def test_ben_porath_learning_depends_on_age_alone_once_school_is_over():
    solution = cl.solve(ben_porath(beta=0.95, ability=0.1, alpha=0.5, horizon=40))
    for t in (0, 10, 25, 38, 39):
        # The cost of learning Q is (Q / 0.1)^2, so its marginal cost is 200 Q.
        learning = sum(0.95**i for i in range(1, 40 - t)) / 200
        assert solution.policy("learning", h=[1.5, 3, 6], t=t) == pytest.approx(learning, abs=1e-6)
    assert solution.policy("study", h=0.3, t=0) == 1


def test_under_log_utility_a_habit_changes_the_value_but_not_the_saving_rate():
    model = habit_formation(gamma=1, delta=1, alpha=0.36, beta=0.95, theta=0.5)
    solution, k, habit = cl.solve(model), inside(model.states["k"]), inside(model.states["habit"])
    savings = solution.policy("savings", k=k, habit=habit)
    assert savings == pytest.approx(0.36 * 0.95 * k**0.36, rel=1e-3)
    value = solution.value(k=k[3], habit=habit)
    assert np.diff(value) == pytest.approx(-0.5 * np.diff(np.log(habit)), rel=1e-3)


def test_consumption_with_a_habit_satisfies_the_euler_equation():
    model = habit_formation(gamma=2, theta=0.5, beta=0.95, alpha=0.36, delta=0.1)
    solution, k, c = cl.solve(model), [inside(model.states["k"])], [inside(model.states["habit"])]
    for _ in range(3):
        c.append(solution.policy("c", k=k[-1], habit=c[-1]))
        k.append(k[-1] ** 0.36 + 0.9 * k[-1] - c[-1])

    def marginal(before, now, after):
        # Utility is -sqrt(before) / now, and today's consumption is tomorrow's habit.
        return np.sqrt(before) / now**2 - 0.95 * 0.5 / (np.sqrt(now) * after)

    gross_return = 0.36 * k[1] ** -0.64 + 0.9
    assert marginal(*c[:3]) == pytest.approx(0.95 * gross_return * marginal(*c[1:]), rel=2e-3)


@pytest.mark.parametrize("xi", [1, 2, 8])
def test_the_steady_state_does_not_depend_on_adjustment_costs(xi):
    solution = cl.solve(adjustment_costs(xi=xi, sd=1e-7))
    # With nu = wage = 1/2, output is k^0.6, and capital earns its user cost.
    k = brentq(lambda k: 0.3 * k**-0.4 - (1 / 0.95 - 1 + 0.1), 1, 20)
    assert solution.policy("rate", k=k, z=1) == pytest.approx(0.1, rel=1e-4)
    assert solution.policy("labour", k=k, z=1) == pytest.approx(k**0.6, rel=1e-6)


def test_tobins_q_is_the_expected_discounted_return_on_capital():
    model = adjustment_costs(xi=2)
    solution, chain, k = cl.solve(model), model.states["z"], inside(model.states["k"])[:, None]
    rate = solution.policy("rate", k=k, z=chain.values[1])
    tomorrow = (0.8 + 2 * np.sqrt(0.1 * rate)) * k
    later = solution.policy("rate", k=tomorrow, z=chain.values)
    kept = np.sqrt(later / 0.1) * (0.8 + 2 * np.sqrt(0.1 * later))
    payoff = 0.3 * chain.values**2 * tomorrow**-0.4 - later + kept
    assert np.sqrt(rate[:, 0] / 0.1) == pytest.approx(0.95 * payoff @ chain.matrix[1], rel=1e-4)


def one_period_share(model):
    risky = model.shocks["risky"]
    excess = risky.values - 1.02
    return brentq(lambda share: risky.probs @ (excess * (1.02 + share * excess) ** -5), 0, 1)


@pytest.mark.parametrize("horizon", [6, slow(10)])
def test_without_income_the_risky_share_is_the_one_period_share_at_every_age_and_wealth(horizon):
    model = life_cycle_portfolio(wage=0, pension=0, horizon=horizon)
    solution = cl.solve(model)
    for t in range(0, horizon, 2):
        share = solution.policy("share", cash=[0.1, 5, 100], t=t)
        assert share == pytest.approx(one_period_share(model), abs=1e-6)


@pytest.mark.parametrize(("horizon", "retirement"), [(10, 0), slow(45, 30)])
def test_far_from_the_borrowing_limit_a_pension_counts_as_a_safe_asset(horizon, retirement):
    model = life_cycle_portfolio(horizon=horizon, retirement=retirement)
    solution, cash = cl.solve(model), np.array([30, 60])
    pension = sum(0.6 / 1.02**i for i in range(1, 10))
    savings, share = (
        solution.policy(name, cash=cash, t=horizon - 10) for name in ("savings", "share")
    )
    assert share * savings / (savings + pension) == pytest.approx(one_period_share(model), rel=1e-3)


def test_two_capitals_that_depreciate_fully_each_get_a_fixed_share_of_output():
    model = two_capitals(gamma=1, delta_k=1, delta_h=1)
    solution, k, h = cl.solve(model), inside(model.states["k"])[:, None], inside(model.states["h"])
    for z in model.states["z"].values:
        saved = 0.96 * z * k**0.25 * h**0.15
        assert solution.policy("new_k", k=k, h=h, z=z) == pytest.approx(0.25 * saved, rel=1e-3)
        assert solution.policy("new_h", k=k, h=h, z=z) == pytest.approx(0.15 * saved, rel=1e-3)


def test_each_of_two_capitals_satisfies_its_euler_equation():
    model = two_capitals()
    solution, chain = cl.solve(model), model.states["z"]
    today = {name: inside(model.states[name])[:, None] for name in "kh"}
    c, k, h = (solution.policy(x, **today, z=chain.values[3]) for x in ("c", "new_k", "new_h"))
    discount = 0.96 * (c / solution.policy("c", k=k, h=h, z=chain.values)) ** 2
    output = chain.values * k**0.25 * h**0.15
    for gross_return in (0.25 * output / k + 0.9, 0.15 * output / h + 0.95):
        assert (discount * gross_return) @ chain.matrix[3] == pytest.approx(1, abs=1e-4)


def random_states(model):
    ((names, basis),) = model.states.items()
    points = np.random.default_rng(0).uniform(basis.lower, basis.upper, (50, len(names)))
    return dict(zip(names, points.T, strict=True))


def test_each_of_three_countries_saves_alpha_beta_of_its_output():
    model = multi_country()
    solution, state = cl.solve(model), random_states(model)
    for j in "123":
        exact = 0.36 * 0.95 * np.exp(state[f"log_z{j}"]) * state[f"k{j}"] ** 0.36
        assert solution.policy(f"savings{j}", **state) == pytest.approx(exact, rel=1e-3)


def test_countries_linked_by_risk_aversion_satisfy_the_euler_equation():
    model = multi_country(countries=2, gamma=3, delta=0.1, level=3)
    solution, today = cl.solve(model), random_states(model)
    tomorrow = {f"k{j}": solution.policy(f"savings{j}", **today) for j in "12"}
    for j, signs in (("1", [1, 1, -1, -1]), ("2", [1, -1, 1, -1])):
        tomorrow[f"log_z{j}"] = 0.8 * today[f"log_z{j}"] + 0.01 * np.array(signs)[:, None]

    def marginal(state):
        return solution.policy("c1", **state) ** -2 / solution.policy("c2", **state)

    gross_return = 0.36 * np.exp(tomorrow["log_z1"]) * tomorrow["k1"] ** -0.64 + 0.9
    expected = 0.95 * (gross_return * marginal(tomorrow)).mean(axis=0)
    assert marginal(today) == pytest.approx(expected, rel=1e-4)
