"""Settings that every test shares."""

import gc
import os
import sys
from importlib import import_module
from importlib.metadata import version

from hypothesis import settings

# Set in the environment, so that examples run as subprocesses open no window either.
os.environ["MPLBACKEND"] = "Agg"

# Each core has a worker of its own, so more threads for linear algebra would only wait on it.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

if version("numpy").startswith("1."):  # The fixtures were pickled with NumPy 2, which moved these.
    for module in ("multiarray", "numeric"):
        sys.modules[f"numpy._core.{module}"] = import_module(f"numpy.core.{module}")

# A kernel's first call compiles it, which no deadline would survive.
settings.register_profile("quick", derandomize=True, deadline=None, max_examples=30)
settings.load_profile("quick")

# Each full search for garbage walks through all that the libraries hold, so search less often,
# and leave out what is there before the first test.
gc.set_threshold(50_000)


def pytest_collection_finish():
    gc.freeze()
