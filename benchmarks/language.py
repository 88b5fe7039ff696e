"""Priced debt and seen shocks against hand-written Numba, and ten types against one.

All run on one thread. Each ratio is the median and the range of three turns, in which the sides
alternate. Compiling is left out, and a turn counts only if the answers agree.
"""

import os
import time
from statistics import median
from unittest import mock

import numpy as np
from scipy.interpolate import CubicSpline
from threadpoolctl import threadpool_limits

import colloc as cl
from benchmarks._language_baselines import career_value, sovereign_prices
from benchmarks._language_models import INCOME, SOVEREIGN, careers, savers, sovereign
from benchmarks._measure import peak_memory

PRICE_ERROR = 1e-4
# Of the settings tried, the cheapest at which each side's prices are within that error.
GRID_NODES, GRID_TOLERANCE = 631, 1e-4
BASIS, TOLERANCE = cl.Spline(-0.4, 0.4, 180), 1e-5


def take_turns(tasks, check):
    """Return each task's three times. `check` gets the answers of each turn, and may raise."""
    seconds = np.empty((len(tasks), 3))
    for turn in range(3):
        answers = []
        for k, task in enumerate(tasks):
            start = time.perf_counter()
            answers.append(task())
            seconds[k, turn] = time.perf_counter() - start
        check(*answers)
    return seconds


def require(what, gap, most):
    if not gap <= most:
        raise RuntimeError(f"{what} by {gap:.1e}, over {most:.0e}, so times cannot be compared")


def report(what, ours, theirs, target):
    ratios = ours / theirs
    print(
        f"    {median(ratios):.3g} times the time of {what} ({ratios.min():.3g} to "
        f"{ratios.max():.3g}; {median(ours):.3g} s against {median(theirs):.3g} s); "
        f"the target is at most {target:.2g}",
        flush=True,
    )


def priced_debt():
    incomes, matrix = np.array(INCOME.values), np.array(INCOME.matrix)
    bonds = np.linspace(-0.39, 0.39, 98)

    def by_grid(n=GRID_NODES, tol=GRID_TOLERANCE, monotone=True):
        nodes = np.linspace(-0.4, 0.4, n)
        prices = sovereign_prices(nodes, incomes, matrix, tol=tol, monotone=monotone, **SOVEREIGN)
        return CubicSpline(nodes, prices, axis=1)(bonds)

    def by_colloc(income=INCOME):
        model = sovereign(BASIS)
        solution = cl.solve(model.replace(states={**model.states, "y": income}), tol=TOLERANCE)
        repaid = solution.expectation("repaid", b=bonds, y=income.values[:, None], excluded=0)
        return repaid / (1 + SOVEREIGN["r"])

    def check(*answers):
        for side, prices in zip(("colloc", "every node", "bisection"), answers, strict=True):
            require(f"prices by {side} are off", np.abs(prices - exact).max(), PRICE_ERROR)

    exact = by_grid(4001, 1e-8)
    by_colloc(cl.tauchen(3, rho=0.5, innovation_sd=0.025).map(np.exp))
    ours, plain, monotone = take_turns([by_colloc, lambda: by_grid(monotone=False), by_grid], check)
    print(f"  Arellano, prices to {PRICE_ERROR:.0e}, on {BASIS.n} splines or {GRID_NODES} nodes:")
    report("a search of every node", ours, plain, 1 / 3)
    report("a search that uses monotonicity", ours, monotone, 1 / 3)


def seen_shocks():
    draws = np.random.default_rng(0).normal(size=(500, 4)) * [0.2, 0.25, 1500, 1500]
    by_hand = lambda: career_value(draws, 40, 0.95)
    by_colloc = lambda: cl.solve(careers(draws, 40, 0.95)).value(s=10, a=0, b=0, enrolled=1, t=0)
    by_hand(), by_colloc()
    check = lambda ours, theirs: require("the values differ", abs(ours / theirs - 1), 1e-10)
    ours, theirs = take_turns([by_colloc, by_hand], check)
    megabytes = peak_memory(by_colloc) / 1e6
    print(f"  Keane and Wolpin, 500 draws, in {megabytes:.0f} MB (the target is under 1,000):")
    report("a loop over the reachable states", ours, theirs, 2)


def types():
    patience = np.linspace(0.92, 0.965, 10)
    ten, one = (lambda: cl.solve(savers(patience))), lambda: cl.solve(savers(patience[5:6]))

    def check(*solutions):
        incomes = solutions[0].model.states["y"].values[:, None]
        state = {"a": np.linspace(0, 50, 101), "y": incomes, "beta": patience[5]}
        mixed, alone = (solution.policy("c", **state) for solution in solutions)
        require("consumption differs", np.abs(mixed / alone - 1).max(), 1e-5)

    ten(), one()
    print("  Ten types of saver, on 200 x 11 nodes each:")
    report("the middle type alone", *take_turns([ten, one], check), 11)


def main():
    with mock.patch.dict(os.environ, COLLOC_THREADS="1"), threadpool_limits(1):
        priced_debt()
        seen_shocks()
        types()
