"""Settings that every test shares."""

import gc
import os

from hypothesis import settings

# Set in the environment, so that examples run as subprocesses open no window either.
os.environ["MPLBACKEND"] = "Agg"

# Each core has a worker of its own, so more threads for linear algebra would only wait on it.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

# A kernel's first call compiles it, which no deadline would survive.
settings.register_profile("quick", derandomize=True, deadline=None, max_examples=30)
settings.load_profile("quick")

# Each full search for garbage walks through all that the libraries hold, so search less often,
# and leave out what is there before the first test.
gc.set_threshold(50_000)


def pytest_collection_finish():
    gc.freeze()
