"""The endogenous grid method on values, which need not be concave."""

import numpy as np
import pytest

import colloc as cl
from colloc.core import solve_shortest
from colloc.search import line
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


def crra_retiring(n):
    return retiring(n).replace(
        reward=cl.CRRA("c", 2, weight=lambda work: 1 + 0.5 * work),
        transitions={"m": lambda m, c, work, y: m - c + 0.1 + work * y, "retired": "retired"},
    )


@pytest.mark.parametrize(
    "model",
    [
        retiring(150),
        crra_retiring(80),
        durables(10),
        two_assets(12),
        worker(60),
        slow(durables(14)),
    ],
)
@pytest.mark.filterwarnings("ignore:the basis is too coarse")
def test_the_value_form_finds_what_a_search_does(model):
    methods = cl.EndogenousGrid(), cl.Collocation()
    ours, theirs = (solve_shortest(model, method, check="mend") for method in methods)
    np.testing.assert_allclose(ours.value.coefficients, theirs.value.coefficients, rtol=1e-6)


def test_the_value_form_of_a_crra_model_inverts_and_does_not_scan(monkeypatch):
    scans, tabulate = [], line.tabulate
    monkeypatch.setattr(line, "tabulate", lambda *args: scans.append(1) or tabulate(*args))

    def count(horizon):
        scans.clear()
        cl.solve(crra_retiring(80).replace(horizon=horizon), cl.EndogenousGrid(), check=None)
        return len(scans)

    assert count(9) == count(3)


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
