"""Stand-ins for a function's arguments, which write down what it does with them.

Each carries a value, so NumPy itself says what every call means. Python's own code cannot read a
`Recorded`, which differs from point to point. It can read a `Known`, such as a parameter or the
period, and what it has read becomes a condition of the `Formula`.
"""

from __future__ import annotations

import operator
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from colloc.graph import formula
from colloc.graph.formula import Formula, Step
from colloc.graph.numpy_rules import piecewise
from colloc.graph.traced import Traced
from colloc.support.arrays import read_only

_SCALARS = (int, float, str, np.generic)
_OPTIONS = (*_SCALARS, type, np.dtype, range, type(None), type(...))
_OPERATORS = ("add", "sub", "mul", "truediv", "floordiv", "mod", "matmul", "and", "or", "xor")
_COMPARISONS = ("lt", "le", "eq", "ne", "gt", "ge")
# Methods that are the NumPy function of the same name.
_METHODS = {"clip", "round", "sum", "prod", "mean", "max", "min", "dot", "cumsum", "cumprod"}
_METHODS |= {"any", "all", "argmax", "argmin", "ravel", "squeeze", "take", "searchsorted"}
_ELEMENTWISE: set[Any] = {formula.assign, formula.convert, formula.power, formula.index}
_ARITHMETIC: set[Any] = {operator.add, operator.sub, operator.mul, operator.truediv, operator.neg}
_ARITHMETIC |= {np.add, np.subtract, np.multiply, np.divide, np.exp, np.log, formula.index}


