"""Economies: aggregates, equilibrium, transitions and Jacobians."""
