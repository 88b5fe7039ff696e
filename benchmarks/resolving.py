"""Re-solves and derivatives in parameters, as an estimation loop uses them."""

import gc
import tracemalloc
from statistics import geometric_mean

import numpy as np

import colloc as cl
from benchmarks._calibrations import CALIBRATIONS
from benchmarks._measure import best_times
from colloc import gallery

NAMES = ["beta", "gamma", "r", "rho", "sd"]


def warm_over_cold(calibration):
    model = gallery.income_fluctuation(**calibration)
    solution, gamma = cl.solve(model), 1.01 * calibration["gamma"]
    warm, cold = best_times(
        lambda: cl.solve(model.with_params(gamma=gamma), initial=solution),
        lambda: cl.solve(model.with_params(gamma=gamma)),
        rounds=15,
    )
    return warm / cold


def derivatives():
    model = gallery.income_fluctuation()
    solution, assets = cl.solve(model), np.linspace(0, 50, 20)[:, None]

    fresh = [cl.solve(model) for _ in range(17)]

    def consumption(solved):
        return solved.policy("c", a=assets, y=solved.model.states["y"].values)

    def implicit():
        # A fresh solution each round, or only the first would pay for factoring its matrix.
        slopes = cl.sensitivity(fresh.pop(), NAMES)
        return [slopes.policy("c", name, a=assets, y=model.states["y"].values) for name in NAMES]

    def differences():
        slopes = []
        for name in NAMES:
            step = 1e-4 * model.params[name]
            ends = [model.with_params(**{name: model.params[name] + h}) for h in (step, -step)]
            above, below = (consumption(cl.solve(end, initial=solution)) for end in ends)
            slopes.append((above - below) / (2 * step))
        return slopes

    ours, theirs = best_times(implicit, differences, rounds=15)
    pairs = zip(implicit(), differences(), strict=True)
    gap = max(np.abs(a - b).max() / np.abs(b).max() for a, b in pairs)
    print(f"  policy derivatives in 5 parameters: {ours / theirs:.2f} of central differences")
    print(f"    ({1e3 * ours:.1f} and {1e3 * theirs:.1f} ms; they differ by {gap:.0e})")


def random_walk(steps=2000):
    model, rng = gallery.income_fluctuation(n=50), np.random.default_rng(0)
    low, high = np.array([[0.9, 1.0, 0.01, 0.5, 0.1], [0.96, 10.0, 0.038, 0.98, 0.4]])
    place, solution, held = np.full(5, 0.5), None, {}
    tracemalloc.start()
    for step in range(1, steps + 1):
        place = 1 - np.abs(1 - np.abs(place + rng.normal(0, 0.03, 5)))  # Reflected at the ends.
        params = dict(zip(NAMES, low + place * (high - low), strict=True))
        solution = cl.solve(model.with_params(**params), initial=solution)
        if step in (steps // 10, steps):
            gc.collect()
            held[step] = tracemalloc.get_traced_memory()[0] / 1e6
    tracemalloc.stop()
    memory = ", ".join(f"{size:.2f} MB after {step}" for step, size in held.items())
    print(f"  {steps} re-solves along a random walk all converged; memory held: {memory}")


def main():
    ratios = [warm_over_cold(calibration) for calibration in CALIBRATIONS]
    print(f"  a re-solve after 1% on gamma: {geometric_mean(ratios):.2f} of a cold solve")
    print(f"    (by calibration: {', '.join(f'{ratio:.2f}' for ratio in ratios)})")
    derivatives()
    random_walk()
