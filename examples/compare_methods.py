"""Solve the income-fluctuation problem by every method, and compare time and error.

Pass --full to add the methods without their accelerations.
"""

import sys
import time

import numpy as np

import colloc as cl

RUNS = [
    (cl.Collocation(), 100),
    (cl.ValueIteration(howard=50), 100),
    (cl.TimeIteration(), 100),
    (cl.EndogenousGrid(), 100),
    (cl.EndogenousGrid(form="value"), 100),
    (cl.GridSearch(monotone=True, howard=50), 1000),
]
if "--full" in sys.argv:
    RUNS += [
        (cl.ValueIteration(), 100),
        (cl.ValueIteration(bounds=True), 100),
        (cl.TimeIteration(accelerate=False), 100),
        (cl.EndogenousGrid(accelerate=False), 100),
    ]

fine = cl.gallery.income_fluctuation(n=2000)
lower = fine.states["a"].lower
points = {
    "a": lower + (150 - lower) * np.linspace(0, 1, 301)[1:, None] ** 2,
    "y": fine.states["y"].values,
}
truth = cl.solve(fine).policy("c", **points)

print("Relative error in consumption, against collocation on 2000 nodes\n")
print(f"{'method':38}nodes  iterations  seconds  mean error  max error")
for method, n in RUNS:
    # A small solve first keeps one-off costs, such as loading compiled code, out of the timing.
    cl.solve(cl.gallery.income_fluctuation(n=n, n_income=2), method, max_iter=2, throw=False)
    start = time.perf_counter()
    solution = cl.solve(cl.gallery.income_fluctuation(n=n), method)
    seconds = time.perf_counter() - start
    error = np.abs(solution.policy("c", **points) / truth - 1)
    print(
        f"{method!r:38}{n:5}{solution.iterations:12}{seconds:9.3f}"
        f"{error.mean():12.1e}{error.max():11.1e}"
    )
