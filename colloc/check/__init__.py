"""Checking an answer by other means than those that gave it."""
