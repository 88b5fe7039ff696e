"""Models beside the savings problem, by the assumption of a plain solver that each breaks."""

import functools

import numpy as np
import pytest
from scipy.linalg import solve_discrete_are
from scipy.optimize import brentq

import colloc as cl
from tests.slow import slow
from trust.references.saver import consume, power_utility, savings_grid, solve_saver
from trust.references.stock import solve_stock

EULER = [cl.TimeIteration(), cl.EndogenousGrid()]
GENERAL = [cl.Collocation(), cl.ValueIteration(howard=50)]
every_method = pytest.mark.parametrize("method", GENERAL + EULER, ids=repr)
general_methods = pytest.mark.parametrize("method", GENERAL, ids=repr)
INCOME = cl.MarkovChain([0.6, 1.3], [[0.7, 0.3], [0.15, 0.85]])
Y = INCOME.values[:, None]


def own_answer(model, method):
    """Solve, and insist that the method got there by itself."""
    solution = cl.solve(model, method)
    assert solution.safer_path is None
    return solution


def steady_capital(beta, delta):
    return (0.3 / (1 / beta - 1 + delta)) ** (1 / 0.7)


def ramsey(basis, beta, delta, reward, most="cash"):
    return cl.Model(
        states={"k": basis},
        controls={"kp": cl.Interval(0, most)},
        definitions={"cash": lambda k: k**0.3 + (1 - delta) * k, "c": lambda cash, kp: cash - kp},
        reward=reward,
        transitions={"k": "kp"},
        discount=beta,
    )


def household(limit=0.0, **changes):
    return cl.Model(
        states={"a": cl.Spline(limit, 30, 80, power=3), "y": INCOME},
        controls={"savings": cl.Interval(limit, "cash")},
        definitions={"cash": lambda a, y: 1.03 * a + y, "c": lambda cash, savings: cash - savings},
        reward=cl.CRRA("c", 2),
        transitions={"a": "savings"},
        discount=0.95,
    ).replace(**changes)


def household_consumption(assets, limit=0.0):
    grid, spare = savings_grid(500, 2000), np.maximum(Y + 0.03 * limit, 0)
    table = solve_saver(
        power_utility(2), grid, (1.03 * grid + spare)[:, None], 1.03, 0.95 * INCOME.matrix
    )
    return consume(1.03 * (assets - limit) + spare, grid, table)


# A tangent makes leaving the domain look better than it is.


@every_method
@pytest.mark.parametrize(
    ("beta", "delta", "reward"),
    [
        (0.95, 0.08, cl.CRRA("c", 1)),
        (0.992, 0.02, cl.CRRA("c", 8)),
        (0.992, 0.02, lambda c: -(c**-7) / 7),
        slow(0.95, 0.08, cl.CRRA("c", 8)),
        slow(0.95, 0.08, lambda c: -(c**-7) / 7),
        slow(0.992, 0.02, cl.CRRA("c", 1)),
    ],
)
@pytest.mark.parametrize(("family", "width"), [(cl.Spline, 0.1), (cl.Chebyshev, 0.3)])
def test_growth_on_a_narrow_domain_rests_at_its_steady_state(
    method, beta, delta, reward, family, width
):
    k = steady_capital(beta, delta)
    model = ramsey(family((1 - width) * k, (1 + width) * k, 14), beta, delta, reward)
    assert own_answer(model, method).policy("c", k=k) == pytest.approx(k**0.3 - delta * k, rel=2e-4)


@general_methods
@pytest.mark.parametrize("most", [3.0, 1000.0, np.inf])
@pytest.mark.parametrize("basis", [cl.Spline(-2, 2, 8), cl.Chebyshev(-2, 2, 3)], ids=repr)
def test_a_regulator_of_two_states_solves_the_riccati_equation(method, most, basis):
    a, b = np.array([[0.6, 0.1], [-0.2, 0.65]]), np.array([[1.1], [0.8]])
    model = cl.Model(
        states={"x": basis, "y": basis},
        controls={"u": cl.Interval(-most, most)},
        reward=lambda x, y, u: -(x**2 - x * y + y**2 + 0.2 * u**2),
        transitions={
            "x": lambda x, y, u: 0.6 * x + 0.1 * y + 1.1 * u,
            "y": lambda x, y, u: -0.2 * x + 0.65 * y + 0.8 * u,
        },
        discount=0.99,
    )
    p = solve_discrete_are(0.99**0.5 * a, 0.99**0.5 * b, [[1, -0.5], [-0.5, 1]], 0.2)
    state = np.array([1.0, -0.5])
    assert cl.solve(model, method).value(x=1, y=-0.5) == pytest.approx(-state @ p @ state, rel=1e-5)


