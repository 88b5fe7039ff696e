"""Jacobians against nonlinear paths and budgets, and those paths against other solvers."""

from pathlib import Path

import numpy as np
import pytest

import colloc as cl
from colloc import gallery
from colloc.economy.population import Settings, populate
from colloc.economy.stability import is_stable
from colloc.population.following import Memory

T = 14


def income(rho, sd):
    return cl.rouwenhorst(2, rho=rho, stationary_sd=sd).map(np.exp)


def saver(more=None, **keywords):
    """Return a household that spends `c`, earns `earned` and keeps `savings`."""
    declared = {
        "states": {"a": lambda limit: cl.Spline(-limit, 40, 30, power=2.5), "y": income},
        "controls": {"savings": cl.Interval(lambda limit: -limit, "cash")},
        "definitions": {
            "earned": lambda w, y: w * y,
            "cash": lambda a, r, earned: (1 + r) * a + earned,
            "c": lambda cash, savings: cash - savings,
        },
        "reward": cl.CRRA("c", 2),
        "transitions": {"a": "savings"},
        "discount": "beta",
        "params": {"r": 0.02, "w": 1.0, "beta": 0.93, "rho": 0.8, "sd": 0.5, "limit": 0.5},
    }
    for keyword, added in (more or {}).items():
        declared[keyword] = declared.get(keyword, {}) | added
    return cl.Model(**declared | keywords)


def worker(scale):
    more = {
        "controls": {"work": cl.Choice([0, 1], taste_scale=scale)},
        "definitions": {"earned": lambda w, y, work: w * y * (0.4 + 0.6 * work)},
    }
    return saver(more, reward=lambda c, work: np.log(c) - 0.55 * work)


def two_assets():
    model = gallery.two_assets(n=(8, 8), n_income=2, beta=0.94, b_max=12, a_max=25, r_illiquid=0.04)
    return model.with_params(chi1=2.0)


KEPT = {"kept": lambda savings, staying: staying * savings}
HOUSEHOLDS = {
    "plain": saver,
    "life cycle": lambda: saver(
        {"definitions": KEPT | {"staying": lambda t: (1 - 0.03 * t) * (t < 5)}},
        horizon=6,
        survival="staying",
        entrants={"a": 0},
    ),
    "taste shocks": lambda: worker(0.2),
    "exit": lambda: saver(
        {"definitions": KEPT | {"staying": lambda c: 0.97 - 0.05 / (1 + c)}},
        survival="staying",
        reward=lambda c: 4 - 1 / c,
        entrants={"a": 0},
    ),
    "types": lambda: saver(
        {"states": {"kind": cl.Types([0.97, 1.0], [0.3, 0.7])}},
        discount=lambda beta, kind: beta * kind,
    ),
    "seen shock": lambda: saver(
        {
            "states": {"luck": cl.Shock([0.8, 1.2], [0.5, 0.5])},
            "definitions": {"earned": lambda w, y, luck: w * y * luck},
        }
    ),
    "Epstein-Zin": lambda: saver(reward=cl.EpsteinZin("c", risk_aversion=3, elasticity=0.6)),
    "present bias": lambda: saver(present_bias=0.95),
}


def differences(solution, name, outputs, date, step=1e-5, **settings):
    value = solution.model.params[name]
    paths = [
        cl.transition(solution, {name: value + size * (np.arange(T) == date)}, **settings)
        for size in (step, -step)
    ]
    return {output: (paths[0][output] - paths[1][output]) / (2 * step) for output in outputs}


def assert_agree(solution, jacobians, name, outputs, dates=(0, 4), tol=1e-4, **settings):
    for date in dates:
        for output, slopes in differences(solution, name, outputs, date, **settings).items():
            matrix = jacobians[output, name]
            np.testing.assert_allclose(matrix[:, date], slopes, atol=tol * np.abs(matrix).max())


@pytest.mark.parametrize("kind", HOUSEHOLDS)
def test_jacobians_are_the_slopes_of_nonlinear_paths_and_keep_the_budget(kind):
    solution = cl.solve(HOUSEHOLDS[kind](), tol=1e-11)
    settings = {"n": 120, "growth": 0.02 * (kind == "life cycle")}
    kept = "kept" if "kept" in solution.model.definitions else "savings"
    outputs = ["a", "c", "earned", "savings", kept]
    J = cl.jacobians(solution, ["r", "w"], outputs, T, **settings)
    assert_agree(solution, J, "r", ["savings", "c"], **settings)
    rest = cl.transition(solution, {"r": [0.02]}, **settings).before
    for name in ("r", "w"):
        income = 1.02 * J["a", name] + J["earned", name] + rest["a"] * np.eye(T) * (name == "r")
        np.testing.assert_allclose(J["c", name] + J["savings", name], income, atol=1e-7)
        carried = J[kept, name][:-1] / (1 + settings["growth"])
        np.testing.assert_allclose(J["a", name][1:], carried, atol=1e-6)


