"""What NumPy's and SciPy's functions mean, in the machine's operations.

A rule belongs to the function itself, and not to its name, which a user's ufunc may share.
"""

from __future__ import annotations

import functools
import math
import sys
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from colloc.graph.nodes import node, table
from colloc.graph.opaque import opaque
from colloc.graph.parameters import has_parameters, refuse_tie
from colloc.graph.traced import (
    Quantity,
    Traced,
    apply,
    arithmetic,
    as_node,
    cast,
    constant,
    is_traced,
    take,
    wider,
    with_slope,
)


def _kind(quantity: Quantity) -> str:
    return as_node(quantity).kind


def _power(x: Quantity, p: Quantity) -> Quantity:
    if is_traced(p):
        return apply("power", wider(_kind(x), _kind(p), "i"), x, p)
    kind = wider(_kind(x), _kind(p), "i")
    if np.ndim(p) == 0 and p in (1, 2):  # So that the graph shows them to be linear or quadratic.
        return cast(x * x if p == 2 else x, kind)
    return apply("power", kind if np.min(p) >= 0 else "f", x, p)


def _equality(op: str, x: Quantity, y: Quantity) -> Traced:
    if (_kind(x) == "U") != (_kind(y) == "U"):
        raise TypeError("a label is compared with a number")
    refuse_tie(x, y)
    return apply(op, "b", x, y)


def _order(op: str, x: Quantity, y: Quantity) -> Traced:
    wider(_kind(x), _kind(y))
    refuse_tie(x, y)
    return apply(op, "b", x, y)


def _logical(op: str, x: Quantity, y: Quantity) -> Traced:
    return apply(op, "b", cast(x, "b"), cast(y, "b"))


def _bitwise(rule: Callable[..., Traced]) -> Callable[..., Traced]:
    def on_booleans(*args: Quantity) -> Traced:
        if any(_kind(arg) != "b" for arg in args):
            raise TypeError("a graph has no operations on bits")
        return rule(*args)

    return on_booleans


def _where(condition: Quantity, yes: Quantity, no: Quantity) -> Traced:
    kinds = _kind(yes), _kind(no)
    test = cast(condition, "b") if is_traced(condition) else np.asarray(condition, dtype=bool)
    return apply("where", "U" if kinds == ("U", "U") else wider(*kinds), test, yes, no)


def _select(condlist: Sequence[Quantity], choicelist: Sequence[Quantity], default: Any = 0) -> Any:
    for condition, choice in reversed(list(zip(condlist, choicelist, strict=True))):
        default = _where(condition, choice, default)
    return default


def piecewise(x: Any, condlist: Any, funclist: Sequence[Any], *args: Any, **kwargs: Any) -> Any:
    """Do as `numpy.piecewise` does, with every piece evaluated at every point."""
    conditions = list(condlist) if isinstance(condlist, list | tuple) else [condlist]
    pieces = [f(x.copy(), *args, **kwargs) if callable(f) else f for f in funclist]
    result: Any = pieces.pop() if len(pieces) > len(conditions) else 0
    for condition, piece in zip(conditions, pieces, strict=True):
        result = np.where(condition, piece, result)
    return result.astype(x.dtype)


def _clip(a: Quantity, a_min: Quantity = None, a_max: Quantity = None, **ends: Any) -> Quantity:
    lower, upper = ends.pop("min", a_min), ends.pop("max", a_max)
    if ends:
        raise TypeError("clip takes only its two ends")
    a = a if lower is None else np.maximum(a, lower)
    return a if upper is None else np.minimum(a, upper)


def _searchsorted(a: Any, v: Traced, side: str = "left") -> Traced:
    return Traced(node(f"search_{side}", "i", table(a), v.node))


def _digitize(x: Traced, bins: Any, right: bool = False) -> Traced:
    if (np.diff(bins) < 0).any():
        raise TypeError("the bins fall")
    return _searchsorted(bins, x, "left" if right else "right")


