"""A longer chain's `expectations` in one period of many, on nodes that crowd where they step.

A price steps where tomorrow's discrete choice does, and borrowers bunch at the edge of the step.
So the error in its place is one in their consumption, and it passes on to every earlier period.
"""

from __future__ import annotations

import numpy as np

from colloc.basis.base import Basis
from colloc.basis.bsplines import BSplines
from colloc.cuts.chain import Chain
from colloc.cuts.expressions import NoCutError
from colloc.cuts.placing import at_nodes, unit_nodes
from colloc.stages.expectations import fitted, shape_keeping
from colloc.support.arrays import Array
from colloc.tables.table import Table

_STEEP = 0.02  # The change over one piece, as a part of the range, at which that piece is split.
_PARTS, _SPLITS = 8, 3  # Into how many parts, and at most how often.


def expected_before(chain: Chain, t: int, grid: Basis) -> dict[str, Table]:
    """Return the expectations of period ``t - 1``, once period `t` is solved on the `grid`."""
    model = chain.cuts.model
    if len(grid.axes) == 1:
        grid = _crowded(chain, t, grid.axes[0])
    means = _integrands(chain, t, unit_nodes(grid))
    data = np.array([*map(model.at(t).transition_matrix.apply, means)])
    return fitted(model.expectations, shape_keeping(grid, data), data)


def _crowded(chain: Chain, t: int, axis: Basis) -> BSplines:
    assert isinstance(axis, BSplines)
    places = (axis.breaks - axis.lower) / (axis.upper - axis.lower)
    means = _integrands(chain, t, places[None])
    least = _STEEP * np.ptp(means, axis=(1, 2), keepdims=True) + 1e-9 * np.abs(means).max()
    for _ in range(_SPLITS):
        steps = (np.abs(np.diff(means, axis=1)) > least).any(axis=(0, 2))
        if not steps.any():
            break
        # A spline spreads a step over the pieces on either side too.
        steep = np.flatnonzero(np.convolve(steps, np.ones(3))[1:-1])
        new = np.linspace(places[steep], places[steep + 1], _PARTS + 1)[1:-1].T.ravel()
        after = (steep + 1).repeat(_PARTS - 1)
        places = np.insert(places, after, new)
        means = np.insert(means, after, _integrands(chain, t, new[None]), axis=1)
    return axis.on_breaks(np.unique(axis.lower * (1 - places) + axis.upper * places))


def _integrands(chain: Chain, t: int, places: Array) -> Array:
    """Return what each expectation is of, by name, unit place and discrete state."""
    means = at_nodes(chain, chain.means, t, places)
    if not np.isfinite(means).all():
        raise NoCutError("an expectation is not finite")
    return means
