"""Tracing, differentiating and running NumPy expressions. Knows no economics."""

from colloc.graph import numpy_rules as numpy_rules  # Importing it teaches `Traced` its rules.
