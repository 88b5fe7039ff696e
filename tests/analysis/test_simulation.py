import numpy as np
import pytest

import colloc as cl
from colloc import gallery
from colloc.population import series
from colloc.solution.solved_period import SolvedPeriod

METHODS = [cl.Collocation(), cl.ValueIteration(), cl.TimeIteration(), cl.EndogenousGrid()]


@pytest.fixture(scope="module")
def household():
    return cl.solve(gallery.income_fluctuation(n=40, n_income=3))


def is_frequent(events, chances):
    """Whether independent events are within four standard errors of their chances."""
    return abs((events - chances).sum()) < 4 * np.sqrt((chances * (1 - chances)).sum())


def test_a_seed_fixes_the_paths(household):
    one, same, other = (cl.simulate(household, 50, agents=4, seed=s)["c"] for s in (1, 1, 2))
    assert one.shape == (50, 4)
    assert np.array_equal(one, same)
    assert not np.array_equal(one, other)


def test_the_draws_stay_when_parameters_change(household):
    other = cl.solve(household.model.with_params(beta=0.94, sd=0.3))
    before, after = (cl.simulate(s, 60, agents=20, seed=3) for s in (household, other))
    np.testing.assert_allclose(np.log(after["y"]), 1.5 * np.log(before["y"]), atol=1e-12)
    assert not np.allclose(before["c"], after["c"])


@pytest.mark.parametrize("method", [*METHODS, cl.GridSearch()], ids=repr)
@pytest.mark.filterwarnings("ignore:the basis is too coarse")
def test_paths_keep_the_budget_and_the_borrowing_limit(method):
    model = gallery.income_fluctuation(n=60, n_income=3, borrowing=0, r=0.03, a_max=40)
    solution = cl.solve(model, method)
    for periods, agents in (30, 300), (3000, 1):
        paths = cl.simulate(solution, periods, agents=agents, initial={"a": 0}, seed=0)
        a, y, c, savings = (paths[name] for name in ("a", "y", "c", "savings"))
        np.testing.assert_allclose(c[:-1] + a[1:], 1.03 * a[:-1] + y[:-1], atol=1e-9)
        np.testing.assert_allclose(savings, solution.policy("savings", a=a, y=y), atol=1e-8)
        assert savings.min() == 0 < savings.max()
        assert c.min() > 0


def test_a_long_series_is_the_policy_applied_step_by_step(household):
    paths = cl.simulate(household, 20_000, initial={"a": 2}, seed=5)
    a = [2.0]
    for y in paths["y"][:299, 0]:
        a.append(household.policy("savings", a=a[-1], y=y))
    np.testing.assert_allclose(paths["a"][:300, 0], a, atol=1e-7)
    following = household.policy("savings", **paths.states)
    np.testing.assert_allclose(paths["a"][1:], following[:-1], atol=1e-7)
    short = cl.simulate(household, 80, initial={"a": 2}, seed=5)
    np.testing.assert_allclose(paths["a"][:80], short["a"], atol=1e-7)


def saver(**changes):
    return gallery.income_fluctuation(n=25, n_income=2, a_max=20).replace(**changes)


def mortal_saver_with_seen_tastes():
    return cl.Model(
        states={
            "m": cl.Spline(0.5, 12, 20),
            "job": cl.Discrete(["out", "in"]),
            "taste": cl.Shock([0.8, 1.2], [0.5, 0.5]),
        },
        controls={"work": cl.Choice([0, 1], taste_scale=0.2), "s": cl.Interval(0, "m")},
        shocks={
            "pay": cl.Shock([0.6, 1.4], [0.3, 0.7]),
            "hired": cl.Shock([0, 1], lambda work: [0.8 - 0.5 * work, 0.2 + 0.5 * work]),
        },
        reward=lambda m, s, work, taste: taste * np.log(m - s) - 0.3 * work,
        transitions={
            "m": lambda s, pay, job: 0.9 * s + 0.5 + pay * (job == "in"),
            "job": lambda hired: np.where(hired == 1, "in", "out"),
        },
        discount=0.9,
        survival=lambda m: 0.9 + 0.005 * m,
        entrants={"m": 1.0},
    )


def drifter():
    return cl.Model(
        states={"place": cl.Discrete(range(3))},
        controls={"rest": cl.Choice([0, 1], taste_scale=1.0)},
        shocks={"wind": cl.Shock(range(3), [0.2, 0.3, 0.5])},
        reward=lambda place, rest: place * rest,
        transitions={"place": "wind"},
        discount=0.5,
    )


