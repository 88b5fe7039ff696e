"""Aruoba and Fernández-Villaverde's value iteration, which uses monotonicity and concavity."""

import math

import numba
import numpy as np


def grid_growth(alpha, beta, k, z, matrix, tol):
    steady = (alpha * beta) ** (1 / (1 - alpha))
    guess = np.full((len(z), len(k)), np.log(steady**alpha - steady))
    value, _ = _iterate(guess, z[:, None] * k**alpha, k, matrix, beta, tol)
    return lambda: value.T


@numba.njit(error_model="numpy")
def _iterate(value, output, k, matrix, beta, tol):
    policy, change = np.empty_like(value), np.inf
    while change > tol:
        expected, change = matrix @ value, 0.0
        for z in range(len(matrix)):
            chosen = 0
            for i in range(len(k)):
                best = -np.inf
                for j in range(chosen, len(k)):
                    worth = (1 - beta) * math.log(output[z, i] - k[j]) + beta * expected[z, j]
                    if not worth > best:
                        break
                    best, chosen = worth, j
                change = max(change, abs(best - value[z, i]))
                value[z, i], policy[z, i] = best, k[chosen]
    return value, policy
