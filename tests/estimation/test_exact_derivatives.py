"""Derivatives from the graph, against closed forms and Richardson-extrapolated solves."""

import math
import pickle
from pathlib import Path

import numpy as np
import pytest

import colloc as cl
from colloc import gallery
from colloc.core import solve_shortest
from colloc.derivatives import parts as derivatives
from tests.slow import slow

W = np.array([0.2, 0.5, 0.9])
ASSETS = {"a": np.array([0.03, 1.1, 4.3]), "y": 1}


def extrapolated(solution, name, measure, element=(), step=2e-4):
    """Return a derivative from four new solves, with an error of the fourth order."""
    values = np.array(solution.model.params[name], dtype=float)
    unit = np.zeros(values.shape)
    unit[element] = step = step * (abs(values[element]) or 1)

    def at(k):
        model = solution.model.with_params(**{name: values + k * unit})
        again = solve_shortest(model, solution.method, tol=1e-12, initial=solution, check=None)
        return np.array(measure(again))

    return (8 * (at(1) - at(-1)) - at(2) + at(-2)) / (12 * step)


def assert_exact(solution, name, controls, state, rel=1e-7, step=2e-4):
    slopes = cl.sensitivity(solution, name)
    found = [slopes.value(name, **state), *(slopes.policy(c, name, **state) for c in controls)]
    expected = extrapolated(
        solution,
        name,
        lambda s: [s.value(**state), *(s.policy(c, **state) for c in controls)],
        step=step,
    )
    for own, other in zip(found, expected, strict=True):
        assert own == pytest.approx(other, abs=rel * np.abs(other).max() + 1e-8)
    assert slopes.differenced == ()


def cake(**changes):
    return cl.Model(
        states={"w": cl.Spline(0, 1, 12)},
        controls={"c": cl.Interval(0, "w")},
        reward=cl.CRRA("c", "gamma"),
        transitions={"w": lambda w, c, gross: gross * (w - c)},
        discount="beta",
        params={"beta": 0.9, "gamma": 2, "gross": 1.02},
    ).replace(**changes)


def saver(params=(), **changes):
    return cl.Model(
        states={
            "a": cl.Spline(0, 10, 25),
            "y": lambda stay, high: cl.MarkovChain([1, high], [[stay, 1 - stay], [0.3, 0.7]]),
        },
        controls={"savings": cl.Interval("floor", "cash")},
        definitions={"cash": lambda a, y: 1.02 * a + y, "c": lambda cash, savings: cash - savings},
        reward=cl.CRRA("c", "gamma"),
        transitions={"a": "savings"},
        discount="beta",
        params={"beta": 0.9, "gamma": 2, "stay": 0.8, "high": 2, "floor": 0.1, **dict(params)},
    ).replace(**changes)


@pytest.mark.parametrize("method", [cl.Collocation(), cl.TimeIteration(), cl.EndogenousGrid()])
@pytest.mark.parametrize("gamma", [0.5, 1, 1.0002, 3])
def test_the_share_of_a_cake_that_is_eaten_has_its_derivatives_to_ten_digits(gamma, method):
    solution = cl.solve(cake().with_params(gamma=gamma), method, tol=1e-13)
    slopes, kept = cl.sensitivity(solution, ["beta", "gamma", "gross"]), 0.918 ** (1 / gamma) / 1.02
    exact = {
        "beta": -kept / gamma / 0.9,
        "gamma": kept * np.log(0.918) / gamma**2,
        "gross": kept * (1 - 1 / gamma) / 1.02,
    }
    for name, slope in exact.items():
        assert slopes.policy("c", name, w=W) == pytest.approx(slope * W, rel=1e-10, abs=1e-11)
    if gamma != 1:
        # V = (1 - kept)**-gamma * u(w)
        value = -gamma * exact["beta"] * (1 - kept) ** (-gamma - 1) * W ** (1 - gamma) / (1 - gamma)
        assert slopes.value("beta", w=W) == pytest.approx(value, rel=1e-10)
    assert slopes.differenced == ()


