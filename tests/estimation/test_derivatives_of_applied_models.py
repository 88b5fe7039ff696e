"""Whatever a model says, its derivatives come from the graph, and agree with two solves."""

import numpy as np
import pytest

import colloc as cl
from colloc.solving import solve_shortest

A = np.array([1.3, 3.1, 7.7])
PARAMS = {"beta": 0.93, "gamma": 2.0, "r": 0.02, "sd": 0.25, "p": 0.9, "cap": 1.6, "pay": 1.0}


def saver(**changes):
    return cl.Model(
        states={
            "a": cl.Spline(0, 40, 60, power=2.5),
            "y": cl.MarkovChain([0.7, 1.3], [[0.8, 0.2], [0.2, 0.8]]),
        },
        controls={"savings": cl.Interval(0, "cash")},
        definitions={
            "cash": lambda a, y, r, pay: (1 + r) * a + pay * y,
            "c": lambda cash, savings: cash - savings,
        },
        reward=cl.CRRA("c", "gamma"),
        transitions={"a": "savings"},
        discount="beta",
        params=PARAMS,
    ).replace(**changes)


def with_income(y, **changes):
    return saver(states={"a": cl.Spline(0, 40, 60, power=2.5), "y": y}, **changes)


def borrower(**changes):
    return cl.Model(
        states={
            "a": cl.Spline(-0.5, 12, 60),
            "y": lambda p: cl.MarkovChain([0.7, 1.3], [[p, 1 - p], [0.2, 0.8]]),
        },
        controls={"default": cl.Choice([0, 1], taste_scale=0.3), "savings": cl.Interval(-0.5, 10)},
        expectations={"repaid": lambda default: 1 - default},
        definitions={
            "c": lambda a, y, pay, default, repaid, savings, r: (
                pay * y + (1 - default) * a - (0.7 + 0.3 * repaid) * savings / (1 + r)
            ),
        },
        reward=lambda c, default, cap: np.log(c) - cap * default,
        transitions={"a": "savings"},
        discount="beta",
        params=PARAMS | {"beta": 0.8},
    ).replace(**changes)


def joint(sd, p):
    return cl.MarkovChain([[1 - sd, 1.0], [1 + sd, 1.01]], [[p, 1 - p], [0.3, 0.7]])


SHOCKED = {"transitions": {"a": lambda savings, luck: savings + luck}}
# A model, the parameters to move, and the states beside assets.
MODELS = {
    "survival": (saver(survival="p", entrants={"a": 1.0}), ["p", "beta"], {"y": 0.7}),
    "survival by age": (
        saver(survival=lambda t, y, p: p - 0.02 * t + 0.01 * y, horizon=6),
        ["p", "r"],
        {"y": 0.7, "t": 1},
    ),
    "a constraint": (
        saver(constraints={"limit": lambda c, cap: cap - c}),
        ["cap", "beta", "r"],
        {"y": 1.3},
    ),
    "a curved constraint": (
        saver(constraints={"limit": lambda c, cap, a: cap**2 + 0.05 * a - c**2}, horizon=30),
        ["cap", "pay"],
        {"y": 1.3, "t": 0},
    ),
    "a seen shock": (
        with_income(lambda sd: cl.lognormal(5, sd_log=sd)),
        ["sd", "gamma", "beta"],
        {"y": 0.9},
    ),
    "its chances": (
        with_income(lambda p: cl.Shock([0.5, 1.2], [1 - p, p]), horizon=5),
        ["p", "pay"],
        {"y": 1.2, "t": 1},
    ),
    "a seen shock and EpsteinZin": (
        with_income(lambda sd: cl.lognormal(3, sd_log=sd), reward=cl.EpsteinZin("c", "gamma", 0.8)),
        ["sd", "gamma"],
        {"y": 0.9},
    ),
    "a chain by age": (
        with_income(
            lambda t, p: cl.MarkovChain(
                [0.7, 1.3 + 0.1 * t], [[p - 0.1 * t, 1 - p + 0.1 * t], [0.2, 0.8]]
            ),
            horizon=6,
        ),
        ["p", "beta"],
        {"y": 0.7, "t": 1},
    ),
    "a shock by age": (
        saver(
            shocks={
                "luck": lambda t, sd: cl.lognormal(3 + t % 2, mean_log=-1, sd_log=sd * (1 + t))
            },
            horizon=5,
            **SHOCKED,
        ),
        ["sd", "r"],
        {"y": 0.7, "t": 1},
    ),
    "a domain by age": (
        saver(
            states={
                "a": lambda t, cap: cl.Spline(0, 20 * cap + t, 60, power=2.5),
                "y": lambda t, sd: cl.MarkovChain([0.7, 1 + sd * t], [[0.8, 0.2], [0.2, 0.8]]),
            },
            transitions={"a": lambda savings, next_y: savings + 0.1 * next_y},
            horizon=5,
        ),
        ["sd", "pay"],
        {"y": 0.7, "t": 1},
    ),
    "a random discount": (
        saver(
            shocks={"luck": lambda sd: cl.lognormal(3, sd_log=sd)},
            discount=lambda beta, luck: beta * luck**-0.1,
            **SHOCKED,
        ),
        ["sd", "beta"],
        {"y": 0.7},
    ),
    "states that move together": (
        saver(
            states={"a": cl.Spline(0, 40, 60, power=2.5), ("y", "gross"): joint},
            transitions={"a": lambda savings, next_gross: savings * next_gross},
        ),
        ["p", "r"],
        {"y": 0.75, "gross": 1.0},
    ),
    "expectations": (borrower(), ["cap", "p", "beta"], {"y": 0.7}),
    "expectations in a finite horizon": (
        borrower(horizon=4),
        ["cap", "p", "r"],
        {"y": 0.7, "t": 0},
    ),
    "a bequest": (
        saver(survival="p", bequest=lambda next_a, cap: -cap / (next_a + 1), horizon=5),
        ["cap", "p"],
        {"y": 0.7, "t": 1},
    ),
}