@pytest.mark.filterwarnings("ignore:the basis is too coarse")
def test_two_assets_have_jacobians_that_keep_the_budget():
    solution, settings = cl.solve(two_assets(), tol=1e-11), {"n": (20, 24)}
    outputs = ["a", "b", "c", "cost", "liquid", "illiquid"]
    J = cl.jacobians(solution, ["r_illiquid", "wage"], outputs, T, **settings)
    assert_agree(solution, J, "r_illiquid", ["liquid", "illiquid", "c"], (3,), **settings)
    spent = sum(J[name, "wage"] for name in ("c", "cost", "liquid", "illiquid"))
    had = np.eye(T) + 1.0075 * J["b", "wage"] + 1.04 * J["a", "wage"]
    np.testing.assert_allclose(spent, had, atol=1e-7)
    np.testing.assert_allclose(J["a", "wage"][1:], J["illiquid", "wage"][:-1], atol=1e-6)


@pytest.mark.parametrize("horizon", [None, 4])
@pytest.mark.parametrize("name", ["limit", "rho", "sd", "beta"])
def test_an_input_may_move_a_bound_a_domain_or_a_chain(name, horizon):
    solution = cl.solve(saver(horizon=horizon, entrants={"a": 0}), tol=1e-11)
    J = cl.jacobians(solution, [name, "r"], ["savings", "c", "a"], T, n=80)
    assert_agree(solution, J, name, ["savings", "c"], (0, 3), n=80)
    if horizon is None:
        np.testing.assert_allclose(J["a", name][1:], J["savings", name][:-1], atol=1e-5)


def test_an_input_may_move_the_values_of_a_chain_that_a_transition_reads():
    model = saver(transitions={"a": lambda savings, next_y: savings + 0.1 * next_y})
    solution = cl.solve(model, tol=1e-11)
    assert_agree(solution, cl.jacobians(solution, "sd", "c", T, n=80), "sd", ["c"], n=80)


def test_an_input_may_move_entrants_or_decide_a_branch():
    def earned(w, y, gift):
        return w * y + (gift if gift > 0.1 else 0.0)

    more = {"definitions": {"earned": earned}, "params": {"gift": 0.3, "start": 1.0}}
    solution = cl.solve(saver(more, horizon=4, entrants={"a": "start"}))
    J = cl.jacobians(solution, ["gift", "start"], ["earned", "c"], T, n=80)
    np.testing.assert_allclose(J["earned", "gift"], np.eye(T), atol=1e-7)
    assert_agree(solution, J, "start", ["c"], n=80)


def test_the_threshold_of_a_hard_choice_moves_mass():
    solution = cl.solve(gallery.hopenhayn(n=80, n_shocks=30), tol=1e-11)
    J = cl.jacobians(solution, "price", "stay", 60, n=400)["stay", "price"]
    near = (cl.solve(solution.model.with_params(price=0.96 + step)) for step in (0.01, -0.01))
    above, below = (cl.stationary(s, n=400).mean("stay") for s in near)
    assert J[30].sum() == pytest.approx((above - below) / 0.02, rel=0.05)
    # A step that carries the threshold over a few points of the shock.
    assert_agree(
        solution, {("stay", "price"): J[:T]}, "price", ["stay"], (2,), 0.015, step=0.1, n=400
    )


def test_a_hard_choice_among_discrete_states_is_reported():
    with pytest.warns(cl.CollocWarning, match="changes in steps"):
        cl.jacobians(cl.solve(gallery.job_search()), "beta", "accept", 3)


def test_expectations_move_along_a_path():
    model = cl.Model(
        states={"z": cl.MarkovChain([1.0, 2.0], [[0.7, 0.3], [0.4, 0.6]])},
        definitions={
            "dividend": lambda z, d: d * z,
            "price": lambda dividend, later: dividend + 0.9 * later,
        },
        expectations={"later": "price"},
        reward="dividend",
        discount=0.9,
        params={"d": 1.0},
    )
    solution, lead = cl.solve(model), np.subtract.outer(np.arange(T), np.arange(T)).T
    J = cl.jacobians(solution, "d", "price", T)
    np.testing.assert_allclose(J["price", "d"], 10 / 7 * 0.9**lead * (lead >= 0), atol=1e-6)
    assert_agree(solution, J, "d", ["price"])


def test_a_consumer_with_no_risk_has_the_textbook_response_to_a_windfall():
    model = saver(
        {"params": {"r": 0.0, "beta": 1.0, "y": 1.0}},
        states={"a": cl.Spline(-0.9, 5, 12)},
        controls={"savings": cl.Interval(lambda t: -0.9 * (t < 4), "cash")},
        horizon=5,
        entrants={"a": 0},
    )
    J = cl.jacobians(cl.solve(model), "w", "c", 8, n=50)["c", "w"]
    # Each of five ages spreads the windfall over the rest of its life.
    expected = [sum(1 / left for left in range(t + 1, 6)) / 5 for t in range(8)]
    np.testing.assert_allclose(J[:, 0], expected, atol=1e-6)


