"""A slice of `python -m trust.economies`: one or two populations of each family."""

import pytest

import colloc as cl
from tests.slow import slow_unless
from trust.economies.families import FAMILIES
from trust.economies.scoring import DATES, TOLERANCE, judge, largest_error
from trust.sampler import Sampler
from trust.scoring import Outcome

SLICE = [(family, seed) for family in FAMILIES for seed in (7001, 7003)]


@pytest.mark.parametrize(("family", "seed"), slow_unless(SLICE[::2], SLICE))
def test_a_random_population_responds_rightly_and_without_a_warning(family, seed):
    assert (verdict := judge(family, seed)).outcome is Outcome.RIGHT, verdict


def test_the_measure_notices_the_responses_of_another_model():
    case = FAMILIES["savers"](Sampler("economy of savers", 7001))
    solution = cl.solve(case.model.with_params(beta=0.97 * case.model.params["beta"]))
    J = cl.jacobians(solution, [*case.pairs], ["savings", "c"], len(DATES))
    assert largest_error(case, solution, J)[0] > TOLERANCE
