"""Settings that every test shares."""

import os

from hypothesis import settings

# Set in the environment, so that examples run as subprocesses open no window either.
os.environ["MPLBACKEND"] = "Agg"

# A kernel's first call compiles it, which no deadline would survive.
settings.register_profile("quick", derandomize=True, deadline=None, max_examples=30)
settings.load_profile("quick")
