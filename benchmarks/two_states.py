"""Default collocation against Bellman iteration alone, with two capitals on 40 x 40 x 5 nodes.

Both sides use the same basis, max step and stopping rule, and both pay for the same rough solution
to start from. Collocation then refines it on smaller bases, which its time includes and its count
of steps does not. Bellman iteration starts each max step from the last policy. It is slow, so it
is timed once.
"""

import time

import numpy as np

import colloc as cl
from benchmarks._measure import best_times, peak_memory
from colloc.gallery.capitals import two_capitals

TOL = 1e-8


def main(n=40):
    def solve():
        # A new model each time, so that nothing it caches goes uncounted.
        return cl.solve(two_capitals(n=n), tol=TOL)

    solution, peak = solve(), peak_memory(solve)
    (fast,) = best_times(solve, rounds=3)
    start = time.perf_counter()
    plain = cl.solve(two_capitals(n=n), cl.ValueIteration(), tol=TOL)
    slow = time.perf_counter() - start
    gap = np.abs(plain.expected_value.coefficients / solution.expected_value.coefficients - 1).max()
    if not gap < 1e-6:
        raise RuntimeError(f"the answers differ by {gap:.1e}, so the times cannot be compared")
    print("  both start from the same rough solution, which is included in their times")
    print(f"  Bellman iteration {slow:7.2f} s, {plain.iterations} steps")
    print(f"  collocation       {fast:7.2f} s, {solution.iterations} steps, {peak / 1e6:.0f} MB")
    print(f"  collocation is {slow / fast:.1f} times as fast; the answers differ by {gap:.1e}")
    if peak >= 1e9:
        raise RuntimeError("collocation needed more than 1 GB")
