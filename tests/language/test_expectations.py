"""Expectations of tomorrow's policy, as the price of debt needs them."""

import warnings

import numpy as np
import pytest

import colloc as cl

INCOME = cl.MarkovChain([0.8, 1.0, 1.2], [[0.7, 0.2, 0.1], [0.2, 0.6, 0.2], [0.1, 0.2, 0.7]])
DEBTS = np.linspace(0, 0.6, 13)


def borrower(debt, borrow, **changes):
    """Whoever defaults loses a fifth of income and cannot borrow in that period."""
    declared = {
        "states": {"debt": debt, "y": INCOME},
        "controls": {"default": cl.Choice([0, 1], taste_scale=0.1), "borrow": borrow},
        "expectations": {"repaid": lambda default: 1 - default},
        "definitions": {
            "c": lambda y, debt, borrow, default, repaid, r: np.where(
                default, 0.8 * y, y - debt + repaid * borrow / (1 + r)
            )
        },
        "reward": cl.CRRA("c", 1),
        "transitions": {"debt": lambda borrow, default: borrow * (1 - default)},
        "discount": 0.8,
        "params": {"r": 0.02},
    }
    return cl.Model(**declared | changes)


def backwards(debts, periods):
    """Return the value, and the chance of repayment that is expected, by debt and income."""
    y, value = INCOME.values, np.zeros((len(debts), 3))
    implied = np.zeros(value.shape)
    for _ in range(periods):
        later, repaid = 0.8 * value @ INCOME.matrix.T, implied
        c = y - debts[:, None, None] + repaid * debts[:, None] / 1.02
        keep, quit_ = (np.log(c) + later).max(axis=1), np.log(0.8 * y) + later[0]
        value = 0.1 * np.logaddexp(keep / 0.1, quit_ / 0.1)
        implied = np.exp((keep - value) / 0.1) @ INCOME.matrix.T
    return value, repaid


@pytest.mark.parametrize("horizon", [None, 4])
def test_debt_on_a_grid_is_priced_as_by_plain_iteration(horizon):
    solution = cl.solve(borrower(cl.Discrete(DEBTS), cl.Choice(DEBTS), horizon=horizon))
    value, repaid = backwards(DEBTS, horizon or 150)
    state = {"debt": DEBTS[:, None], "y": INCOME.values} | ({"t": 0} if horizon else {})
    assert solution.value(**state) == pytest.approx(value, abs=1e-7)
    assert solution.expectation("repaid", **state) == pytest.approx(repaid, abs=1e-6)


@pytest.mark.parametrize("horizon", [None, 4])
@pytest.mark.parametrize("method", [cl.Collocation(), cl.ValueIteration(howard=20)])
def test_continuous_debt_is_priced_as_on_a_fine_grid(method, horizon):
    model = borrower(cl.Spline(0, 0.6, 30), cl.Interval(0, 0.6), horizon=horizon)
    solution, debts = cl.solve(model, method), np.linspace(0, 0.6, 301)
    value, repaid = backwards(debts, horizon or 70)
    state = {"debt": debts[::20, None], "y": INCOME.values} | ({"t": 0} if horizon else {})
    assert solution.value(**state) == pytest.approx(value[::20], abs=2e-5)
    assert solution.expectation("repaid", **state) == pytest.approx(repaid[::20], abs=1e-4)


def perpetual_borrower(scale, n=30):
    """Return a model in which a tenth of the debt matures, and default ends it with a value."""
    return cl.Model(
        states={"owed": cl.Discrete(range(n)), "y": cl.tauchen(7, rho=0.9, innovation_sd=0.03)},
        controls={"owing": cl.Choice(range(-1, n), taste_scale=scale)},
        expectations={"price": lambda owing, price: (owing >= 0) * (0.12 + 0.9 * price) / 1.02},
        definitions={
            "c": lambda y, owed, owing, price: (
                np.exp(y) + 1.5 / n * (price * (owing - 0.9 * owed) - 0.12 * owed)
            )
        },
        reward=lambda c, owing, y: np.where(owing < 0, 4 * y - 0.5, np.log(np.fmax(c, 1e-9))),
        transitions={"owed": lambda owing: np.maximum(owing, 0)},
        discount=lambda owing: 0.93 * (owing >= 0),
    )


