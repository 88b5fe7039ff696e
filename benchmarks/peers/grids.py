"""Grids of assets for sequence-jacobian."""

import numpy as np
from sequence_jacobian import grids


def asset_grid(a_min, a_max, n, spacing):
    """Return a grid in the package's own spacing, or one that is even in a root or a logarithm."""
    if spacing == "own":
        return grids.asset_grid(a_min, a_max, n)
    kind, number = spacing.split()
    even, width, number = np.linspace(0, 1, n), a_max - a_min, float(number)
    if kind == "power":
        return a_min + width * even**number
    return a_min + number * np.expm1(np.log1p(width / number) * even)
