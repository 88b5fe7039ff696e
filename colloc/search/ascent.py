"""Newton's method for several controls, kept inside a box and made to climb."""

from __future__ import annotations

import numpy as np

from colloc.search.functions import Functions
from colloc.search.polish import NOISE, ROUGH
from colloc.support.arrays import Array
from colloc.support.routines import call
from colloc.support.runtime import folded, kernel

_CLIMBING, _DONE, _STALLED = 0, 1, 2
_INSIDE = 1e-4  # How far inside a bound, in positions, an idle control is chosen.


def ascend(
    f: Functions, lower: Array, upper: Array, start: Array, precision: float
) -> tuple[Array, Array, Array]:
    """Climb from `start`; return the positions, the values, and which searches stalled at a kink.

    A control on its bound can leave another idle: with no savings, the portfolio does not matter.
    Yet the idle one decides whether leaving the bound pays, so it is chosen just inside.
    """
    x, slopes, values, stalled = _climb(f, lower, upper, start, precision)
    idle = (slopes == 0) & (lower < upper)
    if not idle.any():
        return x, values, stalled
    inwards = ((x == lower) * 1.0 - (x == upper)) * ~idle
    index = np.flatnonzero(idle.any(axis=0) & inwards.any(axis=0))
    if len(index):
        part, box, free = f.take(index), (lower[:, index], upper[:, index]), idle[:, index]
        inside = (x + _INSIDE * inwards * (upper - lower))[:, index]
        low, high = (np.where(free, end, inside) for end in box)
        chosen = np.where(free, _climb(part, low, high, inside, precision)[0], x[:, index])
        again, _, results, stuck = _climb(part, *box, chosen, precision)
        kept = results >= values[index] - 10 * NOISE * np.abs(values[index])
        index = index[kept]
        x[:, index], values[index], stalled[index] = again[:, kept], results[kept], stuck[kept]
    return x, values, stalled


def _climb(
    f: Functions, lower: Array, upper: Array, start: Array, precision: float
) -> tuple[Array, Array, Array, Array]:
    # For each search: its box, its trial, its best point, the gradient there, and the point tried.
    points = np.empty((f.size, 6, len(start)))
    points[:, 0], points[:, 1], points[:, 2:] = lower.T, upper.T, start.T[:, None]
    values, status = np.full(f.size, -np.inf), np.full(f.size, _CLIMBING)
    routine, straighten = f.routine(2), f.straighten
    bending = routine.handle[:0] if straighten is None else straighten.handle
    _ascend(routine.handle, bending, f.index, precision, points, values, status)
    routine.check()
    if straighten is not None:
        straighten.check()
    return points[:, 3].T.copy(), points[:, 4].T, values, status != _DONE


@kernel
def _ascend(
    handle: Array,
    straighten: Array,
    index: Array,
    precision: float,
    points: Array,
    values: Array,
    status: Array,
) -> None:
    size, _, n = points.shape
    active, chosen = np.empty(size, np.int64), np.empty(size, np.int64)
    steps, tried, rows = np.empty((2 * n, size)), np.empty((n, size)), np.empty((handle[1], size))
    for turn in range(60 if precision < ROUGH else 15):
        count = 0
        for p in range(size):
            if status[p] == _CLIMBING:
                active[count], chosen[count] = p, index[p]
                for j in range(n):
                    steps[j, count] = points[p, 3, j]
                    steps[n + j, count] = tried[j, count] = points[p, 2, j]
                count += 1
        if count == 0:
            break
        if turn and len(straighten):
            call(straighten, count, n, chosen, steps, tried)
        for k in range(count):
            for j in range(n):
                points[active[k], 5, j] = tried[j, k]
        call(handle, count, handle[1], chosen, tried, rows)
        _advance(rows, active[:count], precision, turn, points, values, status)


