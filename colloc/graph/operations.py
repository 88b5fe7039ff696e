"""The machine's arithmetic: what each operation does to a vector of numbers.

An operand is a position in the machine's memory. One below zero is *uniform*: it holds a single
vector of equal numbers, which stands for every point and branch. Loops overrun their ends by up to
a vector.
"""

from __future__ import annotations

import math
from collections.abc import Callable

from colloc.graph import elementary
from colloc.support.vectors import (
    LANES,
    Value,
    c_library,
    cases,
    llvm,
    steps,
    vectorised,
    when,
    where,
)


def _lower_power(higher: Value, x: Value, p: Value) -> Value:
    """Return ``x**p`` from ``x**(p + 1)``, for the price of a division."""
    return where(x == 0, where(p > 0, 0.0, where(p == 0, 1.0, math.inf)), higher / x)


def _floor_divide(a: Value, b: Value) -> Value:
    """Divide single numbers as Python does, by way of the exact remainder."""
    remainder = c_library("fmod", a, b)
    whole = llvm("rint", (a - remainder) / b)
    whole = where((remainder != 0) & ((remainder < 0) != (b < 0)), whole - 1.0, whole)
    return where(b == 0, a / b, llvm("copysign", whole, a / b))


def _fused(outer: str, side: int, inner: str) -> Callable[[Value, Value, Value], Value]:
    """Return `outer` of ``inner(a, b)``, on that `side`, and of `c`."""

    def formula(a: Value, b: Value, c: Value) -> Value:
        product = _ON_VECTORS[inner](a, b, c)
        return _ON_VECTORS[outer](*((c, product) if side else (product, c)), c)

    return formula


def _from_c(name: str) -> Callable[..., Value]:
    return lambda a, b: c_library(name, a)


_ON_VECTORS: dict[str, Callable[[Value, Value, Value], Value]] = {
    "copy": lambda a, b, c: a,
    "add": lambda a, b, c: a + b,
    "subtract": lambda a, b, c: a - b,
    "multiply": lambda a, b, c: a * b,
    "weigh": lambda a, b, c: where(a == 0, 0.0, a * b),
    "divide": lambda a, b, c: a / b,
    "negative": lambda a, b, c: -a,
    "where": lambda a, b, c: where(a != 0, b, c),
    "less": lambda a, b, c: where(a < b, 1.0, 0.0),
    "less_equal": lambda a, b, c: where(a <= b, 1.0, 0.0),
    "equal": lambda a, b, c: where(a == b, 1.0, 0.0),
    "not_equal": lambda a, b, c: where(a != b, 1.0, 0.0),
    "maximum": lambda a, b, c: where((a >= b) | (a != a), a, b),
    "minimum": lambda a, b, c: where((a <= b) | (a != a), a, b),
    "absolute": lambda a, b, c: abs(a),
    "sign": lambda a, b, c: where(a > 0, 1.0, where(a < 0, -1.0, abs(a))),
    "sqrt": lambda a, b, c: llvm("sqrt", a),
    "floor": lambda a, b, c: llvm("floor", a),
    "rint": lambda a, b, c: llvm("rint", a),
    "trunc": lambda a, b, c: llvm("trunc", a),
    "lower_power": _lower_power,
    "power": lambda a, b, c: elementary.power(a, b),
    "short_power": lambda a, b, c: elementary.short_power(a, b),
    "log": lambda a, b, c: elementary.log(a),
    "exp": lambda a, b, c: elementary.exp(a),
}
# The result of a product can go straight into one of these, and never be stored.
FUSED = {
    (outer, side, inner): f"{outer} with {inner} as operand {side}"
    for outer, side in [("add", 0), ("add", 1), ("weigh", 0), ("weigh", 1)]
    for inner in ("multiply", "weigh")
}
_ON_VECTORS |= {name: _fused(*parts) for parts, name in FUSED.items()}
# An operation that is in both tables uses this one where the other gives nan.
_ON_NUMBERS: dict[str, Callable[[Value, Value], Value]] = {
    "power": lambda a, b: c_library("pow", a, b),
    "short_power": lambda a, b: c_library("pow", a, b),
    "floor_divide": _floor_divide,
    "arctan": _from_c("atan"),
    "arcsinh": _from_c("asinh"),
    **{name: _from_c(name) for name in ("log", "exp", "expm1", "log1p", "erf", "erfc")},
    **{name: _from_c(name) for name in ("sin", "cos", "sinh", "cosh", "tanh")},
}
NAMES = list(_ON_VECTORS | _ON_NUMBERS)


@vectorised
def elementwise(op: Value, memory: Value, n: Value, y: Value, a: Value, b: Value, c: Value) -> None:
    """Apply ``NAMES[op]`` to `n` numbers of the operands, and write the results from `y` on."""
    result = memory.at(y)
    operands = [(memory.at(x), _mask(x)) for x in (a, b, c)]

    def one_number(name: str, k: Value) -> None:
        result[k] = _ON_NUMBERS[name](*[x[k & mask] for x, mask in operands[:2]])

    for code in cases(op, range(len(NAMES))):
        name = NAMES[code]
        if name not in _ON_VECTORS:
            for k in steps(0, n):
                one_number(name, k)
            continue
        for k in steps(0, n, LANES):
            found = _ON_VECTORS[name](*[x.vector(k & mask, LANES) for x, mask in operands])
            result[k] = found
            if name in _ON_NUMBERS:
                with when((found != found).any()):
                    for j in steps(k, where(k + LANES < n, k + LANES, n)):
                        with when(result[j] != result[j]):
                            one_number(name, j)


@vectorised
def on_numbers(op: Value, memory: Value, y: Value, a: Value, b: Value, c: Value) -> None:
    """Apply ``NAMES[op]`` to the single numbers at these positions."""
    x = memory[a], memory[b], memory[c]
    for code in cases(op, range(len(NAMES))):
        name = NAMES[code]
        memory[y] = _ON_NUMBERS[name](*x[:2]) if name in _ON_NUMBERS else _ON_VECTORS[name](*x)


@vectorised
def whole_power(memory: Value, n: Value, y: Value, a: Value, power: Value) -> None:
    """Raise an operand to a power that is a whole number other than zero, by multiplying."""
    result, factors = memory.at(y), where(power < 0, 0 - power, power)
    for k in steps(0, n, LANES):
        result[k] = base = memory.vector(a + (k & _mask(a)), LANES)
        for _ in steps(1, factors):
            result[k] = result.vector(k, LANES) * base
        with when(power < 0):
            result[k] = 1.0 / result.vector(k, LANES)


@vectorised
def repeat(memory: Value, points: Value, each: Value, y: Value, x: Value) -> None:
    """Write each of the numbers at the pointer `x` so many times, from `y` on."""
    for p in steps(0, points):
        vector = x[p].repeated(LANES)
        for j in steps(0, each, LANES):
            memory[y + p * each + j] = vector


@vectorised
def copy(y: Value, x: Value, n: Value, step: Value) -> None:
    """Copy exactly `n` numbers, which are `step` apart at the pointer `x`, to the pointer `y`."""
    in_vectors = where(step == 1, n & -LANES, 0)
    for k in steps(0, in_vectors, LANES):
        y[k] = x.vector(k, LANES)
    for k in steps(in_vectors, n):
        y[k] = x[k * step]


def _mask(operand: Value) -> Value:
    """Return the bits of an index that count: all, or none for a uniform operand."""
    return where(operand < 0, 0, -1)
