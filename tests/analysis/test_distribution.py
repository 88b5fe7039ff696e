import numpy as np
import pytest
from scipy import stats

import colloc as cl
from colloc import gallery
from tests.oracles import BENCHMARK, rouwenhorst
from tests.slow import slow

MEAN_ASSETS = dict(zip(BENCHMARK, [5.15, 5.02, 3.09, 5.02, 5.38, 5.13, 5.58, 5.96], strict=True))
METHODS = [cl.Collocation(), cl.ValueIteration(), cl.TimeIteration(), cl.EndogenousGrid()]


def saver(income, r, beta, top, n):
    return cl.Model(
        states={"a": cl.Spline(0, top, n, power=3), "y": income},
        controls={"savings": cl.Interval(0, "cash")},
        definitions={
            "cash": lambda a, y: (1 + r) * a + y,
            "c": lambda cash, savings: cash - savings,
        },
        reward=cl.CRRA("c", 1),
        transitions={"a": "savings"},
        discount=beta,
    )


def gregory(top=20, n=150):
    return saver(cl.MarkovChain([0.5, 1.5], [[0.67, 0.33], [0.33, 0.67]]), 0.03, 0.96, top, n)


def coin_flips(slope, top, **keywords):
    """Return x' = slope * x + e, where e is 0 or 1 at even chances."""
    return cl.Model(
        states={"x": cl.Spline(0, top, 8)},
        controls={"u": cl.Interval(-1, 20)},
        shocks={"e": cl.Shock([0, 1], [0.5, 0.5])},
        definitions={"square": lambda x: x**2},
        reward=lambda x, u: -((u - x) ** 2) - 1,
        transitions={"x": lambda x, e: slope * x + e},
        discount=0.9,
        **keywords,
    )


@pytest.fixture(scope="module")
def household():
    return cl.solve(gregory())


@pytest.mark.parametrize(
    "calibration", [c if i in (0, 5, 6) else slow(c) for i, c in enumerate(BENCHMARK)], ids=str
)
def test_the_benchmark_has_the_reference_mean_assets(calibration):
    solution = cl.solve(gallery.income_fluctuation(**calibration._asdict()))
    distribution = cl.stationary(solution, accuracy=0.008)
    assert distribution.mean("a") == pytest.approx(MEAN_ASSETS[calibration], abs=0.05)
    assert distribution.mass.min() >= 0
    assert distribution.mass.sum() == pytest.approx(1)


@pytest.mark.parametrize("method", METHODS, ids=repr)
def test_gregorys_household_has_the_reference_mean_assets(method):
    assert cl.stationary(cl.solve(gregory(), method)).mean("a") == pytest.approx(2.1297, abs=1e-3)


def test_grid_search_comes_near_the_same_mean():
    solution = cl.solve(gregory(n=200), cl.GridSearch(howard=50))
    assert cl.stationary(solution).mean("a") == pytest.approx(2.1297, abs=0.05)


def test_the_standard_incomplete_markets_model_has_the_reference_mean_assets():
    logs, matrix = rouwenhorst(7, 0.975, 0.7)
    income = cl.MarkovChain(
        np.exp(logs) / (stats.binom.pmf(range(7), 6, 0.5) @ np.exp(logs)), matrix
    )
    solution = cl.solve(saver(income, 0.0025, 0.98, 200, 200))
    assert cl.stationary(solution).mean("a") == pytest.approx(1.6640, abs=1e-3)


def test_moments_agree_with_a_long_simulation(household):
    exact, paths = cl.stationary(household), cl.simulate(household, 201_000, seed=0)
    a, c = (paths[name][1000:].reshape(40, -1) for name in ("a", "c"))
    for figure, batches in [
        (exact.mean("a"), a.mean(axis=1)),
        (exact.std("c"), c.std(axis=1)),
        (exact.quantile("a", 0.8), np.quantile(a, 0.8, axis=1)),
        (
            exact.correlation("a", "c"),
            [np.corrcoef(*pair)[0, 1] for pair in zip(a, c, strict=True)],
        ),
    ]:
        assert abs(figure - np.mean(batches)) < 4 * stats.sem(batches)


