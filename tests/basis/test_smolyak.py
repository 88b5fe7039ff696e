"""Smolyak and complete-polynomial bases."""

from itertools import combinations_with_replacement
from math import comb

import numpy as np
import pytest

import colloc as cl

LOWER, UPPER = [-1, 0, 2], [1, 3, 2.5]
POINTS = np.random.default_rng(0).uniform(LOWER, UPPER, (30, 3))


@pytest.mark.parametrize("d", [2, 3, 6, 10])
def test_the_first_two_levels_have_the_known_numbers_of_nodes(d):
    counts = [len(cl.Smolyak([0] * d, [1] * d, level).nodes) for level in (1, 2)]
    assert counts == [1 + 2 * d, 1 + 4 * d + 2 * d * (d - 1)]


@pytest.mark.parametrize("family", [cl.Smolyak, cl.CompletePolynomial])
@pytest.mark.parametrize("level", [1, 2, 3])
def test_every_monomial_of_total_degree_level_is_reproduced(family, level):
    basis = family(LOWER, UPPER, level)
    for factors in combinations_with_replacement(range(3), level):
        coefficients = basis.fit(basis.nodes[:, factors].prod(axis=1))
        exact = POINTS[:, factors].prod(axis=1)
        assert basis.evaluate(coefficients, POINTS) == pytest.approx(exact, abs=1e-10)
        assert basis.matrix(POINTS) @ coefficients == pytest.approx(exact, abs=1e-10)


def test_smolyak_interpolates_any_values_at_its_nodes():
    basis = cl.Smolyak(LOWER, UPPER, 3)
    values = np.random.default_rng(1).normal(size=len(basis.nodes))
    assert basis.evaluate(basis.fit(values), basis.nodes) == pytest.approx(values, abs=1e-10)


def test_a_complete_polynomial_is_the_least_squares_fit_on_monomials():
    basis = cl.CompletePolynomial(LOWER, UPPER, 2)
    x = np.column_stack([np.ones(len(basis.nodes)), basis.nodes])
    design = np.column_stack([a * b for a, b in combinations_with_replacement(x.T, 2)])
    values = np.exp(basis.nodes.sum(axis=1) / 3)
    fitted = design @ np.linalg.lstsq(design, values, rcond=None)[0]
    assert basis.matrix(POINTS).shape == (30, comb(5, 2))
    assert basis.evaluate(basis.fit(values), basis.nodes) == pytest.approx(fitted, abs=1e-9)


def test_derivatives_are_those_of_the_polynomial():
    basis = cl.Smolyak(LOWER, UPPER, 3)
    coefficients = basis.fit(basis.nodes[:, 0] * basis.nodes[:, 1] ** 2)
    x, y, _ = POINTS.T
    for order, exact in {(1, 0, 0): y**2, (1, 1, 0): 2 * y, (0, 2, 0): 2 * x}.items():
        assert basis.evaluate(coefficients, POINTS, order) == pytest.approx(exact, abs=1e-9)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([0], [1], 2), "use Chebyshev"),
        (([0, 0], [1, 1, 1], 2), "lower and upper ends"),
        (([0, 0], [1, 1], 0), "level"),
        (([0, 2], [1, 1], 2), "lower"),
        (([0] * 20, [1] * 20, 8), "dense basis"),
    ],
)
def test_a_wrong_basis_is_refused(arguments, message):
    with pytest.raises(cl.ModelError, match=message):
        cl.Smolyak(*arguments)
