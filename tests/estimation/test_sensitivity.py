"""Derivatives in parameters, against closed forms and against solving again."""

import numpy as np
import pytest

import colloc as cl
from colloc import gallery

W = np.array([0.2, 0.5, 0.9])
INCOME = gallery.income_fluctuation(r=0.03, a_max=40, n=40, n_income=3)
METHODS = [cl.Collocation(), cl.ValueIteration(howard=20), cl.TimeIteration(), cl.EndogenousGrid()]


def difference(solution, name, measure):
    value = solution.model.params[name]
    step = 1e-5 * (1 - value if 0.9 < value < 1 else abs(value))
    above, below = (
        measure(cl.solve(model, solution.method, tol=1e-11, initial=solution))
        for model in (solution.model.with_params(**{name: value + s}) for s in (step, -step))
    )
    return (np.asarray(above) - below) / (2 * step)


def close(expected):
    return pytest.approx(expected, abs=1e-4 * np.abs(expected).max() + 1e-7)


def test_cake_eating_has_the_derivatives_of_its_closed_form():
    slopes = cl.sensitivity(cl.solve(gallery.cake_eating()), ["beta", "gamma", "size"])
    root = 0.95**0.5
    assert slopes.policy("c", "beta", w=W) == pytest.approx(-W / (2 * root), rel=1e-6)
    assert slopes.policy("c", "gamma", w=W) == pytest.approx(W * root * np.log(0.95) / 4, rel=1e-6)
    assert slopes.value("beta", w=W) == pytest.approx(-1 / (W * root * (1 - root) ** 3), rel=1e-6)
    assert slopes.policy("c", "size", w=W) == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize("method", METHODS, ids=repr)
def test_log_growth_has_the_derivatives_of_alpha_beta_output(method):
    solution = cl.solve(gallery.stochastic_growth(n_productivity=3), method, tol=1e-10)
    slopes, k = cl.sensitivity(solution, ["alpha", "beta", "rho"]), np.array([0.1, 0.2, 0.3])
    exact = {"beta": 0.36 * k**0.36, "alpha": 0.96 * k**0.36 * (1 + 0.36 * np.log(k)), "rho": 0}
    for name, slope in exact.items():
        assert slopes.policy("savings", name, k=k, z=1) == pytest.approx(slope, abs=1e-6)


@pytest.mark.parametrize("t", [0, 5, 9])
def test_a_finite_cake_has_the_derivative_of_its_closed_form(t):
    slopes, i = cl.sensitivity(cl.solve(gallery.cake_finite()), "beta"), np.arange(10 - t)
    exact = -W * (i / 2 * 0.95 ** (i / 2 - 1)).sum() / (0.95 ** (i / 2)).sum() ** 2
    assert slopes.policy("c", "beta", w=W, t=t) == pytest.approx(exact, abs=1e-6)


def test_an_array_of_rewards_moves_values_by_the_discounted_visits():
    matrix = np.array([[0.8, 0.2], [0.4, 0.6]])
    model = cl.Model(
        states={"s": cl.MarkovChain([0, 1], matrix)},
        controls={"work": cl.Choice([0, 1])},
        reward=lambda s, work, pay: work * np.where(s == 1, pay[1], pay[0]),
        discount=0.9,
        params={"pay": np.array([1.0, 2.0])},
    )
    slopes = cl.sensitivity(cl.solve(model), "pay").value("pay", s=[0, 1])
    assert slopes == pytest.approx(np.linalg.inv(np.eye(2) - 0.9 * matrix), rel=1e-6)


@pytest.mark.parametrize(
    ("build", "name", "control", "state"),
    [
        (gallery.growth, "beta", "savings", {"k": 0.2}),
        (gallery.cake_markov_tastes, "stay_low", "c", {"w": W, "taste": 0.8}),
        (gallery.cake_iid_tastes, "p_high", "c", {"w": W, "taste": 1.2}),
        (gallery.cake_unseen_tastes, "gamma", "c", {"w": W, "last_taste": 0.8}),
        (gallery.cake_endowment, "p_high", "c", {"cash": [3, 8]}),
        (gallery.firm_investment, "eta", "capital", {"k": 1.0, "z": None}),
        (gallery.adjustment_costs, "delta", "rate", {"k": 5.0, "z": 1}),
        (gallery.habit_formation, "theta", "c", {"k": 4.0, "habit": 1.2}),
        (gallery.ben_porath, "ability", "study", {"h": 2.0, "t": 20}),
        *[
            (lambda: INCOME, name, "c", {"a": [1, 5], "y": 1})
            for name in ("beta", "gamma", "r", "borrowing", "rho", "sd")
        ],
    ],
)
def test_values_and_policies_match_central_differences(build, name, control, state):
    model = build()
    state = {k: model.states[k].values if v is None else v for k, v in state.items()}
    solution = cl.solve(model, tol=1e-11)
    slopes = cl.sensitivity(solution, name)
    value, policy = difference(
        solution, name, lambda s: [s.value(**state), s.policy(control, **state)]
    )
    assert slopes.value(name, **state) == close(value)
    assert slopes.policy(control, name, **state) == close(policy)