@folded
def _advance(
    rows: Array,
    index: Array,
    precision: float,
    turn: int,
    points: Array,
    values: Array,
    status: Array,
) -> None:
    """Accept or shorten each trial step, and write the next trial."""
    n = points.shape[2]
    hessian, factor, step = np.empty((n, n)), np.empty((n, n)), np.empty(n)
    free = np.empty(n, dtype=np.bool_)
    for k in range(len(index)):
        p = index[k]
        lower, upper, trial, best, slope = (
            points[p, 0],
            points[p, 1],
            points[p, 2],
            points[p, 3],
            points[p, 4],
        )
        value, rise, length, smooth = rows[0, k], 0.0, 0.0, True
        for i in range(n):
            if lower[i] < upper[i]:
                rise += (slope[i] + rows[1 + i, k]) * (points[p, 5, i] - best[i])
                length = max(length, abs(trial[i] - best[i]))
                smooth &= abs(rows[1 + i, k]) < np.inf
        noise = 10 * NOISE * abs(values[p])
        # Where values cannot tell the two points apart, the average slope between them can.
        better = value > values[p] + noise or (value >= values[p] - noise and rise >= 0)
        if turn == 0 and not (value > -np.inf and smooth):
            status[p] = _STALLED if value > -np.inf else _DONE
            values[p] = value if value > -np.inf else -np.inf
            continue
        if turn > 0 and not (better and smooth):
            for i in range(n):
                trial[i] = best[i] + 0.4 * (trial[i] - best[i])
            status[p] = _STALLED if length < precision**2 else _CLIMBING
            continue
        values[p] = value
        for i in range(n):
            best[i] = trial[i] = points[p, 5, i]
            slope[i] = rows[1 + i, k]
            blocked = best[i] >= upper[i] if slope[i] > 0 else best[i] <= lower[i]
            free[i] = lower[i] < upper[i] and not blocked
            for j in range(i, n):
                entry = rows[1 + n + i * n - i * (i + 1) // 2 + j, k]
                hessian[i, j] = hessian[j, i] = entry if abs(entry) < np.inf else 0.0
        for _ in range(n):
            _newton_step(hessian, slope, free, factor, step)
            outward = False
            for i in range(n):
                if step[i] != 0 and best[i] == (upper[i] if step[i] > 0 else lower[i]):
                    free[i], outward = False, True
            if not outward:
                break
        fraction, gain, close = 1.0, 0.0, True
        for i in range(n):
            if free[i] and step[i] != 0:
                gain += slope[i] * step[i] / 2
                close &= abs(step[i]) < precision * min(best[i], 1 - best[i]) + 1e-14
                fraction = min(
                    fraction, ((upper[i] if step[i] > 0 else lower[i]) - best[i]) / step[i]
                )
        close &= value == 0 or gain < max(0.1 * precision**2, NOISE) * abs(value)
        for i in range(n):
            x = best[i] + fraction * step[i] if free[i] else best[i]
            trial[i] = lower[i] if x < lower[i] + 1e-15 else upper[i] if x > upper[i] - 1e-15 else x
        if close or gain <= 1e-3 * NOISE * abs(value):
            status[p] = _DONE
            if close:
                values[p] += gain * fraction
                for i in range(n):
                    best[i] = trial[i]


@kernel
def _newton_step(hessian: Array, slope: Array, free: Array, factor: Array, step: Array) -> None:
    """Solve ``-hessian @ step = slope`` in the free controls, with pivots forced positive."""
    n = len(slope)
    for i in range(n):
        step[i] = slope[i] if free[i] else 0.0
        for j in range(n):
            factor[i, j] = -hessian[i, j] if free[i] and free[j] else 0.0
    for i in range(n):
        # The floor keeps a step along a flat direction about as long as the box.
        factor[i, i] = max(
            abs(factor[i, i]), 0.5 * abs(step[i]), 1e-12 * abs(hessian[i, i]), 1e-300
        )
        for j in range(i + 1, n):
            ratio = factor[j, i] / factor[i, i] if step[i] != 0 or hessian[i, i] != 0 else 0.0
            step[j] -= ratio * step[i]
            for m in range(i + 1, n):
                factor[j, m] -= ratio * factor[i, m]
    for i in range(n - 1, -1, -1):
        if step[i] != 0 or hessian[i, i] != 0:
            for j in range(i + 1, n):
                step[i] -= factor[i, j] * step[j]
            step[i] /= factor[i, i]
