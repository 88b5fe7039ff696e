"""Run a module's tasks on request. Requests and replies are lines of JSON.

A task does the work to be timed, and returns a function that reads off its answer untimed.
"""

import importlib
import json
import sys
import time

import numpy as np


def perform(task, settings, read):
    """Return the seconds that a task takes and, if `read`, its answer."""
    settings = {
        name: np.array(value) if isinstance(value, list) else value
        for name, value in settings.items()
    }
    start = time.perf_counter()
    answer = task(**settings)
    seconds = time.perf_counter() - start
    return seconds, answer() if read else None


def encode(message):
    """Return one line of JSON. Pickles do not pass between versions of NumPy."""
    return json.dumps(message, default=lambda array: array.tolist())


if __name__ == "__main__":
    # What a peer prints must not mix with the replies.
    replies, sys.stdout = sys.stdout, sys.stderr
    tasks = importlib.import_module(sys.argv[1])
    for line in sys.stdin:
        name, settings, read = json.loads(line)
        print(encode(perform(getattr(tasks, name), settings, read)), file=replies, flush=True)
