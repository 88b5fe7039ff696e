"""Arrays, caches, compiled kernels and threads. Knows no mathematics."""
