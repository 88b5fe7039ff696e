"""Function approximation: families, tensor products and compiled kernels."""
