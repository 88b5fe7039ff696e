"""Textbook solvers on fine grids. None imports colloc, so none can share a fault with it."""