KINDS = {
    "a transition that only a shock moves": (drifter, 25, 10),
    "a series": (saver, 60, 1),
    "a life cycle with deaths": (lambda: gallery.buffer_stock(horizon=3, n=20), 3, 5000),
    "a policy that jumps": (lambda: gallery.retirement(horizon=3), 3, 3000),
    "a constraint": (
        lambda: saver(constraints={"cap": lambda savings, a: a + 0.05 - savings}),
        25,
        40,
    ),
    "two states": (lambda: gallery.two_capitals(n=6, n_productivity=2), 40, 3),
    "draws of every kind": (mortal_saver_with_seen_tastes, 36, 200),
}


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.filterwarnings("ignore::colloc.CollocWarning")
def test_a_table_gives_the_paths_of_a_max_step_at_every_state(kind, monkeypatch):
    make, periods, agents = KINDS[kind]
    solution, walks, walk = cl.solve(make()), [], series.Walk
    monkeypatch.setattr(series, "Walk", lambda *given: walks.append(given) or walk(*given))
    paths = cl.simulate(solution, periods, agents=agents, seed=2)
    assert walks
    monkeypatch.setattr(series, "table_for", lambda *_: None)
    for name, exact in cl.simulate(solution, periods, agents=agents, seed=2).items():
        if exact.dtype.kind == "f":
            np.testing.assert_allclose(paths[name], exact, rtol=1e-6, atol=1e-7)
        else:
            assert np.array_equal(paths[name], exact)
    if kind == "a constraint":
        slack = paths["a"] + 0.05 - paths["savings"]
        assert 0 <= slack.min() < 1e-8


def test_a_series_on_a_grid_is_predicted_in_a_few_passes(monkeypatch):
    solution, calls, decide = (
        cl.solve(saver(), cl.GridSearch(), check=None),
        [],
        SolvedPeriod.decide,
    )
    monkeypatch.setattr(SolvedPeriod, "decide", lambda *x: calls.append(x) or decide(*x))
    assert np.isin(
        cl.simulate(solution, 150, seed=0)["a"][1:], solution.model.states["a"].nodes
    ).all()
    assert len(calls) < 10


def test_a_large_panel_takes_few_max_steps_and_keeps_its_budget_to_rounding(household, monkeypatch):
    sizes, decide = [], SolvedPeriod.decide
    monkeypatch.setattr(SolvedPeriod, "decide", lambda *x: sizes.append(len(x[2])) or decide(*x))
    paths = cl.simulate(household, 100, agents=2000, initial={"a": 0}, seed=0)
    assert sum(sizes) < paths["a"].size / 10
    assert np.array_equal(paths["a"][1:], paths["savings"][:-1])


@pytest.mark.filterwarnings("ignore:the basis is too coarse")
def test_those_who_do_not_adjust_stay_exactly_where_they_are():
    model = cl.Model(
        states={"x": cl.Spline(-2, 2, 20)},
        controls={"to": cl.Interval(-1.5, 1.5)},
        shocks={"e": cl.Shock([-0.11, 0.13], [0.5, 0.5])},
        reward=lambda x, to: -(to**2) - 0.3 * np.abs(to - x),
        transitions={"x": lambda to, e: to + e},
        discount=0.5,
    )
    paths = cl.simulate(cl.solve(model), 100, agents=10, seed=0)
    moves = np.abs(paths["to"] - paths["x"])
    assert 0.1 < (moves == 0).mean() < 0.9
    assert moves[moves > 0].min() > 1e-7


def test_a_choice_that_is_best_in_a_narrow_band_alone_is_not_missed():
    model = cl.Model(
        states={"x": cl.Spline(0, 1, 5)},
        controls={"act": cl.Choice([0, 1])},
        reward=lambda x, act: act * (1e-6 - (x - 0.4321) ** 2),
        transitions={"x": "x"},
        discount=0.5,
    )
    x = np.linspace(0, 1, 3000)
    paths = cl.simulate(cl.solve(model), 30, agents=3000, initial={"x": x})
    assert (paths["act"] == (np.abs(x - 0.4321) < 1e-3)).all()