METHOD = cl.Collocation()


def between_two_solves(model, name, measure, method=METHOD, step=1e-5):
    above, below = (
        np.array(
            measure(
                solve_shortest(
                    model.with_params(**{name: model.params[name] + h}),
                    method,
                    tol=1e-12,
                    check=None,
                )
            )
        )
        for h in (step, -step)
    )
    return (above - below) / (2 * step)


@pytest.mark.parametrize("kind", MODELS)
def test_values_and_policies(kind):
    model, names, state = MODELS[kind]
    slopes = cl.sensitivity(cl.solve(model, tol=1e-11, check=None), names)
    for name in names:
        right = between_two_solves(
            model, name, lambda s: [s.value(a=A, **state), s.policy("c", a=A, **state)]
        )
        found = [slopes.value(name, a=A, **state), slopes.policy("c", name, a=A, **state)]
        for own, other in zip(found, right, strict=True):
            assert own == pytest.approx(other, abs=2e-4 * np.abs(other).max() + 1e-7), name
    assert slopes.differenced == ()


@pytest.mark.parametrize(
    "kind",
    [
        "survival",
        "survival by age",
        "a seen shock",
        "its chances",
        "a chain by age",
        "a constraint",
    ],
)
def test_mean_assets(kind):
    model, names, _ = MODELS[kind]
    slopes = cl.sensitivity(cl.solve(model, tol=1e-11, check=None), names, n=400)
    for name in names:
        right = between_two_solves(model, name, lambda s: cl.stationary(s, n=400).mean("a"))
        assert slopes.mean("a", name) == pytest.approx(right, rel=2e-3, abs=1e-6), name
    assert slopes.differenced == ()


@pytest.mark.parametrize(
    "kind", ["survival", "a seen shock", "a shock by age", "a random discount"]
)
@pytest.mark.parametrize("method", [cl.TimeIteration(), cl.EndogenousGrid()])
def test_euler_methods(kind, method):
    model, names, state = MODELS[kind]
    slopes = cl.sensitivity(cl.solve(model, method, check=None), names[0])
    right = between_two_solves(model, names[0], lambda s: s.policy("c", a=A, **state), method)
    assert slopes.policy("c", names[0], a=A, **state) == pytest.approx(right, rel=0.02)
    assert slopes.differenced == ()


@pytest.mark.parametrize("scale", [0.0, 0.3])
@pytest.mark.parametrize("horizon", [6, None])
def test_careers_with_seen_shocks_and_entrants(scale, horizon):
    model = cl.Model(
        states={"x": cl.Discrete(range(7)), "luck": lambda sd: cl.normal(7, sd=sd)},
        controls={"work": cl.Choice([0, 1], taste_scale=scale)},
        reward=lambda work, x, luck, pay, r: np.where(work, np.exp(5 * r * x + luck), 1.2 * pay),
        transitions={"x": lambda x, work: np.minimum(x + work, 6)},
        entrants={"x": 0},
        discount="beta",
        horizon=horizon,
        params=PARAMS,
    )
    state, names = {"x": 1} | ({"t": 2} if horizon else {}), ["sd", "r", "pay", "beta"]
    slopes = cl.sensitivity(cl.solve(model), names)
    for name in names:
        right = between_two_solves(
            model, name, lambda s: [s.value(**state), s.probabilities("work", **state)[1]]
        )
        found = slopes.value(name, **state), slopes.probabilities("work", name, **state)[1]
        assert found == pytest.approx(right, rel=1e-6, abs=1e-8), name
    assert slopes.differenced == ()


def test_a_price_that_steps_is_warned_of():
    choices = {**borrower().controls, "default": cl.Choice([0, 1])}
    with pytest.warns(cl.CollocWarning, match="moves in steps"):
        cl.sensitivity(cl.solve(borrower(controls=choices, horizon=2), check=None), "cap")