@pytest.mark.parametrize(
    "weight",
    [
        lambda t, taste: taste[t],
        lambda t, taste: np.exp(np.log(taste))[t],
        lambda t, taste: taste @ (np.arange(3) == t),
        lambda t, taste: taste[t:].sum() - (taste[t + 1 :].sum() if t < 2 else 0),
    ],
)
def test_each_element_of_an_array_of_tastes_has_its_closed_form(weight):
    taste = np.array([1.0, 2.0, 4.0])
    params = {"gross": 1, "taste": taste}
    model = cake(horizon=3, reward=cl.CRRA("c", 1, weight), discount=1.0, params=params)
    slopes = cl.sensitivity(cl.solve(model), "taste")
    exact = np.outer(W, np.eye(3)[0] / 7 - 1 / 49)  # c = w * taste[0] / sum(taste)
    assert slopes.policy("c", "taste", w=W, t=0) == pytest.approx(exact, rel=1e-10)
    assert slopes.differenced == ()


def test_a_two_state_chain_has_the_stationary_moments_of_its_closed_form():
    model = cl.Model(
        states={"on": cl.Discrete([0, 1])},
        controls={"switch": cl.Choice([0, 1], taste_scale="scale")},
        reward=lambda on, switch, cost: -switch * cost[on],
        transitions={"on": lambda on, switch: on ^ switch},
        discount=0.0,
        params={"cost": np.array([1.0, 2.0]), "scale": 0.7},
    )
    slopes, odds = cl.sensitivity(cl.solve(model), ["cost", "scale"]), np.array([1, 2]) / 0.7
    p = 1 / (1 + np.exp(odds))
    mean, by_odds = p[0] / p.sum(), -p * (1 - p) * np.array([p[1], -p[0]]) / p.sum() ** 2
    assert slopes.mean("on", "cost") == pytest.approx(by_odds / 0.7, rel=1e-11)
    assert slopes.mean("on", "scale") == pytest.approx(-by_odds @ odds / 0.7, rel=1e-11)
    by_mean = (0.5 - mean) / np.sqrt(mean * (1 - mean))
    assert slopes.std("on", "cost") == pytest.approx(by_mean * by_odds / 0.7, rel=1e-11)
    squared = slopes.moment(lambda d: d.mean("on") ** 2 * d.model.params["scale"], "scale")
    assert squared == pytest.approx(mean**2 - 2 * mean * by_odds @ odds, rel=1e-8)


def by_income(y, beta):
    return beta * (1.02 - 0.02 * y)


SAVERS = {
    "bound and chain": (saver(), ["floor", "stay", "high", "gamma"]),
    "discount by state": (saver(discount=by_income).with_params(gamma=1), ["beta", "stay"]),
    "bequest": (
        saver({"warm": 3}, horizon=3, terminal=lambda a, y, warm: -warm / (a + y)),
        ["warm", "beta", "stay", "high"],
    ),
    "tomorrow's income": (
        saver(transitions={"a": lambda savings, next_y: savings * (0.8 + 0.1 * next_y)}),
        ["stay", "high"],
    ),
    "shock": (
        saver(
            {"sd": 0.1, "odds": 0.3},
            shocks={"e": lambda sd, odds: cl.Shock([-sd, sd], [odds, 1 - odds])},
            transitions={"a": lambda savings, e: savings * (1 + e)},
        ),
        ["sd", "odds"],
    ),
    "Epstein-Zin": (
        saver({"psi": 1.5}, reward=cl.EpsteinZin("c", "gamma", "psi")),
        ["gamma", "psi", "beta", "stay"],
    ),
    "Epstein-Zin at one": (
        saver({"psi": 1, "gamma": 1}, reward=cl.EpsteinZin("c", "gamma", "psi")),
        ["gamma", "psi"],
    ),
    "present bias": (saver({"bias": 0.95}, present_bias="bias", horizon=4), ["bias", "beta"]),
    "no bias yet": (saver({"bias": 1}, present_bias="bias", horizon=4), ["bias"]),
    "branch on a parameter": (
        saver(reward=lambda c, gamma: np.log(c) if gamma == 1 else c ** (1 - gamma) / (1 - gamma)),
        ["gamma"],
    ),
}


@pytest.mark.filterwarnings("ignore::colloc.CollocWarning")
@pytest.mark.parametrize("case", SAVERS)
def test_a_saver_has_the_derivatives_of_new_solves(case):
    model, names = SAVERS[case]
    solution = cl.solve(model, tol=1e-12, check=None)
    for name in names:
        assert_exact(solution, name, ["c"], ASSETS | ({"t": 0} if model.horizon else {}))


