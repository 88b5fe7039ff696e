"""Epstein-Zin preferences and present bias, against closed forms and plain recursions."""

import numpy as np
import pytest
from scipy.optimize import brentq

import colloc as cl
from colloc import gallery
from colloc.gallery.quasi_geometric import quasi_geometric_growth

RETURNS, MATRIX = np.array([0.9, 1.08]), np.array([[0.7, 0.3], [0.4, 0.6]])


def power_mean(values, weights, power):
    if power == 0:
        return np.exp((weights * np.log(values)).sum(axis=-1))
    return (weights * values**power).sum(axis=-1) ** (1 / power)


def linear_rules(risk_aversion, elasticity, periods, beta=0.9):
    """Return value and consumption over wealth in each state, where the last period eats all."""
    rho, value = 1 - 1 / elasticity, np.ones(2)
    if periods < 100:
        value *= (1 - beta) ** (1 / rho)
    for _ in range(periods - 1):
        worth = power_mean(RETURNS * value, MATRIX, 1 - risk_aversion)
        eaten = 1 / (1 + (beta / (1 - beta) * worth**rho) ** elasticity)
        parts = np.column_stack([eaten, (1 - eaten) * worth])
        value = power_mean(parts, np.array([1 - beta, beta]), rho)
    return value, eaten


@pytest.mark.parametrize("gamma", [1, 2, 5])
def test_epstein_zin_with_risk_aversion_the_inverse_of_the_elasticity_is_crra(gamma):
    model = gallery.income_fluctuation(gamma=gamma, r=0.03, n=40, n_income=3)
    recursive = model.replace(reward=cl.EpsteinZin("c", gamma, 1 / gamma))
    state = {"a": np.linspace(0, 50, 11)[:, None], "y": model.states["y"].values}
    expected = cl.solve(model).policy("c", **state)
    assert cl.solve(recursive).policy("c", **state) == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize(
    ("risk_aversion", "elasticity", "horizon"),
    [(10, 1.5, None), (5, 0.8, None), (1, 2, None), (8, 1, None), (10, 1.5, 4), (4, 0.5, 4)],
)
def test_an_epstein_zin_saver_facing_markov_returns_follows_the_linear_rule(
    risk_aversion, elasticity, horizon
):
    model = cl.Model(
        states={"w": cl.Spline(0, 10, 8), "gross": cl.MarkovChain(RETURNS, MATRIX)},
        controls={"c": cl.Interval(0, "w")},
        reward=cl.EpsteinZin("c", risk_aversion, elasticity),
        transitions={"w": lambda w, c, next_gross: next_gross * (w - c)},
        discount=0.9,
        horizon=horizon,
    )
    solution, state = cl.solve(model), {"w": 3, "gross": RETURNS} | ({"t": 0} if horizon else {})
    value, eaten = linear_rules(risk_aversion, elasticity, horizon or 500)
    assert solution.value(**state) == pytest.approx(3 * value, rel=1e-6)
    assert solution.policy("c", **state) == pytest.approx(3 * eaten, rel=1e-6)


@pytest.mark.parametrize("bias", [0.3, 0.7, 1, 1.2])
def test_quasi_geometric_growth_has_the_closed_form_saving_rate(bias):
    model = quasi_geometric_growth(bias=bias, alpha=0.36, beta=0.95)
    k = np.linspace(model.states["k"].lower, model.states["k"].upper, 9)
    rate = 0.36 * bias * 0.95 / (1 - 0.36 * 0.95 + 0.36 * bias * 0.95)
    assert cl.solve(model).policy("saving_rate", k=k) == pytest.approx(rate, rel=1e-4)


def biased_cake(gamma, horizon=None):
    return cl.Model(
        states={"w": cl.Spline(0, 1, 8)},
        controls={"c": cl.Interval(0, "w")},
        reward=cl.CRRA("c", gamma),
        transitions={"w": lambda w, c: w - c},
        discount=0.9,
        present_bias=0.6,
        horizon=horizon,
    )


def test_a_biased_cake_eater_satisfies_the_generalised_euler_equation():
    eaten = brentq(lambda m: (1 - m) ** 2 - 0.9 * (0.6 * m + 1 - m), 0, 1)
    assert cl.solve(biased_cake(2)).policy("c", w=0.5) == pytest.approx(0.5 * eaten, rel=1e-6)


def test_present_bias_shrinks_the_weight_of_every_later_period_alike():
    solution = cl.solve(biased_cake(1, horizon=5))
    for t in range(5):
        later = sum(0.9**i for i in range(1, 5 - t))
        assert solution.policy("c", w=0.5, t=t) == pytest.approx(0.5 / (1 + 0.6 * later), rel=1e-6)
