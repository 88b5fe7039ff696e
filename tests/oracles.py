"""Answers that owe nothing to colloc: reference figures, and an endogenous-grid solver."""

import functools
from typing import NamedTuple

import numba
import numpy as np


class Calibration(NamedTuple):
    """The keywords of `gallery.income_fluctuation` that the benchmark varies."""

    rho: float
    beta: float
    gamma: float
    r: float


# Consumption at (a, income state) = (0, first), (5, middle) and (50, last), good to about 1e-5.
BENCHMARK = {
    Calibration(0.9, 0.95, 2, 0.05028): (0.824893, 1.273885, 3.868526),
    Calibration(0.9, 0.95, 10, 0.03042): (0.856849, 1.174936, 2.873204),
    Calibration(0.9, 0.99, 2, 0.00979): (0.975193, 1.075351, 1.595402),
    Calibration(0.9, 0.99, 10, 0.00759): (0.980081, 1.061859, 1.478830),
    Calibration(0.98, 0.95, 2, 0.05068): (0.640025, 1.265581, 4.198370),
    Calibration(0.98, 0.95, 10, 0.02711): (0.689868, 1.150489, 3.013630),
    Calibration(0.98, 0.99, 2, 0.00940): (0.842161, 1.074317, 1.779007),
    Calibration(0.98, 0.99, 10, 0.00519): (0.890072, 1.050053, 1.499438),
}
# Three of them, among which rho, beta and gamma each take both their values.
SPREAD = [list(BENCHMARK)[i] for i in (0, 3, 5)]


class Household(NamedTuple):
    """A solved savings problem. `chosen[y, i]` is the c of one who saves `assets[i]`."""

    assets: np.ndarray
    incomes: np.ndarray
    r: float
    chosen: np.ndarray

    def consumption(self, a):
        """Return consumption with a row for each of the rising `a` and a column for each income."""
        cash = (1 + self.r) * np.asarray(a, dtype=float) + self.incomes[:, None]
        return _consume(self.chosen, self.assets, cash).T


def rouwenhorst(n, rho, stationary_sd):
    """Return the points and the matrix, by Rouwenhorst's recursion."""
    p, matrix = (1 + rho) / 2, np.ones((1, 1))
    for _ in range(n - 1):
        stay = np.pad(matrix, (0, 1)) + np.pad(matrix, (1, 0))
        switch = np.pad(matrix, ((0, 1), (1, 0))) + np.pad(matrix, ((1, 0), (0, 1)))
        matrix = p * stay + (1 - p) * switch
        matrix[1:-1] /= 2
    return stationary_sd * np.sqrt(n - 1) * np.linspace(-1, 1, n), matrix


def egm(incomes, matrix, *, beta, gamma, r, a_min, a_max, points):
    """Solve ``c + a' = (1 + r) a + y`` with ``a' >= a_min``, from a coarse grid to a fine one."""
    incomes, matrix, solved = np.asarray(incomes), np.asarray(matrix), None

    def euler(c):
        return (beta * (1 + r) * matrix @ c**-gamma) ** (-1 / gamma)

    for size in (60, points):
        assets = a_min + np.expm1(np.log1p(a_max - a_min) * np.linspace(0, 1, size) ** 1.5)
        cash = (1 + r) * assets + incomes[:, None]

        def step(c, assets=assets, cash=cash):
            return _consume(euler(c), assets, cash)

        if solved is None:
            c = cash - a_min
            for _ in range(200):
                c = step(c)
        else:
            c = np.ascontiguousarray(solved.consumption(assets).T)
        c = _fixed_point(step, c, tol=2e-9 if size == points else 1e-6)
        solved = Household(assets, incomes, r, euler(c))
    return solved


@functools.cache
def household(calibration, points=1000):
    """Return the solution of the benchmark problem at a calibration, computed once."""
    rho, beta, gamma, r = calibration
    logs, matrix = rouwenhorst(11, rho, 0.2)
    a_min = -0.6 * np.exp(logs[0]) / r
    return egm(
        np.exp(logs), matrix, beta=beta, gamma=gamma, r=r, a_min=a_min, a_max=2000, points=points
    )


def consumption_error(solution, reference):
    """Return the benchmark's measure: the mean relative error, over incomes and assets to 150."""
    a_min = reference.assets[0]
    a = a_min + (150 - a_min) * (np.arange(1, 1501) / 1500) ** 2
    c = solution.policy("c", a=a[:, None], y=reference.incomes)
    return np.abs(c / reference.consumption(a) - 1).mean()


@numba.njit(cache=True, error_model="numpy")
def _consume(chosen, assets, cash):
    """Return c at `cash`, given the c that goes with saving each of `assets`.

    The interpolation is cubic. A linear one blurs the slow drift of a patient household's assets,
    and needs ten times the points.
    """
    c, last = np.empty(cash.shape), len(assets) - 1
    for y in range(len(chosen)):
        x, f, k = chosen[y] + assets, chosen[y], 0
        first = (f[1:] - f[:-1]) / (x[1:] - x[:-1])
        second = (first[1:] - first[:-1]) / (x[2:] - x[:-2])
        third = (second[1:] - second[:-1]) / (x[3:] - x[:-3])
        for i, m in enumerate(cash[y]):
            while k < last - 3 and x[k + 2] < m:
                k += 1
            if m <= x[0]:
                c[y, i] = m - assets[0]
            elif m >= x[last - 1]:
                c[y, i] = f[last] + first[last - 1] * (m - x[last])
            else:
                bend = second[k] + (m - x[k + 2]) * third[k]
                c[y, i] = f[k] + (m - x[k]) * (first[k] + (m - x[k + 1]) * bend)
    return c


def _fixed_point(step, c, tol, depth=8, stride=5):
    """Iterate, extrapolating from the last few iterates, since patient households take ages.

    Only a plain step can end the iteration, so the extrapolation cannot change the answer.
    """
    for _ in range(2000):
        following = step(c)
        if np.abs(following / c - 1).max() < tol:
            return following
        trail = [following]
        for _ in range(depth):
            c = trail[-1]
            for _ in range(stride):
                c = step(c)
            trail.append(c)
        moves = (np.diff(trail, axis=0) / c).reshape(depth, -1)
        gram = moves @ moves.T
        weights = np.linalg.solve(gram / gram.trace() + 1e-14 * np.eye(depth), np.ones(depth))
        leap = np.tensordot(weights / weights.sum(), trail[1:], 1)
        if np.abs(leap / c - 1).max() < 0.3 and (np.diff(leap) > 0).all():
            c = leap
    raise RuntimeError("the reference solver did not converge")
