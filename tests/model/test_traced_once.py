"""A solve calls each plain NumPy function a few times, and nothing after it calls any."""

import collections
import functools
import math
import pickle
import tracemalloc

import numpy as np
import pytest

import colloc as cl
from colloc.core import solved
from colloc.model.model import described, original, rebased, traced

WAGES, SURVIVAL = 1 + np.arange(201) / 200, np.linspace(0.999, 0.99, 201)
CALLS = collections.Counter()  # Of a library's class, so that copies of a function share it.


def counted(name, function):
    @functools.wraps(function)
    def wrapper(*args):
        CALLS[name] += 1
        return function(*args)

    return wrapper


def calls_in(work):
    CALLS.clear()
    work()
    return dict(CALLS)


def saver(horizon, *, states=(), controls=(), pay=lambda t: WAGES[t], **more):
    risk = lambda rho: cl.rouwenhorst(2, rho=rho, stationary_sd=0.1).map(np.exp)
    keywords = {
        "states": {"a": cl.Spline(0, 60, 30, power=3), "y": counted("y", risk), **dict(states)},
        "controls": {"s": cl.Interval(0, counted("bound", lambda cash: cash)), **dict(controls)},
        "definitions": {
            "pay": counted("pay", pay if horizon else lambda: WAGES[0]),
            "cash": counted("cash", lambda a, y, pay, r: (1 + r) * a + y * pay),
            "c": counted("c", lambda cash, s: cash - s),
        },
        "reward": cl.CRRA("c", 2),
        "transitions": {"a": counted("a", lambda s: s)},
        "discount": counted("discount", lambda beta: beta),
        "params": {"beta": 0.9, "r": 0.02, "rho": 0.5},
    }
    return cl.Model(horizon=horizon, **keywords | more)


KINDS = {
    "wages by age": saver,
    "wages in a list": lambda n, listed=WAGES.tolist(): saver(n, pay=lambda t: listed[t]),  # noqa: B008
    "wages in a tuple": lambda n, own=(*WAGES,): saver(n, pay=lambda t: own[t]),
    "wages that are taken": lambda n: saver(n, pay=lambda t: np.take(WAGES, t)),
    "a branch on age": lambda n: saver(n, pay=lambda t: 1.0 if t < 5 else 1.1),
    "survival": lambda n: saver(
        n,
        survival=counted("survival", lambda t: SURVIVAL[t]),
        entrants={"a": counted("entrants", lambda r: 10 * r)},
    ),
    "terminal": lambda n: saver(n, terminal=counted("terminal", lambda a: -0.1 / (1 + a))),
    "choice": lambda n: saver(
        n,
        controls={"rest": cl.Choice([0, 1], taste_scale=0.5)},
        reward=counted("reward", lambda c, rest, t: np.log(c) + rest * WAGES[t]),
    ),
    "seen shock": lambda n: saver(
        n,
        states={"e": counted("e", lambda r: cl.Shock([1 - r, 1 + r], [0.5, 0.5]))},
        reward=counted("reward", lambda c, e: e * np.log(c)),
    ),
    "constraint": lambda n: saver(
        n, constraints={"cap": counted("cap", lambda s, t: 30 * WAGES[t] - s)}
    ),
    "probabilities": lambda n: saver(
        n,
        shocks={"z": cl.Shock([0, 0.1], counted("z", lambda t: [SURVIVAL[t], 1 - SURVIVAL[t]]))},
        transitions={"a": counted("a", lambda s, z: s + z)},
    ),
}


@pytest.mark.parametrize("kind", KINDS)
def test_a_longer_life_takes_no_more_calls(kind):
    short, long = (calls_in(lambda n=n: cl.solve(KINDS[kind](n))) for n in (10, 40))
    assert short == long
    assert max(long.values()) <= 12


