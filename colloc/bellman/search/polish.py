"""Newton's method on the first-order condition of one control, inside a shrinking bracket."""

from __future__ import annotations

from typing import Any, NamedTuple, Protocol

import numpy as np

from colloc.basis.arrays import Array, spread
from colloc.basis.runtime import kernel
from colloc.model.jet import Quantity, derivative, plain

NOISE = 4e-15  # Values that differ by less than this fraction are equal, for all we know.
ROUGH = 1e-3  # The precision of a warm-up, for which a stalled search is good enough.

# A search's record: the place, value and slope of each end of its bracket, then the rest.
_LOW, _HIGH = 0, 3
_BEST, _VALUE, _SLOPE, _BEND, _SHARP, _STEP, _NEWTON, _FIELDS = range(6, 14)


class Probe(NamedTuple):
    """A function and two derivatives, in a variable that moves `stretch` for a unit of share.

    `reward` holds the derivatives of today's part of it, and `gamma` is set if that is CRRA.
    """

    value: Any
    slope: Any
    bend: Any
    stretch: Any = 1.0
    reward: tuple[Any, Any] = (0.0, 0.0)
    gamma: float = 0.0

    @classmethod
    def of(cls, y: Quantity) -> Probe:
        """Return the probe of a quantity with derivatives in the share."""
        return cls(plain(y), derivative(y), derivative(y, 0, 0))


class Searchable(Protocol):
    """Many functions of shares, evaluated together."""

    size: int
    cost: int

    def __call__(self, *shares: Quantity) -> Quantity:
        """Evaluate each function at its own shares."""

    def probe(self, share: Array) -> Probe:
        """Evaluate functions of one share, with derivatives."""

    def take(self, index: Any) -> Searchable:
        """Return some of the functions."""


def polish(
    f: Searchable, lower: Array, upper: Array, start: Array, precision: float
) -> tuple[Array, Array]:
    """Climb from `start` to a local maximum; return its place and its value.

    The search ends with a Newton step shorter than `precision`, relative to the distance from
    the nearer bound, so the error is about the square of that.
    """
    records = np.full((f.size, _FIELDS), np.nan)
    records[:, _LOW], records[:, _HIGH] = lower, upper
    x, done = start.copy(), np.zeros(f.size, dtype=bool)
    _finish(f, records, x, done, precision, 0)
    return x, records[:, _VALUE].copy()


def _finish(
    f: Searchable, records: Array, x: Array, done: Array, precision: float, first: int
) -> None:
    shape = (f.size,)
    for turn in range(first, 200):
        y = f.probe(x)
        rows = [spread(row, shape) for row in (y.value, y.slope, y.bend, y.stretch, *y.reward)]
        left = _advance(*rows, y.gamma, precision, turn, records, x, done)
        if not left:
            return
        if (f.size - left) * f.cost > 1500 and left < f.size / 2:
            # Most have finished, and the evaluations saved outweigh the cost of a subset.
            index = np.flatnonzero(~done)
            parts = records[index], x[index], done[index]
            _finish(f.take(index), *parts, precision, turn + 1)
            records[index], x[index] = parts[:2]
            return
    x[~done] = records[~done, _BEST]


@kernel
def _advance(
    values: Array,
    slopes: Array,
    bends: Array,
    stretch: Array,
    reward_slopes: Array,
    reward_bends: Array,
    gamma: float,
    precision: float,
    turn: int,
    records: Array,
    x: Array,
    done: Array,
) -> int:
    """Take in the results at `x`, and replace `x` by the next trials; count those unfinished."""
    left, rough = 0, precision**2 if precision >= ROUGH else 0.0
    for p in range(len(x)):
        if done[p]:
            continue
        value, slope = values[p] if values[p] > -np.inf else -np.inf, slopes[p] * stretch[p]
        if slope != slope:  # As for sqrt(x) at 0: look inwards from an end.
            slope = np.inf if x[p] < records[p, _HIGH] else -np.inf
        noise = NOISE * abs(records[p, _VALUE])
        # The trial becomes an end of the bracket, and the best point always is one.
        if turn == 0 or value >= records[p, _VALUE] - noise:
            records[p, _BEST], records[p, _VALUE] = x[p], value
            bend, ratio = bends[p], 1 - slopes[p] / reward_slopes[p]
            # Curvature far above the reward's is a rounded kink, and may end just beside it.
            sharp = abs(bend / reward_bends[p]) / 30
            records[p, _SHARP] = sharp if 1 < sharp < np.inf else 1.0
            if gamma > 0 and 0 < ratio < np.inf and abs(ratio - 1) > 1e-4 and bend < 0:
                # Marginal utilities are nearly linear once raised to -1/gamma. Take Newton's
                # step there, and keep the curvature that would give it here.
                q, own = ratio ** (-1 / gamma), reward_bends[p] / reward_slopes[p]
                later = (reward_bends[p] - bend) / (reward_slopes[p] - slopes[p])
                fitted = -slopes[p] * (own - q * later) / (gamma * (1 - q))
                bend = fitted if fitted < 0 else bend
            records[p, _SLOPE], records[p, _BEND] = slope, bend * stretch[p] ** 2
            end = _LOW if slope > 0 else _HIGH
        else:
            end = _HIGH if x[p] > records[p, _BEST] else _LOW
        records[p, end], records[p, end + 1], records[p, end + 2] = x[p], value, slope

        best, value = records[p, _BEST], records[p, _VALUE]
        slope, bend = records[p, _SLOPE], records[p, _BEND]
        far = _HIGH if slope > 0 else _LOW
        gap, untried = records[p, far] - best, records[p, far + 1] != records[p, far + 1]
        x[p], done[p] = best, True
        if abs(gap) < 1e-15 or abs(value) == np.inf or (slope == 0 and not bend > 0):
            continue
        step = newton = -slope / bend if -np.inf < bend < 0 else 2 * gap
        gain = slope * newton / 2
        flat = value == 0 or gain < 0.1 * precision**2 * abs(value)
        close = flat and abs(newton) * records[p, _SHARP] < precision * min(best, 1 - best)
        if abs(newton) < abs(gap) and (close or abs(newton) < 1e-14):
            x[p], records[p, _VALUE] = best + newton, value + gain
            continue
        # Near c = 0 a Newton step only multiplies c by 1 + 1/gamma, so gallop unless steps shrink.
        if newton / records[p, _NEWTON] > 0.6 and abs(newton) < abs(gap) / 2:
            step = np.sign(gap) * min(max(abs(newton), 3 * abs(records[p, _STEP])), abs(gap) / 2)
        if not abs(step) < abs(gap) * (1.0 if untried else 0.7):
            if not untried and abs(slope * gap) < rough * abs(value):
                continue
            # Close in fast on an end: it may stand alone above a jump, as with a fixed cost.
            step = gap if untried else gap / (64 if best == 0 or best == 1 else 2)
            rise, turned = records[p, far + 1] - value, records[p, far + 2]
            if turned * gap < 0 and rise != 0 and turn % 4 != 3:
                # The tangents at the two ends meet very near a kink.
                meeting = (rise - turned * gap) / (slope - turned)
                if abs(slope * meeting) <= max(noise, rough * abs(value)):
                    continue
                step = meeting if 0 < meeting / gap < 1 else step
        records[p, _STEP], records[p, _NEWTON] = step, newton
        x[p], done[p] = records[p, far] if step == gap else best + step, False
        left += 1
    return left
