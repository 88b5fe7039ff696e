"""Between the level of a continuous control and its share: its position in its interval.

Searches work in shares, so they see the same unit box whatever the bounds are. Holding a share
fixed while a state or parameter moves also keeps a binding constraint binding, which gives the
envelope theorem its multiplier term for free.
"""

from __future__ import annotations

import numpy as np

from colloc.graph.switches import may_be_infinite
from colloc.graph.traced import Quantity, constant, following, is_traced
from colloc.support.arrays import Array

_REACH = 35.0  # An infinite interval ends at sinh(35), about 1e15.


class Span:
    """The interval of one control, at each of many points.

    Bounds may cross by rounding, relative to their size or to that of the states, `scale`.
    """

    def __init__(self, lower: Quantity, upper: Quantity, scale: float = 0.0) -> None:
        self.empty: Array | None = None
        self.unbounded = False
        width = constant(np.subtract(upper, lower))
        if is_traced(width) or not (width.min(initial=0) >= 0 and width.max(initial=0) < np.inf):
            self.unbounded = may_be_infinite(lower) or may_be_infinite(upper)
            size = constant(np.maximum(np.abs(lower), np.abs(upper)))
            self.empty = ~(width >= -1e-12 * np.where(size < np.inf, size + scale, 0.0))
            lower = np.where(width < 0, upper, lower)
        self.lower, self.upper = lower, upper
        # Rounded up, so that the share 1 reaches the upper bound, where it is cut off exactly.
        self.width = (upper - lower) * (1 + 2.0**-51)

    def level(self, share: Quantity) -> Quantity:
        """Return the control's level, which is exactly a bound at the shares 0 and 1."""
        if self.unbounded:
            return self._stretched(share)
        level = self.lower + share * self.width
        return following(np.minimum(level, self.upper), level)

    def share(self, level: Quantity) -> Quantity:
        """Return the share at which the control has this level."""
        lower, upper = self.lower, self.upper
        share = np.where(level == lower, 0.0, (level - lower) / (upper - lower))
        if not self.unbounded:
            return share
        above, below = np.arcsinh(level - lower) / _REACH, 1 - np.arcsinh(upper - level) / _REACH
        return self._by_kind(share, above, below, (1 + np.arcsinh(level) / _REACH) / 2)

    def _stretched(self, share: Quantity) -> Quantity:
        sinh = lambda x: np.sinh(_REACH * x)
        bounded = self.lower * (1 - share) + self.upper * share
        above, below = self.lower + sinh(share), self.upper - sinh(1 - share)
        return self._by_kind(bounded, above, below, sinh(2 * share - 1))

    def _by_kind(
        self, bounded: Quantity, above: Quantity, below: Quantity, line: Quantity
    ) -> Quantity:
        has_lower, has_upper = constant(self.lower) > -np.inf, constant(self.upper) < np.inf
        return np.where(
            has_lower, np.where(has_upper, bounded, above), np.where(has_upper, below, line)
        )
