"""Objectives with several peaks, against brute force on a fine grid."""

import numpy as np
import pytest

import colloc as cl
from colloc.methods.warm_up import rough_solution
from colloc.model.model import described
from colloc.stages.maximise import Maximise
from colloc.stages.period import Period


def grid_values(rewards, beta):
    """Solve a deterministic problem on a grid, given `rewards[today, tomorrow]`."""
    value, rows = np.zeros(len(rewards)), np.arange(len(rewards))
    for _ in range(60):
        best = (rewards + beta * value).argmax(axis=1)
        for _ in range(40):
            value = rewards[rows, best] + beta * value[best]
    return value, best


def test_a_fixed_cost_gives_exact_inaction_between_lumps_of_investment():
    def profit(k, i):
        return 0.45 * k**0.6 - i - np.where(i != 0, 0.05, 0)

    model = cl.Model(
        states={"k": cl.Spline(0.5, 12, 200)},
        controls={"tomorrow": cl.Interval(0.5, 12)},
        definitions={"i": lambda tomorrow, k: tomorrow - 0.9 * k},
        reward=profit,
        transitions={"k": "tomorrow"},
        discount=0.95,
    )
    solution = cl.solve(model)
    # On this grid, doing nothing moves capital down by exactly 20 points.
    k = 12 * 0.9 ** (np.arange(600) / 20)
    investment = k - 0.9 * k[:, None]
    investment[np.abs(investment) < 1e-9] = 0
    value, best = grid_values(profit(k[:, None], investment), 0.95)
    idle = best == np.arange(600) + 20
    assert 50 < idle.sum() < 550
    assert solution.value(k=k) == pytest.approx(value, rel=1e-3)
    assert ((solution.policy("i", k=k) == 0) != idle).sum() <= 4


def test_a_stock_below_its_tipping_point_is_run_down_and_one_above_is_kept():
    def growth(left):
        return 2.5 * left**2 / (1 + left**2)

    model = cl.Model(
        states={"s": cl.Linear(0, 2.5, 300, power=2)},
        controls={"catch": cl.Interval(0, "s")},
        reward=lambda catch: np.sqrt(catch),
        transitions={"s": lambda s, catch: growth(s - catch)},
        discount=0.9,
    )
    solution = cl.solve(model)
    s = 2.4 * np.linspace(0, 1, 1200) ** 2
    catch = s[:, None] - np.sqrt(s / (2.5 - s))
    value, _ = grid_values(np.where(catch >= 0, np.sqrt(np.abs(catch)), -np.inf), 0.9)
    assert np.abs(solution.value(s=s) - value).mean() < 2e-3 * value.mean()
    assert growth(0.4 - solution.policy("catch", s=0.4)) < 0.4
    assert growth(0.8 - solution.policy("catch", s=0.8)) > 0.8


@pytest.mark.parametrize("controls", [1, 2])
def test_the_higher_of_two_peaks_is_found_wherever_it_is(controls):
    def bump(x, centre):
        return np.exp(-200 * (x - centre) ** 2)

    rewards = {
        1: lambda s, x: bump(x, 0.2) + 2 * s * bump(x, 0.83),
        2: lambda s, x, y: bump(x, 0.2) + 2 * s * bump(x, 0.83) - (y - x) ** 2,
    }
    model = cl.Model(
        states={"s": cl.Linear(0, 1, 12)},
        controls=dict.fromkeys("xy"[:controls], cl.Interval(0, 1)),
        reward=rewards[controls],
        transitions={"s": "s"},
        discount=0.5,
    )
    best = cl.solve(model).policy("x", s=[0, 0.3, 0.49, 0.51, 1])
    assert best == pytest.approx([0.2, 0.2, 0.2, 0.83, 0.83], abs=1e-7)


@pytest.mark.filterwarnings("ignore:the basis is too coarse")
def test_a_fixed_cost_on_one_of_two_controls_is_weighed_against_the_best_adjustment():
    model = cl.Model(
        states={"d": cl.Linear(0, 1, 5)},
        controls={"new": cl.Interval(0, 1), "y": cl.Interval(0, 2)},
        reward=lambda d, new, y: -((new - 0.5) ** 2) - (y - new) ** 2 - 0.04 * (new != d),
        transitions={"d": "new"},
        discount=0.0,
    )
    solution, d = cl.solve(model), np.array([0.1, 0.29, 0.31, 0.69, 0.71])
    expected = np.where(np.abs(d - 0.5) < 0.2, d, 0.5)
    assert solution.policy("new", d=d) == pytest.approx(expected, abs=1e-9)
    assert solution.policy("y", d=d) == pytest.approx(expected, abs=1e-9)


def test_two_controls_find_a_peak_on_a_diagonal_ridge():
    model = cl.Model(
        states={"s": cl.Linear(0.2, 0.8, 3)},
        controls={"x": cl.Interval(0, 1), "y": cl.Interval(0, 1)},
        reward=lambda s, x, y: -5 * np.abs(x - y) - (x + y - 2 * s) ** 2,
        transitions={"s": "s"},
        discount=0.0,
    )
    assert cl.solve(model, check=None).policy("x", s=[0.31, 0.7]) == pytest.approx(
        [0.31, 0.7], abs=1e-5
    )


def test_two_rough_climbs_of_one_peak_are_not_taken_for_rivals():
    model = cl.Model(
        states={"b": cl.Spline(0, 40, 10, power=3), "a": cl.Spline(0, 150, 10, power=3)},
        controls={"new_a": cl.Interval(0, 150), "new_b": cl.Interval(0, 40)},
        definitions={"cost": lambda a, new_a: 3 * (new_a - 1.01 * a) ** 2 / (a + 0.25)},
        reward=cl.CRRA(lambda a, b, new_a, new_b, cost: 0.4 + a + b - new_a - new_b - cost, 2),
        transitions={"b": "new_b", "a": "new_a"},
        discount=0.976,
    )
    with np.errstate(all="ignore"):
        start = rough_solution(Period.of(described(model), Maximise()))
    assert not start.hint.multimodal  # The problem is concave.
