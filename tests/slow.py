"""Cases of a test that only `make slow` runs."""

import pytest


def slow(*values, **options):
    return pytest.param(*values, marks=pytest.mark.slow, **options)


def slow_unless(quick, cases):
    """Return the cases, which are tuples of arguments, with all but the `quick` ones marked."""
    return [case if case in quick else slow(*case) for case in cases]