@pytest.mark.parametrize("method", [*GENERAL, cl.TimeIteration()], ids=repr)
@pytest.mark.parametrize("most", [1.5, 1000.0, np.inf])
def test_bounds_on_hours_and_investment_that_never_bind_change_nothing(method, most):
    per_hour = steady_capital(0.99, 0.03)
    hours = np.sqrt(0.7 / 6 / (1 - 0.03 * per_hour**0.7))
    k = per_hour * hours
    model = cl.Model(
        states={"k": cl.Spline(0.7 * k, 1.4 * k, 12)},
        controls={"n": cl.Interval(0, most), "i": cl.Interval(0, most)},
        reward=lambda k, n, i: np.log(k**0.3 * n**0.7 - i) - 3 * n**2,
        transitions={"k": lambda k, i: 0.97 * k + i},
        discount=0.99,
    )
    solution = cl.solve(model, method)
    assert solution.policy("i", k=k) == pytest.approx(0.03 * k, rel=1e-3)
    assert solution.policy("n", k=k) == pytest.approx(hours, rel=1e-3)


@pytest.mark.parametrize("margin", [0.0, 0.05, 1.0])
def test_stone_geary_utility_spends_a_share_of_the_wealth_above_subsistence(margin):
    floor = 1.05 / 0.05
    model = cl.Model(
        states={"w": cl.Spline(floor + margin, 90, 30)},
        controls={"c": cl.Interval(1, "w")},
        reward=cl.CRRA(lambda c: c - 1, 1),
        transitions={"w": lambda w, c: 1.05 * (w - c)},
        discount=0.93,
    )
    assert cl.solve(model).policy("c", w=50) == pytest.approx(1 + 0.07 * (50 - floor), rel=1e-4)


# A spline ripples beside a plunge or a kink.


@general_methods
@pytest.mark.parametrize("power", [1, 2])
def test_a_fishery_from_an_empty_stock_keeps_a_constant_escapement(method, power):
    model = cl.Model(
        states={"x": cl.Spline(0, 1.1, 50, power=power)},
        controls={"left": cl.Interval(0, "x")},
        reward=lambda x, left: x - left,
        transitions={"x": lambda left: left + 0.6 * left * (1 - left)},
        discount=0.92,
    )
    escapement = (1.6 - 1 / 0.92) / 1.2
    assert cl.solve(model, method).policy("left", x=0.9) == pytest.approx(escapement, rel=2e-3)


@every_method
@pytest.mark.parametrize("gamma", [0.4, 1, 3])
@pytest.mark.parametrize("most", ["cash", np.inf])
def test_growth_from_zero_capital_rests_at_its_steady_state(method, gamma, most):
    k = steady_capital(0.96, 0.1)
    model = ramsey(cl.Spline(0, 2 * k, 50, power=2), 0.96, 0.1, cl.CRRA("c", gamma), most)
    assert cl.solve(model, method).policy("c", k=k) == pytest.approx(k**0.3 - 0.1 * k, rel=1e-3)


def s_shaped(p):
    return 0.1 + 0.3 * p + 1.6 * p**2 / (1 + p**2)


@functools.cache
def s_shaped_consumption(*stocks):
    return solve_stock(s_shaped, np.linspace(0, 2.2, 5000), 0.9, 0.5, 0.0, np.array(stocks))[0]


@pytest.mark.parametrize("most", ["x", 1000.0, np.inf])
def test_s_shaped_production_has_a_poverty_trap(most):
    model = cl.Model(
        states={"x": cl.Spline(0.1, 2.6, 150)},
        controls={"p": cl.Interval(0, most)},
        definitions={"c": lambda x, p: x - p},
        reward=cl.CRRA("c", 0.5),
        transitions={"x": s_shaped},
        discount=0.9,
    )
    stocks = np.array([0.2, 1.2, 2.0])
    expected = s_shaped_consumption(*stocks)
    assert cl.solve(model).policy("c", x=stocks) == pytest.approx(expected, rel=5e-3)


