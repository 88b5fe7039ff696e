"""The gaps between neighbouring points of a grid, and which of them a function jumps across."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from colloc.support.arrays import Array


class Edges(NamedTuple):
    """Pairs of cells that are neighbours along an axis. A cell is a state with a seen draw.

    Attributes
    ----------
    place, left, stride
        The lower one's position on the axis, its number, and the step to the other's number.
    """

    axis: Array
    place: Array
    left: Array
    stride: Array
    width: Array

    @classmethod
    def of(cls, grid: Sequence[Array], cells: int) -> Edges:
        """Return all those of a grid."""
        parts, stride, every = [], cells, np.arange(cells)
        for k, x in enumerate(grid):
            stride //= len(x)
            left = every[every // stride % len(x) < len(x) - 1]
            place = left // stride % len(x)
            parts.append((0 * left + k, place, left, 0 * left + stride, np.diff(x)[place]))
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    @property
    def right(self) -> Array:
        """The number of the upper cell."""
        return self.left + self.stride

    def take(self, index: Array) -> Edges:
        """Return some of them."""
        return Edges(*(own[index] for own in self))

    def jump(self, levels: Array, slopes: Array, share: float = 0.1) -> Array:
        """Return where a function changes by more than its slopes at either end allow.

        The slopes have a first axis of states. Any axes after that of the cells are kept.
        """
        rises = [(slopes[self.axis, end].T * self.width).T for end in (self.left, self.right)]
        change = levels[self.right] - levels[self.left]
        excess = np.maximum(change - np.maximum(*rises), np.minimum(*rises) - change)
        noise = 1e-7 * np.abs(levels[np.isfinite(levels)]).max(initial=0.0)
        return excess > share * (np.abs(rises[0]) + np.abs(rises[1])) + noise

    def along(self, by_axis: Array) -> Array:
        """Return each one's entry for its own axis."""
        return by_axis[self.axis, np.arange(len(self.axis))]
