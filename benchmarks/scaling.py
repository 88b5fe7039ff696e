"""What ten times the nodes, Markov states, agents or periods cost in time and peak memory."""

from functools import partial
from itertools import pairwise

import colloc as cl
from benchmarks._measure import best_times, peak_memory
from colloc import gallery


def solve(n=100, n_income=11):
    # A new model each time, so that nothing it caches goes uncounted.
    return cl.solve(gallery.income_fluctuation(n=n, n_income=n_income))


def grow(what, sizes, task, rounds=3):
    tasks = [partial(task, size) for size in sizes]
    rows = list(zip(sizes, best_times(*tasks, rounds=rounds), map(peak_memory, tasks), strict=True))
    for (size, seconds, peak), (more, longer, higher) in pairwise(rows):
        print(
            f"  {what} {size:,} to {more:,}: {longer / seconds:.1f} times the time "
            f"({longer:.3g} s), {higher / peak:.1f} times the memory ({higher / 1e6:.0f} MB)"
        )


def main():
    solution = solve()
    grow("nodes (x 11)", (20, 200, 2000, 20_000), solve)
    grow("nodes (x 11)", (9100, 91_000), solve, rounds=1)
    grow("Markov states", (5, 50), lambda size: solve(n_income=size))
    grow("agents", (10_000, 100_000), lambda size: cl.simulate(solution, 50, agents=size, seed=0))
    grow("periods", (100_000, 1_000_000), lambda size: cl.simulate(solution, size, seed=0))
