"""Finite horizons: the period, parameters by age, and terminal values."""

import pickle

import numpy as np
import pytest

import colloc as cl

CAKE = cl.gallery.cake_finite(horizon=4)
W, T = np.array([[0.2], [0.7], [1.0]]), np.arange(4)


def check_cake(solution, weights, gamma):
    """Compare with the cake whose periods, and perhaps a bequest, have these present weights."""
    slices = np.asarray(weights) ** (1 / gamma)
    shares = (slices / np.cumsum(slices[::-1])[::-1])[:4]
    assert solution.policy("c", w=W, t=T) == pytest.approx(W * shares, rel=1e-6)
    eaten = slices / slices.sum()
    utility = np.log(eaten) if gamma == 1 else eaten ** (1 - gamma) / (1 - gamma)
    assert solution.value(w=1, t=0) == pytest.approx(utility @ weights, rel=1e-6)


@pytest.mark.parametrize("gamma", [0.5, 1, 1.0001, 3])
def test_needs_and_survival_can_be_indexed_by_age(gamma):
    needs, survival = [1, 2, 0.5, 1.5], [0.99, 0.9, 0.6, 0.0]
    model = CAKE.replace(
        reward=cl.CRRA("c", gamma, weight=lambda needs, t: needs[t]),
        discount=lambda survival, t: survival[t],
        params={"size": 1, "needs": needs, "survival": survival},
    )
    check_cake(cl.solve(model), np.cumprod([1, *survival[:3]]) * needs, gamma)


@pytest.mark.parametrize("beta", [1, 1.2])
def test_a_finite_horizon_allows_any_patience(beta):
    check_cake(cl.solve(CAKE.with_params(beta=beta)), beta**T, 2)


@pytest.mark.parametrize("gamma", [0.5, 1, 1.0001, 3])
def test_a_crra_bequest_is_one_more_slice(gamma):
    model = CAKE.with_params(gamma=gamma).replace(terminal=cl.CRRA("w", "gamma", weight=4))
    check_cake(cl.solve(model), 0.95 ** np.arange(5) * [1, 1, 1, 1, 4], gamma)


# Any other terminal value makes the basis hold the value itself, which must be finite at w = 0.
ROOT_CAKE = CAKE.with_params(gamma=0.5).replace(states={"w": cl.Spline(0, 1, 400, power=3)})


def test_a_bequest_can_be_any_function():
    solution = cl.solve(ROOT_CAKE.replace(terminal=lambda w: 8 * np.sqrt(w)))
    check_cake(solution, 0.95 ** np.arange(5) * [1, 1, 1, 1, 4], 0.5)


@pytest.mark.parametrize("terminal", [-3.0, 50.0])
def test_a_constant_terminal_value_adds_its_present_worth(terminal):
    value = cl.solve(ROOT_CAKE.replace(terminal=terminal)).value(w=1, t=0)
    assert value == pytest.approx(2 * np.sum(0.95 ** (2 * T)) ** 0.5 + 0.95**4 * terminal)


def test_an_infinite_value_that_no_basis_holds_asks_for_a_higher_lower_bound():
    with pytest.raises(cl.ModelError, match="w=0.*Raise the lower bound"):
        cl.solve(CAKE.replace(terminal=lambda w: -1 / w), cl.Collocation(transform=None))


def test_bounds_and_transitions_know_the_period():
    model = cl.Model(
        states={"x": cl.Spline(-1, 1, 6)},
        controls={"u": cl.Interval(0, lambda t: t)},
        reward=lambda x, u: x + u,
        transitions={"x": lambda x, t: x / (t + 2)},
        discount=1,
        horizon=3,
    )
    solution = cl.solve(model)
    assert solution.policy("u", x=0, t=[2, 0, 1]).tolist() == [2, 0, 1]
    assert solution.value(x=0.6, t=0) == pytest.approx(0.6 + 0.3 + 0.1 + 3)


def test_a_single_period_eats_everything():
    assert cl.solve(CAKE.replace(horizon=1)).policy("c", w=W, t=0) == pytest.approx(W)


def test_a_pickled_solution_keeps_every_period():
    check_cake(pickle.loads(pickle.dumps(cl.solve(CAKE))), 0.95**T, 2)


@pytest.mark.parametrize(
    ("state", "message"),
    [({}, "give a value for 't'"), ({"t": 4}, "t=4"), ({"t": -1}, "t=-1"), ({"t": 0.5}, "t=0.5")],
)
def test_a_query_needs_one_of_the_periods(state, message):
    with pytest.raises(cl.ModelError, match=message):
        cl.solve(CAKE).policy("c", w=1, **state)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"horizon": 0}, "horizon"),
        ({"horizon": 2.5}, "horizon"),
        ({"horizon": None, "terminal": 1}, "needs a horizon"),
        ({"horizon": None, "discount": lambda t: 0.9}, "horizon"),
        ({"terminal": lambda c: c}, "nothing is chosen"),
        ({"terminal": lambda w: w * np.nan, "reward": "c"}, "terminal"),
        ({"discount": lambda t: np.array([0.9, 0.9])[t]}, "discount"),
        ({"discount": lambda t: np.where(t == 2, -0.5, 0.9)}, "discount.*-0.5"),
        ({"controls": {"c": cl.Interval(lambda t: 0.5 * (t == 1), "w")}}, "lower bound.*t=1"),
    ],
)
def test_a_wrong_finite_horizon_model_is_explained(changes, message):
    with pytest.raises(cl.ModelError, match=message):
        cl.solve(CAKE.replace(**changes))


@pytest.mark.parametrize("gamma", [0.1, 0.4, 0.7])
@pytest.mark.parametrize("lowest", [0.01, 0.03, 0.07])
def test_a_climb_leaves_a_bound_at_which_the_slope_is_infinite_but_for_rounding(gamma, lowest):
    model = cl.Model(
        states={"w": cl.Spline(lowest, 1, 20, power=2.5)},
        controls={"saved": cl.Interval(0, np.inf)},
        reward=cl.CRRA(lambda w, saved: w - saved, gamma),
        transitions={"w": "saved"},
        discount=0.9,
        horizon=2,
    )
    share = 1 / (1 + 0.9 ** (-1 / gamma))
    assert cl.solve(model, check=None).policy("saved", w=0.5, t=0) == pytest.approx(share / 2)
