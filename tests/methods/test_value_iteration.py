"""Value iteration and its accelerations, against the benchmark table and closed forms."""

import itertools

import numpy as np
import pytest

import colloc as cl
from colloc import gallery
from tests.oracles import BENCHMARK, SPREAD
from tests.slow import slow_unless

K = np.array([0.08, 0.19, 0.33])


def assert_solves_growth(solution, beta=0.96, rel=1e-6):
    saved = 0.36 * beta
    level = (np.log(1 - saved) + saved / (1 - saved) * np.log(saved)) / (1 - beta)
    assert solution.policy("savings", k=K) == pytest.approx(saved * K**0.36, rel=rel)
    assert solution.value(k=K) == pytest.approx(level + 0.36 / (1 - saved) * np.log(K), rel=1e-6)


@pytest.mark.parametrize(
    ("calibration", "howard"),
    slow_unless(
        [*zip(SPREAD, [500, 50, 50], strict=True)], itertools.product(BENCHMARK, [50, 500])
    ),
)
def test_howard_steps_reach_the_benchmark_table(calibration, howard):
    model = gallery.income_fluctuation(**calibration._asdict())
    solution = cl.solve(model, cl.ValueIteration(howard=howard))
    c = solution.policy("c", a=[0, 5, 50], y=model.states["y"].values[[0, 5, 10]])
    assert c == pytest.approx(BENCHMARK[calibration], rel=1e-4)


def test_bounds_cut_the_iterations_of_a_patient_planner_tenfold():
    model = gallery.growth(beta=0.999, n=20)
    bounded = cl.solve(model, cl.ValueIteration(bounds=True), initial=0)
    assert_solves_growth(bounded, beta=0.999)
    limit = 10 * bounded.iterations
    plain = cl.solve(model, cl.ValueIteration(), initial=0, max_iter=limit, throw=False)
    assert (plain.converged, plain.iterations) == (False, limit)


@pytest.mark.parametrize("transform", ["auto", None])
@pytest.mark.parametrize("bounds", [False, True])
@pytest.mark.parametrize("howard", [20, "rising", "full"])
def test_policy_steps_reach_the_closed_form_in_few_iterations(howard, bounds, transform):
    method = cl.ValueIteration(howard=howard, bounds=bounds, transform=transform)
    solution = cl.solve(gallery.growth(n=25), method, initial=0)
    assert_solves_growth(solution)
    assert solution.iterations < (10 if howard == "full" else 40)


def test_plain_iteration_contracts_at_the_rate_of_discount():
    method = cl.ValueIteration(transform=None)
    solution = cl.solve(gallery.growth(beta=0.9, n=25), method, initial=0)
    assert_solves_growth(solution, beta=0.9)
    assert solution.history[-1] / solution.history[-2] == pytest.approx(0.9, rel=1e-3)


def test_stopping_on_the_policy_is_early_and_still_gives_the_value():
    model = gallery.growth(n=25)
    solution = cl.solve(model, cl.ValueIteration(stop="policy"), initial=0)
    assert_solves_growth(solution)
    # The value alone needs log(1e-8) / log(0.96), or about 450, iterations.
    assert solution.iterations < 45


def test_bounds_are_refused_where_the_discount_varies():
    with pytest.raises(cl.ModelError, match=r"discount that varies.*Collocation\(\)"):
        cl.solve(gallery.cake_stopping(), cl.ValueIteration(bounds=True))


@pytest.mark.parametrize(
    ("option", "value"),
    [("howard", -1), ("howard", 2.5), ("howard", "ful"), ("stop", "never"), ("bounds", "yes")],
)
def test_a_bad_option_is_refused_by_name(option, value):
    with pytest.raises(cl.ModelError, match=option):
        cl.ValueIteration(**{option: value})
