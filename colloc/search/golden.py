"""Searches that need no derivatives, each on many intervals at once."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from colloc.errors import ModelError
from colloc.search.functions import Functions
from colloc.support.arrays import Array, finite, floats
from colloc.support.routines import call
from colloc.support.runtime import folded, kernel

_SHORT = (3 - math.sqrt(5)) / 2  # The shorter part of a golden section.
_PROBES = 256  # The steps of the scan for a feasible point.


def golden_max(
    f: Callable[[Array], ArrayLike], lower: ArrayLike, upper: ArrayLike, *, tol: float = 1e-9
) -> tuple[Any, Any]:
    """Maximise `f` on many intervals at once, by golden-section search.

    The search finds the maximum of a function that has one peak. The ends are compared too,
    and returned exactly where they are best. ``nan`` counts as ``-inf``. Where the search meets
    nothing else, a scan looks for a feasible part; if it finds none, the maximiser is ``nan``.

    Parameters
    ----------
    f
        Takes an array with one point in each interval, and returns the values there.
    lower, upper
        The finite ends of the intervals. They broadcast.
    tol
        The final bracket, as a fraction of the first. Near a smooth peak, rounding in `f`
        limits the accuracy to about 1e-8.

    Returns
    -------
    x, value
        The maximisers and the maxima, as floats where there is one interval.

    Examples
    --------
    >>> x, value = golden_max(lambda x: -((x - 1) ** 2), 0, [0.5, 3])
    >>> x.round(6)
    array([0.5, 1. ])
    """
    low, high = _together("lower and upper", floats(lower, "lower"), floats(upper, "upper"))
    wrong = ~(np.isfinite(low) & np.isfinite(high) & (low <= high))
    if wrong.any():
        raise ModelError(
            f"golden_max needs finite bounds with lower <= upper, not lower={low[wrong][0]:g}, "
            f"upper={high[wrong][0]:g}."
        )
    if not 0 < finite(tol, "tol") < 1:
        raise ModelError(f"tol is a fraction of the interval, between 0 and 1, not {tol}.")
    with np.errstate(all="ignore"):
        first = floats(f(low.copy()), "the result of f")
        _, low, high = _together("the result of f and the bounds", first, low, high)
        shape, low, high = low.shape, low.ravel(), high.ravel()
        # Every step of a golden section tries all the intervals, as `f` expects.
        at = lambda _, x: np.broadcast_to(f(x.reshape(shape)), shape).ravel()
        functions = Functions.in_python(at, low.size)
        x, value = golden(functions, low, high, tol)
        if (value == -np.inf).any():
            x, value = _best_of(_after_scan(functions, low, high, tol), (x, value))
    x, value = x.reshape(shape), value.reshape(shape)
    x = np.where(value == -np.inf, np.nan, x)
    return (x, value) if x.ndim else (float(x), float(value))


def _together(what: str, *arrays: Array) -> list[Array]:
    try:
        return [array.copy() for array in np.broadcast_arrays(*arrays)]
    except ValueError:
        shapes = " and ".join(str(array.shape) for array in arrays[:2])
        raise ModelError(f"{what} have the shapes {shapes}, which do not broadcast.") from None


def _after_scan(f: Functions, lower: Array, upper: Array, tol: float) -> tuple[Array, Array]:
    """Search around the best of many evenly spaced trials."""
    step, best = (upper - lower) / _PROBES, (lower, _value(f, lower))
    for k in range(1, _PROBES):
        trial = lower + k * step
        best = _best_of(best, (trial, _value(f, trial)))
    # Each side by itself, so that its feasible end shows the search which way to go.
    sides = (
        (np.maximum(best[0] - step, lower), best[0]),
        (best[0], np.minimum(best[0] + step, upper)),
    )
    return _best_of(*(golden(f, a, b, tol) for a, b in sides))


def golden(f: Functions, lower: Array, upper: Array, tol: float) -> tuple[Array, Array]:
    """Run the search of `golden_max` on bounds that are known to be sound."""
    return _search(_golden, f, lower, upper, tol)


def brent(f: Functions, lower: Array, upper: Array, tol: float) -> tuple[Array, Array]:
    """Maximise by Brent's method: parabolas through the best three points, else golden steps."""
    return _search(_brent, f, lower, upper, tol)


def _search(
    inside: Any, f: Functions, lower: Array, upper: Array, tol: float
) -> tuple[Array, Array]:
    """Search inside the intervals, and compare with their ends."""
    ends = [(end, _value(f, end)) for end in (lower, upper)]
    # Where trials are infeasible, the peak is on the side of the better end.
    rightwards, routine = ends[1][1] > ends[0][1], f.routine(0)
    x, values = np.empty(f.size), np.empty(f.size)
    box = np.array([lower, upper], dtype=float)
    inside(routine.handle, f.index, f.fixed, box, rightwards, tol, x, values)
    routine.check()
    return _best_of((x, values), *ends)


