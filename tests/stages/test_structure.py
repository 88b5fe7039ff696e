"""Choices that rest on kinks, idle controls, and kinks in the value."""

import pickle

import numpy as np
import pytest

import colloc as cl
from colloc.graph.switches import surely_minus_infinity
from colloc.graph.traced import variable

W = np.array([1.0, 2.0, 3.0])


def one_period(reward, **controls):
    return cl.solve(
        cl.Model(
            states={"w": cl.Spline(1, 3, 5)},
            controls=controls,
            reward=reward,
            transitions={"w": "w"},
            discount=0.0,
            horizon=1,
        ),
        check=None,  # Five nodes need not hold the value, and the policy does not rest on it.
    )


@pytest.mark.parametrize(
    "cost",
    [
        lambda excess: 5 * np.maximum(excess, 0),
        lambda excess: np.where(excess > 0, 9.0, 0.0),
        lambda excess: np.where(excess <= 0, 0.0, np.inf),
    ],
    ids=["kink", "jump", "wall"],
)
@pytest.mark.parametrize("curved", [False, True])
@pytest.mark.parametrize("nested", [False, True])
def test_a_budget_that_is_written_as_a_cost_gives_cobb_douglas_shares(cost, curved, nested):
    price = (lambda x: x * x) if curved else (lambda x: x)
    solution = one_period(
        lambda x, y, w: 0.3 * np.log(price(x)) + 0.7 * np.log(y) - cost(price(x) + 2 * y - w),
        x=cl.Interval(0, 4),
        y=cl.Interval(0, (lambda x: 3 + x) if nested else 3),
    )
    assert price(solution.policy("x", w=W, t=0)) == pytest.approx(0.3 * W, rel=1e-6)
    assert solution.policy("y", w=W, t=0) == pytest.approx(0.35 * W, rel=1e-6)


def test_three_controls_share_a_ridge():
    solution = one_period(
        lambda x, y, z, w: np.log(x * y * z * z) - np.where(x + y + z > w, 50, 0),
        **dict.fromkeys("xyz", cl.Interval(0, 4)),
    )
    assert solution.policy("z", w=W, t=0) == pytest.approx(W / 2, rel=1e-6)


def test_both_ends_of_a_narrow_band_are_found():
    solution = one_period(
        lambda x, w: -((x - 5 * (w - 2)) ** 2) / 100 - (np.abs(x - 0.5) > 0.001),
        x=cl.Interval(-9, 9),
    )
    assert solution.policy("x", w=[1, 3], t=0) == pytest.approx([0.499, 0.501], abs=1e-7)


@pytest.mark.parametrize("order", [1, -1])
def test_an_idle_control_still_decides_whether_to_leave_a_bound(order):
    controls = {"chance": cl.Interval(0, 1), "target": cl.Interval(0, 10)}
    solution = one_period(
        lambda chance, target, w: chance * (0.01 - (target - 3 * w) ** 2) - 0.1 * chance**2,
        **dict(list(controls.items())[::order]),
    )
    w = np.linspace(1, 3, 21)
    assert solution.policy("chance", w=w, t=0) == pytest.approx(0.05, rel=1e-6)


def option(basis, cost=1.0):
    return cl.Model(
        states={"worth": basis},
        controls={"invest": cl.Choice([0, 1])},
        shocks={"growth": cl.lognormal(7, mean_log=-0.005, sd_log=0.1)},
        reward=lambda worth, invest, cost: invest * (worth - cost),
        transitions={"worth": lambda worth, growth: worth * growth},
        discount=lambda invest: 0.95 * (1 - invest),
        params={"cost": cost},
    )


@pytest.mark.parametrize("n", [45, 50, 55, 80])
def test_an_option_is_valued_rightly_beside_its_threshold(n):
    model = option(cl.Spline(0, 10, n))
    shock, worth, value = model.shocks["growth"], np.linspace(0, 10, 5001), np.zeros(5001)
    for _ in range(300):
        waiting = shock.probs @ np.interp(shock.values[:, None] * worth, worth, value)
        value = np.maximum(worth - 1, 0.95 * waiting)
    x = np.linspace(1, 1.6, 13)
    assert cl.solve(model).value(worth=x) == pytest.approx(np.interp(x, worth, value), rel=4e-3)


def test_the_solvers_knots_leave_the_basis_and_coefficients_as_they_were_asked_for(tmp_path):
    model = option(basis := cl.Spline(0, 10, 50))
    solution, x = cl.solve(model), np.linspace(1, 1.5, 11)
    cl.save(solution, tmp_path / "option.npz")
    for twin in (
        solution,
        cl.load(tmp_path / "option.npz", model),
        pickle.loads(pickle.dumps(solution)),
    ):
        assert np.array_equal(twin.value.basis.nodes, basis.nodes)
        at_nodes = basis.evaluate(twin.value.coefficients, basis.nodes)
        assert at_nodes == pytest.approx(solution.value(worth=basis.nodes), abs=1e-12)
        assert np.array_equal(twin.value(worth=x), solution.value(worth=x))


