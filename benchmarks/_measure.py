"""Measuring time and memory on a machine that may be busy."""

import time
import tracemalloc


def best_times(*tasks, rounds=5):
    """Return each task's best time in seconds, after one untimed call.

    The tasks take turns, so that a change in the machine's load falls on all of them.
    """
    for task in tasks:
        task()
    best = [float("inf")] * len(tasks)
    for _ in range(rounds):
        for k, task in enumerate(tasks):
            start = time.perf_counter()
            task()
            best[k] = min(best[k], time.perf_counter() - start)
    return best


def peak_memory(task):
    """Return the most bytes that Python, NumPy and Numba hold at once for a task.

    What a C library such as SuperLU allocates for itself is not seen.
    """
    tracemalloc.start()
    try:
        task()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
