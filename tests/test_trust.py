"""A slice of `make trust`: two models of each family, by every method that fits them."""

import dataclasses

import pytest

import trust
from trust import Outcome


@pytest.mark.parametrize("seed", [1, 2])
@pytest.mark.parametrize("family", trust.FAMILIES)
def test_a_random_model_is_solved_rightly_and_without_a_warning(family, seed):
    case = trust.draw(family, seed)
    methods = [method for method in ("default", "time", "egm") if case.fits(method)]
    verdicts = {method: trust.judge(case, method) for method in methods}
    assert {v.outcome for v in verdicts.values()} == {Outcome.RIGHT}, (case.description, verdicts)


def test_the_measure_notices_the_answer_to_another_model():
    case = trust.draw("growth", 1)
    other = dataclasses.replace(case, model=case.model.replace(discount=0.99 * case.model.discount))
    assert trust.judge(other).outcome in (Outcome.SILENTLY_WRONG, Outcome.WARNED)