@every_method
@pytest.mark.parametrize("margin", [0.0, 1e-7, slow(1e-3)])
def test_borrowing_up_to_the_natural_limit(method, margin):
    limit, assets = -0.6 / 0.03 + margin, np.array([-15.0, -3, 0, 10])
    c = cl.solve(household(limit), method).policy("c", a=assets, y=Y)
    assert c == pytest.approx(household_consumption(assets, limit), rel=2e-3)


# The Euler methods meet more than CRRA utility and a straight budget.


@pytest.mark.parametrize("method", EULER, ids=repr)
def test_a_utility_that_is_written_out_gives_the_policy_of_crra(method):
    assets = np.array([1.0, 5, 20])
    c = own_answer(household(reward=lambda c: -1 / c), method).policy("c", a=assets, y=Y)
    assert c == pytest.approx(household_consumption(assets), rel=5e-4)


@pytest.mark.parametrize("method", EULER, ids=repr)
def test_hours_and_savings_meet_their_first_order_conditions(method):
    model = household(
        controls={"n": cl.Interval(0, 3), "savings": cl.Interval(0, "cash")},
        definitions={
            "cash": lambda a, y, n: 1.03 * a + y * n,
            "c": lambda cash, savings: cash - savings,
        },
        reward=lambda c, n: -1 / c - n**2 / 2,
    )
    solution, assets = own_answer(model, method), np.array([2.0, 6, 15])
    c, n, savings = (solution.policy(name, a=assets, y=1.3) for name in ("c", "n", "savings"))
    assert n == pytest.approx(1.3 / c**2, rel=1e-6)
    later = INCOME.matrix[1] @ solution.policy("c", a=savings, y=Y) ** -2
    assert c**-2 == pytest.approx(0.95 * 1.03 * later, rel=5e-4)


@pytest.mark.parametrize("method", EULER, ids=repr)
def test_savings_rest_at_the_kink_between_two_interest_rates(method):
    model = household(
        states={"a": cl.Spline(-0.56, 10, 250, power=1.5), "y": INCOME},
        controls={"savings": cl.Interval(-0.5, "cash")},
        definitions={"cash": lambda a, y: a + y, "c": lambda cash, savings: cash - savings},
        transitions={"a": lambda savings: np.where(savings < 0, 1.12, 1.01) * savings},
    )
    grid = np.r_[np.linspace(0, 0.5, 800), 0.5 + savings_grid(100, 1500)]
    gross = np.repeat([1.12, 1.01], [800, 1500])
    cash = (gross * (grid - 0.5) + Y + 0.5)[:, None]
    table = solve_saver(power_utility(2), grid, cash, gross, 0.95 * INCOME.matrix)
    solution, assets = own_answer(model, method), np.linspace(-0.5, 1.5, 41)
    expected = consume(assets + Y + 0.5, grid, table)
    assert solution.policy("c", a=assets, y=Y) == pytest.approx(expected, rel=5e-3)
    assert (np.abs(solution.policy("savings", a=assets, y=Y)) < 1e-9).sum() > 1


@every_method
def test_a_discount_of_zero_ends_the_life_of_a_cake_eater(method):
    model = cl.Model(
        states={"w": cl.Spline(0, 4, 15), "last": cl.MarkovChain([0, 1], [[0.9, 0.1], [0, 1]])},
        controls={"c": cl.Interval(0, "w")},
        reward=cl.CRRA("c", 3),
        transitions={"w": lambda w, c: w - c},
        discount=lambda last: 0.96 * (1 - last),
    )
    years = brentq(lambda x: 1 + (0.96 * (0.9 * x**3 + 0.1)) ** (1 / 3) - x, 1, 500)
    c = own_answer(model, method).policy("c", w=2, last=[0, 1])
    assert c == pytest.approx([2 / years, 2], rel=1e-5)