def test_knots_follow_a_threshold_from_a_warm_start():
    model, x = option(cl.Spline(0, 10, 50)), np.linspace(1, 2, 11)
    moved = model.with_params(cost=1.2)
    warm = cl.solve(moved, initial=cl.solve(model))
    assert warm.value(worth=x) == pytest.approx(cl.solve(moved).value(worth=x), rel=1e-4)


def test_the_value_of_an_option_has_the_slope_that_its_homogeneity_implies():
    solution = cl.solve(option(cl.Spline(0, 10, 200)))
    # The derivative in the cost is V - x V', whose mean over x follows from integrating by parts.
    x = np.linspace(0.6, 1.2, 601)
    value, by_cost = (
        solution.value(worth=x),
        cl.sensitivity(solution, "cost").value("cost", worth=x),
    )
    expected = 2 * value.mean() - np.diff((x * value)[[0, -1]])[0] / 0.6
    assert by_cost.mean() == pytest.approx(expected, rel=0.02)


def test_a_rival_peak_at_a_few_of_many_states_is_found():
    bump = lambda x, w: (2 - 40 * (w - 2.5) ** 2).clip(0.5) * np.exp(-((x - 0.8) ** 2) / 0.01)
    solution = one_period(
        lambda x, w: 1 - 3 * (x - 0.2) ** 2 + bump(x, w) * 0.6, x=cl.Interval(0, 1)
    )
    w, x = np.linspace(1, 3, 20_001), np.linspace(0, 1, 2001)
    expected = x[(-3 * (x - 0.2) ** 2 + bump(x, w[::100, None]) * 0.6).argmax(axis=1)]
    assert np.ptp(expected) > 0.5
    assert solution.policy("x", w=w, t=0)[::100] == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize("anyone_may_work", [True, False])
def test_a_choice_that_is_ruled_out_changes_nothing_about_the_others(anyone_may_work):
    def reward(m, savings, work, able):
        barred = work > able * anyone_may_work
        return np.sqrt(m - savings) - 0.05 * work + np.where(barred, -np.inf, 0)

    model = cl.Model(
        states={"m": cl.Spline(0.1, 5, 30), "able": cl.Discrete([0, 1])},
        controls={"work": cl.Choice([0, 1]), "savings": cl.Interval(0, "m")},
        reward=reward,
        transitions={"m": lambda savings, work: savings + 0.2 + work, "able": "able"},
        discount=0.9,
        horizon=2,
    )
    solution, m = cl.solve(model), np.array([2.0, 3.0])
    # With income y tomorrow, c' = 0.81 c and c + c' = m + y.
    for able in (0, 1):
        works = able * anyone_may_work
        assert solution.policy("work", m=m, able=able, t=0).tolist() == [works] * 2
        expected = m - (m + 0.2 + works) / 1.81
        assert solution.policy("savings", m=m, able=able, t=0) == pytest.approx(expected, abs=2e-3)


@pytest.mark.parametrize("kind", [bool, int, float])
def test_the_graph_shows_where_no_control_can_help(kind):
    x, barred = variable([1.0, 2.0]), np.array([1, 0], dtype=kind)
    ruled_out = np.where(barred, -np.inf, np.log(x)) - x
    assert surely_minus_infinity((ruled_out + x).node).tolist() == [True, False]
    for open_to_all in (x - ruled_out, np.where(x > 1, ruled_out, x), np.maximum(ruled_out, x)):
        assert not surely_minus_infinity(open_to_all.node).any()


def test_a_peak_where_a_ridge_meets_a_bound_is_found():
    """Spending all of w on k avoids a fee that is only just worth paying at a far larger k."""
    model = cl.Model(
        states={"w": cl.Spline(0.8, 1.2, 6)},
        controls={"k": cl.Interval(0.2, 5), "cash": cl.Interval(0, 3)},
        reward=lambda w, k, cash: 2.3 * np.sqrt(k) - k - 0.1 * cash - 0.03 * (k + cash > w),
        transitions={"w": "w"},
        discount=0.9,
        horizon=1,
    )
    w = np.linspace(0.8, 1.2, 41)
    gain = lambda k: 2.3 * np.sqrt(k) - k
    best = np.where(gain(w) > gain(1.15**2) - 0.03, w, 1.15**2)
    assert cl.solve(model).policy("k", w=w, t=0) == pytest.approx(best, rel=1e-6)
