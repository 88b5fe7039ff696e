"""Operators that work from first-order conditions."""