def test_long_term_debt_with_small_taste_shocks_has_the_prices_of_a_long_horizon():
    model, scale, n = perpetual_borrower(0.004), 0.004, 30
    y, matrix, b = model.states["y"].values, model.states["y"].matrix, 1.5 / n * np.arange(n)
    value, price = np.zeros((2, len(y), n))
    for _ in range(1500):
        c = np.exp(y)[:, None, None] + price[:, None] * (b - 0.9 * b[:, None]) - 0.12 * b[:, None]
        repay = (np.log(np.fmax(c, 1e-9)) + 0.93 * (matrix @ value)[:, None]) / scale
        total = np.logaddexp(np.logaddexp.reduce(repay, axis=2), (4 * y[:, None] - 0.5) / scale)
        paid = (np.exp(repay - total[..., None]) * (0.12 + 0.9 * price[:, None])).sum(axis=2)
        value, price = scale * total, matrix @ paid / 1.02
    assert np.ptp(price) > 0.5
    found = cl.solve(model).expectation("price", owed=np.arange(n), y=y[:, None])
    assert found == pytest.approx(price, abs=1e-5)


def contrarian(scale):
    """Return a model of those who go out only if they expect to stay in, and the reverse."""
    return cl.Model(
        states={"y": INCOME},
        controls={"out": cl.Choice([0, 1], taste_scale=scale)},
        expectations={"crowd": "out"},
        reward=lambda out, crowd: out * (0.3 - crowd),
        discount=0.9,
    )


def test_expectations_that_plain_steps_overshoot_are_found_by_damped_ones():
    crowd = cl.solve(contrarian(0.03)).expectation("crowd", y=1.0)
    assert crowd == pytest.approx(1 / (1 + np.exp((crowd - 0.3) / 0.03)), abs=1e-6)


def test_expectations_that_no_choice_bears_out_are_an_error():
    with pytest.raises(cl.ConvergenceError, match="still move.*give each Choice a taste_scale"):
        cl.solve(contrarian(0.0))


def test_max_iter_stops_the_expectations_too():
    with pytest.raises(cl.ConvergenceError, match="after 2 iterations. Raise max_iter=2"):
        cl.solve(perpetual_borrower(0.004), max_iter=2)


def test_a_price_that_bounds_the_choice_is_that_of_a_long_horizon():
    model = borrower(
        cl.Spline(0, 0.6, 30),
        cl.Interval(0, 0.6),
        constraints={"rating": lambda repaid, borrow: 0.01 + 0.1 * repaid - borrow},
    )
    state = {"debt": DEBTS[:, None], "y": INCOME.values}
    found = cl.solve(model, check=None).expectation("repaid", **state)
    long = cl.solve(model.replace(horizon=50), check=None).expectation("repaid", t=0, **state)
    assert found == pytest.approx(long, abs=1e-4)


def test_an_expectation_may_use_itself_as_the_price_of_a_perpetuity_does():
    model = cl.Model(
        states={"y": INCOME},
        expectations={"payoff": lambda y, payoff: y + 0.9 * payoff},
        reward="payoff",
        discount=0.5,
    )
    exact = np.linalg.solve(np.eye(3) - 0.9 * INCOME.matrix, INCOME.matrix @ INCOME.values)
    assert cl.solve(model).policy("payoff", y=INCOME.values) == pytest.approx(exact, rel=1e-5)


def test_lenders_break_even_along_simulated_paths():
    solution = cl.solve(borrower(cl.Spline(0, 0.6, 30), cl.Interval(0, 0.6)))
    paths = cl.simulate(solution, 30, agents=2000, seed=0)
    assert paths["repaid"][:-1].mean() == pytest.approx(1 - paths["default"][1:].mean(), abs=0.005)


def test_a_price_has_the_derivative_that_solving_again_shows():
    model = borrower(cl.Spline(0, 0.6, 30), cl.Interval(0, 0.6))
    state = {"debt": 0.1, "y": 1.0, "default": 0}
    above, below = (
        cl.solve(model.with_params(r=r)).policy("repaid", **state) for r in (0.021, 0.019)
    )
    slope = cl.sensitivity(cl.solve(model), "r").policy("repaid", "r", **state)
    assert slope == pytest.approx((above - below) / 0.002, rel=2e-3)


def test_an_expectation_in_a_transition_is_refused():
    with pytest.raises(
        cl.ModelError, match="transition of 'debt' uses 'repaid'.*Make tomorrow's state the control"
    ):
        borrower(
            cl.Spline(0, 1, 9),
            cl.Interval(0, 1),
            transitions={"debt": lambda borrow, repaid: borrow / repaid},
        )


def test_a_price_that_its_basis_cannot_follow_is_mended_or_warned_of():
    steep = {"default": cl.Choice([0, 1], taste_scale=0.02), "borrow": cl.Interval(0, 0.6)}
    coarse, fine = (
        borrower(cl.Spline(0, 0.6, n), None, controls=steep, horizon=2) for n in (8, 150)
    )
    with warnings.catch_warnings(record=True) as heard:
        warnings.simplefilter("always")
        solution = cl.solve(coarse)
    state = {"debt": np.linspace(0.1, 0.5, 41), "y": 1.0, "t": 0}
    gap = solution.expectation("repaid", **state) - cl.solve(fine).expectation("repaid", **state)
    assert heard or np.abs(gap).max() < 0.01
