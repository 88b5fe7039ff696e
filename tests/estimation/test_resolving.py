"""Solving again from an earlier solution: from far off, on threads and in long loops."""

import gc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import colloc as cl
from tests.slow import slow

MODEL = cl.gallery.income_fluctuation(r=0.03, a_max=40, n=40, n_income=3)
STATE = {"a": [0, 2, 10], "y": 1}


@pytest.mark.parametrize("method", [cl.Collocation(), cl.EndogenousGrid()], ids=repr)
@pytest.mark.parametrize(
    "far", [{"gamma": 8}, {"gamma": 0.5}, {"beta": 0.3}, {"borrowing": 0.0}, {"r": 0.005}], ids=str
)
def test_a_start_from_far_off_reaches_the_cold_solution(method, far):
    model = MODEL.with_params(**far)
    warm = cl.solve(model, method, initial=cl.solve(MODEL, method))
    cold = cl.solve(model, method)
    assert warm.policy("c", **STATE) == pytest.approx(cold.policy("c", **STATE), rel=1e-6)


def test_a_near_start_begins_closer_than_a_cold_one_and_is_left_unchanged():
    cold = cl.solve(MODEL)
    before = cold.value.coefficients.copy()
    assert cl.solve(MODEL.with_params(gamma=2.02), initial=cold).history[0] < cold.history[0] / 5
    assert np.array_equal(cold.value.coefficients, before)


def test_threads_that_share_a_start_get_the_serial_answers():
    start = cl.solve(MODEL)

    def work(gamma):
        solution = cl.solve(MODEL.with_params(gamma=gamma), initial=start)
        slope = cl.sensitivity(solution, "beta").policy("c", "beta", **STATE)
        return [solution.policy("c", **STATE), slope]

    gammas = np.linspace(1.5, 4, 12)
    with ThreadPoolExecutor(4) as pool:
        together = np.array(list(pool.map(work, gammas)))
    assert together == pytest.approx(np.array([work(gamma) for gamma in gammas]), rel=1e-6)


@pytest.mark.parametrize("solves", [15, slow(50)])
def test_live_objects_do_not_grow_over_a_loop_of_solves(solves):
    solution, rng, counts = cl.solve(MODEL), np.random.default_rng(0), []
    for _ in range(3):
        for gamma, rho in rng.uniform([1.9, 0.88], [2.1, 0.92], (solves, 2)):
            solution = cl.solve(solution.model.with_params(gamma=gamma, rho=rho), initial=solution)
        gc.collect()
        counts.append(len(gc.get_objects()))
    assert counts[2] - counts[1] < solves  # Fewer than one object for each solve.