class Tape:
    """The steps of one call of a function."""

    def __init__(self, count: int) -> None:
        self._count, self._constants, self._steps = count, list[Any](), list[Step]()
        self._checks: list[int] = []
        self._axes, self._is_elementwise = 1, True

    def argument(self, position: int, value: Any, varies: bool) -> Any:
        """Return what stands for an argument. One that is no number or array stands for itself."""
        if varies:
            self._axes = max(self._axes, np.ndim(value))
            return Recorded(self, position, read_only(np.atleast_1d(value)))
        if type(value) is np.ndarray and value.dtype.kind != "O":
            return Known(self, position, read_only(value))
        if isinstance(value, _SCALARS) and not isinstance(value, str):
            return Known(self, position, value)
        return self.hold(position, value)

    def hold(self, position: int, value: Any) -> Any:
        """Return an argument as it is, and let the formula hold for that value alone."""
        self.check(formula.check_value, position, value)
        return read_only(value) if type(value) is np.ndarray else value

    def table(self, entries: dict[Any, Any]) -> Known:
        """Return what stands for a dictionary of numbers, which is no operand of NumPy's."""
        return Known(self, self._constant(entries), entries)

    def check(self, condition: Callable[[Any, Any], None], slot: int, was: Any) -> None:
        """Add a condition on what a slot holds."""
        self._checks.append(self._step(condition, (slot, self._constant(was))))

    def apply(self, function: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Any:
        """Call a function on the values of its arguments, and note the step."""
        slots, values, varying = zip(*map(self._operand, (*args, *kwargs.values())), strict=True)
        value = function(
            *values[: len(args)], **dict(zip(kwargs, values[len(args) :], strict=True))
        )
        slot, varies = self._step(function, slots, tuple(kwargs)), any(varying)
        self._is_elementwise &= not varies or _is_elementwise(function)
        if isinstance(value, tuple | list):
            parts = (
                self._step(operator.getitem, (slot, self._constant(k))) for k in range(len(value))
            )
            return tuple(self._result(*pair, varies) for pair in zip(parts, value, strict=True))
        return self._result(slot, value, varies)

    def is_by_point(self, x: Recorded) -> bool:
        """Return whether an array has one entry for each point, and not a row of them."""
        return x.value.ndim <= self._axes

    def finished(self, result: Any) -> Formula:
        """Return the formula of a number or an array, or of a list of them."""
        for part in result if type(result) is list else [result]:
            if not isinstance(part, (Recorded, np.ndarray, *_SCALARS)):
                raise TypeError(f"a formula cannot give a {type(part).__name__}")
        return self._formula(self._operand(result)[0])

    def _formula(self, slot: int) -> Formula:
        """Leave out the steps that neither the result nor a check needs."""
        steps, conditions = self._needed([slot, *self._checks]), self._needed(self._checks)
        elementwise = self._is_elementwise
        arithmetic = elementwise and _ARITHMETIC.issuperset([step.function for step in steps])
        return Formula(tuple(self._constants), steps, slot, conditions, elementwise, arithmetic)

    def _result(self, slot: int, value: Any, varies: bool) -> Recorded:
        if type(value) is np.ndarray and value.dtype.kind != "O" and (value.ndim or not varies):
            self._is_elementwise &= not varies or value.ndim <= self._axes
            # A call that writes to an argument behind the tape's back then fails.
            return (Recorded if varies else Known)(self, slot, read_only(value))
        if varies or not isinstance(value, _SCALARS):
            raise TypeError("a step must give numbers, and keep the points apart")
        return Known(self, slot, value)

    def _operand(self, x: Any) -> tuple[int, Any, bool]:
        """Return the slot of anything that NumPy is given, its value, and whether that varies."""
        if isinstance(x, Recorded):
            if x.tape is not self:
                raise TypeError("the function has kept an argument of an earlier call")
            return x.slot, x.value, type(x) is Recorded
        if isinstance(x, _OPTIONS):
            return self._constant(x), x, False
        if isinstance(x, list | tuple | slice):
            items = (x.start, x.stop, x.step) if isinstance(x, slice) else x
            pack: Any = formula.as_list if isinstance(x, list) else formula.as_tuple
            pack = slice if isinstance(x, slice) else pack
            if all(isinstance(item, _OPTIONS) for item in items):
                return self._constant(own := pack(*items)), own, False
            slots, values, varying = zip(*map(self._operand, items), strict=True)
            return self._step(pack, slots), pack(*values), any(varying)
        array = np.array(x)
        if array.dtype.kind != "O":
            return self._constant(array := read_only(array)), array, False
        if isinstance(x, np.ndarray):
            return self._operand(x.tolist())
        raise TypeError(f"a formula cannot hold a {type(x).__name__}")

    def _constant(self, value: Any) -> int:
        self._constants.append(value)
        return self._count + len(self._constants) - 1

    def _step(self, function: Any, reads: tuple[int, ...], keywords: tuple[str, ...] = ()) -> int:
        self._steps.append(Step(function, reads, keywords, slot := self._constant(None)))
        return slot

    def _needed(self, slots: Sequence[int]) -> tuple[Step, ...]:
        wanted, kept = set(slots), []
        for function, reads, keywords, writes, _ in reversed(self._steps):
            if writes in wanted:
                kept.append(Step(function, reads, keywords, writes, tuple({*reads} - wanted)))
                wanted.update(reads)
        return tuple(kept[::-1])


class PointShape(tuple[int, ...]):
    """The shape of an array of points, which broadcasts against any other."""

    of: Recorded


class Recorded:
    """An array with an entry for each point. Like an array it can be changed in place."""

    __slots__ = ("slot", "tape", "value")
    __hash__: Any = None

    def __init__(self, tape: Tape, slot: int, value: Any) -> None:
        self.tape, self.slot, self.value = tape, slot, value

    @property
    def shape(self) -> tuple[int, ...]:
        """A shape that stands for that of any batch of points."""
        if not self.tape.is_by_point(self):
            raise TypeError("only an array of points has a shape that stands for any")
        shape = PointShape((1,))
        shape.of = self
        return shape

    @property
    def ndim(self) -> int:
        """The length of its shape."""
        return len(self.shape)

    @property
    def dtype(self) -> np.dtype[Any]:
        """The type of its data."""
        return np.asarray(self.value).dtype

    @property
    def T(self) -> Recorded:
        """Its transpose."""
        return self.tape.apply(np.transpose, self)

    def copy(self) -> Recorded:
        """Return an array that changes to this one leave alone."""
        return type(self)(self.tape, self.slot, self.value)

    def astype(self, dtype: Any, copy: bool = True) -> Recorded:
        """Convert to another type of data."""
        new = self.tape.apply(formula.convert, self, dtype)
        return new if copy or new.dtype != self.dtype else self._become(new)

    def __getattr__(self, name: str) -> Any:
        if name not in _METHODS:
            raise AttributeError(name)
        return lambda *args, **kwargs: getattr(np, name)(self, *args, **kwargs)

    def __bool__(self) -> bool:
        raise TypeError("an array of points has no truth value")

    def __iter__(self) -> Iterator[Recorded]:
        raise TypeError("an array of points has no length")

    def __getitem__(self, where: Any) -> Recorded:
        """Select. A mask keeps every point, and assigning through it drops the rest."""
        if _is_everything(where):
            return self
        return self.copy() if _is_mask(where) else self.tape.apply(operator.getitem, self, where)

    def __setitem__(self, where: Any, value: Any) -> None:
        if not (_is_everything(where) or _is_mask(where)):
            raise TypeError("an array of points is set through a mask")
        self._become(self.tape.apply(formula.assign, self, _is_everything(where) or where, value))

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *args: Any, **kwargs: Any) -> Any:
        (out,), mask = kwargs.pop("out", (None,)), kwargs.pop("where", True)
        result = self.tape.apply(
            ufunc if method == "__call__" else getattr(ufunc, method), *args, **kwargs
        )
        return _written(result, out, mask)

    def __array_function__(self, function: Any, types: Any, args: Any, kwargs: Any) -> Any:
        if function in _READ_AT_ONCE:
            return _READ_AT_ONCE[function](*args, **kwargs)
        options = {name: value for name, value in kwargs.items() if name != "out"}
        return _written(self.tape.apply(function, *args, **options), kwargs.get("out"), True)

    def _become(self, other: Recorded) -> Recorded:
        if type(other) is not type(self):
            raise TypeError("an array of parameters cannot take a value for each point")
        self.slot, self.value = other.slot, other.value
        return self


