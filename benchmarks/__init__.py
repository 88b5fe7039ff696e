"""Comparisons of speed and memory, each reported as a ratio measured within one run."""
