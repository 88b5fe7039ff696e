"""Shocks among the states, checked against the same model with a chain whose rows are alike."""

import numpy as np
import pytest

import colloc as cl
from colloc.tables.table import Table

INCOME = cl.lognormal(5, mean_log=-0.045, sd_log=0.3)
ALIKE = cl.MarkovChain(INCOME.values, np.tile(INCOME.probs, (5, 1)))
A = np.linspace(0.5, 8, 9)[:, None]


def saver(income, **changes):
    declared = {
        "states": {"a": cl.Spline(0, 25, 60, power=2.5), "y": income},
        "controls": {"savings": cl.Interval(0, "cash")},
        "definitions": {
            "cash": lambda a, y: 1.02 * a + y,
            "c": lambda cash, savings: cash - savings,
        },
        "reward": cl.CRRA("c", 2),
        "transitions": {"a": "savings"},
        "discount": "beta",
        "params": {"beta": 0.95},
    }
    return cl.Model(**declared | changes)


@pytest.mark.parametrize("horizon", [None, 6])
@pytest.mark.parametrize(
    "method",
    [cl.Collocation(), cl.ValueIteration(howard=20), cl.TimeIteration(), cl.EndogenousGrid()],
)
def test_a_seen_shock_acts_as_a_chain_with_equal_rows_and_adds_no_coefficients(method, horizon):
    seen, chain = (
        cl.solve(saver(INCOME, horizon=horizon), method),
        cl.solve(saver(ALIKE, horizon=horizon)),
    )
    state = {"a": A, "y": INCOME.values} | ({"t": 1} if horizon else {})
    assert seen.policy("c", **state) == pytest.approx(chain.policy("c", **state), rel=2e-3)
    assert seen.value(**state) == pytest.approx(chain.value(**state), rel=1e-4)
    del state["y"]
    assert seen.value(**state)[:, 0] == pytest.approx(
        chain.value(**state, y=ALIKE.values) @ INCOME.probs, rel=1e-4
    )
    assert seen.value.coefficients.shape[-1] == 60


@pytest.mark.parametrize(
    "changes",
    [
        {"reward": cl.EpsteinZin("c", risk_aversion=6, elasticity=1.3)},
        {"reward": cl.CRRA("c", 2, weight="y")},
        {"present_bias": 0.9, "horizon": 4},
    ],
)
def test_a_seen_shock_goes_with_other_preferences(changes):
    seen, chain = (cl.solve(saver(income, **changes)) for income in (INCOME, ALIKE))
    state = {"a": A, "y": INCOME.values} | ({"t": 0} if "horizon" in changes else {})
    assert seen.policy("c", **state) == pytest.approx(chain.policy("c", **state), rel=1e-3)
    assert seen.value(**state) == pytest.approx(chain.value(**state), rel=1e-3)
    assert seen.iterations <= chain.iterations + 2


def test_a_query_takes_any_value_of_a_seen_shock():
    solution = cl.solve(saver(INCOME))
    # Only cash matters, so a windfall is as good as the wealth that gives as much.
    windfall = solution.policy("c", a=2.0, y=1.0 + 1.02 * 0.37)
    assert windfall == pytest.approx(solution.policy("c", a=2.37, y=1.0), rel=1e-8)
    with pytest.raises(cl.ModelError, match="give a value for 'y'"):
        solution.policy("c", a=2.0)


def test_distributions_and_panels_draw_a_seen_shock():
    seen, chain = cl.solve(saver(INCOME)), cl.solve(saver(ALIKE))
    ours, theirs = cl.stationary(seen, n=800), cl.stationary(chain, n=800)
    assert ours.mass.shape == (800,)
    for name in ("a", "c", "y"):
        assert ours.std(name) == pytest.approx(theirs.std(name), rel=2e-3)
    paths = cl.simulate(seen, 40, agents=2000, initial=ours, seed=0)
    assert paths["c"].mean() == pytest.approx(ours.mean("c"), rel=0.01)
    assert seen.policy("c", **paths.states) == pytest.approx(paths["c"], rel=1e-8)


def careers(scale=0.0, **changes):
    draws = np.random.default_rng(0).normal(size=(30, 2)) * [0.3, 0.2]
    declared = {
        "states": {"x": cl.Discrete(range(6)), ("u", "v"): cl.Shock(draws, np.full(30, 1 / 30))},
        "controls": {"work": cl.Choice([0, 1], taste_scale=scale)},
        "reward": lambda x, work, u, v, wage: np.where(work, np.exp(wage + 0.1 * x + u), 1.2 + v),
        "transitions": {"x": lambda x, work: x + work},
        "discount": 0.9,
        "horizon": 6,
        "entrants": {"x": 0},
        "params": {"wage": 0.0},
    }
    return cl.Model(**declared | changes), draws


@pytest.mark.parametrize("scale", [0.0, 0.2])
def test_the_expected_maximum_is_that_of_plain_backward_induction(scale):
    (model, draws), value = careers(scale), np.zeros(7)
    for t in reversed(range(6)):
        x = np.arange(t + 1)[:, None]
        home, work = (
            1.2 + draws[:, 1] + 0.9 * value[x],
            np.exp(0.1 * x + draws[:, 0]) + 0.9 * value[x + 1],
        )
        value = (
            scale * np.logaddexp(home / scale, work / scale) if scale else np.maximum(home, work)
        ).mean(axis=1)
    solution = cl.solve(model)
    assert solution.value(x=0, t=0) == pytest.approx(value[0], rel=1e-12)
    chance = 1 / (1 + np.exp((home - work) / scale)) if scale else work > home
    assert solution.probabilities("work", x=0, t=0)[1] == pytest.approx(chance.mean())
    assert cl.stationary(solution).mean("work")[0] == pytest.approx(chance.mean())


