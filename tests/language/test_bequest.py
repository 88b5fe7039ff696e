"""A bequest has the weight discount * (1 - survival), and everybody leaves one in the end."""

import pickle

import numpy as np
import pytest

import colloc as cl

W, LIVING = np.array([0.5, 2.0, 7.0]), np.array([0.95, 0.9, 0.8, 0.7, 0.5])
RETURNS = cl.Shock([0.8, 1.3], [0.4, 0.6])


def retiree(**changes):
    return cl.Model(
        states={"w": cl.Spline(0, 20, 50, power=2)},
        controls={"savings": cl.Interval(0, "w")},
        definitions={"c": lambda w, savings: w - savings},
        reward=cl.CRRA("c", "gamma"),
        transitions={"w": lambda savings: 1.02 * savings},
        discount="beta",
        survival=lambda t: LIVING[t],
        bequest=cl.CRRA("next_w", "gamma", weight="theta"),
        horizon=5,
        params={"beta": 0.95, "gamma": 2.0, "theta": 3.0},
    ).replace(**changes)


def eaten(gamma=2.0, beta=0.95, theta=3.0, growth=None, living=LIVING, last=None):
    """Return the share of wealth that is consumed at each age. The value is weight * u(w)."""
    growth = 1.02 ** (1 - gamma) if growth is None else growth
    weight, shares = theta if last is None else last, []
    for alive in living[::-1]:
        ahead = (beta * growth * (alive * weight + (1 - alive) * theta)) ** (1 / gamma)
        weight = (1 + ahead) ** gamma
        shares.insert(0, 1 / (1 + ahead))
    return np.array(shares)


def assert_eats(solution, shares, rel=2e-3):
    found = solution.policy("c", w=W, t=np.arange(len(shares))[:, None])
    assert found == pytest.approx(shares[:, None] * W, rel=rel)


@pytest.mark.parametrize("gamma", [0.5, 1.0, 2.0])
@pytest.mark.parametrize(
    "method",
    [cl.Collocation(), cl.Collocation(search="golden"), cl.TimeIteration(), cl.EndogenousGrid()],
)
def test_a_warm_glow_has_its_closed_form(gamma, method):
    assert_eats(cl.solve(retiree().with_params(gamma=gamma), method), eaten(gamma), rel=8e-3)


@pytest.mark.parametrize(
    "bequest",
    [
        lambda next_w, theta: -theta / next_w,
        lambda savings, theta: -theta / (1.02 * savings),
        cl.CRRA(lambda w, c: 1.02 * (w - c), 2, weight="theta"),
    ],
)
def test_every_spelling_of_a_bequest_is_cut_and_gives_the_same_policy(bequest):
    solution = cl.solve(retiree(bequest=bequest))
    assert_eats(solution, eaten(), rel=1e-5)
    assert "bisection" in str(solution.stages)


@pytest.mark.parametrize("method", [cl.Collocation(), cl.Collocation(search="golden")])
@pytest.mark.parametrize("gross", ["shock", "next_z"])
def test_a_risky_bequest_is_taken_in_expectation(method, gross):
    chain = cl.MarkovChain(RETURNS.values, [RETURNS.probs] * 2)
    model = retiree(
        states={"w": cl.Spline(0, 20, 50, power=2), "z": chain},
        shocks={"shock": RETURNS},
        definitions={**retiree().definitions, "gross": gross},
        transitions={"w": lambda savings, gross: gross * savings},
    )
    found = cl.solve(model, method).policy("c", w=W, z=0.8, t=np.arange(5)[:, None])
    shares = eaten(growth=RETURNS.probs @ RETURNS.values**-1.0)
    assert found == pytest.approx(shares[:, None] * W, rel=8e-3)


def test_a_terminal_value_is_for_those_who_survive_the_last_period():
    assert_eats(cl.solve(retiree(terminal=cl.CRRA("w", "gamma", weight=8))), eaten(last=8.0))


def test_with_no_survival_it_is_the_terminal_value_alone():
    assert_eats(cl.solve(retiree(survival=None)), eaten(living=np.ones(5)))


def test_perpetual_youth_with_a_bequest_is_the_limit_of_a_long_life():
    solution = cl.solve(retiree(horizon=None, survival=0.9, entrants={"w": 5.0}))
    share = eaten(living=np.full(400, 0.9))[0]
    assert solution.policy("c", w=W) == pytest.approx(share * W, rel=8e-3)
    mean = 0.1 * 5 / (1 - 0.9 * 1.02 * (1 - share))
    assert cl.stationary(solution).mean("w") == pytest.approx(mean, rel=0.01)


def test_present_bias_discounts_the_bequest_too():
    model = retiree(horizon=1, survival=None, present_bias=0.6)
    assert_eats(cl.solve(model), eaten(beta=0.6 * 0.95, living=np.ones(1)), rel=1e-6)


def test_a_discrete_model_adds_the_mean_bequest_to_each_choice():
    model = cl.Model(
        states={"k": cl.Discrete([0, 1, 2]), "taste": cl.Shock([0.0, 1.0], [0.5, 0.5])},
        controls={"build": cl.Choice([0, 1], taste_scale=1.0)},
        shocks={"luck": cl.Shock([0, 1], [0.25, 0.75])},
        reward=lambda build, taste: -build * taste,
        transitions={"k": lambda k, build, luck: np.minimum(k + build * luck, 2)},
        bequest=lambda next_k: 2.0 * next_k,
        discount=0.9,
        horizon=1,
    )
    found = cl.solve(model).choice_values("build", k=1, taste=1.0, t=0)
    assert found == pytest.approx([0.9 * 2, -1 + 0.9 * (2 + 0.75 * 2)])


def test_its_derivatives_are_exact():
    slopes = cl.sensitivity(cl.solve(retiree()), ["theta", "beta"])
    for name, value in {"theta": 3.0, "beta": 0.95}.items():
        right = (eaten(**{name: value + 1e-6}) - eaten(**{name: value - 1e-6}))[0] / 2e-6
        assert slopes.policy("c", name, w=W[1:], t=0) == pytest.approx(right * W[1:], rel=0.01)
    assert slopes.differenced == ()


def test_it_is_saved_simulated_and_told_from_another(tmp_path):
    solution = cl.solve(retiree(bequest=lambda next_w, theta: -theta / next_w))
    cl.save(solution, tmp_path / "s.npz")
    for copy in (cl.load(tmp_path / "s.npz", solution.model), pickle.loads(pickle.dumps(solution))):
        assert_eats(copy, eaten())
    with pytest.raises(cl.ModelError, match="bequest"):
        cl.load(tmp_path / "s.npz", retiree(bequest=lambda next_w, theta: -2 * theta / next_w))
    paths = cl.simulate(solution, 2, agents=20, initial={"w": 5.0}, seed=0)
    assert np.nanmax(paths["w"][1]) == pytest.approx(1.02 * 5 * (1 - eaten()[0]), rel=1e-4)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"horizon": None, "survival": None}, "Give `survival`"),
        ({"survival": None, "terminal": 0.0}, "nobody does"),
        ({"reward": cl.EpsteinZin("c", 3, 0.5)}, "EpsteinZin"),
        ({"bequest": lambda next_x: next_x}, "next_w"),
        ({"reward": lambda next_w: next_w}, "`next_` is for Markov states"),
    ],
)
def test_a_bequest_that_has_no_meaning_is_refused(changes, words):
    with pytest.raises(cl.ModelError, match=words):
        retiree(**changes)
