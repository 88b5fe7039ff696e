"""Names that may end anywhere, as a price level does: no target holds them in the long run."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from colloc.economy.arguments import Argument
from colloc.economy.equations import Equations, Slopes
from colloc.support.arrays import Array

_NEUTRAL = 1e-7  # A lasting effect this far below its terms is what a root's tolerance leaves of 0.


class Drift(NamedTuple):
    """The lasting changes in the unknowns that leave targets and households as they were.

    Attributes
    ----------
    names
        All that those move.
    pins
        As many unknowns as there are such directions, whose levels would fix them.
    projection
        It takes any change in the unknowns to the nearest that can last.
    """

    names: frozenset[str]
    pins: tuple[str, ...]
    projection: Array

    @classmethod
    def none(cls, unknowns: int) -> Drift:
        """Return that of an economy in which all returns to rest."""
        return cls(frozenset(), (), np.zeros((unknowns, unknowns)))


def drift_of(
    equations: Equations, slopes: Slopes, ranges: Mapping[str, tuple[float, float]]
) -> Drift:
    """Find it from the equations alone. Households keep still, since their inputs do."""
    from scipy.linalg import qr

    count, widths = len(ranges), np.diff([*ranges.values()]).ravel()
    # For each name, its lasting response to each unknown, and the sum of the sizes of the terms.
    known = {name: np.array([row, row]) for name, row in zip(ranges, np.diag(widths), strict=True)}

    def combined(own: Mapping[Argument, float]) -> Array:
        terms = (known[a.name] * [[s], [abs(s)]] for a, s in own.items() if a.name in known)
        return sum(terms, np.zeros((2, count)))

    for name in (name for name in equations.order if name in equations.definitions):
        known[name] = combined(slopes[equations.definitions[name]])
    held = [combined(slopes[target]) for target in equations.targets.values()]
    felt = {a.name for name in equations.owners for a in equations.reads(name) if not a.steady}
    held += [known[name] for name in known if name in felt or name in equations.inputs]
    if not count:
        return Drift.none(0)
    effects, sizes = np.swapaxes([row / (row[1].max() or 1.0) for row in held], 0, 1)
    if not (units := sizes.max(axis=0)).all():
        return Drift.none(count)  # An unknown that moves nothing is a mistake, and is named later.
    _, strengths, directions = np.linalg.svd(effects / units)
    if not len(free := directions[strengths < _NEUTRAL]):
        return Drift.none(count)
    free = np.where(np.abs(free) > 10 * _NEUTRAL, free, 0.0)
    moved = frozenset(
        name
        for name, (effect, size) in known.items()
        if np.abs(free @ (effect / units)).max() > 10 * _NEUTRAL * (size / units).max()
    )
    pins = tuple(equations.unknowns[k] for k in qr(free, pivoting=True)[2][: len(free)])
    return Drift(moved, pins, free.T @ free * np.outer(widths / units, units / widths))
