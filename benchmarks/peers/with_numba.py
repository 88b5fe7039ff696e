"""Aruoba and Fernández-Villaverde's value iteration, which uses monotonicity and concavity.

It has the same two accelerations as colloc's side: Howard steps, and MacQueen and Porteus's bounds.
"""

import math

import numba
import numpy as np


def grid_growth(alpha, beta, k, z, matrix, tol, howard, bounds):
    steady = (alpha * beta) ** (1 / (1 - alpha))
    value = np.full((len(z), len(k)), np.log(steady**alpha - steady))
    output, reward, policy = z[:, None] * k**alpha, np.empty_like(value), np.empty(value.shape, int)
    while True:
        low, high = _maximise(value, reward, policy, matrix @ value, output, k, beta)
        if bounds:
            value += beta / (1 - beta) * (low + high) / 2
        if ((high - low) / 2 if bounds else max(high, -low)) <= tol:
            return value.T, k[policy].T
        for _ in range(howard):
            _follow(value, reward, policy, matrix @ value, beta)


@numba.njit(error_model="numpy")
def _maximise(value, reward, policy, expected, output, k, beta):
    """Update the first three arrays, and return the least and the greatest change in the value."""
    low, high = np.inf, -np.inf
    for z in range(len(value)):
        chosen = 0
        for i in range(len(k)):
            best = -np.inf
            for j in range(chosen, len(k)):
                worth = (1 - beta) * math.log(output[z, i] - k[j]) + beta * expected[z, j]
                if not worth > best:
                    break
                best, chosen = worth, j
            low, high = min(low, best - value[z, i]), max(high, best - value[z, i])
            value[z, i], policy[z, i] = best, chosen
            reward[z, i] = best - beta * expected[z, chosen]
    return low, high


@numba.njit
def _follow(value, reward, policy, expected, beta):
    for z in range(value.shape[0]):
        for i in range(value.shape[1]):
            value[z, i] = reward[z, i] + beta * expected[z, policy[z, i]]
