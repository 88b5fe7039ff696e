"""Types, chains of several states, and bases, chains, shocks and discounts that change."""

import numpy as np
import pytest

import colloc as cl

INCOME = cl.MarkovChain([0.6, 1.4], [[0.8, 0.2], [0.3, 0.7]])
A = np.linspace(0.5, 6, 7)


def saver(states=None, **changes):
    declared = {
        "states": {"a": cl.Spline(0, 30, 60, power=2.5), "y": INCOME} | (states or {}),
        "controls": {"savings": cl.Interval(0, "cash")},
        "definitions": {
            "cash": lambda a, y: 1.02 * a + y,
            "c": lambda cash, savings: cash - savings,
        },
        "reward": cl.CRRA("c", 2),
        "transitions": {"a": "savings"},
        "discount": 0.95,
    }
    return cl.Model(**declared | changes)


@pytest.mark.parametrize("method", [cl.Collocation(), cl.TimeIteration(), cl.EndogenousGrid()])
def test_each_type_is_its_own_problem_and_keeps_its_share(method):
    mixed = cl.solve(saver({"beta": cl.Types([0.9, 0.96], [0.3, 0.7])}, discount="beta"), method)
    alone = [cl.solve(saver(discount=beta), method) for beta in (0.9, 0.96)]
    for beta, own in zip((0.9, 0.96), alone, strict=True):
        assert mixed.policy("c", a=A, y=0.6, beta=beta) == pytest.approx(
            own.policy("c", a=A, y=0.6), rel=1e-6
        )
    means = [cl.stationary(own).mean("a") for own in alone]
    assert cl.stationary(mixed).mean("a") == pytest.approx(np.dot([0.3, 0.7], means), rel=1e-3)
    types = cl.simulate(mixed, 5, agents=4000, seed=0)["beta"]
    assert (types == types[0]).all()
    assert np.mean(types == 0.9) == pytest.approx(0.3, abs=0.03)


def test_the_shares_of_types_move_a_mean_as_they_should():
    types = lambda share: cl.Types([0.9, 0.96], [share, 1 - share])
    solution = cl.solve(saver({"beta": types}, discount="beta", params={"share": 0.3}))
    low, high = (cl.stationary(cl.solve(saver(discount=beta))).mean("a") for beta in (0.9, 0.96))
    assert cl.sensitivity(solution, "share").mean("a", "share") == pytest.approx(
        low - high, rel=1e-3
    )


def test_a_chain_of_two_states_is_a_chain_of_their_rows():
    rows = np.array([[0.6, 1.0], [0.6, 1.03], [1.4, 1.0], [1.5, 1.03]])
    matrix = np.random.default_rng(0).dirichlet(np.ones(4), 4)
    rest = {"c": lambda cash, savings: cash - savings, "cash": lambda a, y: a + y}
    joint = saver().replace(
        states={"a": cl.Spline(0, 30, 60, power=2.5), ("y", "R"): cl.MarkovChain(rows, matrix)},
        definitions=rest,
        transitions={"a": lambda savings, next_R: savings * next_R},
    )
    numbered = joint.replace(
        states={"a": joint.states["a"], "k": cl.MarkovChain(range(4), matrix)},
        definitions=rest | {"y": lambda k: rows[k, 0], "R": lambda k: rows[k, 1]},
        transitions={"a": lambda savings, next_k: savings * rows[next_k, 1]},
    )
    ours, theirs = cl.solve(joint), cl.solve(numbered)
    got = ours.policy("c", a=A[:, None], y=rows[:, 0], R=rows[:, 1])
    assert got == pytest.approx(theirs.policy("c", a=A[:, None], k=range(4)))
    assert cl.stationary(ours).correlation("R", "c") == pytest.approx(
        cl.stationary(theirs).correlation("R", "c")
    )
    for agents, periods in [(3, 300), (300, 4)]:
        paths = cl.simulate(ours, periods, agents=agents, seed=0)
        assert paths["a"][1:] == pytest.approx(paths["savings"][:-1] * paths["R"][1:])
    with pytest.raises(cl.ModelError, match="y=1.4, R=1.03 is not one of the states"):
        ours.value(a=1, y=1.4, R=1.03)


WAGE, STAY = np.array([1.0, 1.2, 1.5, 1.3, 0.7]), np.array([0.5, 0.9, 0.6, 0.8, 0.7])
CASH = {"c": lambda cash, savings: cash - savings}


def aging():
    return saver(
        {
            "a": lambda t: cl.Spline(0, 12 + 3 * t, 80, power=2.5),
            "y": lambda t: cl.MarkovChain(
                WAGE[t] * INCOME.values, [[STAY[t], 1 - STAY[t]], [0.3, 0.7]]
            ),
        },
        shocks={"R": lambda t: cl.lognormal(2 + t, sd_log=0.02 * (t + 1))},
        transitions={"a": lambda savings, R: savings * R},
        horizon=5,
        entrants={"a": 1.0, "y": 0.6},
    )


