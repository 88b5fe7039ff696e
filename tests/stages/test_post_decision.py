"""The post-decision state and stages: finding them, and searching with their help."""

import numpy as np
import pytest

import colloc as cl
from colloc.core import solve_shortest
from colloc.maximise import max_step
from colloc.maximise.objective import Objective
from colloc.maximise.plan import plan_for
from colloc.solution.solution import solved
from tests.slow import slow

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")

SHOCK = cl.lognormal(9, mean_log=-0.02, sd_log=0.2)


def saver(transition, n=100, **changes):
    declared = {
        "states": {"m": cl.Spline(0.2, 30, n, power=2)},
        "controls": {"c": cl.Interval(0, "m")},
        "shocks": {"y": SHOCK},
        "reward": cl.CRRA("c", 2),
        "transitions": {"m": transition},
        "discount": 0.9,
        "horizon": 3,
    }
    return cl.Model(**declared | changes)


def first_objective(model):
    stage = solved(cl.solve(model)).periods[0]
    problem, future = stage.operator.nodes.problem, stage.continuation
    return Objective(problem, future, plan_for(problem, future, np.inf))


@pytest.mark.parametrize(
    ("transition", "count"),
    [
        (lambda m, c, y: 1.02 * (m - c) + y, 1),
        (lambda m, c, y: (lambda k: 0.7 * k + y * np.sqrt(k + 1))(m - c), 1),
        (lambda m, c, y: 0.7 * (m - c) + y * np.sqrt(m - c + 1), 1),
        (lambda m, c, y: np.maximum(m - c + y, 0.9), 1),
        (lambda m, c, y: 0.9 * (m - c) + y * (1 + 0.01 * m), 2),
        (lambda m, c, y: m + y - c, 1),
        (lambda m, c, y: m - c + y + 0.1 * (m - c + y < 1), 0),
    ],
)
@pytest.mark.filterwarnings("ignore::colloc.CollocWarning")
def test_the_post_decision_state_is_the_fewest_numbers_and_leads_to_no_jump(transition, count):
    after = first_objective(saver(transition, 20)).plan.after
    assert len(after.state) * after.is_smooth == count


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"reward": lambda c: -1 / c},
        {"reward": cl.EpsteinZin("c", risk_aversion=8, elasticity=1.5)},
        {"present_bias": 0.7},
    ],
)
def test_the_table_matches_the_expectation_that_it_stands_for(changes):
    f = first_objective(saver(lambda m, c, y: 1.02 * (m - c) + y, **changes))
    shares = np.linspace(0.1, 1, 7)[:, None] + np.zeros(f.size)
    assert f.functions.approximation is not None
    np.testing.assert_allclose(f.functions.approximated(shares), f(shares), rtol=1e-4, atol=1e-5)


def test_a_generous_bound_gets_no_table():
    model = saver(
        lambda c, y: c + y,
        controls={"c": cl.Interval(0, 1e4)},
        reward=lambda m, c: m - c / 2 - c**2,
    )
    assert first_objective(model).plan is None


def retiring(n):
    return cl.Model(
        states={"m": cl.Spline(0.05, 40, n, power=2), "retired": cl.Discrete([0, 1])},
        controls={"work": cl.Choice([0, 1], taste_scale=0.02), "c": cl.Interval(0, "m")},
        shocks={"y": SHOCK},
        reward=lambda c, work, retired: np.where(work * retired, -np.inf, np.log(c) - 0.6 * work),
        transitions={
            "m": lambda m, c, work, y: m - c + 0.1 + 3 * work * y,
            "retired": lambda work: 1 - work,
        },
        discount=0.95,
        horizon=5,
    )


def durables(n):
    return cl.Model(
        states={"m": cl.Spline(0.5, 8, n, power=1.5), "stock": cl.Spline(0, 3, n)},
        controls={
            "adjust": cl.Choice([0, 1]),
            "d": cl.Interval(
                lambda adjust, stock: np.where(adjust, 0, stock),
                lambda adjust, stock, m: np.where(adjust, np.minimum(m + 0.9 * stock, 3), stock),
            ),
            "savings": cl.Interval(0, "cash"),
        },
        shocks={"y": SHOCK},
        definitions={"cash": lambda adjust, stock, m, d: m + adjust * (0.9 * stock - d)},
        reward=cl.CRRA(lambda cash, savings, d: (cash - savings) ** 0.8 * (d + 0.1) ** 0.2, 2),
        transitions={"m": lambda savings, y: savings + y, "stock": lambda d: 0.85 * d},
        discount=0.95,
        horizon=3,
    )


def portfolio(n):
    return saver(
        lambda m, c, share, risky, y: (m - c) * (1.02 + share * (risky - 1.02)) + y,
        n,
        controls={"c": cl.Interval(0, "m"), "share": cl.Interval(0, 1)},
        shocks={"y": SHOCK, "risky": cl.lognormal(5, mean_log=0.03, sd_log=0.25)},
        reward=cl.CRRA("c", 5),
    )


def two_assets(n):
    return cl.Model(
        states={"b": cl.Spline(0, 6, n, power=1.5), "a": cl.Spline(0, 12, n, power=1.5)},
        controls={"new_b": cl.Interval(0, 6), "new_a": cl.Interval(0, 12)},
        definitions={"cost": lambda a, new_a: (new_a - a) ** 2 / (a + 1)},
        reward=cl.CRRA(lambda a, b, new_a, new_b, cost: 1 + 1.04 * a + b - new_b - new_a - cost, 2),
        transitions={"b": "new_b", "a": "new_a"},
        discount=0.95,
        horizon=3,
    )


