"""Newton's method on the first-order condition of one control, inside a shrinking bracket."""

from __future__ import annotations

import numpy as np

from colloc.search.functions import Functions
from colloc.support.arrays import Array
from colloc.support.routines import call
from colloc.support.runtime import folded, kernel

NOISE = 4e-15  # Values that differ by less than this fraction are equal, for all we know.
ROUGH = 1e-3  # The precision of a warm-up, for which a stalled search is good enough.

# A search's record: the place, value and slope of each end of its bracket, then the rest.
_LOW, _HIGH = 0, 3
_BEST, _VALUE, _SLOPE, _BEND, _SHARP, _STEP, _NEWTON, _FIELDS = range(6, 14)


def polish(
    f: Functions, lower: Array, upper: Array, start: Array, precision: float
) -> tuple[Array, Array]:
    """Climb from `start` to a local maximum; return its place and its value.

    The search ends with a Newton step shorter than `precision`, relative to the distance from
    the nearer bound, so the error is about the square of that.
    """
    routine, x, values = f.routine(2), start.copy(), np.empty(f.size)
    box = np.array([lower, upper])
    _polish(routine.handle, f.index, f.fixed, box, f.gamma, precision, x, values)
    routine.check()
    return x, values


@kernel
def _polish(
    handle: Array,
    index: Array,
    fixed: Array,
    box: Array,
    gamma: float,
    precision: float,
    x: Array,
    values: Array,
) -> None:
    size, last = len(x), len(fixed)
    records, done = np.full((size, _FIELDS), np.nan), np.zeros(size, np.bool_)
    active, chosen = np.arange(size), np.empty(size, np.int64)
    inputs, rows = np.empty((last + 1, size)), np.zeros((max(handle[1], 6), size))
    for p in range(size):
        records[p, _LOW], records[p, _HIGH] = box[0, p], box[1, p]
    for turn in range(200):
        count = 0
        for p in range(size):
            if not done[p]:
                active[count], chosen[count], inputs[last, count] = p, index[p], x[p]
                for j in range(last):
                    inputs[j, count] = fixed[j, p]
                count += 1
        if count == 0:
            break
        call(handle, count, handle[1], chosen, inputs, rows)
        _advance(rows, last + 1, active[:count], gamma, precision, turn, records, x, done)
    for p in range(size):
        x[p], values[p] = x[p] if done[p] else records[p, _BEST], records[p, _VALUE]


@folded
def _advance(
    rows: Array,
    n: int,
    active: Array,
    gamma: float,
    precision: float,
    turn: int,
    records: Array,
    x: Array,
    done: Array,
) -> None:
    """Take in the results at `x`, the last of `n` shares, and replace `x` by the next trials."""
    rough = precision**2 if precision >= ROUGH else 0.0
    for k in range(len(active)):
        p, value = active[k], rows[0, k] if rows[0, k] > -np.inf else -np.inf
        slope, bend = rows[n, k], rows[n + n * (n + 1) // 2, k]
        known_slope, known_bend = (rows[4, k], rows[5, k]) if n == 1 else (0.0, 0.0)
        if slope != slope:  # As for sqrt(x) at 0: look inwards from an end.
            slope = np.inf if x[p] < records[p, _HIGH] else -np.inf
        noise = NOISE * abs(records[p, _VALUE])
        # The trial becomes an end of the bracket, and the best point always is one.
        if turn == 0 or value >= records[p, _VALUE] - noise:
            records[p, _BEST], records[p, _VALUE] = x[p], value
            ratio = 1 - slope / known_slope
            # Curvature far above the known part's is a rounded kink, and may end just beside it.
            sharp = abs(bend / known_bend) / 30
            records[p, _SHARP] = sharp if 1 < sharp < np.inf else 1.0
            if gamma > 0 and 0 < ratio < np.inf and abs(ratio - 1) > 1e-4 and bend < 0:
                # Marginal utilities are nearly linear once raised to -1/gamma. Take Newton's
                # step there, and keep the curvature that would give it here.
                q, own = ratio ** (-1 / gamma), known_bend / known_slope
                later = (known_bend - bend) / (known_slope - slope)
                fitted = -slope * (own - q * later) / (gamma * (1 - q))
                bend = fitted if fitted < 0 else bend
            records[p, _SLOPE], records[p, _BEND] = slope, bend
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