def _interp(x: Traced, xp: Any, fp: Any, left: Any = None, right: Any = None) -> Traced:
    xp, fp = np.asarray(xp, dtype=float), np.asarray(fp, dtype=float)
    piece = _searchsorted(xp, x, "right")
    slope = take(np.r_[0.0, np.diff(fp) / np.diff(xp), 0.0], piece)
    start, origin = take(np.r_[fp[0], fp], piece), take(np.r_[xp[0], xp], piece)
    y = start + apply("weigh", "f", slope, x - origin)
    y = y if left is None else _where(x < xp[0], left, y)
    return y if right is None else _where(x > xp[-1], right, y)


def _filled(a: Quantity, fill_value: Quantity, dtype: Any = None) -> Traced:
    return cast(fill_value, _kind(a) if dtype is None else np.dtype(dtype).kind)


def _round(a: Traced, decimals: int = 0) -> Traced:
    return cast(np.rint(a * 10.0**decimals) / 10.0**decimals, _kind(a))


def _isclose(a: Quantity, b: Quantity, rtol: float = 1e-5, atol: float = 1e-8) -> Traced:
    return (a == b) | (constant(abs(a - b) <= atol + rtol * abs(b)) & np.isfinite(constant(b)))


def _isin(element: Traced, test_elements: Any) -> Traced:
    return functools.reduce(np.logical_or, [element == x for x in np.ravel(test_elements)])


def _nan_to_num(x: Traced, *, nan: float = 0.0, posinf: Any = None, neginf: Any = None) -> Traced:
    most = np.finfo(float).max
    ends = most if posinf is None else posinf, -most if neginf is None else neginf
    return _select([np.isnan(x), constant(x) == np.inf, constant(x) == -np.inf], [nan, *ends], x)


def _logaddexp(x: Quantity, y: Quantity) -> Traced:
    top = constant(np.maximum(x, y))
    top = _where(np.isfinite(top), top, 0.0)
    return top + np.log(np.exp(x - top) + np.exp(y - top))


def _expit(x: Traced) -> Traced:
    return with_slope(1 / (1 + np.exp(-x)), 0.5, np.tanh(x / 2))


def _boxcox(x: Quantity, p: Quantity) -> Quantity:
    if is_traced(p) and not has_parameters(p):
        raise TypeError("the power of a Box-Cox transform moves")
    return _where(np.equal(p, 0), np.log(x), np.expm1(p * np.log(x)) / p)


def _other_ufunc(ufunc: np.ufunc, *args: Quantity) -> Quantity:
    """Return SciPy's function, or else an opaque one: any ufunc works point by point."""
    if ufunc.nout != 1 or ufunc.signature:
        raise TypeError(f"{ufunc.__name__} does not give one value at each point")
    name = ufunc.__name__
    if name in _SPECIAL and getattr(sys.modules.get("scipy.special"), name, None) is ufunc:
        return _SPECIAL[name](*args)
    sample = ufunc(*(np.ones(1, Traced(as_node(arg)).dtype) for arg in args))
    return opaque(lambda given: ufunc(*given), args, [True] * len(args), _kind(sample))


_SPECIAL: dict[str, Callable[..., Quantity]] = {
    "erf": lambda x: apply("erf", "f", x),
    "erfc": lambda x: apply("erfc", "f", x),
    "ndtr": lambda x: apply("erfc", "f", x / -math.sqrt(2)) / 2,
    "expit": _expit,
    "logit": lambda x: np.log(x / (1 - x)),
    "log_expit": lambda x: -_logaddexp(0.0, -x),
    "xlogy": lambda x, y: apply("weigh", "f", x, np.log(y)),
    "boxcox": _boxcox,
    "expm1": np.expm1,
    "log1p": np.log1p,
}
_SMOOTH = [
    "exp",
    "expm1",
    "log",
    "log1p",
    "sqrt",
    "sin",
    "cos",
    "tanh",
    "arctan",
    "arcsinh",
    "sinh",
    "cosh",
]
_not: Callable[[Quantity], Traced] = lambda x: apply("equal", "b", cast(x, "b"), 0.0)
_and, _or, _xor = (functools.partial(_logical, op) for op in ("multiply", "maximum", "not_equal"))

