"""The lectures' variations, against closed forms."""

import numpy as np
import pytest
from scipy.optimize import fixed_point

import colloc as cl
from examples import lecture_variations as variations


def test_a_cake_that_may_spoil_is_eaten_at_the_rate_of_levhari_and_srinivasan():
    share = 1 - np.sqrt(0.95 * (0.2 / 0.9 + 0.8))
    assert cl.solve(variations.random_returns()).policy("c", w=0.5) == pytest.approx(share / 2)


def test_with_random_patience_the_share_eaten_solves_the_euler_equation():
    beta, P = np.array([0.9, 0.97]), np.array([[0.8, 0.2], [0.1, 0.9]])
    inverse = fixed_point(lambda x: 1 + np.sqrt(beta * (P @ x**2)), np.full(2, 30.0))
    found = cl.solve(variations.random_discount()).policy("c", w=1, beta=beta)
    assert found == pytest.approx(1 / inverse)


def test_a_lottery_replaces_the_kink_by_the_common_tangent():
    solution = cl.solve(variations.lottery())
    c = 2 / np.log(2)
    w = np.array([2.3, 3, 3.5])
    assert solution.policy("low", w=w, t=0) == pytest.approx(c - 1, rel=1e-4)
    assert solution.policy("high", w=w, t=0) == pytest.approx(c + 1, rel=1e-4)
    assert solution.value(w=w, t=0) == pytest.approx(np.log(c) + (w + 1 - c) / c, rel=1e-5)
    assert solution.value(w=[1, 5], t=0) == pytest.approx(np.log([2, 8]), rel=1e-5)


def test_effort_equates_its_marginal_cost_with_the_discounted_prize():
    found = cl.solve(variations.costly_effort()).policy("effort", rich=[0, 1])
    assert found == pytest.approx(0.9 / 2)


def test_consumption_above_the_habit_is_the_annuity_of_what_the_habit_leaves():
    wealth = 1.05 * 10 + 1.05 / 0.05
    surplus = (1 - 1 / 1.05) * (wealth * (1 - 0.3 / 1.05) - 0.3 * 1.2)
    found = cl.solve(variations.additive_habit()).policy("c", a=10, habit=1.2)
    assert found == pytest.approx(surplus + 0.3 * 1.2, rel=1e-3)


def test_the_gaps_of_a_double_exponential_grid_grow_geometrically_from_its_centre():
    basis = variations.double_exponential(-7, 14, 0, 3, rate=np.log(8))
    assert basis.breaks == pytest.approx([-7, -3, -1, 0, 2, 6, 14])


def test_the_mean_euler_ratio_of_an_accurate_solution_is_one():
    solution = cl.solve(cl.gallery.income_fluctuation())
    assert variations.mean_euler_ratio(solution) == pytest.approx(1, abs=6e-4)
