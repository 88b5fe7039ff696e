import itertools

import numpy as np
import pytest

import colloc as cl
from colloc import gallery
from tests.analysis.narrow import two_steady_states
from tests.oracles import BENCHMARK, SPREAD, consumption_error, household
from tests.slow import slow

FIRST = SPREAD[0]


def on_ten_even_nodes(calibration):
    model = gallery.income_fluctuation(**calibration._asdict())
    assets = cl.Spline(model.states["a"].lower, 500, 10)
    return model.replace(states={"a": assets, "y": model.states["y"]})


@pytest.mark.parametrize(
    ("calibration", "accuracy"),
    [
        (FIRST, 1e-3),
        (FIRST, 1e-5),
        (SPREAD[1], 1e-6),
        *map(slow, BENCHMARK, itertools.cycle([1e-6, 1e-3, 1e-5])),
    ],
)
def test_the_benchmark_is_refined_to_within_twice_the_request(calibration, accuracy):
    solution = cl.refine(on_ten_even_nodes(calibration), accuracy=accuracy)
    assert solution.accuracy <= accuracy
    assert consumption_error(solution, household(calibration, 2000)) <= 2 * accuracy
    assert len(solution.model.states["a"].nodes) <= 300


@pytest.mark.parametrize(
    "method",
    [
        cl.ValueIteration(howard=50),
        slow(cl.ValueIteration()),
        cl.TimeIteration(),
        cl.EndogenousGrid(),
    ],
    ids=repr,
)
def test_other_methods_are_refined_too(method):
    solution = cl.refine(on_ten_even_nodes(FIRST), method, accuracy=1e-3)
    assert consumption_error(solution, household(FIRST, 2000)) <= 2e-3


def test_polynomials_gain_degrees_until_they_match_the_closed_form():
    model = cl.Model(
        states={"k": cl.Chebyshev(0.05, 0.5, 4)},
        controls={
            "c": cl.Interval(lambda k: np.maximum(k**0.36 - 0.5, 0), lambda k: k**0.36 - 0.05)
        },
        reward=cl.CRRA("c", 1),
        transitions={"k": lambda k, c: k**0.36 - c},
        discount=0.96,
    )
    k = np.linspace(0.05, 0.5, 200)
    c = cl.refine(model, accuracy=1e-7).policy("c", k=k)
    assert abs(c / ((1 - 0.36 * 0.96) * k**0.36) - 1).mean() < 2e-7


def test_a_threshold_is_placed_more_closely_than_a_sample_could_show():
    model = cl.Model(
        states={"x": cl.Spline(0, 1, 10)},
        controls={"cut": cl.Choice([0, 1])},
        reward=lambda x, cut: cut * (x - 0.2),
        transitions={"x": lambda x, cut: 0.1 + 0.9 * x * (1 - cut)},
        discount=0.9,
    )
    years = np.arange(1, 60)
    replanted = np.max(0.9**years * (0.8 - 0.9**years) / (1 - 0.9**years))
    # There, cutting today and cutting in a year are worth the same.
    threshold = (0.09 - 0.1 * (replanted - 0.2)) / 0.19
    solution = cl.refine(model, accuracy=1e-6)
    assert list(solution.policy("cut", x=threshold + np.array([-2e-6, 2e-6]))) == [0, 1]


