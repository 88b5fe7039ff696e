"""Searches that need no derivatives, each on many intervals at once."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from colloc.basis.arrays import Array, finite, floats
from colloc.errors import ModelError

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
        x, value = golden(f, low, high, tol)
        if (value == -np.inf).any():
            x, value = _best_of(_after_scan(f, low, high, tol), (x, value))
    x = np.where(value == -np.inf, np.nan, x)
    return (x, value) if x.ndim else (float(x), float(value))


def _together(what: str, *arrays: Array) -> list[Array]:
    try:
        return [array.copy() for array in np.broadcast_arrays(*arrays)]
    except ValueError:
        shapes = " and ".join(str(array.shape) for array in arrays[:2])
        raise ModelError(f"{what} have the shapes {shapes}, which do not broadcast.") from None


def _after_scan(
    f: Callable[[Array], Any], lower: Array, upper: Array, tol: float
) -> tuple[Array, Array]:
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


def golden(
    f: Callable[[Array], Any], lower: Array, upper: Array, tol: float
) -> tuple[Array, Array]:
    """Run the search of `golden_max` on bounds that are known to be sound."""
    ends = _ends(f, lower, upper)
    # Where both trials are infeasible, the peak is on the side of the better end.
    rightwards = ends[1][1] > ends[0][1]
    near, far = lower, upper
    x = near + _SHORT * (far - near)
    value = _value(f, x)
    for _ in range(math.ceil(math.log(tol) / math.log(1 - _SHORT))):
        trial = x + _SHORT * (far - x)
        result = _value(f, trial)
        better = np.where(result == value, rightwards == (trial > x), result > value)
        near, far = np.where(better, x, trial), np.where(better, far, near)
        x, value = np.where(better, trial, x), np.where(better, result, value)
    return _best_of((x, value), *ends)


def brent(f: Callable[[Array], Any], lower: Array, upper: Array, tol: float) -> tuple[Array, Array]:
    """Maximise by Brent's method: parabolas through the best three points, else golden steps."""
    ends = _ends(f, lower, upper)
    a, b, least = lower, upper, tol * (upper - lower)
    x = w = v = a + _SHORT * (b - a)
    fx = fw = fv = _value(f, x)
    step = earlier = np.zeros(x.shape)
    for _ in range(200):
        active = np.maximum(x - a, b - x) > 2 * least
        if not active.any():
            break
        left, right = (x - w) * (fx - fv), (x - v) * (fx - fw)
        vertex = ((x - w) * left - (x - v) * right) / (2 * (right - left))
        fits = (np.abs(vertex) < np.abs(earlier) / 2) & (x + vertex > a) & (x + vertex < b)
        longer = np.where(x - a > b - x, a - x, b - x)
        longer = np.where(fx > -np.inf, longer, np.where(ends[1][1] > ends[0][1], b - x, a - x))
        earlier, step = np.where(fits, step, longer), np.where(fits, vertex, _SHORT * longer)
        cramped = (np.abs(step) < least) | (np.minimum(x + step - a, b - x - step) < least)
        u = np.where(active, x + np.where(cramped, np.sign(longer) * least, step), x)
        fu = _value(f, u)
        best = active & ((fu > fx) | (fx == -np.inf))
        cut = np.where(best, x, u)
        a, b = (
            np.where(active & (best == (u > x)), cut, a),
            np.where(active & (best != (u > x)), cut, b),
        )
        second = best | (fu >= fw) | (w == x)
        third = second | (fu >= fv) | (v == x) | (v == w)
        v, fv = np.where(second, [w, fw], np.where(third, [u, fu], [v, fv]))
        w, fw = np.where(best, [x, fx], np.where(second, [u, fu], [w, fw]))
        x, fx = np.where(best, [u, fu], [x, fx])
    return _best_of((x, fx), *ends)


def _value(f: Callable[[Array], Any], x: Array) -> Array:
    return np.fmax(f(x), np.full(x.shape, -np.inf))


def _ends(f: Callable[[Array], Any], lower: Array, upper: Array) -> list[tuple[Array, Array]]:
    return [(end, _value(f, end)) for end in (lower, upper)]


def _best_of(inner: tuple[Array, Array], *ends: tuple[Array, Array]) -> tuple[Array, Array]:
    x, value = inner
    for end, result in ends:
        x, value = np.where(result >= value, end, x), np.maximum(result, value)
    return x, value