@kernel
def _golden(
    handle: Array,
    index: Array,
    fixed: Array,
    box: Array,
    rightwards: Array,
    tol: float,
    x: Array,
    values: Array,
) -> None:
    near, far, trial, everyone = box[0], box[1], np.empty(len(x)), np.arange(len(x))
    for turn in range(1 + math.ceil(math.log(tol) / math.log(1 - _SHORT))):
        for p in everyone:
            origin = x[p] if turn else near[p]
            trial[p] = origin + _SHORT * (far[p] - origin)
        results = _try(handle, index, fixed, everyone, trial)
        for p in everyone:
            tied = results[p] == values[p] and rightwards[p] == (trial[p] > x[p])
            if turn == 0 or tied or results[p] > values[p]:
                near[p], x[p], values[p] = x[p] if turn else near[p], trial[p], results[p]
            else:
                near[p], far[p] = trial[p], near[p]


@kernel
def _brent(
    handle: Array,
    index: Array,
    fixed: Array,
    box: Array,
    rightwards: Array,
    tol: float,
    x: Array,
    fx: Array,
) -> None:
    size, a, b = len(x), box[0], box[1]
    # The second and third best points with their values, the trial, and the last two steps.
    state = np.zeros((8, size))
    w, fw, v, fv, u = state[0], state[1], state[2], state[3], state[4]
    step, earlier, least, active = state[5], state[6], state[7], np.arange(size)
    for p in range(size):
        u[p], least[p] = a[p] + _SHORT * (b[p] - a[p]), tol * (b[p] - a[p])
    for turn in range(200):
        results, left = _try(handle, index, fixed, active, u), 0
        for k in range(len(active)):
            p, fu = active[k], results[k]
            if turn == 0:
                x[p], w[p], v[p], fx[p], fw[p], fv[p] = u[p], u[p], u[p], fu, fu, fu
            elif fu > fx[p] or fx[p] == -np.inf:
                a[p], b[p] = (x[p], b[p]) if u[p] > x[p] else (a[p], x[p])
                v[p], fv[p], w[p], fw[p], x[p], fx[p] = w[p], fw[p], x[p], fx[p], u[p], fu
            else:
                a[p], b[p] = (a[p], u[p]) if u[p] > x[p] else (u[p], b[p])
                if fu >= fw[p] or w[p] == x[p]:
                    v[p], fv[p], w[p], fw[p] = w[p], fw[p], u[p], fu
                elif fu >= fv[p] or v[p] == x[p] or v[p] == w[p]:
                    v[p], fv[p] = u[p], fu
            below, above = a[p] - x[p], b[p] - x[p]
            if not max(-below, above) > 2 * least[p]:
                continue
            one, two = (x[p] - w[p]) * (fx[p] - fv[p]), (x[p] - v[p]) * (fx[p] - fw[p])
            vertex = ((x[p] - w[p]) * one - (x[p] - v[p]) * two) / (2 * (two - one))
            upwards = above >= -below if fx[p] > -np.inf else rightwards[p]
            longer = above if upwards else below
            if abs(vertex) < abs(earlier[p]) / 2 and below < vertex < above:
                earlier[p], step[p] = step[p], vertex
            else:
                earlier[p], step[p] = longer, _SHORT * longer
            cramped = min(abs(step[p]), step[p] - below, above - step[p]) < least[p]
            u[p] = x[p] + (np.sign(longer) * least[p] if cramped else step[p])
            active[left], left = p, left + 1
        active = active[:left]
        if left == 0:
            break


@folded
def _try(handle: Array, index: Array, fixed: Array, active: Array, x: Array) -> Array:
    """Evaluate the active functions at `x`, counting nan as ``-inf``."""
    count, last = len(active), len(fixed)
    chosen, inputs = np.empty(count, np.int64), np.empty((last + 1, count))
    for k in range(count):
        chosen[k], inputs[last, k] = index[active[k]], x[active[k]]
        for j in range(last):
            inputs[j, k] = fixed[j, active[k]]
    out = np.empty((handle[1], count))
    if count:
        call(handle, count, handle[1], chosen, inputs, out)
    for k in range(count):
        out[0, k] = out[0, k] if out[0, k] > -np.inf else -np.inf
    return out[0]


def _value(f: Functions, x: Array) -> Array:
    return np.fmax(f(x), -np.inf)


def _best_of(inner: tuple[Array, Array], *ends: tuple[Array, Array]) -> tuple[Array, Array]:
    x, value = inner
    for end, result in ends:
        x, value = np.where(result >= value, end, x), np.maximum(result, value)
    return x, value
