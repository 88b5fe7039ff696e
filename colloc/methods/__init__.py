"""The solution methods, one to a file, and `solve`."""