def use(solution, path):
    model = solution.model
    state = {"a": np.linspace(0.5, 3, 4), "y": model.states["y"].values[0]}
    state |= {"t": np.arange(model.horizon)[:, None]} if model.horizon else {}
    solution.value(**state)
    solution.expected_value(**state)
    if "rest" in model.controls:
        solution.probabilities("rest", **state)
    state |= {"e": 1.0} if "e" in model.states else {}
    solution.policy("c", **state)
    for name in ["s", *model.constraints]:
        solution.multiplier(name, **state)
    paths = cl.simulate(solution, 6, agents=20, initial={"a": 1.0}, seed=0)
    people = cl.stationary(solution, initial={"a": 1.0} if model.horizon else None)
    cl.evolve(solution, {"y": model.states["y"].values[[0, 1, 1]]}, initial={"a": 1.0})
    for result in (paths, people):
        for own in (result, pickle.loads(pickle.dumps(result))):
            assert np.isfinite(np.nanmean(own["c"]) if result is paths else own.mean("c")).all()
    cl.save(solution, path)
    pickle.loads(pickle.dumps(solution)).policy("c", **state)


@pytest.mark.parametrize("kind", [*KINDS, "no horizon"])
def test_queries_panels_distributions_files_and_pickles_make_no_calls(kind, tmp_path):
    solution = cl.solve(KINDS[kind](8) if kind in KINDS else saver(None))
    assert calls_in(lambda: use(solution, tmp_path / "file")) == {}


def test_code_that_reads_the_number_of_the_period_is_traced_in_each():
    model = saver(10, pay=lambda t: 1 + float(str(t)) / 200)
    solution, state = cl.solve(model), {"a": 1.0, "y": model.states["y"].values[0]}
    assert calls_in(lambda: solution.policy("c", t=np.arange(10), **state)) == {}
    found, wanted = (
        s.policy("c", t=np.arange(10), **state) for s in (solution, cl.solve(saver(10)))
    )
    assert found == pytest.approx(wanted, rel=1e-9)


def test_code_that_asks_whether_the_period_is_an_integer_gets_one():
    model = saver(10, pay=lambda t: WAGES[t] if isinstance(t, int) else 1.0)
    pay = cl.solve(model).policy("pay", a=1.0, y=model.states["y"].values[0], t=np.arange(10))
    assert pay == pytest.approx(WAGES[:10])


def test_a_kink_that_comes_late_in_life_is_found():
    """The last periods, which are solved first, are smooth."""

    def reward(x, t):
        return -((x - 0.3) ** 2) - (0.5 * (x != 0.25) if t < 2 else 0.0)

    model = cl.Model(
        states={"a": cl.Spline(0, 1, 5)},
        controls={"x": cl.Interval(0, 1)},
        reward=reward,
        transitions={"a": "a"},
        discount=0.9,
        horizon=4,
    )
    found = cl.solve(model).policy("x", a=0.5, t=np.arange(4))
    assert found == pytest.approx([0.25, 0.25, 0.3, 0.3])


def test_a_parameter_that_python_reads_is_traced_again_only_when_that_matters():
    def pay(r, t):
        return math.exp(r) if r > 0 else 1.0

    model = traced(saver(3, pay=pay))
    assert calls_in(lambda: model.with_params(beta=0.8, r=0.03)) == {}
    assert calls_in(lambda: model.with_params(r=-0.01)).keys() == {"pay"}
    for r in (0.03, -0.01):
        solution = cl.solve(model.with_params(r=r))
        found = solution.policy("pay", a=1.0, y=model.states["y"].values[0], t=0)
        assert found == pytest.approx(max(math.exp(r), 1.0))


