"""Constraints beside the bounds, and their multipliers."""

import numpy as np
import pytest

import colloc as cl

W = np.linspace(1.0, 4, 7)


def shopper(constraint, **controls):
    return cl.Model(
        states={"w": cl.Spline(0.5, 5, 8)},
        controls=controls,
        reward=(lambda x, y: np.log(x) + 2 * np.log(y)) if "y" in controls else lambda x: np.log(x),
        constraints={"budget": constraint},
        transitions={"w": "w"},
        discount=0.0,
        horizon=1,
    )


BOX = cl.Interval(0, 6)


def test_a_curved_constraint_on_one_control_binds_exactly():
    solution = cl.solve(shopper(lambda w, x: w - x**2, x=BOX))
    assert solution.policy("x", w=W, t=0) == pytest.approx(np.sqrt(W), rel=1e-12)
    assert solution.multiplier("budget", w=W, t=0) == pytest.approx(1 / (2 * W), rel=1e-9)
    assert not solution.multiplier("x", w=W, t=0).any()


@pytest.mark.parametrize("power", [1, 2])
def test_a_budget_over_two_goods_has_the_textbook_multiplier(power):
    solution = cl.solve(shopper(lambda w, x, y: w - x**power - y**power, x=BOX, y=BOX))
    assert solution.policy("y", w=W, t=0) == pytest.approx((2 * W / 3) ** (1 / power), rel=1e-5)
    assert solution.multiplier("budget", w=W, t=0) == pytest.approx(3 / (power * W), rel=1e-4)


def saver(**changes):
    declared = {
        "states": {
            "a": cl.Spline(0, 20, 70, power=2.5),
            "y": cl.MarkovChain([0.5, 1.5], [[0.8, 0.2], [0.2, 0.8]]),
        },
        "controls": {"savings": cl.Interval(0, "cash")},
        "definitions": {
            "cash": lambda a, y: 1.02 * a + y,
            "c": lambda cash, savings: cash - savings,
        },
        "reward": cl.CRRA("c", 2),
        "transitions": {"a": "savings"},
        "discount": 0.93,
        "params": {"floor": 0.3},
    }
    return cl.Model(**declared | changes)


@pytest.mark.parametrize(
    "method", [cl.Collocation(), cl.ValueIteration(howard=20), cl.EndogenousGrid()]
)
def test_a_constraint_acts_as_the_bound_that_it_amounts_to(method):
    bounded = cl.solve(saver(controls={"savings": cl.Interval("floor", "cash")}))
    constrained = cl.solve(
        saver(constraints={"least": lambda savings, floor: savings - floor}), method
    )
    state = {"a": np.linspace(0.3, 3, 10), "y": 0.5}
    assert constrained.policy("c", **state) == pytest.approx(bounded.policy("c", **state), rel=1e-6)
    slack = constrained.multiplier("least", **state)
    assert slack == pytest.approx(bounded.multiplier("savings", **state), rel=1e-5, abs=1e-9)
    assert slack[0] > 0 == slack[-1]
    ours, theirs = (
        cl.sensitivity(s, "floor").value("floor", **state) for s in (constrained, bounded)
    )
    assert ours == pytest.approx(theirs, rel=1e-4)


def test_the_multiplier_of_a_bound_is_the_gap_in_the_euler_equation():
    solution = cl.solve(saver())
    tomorrow = solution.policy("c", a=0, y=[0.5, 1.5]) ** -2.0 @ [0.8, 0.2]
    assert solution.multiplier("savings", a=0, y=0.5) == pytest.approx(
        4 - 0.93 * 1.02 * tomorrow, rel=1e-3
    )


def test_constraints_that_no_choice_meets_are_named():
    with pytest.raises(cl.ModelError, match="no choice meets the constraint 'budget' at w=0.5"):
        cl.solve(shopper(lambda w, x: w - 1 - x, x=BOX))


def test_time_iteration_names_a_method_that_takes_constraints():
    with pytest.raises(cl.ModelError, match=r"constraints.*Collocation\(\) does"):
        cl.solve(saver(constraints={"least": "savings"}), cl.TimeIteration())


def test_a_budget_over_three_controls_gives_the_growth_model():
    model = cl.Model(
        states={"k": cl.Spline(0.06, 0.5, 20)},
        controls={"x": cl.Interval(0, 1), "y": cl.Interval(0, 1), "saved": cl.Interval(0.06, 0.5)},
        reward=lambda x, y: 0.4 * np.log(x) + 0.6 * np.log(y),
        constraints={"budget": lambda k, x, y, saved: k**0.4 - x - y - saved},
        transitions={"k": "saved"},
        discount=0.9,
    )
    solution, k = cl.solve(model), np.linspace(0.1, 0.4, 5)
    assert solution.policy("saved", k=k) == pytest.approx(0.36 * k**0.4, rel=1e-3)
    assert solution.multiplier("budget", k=k) == pytest.approx(1 / (0.64 * k**0.4), rel=1e-3)


@pytest.mark.filterwarnings("ignore:the basis is too coarse")
def test_grid_search_has_no_multipliers():
    with pytest.raises(cl.ModelError, match=r"no multipliers.*Collocation\(\) does"):
        cl.solve(saver(), cl.GridSearch(howard=20)).multiplier("savings", a=0, y=0.5)


def test_the_best_of_several_feasible_stretches_is_found():
    # Feasible are x from 1 to 2 and from 4 to 5, and the peak at 2.9 is nearer the first.
    gaps = shopper(lambda x: -(x - 1) * (x - 2) * (x - 4) * (x - 5), x=BOX)
    solution = cl.solve(gaps.replace(reward=lambda x: -((x - 2.9) ** 2)))
    assert solution.policy("x", w=1, t=0) == pytest.approx(2)
    assert solution.multiplier("budget", w=1, t=0) == pytest.approx(1.8 / 6)


@pytest.mark.parametrize("test", [lambda w, x: x <= w, lambda w: w > 2])
def test_a_constraint_that_is_a_comparison_is_told_to_be_a_difference(test):
    with pytest.raises(cl.ModelError, match="'budget' returned True or False.*return x - y"):
        cl.solve(shopper(test, x=BOX))
