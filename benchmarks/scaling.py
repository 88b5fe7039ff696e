"""The time and peak memory that ten times the nodes cost, on the income-fluctuation problem."""

from functools import partial
from itertools import pairwise

import colloc as cl
from benchmarks._measure import best_times, peak_memory
from colloc import gallery

SIZES = (20, 200, 2000)


def solve(n):
    # A new model each time, so that nothing it caches goes uncounted.
    return cl.solve(gallery.income_fluctuation(n=n))


def main():
    tasks = [partial(solve, n) for n in SIZES]
    rows = list(zip(SIZES, best_times(*tasks), map(peak_memory, tasks), strict=True))
    for n, seconds, peak in rows:
        print(f"  {n:5} x 11 nodes {1e3 * seconds:8.1f} ms {peak / 1e6:8.2f} MB")
    for (n, seconds, peak), (more, longer, higher) in pairwise(rows):
        ratios = f"{longer / seconds:.1f} times the time, {higher / peak:.1f} times the memory"
        print(f"  from {n} to {more}: {ratios}")