@pytest.mark.filterwarnings("ignore:the basis is too coarse")
def test_grid_search_values_match_central_differences():
    solution = cl.solve(INCOME, cl.GridSearch(howard=20), tol=1e-11)
    expected = difference(solution, "beta", lambda s: s.value(a=[1, 5], y=1))
    assert cl.sensitivity(solution, "beta").value("beta", a=[1, 5], y=1) == close(expected)


@pytest.mark.parametrize("name", ["beta", "replacement_cost", "theta", "p0", "taste_scale"])
def test_choice_probabilities_match_central_differences(name):
    solution, x = cl.solve(gallery.bus_engine(beta=0.99)), [10, 50, 89]
    expected = difference(solution, name, lambda s: s.probabilities("replace", mileage=x))
    slopes = cl.sensitivity(solution, name)
    assert slopes.probabilities("replace", name, mileage=x) == close(expected)


@pytest.mark.parametrize(
    ("model", "state", "name"),
    [(INCOME, "a", name) for name in ("beta", "borrowing", "rho", "sd")]
    + [(gallery.bus_engine(beta=0.99), "mileage", name) for name in ("theta", "p0")],
)
def test_stationary_moments_match_central_differences(model, state, name):
    def moments(solution):
        distribution = cl.stationary(solution)
        return [distribution.mean(state), distribution.std(state)]

    solution = cl.solve(model, tol=1e-11)
    slopes = cl.sensitivity(solution, name)
    found = [slopes.mean(state, name), slopes.std(state, name)]
    assert found == close(difference(solution, name, moments))


def test_a_wrong_parameter_is_named():
    solution = cl.solve(gallery.cake_eating())
    with pytest.raises(cl.ModelError, match=r"no parameter 'betta'.*beta"):
        cl.sensitivity(solution, "betta")
    with pytest.raises(cl.ModelError, match="no derivative in 'gamma'"):
        cl.sensitivity(solution, "beta").value("gamma", w=0.5)


@pytest.mark.parametrize("method", [cl.Collocation(), cl.EndogenousGrid()])
@pytest.mark.parametrize("horizon", [None, 2])
@pytest.mark.parametrize(("r", "unit"), [(1e-8, 1), (1e-13, 1), (0.0, 1e7), (1e-3, 1e9)])
def test_a_parameter_that_is_small_beside_what_it_acts_on_has_its_slope(r, unit, horizon, method):
    model = cl.Model(
        states={"w": cl.Spline(0, 1, 20)},
        controls={"c": cl.Interval(0, "w")},
        reward=cl.CRRA("c", 2),
        transitions={"w": lambda w, c, r: (1 + r / unit) * (w - c)},
        discount=0.9,
        horizon=horizon,
        params={"r": r},
    )
    # With q = sqrt(beta / (1 + r)), the share eaten is 1 - q, or 1 / (1 + q) with one period left.
    q = 0.9**0.5
    exact = 0.5 * q / 2 / unit / ((1 + q) ** 2 if horizon else 1)
    slope = cl.sensitivity(cl.solve(model, method), "r").policy(
        "c", "r", w=0.5, **{"t": 0} if horizon else {}
    )
    assert slope * unit == pytest.approx(exact * unit, rel=1e-5)


def test_a_parameter_with_no_effect_nearby_has_no_slope_however_it_acts_further_off():
    model = cl.Model(
        states={"w": cl.Spline(0, 1, 20)},
        controls={"c": cl.Interval(0, "w")},
        reward=cl.CRRA("c", 2),
        transitions={"w": lambda w, c, r: (1 + 1e-3 * np.clip(r - 0.5, 0, 1)) * (w - c)},
        discount=0.9,
        params={"r": 0.1},
    )
    assert cl.sensitivity(cl.solve(model), "r").policy("c", "r", w=0.5) == pytest.approx(
        0, abs=1e-12
    )
