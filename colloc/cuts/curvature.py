"""What the rules of calculus say of an expression's shape. Nothing here rests on a sample."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np

from colloc.cuts.expressions import Expression, ancestors
from colloc.cuts.numbers import Number, sign_of

Direction = int | None  # Rising is 1, falling is -1, level is 0, and unknown is None.


def slope_in(y: Expression, x: Expression) -> Number | None:
    """Return the weight of `x` in `y`, if `y` is linear in it and the weight keeps one sign."""
    terms = [(term, weight) for term, weight in y.terms if term.reads(x)]
    linear = len(terms) == 1 and terms[0][0] is x and sign_of(terms[0][1], strictly=True)
    return terms[0][1] if linear else None


def is_nonnegative(y: Expression) -> bool:
    """Return whether `y` is nowhere below zero, where it is defined."""
    sure: dict[Expression, bool] = {}
    for part in ancestors([y]):
        own = [sure[arg] for arg in part.args]
        if part.op in ("sum", "number"):
            sure[part] = all(own) and all(sign_of(x) == 1 for x in (part.detail, *part.weights))
        elif part.op == "power":
            sure[part] = own[0] or _has_exponent(part, lambda p: p % 2 != 1)
        else:
            rule = {"multiply": all, "minimum": all, "maximum": any}.get(part.op)
            sure[part] = rule(own) if rule else part.op in ("exp", "absolute")
    return sure[y]


def direction(y: Expression, x: Expression) -> Direction:
    """Return which way `y` moves as `x` rises."""
    found: dict[Expression, Direction] = {x: 1}
    for part in ancestors([y], beyond=[x]):
        own = [found[arg] for arg in part.args]
        if not part.reads(x):
            found[part] = 0
        elif part.op == "sum":
            found[part] = together(map(times, own, map(sign_of, part.weights)))
        elif part.op in ("exp", "log", "log1p", "expm1", "maximum", "minimum"):
            found[part] = together(own)
        elif part.op == "power" and is_a_root(part):
            found[part] = times(own[0], sign_of(part.args[1].detail))
        elif part.op == "multiply" and 0 in own and is_nonnegative(part.args[own.index(0)]):
            found[part] = together(own)
        else:
            found[part] = None
    return found[y]


def together(directions: Iterable[Direction]) -> Direction:
    """Return the direction of a sum."""
    moving = set(directions) - {0}
    return moving.pop() if len(moving) == 1 else None if moving else 0


def times(a: Direction, b: Direction) -> Direction:
    """Return the direction of a product with a sign."""
    return 0 if a == 0 else None if a is None or b is None else a * b


def is_a_root(power: Expression) -> bool:
    """Return whether a power is defined only where its base is not negative."""
    return _has_exponent(power, lambda p: p % 1 != 0)


def poles(roots: list[Expression]) -> list[Expression]:
    """Return the bases of negative odd powers, as ``-1 / c`` has, which change sign with them."""
    powers = (y for y in ancestors(roots) if y.op == "power" and y.args[1].op == "number")
    return [
        y.args[0] for y in powers if np.any((y.args[1].detail < 0) & (y.args[1].detail % 2 == 1))
    ]


def is_concave(term: Expression, weight: Number, x: Expression) -> bool:
    """Return whether ``weight * term`` is concave in `x`, where finite and its `poles` positive.

    Powers of a concave function cover CRRA utility of Cobb-Douglas and CES bundles.
    """
    if term is x:
        return True
    moving = [arg for arg in term.args if arg.reads(x)]
    if all(_is_linear(arg, x) for arg in moving):
        is_even = term.op == "power" and _has_exponent(term, lambda p: (p > 0) & (p % 2 == 0))
        if is_even or term.op in ("exp", "expm1", "absolute", "maximum", "minimum"):
            return sign_of(weight) == (1 if term.op == "minimum" else -1)
        if term.op == "power" and is_a_root(term) and np.all(term.args[1].detail > 1):
            return sign_of(weight) == -1
    inside = term.args[0] if term.op in ("log", "guard") else term
    exponent = _exponent_of_concave(inside, x)
    if exponent is None or term.op == "guard":
        return exponent is not None
    rises = (weight * exponent >= 0) & ((exponent <= 1) | (term.op == "log") | (weight == 0))
    return bool(np.all(rises))


def degree(term: Expression, scaling: int) -> float | None:
    """Return the power by which a term grows far out, as the `scaling` variables grow together."""
    found: dict[Expression, float | None] = {}
    for part in ancestors([term]):
        own: list[Any] = [found[arg] for arg in part.args]
        if not part.needs & scaling or part.op == "priced":
            found[part] = 0.0
        elif part.op == "variable":
            found[part] = 1.0
        elif None in own:
            found[part] = None
        elif part.op in ("sum", "maximum", "minimum"):
            found[part] = max(filter(None, own), default=0.0)
        elif part.op == "multiply":
            found[part] = sum(own)
        else:
            plain = part.op == "power" and type(part.args[1].detail) is float
            found[part] = own[0] * part.args[1].detail if plain else None
    return found[term]


def _exponent_of_concave(y: Expression, x: Expression) -> Number | None:
    """Return the p for which `y` is ``g**p``, with a g that is concave in `x`; else None."""
    found: dict[Expression, Any] = {x: 1.0}
    for part in ancestors([y], beyond=[x]):
        moving = [arg for arg in part.args if arg.reads(x)]
        inner = found[part] = found[moving[0]] if len(moving) == 1 else None
        if inner is None or _is_linear(part, x):
            continue
        if part.op == "power" and _has_exponent(part, lambda p: (p % 1 != 0) | (p < 0)):
            found[part] = inner * part.args[1].detail
        elif part.op == "multiply":
            other = part.args[part.args[0] is moving[0]]
            found[part] = inner if is_nonnegative(other) else None
        elif not (part.op == "sum" and np.all(inner <= 1) and is_nonnegative(part)):
            found[part] = None
    return found[y]


def _is_linear(y: Expression, x: Expression) -> bool:
    return all(term is x for term, _ in y.terms if term.reads(x))


def _has_exponent(power: Expression, test: Any) -> bool:
    exponent = power.args[1]
    return exponent.op == "number" and bool(np.all(test(exponent.detail)))
