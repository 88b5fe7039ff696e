"""Epstein-Zin savers, of whom CRRA ones are the case ``risk_aversion * elasticity == 1``.

Powers as high as 200 overflow, so means are taken in logarithms.
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize_scalar

from trust.references.saver import consume
from trust.references.tools import Array, fixed_point, interpolate_rows


@dataclass(frozen=True)
class Preferences:
    beta: float
    risk_aversion: float
    elasticity: float


def log_power_mean(logs: Array, weights: Array, power: float) -> Array:
    """Return the logarithm of a power mean over the first axis. Weights must be positive."""
    if abs(power) < 1e-9:
        return weights @ logs
    largest = (power * logs).max(axis=0)
    return (largest + np.log(weights @ np.exp(power * logs - largest))) / power


def best_portfolio(
    risk_aversion: float, safe: float, risky: Array, probabilities: Array, most: float
) -> tuple[float, float]:
    """Return the risky share, and the certainty equivalent of the return that it gives."""
    logs = lambda share: np.log(safe + share * (risky - safe))
    loss = lambda share: -log_power_mean(logs(share), probabilities, 1 - risk_aversion)
    best = minimize_scalar(loss, bounds=(0, most), options={"xatol": 1e-9})
    return best.x, np.exp(-best.fun)


def propensity_to_consume(preferences: Preferences, certain_return: float) -> float:
    """Return the share of wealth that is eaten by someone who lives for ever, with no income."""
    return 1 - preferences.beta**preferences.elasticity * certain_return ** (
        preferences.elasticity - 1
    )


def solve_recursive_saver(
    preferences: Preferences, savings: Array, incomes: Array, matrix: Array, r: float, at: Array
) -> Array:
    """Return consumption by income and by the assets `at`, from the Euler equation."""
    beta, gamma, psi = preferences.beta, preferences.risk_aversion, preferences.elasticity
    cash = (1 + r) * savings + incomes[:, None]

    def euler(consumption: Array, log_value: Array) -> tuple[Array, Array]:
        certain = log_power_mean(log_value, matrix, 1 - gamma)
        marginal = (1 / psi - gamma) * log_value - np.log(consumption) / psi
        expected = log_power_mean(marginal, matrix, 1) - (1 / psi - gamma) * certain
        return np.exp(-psi * (np.log(beta * (1 + r)) + expected)), certain

    def step(tomorrow: Array) -> Array:
        table, certain = euler(*tomorrow)
        consumption = consume(cash, savings, table)
        later = interpolate_rows(cash - consumption, savings, np.exp(certain))
        both = np.log([consumption.ravel(), later.ravel()])
        log_value = log_power_mean(both, np.array([1 - beta, beta]), 1 - 1 / psi)
        return np.array([consumption, log_value.reshape(cash.shape)])

    guess = incomes[:, None] + (1 - beta) * savings
    table, _ = euler(*fixed_point(step, np.array([guess, np.log(guess)]), 1e-6))
    return consume((1 + r) * at + incomes[:, None], savings, table)