def test_present_bias_moves_the_share_of_a_cake_as_its_closed_form_does():
    model = cake(present_bias="bias", params={"beta": 0.9, "gamma": 1, "gross": 1, "bias": 0.7})
    slopes = cl.sensitivity(cl.solve(model, tol=1e-12), ["bias", "beta"])
    total = 1 - 0.9 + 0.7 * 0.9  # c = w * (1 - beta) / total
    assert slopes.policy("c", "bias", w=W) == pytest.approx(-W * 0.09 / total**2, rel=1e-9)
    assert slopes.policy("c", "beta", w=W) == pytest.approx(-W * 0.7 / total**2, rel=1e-9)


def static(reward, controls, **params):
    return cl.Model(
        states={"s": cl.Spline(0, 1, 6)},
        controls=dict.fromkeys(controls, cl.Interval(-3, 3)),
        reward=reward,
        transitions={"s": "s"},
        discount=0.5,
        params=params,
    )


def test_a_choice_on_a_kink_moves_with_the_kink():
    model = static(lambda x, s, k: x - 2 * abs(x - k * (1 + s)), ["x"], k=0.6)
    slopes = cl.sensitivity(cl.solve(model), "k")
    assert slopes.policy("x", "k", s=W) == pytest.approx(1 + W, rel=1e-12)
    assert slopes.value("k", s=W) == pytest.approx(2 * (1 + W), rel=1e-10)
    assert slopes.differenced == ()


def test_two_choices_on_a_curved_ridge_move_along_it():
    # On y = k - x**2 the best x is s / (2 * b).
    def reward(x, y, s, k, b):
        return s * x + b * y - 5 * np.maximum(y - k + x**2, 0)

    slopes = cl.sensitivity(cl.solve(static(reward, ["x", "y"], k=1.0, b=0.8)), ["k", "b"])
    assert slopes.policy("x", "b", s=W) == pytest.approx(-W / (2 * 0.8**2), rel=1e-7)
    assert slopes.policy("y", "b", s=W) == pytest.approx(W**2 / (2 * 0.8**3), rel=1e-7)
    assert slopes.policy("y", "k", s=W) == pytest.approx(1, rel=1e-7)
    assert slopes.differenced == ()


@pytest.mark.filterwarnings("ignore::colloc.CollocWarning")
@pytest.mark.parametrize("method", [cl.Collocation(), cl.GridSearch(howard=20)], ids=repr)
def test_a_choice_at_a_node_of_a_linear_basis_stays_with_that_node(method):
    states = dict(saver().states, a=lambda top: cl.Linear(0, top, 30))
    solution = cl.solve(saver({"top": 10}, states=states), method, tol=1e-12, check=None)
    for name in ("beta", "top"):
        assert_exact(solution, name, ["c"], ASSETS, 1e-5, 1e-6)


@pytest.mark.filterwarnings("ignore::colloc.CollocWarning")
@pytest.mark.parametrize(
    ("name", "horizon"),
    [
        ("beta", None),
        ("stay", None),
        ("floor", None),
        ("stay", 4),
        ("high", 4),
        slow("high", None),
        slow("beta", 4),
        slow("floor", 4),
    ],
)
def test_the_distribution_has_the_derivatives_of_new_solves(name, horizon):
    solution = cl.solve(saver(horizon=horizon), tol=1e-12, check=None)
    slopes = cl.sensitivity(solution, name, n=400)

    def moments(d):
        return [d.mean("a"), d.std("c")]

    expected = extrapolated(solution, name, lambda s: moments(cl.stationary(s, n=400)), step=1e-6)
    close = pytest.approx(expected, abs=1e-6 * np.abs(expected).max())
    assert np.array([slopes.mean("a", name), slopes.std("c", name)]) == close
    assert slopes.moment(moments, name) == close


def test_a_share_that_rounds_short_of_its_bound_still_moves_with_that_bound():
    solution = cl.solve(gallery.cake_endowment(), tol=1e-12)
    mean = lambda s: cl.stationary(s, n=300).mean("cash")
    slope = cl.sensitivity(solution, "gamma", n=300).mean("cash", "gamma")
    assert slope == pytest.approx(extrapolated(solution, "gamma", mean, step=1e-6), rel=1e-5)


