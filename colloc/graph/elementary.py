"""Exponentials, logarithms and powers of whole vectors, to within a few units in the last place.

The C library takes one number at a time. These have no branches, and so cover only the ordinary
arguments. For the others they return nan, and `operations` asks the C library.
"""

from __future__ import annotations

import math
import sys
from collections.abc import Sequence

import numpy as np

from colloc.support.vectors import Value, llvm, where

# Their sum is log(2). The first ends in zeros, so that its product with an exponent is exact.
_LOG2_HIGH, _LOG2_LOW = 0.6931471803691238, 1.9082149292705877e-10
_FRACTION, _BIAS = 52, 1023  # A float has 52 bits of fraction, below its exponent plus 1023.
_ONE, _ROOT_HALF, _WHOLE = np.array([1.0, math.sqrt(0.5), 2.0**_FRACTION]).view(np.int64).tolist()
_SHIFT = 1.5 * 2.0**_FRACTION  # Adding this rounds to a whole number, held in the last bits.
_LARGEST_POWER = 128  # A power multiplies the error of the logarithm, which is about 2**-60.


def exp(x: Value, rest: Value | float = 0.0) -> Value:
    """Return ``exp(x + rest)`` for a tiny `rest`, as ``2**k * exp(r)`` with r near zero."""
    shifted = llvm("fma", x, 1 / math.log(2), _SHIFT)
    k = shifted - _SHIFT
    r = llvm("fma", k, -_LOG2_HIGH, x) + llvm("fma", k, -_LOG2_LOW, rest)
    series = _polynomial(r, [1 / math.factorial(j) for j in range(2, 14)])
    result = _doubled(1.0 + llvm("fma", r * r, series, r), shifted)
    return where(abs(x) < 708.0, result, where(x < -746.0, 0.0, math.nan))


def log(x: Value) -> Value:
    """Return the natural logarithm."""
    return where(_is_ordinary(x), _long_log(x)[0], math.nan)


def power(x: Value, p: Value) -> Value:
    """Return ``exp(p * log(x))``, with the product carried beyond a float's precision."""
    high, low = _long_log(x)
    product = p * high
    rest = llvm("fma", p, low, llvm("fma", p, high, -product))
    return where(_is_ordinary(x) & (abs(p) <= _LARGEST_POWER), exp(product, rest), math.nan)


def short_power(x: Value, p: Value) -> Value:
    """Return ``2**(p * log2(x))`` in two thirds of the steps, to about p units in the last place.

    That is what rounding `x` costs in any case, or taking a whole power by multiplying.
    """
    k, f = _split(x)
    s = f / (2.0 + f)
    rest = s * _polynomial(s * s, [2 / j / math.log(2) for j in range(1, 21, 2)])
    shifted = llvm("fma", p, k + rest, _SHIFT)
    whole = shifted - _SHIFT
    r = llvm("fma", p, rest, llvm("fma", p, k, -whole))
    series = _polynomial(r, [math.log(2) ** j / math.factorial(j) for j in range(1, 13)])
    result = _doubled(llvm("fma", r, series, 1.0), shifted)
    return where(_is_ordinary(x) & (abs(whole) < _BIAS - 2.0), result, math.nan)


def _doubled(x: Value, shifted: Value) -> Value:
    """Return `x` times two to the whole number in the last bits of `shifted`."""
    return (x.reinterpreted() + (shifted.reinterpreted() << _FRACTION)).reinterpreted()


def _split(x: Value) -> tuple[Value, Value]:
    """Return k and f in ``x = 2**k * (1 + f)``, where 1 + f is between sqrt(1/2) and sqrt(2)."""
    bits = x.reinterpreted() + (_ONE - _ROOT_HALF)
    k = (bits >> _FRACTION | _WHOLE).reinterpreted() - (2.0**_FRACTION + _BIAS)
    return k, ((bits & 2**_FRACTION - 1) + _ROOT_HALF).reinterpreted() - 1.0


def _is_ordinary(x: Value) -> Value:
    return (x >= sys.float_info.min) & (x < math.inf)


def _long_log(x: Value) -> tuple[Value, Value]:
    """Return the logarithm, and what rounding has taken from it.

    With ``x = 2**k * (1 + f)`` and ``s = f / (2 + f)``, it is ``k log(2) + 2 artanh(s)``.
    """
    k, f = _split(x)
    inverse = 1.0 / (2.0 + f)
    s = f * inverse
    square, lost = s * s, llvm("fma", -s, f, f - 2.0 * s) * inverse
    series = _polynomial(square, [2 / j for j in range(3, 25, 2)])
    high, low = _long_sum(k * _LOG2_HIGH, 2.0 * s)
    low = llvm("fma", lost, llvm("fma", square, 2.0, 2.0), llvm("fma", k, _LOG2_LOW, low))
    return _long_sum(high, llvm("fma", s * square, series, low))


def _long_sum(large: Value, small: Value) -> tuple[Value, Value]:
    """Return a sum, and what rounding has taken from it."""
    total = large + small
    return total, small - (total - large)


def _polynomial(x: Value, coefficients: Sequence[Value | float]) -> Value:
    """Evaluate by Estrin's scheme, whose products need not wait for one another."""
    pairs = zip(coefficients[::2], coefficients[1::2], strict=False)
    terms = [llvm("fma", x, odd, even) for even, odd in pairs]
    if len(coefficients) == 2:
        return terms[0]
    return _polynomial(x * x, [*terms, *coefficients[2 * len(terms) :]])