def test_a_policy_with_a_fixed_cost_reaches_its_accuracy():
    model = cl.Model(
        states={"k": cl.Spline(0.2, 2, 20)},
        controls={"i": cl.Interval(0, lambda k: 2 - 0.7 * k)},
        reward=lambda k, i: 0.8 * np.sqrt(k) - i - np.where(i > 0, 0.06, 0),
        transitions={"k": lambda k, i: 0.7 * k + i},
        discount=0.9,
    )
    # Once capital is set, wait some years and set it again: search over both, by brute force.
    years, level = np.arange(12)[:, None], np.linspace(0.5, 2, 30_001)
    earned = lambda k: (0.9**years * 0.8 * np.sqrt(0.7**years * k)).cumsum(axis=0)
    cycle = lambda k: earned(k) + 0.9**years * (0.7 ** (years + 1) * k - 0.06)
    gains = ((0.9 * cycle(level) - level) / (1 - 0.9 ** (years + 1))).max(axis=0)
    k = np.linspace(0.2, 2, 4001)
    invests = (cycle(k) + 0.9**years * gains.max()).argmax(axis=0) == 0
    exact = invests * (level[gains.argmax()] - 0.7 * k)
    errors = abs(cl.refine(model, accuracy=1e-3).policy("i", k=k) - exact)
    assert 0.1 < invests.mean() < 0.9
    assert (errors / np.maximum(exact, 0.25 * exact.mean())).mean() < 2e-3


@pytest.mark.parametrize("family", [cl.Spline, cl.Chebyshev])
def test_a_domain_that_causes_the_error_is_widened(family, tmp_path):
    model = cl.Model(
        states={"k": lambda top: family(0.05, top, 8)},  # The steady state is 0.19.
        controls={"c": cl.Interval(0, lambda k: k**0.36)},
        reward=cl.CRRA("c", 1),
        transitions={"k": lambda k, c: k**0.36 - c},
        discount=0.96,
        params={"top": 0.1},
    )
    solution, k = cl.refine(model, accuracy=1e-5), np.linspace(0.05, 0.1, 50)
    assert abs(solution.policy("c", k=k) / ((1 - 0.36 * 0.96) * k**0.36) - 1).mean() < 2e-5
    cl.save(solution, tmp_path / "wider.npz")
    loaded = cl.load(tmp_path / "wider.npz", model)
    assert np.array_equal(loaded.policy("c", k=2 * k), solution.policy("c", k=2 * k))


@pytest.fixture(scope="module")
def refined():
    return cl.refine(on_ten_even_nodes(FIRST), accuracy=1e-3)


def test_a_domain_that_does_no_harm_stays(refined):
    basis = refined.model.states["a"]
    assert (basis.lower, basis.upper) == (on_ten_even_nodes(FIRST).states["a"].lower, 500)


def test_a_domain_that_hides_a_better_steady_state_is_widened():
    wide = cl.solve(two_steady_states(3)).policy("savings", x=0.75)
    refined = cl.refine(two_steady_states(0.9), accuracy=1e-2)
    assert refined.policy("savings", x=0.75) == pytest.approx(wide, rel=0.01)


def test_too_few_nodes_fail_with_the_reason_and_the_best_solution():
    with pytest.raises(cl.ConvergenceError, match="max_nodes=25") as caught:
        cl.refine(on_ten_even_nodes(FIRST), accuracy=1e-8, max_nodes=25)
    best = caught.value.solution
    assert best.accuracy > 1e-8
    assert len(best.model.states["a"].nodes) <= 25


def test_a_refined_solution_loads_with_the_original_model(refined, tmp_path):
    model, solution = on_ten_even_nodes(FIRST), refined
    cl.save(solution, tmp_path / "refined.npz")
    loaded, state = cl.load(tmp_path / "refined.npz", model), {"a": np.arange(50), "y": 1}
    assert np.array_equal(loaded.policy("c", **state), solution.policy("c", **state))
    assert loaded.accuracy == solution.accuracy


@pytest.mark.parametrize(
    ("keyword", "value"),
    [("accuracy", 0), ("accuracy", 2), ("accuracy", np.nan), ("max_nodes", 0), ("method", "egm")],
)
def test_bad_arguments_are_named(keyword, value):
    with pytest.raises(cl.ModelError, match=keyword):
        cl.refine(gallery.growth(), **{keyword: value})


def test_a_solution_in_place_of_a_model_is_refused():
    with pytest.raises(cl.ModelError, match="Model"):
        cl.refine(cl.solve(gallery.growth()))