def test_only_what_entrants_can_reach_is_solved():
    solution = cl.solve(careers()[0])
    assert np.isnan(solution.value.coefficients[2, 0]).tolist() == [False] * 3 + [True] * 3
    with pytest.raises(cl.ModelError, match="entrants cannot reach x=4, t=2"):
        solution.value(x=4, t=2)
    with pytest.raises(cl.ModelError, match="transition of 'x' gives 6"):
        cl.solve(careers(entrants=None)[0])


def test_the_likelihood_averages_over_shocks_that_the_data_do_not_show():
    model = careers(0.2)[0]
    solution = cl.solve(model)
    paths = cl.simulate(solution, 6, agents=50, seed=1)
    states = paths.states
    for shocks, given in [(["u", "v"], states), ([], {"x": states["x"], "t": states["t"]})]:
        chances = np.take_along_axis(
            solution.probabilities("work", **given), paths["work"][..., None], -1
        )
        f = cl.Likelihood(model, paths, ["wage"], shocks=shocks)
        assert f(f.start) == pytest.approx(-np.log(chances).sum())
        assert f.gradient(f.start)[0] == pytest.approx((f([1e-5]) - f([-1e-5])) / 2e-5, rel=1e-5)


def test_a_shock_in_the_reward_is_told_to_be_a_state():
    with pytest.raises(cl.ModelError, match="move its Shock from `shocks` to `states`"):
        saver(INCOME, shocks={"taste": INCOME}, reward=lambda c, taste: taste * np.log(c))


def test_a_reward_of_nan_or_a_constraint_rules_a_choice_out_in_some_draws():
    reward = lambda work, u: np.where(work, np.log(u + 0.2) + 3, 0.0)
    model, draws = careers(reward=reward, horizon=1)
    with np.errstate(invalid="ignore"):
        best = np.fmax(np.log(draws[:, 0] + 0.2) + 3, 0)
    assert cl.solve(model).value(x=0, t=0) == pytest.approx(best.mean())
    picky = model.replace(constraints={"mood": lambda work, v: work * v})
    assert cl.solve(picky).value(x=0, t=0) == pytest.approx(np.mean(best * (draws[:, 1] >= 0)))


REWARDS = {
    "one term": lambda x, job, u, v: np.exp(0.1 * x * job + u) - 0.2 * job,
    "several terms": lambda x, job, u, v: (1 + job * u) * (1 + 0.1 * x - v) / (1 + 0.05 * job),
    "closed to some": lambda x, job, u, v: np.where(job > x + 1, -np.inf, job * u - v / (1 + x)),
    "an infinite factor": lambda x, job, u, v: np.where(job > 0, -(u**2) / x, v),
    "no separate terms": lambda x, job, u, v: np.sqrt(1 + x * job + u**2) - job * v,
}


@pytest.mark.parametrize("ageing", [0.0, 0.3])
@pytest.mark.parametrize("jobs", [3, 6])
@pytest.mark.parametrize("form", REWARDS)
def test_any_form_of_reward_has_the_expected_maximum_of_plain_induction(form, jobs, ageing):
    own, chain = REWARDS[form], cl.MarkovChain([0.9, 0.6], [[0.8, 0.2], [0.3, 0.7]])
    model, draws = careers()
    model = model.replace(
        states={**model.states, "patience": chain},
        controls={"job": cl.Choice(range(jobs))},
        shocks={"lucky": cl.Shock([0, 1], [0.3, 0.7])},
        reward=(lambda x, job, u, v, t: own(x, job, u, v) - ageing * t * job) if ageing else own,
        transitions={"x": lambda x, job, lucky: np.where(job % 2, x + lucky, x // 2)},
        discount="patience",
    )
    job, value = np.arange(jobs), np.zeros((2, 7))
    for t in reversed(range(6)):
        x = np.arange(t + 1)[:, None]
        later = chain.values[:, None] * (chain.matrix @ value)
        later = np.where(job % 2, 0.3 * later[:, x] + 0.7 * later[:, x + 1], later[:, x // 2])
        with np.errstate(divide="ignore"):
            today = own(x, job, *draws.T[..., None, None]) - ageing * t * job
        value = (today + later[:, None]).max(axis=3).mean(axis=1)
    assert cl.solve(model).value(x=0, patience=chain.values, t=0) == pytest.approx(value[:, 0])


def test_a_missed_landing_is_named_in_a_period_in_which_it_can_happen():
    with pytest.raises(cl.ModelError, match="transition of 'x' gives 6 at x=5.*t=6"):
        cl.solve(careers(horizon=8)[0])


def test_tomorrow_is_looked_up_once_for_each_state_and_choice(monkeypatch):
    model, draws = careers(horizon=None, transitions={"x": lambda x, work: np.minimum(x + work, 5)})
    sizes, look_up = [], Table.__call__
    monkeypatch.setattr(Table, "__call__", lambda *args: sizes.append(args[3]) or look_up(*args))
    solution, x, value = cl.solve(model), np.arange(6), np.zeros(6)
    assert max(map(np.prod, sizes)) == 12
    for _ in range(250):
        work = np.exp(0.1 * x + draws[:, :1]) + 0.9 * value[np.minimum(x + 1, 5)]
        value = np.maximum(work, 1.2 + draws[:, 1:] + 0.9 * value).mean(axis=0)
    assert solution.value(x=x) == pytest.approx(value)
