"""An asset test: the reward jumps at a level of the state, and savers stop exactly there."""

import functools
import operator

import numpy as np
import pytest

import colloc as cl
from colloc.solution.solution import solved

INCOME = cl.MarkovChain([0.35, 1.4], [[0.75, 0.25], [0.2, 0.8]])
LIMIT = 0.31  # It is a knot of none of the bases.
ASSETS = np.arange(1601) / 400
BASES = {"linear": cl.Linear(0, 4, 150, power=1.5), "spline": cl.Spline(0, 4, 70, power=2)}


def claimant(basis, horizon, eligible=operator.le, **changes):
    declared = {
        "states": {"a": basis, "y": INCOME},
        "controls": {"savings": cl.Interval(0, lambda cash: np.minimum(cash, 4))},
        "definitions": {
            "paid": lambda a, y, limit: eligible(a, limit) & (y < 1),
            "cash": lambda a, y, paid: 1.01 * a + y + 0.3 * paid,
            "c": lambda cash, savings: cash - savings,
        },
        "reward": cl.CRRA("c", 2),
        "transitions": {"a": "savings"},
        "discount": 0.9,
        "horizon": horizon,
        "params": {"limit": LIMIT},
    }
    return cl.Model(**declared | changes)


@functools.cache
def by_search(horizon):
    """Return the first value, and the last period's take-up and mean assets, from no assets."""
    y, paid = INCOME.values[:, None], (ASSETS <= LIMIT) & (INCOME.values[:, None] < 1)
    c = (1.01 * ASSETS + y + 0.3 * paid)[..., None] - ASSETS
    reward, value, choices = -1 / c.clip(1e-9), np.zeros(paid.shape), []
    for _ in range(horizon or 110):
        options = reward + 0.9 * (INCOME.matrix @ value)[:, None]
        value, choices = options.max(axis=2), [options.argmax(axis=2), *choices]
    mass = np.outer([4 / 9, 5 / 9], ASSETS == 0)
    for choice in choices[:-1] if horizon else choices[:1] * 200:
        landed = [np.bincount(k, m, len(ASSETS)) for k, m in zip(choice, mass, strict=True)]
        mass = INCOME.matrix.T @ np.array(landed)
    return value, (mass * paid).sum(), mass.sum(axis=0) @ ASSETS


def first_period(horizon):
    return {"t": 0} if horizon else {}


@pytest.mark.parametrize("horizon", [5, None])
@pytest.mark.parametrize("basis", BASES)
def test_the_value_jumps_at_the_limit_and_savers_stop_exactly_there(basis, horizon):
    solution, near = cl.solve(claimant(BASES[basis], horizon)), slice(100, 150)
    state = {"y": INCOME.values[:, None]} | first_period(horizon)
    assert solution.value(a=ASSETS[near], **state) == pytest.approx(
        by_search(horizon)[0][:, near], rel=3e-4
    )
    assert solution.policy("savings", a=0.25, **state)[1] == LIMIT


@pytest.mark.parametrize("horizon", [5, None])
@pytest.mark.parametrize("basis", BASES)
def test_panels_and_distributions_keep_the_benefit(basis, horizon):
    solution = cl.solve(claimant(BASES[basis], horizon))
    _, take_up, assets = by_search(horizon)
    paths = cl.simulate(solution, horizon or 40, agents=20_000, seed=0, initial={"a": 0})
    assert paths["paid"][-1].mean() == pytest.approx(take_up, abs=0.012)
    assert not ((paths["a"] > LIMIT) & (paths["a"] < LIMIT + 1e-3)).any()
    found = cl.stationary(solution, initial={"a": 0})
    means = [np.ravel(found.mean(name))[-1] for name in ("paid", "a")]
    assert means == pytest.approx([take_up, assets], rel=5e-3)


def test_a_strict_limit_is_approached_from_below():
    solution = cl.solve(claimant(BASES["spline"], 5, operator.lt))
    assert LIMIT - 1e-11 < solution.policy("savings", a=0.25, y=1.4, t=0) < LIMIT


def test_a_control_that_is_not_the_next_state_lands_on_the_right_side():
    model = claimant(BASES["spline"], 5)
    model = model.replace(
        controls={"c": cl.Interval(0, "cash")},
        definitions={name: model.definitions[name] for name in ("paid", "cash")},
        transitions={"a": lambda cash, c: cash - c},
    )
    paths = cl.simulate(cl.solve(model), 5, agents=20_000, seed=0, initial={"a": 0})
    assert paths["paid"][-1].mean() == pytest.approx(by_search(5)[1], abs=0.012)
    assert (np.abs(paths["a"] - LIMIT) < 1e-10).mean() > 0.1
    assert not ((paths["a"] > LIMIT) & (paths["a"] < LIMIT + 1e-3)).any()