def test_other_bases_need_no_calls_even_where_a_function_makes_them_by_age():
    domain = counted("domain", lambda t, r: cl.Spline(0, 20 + t + r, 20, power=2))
    model = traced(saver(4, states={"a": domain}))
    halve = lambda _, basis: basis.resized(basis.size // 2)
    CALLS.clear()
    coarse = rebased(model, halve)
    solution = cl.solve(pickle.loads(pickle.dumps(coarse)))
    assert not CALLS
    assert described(coarse).wiring is described(model).wiring
    for other, r in ((coarse, 0.02), (original(coarse).replace().with_params(r=0.5), 0.5)):
        (axis,) = described(other).at(3).space.basis.axes
        assert (axis.size, axis.upper) == (10, 23 + r)
    assert solved(solution).model.space.basis.size == 10


def test_objectives_trace_when_they_are_made_and_never_again():
    model = KINDS["choice"](4)
    data = cl.simulate(cl.solve(model), 4, agents=50, initial={"a": 1.0}, seed=0)
    spent = lambda paths: [paths["c"].mean()]
    objectives = [
        cl.Likelihood(model, data, ["beta", "r"]),
        cl.Moments(model, spent, [1.0], ["beta"], periods=4, agents=50, initial={"a": 1.0}),
        cl.Moments(saver(None), lambda people: [people.mean("a")], [1.0], ["beta", "r"]),
    ]
    CALLS.clear()
    for objective in objectives:
        for own in (objective, pickle.loads(pickle.dumps(objective))):
            for scale in (1.0, 0.99):
                own(own.start * scale)
                own.gradient(own.start * scale)
            assert not own.failures
    assert not CALLS


def test_derivatives_call_only_the_functions_that_make_chains():
    solution = cl.solve(saver(None))
    state = {"a": 1.0, "y": solution.model.states["y"].values[0]}

    def differentiate():
        slopes = cl.sensitivity(solution, ["r", "rho"])
        return [slopes.policy("c", name, **state) for name in ("r", "rho")]

    assert calls_in(differentiate).keys() == {"y"}


def test_a_calibration_a_sweep_and_an_economy_trace_once():
    once = calls_in(lambda model=saver(None): traced(model))  # noqa: B008
    models = [saver(None) for _ in range(3)]
    eaten = lambda s: s.policy("c", a=5.0, y=s.model.states["y"].values[0])
    economy = cl.Economy(
        models[0],
        aggregates={"A": "s"},
        definitions={"r": "last_rate"},
        unknowns={"rate": (0.0, 0.105)},
        targets={"market": lambda A, debt: A - debt},
        params={"debt": 0.1},
    )

    def reform(dates):
        steady = cl.equilibrium(economy)
        cl.transition(steady, {"debt": np.full(dates, 0.101)}, linear=False)

    found = [
        calls_in(lambda: cl.calibrate(models[1], {"beta": (0.7, 0.95)}, lambda s: eaten(s) - 2)),
        calls_in(lambda: cl.sweep(models[2], [{"beta": b} for b in (0.7, 0.8, 0.9)], eaten)),
        calls_in(lambda: cl.equilibrium(economy)),
    ]
    assert found == [once] * 3
    # Along a path a price is an array, so the functions that it reaches are traced once more.
    short, long = (calls_in(functools.partial(reform, dates)) for dates in (80, 160))
    assert short == long
    assert {name for name in long if long[name] > once[name]} <= {"cash", "bound", "c"}


def test_a_long_chain_of_definitions_needs_no_deep_stack():
    links = {f"x{k + 1}": eval(f"lambda x{k}: x{k} * 1.00001") for k in range(350)}
    model = cl.Model(
        states={"w": cl.Spline(0, 1, 10)},
        controls={"c": cl.Interval(0, "w")},
        definitions={"x0": lambda w, c: w - c} | links,
        reward=cl.CRRA("c", 1),
        transitions={"w": "x350"},
        discount=0.8,
    )
    assert cl.solve(model).policy("c", w=0.5) == pytest.approx(0.1, rel=1e-3)


def test_ages_may_be_asked_in_any_order_and_layout():
    solution = cl.solve(saver(5))
    y, a = solution.model.states["y"].values[1], np.array([0.5, 1.0, 2.0])
    table = np.array([solution.value(a=a, y=y, t=t) for t in range(5)])
    ages = np.array([3, 0, 4, 3])
    assert np.array_equal(solution.value(a=a, y=y, t=ages[:, None]), table[ages])
    assert np.array_equal(solution.value(a=a[:, None], y=y, t=np.arange(5)), table.T)


def test_a_query_about_many_ages_holds_little_beside_its_answer():

    solution = cl.solve(saver(100))
    state = {"a": np.linspace(1, 9, 2000), "y": solution.model.states["y"].values[0]}
    tracemalloc.start()
    try:
        answer = solution.value(t=np.arange(100)[:, None], **state)
        _, most = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert most < 2.5 * answer.nbytes