def test_agents_drawn_from_the_distribution_stay_in_it(household):
    exact = cl.stationary(household)
    a = cl.simulate(household, 5, agents=5000, initial=exact, seed=0)["a"]
    assert (abs(a.mean(axis=1) - exact.mean("a")) < 4 * stats.sem(a, axis=1)).all()


def test_halving_and_adding_a_coin_flip_gives_a_uniform_distribution():
    uniform = cl.stationary(cl.solve(coin_flips(0.5, 2.1)))
    assert uniform.mean("x") == pytest.approx(1)
    assert uniform.std("u") == pytest.approx(3**-0.5, rel=1e-4)
    np.testing.assert_allclose(uniform.quantile("x", [0.1, 0.5, 0.75]), [0.2, 1, 1.5], atol=2e-3)
    assert uniform.correlation("x", "square") == pytest.approx(15**0.5 / 4, rel=1e-4)


def test_a_cohort_that_adds_coin_flips_is_binomial():
    solution = cl.solve(coin_flips(1.0, 10, horizon=6))
    cohort, t = cl.stationary(solution, initial={"x": 0}), np.arange(6)
    np.testing.assert_allclose(cohort.mean("x"), t / 2, atol=1e-10)
    np.testing.assert_allclose(cohort.std("x"), np.sqrt(t) / 2, atol=1e-3)
    np.testing.assert_allclose(cohort.quantile("x", 0.9), stats.binom.ppf(0.9, t, 0.5), atol=0.03)


def test_with_several_stationary_distributions_the_start_must_be_given():
    ruin = cl.Model(
        states={"w": cl.Discrete(range(5))},
        controls={"rest": cl.Choice([0, 1])},
        shocks={"e": cl.Shock([-1, 1], [0.5, 0.5])},
        reward=lambda w, rest: 1.0 * w + rest,
        transitions={"w": lambda w, e: np.where(w % 4 == 0, w, w + e)},
        discount=0.9,
    )
    solution = cl.solve(ruin)
    with pytest.raises(cl.ModelError, match="several stationary distributions"):
        cl.stationary(solution)
    mass = cl.stationary(solution, initial={"w": 1}).mass
    np.testing.assert_allclose(mass, [0.75, 0, 0, 0, 0.25], atol=1e-7)


def test_mass_at_the_top_of_the_domain_gives_a_warning():
    with pytest.warns(cl.CollocWarning, match="piles up at the top"):
        cl.stationary(cl.solve(gregory(top=3, n=30), check=None))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda s: cl.stationary(s.model), "needs a Solution"),
        (lambda s: cl.stationary(s, n=1), "n must"),
        (lambda s: cl.stationary(s, n=[10, 10]), "one for each"),
        (lambda s: cl.stationary(s, n=200).mean("saving"), "'savings'"),
        (lambda s: cl.stationary(s, n=200).quantile("a", 50), "between 0 and 1"),
    ],
)
def test_bad_arguments_are_named(household, call, message):
    with pytest.raises(cl.ModelError, match=message):
        call(household)


def test_agents_who_stop_and_yet_go_on_are_reported_unless_the_transition_replaces_them():
    model = cl.Model(
        states={"z": cl.MarkovChain([-9, 1], [[0.5, 0.5], [0.2, 0.8]]), "old": cl.Discrete([0, 1])},
        controls={"leave": cl.Choice([0, 1])},
        reward=lambda z, leave: z * (1 - leave),
        transitions={"old": 1},
        discount=lambda leave: 0.9 * (1 - leave),
    )
    with pytest.warns(cl.CollocWarning, match="discount of 0"):
        cl.stationary(cl.solve(model))
    renewed = cl.solve(model.replace(transitions={"old": lambda leave: 1 - leave}))
    assert cl.stationary(renewed).mean("old") == pytest.approx(5 / 7)
