"""Where the time of an unchecked solve goes, and how much of it does not depend on the size."""

import cProfile
import pstats
import time

import colloc as cl
from benchmarks._measure import best_times
from colloc import gallery

# By the file and function whose cumulative time is counted. They do not call one another.
STAGES = {
    "building the model": [("gallery/income.py", "income_fluctuation")],
    "max steps": [("period.py", "best")],
    "residuals": [("step.py", "__init__")],
    "assembling Newton's matrix": [("step.py", "jacobian")],
    "linear solves": [("jacobian.py", "solve")],
    "audits": [("audit.py", "check_problem"), ("maximise.py", "audit")],
}


def solve(n, n_income=11):
    return cl.solve(gallery.income_fluctuation(n=n, n_income=n_income), check=None)


def overhead():
    """Solve on a basis so small that its time is Python's. The check would solve it again."""
    model = gallery.income_fluctuation(n=8, n_income=2)
    return cl.solve(model, cl.Collocation(), check=None)


def shares(n):
    solve(n)
    profile = cProfile.Profile(time.perf_counter)
    for _ in range(max(3, 2000 // n)):
        profile.runcall(solve, n)
    stats = pstats.Stats(profile)

    def seconds(file, function):
        rows = stats.stats.items()
        return sum(
            row[3] for (path, _, name), row in rows if path.endswith(file) and name == function
        )

    found = {stage: sum(seconds(*part) for part in parts) for stage, parts in STAGES.items()}
    found["the rest"] = stats.total_tt - sum(found.values())
    return ", ".join(f"{stage} {value / stats.total_tt:.0%}" for stage, value in found.items())


def main():
    for n in (60, 2000):
        whole, tiny = best_times(lambda n=n: solve(n), overhead, rounds=15)
        print(f"  {n} x 11 nodes, {1e3 * whole:.1f} ms: {shares(n)}")
        print(f"    unchecked, 8 x 2 nodes take {1e3 * tiny:.1f} ms, or {tiny / whole:.0%} of that")
