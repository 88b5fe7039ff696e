"""Between the level of a continuous control and its unit position in its interval.

Searches work in unit positions, so they see the same box whatever the bounds are. Holding a
position fixed while a state or parameter moves also keeps a binding constraint binding, which gives
the envelope theorem its multiplier term for free.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from colloc.graph.macro import macro
from colloc.graph.switches import may_be_infinite
from colloc.graph.traced import Quantity, following, is_traced
from colloc.support.arrays import Array
from colloc.support.caching import cached_property

_REACH = 35.0  # An infinite interval ends at sinh(35), about 1e15.


class Span:
    """The interval of one control, at each of many points.

    Bounds may cross by rounding, relative to their size or to that of the states, `scale`.
    """

    def __init__(self, lower: Quantity, upper: Quantity, scale: float = 0.0) -> None:
        self.empty: Array | None = None
        self.unbounded = False
        width: Any = None if is_traced(lower, upper) else np.subtract(upper, lower)
        if width is None or not (width.min(initial=0) >= 0 and width.max(initial=0) < np.inf):
            self.unbounded = may_be_infinite(lower) or may_be_infinite(upper)
            self.empty, lower = _crossed(lower, upper, scale), _at_most(lower, upper)
        self.lower, self.upper = lower, upper

    @cached_property
    def point(self) -> Array | None:
        """Where the interval is a single point; None if that is nowhere."""
        point = np.equal(self.lower, self.upper)
        return point if np.count_nonzero(point) else None

    def level(self, position: Quantity) -> Quantity:
        """Return the control's level, which is exactly a bound at the positions 0 and 1."""
        if self.unbounded:
            return _stretched(position, self.lower, self.upper)
        return _between(position, self.lower, self.upper)

    def position(self, level: Quantity) -> Quantity:
        """Return the position at which the control has this level."""
        lower, upper = self.lower, self.upper
        position = np.where(level == lower, 0.0, (level - lower) / (upper - lower))
        if not self.unbounded:
            return position
        above, below = np.arcsinh(level - lower) / _REACH, 1 - np.arcsinh(upper - level) / _REACH
        return _by_kind(lower, upper, position, above, below, (1 + np.arcsinh(level) / _REACH) / 2)


@macro
def _crossed(lower: Quantity, upper: Quantity, scale: float) -> Quantity:
    size = np.maximum(np.abs(lower), np.abs(upper))
    return ~(upper - lower >= -1e-12 * np.where(size < np.inf, size + scale, 0.0))


@macro
def _at_most(lower: Quantity, upper: Quantity) -> Quantity:
    return np.where(upper < lower, upper, lower)


@macro
def _between(position: Quantity, lower: Quantity, upper: Quantity) -> Quantity:
    # Rounded up, so that the position 1 reaches the upper bound, where it is cut off exactly.
    level = lower + position * ((upper - lower) * (1 + 2.0**-51))
    return following(np.minimum(level, upper), level)


@macro
def _stretched(position: Quantity, lower: Quantity, upper: Quantity) -> Quantity:
    far = np.sinh(_REACH * _by_kind(lower, upper, 0.0, position, 1 - position, 2 * position - 1))
    return _by_kind(
        lower, upper, lower * (1 - position) + upper * position, lower + far, upper - far, far
    )


def _by_kind(lower: Quantity, upper: Quantity, *kinds: Quantity) -> Quantity:
    """Pick what suits an interval that is bounded, open above, open below or the whole line."""
    (bounded, above, below, line), closed = kinds, upper < np.inf
    return np.where(
        lower > -np.inf, np.where(closed, bounded, above), np.where(closed, below, line)
    )
