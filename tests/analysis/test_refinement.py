import numpy as np
import pytest

import colloc as cl
from colloc import gallery
from tests.oracles import BENCHMARK, consumption_error, household

FIRST = next(iter(BENCHMARK))


def on_ten_even_nodes(calibration):
    model = gallery.income_fluctuation(**calibration._asdict())
    assets = cl.Spline(model.states["a"].lower, 500, 10)
    return model.replace(states={"a": assets, "y": model.states["y"]})


@pytest.mark.parametrize("accuracy", [1e-3, 1e-5, 1e-6])
@pytest.mark.parametrize("calibration", BENCHMARK, ids=lambda c: "-".join(map(str, c[:3])))
def test_the_benchmark_is_refined_to_within_twice_the_request(calibration, accuracy):
    solution = cl.refine(on_ten_even_nodes(calibration), accuracy=accuracy)
    assert solution.accuracy <= accuracy
    assert consumption_error(solution, household(calibration, 2000)) <= 2 * accuracy
    assert len(solution.model.states["a"].nodes) <= 300


@pytest.mark.parametrize(
    "method", [cl.ValueIteration(), cl.TimeIteration(), cl.EndogenousGrid()], ids=repr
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


def test_too_few_nodes_fail_with_the_reason_and_the_best_solution():
    with pytest.raises(cl.ConvergenceError, match="max_nodes=25") as caught:
        cl.refine(on_ten_even_nodes(FIRST), accuracy=1e-8, max_nodes=25)
    best = caught.value.solution
    assert best.accuracy > 1e-8
    assert len(best.model.states["a"].nodes) <= 25


def test_a_refined_solution_loads_with_the_original_model(tmp_path):
    model = on_ten_even_nodes(FIRST)
    solution = cl.refine(model, accuracy=1e-3)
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
