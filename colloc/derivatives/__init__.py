"""The derivatives of a solution in its parameters."""
