"""What ten times the nodes, states, ages, choices or agents cost in time and peak memory."""

from functools import partial
from itertools import pairwise

import numpy as np

import colloc as cl
from benchmarks._measure import best_times, peak_memory
from colloc import gallery


def solve(n=100, n_income=11):
    # A new model each time, so that nothing it caches goes uncounted.
    return cl.solve(gallery.income_fluctuation(n=n, n_income=n_income))


def worker(ages=20, types=2, jobs=2):
    patience = cl.Types(np.linspace(0.9, 0.97, types), np.ones(types) / types)
    model = cl.Model(
        states={"m": cl.Spline(0.3, 40, 120, power=2), "beta": patience},
        controls={"hours": cl.Choice(np.linspace(0, 1, jobs), 0.2), "savings": cl.Interval(0, "m")},
        shocks={"wage": cl.lognormal(7, sd_log=0.2)},
        reward=lambda m, savings, hours: np.log(m - savings) - 0.6 * hours**2,
        transitions={"m": lambda savings, hours, wage: 1.02 * savings + 0.3 + hours * wage},
        discount="beta",
        horizon=ages,
    )
    return cl.solve(model)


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
    grow("ages", (20, 200), lambda size: worker(ages=size))
    grow("types", (5, 50), lambda size: worker(types=size))
    grow("discrete choices", (3, 30), lambda size: worker(jobs=size))
    grow("agents", (10_000, 100_000), lambda size: cl.simulate(solution, 50, agents=size, seed=0))
    grow("periods", (100_000, 1_000_000), lambda size: cl.simulate(solution, size, seed=0))