@pytest.mark.parametrize("name", ["r", "sd", "limit"])
def test_a_path_at_given_prices_is_that_of_a_long_life_in_which_they_change_with_age(name):
    def basis(limit):
        return cl.Spline(-limit, 40, 70, power=2.5)

    model = saver({"states": {"a": basis}}).with_params(beta=0.8)
    values = model.params[name] * np.r_[1.5, 1.8, 1.2, np.ones(27)]
    path = cl.transition(cl.solve(model), {name: values[:5]}, n=50)
    owed = np.r_[0.5, values] if name == "limit" else np.full(30, 0.5)
    life = saver(
        {"definitions": {name: lambda t: values[t]}, "states": {"a": lambda t: basis(owed[t])}},
        params={other: x for other, x in model.params.items() if other != name},
        controls={"savings": cl.Interval(lambda t, limit: -limit, "cash")},
        horizon=30,
    )
    states = {"a": np.linspace(0, 2, 7), "y": life.states["y"].values[:, None]}
    expected = cl.solve(life).policy("c", t=0, **states)
    np.testing.assert_allclose(path.solution(0).policy("c", **states), expected, rtol=1e-3)


def test_a_lasting_change_ends_at_the_new_distribution_by_any_method():
    solution = cl.solve(saver(), cl.EndogenousGrid())
    path = cl.transition(solution, {"limit": 1.5}, periods=120, n=200)
    ends = [cl.stationary(cl.solve(saver().with_params(limit=x))).mean("a") for x in (0.5, 1.5)]
    assert path["a"][[0, -1]] == pytest.approx(ends, abs=0.01)
    assert path.distribution(7).mean("c") == pytest.approx(path["c"][7], rel=1e-7)
    np.testing.assert_allclose(path["a"][1:], path["savings"][:-1], atol=1e-10)


def test_a_small_lasting_change_is_linear():
    solution = cl.solve(saver(), tol=1e-11)
    exact, linear = (
        cl.transition(solution, {"r": 0.02001}, periods=20, linear=x, n=100) for x in (False, True)
    )
    change = exact["savings"] - exact.before["savings"]
    np.testing.assert_allclose(linear["savings"] - exact.before["savings"], change, rtol=2e-3)


def test_a_bound_that_moves_past_a_fixed_domain_is_reported():
    solution = cl.solve(saver({"states": {"a": cl.Spline(-0.5, 40, 30, power=2.5)}}))
    with pytest.warns(cl.CollocWarning, match="follow the parameter"):
        cl.jacobians(solution, "limit", "c", 5, n=80)
    with pytest.warns(cl.CollocWarning, match="leaves the domain of 'a'"):
        cl.transition(solution, {"limit": [0.7, 0.5]}, n=80)


def test_households_who_cannot_meet_a_new_limit_are_named():
    solution = cl.solve(saver().with_params(limit=3.0))
    with pytest.raises((cl.ModelError, cl.ConvergenceError), match="feasible choice"):
        cl.transition(solution, {"limit": 0.0}, periods=5, n=80)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda s: cl.jacobians(s, "rate", "c"), "no parameter 'rate'"),
        (lambda s: cl.jacobians(s, "r", "saving"), "'savings'"),
        (lambda s: cl.jacobians(s, "r", "c", 10**6, n=20), "limit"),
        (lambda s: cl.jacobians(s, "r", "c", growth=0.1), "needs a household with a horizon"),
        (lambda s: cl.transition(s.model, {"r": 0.0}), "an equilibrium or a Solution"),
        (lambda s: cl.transition(s, {}), "give the path"),
        (lambda s: cl.transition(s, {"r": [0.0, np.nan]}), "finite numbers"),
        (lambda s: cl.transition(s, {"r": [0.0] * 5}, periods=3), "at least 5"),
        (lambda s: cl.transition(s, {"r": 0.0}, grid=3), "takes no `grid`"),
        (lambda s: cl.transition(s, {"r": [0.02]}, n=20).solution(1), "ends at date 0"),
    ],
)
def test_bad_arguments_are_named(call, message):
    with pytest.raises(cl.ModelError, match=message):
        call(cl.solve(saver()))


def test_jacobians_do_not_depend_on_a_root_that_bellman_steps_lead_away_from():
    """From warm starts, Newton's method finds a second root, with a bump that sustains itself."""
    model = gallery.two_assets(beta=0.9755, n=(16, 16))
    warm = cl.load(Path(__file__).parents[1] / "fixtures" / "unstable_root.npz", model)
    fresh, economy = (
        cl.solve(model, tol=1e-10, check=None),
        cl.Economy(model, aggregates={"C": "c"}),
    )
    assert (is_stable(warm), is_stable(fresh)) == (False, True)
    start = cl.equilibrium(economy, n=20, check=None)
    start._populations[None] = populate(warm, Settings(20), Memory())
    with pytest.raises(cl.ConvergenceError, match="the further off"):
        cl.transition(start, {"wage": [0.43, 0.425]}, periods=300, linear=True)
    right = cl.jacobians(fresh, "wage", "c", 150, n=20)["c", "wage"]
    for solution in (warm, cl.equilibrium(economy, start=start, check=None).solution):
        found = cl.jacobians(solution, "wage", "c", 150, n=20)["c", "wage"]
        np.testing.assert_allclose(found, right, atol=2e-3 * np.abs(right).max())