def worker(n):
    return saver(
        lambda savings, y: savings + 0.3 * y,
        n,
        controls={"hours": cl.Interval(0, 2), "savings": cl.Interval(0, "cash")},
        definitions={"cash": lambda m, hours: m + hours},
        reward=lambda cash, savings, hours: -1 / (cash - savings) - hours**3,
    )


STAGED = {
    "retiring": (retiring(150), "c", 1, True),
    "durables": (durables(10), "savings", 2, True),
    "portfolio": (portfolio(60), "share", 1, False),
    "two assets": (two_assets(12), "new_b", 2, True),
    "worker": (worker(60), "savings", 1, True),
}


@pytest.mark.parametrize(("model", "last", "width", "saves"), STAGED.values(), ids=STAGED)
@pytest.mark.filterwarnings("ignore:the basis is too coarse")
def test_stages_find_the_peaks_that_a_plain_scan_does(model, last, width, saves, monkeypatch):
    f = first_objective(model)
    stage, search = f.plan.stage, max_step.Search()
    assert (stage.control, len(stage.state), bool(stage.savings)) == (last, width, saves)
    staged = max_step.in_stages(search, f, f.plan, None, max_step.DENSE_SCAN)
    monkeypatch.setattr(max_step, "plan_for", lambda *_: None)
    direct = max_step.max_step(search, Objective(f.problem, f.continuation), None, True, True)
    np.testing.assert_allclose(staged.values, direct.values, rtol=1e-7)


@pytest.mark.filterwarnings("ignore:the basis is too coarse")
def test_a_table_comes_after_a_shock_that_stands_in_the_way():
    f = first_objective(portfolio(100))
    assert (f.plan.after.before, f.plan.after.draws) == ("risky", 9)
    shares = np.linspace(0.3, 0.9, 7)[:, None] + np.zeros(f.size)
    np.testing.assert_allclose(
        f.functions.approximated(shares, shares), f(shares, shares), rtol=1e-4
    )


@pytest.mark.parametrize(
    "model",
    [
        *(
            pytest.param(STAGED[name][0], id=name)
            for name in ("retiring", "durables", "two assets", "worker")
        ),
        slow(durables(14), id="finer durables"),
    ],
)
@pytest.mark.filterwarnings("ignore:the basis is too coarse")
def test_the_endogenous_grid_inverts_the_last_of_several_stages(model):
    methods = cl.EndogenousGrid(), cl.Collocation()
    ours, theirs = (solve_shortest(model, method, check="mend") for method in methods)
    np.testing.assert_allclose(ours.value.coefficients, theirs.value.coefficients, rtol=1e-6)


def growth_with_productivity(order, reward, **changes):
    """Log utility and full depreciation, so that the share 0.36 * 0.95 of output is saved."""
    bases = {"k": cl.Spline(0.08, 0.35, 20), "z": cl.Spline(-0.3, 0.3, 6)}
    return cl.Model(
        states={name: bases[name] for name in order},
        controls={"saved": cl.Interval(0, "output")},
        shocks={"e": cl.normal(3, mean=0, sd=0.02)},
        definitions={
            "output": lambda k, z: np.exp(z) * k**0.36,
            "c": lambda output, saved: output - saved,
        },
        reward=reward,
        transitions={"k": "saved", "z": lambda z, e: 0.8 * z + e},
        discount=0.95,
    ).replace(**changes)


@pytest.mark.parametrize("order", ["kz", "zk"])
@pytest.mark.parametrize("reward", [cl.CRRA("c", 1), lambda c: np.log(c)], ids=["crra", "written"])
def test_the_endogenous_grid_takes_a_second_continuous_state(order, reward):
    solution = cl.solve(growth_with_productivity(order, reward), cl.EndogenousGrid())
    k, z = np.linspace(0.1, 0.3, 7)[:, None], np.array([-0.15, 0.02, 0.2])
    assert solution.safer_path is None
    exact = 0.36 * 0.95 * np.exp(z) * k**0.36
    np.testing.assert_allclose(solution.policy("saved", k=k, z=z), exact, rtol=1e-4)

    # The inversion itself finds the policy, before any search polishes it.
    stage = solved(solution).periods[0]
    problem = stage.operator.nodes.problem
    owner, shares = plan_for(problem, stage.continuation, np.inf).candidates(problem)
    assert sorted(owner) == list(range(120))
    np.testing.assert_allclose(shares, 0.36 * 0.95, rtol=0.05)


def test_the_endogenous_grid_refuses_a_model_with_no_cash_to_split():
    transitions = {"k": "saved", "z": lambda z, k: 0.8 * z + 0.1 * k * z}
    reward = lambda c, k: np.log(c + 0.1 * np.sqrt(k * c))
    with pytest.raises(cl.ModelError, match="no control splits cash.*Collocation"):
        cl.solve(
            growth_with_productivity("kz", reward, transitions=transitions), cl.EndogenousGrid()
        )


@pytest.mark.parametrize("bound", [slow(400), 40_000])
@pytest.mark.filterwarnings("ignore:the basis is too coarse")
def test_a_generous_bound_does_not_thin_out_the_endogenous_grid(bound):
    model = retiring(150).replace(
        controls={"work": cl.Choice([0, 1]), "saved": cl.Interval(0, bound)},
        definitions={"c": lambda m, saved: m - saved},
    )
    tight = model.replace(controls={**model.controls, "saved": cl.Interval(0, "m")})
    ours, theirs = cl.solve(model, cl.EndogenousGrid()), cl.solve(tight)
    np.testing.assert_allclose(ours.value.coefficients, theirs.value.coefficients, atol=1e-3)
