"""Forward-mode differentiation: arrays that carry their first and second derivatives."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import numpy as np

# A number, an array or a Jet: whatever model functions take and return.
Quantity = Any

_switches: ContextVar[list[Jet] | None] = ContextVar("switches", default=None)


class Jet:
    """A value with derivatives in numbered directions, which NumPy code handles like an array.

    ``first[i]`` and ``second[i, j]``, for ``i <= j``, broadcast against `value`; a missing entry
    is zero. Whatever has no rule here raises `TypeError`, so no derivative is silently dropped.

    Examples
    --------
    >>> y = np.log(Jet.seed(2.0)) * 8
    >>> float(y.first[0]), float(y.second[0, 0])
    (4.0, -2.0)
    """

    __slots__ = ("first", "second", "value")

    def __init__(
        self, value: Any, first: dict[int, Any], second: dict[tuple[int, int], Any]
    ) -> None:
        self.value, self.first, self.second = value, first, second

    @classmethod
    def seed(cls, value: Any, direction: int = 0) -> Jet:
        """Return the independent variable of one direction."""
        return cls(value, {direction: 1.0}, {})

    def chain(self, value: Any, slope: Any, bend: Any = None) -> Jet:
        """Return f(self), given f, f' and f'' at ``self.value``."""
        if len(self.first) == 1 and not self.second:  # By far the commonest case.
            ((i, d),) = self.first.items()
            second = {} if bend is None else {(i, i): _times(bend, _times(d, d))}
            return Jet(value, {i: _times(slope, d)}, second)
        first = {i: _times(slope, d) for i, d in self.first.items()}
        second = {ij: slope * d for ij, d in self.second.items()}
        if bend is not None:
            _add_products(second, bend, self.first, self.first, same=True)
        return Jet(value, first, second)

    def map(self, linear: Callable[[Any], Any]) -> Jet:
        """Apply a linear operation to the value and to every derivative."""
        first = {i: linear(d) for i, d in self.first.items()}
        return Jet(linear(self.value), first, {ij: linear(d) for ij, d in self.second.items()})

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of the value."""
        return np.shape(self.value)

    def __add__(self, other: Quantity) -> Jet:
        if type(other) is not Jet:
            return Jet(self.value + other, self.first, self.second)
        first, second = _merge(self.first, other.first), _merge(self.second, other.second)
        return Jet(self.value + other.value, first, second)

    def __sub__(self, other: Quantity) -> Jet:
        if type(other) is not Jet:
            return Jet(self.value - other, self.first, self.second)
        return self + -other

    def __rsub__(self, other: Any) -> Jet:
        return self.chain(other - self.value, -1.0)

    def __mul__(self, other: Quantity) -> Jet:
        if type(other) is not Jet:
            return self.chain(self.value * other, other)
        left, right = self.chain(None, other.value), other.chain(None, self.value)
        second = _merge(left.second, right.second)
        _add_products(second, 1.0, self.first, other.first, same=False)
        return Jet(self.value * other.value, _merge(left.first, right.first), second)

    def __truediv__(self, other: Quantity) -> Jet:
        quotient = self * (1.0 / other if type(other) is Jet else np.divide(1.0, other))
        quotient.value = np.divide(self.value, plain(other))
        return quotient

    def __rtruediv__(self, other: Any) -> Jet:
        value = np.divide(other, self.value)
        slope = -value / self.value
        return self.chain(value, slope, -2.0 * slope / self.value)

    def __pow__(self, other: Quantity) -> Jet:
        if type(other) is Jet:
            result: Any = np.exp(other * _log(self))
            return Jet(np.power(self.value, other.value), result.first, result.second)
        x = np.asarray(self.value, dtype=float)
        if np.ndim(other) == 0 and other in (0, 1, 2):
            return self * self if other == 2 else self if other else Jet(x**0, {}, {})
        value = x**other
        if x.all():
            slope = other * value / x
            return self.chain(value, slope, (other - 1.0) * slope / x)
        # Where a coefficient is zero, so is its term, however large the power of x.
        factor = other * (other - 1.0)
        slope = other * x ** np.where(np.equal(other, 0), 0.0, other - 1.0)
        return self.chain(value, slope, factor * x ** np.where(factor == 0, 0.0, other - 2.0))

    def __rpow__(self, other: Any) -> Jet:
        value = np.power(other, np.asarray(self.value, dtype=float))
        rate = np.log(np.where(value == 0, 1.0, other))
        return self.chain(value, value * rate, value * rate * rate)

    def __neg__(self) -> Jet:
        return self.chain(-self.value, -1.0)

    def __pos__(self) -> Jet:
        return self

    def __abs__(self) -> Jet:
        _note_switch(self, 0.0)
        return self.chain(np.abs(self.value), np.sign(self.value))

    __radd__, __rmul__ = __add__, __mul__

    def __lt__(self, other: Quantity) -> Any:
        return _compare(np.less, self, other)

    def __le__(self, other: Quantity) -> Any:
        return _compare(np.less_equal, self, other)

    def __gt__(self, other: Quantity) -> Any:
        return _compare(np.greater, self, other)

    def __ge__(self, other: Quantity) -> Any:
        return _compare(np.greater_equal, self, other)

    def __eq__(self, other: Quantity) -> Any:
        return _compare(np.equal, self, other)

    def __ne__(self, other: Quantity) -> Any:
        return _compare(np.not_equal, self, other)

    def __bool__(self) -> bool:
        raise TypeError("a Jet has no truth value")

    def __array__(self, *args: Any, **kwargs: Any) -> Any:
        raise TypeError("a Jet cannot become a plain array without losing its derivatives")

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *args: Any, **kwargs: Any) -> Any:
        name = ufunc.__name__
        if method != "__call__" or kwargs:
            return NotImplemented
        if name in _OPERATORS:
            forward, reflected = _OPERATORS[name]
            return forward(*args) if type(args[0]) is Jet else reflected(args[1], args[0])
        if name in _SMOOTH:
            value = ufunc(self.value)
            return self.chain(value, *_SMOOTH[name](np.asarray(self.value, dtype=float), value))
        if name in _COMPARISONS:
            return _compare(ufunc, *args)
        if name in _STEPS:
            _note_switch(self, np.nan)
            return ufunc(self.value)
        return _COMPOSITES[name](*args) if name in _COMPOSITES else NotImplemented

    def __array_function__(self, function: Any, types: Any, args: Any, kwargs: Any) -> Any:
        name = function.__name__
        if name == "round":
            _note_switch(self, np.nan)
        if name in ("zeros_like", "ones_like", "shape", "ndim", "size", "round"):
            return function(self.value, *args[1:], **kwargs)
        return _COMPOSITES[name](*args, **kwargs) if name in _COMPOSITES else NotImplemented


def plain(quantity: Quantity) -> Any:
    """Return the value without its derivatives."""
    return quantity.value if type(quantity) is Jet else quantity


def derivative(quantity: Quantity, i: int = 0, j: int | None = None) -> Any:
    """Return the first derivative in direction `i`, or the second in `i` and `j`."""
    if type(quantity) is not Jet:
        return 0.0
    if j is None:
        return quantity.first.get(i, 0.0)
    return quantity.second.get((i, j) if i <= j else (j, i), 0.0)


def compose(arguments: Sequence[Quantity], rows: Sequence[Any] | np.ndarray) -> Jet:
    """Return f(*arguments), given f, its gradient and the upper triangle of its Hessian."""
    if len(arguments) == 1:
        return arguments[0].chain(rows[0], rows[1], rows[2])
    result = Jet(rows[0], {}, {})
    bends = iter(rows[1 + len(arguments) :])
    for a, x in enumerate(arguments):
        if type(x) is Jet:
            part = x.chain(None, rows[1 + a])
            result.first = _merge(result.first, part.first)
            result.second = _merge(result.second, part.second)
        for b in range(a, len(arguments)):
            bend, y = next(bends), arguments[b]
            if type(x) is Jet and type(y) is Jet:
                _add_products(result.second, bend, x.first, y.first, same=a == b)
    return result


def where(condition: Any, yes: Quantity, no: Quantity) -> Quantity:
    """Select between two quantities, and between their derivatives."""
    condition = plain(condition)
    value = np.where(condition, plain(yes), plain(no))
    jets = [branch for branch in (yes, no) if type(branch) is Jet]
    if not jets:
        return value

    def pick(*key: int) -> Any:
        return np.where(condition, derivative(yes, *key), derivative(no, *key))

    first = {i: pick(i) for jet in jets for i in jet.first}
    return Jet(value, first, {ij: pick(*ij) for jet in jets for ij in jet.second})


@contextmanager
def switches() -> Iterator[list[Jet]]:
    """Collect the quantities at whose zeros the code run inside has a jump or a kink.

    A quantity is nan where there are many such places.
    """
    found: list[Jet] = []
    token = _switches.set(found)
    try:
        yield found
    finally:
        _switches.reset(token)


def _note_switch(left: Quantity, right: Quantity) -> None:
    found = _switches.get()
    if found is not None and Jet in (type(left), type(right)):
        found.append(left - right)


def _times(factor: Any, other: Any) -> Any:
    # Seeds have the derivative 1.0, and it is worth not multiplying whole arrays by it.
    return factor if type(other) is float and other == 1.0 else factor * other


def _merge(left: dict[Any, Any], right: dict[Any, Any]) -> dict[Any, Any]:
    total = dict(left)
    for key, d in right.items():
        total[key] = total[key] + d if key in total else d
    return total


def _add_products(
    second: dict[Any, Any], bend: Any, left: dict[int, Any], right: dict[int, Any], same: bool
) -> None:
    """Add the term of the chain rule that multiplies two first derivatives."""
    for i, di in left.items():
        for j, dj in right.items():
            if same and i > j:
                continue
            term = _times(bend, _times(di, dj))
            if i == j and not same:
                term = 2.0 * term
            key = (i, j) if i <= j else (j, i)
            second[key] = second[key] + term if key in second else term


def _compare(comparison: Callable[..., Any], left: Quantity, right: Quantity, **kwargs: Any) -> Any:
    _note_switch(left, right)
    return comparison(plain(left), plain(right), **kwargs)


def _log(x: Quantity) -> Quantity:
    return np.log(x)


def _maximum(x: Quantity, y: Quantity) -> Quantity:
    _note_switch(x, y)
    return where((plain(x) >= plain(y)) | np.isnan(plain(x)), x, y)


def _minimum(x: Quantity, y: Quantity) -> Quantity:
    _note_switch(x, y)
    return where((plain(x) <= plain(y)) | np.isnan(plain(x)), x, y)


def _clip(x: Quantity, lower: Quantity = None, upper: Quantity = None) -> Quantity:
    x = x if lower is None else _maximum(x, lower)
    return x if upper is None else _minimum(x, upper)


def _interp(x: Jet, points: Any, values: Any) -> Jet:
    points, values = np.asarray(points, dtype=float), np.asarray(values, dtype=float)
    _note_switch(x, np.nan)
    slopes = np.concatenate([[0.0], np.diff(values) / np.diff(points), [0.0]])
    piece = np.searchsorted(points, plain(x), side="right")
    return x.chain(np.interp(x.value, points, values), slopes[piece])


def _bell(x: Any, height: float, rate: float) -> tuple[Any, Any]:
    density = height * np.exp(-rate * x * x)
    return density, -2 * rate * x * density


_OPERATORS: dict[str, tuple[Callable[..., Jet], Callable[..., Jet]]] = {
    "add": (Jet.__add__, Jet.__add__),
    "subtract": (Jet.__sub__, Jet.__rsub__),
    "multiply": (Jet.__mul__, Jet.__mul__),
    "divide": (Jet.__truediv__, Jet.__rtruediv__),
    "power": (Jet.__pow__, Jet.__rpow__),
    "float_power": (Jet.__pow__, Jet.__rpow__),
}

# The first and second derivatives, from the argument x and the value y.
_SMOOTH: dict[str, Callable[[Any, Any], tuple[Any, Any]]] = {
    "exp": lambda x, y: (y, y),
    "expm1": lambda x, y: (y + 1, y + 1),
    "log": lambda x, y: (1 / x, -1 / (x * x)),
    "log1p": lambda x, y: (1 / (1 + x), -1 / (1 + x) ** 2),
    "sqrt": lambda x, y: (0.5 / y, -0.25 / (x * y)),
    "square": lambda x, y: (2 * x, 2.0),
    "sin": lambda x, y: (np.cos(x), -y),
    "cos": lambda x, y: (-np.sin(x), -y),
    "tanh": lambda x, y: (1 - y * y, -2 * y * (1 - y * y)),
    "arctan": lambda x, y: (1 / (1 + x * x), -2 * x / (1 + x * x) ** 2),
    "expit": lambda x, y: (y * (1 - y), y * (1 - y) * (1 - 2 * y)),
    "erf": lambda x, y: _bell(x, 2 / math.sqrt(math.pi), 1.0),
    "ndtr": lambda x, y: _bell(x, 1 / math.sqrt(2 * math.pi), 0.5),
}
_COMPARISONS = {"less", "less_equal", "greater", "greater_equal", "equal", "not_equal"}
_STEPS = {"sign", "floor", "ceil", "rint", "isfinite", "isnan", "isinf"}
_COMPOSITES: dict[str, Callable[..., Quantity]] = {
    "negative": Jet.__neg__,
    "absolute": Jet.__abs__,
    "fabs": Jet.__abs__,
    "maximum": _maximum,
    "minimum": _minimum,
    "where": where,
    "clip": _clip,
    "interp": _interp,
    "isclose": lambda x, y, **tolerances: _compare(np.isclose, x, y, **tolerances),
    "log10": lambda x: np.log(x) / math.log(10),
    "log2": lambda x: np.log(x) / math.log(2),
}