@pytest.mark.filterwarnings("ignore::colloc.CollocWarning")
def test_scores_with_a_continuous_state_and_a_horizon_are_the_slopes_of_the_contributions():
    model = saver(
        {"toil": 0.2, "scale": 0.1},
        horizon=3,
        controls={"work": cl.Choice([0, 1], "scale"), "savings": cl.Interval(0, "cash")},
        definitions={"cash": lambda a, y, work: a + y * (1 + work)},
        reward=lambda cash, savings, work, toil: np.log(cash - savings) - toil * work,
    )
    data = cl.simulate(cl.solve(model), 3, agents=15, seed=0, initial={"a": 3.3})
    f = cl.Likelihood(model, data, ["beta", "toil", "scale", "stay"])
    logs = lambda h: f.contributions(f.start + h) - f.contributions(f.start - h)
    slopes = np.column_stack([(8 * logs(h) - logs(2 * h)) / 12e-5 for h in 1e-5 * np.eye(4)])
    np.testing.assert_allclose(f.scores(f.start), slopes, atol=1e-7)


@pytest.mark.parametrize(
    "changes",
    [
        {"transitions": {"w": lambda w, c, gross: math.exp(math.log(gross)) * (w - c)}},
        {"transitions": {"w": lambda w, c, gross: (1.02 if gross == 1.02 else gross) * (w - c)}},
        {"states": {"w": lambda gross: cl.Spline(0, 1, 12, power=gross)}},
    ],
    ids=["foreign code", "a special case", "nodes that move"],
)
def test_a_parameter_that_the_graph_cannot_follow_is_differenced_and_named(changes):
    model = cake(**changes)
    slopes = cl.sensitivity(cl.solve(model, tol=1e-12), ["beta", "gross"])
    assert slopes.differenced == ("gross",)
    assert "finite differences for gross" in repr(slopes)
    exact = W * 0.918**0.5 / 1.02**2 / 2
    assert slopes.policy("c", "gross", w=W) == pytest.approx(exact, rel=1e-6)
    assert cl.solve(model).differenced == ()


def test_a_definition_that_cannot_be_traced_is_differenced_once_it_is_asked_for():
    model = cake(definitions={"spent": lambda c, gross: math.sqrt(gross) * c})
    slopes = cl.sensitivity(cl.solve(model, tol=1e-12), "gross")
    exact = W * 1.02**-0.5 / 2  # spent = w * (sqrt(gross) - sqrt(beta))
    assert slopes.policy("spent", "gross", w=W) == pytest.approx(exact, rel=1e-6)
    assert slopes.differenced == ("gross",)


@pytest.mark.parametrize("horizon", [None, 3])
def test_differences_of_the_whole_model_agree_with_the_graph(horizon, monkeypatch):
    solution, state = cl.solve(saver(horizon=horizon)), ASSETS | ({"t": 0} if horizon else {})

    def answers():
        slopes = cl.sensitivity(solution, "stay", n=200)
        found = [slopes.value("stay", **state), slopes.policy("c", "stay", **state)]
        return np.hstack([*found, slopes.mean("a", "stay")]), slopes.differenced

    exact, _ = answers()
    monkeypatch.setattr(derivatives, "takes_differences", lambda solution: True)
    assert answers() == (pytest.approx(exact, rel=1e-5, abs=1e-7), ("stay",))


@pytest.mark.filterwarnings("ignore::colloc.CollocWarning")
def test_gamma_has_no_derivative_at_one_where_choices_weigh_the_jump_in_utility():
    model = cake(discount=lambda c: 0.9 - 0.1 * c, horizon=2).with_params(gamma=1)
    solution = cl.solve(model.replace(states={"w": cl.Spline(0.1, 1, 12)}))
    with pytest.raises(cl.ModelError, match="no derivative in gamma"):
        cl.sensitivity(solution, "gamma")


def test_a_gradient_does_not_change_the_next_value():
    model = gallery.bus_engine()
    data = cl.simulate(cl.solve(model), 100, agents=30, seed=0)
    f, fresh = (cl.Likelihood(model, data, ["theta", "p0"]) for _ in range(2))
    f.gradient(f.start)
    assert f([4.0, 0.2]) == pytest.approx(fresh([4.0, 0.2]), rel=1e-8)
    assert pickle.loads(pickle.dumps(f))([4.0, 0.2]) == pytest.approx(f([4.0, 0.2]), rel=1e-8)


def test_a_sensitivity_that_the_first_release_pickled_gives_its_answers():
    stored = Path(__file__).with_name("released_sensitivity.pickle").read_bytes()
    assert b"colloc.estimation.nudge" in stored
    slopes = pickle.loads(stored)
    for own in (slopes, pickle.loads(pickle.dumps(slopes))):
        assert own.policy("c", "beta", a=3, y=1.4) == pytest.approx(-8.7244338, rel=1e-5)
        assert own.value("beta", a=3, y=1.4) == pytest.approx(23.217949, rel=1e-5)