def by_hand():
    """The same on one domain, with the chain as a `Discrete` state and each age's draws padded."""
    draws = [cl.lognormal(2 + t, sd_log=0.02 * (t + 1)) for t in range(5)]
    values, probs = (
        np.array(
            [np.pad(getattr(d, n), (0, 4 - t), constant_values=x) for t, d in enumerate(draws)]
        )
        for n, x in [("values", 1), ("probs", 0)]
    )
    low = lambda k, t: np.where(k == 0, STAY[t], 0.3)
    return cl.Model(
        states={"a": cl.Spline(0, 30, 200, power=2.5), "k": cl.Discrete([0, 1])},
        controls={"savings": cl.Interval(0, "cash")},
        shocks={
            "draw": cl.Shock(range(6), lambda t: probs[t]),
            "job": cl.Shock([0, 1], lambda k, t: [low(k, t), 1 - low(k, t)]),
        },
        definitions=CASH
        | {"y": lambda k, t: WAGE[t] * INCOME.values[k], "cash": lambda a, y: 1.02 * a + y},
        reward=cl.CRRA("c", 2),
        transitions={"a": lambda savings, draw, t: savings * values[t, draw], "k": "job"},
        discount=0.95,
        horizon=5,
    )


@pytest.mark.parametrize("method", [cl.Collocation(), cl.TimeIteration(), cl.EndogenousGrid()])
def test_domains_chains_and_shocks_change_with_age(method):
    ours, theirs, t = cl.solve(aging(), method), cl.solve(by_hand()), np.arange(5)[:, None]
    assert ours.policy("c", a=A, y=0.6 * WAGE[t], t=t) == pytest.approx(
        theirs.policy("c", a=A, k=0, t=t), rel=3e-4
    )
    assert ours.value(a=A, y=1.4 * WAGE[t], t=t) == pytest.approx(
        theirs.value(a=A, k=1, t=t), rel=1e-4
    )
    assert [basis.upper for basis in ours.value.bases] == [12, 15, 18, 21, 24]
    cohort, expected = cl.stationary(ours), cl.stationary(theirs, initial={"a": 1.0, "k": 0})
    paths = cl.simulate(ours, 5, agents=20_000, seed=0)
    for name in ("y", "c", "a"):
        assert cohort.mean(name) == pytest.approx(expected.mean(name), rel=1e-3)
        assert paths[name].mean(axis=1) == pytest.approx(expected.mean(name), rel=0.02)


def test_a_state_keeps_its_size_with_age():
    with pytest.raises(cl.ModelError, match="'a' is Spline with 20 functions.*at t=1"):
        saver({"a": lambda t: cl.Spline(0, 9, 20 + t)}, horizon=3)


@pytest.mark.parametrize("horizon", [None, 5])
@pytest.mark.parametrize(
    "method",
    [cl.Collocation(), cl.ValueIteration(howard=20), cl.TimeIteration(), cl.EndogenousGrid()],
)
def test_a_random_discount_stands_inside_the_expectation(method, horizon):
    """A cake that grows by g, under the discount D, is eaten as E[D g**(1 - gamma)] says."""
    growth = cl.Shock([0.9, 1.2], [0.5, 0.5])
    cake = cl.Model(
        states={"w": cl.Spline(0, 1, 12)},
        controls={"c": cl.Interval(0, "w")},
        shocks={"g": growth},
        reward=cl.CRRA("c", 2),
        transitions={"w": lambda w, c, g: (w - c) * g},
        discount=lambda g: 0.8 * g**2,
        horizon=horizon,
    )
    patience = np.sqrt(np.mean(0.8 * growth.values))
    share = (1 - patience) / (1 - patience ** (horizon or np.inf))
    state = {"w": 0.4} | ({"t": 0} if horizon else {})
    solution = cl.solve(cake, method)
    assert solution.policy("c", **state) == pytest.approx(0.4 * share, rel=1e-6)
    assert solution.value(**state) == pytest.approx(-1 / (0.4 * share**2), rel=1e-6)
    if horizon is None:  # Agents meet the shock at its own odds, and not at the weighted ones.
        assert np.mean(cl.simulate(solution, 1, agents=4000, seed=0)["g"] > 1) == pytest.approx(
            0.5, abs=0.03
        )


def test_a_model_with_no_control_prices_a_dividend_with_a_kernel():
    d = INCOME.values
    tree = cl.Model(states={"d": INCOME}, reward="d", discount=lambda d, next_d: 0.9 * d / next_d)
    price = np.linalg.solve(np.eye(2) - 0.9 * INCOME.matrix * d[:, None] / d, d)
    assert cl.solve(tree).value(d=d) == pytest.approx(price)


@pytest.mark.parametrize("method", [cl.Collocation(), cl.ValueIteration(howard=30)])
def test_chains_whose_joint_matrix_is_too_large_to_spell_out_are_solved_alike(method):
    chain = cl.rouwenhorst(24, rho=0.8, stationary_sd=0.2)
    model = cl.Model(states={"x": chain, "z": chain}, reward=lambda x, z: x + x * z, discount=0.9)
    solution, x = cl.solve(model, method), chain.values
    exact = x / (1 - 0.9 * 0.8) + x * x[3] / (1 - 0.9 * 0.8**2)
    assert solution.value(x=x, z=x[3]) == pytest.approx(exact, abs=1e-6)
    assert cl.stationary(solution).std("z") == pytest.approx(0.2)
    assert cl.sensitivity(cl.solve(model.replace(discount="b", params={"b": 0.9})), "b").value(
        "b", x=x[0], z=x[3]
    ) == pytest.approx(0.8 * x[0] / 0.28**2 + 0.64 * x[0] * x[3] / 0.424**2)


def test_a_shock_that_is_faulty_at_one_age_is_refused_by_the_solve_at_the_latest():
    def luck(t):
        return cl.Shock([0.0, 1.0], [0.5, 0.5 + (t == 4)])

    with pytest.raises(cl.ModelError, match="sums to 2"):
        cl.solve(
            saver(shocks={"e": luck}, transitions={"a": lambda savings, e: savings + e}, horizon=9)
        )
