"""The endogenous grid method for growth with Cobb-Douglas output, in logarithms.

Utility is CRRA less ``disutility * n**(1 + 1 / frisch) / (1 + 1 / frisch)``. A Frisch elasticity
of zero fixes hours at one. The marginal value is nearly linear in logarithms, so few points do.
"""

from dataclasses import dataclass

import numpy as np
from scipy.interpolate import CubicSpline

from trust.references.tools import Array, fixed_point, interpolate_rows


@dataclass(frozen=True)
class Economy:
    alpha: float
    beta: float
    delta: float
    gamma: float
    frisch: float = 0.0

    @property
    def capital(self) -> float:
        """Capital in the steady state."""
        return (self.alpha / (1 / self.beta - 1 + self.delta)) ** (1 / (1 - self.alpha))

    @property
    def consumption(self) -> float:
        """Consumption in the steady state."""
        return self.capital**self.alpha - self.delta * self.capital

    @property
    def disutility(self) -> float:
        """The weight on hours that makes them one in the steady state."""
        return (1 - self.alpha) * self.capital**self.alpha * self.consumption**-self.gamma


@dataclass(frozen=True)
class GrowthPolicy:
    """Logarithms of today's capital and choices, by productivity and tomorrow's capital."""

    capital: Array
    next_capital: Array
    consumption: Array
    hours: Array

    def at(self, capital: Array, choice: Array) -> Array:
        """Return the level of one of the choices, by productivity and `capital`."""
        return np.exp(interpolate_rows(np.log(capital)[None], self.capital, choice))


def solve_growth(
    economy: Economy, log_productivity: Array, matrix: Array, size: int
) -> GrowthPolicy:
    alpha, delta, gamma, frisch = economy.alpha, economy.delta, economy.gamma, economy.frisch
    grid = np.log(economy.capital) + np.linspace(-4, 3, size)
    next_capital, z = np.exp(grid), log_productivity[:, None]
    ratio = np.tile(grid, (len(z), 1))  # The logarithm of capital for each hour.
    log_wage = np.log((1 - alpha) / economy.disutility) + z
    policy = None

    def step(log_marginal_value: Array) -> Array:
        nonlocal ratio, policy
        log_marginal = np.log(economy.beta * matrix @ np.exp(log_marginal_value))
        consumption = -log_marginal / gamma
        spending = np.log(np.exp(consumption) + next_capital)
        # Newton's method on the budget, which is convex and increasing in the ratio.
        for _ in range(50):
            product = np.exp(z + (alpha - 1) * ratio)
            hours = frisch * (log_marginal + log_wage + alpha * ratio)
            excess = hours + ratio + np.log(product + 1 - delta) - spending
            if np.abs(excess).max() < 1e-8:
                break
            slope = frisch * alpha + (alpha * product + 1 - delta) / (product + 1 - delta)
            ratio = ratio - excess / slope
        policy = GrowthPolicy(hours + ratio, np.broadcast_to(grid, ratio.shape), consumption, hours)
        marginal_value = log_marginal + np.log(alpha * product + 1 - delta)
        return interpolate_rows(grid[None], policy.capital, marginal_value)

    guess = np.log(economy.consumption) + z + 0.5 * (grid - np.log(economy.capital))
    fixed_point(step, -gamma * guess, 1e-6)
    return policy


def autoregression_matrix(grid: Array, rho: float, shocks: Array, probabilities: Array) -> Array:
    """Return the expectation of a cubic interpolant under an AR(1), as a matrix on the grid."""
    tomorrow = np.clip(rho * grid[:, None] + shocks, grid[0], grid[-1])
    return probabilities @ CubicSpline(grid, np.eye(grid.size))(tomorrow)
