"""Newton's method on the first-order condition of one control, inside a shrinking bracket."""

from __future__ import annotations

from typing import Any

import numpy as np

from colloc.search.functions import Functions
from colloc.support.arrays import Array
from colloc.support.routines import call, moved, pointer
from colloc.support.runtime import folded, kernel

NOISE = 4e-15  # Values that differ by less than this fraction are equal, for all we know.
ROUGH = 1e-3  # The precision of a warm-up, for which a stalled search is good enough.

# A search's record: the place, value and slope of each end of its bracket, then the rest.
LOW, HIGH = 0, 3
_BEST, VALUE, _SLOPE, _BEND, _SHARP, _STEP, _NEWTON, TRIAL, FIELDS = range(6, 15)
TURNS = 200


def polish(
    f: Functions, lower: Array, upper: Array, start: Array, precision: float
) -> tuple[Array, Array]:
    """Climb from `start` to a local maximum; return its place and its value.

    The search ends with a Newton step shorter than `precision`, relative to the distance from
    the nearer bound, so the error is about the square of that.
    """
    routine, records = f.routine(2), np.full((f.size, FIELDS), np.nan)
    records[:, LOW], records[:, HIGH], records[:, TRIAL] = lower, upper, start
    active, chosen = np.arange(f.size), np.empty(f.size, np.int64)
    inputs, rows = np.empty((len(f.fixed) + 1, f.size)), np.zeros((max(routine.rows, 6), f.size))
    gamma = float(f.gamma)
    _polish(
        routine.handle, f.index, f.fixed, gamma, precision, records, active, chosen, inputs, rows
    )
    routine.check()
    return records[:, TRIAL].copy(), records[:, VALUE].copy()


@kernel
def _polish(
    handle: Array,
    index: Array,
    fixed: Array,
    gamma: float,
    precision: float,
    records: Array,
    active: Array,
    chosen: Array,
    inputs: Array,
    rows: Array,
) -> None:
    """Advance the `active` searches together until all end. The later arrays are working space."""
    count, n = len(active), len(inputs)
    for turn in range(TURNS):
        for k in range(count):
            chosen[k], inputs[n - 1, k] = index[active[k]], records[active[k], TRIAL]
            for j in range(n - 1):
                inputs[j, k] = fixed[j, active[k]]
        if count == 0:
            break
        call(handle, count, handle[1], chosen, inputs, rows)
        left = 0
        for k in range(count):
            own = moved(pointer(records), active[k] * FIELDS)
            found = rows[0, k], rows[n, k], rows[n + n * (n + 1) // 2, k]
            known = (rows[4, k], rows[5, k]) if n == 1 else (0.0, 0.0)
            if not advance(own, found, known, gamma, precision, turn):
                active[left], left = active[k], left + 1
                if turn == TURNS - 1:
                    own[TRIAL] = own[_BEST]
        count = left


@folded
def advance(own: Any, found: Any, known: Any, gamma: float, precision: float, turn: int) -> bool:
    """Enter a trial's value, slope and bend in a search's record, and write down the next trial.

    Return whether that is the answer. `known` is the slope and the bend of the known part.
    """
    (value, slope, bend), (known_slope, known_bend) = found, known
    x, value = own[TRIAL], value if value > -np.inf else -np.inf
    rough = precision * precision if precision >= ROUGH else 0.0
    if slope != slope:  # As for sqrt(x) at 0: look inwards from an end.
        slope = np.inf if x < own[HIGH] else -np.inf
    noise = NOISE * abs(own[VALUE])
    # The trial becomes an end of the bracket, and the best point always is one.
    if turn == 0 or value >= own[VALUE] - noise:
        own[_BEST], own[VALUE] = x, value
        ratio = 1 - slope / known_slope
        # Curvature far above the known part's is a rounded kink, and may end just beside it.
        sharp = abs(bend / known_bend) / 30
        own[_SHARP] = sharp if 1 < sharp < np.inf else 1.0
        if gamma > 0 and 0 < ratio < np.inf and abs(ratio - 1) > 1e-4 and bend < 0:
            # Marginal utilities are nearly linear once raised to -1/gamma. Take Newton's
            # step there, and keep the curvature that would give it here.
            q, first = ratio ** (-1 / gamma), known_bend / known_slope
            later = (known_bend - bend) / (known_slope - slope)
            fitted = -slope * (first - q * later) / (gamma * (1 - q))
            bend = fitted if fitted < 0 else bend
        own[_SLOPE], own[_BEND] = slope, bend
        end = LOW if slope > 0 else HIGH
    else:
        end = HIGH if x > own[_BEST] else LOW
    own[end], own[end + 1], own[end + 2] = x, value, slope

    best, value = own[_BEST], own[VALUE]
    slope, bend = own[_SLOPE], own[_BEND]
    far = HIGH if slope > 0 else LOW
    gap, untried = own[far] - best, own[far + 1] != own[far + 1]
    own[TRIAL] = best
    if abs(gap) < 1e-15 or abs(value) == np.inf or (slope == 0 and not bend > 0):
        return True
    step = newton = -slope / bend if -np.inf < bend < 0 else 2 * gap
    gain = slope * newton / 2
    flat = value == 0 or gain < 0.1 * precision * precision * abs(value)
    close = flat and abs(newton) * own[_SHARP] < precision * min(best, 1 - best)
    # Beside a bound at which the slope is infinite, steps are tiny too, but they grow.
    shrinks = newton / own[_NEWTON] < 0.6 or abs(newton) < 0.01 * min(best, 1 - best)
    if abs(newton) < abs(gap) and (close or (abs(newton) < 1e-14 and shrinks)):
        own[TRIAL], own[VALUE] = best + newton, value + gain
        return True
    # Near c = 0 a Newton step only multiplies c by 1 + 1/gamma, so gallop unless steps shrink.
    if newton / own[_NEWTON] > 0.6 and abs(newton) < abs(gap) / 2:
        step = np.sign(gap) * min(max(abs(newton), 3 * abs(own[_STEP])), abs(gap) / 2)
    if not abs(step) < abs(gap) * (1.0 if untried else 0.7):
        if not untried and abs(slope * gap) < rough * abs(value):
            return True
        # Close in fast on an end: it may stand alone above a jump, as with a fixed cost.
        step = gap if untried else gap / (64 if best == 0 or best == 1 else 2)
        rise, turned = own[far + 1] - value, own[far + 2]
        if turned * gap < 0 and rise != 0 and turn % 4 != 3:
            # The tangents at the two ends meet very near a kink.
            meeting = (rise - turned * gap) / (slope - turned)
            if abs(slope * meeting) <= max(noise, rough * abs(value)):
                return True
            step = meeting if 0 < meeting / gap < 1 else step
    own[_STEP], own[_NEWTON] = step, newton
    own[TRIAL] = own[far] if step == gap else best + step
    return False
