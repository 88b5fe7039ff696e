"""The error and time of each Smolyak level, on three countries with six states in all.

The error is the largest relative one in any country's savings, against the closed form, at
1,000 random points of the domain.
"""

from functools import partial

import numpy as np

import colloc as cl
from benchmarks._measure import best_times
from colloc.gallery.countries import multi_country


def solve(level):
    return cl.solve(multi_country(gamma=1, delta=1, countries=3, level=level))


def largest_error(solution):
    ((names, basis),) = solution.model.states.items()
    alpha, beta = (solution.model.params[name] for name in ("alpha", "beta"))
    points = np.random.default_rng(0).uniform(basis.lower, basis.upper, (1000, len(names))).T
    state = dict(zip(names, points, strict=True))
    savings = np.array([solution.policy(f"savings{j}", **state) for j in "123"])
    return np.abs(savings / (alpha * beta * np.exp(points[3:]) * points[:3] ** alpha) - 1).max()


def main(levels=(2, 3)):
    times = best_times(*(partial(solve, level) for level in levels), rounds=2)
    for level, seconds in zip(levels, times, strict=True):
        solution = solve(level)
        nodes, error = len(solution.value.basis.nodes), largest_error(solution)
        print(f"  level {level}: {nodes:4} nodes {seconds:7.2f} s, largest error {error:.1e}")
    if not error < 1e-3:
        raise RuntimeError("the finest level misses the closed form by more than 1e-3")