def test_a_choice_lands_on_the_limit_while_hours_move_its_bound():
    model = claimant(cl.Linear(0, 4, 101), 3).with_params(limit=0.32)  # A knot, where peaks rest.
    cash = lambda a, y, paid, hours: 1.01 * a + y * hours + 0.3 * paid
    model = model.replace(
        controls={"hours": cl.Interval(0.5, 1.5), **model.controls},
        definitions={**model.definitions, "cash": cash},
        reward=lambda c, hours: -1 / c - hours**2 / 2,
    )
    solution = cl.solve(model, check=None)
    a = cl.simulate(solution, 3, agents=300, seed=0, initial={"a": 0.3})["a"]
    assert (np.abs(a - 0.32) < 1e-7).mean() > 0.1
    assert not ((a > 0.32) & (a < 0.33)).any()


def test_savers_aim_at_a_limit_on_cash_in_the_shock_node_that_matters():
    model = cl.Model(
        states={"m": cl.Spline(0.3, 6, 60, power=2)},
        controls={"savings": cl.Interval(0, lambda m: np.minimum(m, 4))},
        shocks={"y": cl.Shock([0.35, 1.4], [0.5, 0.5])},
        reward=cl.CRRA(lambda m, savings: m + 0.3 * (m <= 0.7) - savings, 2),
        transitions={"m": lambda savings, y: 1.03 * savings + y},
        discount=0.9,
        horizon=2,
    )
    savings = cl.solve(model).policy("savings", m=1.8, t=0)
    assert 0.7 - 1e-10 < 1.03 * savings + 0.35 <= 0.7


def test_a_prize_for_reaching_a_level_at_the_end_is_just_reached():
    model = claimant(BASES["spline"], 1, terminal=lambda a: 2.0 * (a >= 0.77))
    assert cl.solve(model).policy("savings", a=0.5, y=1.4, t=0) == 0.77


def test_a_kink_in_the_state_is_no_jump():
    model = claimant(BASES["spline"], 3)
    cash = lambda a, y: y + np.where(a < 1, 1.05 * a, 0.05 + a)
    model = model.replace(definitions={"cash": cash, "c": model.definitions["c"]})
    assert not len(solved(cl.solve(model, check=None)).periods[0].grid.jumps)


@pytest.mark.parametrize("horizon", [5, None])
def test_a_saved_solution_keeps_its_jump(horizon, tmp_path):
    model, state = claimant(BASES["spline"], horizon), first_period(horizon)
    solution = cl.solve(model)
    cl.save(solution, tmp_path / "own.npz")
    again, a = cl.load(tmp_path / "own.npz", model), np.array([0.1, LIMIT, LIMIT + 1e-9])
    assert again.value(a=a, y=0.35, **state) == pytest.approx(solution.value(a=a, y=0.35, **state))
    assert again.policy("savings", a=0.25, y=1.4, **state) == LIMIT


@pytest.mark.parametrize("horizon", [5, None])
def test_savings_at_the_limit_move_one_for_one_with_it(horizon):
    slopes = cl.sensitivity(cl.solve(claimant(BASES["spline"], horizon)), "limit")
    found = slopes.policy("savings", "limit", a=0.25, y=1.4, **first_period(horizon))
    assert found == pytest.approx(1, rel=1e-4)


@pytest.mark.parametrize("tastes", [{}, {"mood": cl.Choice([0, 1], taste_scale=0.01)}])
def test_mean_assets_have_the_slope_in_the_limit_that_solving_again_shows(tastes, tmp_path):
    model = claimant(cl.Spline(0, 4, 150, power=2), None)
    model = model.replace(controls={**tastes, **model.controls})
    above, below = (
        cl.stationary(cl.solve(model.with_params(limit=x))).mean("a")
        for x in (LIMIT + 0.002, LIMIT - 0.002)
    )
    cl.save(cl.solve(model), tmp_path / "own.npz")
    found = cl.sensitivity(cl.load(tmp_path / "own.npz", model), "limit").mean("a", "limit")
    assert found == pytest.approx((above - below) / 0.004, rel=0.02)


def test_breakpoints_that_crowd_at_an_end_are_no_jump():
    basis = cl.Spline(0, 1000, 600, power=6)
    assert (np.diff(basis.nodes) > 0).all()
