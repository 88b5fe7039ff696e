"""Default collocation against Bellman iteration alone, with two capitals on 40 x 40 x 5 nodes.

Both sides use the same basis, max step and stopping rule. Bellman iteration starts each max step
from the last policy. It is slow, so it is timed once.
"""

import time

import numpy as np

import colloc as cl
from benchmarks._measure import best_times, peak_memory
from colloc.gallery.capitals import two_capitals

TOL = 1e-8


def bellman_iteration(model):
    """Return the expected value function's coefficients, and the number of steps."""
    bellman = cl.Collocation()._operator(model)
    bellman.tol = TOL
    with np.errstate(all="ignore"):
        step = bellman.step(bellman.first_guess())
        for steps in range(1, 5000):
            if step.error <= TOL:
                return step.value.coefficients, steps
            step = bellman.step(bellman.fit(step.target), step.best.shares)
    raise RuntimeError("Bellman iteration did not converge")


def main(n=40):
    def solve():
        # A new model each time, so that nothing it caches goes uncounted.
        return cl.solve(two_capitals(n=n), tol=TOL)

    solution, peak = solve(), peak_memory(solve)
    (fast,) = best_times(solve, rounds=3)
    start = time.perf_counter()
    coefficients, steps = bellman_iteration(two_capitals(n=n))
    slow = time.perf_counter() - start
    gap = np.abs(coefficients / solution.expected_value.coefficients - 1).max()
    if not gap < 1e-6:
        raise RuntimeError(f"the answers differ by {gap:.1e}, so the times cannot be compared")
    print(f"  Bellman iteration {slow:7.2f} s, {steps} steps")
    print(f"  collocation       {fast:7.2f} s, {solution.iterations} steps, {peak / 1e6:.0f} MB")
    print(f"  collocation is {slow / fast:.1f} times as fast; the answers differ by {gap:.1e}")
    if peak >= 1e9:
        raise RuntimeError("collocation needed more than 1 GB")
