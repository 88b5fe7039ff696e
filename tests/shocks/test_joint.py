"""Chains and shocks of several variables, against their closed-form moments."""

import numpy as np
import pytest
from scipy.linalg import solve_discrete_lyapunov

import colloc as cl

A = np.array([[0.7, 0.3], [-0.1, 0.5]])
COVARIANCE = np.array([[0.04, 0.01], [0.01, 0.02]])


def var(sizes=3, coefficients=A, covariance=COVARIANCE):
    return cl.var_chain(sizes, coefficients=coefficients, innovation_covariance=covariance)


def moments(shock):
    return shock.probs @ shock.values, np.cov(shock.values.T, aweights=shock.probs, bias=True)


def test_a_var_chain_has_the_covariance_and_the_coefficients_of_its_process():
    chain = var([15, 13])
    x, weighted = chain.values, chain.values.T * chain.stationary
    assert weighted @ x == pytest.approx(solve_discrete_lyapunov(A, COVARIANCE), rel=0.03)
    regression = np.linalg.solve(weighted @ x, weighted @ chain.matrix @ x).T
    assert regression == pytest.approx(A, abs=0.02)


@pytest.mark.parametrize(("n", "rho"), [(5, 0.83), (9, 0.87), (15, 0.89)])
def test_a_var_chain_keeps_the_variance_and_loses_the_stated_persistence(n, rho):
    chain = var(n, 0.9, 0.19)
    x = chain.values.ravel()
    variance = chain.stationary @ x**2
    assert variance == pytest.approx(1, rel=0.01)
    assert chain.stationary @ (x * (chain.matrix @ x)) / variance == pytest.approx(rho, abs=0.005)


def test_a_var_chain_is_the_same_each_time():
    assert np.array_equal(var().matrix, var().matrix)


@pytest.mark.parametrize("covariance", [COVARIANCE, [[1, 2], [2, 4]], [[0, 0], [0, 3]]])
def test_correlated_normals_have_exact_moments_even_if_singular(covariance):
    shock = cl.multivariate_normal([3, 4], mean=[1, -2], covariance=covariance)
    (mean, found), c = moments(shock), np.array(covariance)
    assert shock.values.shape == (12, 2)
    assert mean == pytest.approx([1, -2])
    assert found == pytest.approx(c)
    fourth = shock.probs @ ((shock.values - mean) ** 2).prod(axis=1)
    assert fourth == pytest.approx(c[0, 0] * c[1, 1] + 2 * c[0, 1] ** 2)


def test_sobol_draws_beat_random_ones_and_follow_their_seed():
    covariance = 0.5 + 0.5 * np.eye(8)
    first, again, other = (cl.sobol(4096, mean=1, covariance=covariance, seed=s) for s in (0, 0, 1))
    mean, found = moments(first)
    # Random draws would miss by about 1 / 64.
    assert mean == pytest.approx(np.ones(8), abs=1e-3)
    assert found == pytest.approx(covariance, abs=5e-3)
    assert np.array_equal(first.values, again.values)
    assert not np.array_equal(first.values, other.values)


def test_independent_shocks_keep_their_moments_and_have_no_covariance():
    pair = cl.multivariate_normal(2, covariance=COVARIANCE)
    mean, found = moments(cl.independent(cl.Shock([0, 1], [0.2, 0.8]), pair))
    assert mean == pytest.approx([0.8, 0, 0])
    assert found == pytest.approx(np.array([[0.16, 0, 0], [0, 0.04, 0.01], [0, 0.01, 0.02]]))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: var(coefficients=[[0.9, 0.5], [0.5, 0.9]]), "modulus 1.4.*no stationary"),
        (lambda: var(coefficients=np.eye(2)), "modulus 1, "),
        (lambda: var(coefficients=[0.9, 0.5]), "square matrix.*np.diag"),
        (lambda: var(coefficients=0.9), "a row and a column for every variable"),
        (lambda: var([3, 3, 3]), "one for each of the 2 variables"),
        (lambda: var([3, 1]), "sizes must be a whole number of at least 2"),
        (lambda: var(1000), "size limit"),
        (lambda: var(3, np.eye(2) / 2, np.diag([1, 0])), "ever moves variable 1"),
        (lambda: var(covariance=[[1, 0], [0.5, 1]]), "symmetric.*C @ C.T"),
        (lambda: var(covariance=[[1, 2], [2, 1]]), "not positive semidefinite"),
        (lambda: var(covariance=-np.eye(2)), "negative variance"),
        (lambda: cl.multivariate_normal(3, mean=[1, 2, 3], covariance=COVARIANCE), "mean must be"),
        (lambda: cl.multivariate_normal(9, covariance=np.eye(12)), "sobol can stand in"),
        (lambda: cl.multivariate_normal(101, covariance=COVARIANCE), "at most 100"),
        (lambda: cl.sobol(100, covariance=COVARIANCE), "Use 64 or 128"),
        (lambda: cl.independent(), "one or more shocks"),
        (lambda: cl.independent([cl.normal(2, sd=1)]), "each as its own argument"),
        (lambda: cl.independent(cl.Shock([0, 1], "chances")), "its own name in the model"),
        (lambda: cl.independent(cl.Shock(["a", "b"], [0.5, 0.5])), "a shock with labels"),
    ],
)
def test_a_mistake_in_a_joint_distribution_is_named(make, message):
    with pytest.raises(cl.ModelError, match=message):
        make()
