"""Between the level of a continuous control and its share: its position in its interval.

Searches work in shares, so they see the same unit box whatever the bounds are. Holding a share
fixed while a state or parameter moves also keeps a binding constraint binding, which gives the
envelope theorem its multiplier term for free.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from colloc.graph.macro import macro
from colloc.graph.switches import may_be_infinite
from colloc.graph.traced import Quantity, following, is_traced
from colloc.support.arrays import Array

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

    def level(self, share: Quantity) -> Quantity:
        """Return the control's level, which is exactly a bound at the shares 0 and 1."""
        if self.unbounded:
            return _stretched(share, self.lower, self.upper)
        return _between(share, self.lower, self.upper)

    def share(self, level: Quantity) -> Quantity:
        """Return the share at which the control has this level."""
        lower, upper = self.lower, self.upper
        share = np.where(level == lower, 0.0, (level - lower) / (upper - lower))
        if not self.unbounded:
            return share
        above, below = np.arcsinh(level - lower) / _REACH, 1 - np.arcsinh(upper - level) / _REACH
        return _by_kind(lower, upper, share, above, below, (1 + np.arcsinh(level) / _REACH) / 2)


@macro
def _crossed(lower: Quantity, upper: Quantity, scale: float) -> Quantity:
    size = np.maximum(np.abs(lower), np.abs(upper))
    return ~(upper - lower >= -1e-12 * np.where(size < np.inf, size + scale, 0.0))


@macro
def _at_most(lower: Quantity, upper: Quantity) -> Quantity:
    return np.where(upper < lower, upper, lower)


@macro
def _between(share: Quantity, lower: Quantity, upper: Quantity) -> Quantity:
    # Rounded up, so that the share 1 reaches the upper bound, where it is cut off exactly.
    level = lower + share * ((upper - lower) * (1 + 2.0**-51))
    return following(np.minimum(level, upper), level)


@macro
def _stretched(share: Quantity, lower: Quantity, upper: Quantity) -> Quantity:
    far = np.sinh(_REACH * _by_kind(lower, upper, 0.0, share, 1 - share, 2 * share - 1))
    return _by_kind(
        lower, upper, lower * (1 - share) + upper * share, lower + far, upper - far, far
    )


def _by_kind(lower: Quantity, upper: Quantity, *kinds: Quantity) -> Quantity:
    """Pick what suits an interval that is bounded, open above, open below or the whole line."""
    (bounded, above, below, line), closed = kinds, upper < np.inf
    return np.where(
        lower > -np.inf, np.where(closed, bounded, above), np.where(closed, below, line)
    )