class Known(Recorded):
    """A number or an array that is the same at every point."""

    __slots__ = ()

    def read(self) -> Any:
        """Return the value, for which alone the formula then holds."""
        return self.tape.hold(self.slot, self.value)

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of the value."""
        self.tape.check(formula.check_shape, self.slot, shape := np.shape(self.value))
        return shape

    @property
    def size(self) -> int:
        """The number of entries."""
        return int(np.prod(self.shape))

    def __getattr__(self, name: str) -> Any:
        if name in _METHODS or name.startswith("_"):
            return super().__getattr__(name)
        return getattr(self.read(), name)

    def __bool__(self) -> bool:
        self.tape.check(formula.check_truth, self.slot, truth := bool(self.value))
        return truth

    def __len__(self) -> int:
        if not np.ndim(self.value):
            raise TypeError("a number has no length")
        return self.shape[0]

    def __iter__(self) -> Iterator[Recorded]:
        return (self[k] for k in range(len(self)))

    def __getitem__(self, where: Any) -> Recorded:
        return self.tape.apply(formula.index, self, where)

    def __setitem__(self, where: Any, value: Any) -> None:
        self._become(self.tape.apply(formula.replace, self, where, value))

    def __array__(self, dtype: Any = None, copy: Any = None) -> Any:
        return np.array(self.read(), dtype)


def _written(result: Any, out: Any, mask: Any) -> Any:
    """Do what NumPy does with its arguments `out` and `where`."""
    if out is None and mask is True:
        return result
    if not isinstance(out, Recorded):
        raise TypeError("a plain array cannot take a recorded value")
    out[... if mask is True else mask] = result
    return out


def _is_elementwise(function: Any) -> bool:
    if isinstance(function, np.ufunc):
        return not function.signature
    has_rule = function in Traced.rules and function not in (operator.getitem, np.sum, np.dot)
    return has_rule or function in _ELEMENTWISE


def _is_everything(where: Any) -> bool:
    return where is Ellipsis or (type(where) is slice and formula.equal(where, slice(None)))


def _is_mask(where: Any) -> bool:
    return type(where) is Recorded and where.dtype.kind == "b" and where.tape.is_by_point(where)


def _add_operator(name: str, function: Callable[..., Any]) -> None:
    def in_place(x: Recorded, y: Any) -> Recorded:
        result = x.tape.apply(function, x, y)
        return x._become(result) if type(x.value) is np.ndarray else result

    setattr(Recorded, f"__{name}__", lambda x, *y: x.tape.apply(function, x, *y))
    if name in (*_OPERATORS, "pow"):
        setattr(Recorded, f"__r{name}__", lambda x, y: x.tape.apply(function, y, x))
        setattr(Recorded, f"__i{name}__", in_place)
    if name != "matmul":
        _ELEMENTWISE.add(function)


def _add_reader(name: str, function: Callable[..., Any]) -> None:
    setattr(Known, f"__{name}__", lambda x, *args: function(x.read(), *args))


for _name in (*_OPERATORS, *_COMPARISONS, "neg", "pos", "abs", "invert"):
    _add_operator(_name, getattr(operator, f"__{_name}__"))
_add_operator("pow", formula.power)
for _reader in (float, int, hash, round, str, repr, format, operator.index):
    _add_reader(_reader.__name__, _reader)

_READ_AT_ONCE: dict[Any, Callable[..., Any]] = {
    np.shape: lambda a: a.shape,
    np.ndim: lambda a: a.ndim,
    np.size: lambda a: a.size,
    np.piecewise: piecewise,  # Its pieces are the user's functions.
}
