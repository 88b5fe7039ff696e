"""The examination questions, against closed forms and equations solved by SciPy."""

import numpy as np
import pytest
from scipy.optimize import brentq, fixed_point

import colloc as cl
from examples import exam_questions as exams


def test_ak_consumption_is_the_share_of_output_that_solves_the_euler_equation():
    A, P = 1.05 * np.array([0.98, 1.02]), np.array([[0.8, 0.2], [0.2, 0.8]])
    inverse = fixed_point(lambda x: 1 + np.sqrt(0.95 * P @ (x**2 / A)), np.full(2, 20.0))
    assert cl.solve(exams.ak_growth()).policy("c", k=3, A=A) == pytest.approx(3 * A / inverse)


def test_exponential_utility_consumes_the_interest_and_a_constant():
    c = cl.solve(exams.exponential_utility()).policy("c", k=30)
    assert c == pytest.approx(0.05 * 30 - np.log(0.95 * 1.05) / 0.05, rel=1e-5)


def test_two_capitals_with_constant_returns_are_held_in_the_ratio_of_their_shares():
    solution = cl.solve(exams.balanced_growth())
    gross = 0.28 * 0.3**0.3 * 0.7**0.7 + 0.9
    assert solution.policy("physical", wealth=4) == pytest.approx(0.3)
    assert solution.policy("c", wealth=4) == pytest.approx(4 * (1 - np.sqrt(0.95 / gross)))


def test_without_earnings_the_risky_share_does_not_change_with_age():
    model = cl.gallery.life_cycle_portfolio(wage=0, pension=0, horizon=5, retirement=3)
    (shock,) = model.shocks.values()
    excess = shock.values - 1.02
    share = brentq(lambda s: shock.probs @ (excess * (1.02 + s * excess) ** -5), 0, 1)
    assert cl.solve(model).policy("share", cash=10, t=range(4)) == pytest.approx(share, rel=1e-5)


def test_search_on_the_job_matches_the_values_of_holding_each_job():
    utility = np.log([1.5, 1, 2, 3, 4])
    held = np.zeros(5)
    for _ in range(600):
        best = np.maximum(np.maximum.outer(held, held[1:]), held[0])
        idle, working = best[0] @ [0.1, 0.2, 0.3, 0.4], best[1:] @ [0.7, 0.1, 0.1, 0.1]
        held = utility + 0.95 * np.r_[idle, 0.1 * idle + 0.9 * working]
    solution = cl.solve(exams.search_on_the_job())
    assert solution.value(wage=np.arange(5)[:, None], offer=[1, 2, 3, 4]) == pytest.approx(best)


def test_skill_loss_matches_the_equation_for_the_value_of_unemployment():
    matches = (np.arange(20) + 0.5) / 20

    def values(idle):
        working = (1 + 0.95 * 0.1 * idle) / (1 - 0.95 * 0.9 * 1.02**0.5)
        return np.maximum(np.sqrt(matches) * working, 0.95 * idle)

    idle = brentq(lambda idle: values(idle).mean() - idle, 0, 100)
    found = cl.solve(exams.skill_loss()).value(employed=0, match=matches)
    assert found == pytest.approx(values(idle))


@pytest.mark.parametrize("cost", [1, 20])
def test_the_share_who_invent_balances_good_ideas_against_obsolescence(cost):
    def managing(inventing):
        return (np.arange(11) + 0.95 * 0.1 * inventing) / (1 - 0.95 * 0.9)

    value = brentq(lambda v: 0.95 * np.maximum(managing(v), v).mean() - cost - v, 0, 500)
    good = (managing(value) > value).mean()
    share = cl.stationary(cl.solve(exams.inventors(cost))).mean("invent")
    assert share == pytest.approx(0.1 / (0.1 + good))
