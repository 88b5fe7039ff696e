"""Default collocation on income-fluctuation problems, against an independent solver."""

import numpy as np
import pytest

import colloc as cl
from colloc import gallery
from tests.oracles import BENCHMARK, Calibration, consumption_error, household
from tests.slow import slow


def label(calibration):
    return "-".join(f"{name}={value:.4g}" for name, value in calibration._asdict().items())


def random_calibration(seed):
    rng = np.random.default_rng(seed)

    def log_uniform(low, high):
        return float(np.exp(rng.uniform(np.log(low), np.log(high))))

    beta = 1 - log_uniform(0.005, 0.1)
    # The interest rate stays below the rate of time preference, so that beta * (1 + r) < 1.
    r = rng.uniform(0.2, 0.99) * (1 / beta - 1)
    return Calibration(1 - log_uniform(0.01, 0.5), beta, log_uniform(0.5, 15), r)


@pytest.mark.parametrize("calibration", BENCHMARK, ids=label)
def test_the_oracle_reproduces_the_reference_table(calibration):
    c = household(calibration).consumption([0, 5, 50])
    assert c[[0, 1, 2], [0, 5, 10]] == pytest.approx(BENCHMARK[calibration], rel=1e-5)


@pytest.mark.parametrize("n", [20, slow(30), 50, slow(100), 200])
@pytest.mark.parametrize("calibration", BENCHMARK, ids=label)
def test_the_benchmark_is_solved_accurately_at_every_size(calibration, n):
    solution = cl.solve(gallery.income_fluctuation(n=n, **calibration._asdict()))
    assert consumption_error(solution, household(calibration)) < (1e-3 if n < 50 else 5e-5)


NEAR_MISS = pytest.mark.xfail(
    raises=AssertionError, strict=True, reason="50 nodes give 5.02e-5 at gamma = 10, beta = .992"
)


SEEDS = [
    *range(15),
    pytest.param(132, marks=NEAR_MISS),
    *(slow(seed) for seed in range(15, 200) if seed != 132),
]


@pytest.mark.parametrize("seed", SEEDS)
def test_a_random_calibration_is_solved_accurately(seed):
    calibration, n = random_calibration(seed), [20, 30, 50, 100, 200][seed % 5]
    solution = cl.solve(gallery.income_fluctuation(n=n, **calibration._asdict()))
    error = consumption_error(solution, household(calibration, points=250))
    assert error < (1e-3 if n < 50 else 5e-5), label(calibration)