@every_method
def test_a_shock_value_with_no_chance_changes_nothing(method):
    def consumption(shock):
        model = cl.Model(
            states={"m": cl.Spline(0.7, 15, 60, power=2)},
            controls={"c": cl.Interval(0, "m")},
            shocks={"y": shock},
            reward=cl.CRRA("c", 3),
            transitions={"m": lambda m, c, y: 1.02 * (m - c) + y},
            discount=0.94,
        )
        return own_answer(model, method).policy("c", m=[1, 3, 9])

    padded = cl.Shock([-5, 0, 0.7, 1.3], [0, 0, 0.5, 0.5])
    assert consumption(padded) == pytest.approx(consumption(cl.Shock([0.7, 1.3], [0.5, 0.5])))


# Powers of a value overflow.


@pytest.mark.parametrize("unit", [1e-4, 1, 1e7])
@pytest.mark.parametrize("aversion", [60, 200])
def test_epstein_zin_consumes_its_closed_form_share_on_any_scale(unit, aversion):
    gross = cl.Shock([0.98, 1.09], [0.4, 0.6])
    model = cl.Model(
        states={"w": cl.Spline(0, unit, 25, power=2)},
        controls={"c": cl.Interval(0, "w")},
        shocks={"gross": gross},
        reward=cl.EpsteinZin("c", aversion, 0.5),
        transitions={"w": lambda w, c, gross: gross * (w - c)},
        discount=0.94,
    )
    certain = (gross.probs @ gross.values ** (1 - aversion)) ** (1 / (1 - aversion))
    share = cl.solve(model).policy("c", w=unit / 2) / (unit / 2)
    assert share == pytest.approx(1 - (0.94 / certain) ** 0.5, rel=1e-5)


def test_epstein_zin_with_markov_income_is_the_same_in_dollars():
    def consumption(unit):
        states = {"a": cl.Spline(0, 20 * unit, 40, power=3), "y": INCOME.map(lambda y: unit * y)}
        solution = cl.solve(household(states=states, reward=cl.EpsteinZin("c", 200, 0.3)))
        return solution.policy("c", a=unit * np.array([1, 8]), y=unit * Y) / unit

    assert consumption(6e4) == pytest.approx(consumption(1), rel=1e-6)


@pytest.mark.parametrize("method", [cl.Collocation(), *EULER], ids=repr)
@pytest.mark.parametrize("constant", [0, 40])
def test_any_terminal_value_can_follow_a_domain_from_zero_wealth(method, constant):
    model = cl.Model(
        states={"w": cl.Spline(0, 8, 60, power=2)},
        controls={"c": cl.Interval(0, "w")},
        reward=cl.CRRA("c", 2),
        transitions={"w": lambda w, c: w - c},
        discount=1.0,
        horizon=4,
        terminal=lambda w: constant - 9 / (w + 1.5),
    )
    w = np.array([0.4, 1.2, 4, 7])
    expected = np.minimum(w / 4, (w + 1.5) / 7)
    assert cl.solve(model, method).policy("c", w=w, t=0) == pytest.approx(expected, rel=2e-3)


@pytest.mark.parametrize("basis", [cl.Spline(0, 5, 80, power=2), cl.Linear(0, 5, 3000, power=2)])
def test_a_terminal_value_of_minus_infinity_can_follow_a_reward_that_is_finite(basis):
    model = cl.Model(
        states={"w": basis},
        controls={"c": cl.Interval(0, "w")},
        reward=cl.CRRA("c", 0.5),
        transitions={"w": lambda w, c: w - c},
        discount=1.0,
        horizon=3,
        terminal=lambda w: -1 / w,
    )
    # Consumption is level, and its marginal utility is that of the bequest.
    expected = brentq(lambda c: c**-0.5 - (3 - 3 * c) ** -2, 0.01, 0.99)
    assert cl.solve(model).policy("c", w=3, t=0) == pytest.approx(expected, rel=2e-3)


@pytest.mark.parametrize("most", [1000.0, np.inf])
def test_a_choice_far_smaller_than_its_generous_interval_meets_its_condition(most):
    model = cl.Model(
        states={"w": cl.Spline(0.001, 1, 10)},
        controls={"left": cl.Interval(0, most)},
        reward=cl.CRRA(lambda w, left: w - left, 2),
        transitions={"w": "left"},
        discount=1.0,
        horizon=1,
        terminal=lambda w: np.log(w),
    )
    w = np.array([0.001, 0.004, 0.5])
    left = cl.solve(model).policy("left", w=w, t=0)
    assert left == pytest.approx((w - left) ** 2, rel=1e-6)
