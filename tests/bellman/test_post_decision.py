"""The post-decision state: finding it, scanning on its table, and inverting beside other states."""

import numpy as np
import pytest

import colloc as cl
from colloc.bellman import objective, post_decision
from colloc.bellman.objective import Objective, trial_shares
from colloc.solution.solution import solved

SHOCK = cl.lognormal(9, mean_log=-0.02, sd_log=0.2)


def saver(transition, n=100, **changes):
    return cl.Model(
        states={"m": cl.Spline(0.2, 30, n, power=2)},
        controls={"c": cl.Interval(0, "m")},
        shocks={"y": SHOCK},
        reward=cl.CRRA("c", 2),
        transitions={"m": transition},
        discount=0.9,
        horizon=3,
    ).replace(**changes)


def first_objective(model):
    stage = solved(cl.solve(model)).stages[0]
    return Objective(stage.bellman.problem, stage.future)


@pytest.mark.parametrize(
    ("transition", "count"),
    [
        (lambda m, c, y: 1.02 * (m - c) + y, 1),
        (lambda m, c, y: (lambda k: 0.7 * k + y * np.sqrt(k + 1))(m - c), 1),
        (lambda m, c, y: 0.7 * (m - c) + y * np.sqrt(m - c + 1), 1),
        (lambda m, c, y: np.maximum(m - c + y, 0.9), 1),
        (lambda m, c, y: 0.9 * (m - c) + y * (1 + 0.01 * m), 2),
        (lambda m, c, y: m - c + y + 0.1 * (m - c + y < 1), 0),
    ],
)
@pytest.mark.filterwarnings("ignore::colloc.CollocWarning")
def test_the_post_decision_state_is_the_fewest_numbers_and_leads_to_no_jump(transition, count):
    problem = first_objective(saver(transition, 20)).problem
    _, state = post_decision.post_decision_state(problem, problem.choose(trial_shares(problem)))
    assert len(state) == count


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
    with np.errstate(all="ignore"):
        f = f.for_scan(1000)
    shares = np.linspace(0.1, 1, 7)[:, None] + np.zeros(f.size)
    assert f.functions.sketch is not None
    np.testing.assert_allclose(f.functions.sketched(shares), f(shares), rtol=1e-4, atol=1e-5)


def test_a_generous_bound_gets_no_table():
    model = saver(
        lambda c, y: c + y,
        controls={"c": cl.Interval(0, 1e4)},
        reward=lambda m, c: m - c / 2 - c**2,
    )
    assert first_objective(model).for_scan(1000).table is None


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


@pytest.mark.parametrize("model", [retiring(150), durables(14)], ids=["retiring", "durables"])
@pytest.mark.filterwarnings("ignore:the basis is too coarse")
def test_a_scan_on_the_table_finds_the_peaks_that_one_on_the_expectation_does(model, monkeypatch):
    tables = []

    def recording(*arguments):
        tables.append(post_decision.tabulate(*arguments))
        return tables[-1]

    monkeypatch.setattr(objective, "tabulate", recording)
    stage = solved(cl.solve(model)).stages[0]
    assert any(tables)
    monkeypatch.setattr(objective, "tabulate", lambda *_: None)
    with np.errstate(all="ignore"):
        direct = stage.bellman.maximise(stage.future, None, thorough=True)
    np.testing.assert_allclose(stage.best.best, direct.best, rtol=1e-7)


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
    stage = solved(solution).stages[0]
    with np.errstate(all="ignore"):
        owner, shares = stage.bellman.propose(stage.bellman.problem, stage.future)
    assert sorted(owner) == list(range(120))
    np.testing.assert_allclose(shares, 0.36 * 0.95, rtol=0.05)


def test_the_endogenous_grid_refuses_a_second_state_that_depends_on_the_first_or_the_control():
    for second, message in [
        (lambda z, saved: 0.8 * z + 0.1 * saved, "2 continuous states that 'saved' moves"),
        (lambda z, k: 0.8 * z + 0.1 * k, "shape tomorrow separately"),
    ]:
        model = growth_with_productivity(
            "kz", cl.CRRA("c", 1), transitions={"k": "saved", "z": second}
        )
        with pytest.raises(cl.ModelError, match=message):
            cl.solve(model, cl.EndogenousGrid())