def test_a_simulated_mean_is_smooth_enough_to_difference(household, monkeypatch):
    def slope():
        def mean(paths):
            return paths["a"].mean()

        size = {"periods": 25, "agents": 300, "initial": {"a": 0}}
        f = cl.Moments(household.model, mean, [1], free=["beta"], **size)
        return f.jacobian(f.start)

    tabulated = slope()
    monkeypatch.setattr(series, "table_for", lambda *_: None)
    assert tabulated == pytest.approx(slope(), rel=1e-5)


def test_a_chain_moves_at_the_frequencies_of_its_matrix(household):
    y = cl.simulate(household, 30_000, seed=0)["y"][:, 0]
    stays = (y[1:] == y[:-1])[y[:-1] == y.min()]
    assert is_frequent(stays, np.full(len(stays), 0.95**2))


@pytest.mark.parametrize(("periods", "agents"), [(40, 500), (20_000, 1)])
def test_logit_choices_and_state_dependent_shocks_come_at_their_chances(periods, agents):
    model = cl.Model(
        states={"wear": cl.Discrete(range(4))},
        controls={"mend": cl.Choice([0, 1], taste_scale=1.0)},
        shocks={"knock": cl.Shock([0, 1], lambda wear: [0.7 - 0.2 * wear, 0.3 + 0.2 * wear])},
        reward=lambda wear, mend: -2.0 * mend - 0.3 * wear * (1 - mend),
        transitions={"wear": lambda wear, mend, knock: (1 - mend) * np.minimum(wear + knock, 3)},
        discount=0.9,
    )
    solution = cl.solve(model)
    paths = cl.simulate(solution, periods, agents=agents, seed=0)
    wear, mend, knock = paths["wear"], paths["mend"], paths["knock"]
    assert np.array_equal(wear[1:], ((1 - mend) * np.minimum(wear + knock, 3))[:-1])
    for level in range(4):
        here, chance = wear == level, solution.probabilities("mend", wear=level)[1]
        assert is_frequent(mend[here], np.full(here.sum(), chance))
        for chosen in (here & (mend == 0), here & (mend == 1)):
            assert is_frequent(knock[chosen], np.full(chosen.sum(), 0.3 + 0.2 * level))


def test_a_finite_cake_is_eaten_as_the_closed_form_says():
    model = cl.Model(
        states={"w": cl.Spline(0, 10, 20)},
        controls={"c": cl.Interval(0, "w")},
        reward=cl.CRRA("c", 2),
        transitions={"w": lambda w, c: w - c},
        discount=0.81,
        horizon=5,
    )
    solution, shares = cl.solve(model), 0.9 ** np.arange(5)[:, None]
    paths = cl.simulate(solution, 5, agents=2, initial={"w": [4, 8]})
    np.testing.assert_allclose(paths["c"], shares / shares.sum() * [4, 8], rtol=1e-6)
    with pytest.raises(cl.ModelError, match="past the horizon"):
        cl.simulate(solution, 4, initial={"w": 4, "t": 2})


def test_a_frame_is_indexed_by_period_and_agent(household):
    paths = cl.simulate(household, 6, agents=3, seed=0)
    assert paths.to_frame().loc[(4, 2), "c"] == paths["c"][4, 2]


def test_a_path_that_leaves_the_domain_gives_a_warning(household):
    with pytest.warns(cl.CollocWarning, match="outside"):
        cl.simulate(household, 3, initial={"a": 900})


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"periods": 0}, "periods"),
        ({"periods": 2.5}, "periods"),
        ({"agents": -1}, "agents"),
        ({"agents": 10**10}, "size limit.*COLLOC_MAX_NODES"),
        ({"periods": 10**12}, "size limit.*COLLOC_MAX_NODES"),
        ({"seed": "one"}, "seed"),
        ({"initial": 3.0}, "by name"),
        ({"initial": {"aa": 0}}, "'aa'"),
        ({"initial": {"y": 1.01}}, "1.01"),
        ({"initial": {"a": np.nan}}, "nan"),
        ({"initial": {"a": [0, 1]}, "agents": 3}, "agents=3"),
    ],
)
def test_bad_arguments_are_named(household, arguments, message):
    with pytest.raises(cl.ModelError, match=message):
        cl.simulate(household, **{"periods": 5} | arguments)


def test_a_misspelt_name_gets_a_suggestion(household):
    with pytest.raises(cl.ModelError, match="'savings'"):
        cl.simulate(household, 2)["saving"]