Traced.rules |= {getattr(np, op): functools.partial(apply, op, "f") for op in _SMOOTH}
Traced.rules |= {
    getattr(np, op): functools.partial(arithmetic, op)
    for op in ("add", "subtract", "multiply", "maximum", "minimum", "floor_divide")
}
Traced.rules |= {
    getattr(np, op): lambda x, op=op: apply(op, wider(_kind(x)), x)
    for op in ("negative", "absolute", "sign", "floor", "rint", "trunc")
}
Traced.rules |= {
    np.ufunc: _other_ufunc,
    np.divide: functools.partial(apply, "divide", "f"),
    np.power: _power,
    np.float_power: lambda x, p: cast(_power(x, p), "f"),
    np.remainder: lambda x, y: x - (x // y) * y,
    np.positive: Traced.copy,
    np.fabs: lambda x: apply("absolute", "f", x),
    np.ceil: lambda x: -np.floor(-x),
    np.square: lambda x: x * x,
    np.reciprocal: lambda x: cast(1 / x, _kind(x)),
    np.cbrt: lambda x: np.sign(x) * abs(x) ** (1 / 3),
    np.exp2: lambda x: 2.0**x,
    np.log2: lambda x: np.log(x) / math.log(2),
    np.log10: lambda x: np.log(x) / math.log(10),
    np.tan: lambda x: np.sin(x) / np.cos(x),
    np.hypot: lambda x, y: np.sqrt(x * x + y * y),
    np.logaddexp: _logaddexp,
    np.fmax: lambda x, y: _where(np.isnan(y) | (x >= y), x, y),
    np.fmin: lambda x, y: _where(np.isnan(y) | (x <= y), x, y),
    np.heaviside: lambda x, at_zero: _where(x == 0, at_zero, (np.sign(x) + 1.0) / 2),
    np.equal: functools.partial(_equality, "equal"),
    np.not_equal: functools.partial(_equality, "not_equal"),
    np.less: functools.partial(_order, "less"),
    np.less_equal: functools.partial(_order, "less_equal"),
    np.greater: lambda x, y: _order("less", y, x),
    np.greater_equal: lambda x, y: _order("less_equal", y, x),
    np.isnan: lambda x: constant(x) != constant(x),
    np.isinf: lambda x: abs(constant(x)) == np.inf,
    np.isfinite: lambda x: abs(constant(x)) < np.inf,
    np.logical_and: _and,
    np.logical_or: _or,
    np.logical_xor: _xor,
    np.logical_not: _not,
    np.bitwise_and: _bitwise(_and),
    np.bitwise_or: _bitwise(_or),
    np.bitwise_xor: _bitwise(_xor),
    np.invert: _bitwise(_not),
    np.where: _where,
    np.select: _select,
    np.piecewise: piecewise,
    np.clip: _clip,
    np.interp: _interp,
    np.searchsorted: _searchsorted,
    np.digitize: _digitize,
    np.polyval: lambda p, x: functools.reduce(lambda y, a: y * x + a, p, 0.0),
    np.round: _round,
    np.around: _round,
    np.isclose: _isclose,
    np.isin: _isin,
    np.nan_to_num: _nan_to_num,
    np.copy: Traced.copy,
    np.atleast_1d: lambda x: x,
    np.full_like: _filled,
    np.zeros_like: lambda a, dtype=None: _filled(a, 0, dtype),
    np.empty_like: lambda a, dtype=None: _filled(a, 0, dtype),
    np.ones_like: lambda a, dtype=None: _filled(a, 1, dtype),
    np.broadcast_arrays: lambda *args: tuple(Traced(as_node(arg)) for arg in args),
    np.ndim: lambda a: a.ndim,
}
