"""Run a module's tasks on request. Requests and replies are lines of JSON.

A task goes from parameters to the answer at the test points, and all of it is timed. A task that
needs untimed preparation does that, and returns a function that does the timed work.
"""

import gc
import importlib
import json
import os
import sys
import time
import warnings

import numpy as np


def perform(task, settings):
    """Return the seconds that a task takes, and its answer."""
    settings = {
        name: np.array(value) if isinstance(value, list) else value
        for name, value in settings.items()
    }
    start = time.perf_counter()
    answer = task(**settings)
    if callable(answer):
        start = time.perf_counter()
        answer = answer()
    return time.perf_counter() - start, answer


def encode(message):
    """Return one line of JSON. Pickles do not pass between versions of NumPy."""
    return json.dumps(message, default=lambda array: array.tolist())


def serve(module):
    """Answer requests. An exception or warning in the module's `FAILURES` is a reply too."""
    # What a peer prints must not mix with the replies.
    replies, sys.stdout = sys.stdout, sys.stderr
    if hasattr(os, "sched_setaffinity"):
        # XLA keeps a pool of threads whatever its flags say.
        os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    tasks = importlib.import_module(module)
    failures = getattr(tasks, "FAILURES", ())
    for failure in failures:
        if issubclass(failure, Warning):
            warnings.simplefilter("error", failure)
    # Otherwise a collection that walks all the imported modules lands in some task's time.
    gc.freeze()
    for line in sys.stdin:
        name, settings = json.loads(line)
        try:
            reply = perform(getattr(tasks, name), settings)
        except failures as failure:
            reply = None, f"{type(failure).__name__}: {failure}"
        print(encode(reply), file=replies, flush=True)


if __name__ == "__main__":
    serve(sys.argv[1])
