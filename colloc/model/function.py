"""Calling a user's function: by argument name, on whole arrays or on traced ones."""

from __future__ import annotations

import functools
import inspect
from collections.abc import Callable, Collection, Mapping, Sequence
from types import FunctionType
from typing import Any

import numpy as np

from colloc.errors import ModelError, suggest, warn
from colloc.graph.traced import Quantity, Traced
from colloc.graph.tracer import Tracer
from colloc.support.arrays import read_only
from colloc.support.caching import cached_property


class Function:
    """One function of a model, or the number or name that stands for one.

    Attributes
    ----------
    label
        What messages call it, such as "the reward".
    arguments
        The names that it reads.
    varying
        For each argument, whether it differs from point to point, as a state does and an
        array of parameters does not. The wiring sets this.
    kinds
        The kinds of NumPy data that it may return: numbers, and perhaps labels.
    """

    def __init__(self, label: str, given: Any, known: Collection[str]) -> None:
        self.label = label
        self._trusted, self._checked = not callable(given), False
        self.kinds = "biufU"
        self._level: list[int] = []  # The arguments that have not yet varied in a check.
        self._evaluate: Callable[[list[Any]], Any] = self._directly
        self._keywords: tuple[str, ...] = ()
        self.arguments: tuple[str, ...] = ()
        self._function: Callable[..., Any]
        if isinstance(given, str):
            self.arguments, self._function = (given,), lambda value: value
        elif callable(given):
            self._function = given
            self.arguments, self._keywords = _signature(label, given, known)
        else:
            constant = np.array(given) if isinstance(given, list | tuple) else given
            self._function = lambda: constant
        for name in self.arguments:
            if name not in known:
                raise ModelError(
                    f"{label} uses '{name}', which is no state, control, definition, shock or "
                    f"parameter. {_HORIZON if name == 't' else suggest(name, _public(known))}"
                )
        self.varying = [False] * len(self.arguments)

    @property
    def differenced(self) -> bool:
        """Whether part of it is opaque, so that its derivatives are finite differences."""
        return "_tracer" in vars(self) and self._tracer.differenced

    @cached_property
    def _tracer(self) -> Tracer:
        return Tracer(self._function, self._call, self._plainly, self.varying)

    @classmethod
    def trusted(cls, rule: Callable[..., Quantity], arguments: tuple[str, ...]) -> Function:
        """Return a function of colloc's own, which handles arrays and derivatives alike."""
        function = cls("", None, ())
        function.arguments, function._function, function._trusted = arguments, rule, True
        return function

    def __call__(self, scope: Mapping[str, Quantity]) -> Quantity:
        """Evaluate the function on the values that `scope` holds for its arguments."""
        args = [scope[name] for name in self.arguments]
        if self._trusted:
            return self._function(*args)
        return self._tracer(args) if Traced in map(type, args) else self._plainly(args)

    def traces(self, args: list[Quantity], values: list[Any]) -> list[Quantity] | None:
        """Return its one result on traced `args` that hold these `values`; None if it is opaque."""
        if self._trusted:
            return [self._function(*args)]
        # Numba keeps the Python function that it compiles.
        source = getattr(self._function, "py_func", self._function)
        tracer = Tracer(source, self._call, self._plainly, self.varying)
        found = tracer.matching(args, np.asarray(self._plainly(values)))
        return None if found is None else [found[1]]

    def _plainly(self, args: list[Any]) -> Any:
        for k in self._level:
            if _varies(args[k]):
                self._checked = False
        return self._on_arrays(args)

    def _call(self, function: Callable[..., Any], args: Sequence[Any]) -> Any:
        if not self._keywords:
            return function(*args)
        count = len(args) - len(self._keywords)
        return function(*args[:count], **dict(zip(self._keywords, args[count:], strict=True)))

    def _on_arrays(self, args: list[Any]) -> Any:
        # Other functions share these arrays. One that writes to them fails, and is given copies.
        args = [read_only(a) if type(a) is np.ndarray and a.flags.writeable else a for a in args]
        try:
            result = self._evaluate(args)
        except ModelError:
            raise
        except Exception as error:
            result = self._find_a_way(args, error)
        if not self._checked and any(self.varying):
            result = self._check(args, result)
        return result

    def _directly(self, args: list[Any]) -> Any:
        result = self._call(self._function, args)
        if type(result) is np.ndarray and result.dtype.kind in self.kinds:
            return result
        return self._as_array(result)

    def _as_array(self, result: Any) -> Any:
        if result is None:
            raise ModelError(f"{self.label} returned None. Is a `return` missing?")
        if not any(self.varying):
            return np.asarray(result) if isinstance(result, list) else result
        array = np.asarray(result)
        if array.dtype.kind == "b" and "b" not in self.kinds:
            raise ModelError(
                f"{self.label} returned True or False, but must return its slack. For x >= y, "
                "return x - y."
            )
        if array.size and array.dtype.kind not in self.kinds:
            raise ModelError(
                f"{self.label} must return real numbers, not {array.dtype.name} values such as "
                f"{array.item(0)!r}."
            )
        return array

    def _flattened(self, args: list[Any]) -> tuple[tuple[int, ...], list[Any]]:
        pairs = list(zip(args, self.varying, strict=True))
        shape = np.broadcast_shapes(*(np.shape(arg) for arg, varies in pairs if varies))
        return shape, [np.broadcast_to(a, shape).flatten() if v else a for a, v in pairs]

    def _on_copies(self, args: list[Any]) -> Any:
        """Suit code that writes to its arguments or masks them."""
        shape, flat = self._flattened(args)
        result = self._directly(flat)
        return result.reshape(shape) if np.ndim(result) else result

    def _on_floats(self, args: list[Any]) -> Any:
        """Suit code that raises integers to negative powers, which NumPy refuses."""
        return self._directly([a * 1.0 if np.asarray(a).dtype.kind == "i" else a for a in args])

    def _on_scalars(self, args: list[Any]) -> Any:
        shape, flat = self._flattened(args)
        results = np.array([self._at(flat, i) for i in range(int(np.prod(shape)))])
        if results.size != len(results):
            raise self._wrong_shape(results.shape[1:], "one point", args)
        return self._as_array(results.reshape(shape))

    def _wrong_shape(self, shape: tuple[int, ...], asked: str, args: list[Any]) -> ModelError:
        given = zip(self.arguments, args, self.varying, strict=True)
        arrays = [f"'{name}'" for name, arg, varies in given if np.size(arg) > 1 and not varies]
        return ModelError(
            f"{self.label} returned the shape {shape} for {asked}. It must return one value for "
            f"each point: index {' and '.join(arrays) or 'any array of parameters'} by a discrete "
            "state or by t."
        )

    def _at(self, flat: list[Any], i: int) -> Any:
        try:
            point = [a[i] if v else a for a, v in zip(flat, self.varying, strict=True)]
            return self._call(self._function, point)
        except (ValueError, ArithmeticError) as error:
            # Where NumPy gives nan, for the log of a negative number say, `math` raises.
            if isinstance(error, ValueError) and not any(w in str(error) for w in _DOMAIN_ERRORS):
                raise
            return np.nan

    def _find_a_way(self, args: list[Any], error: Exception) -> Any:
        ways = [self._on_floats] if "negative integer powers" in str(error) else []
        for way in ways + [self._on_copies, self._on_scalars] * any(self.varying):
            try:
                result = way(args)
            except ModelError:
                raise
            except Exception as later:
                error = later
            else:
                self._adopt(way)
                return result
        shown = ", ".join(f"{n}={_sample(a)}" for n, a in zip(self.arguments, args, strict=True))
        raise ModelError(
            f"{self.label} raised {type(error).__name__}: {error}. Its arguments were: {shown}."
        ) from error

    def _adopt(self, way: Callable[[list[Any]], Any]) -> None:
        if way == self._on_scalars and way != self._evaluate:
            self._tracer.trusted.clear()
            warn(
                f"{self.label} only works on scalars, so it is called point by point, which is "
                "slow. Write np.log(x) for math.log(x), np.maximum(x, y) for max(x, y), and "
                "np.where(test, x, y) for `x if test else y`."
            )
        self._evaluate = way

    def _check(self, args: list[Any], result: Any) -> Any:
        """Make sure, in the first calls, that the function treats each point by itself."""
        shape, flat = self._flattened(args)
        size = int(np.prod(shape))
        if size < 2:
            return result
        try:
            together = np.broadcast_to(result, shape).ravel()
        except ValueError:
            raise self._wrong_shape(np.shape(result), f"arguments of shape {shape}", args) from None
        self._checked = True
        for i in (0, size - 1):
            alone = [a[i : i + 1] if v else a for a, v in zip(flat, self.varying, strict=True)]
            single = np.ravel(self._on_arrays(alone))
            if len(single) != 1 or not _same(single[0], together[i]):
                # np.max([x, y]) and its kin reduce over all points without complaint.
                self._checked = False
                result = self._on_scalars(args)
                self._adopt(self._on_scalars)
                self._checked, self._level = True, []
                return result
        # An argument that is the same at both points tried would hide such a reduction.
        unseen = self._level or [k for k, varies in enumerate(self.varying) if varies]
        self._level = [k for k in unseen if not _varies(args[k])]
        return result


class Probabilities:
    """A function that gives one probability for each value of a shock, as a list of them."""

    def __init__(self, label: str, given: Any, known: Collection[str], count: int) -> None:
        self.label, self._count = label, count
        self._whole = Function(label, given, known)
        self.arguments, self.varying = self._whole.arguments, self._whole.varying
        self._parts: list[Function] = []
        self._awkward = False  # Whether it has failed on whole arrays.

    @property
    def differenced(self) -> bool:
        """Whether the derivatives are finite differences."""
        return any(part.differenced for part in self._parts)

    def __call__(self, scope: Mapping[str, Quantity]) -> list[Quantity]:
        """Evaluate the function, and split its result by value."""
        args = [scope[name] for name in self.arguments]
        if not self._awkward and Traced not in map(type, args):
            try:
                return self._split([read_only(a) if type(a) is np.ndarray else a for a in args])
            except ModelError:
                raise
            except Exception:
                self._awkward = True
        # Taken one at a time, the probabilities get all that `Function` can do.
        return [part(scope) for part in self._each()]

    def traces(self, args: list[Quantity], values: list[Any]) -> list[Quantity] | None:
        """Do as `Function.traces` does, for each probability."""
        found = [part.traces(args, values) for part in self._each()]
        return [trace[0] for trace in found if trace] if all(found) else None

    def _each(self) -> list[Function]:
        self._parts = self._parts or [self._part(k) for k in range(self._count)]
        return self._parts

    def _part(self, k: int) -> Function:
        part = Function(self.label, lambda: None, ())
        part.arguments, part.varying = self.arguments, self.varying
        part._function = lambda *args: self._split(list(args))[k]
        return part

    def _split(self, args: list[Any]) -> list[Quantity]:
        result = self._whole._call(self._whole._function, args)
        if isinstance(result, list | tuple) and len(result) == self._count:
            return list(result)
        array = np.asarray(result, dtype=float)
        first, last = array.shape[:1] == (self._count,), array.shape[-1:] == (self._count,)
        if first and last and array.ndim > 1:
            # As many points as values: ask again about one point to see which axis is which.
            one = [np.ravel(a)[:1] if v else a for a, v in zip(args, self.varying, strict=True)]
            last = np.shape(self._whole._call(self._whole._function, one))[-1] == self._count
        if not (first or last):
            raise ModelError(
                f"{self.label} returned the shape {array.shape}, but the shock has "
                f"{self._count} values. Return a list with one probability for each."
            )
        return list(np.moveaxis(array, -1, 0) if last else array)


class Expectation:
    """What stands for an expectation's name among the functions. A `Problem` works it out."""

    label, differenced, arguments = "", False, ()

    def __init__(self, name: str) -> None:
        self.name, self.varying = name, list[bool]()

    def __call__(self, scope: Mapping[str, Quantity]) -> Quantity:
        """Return tomorrow's mean, after the choice in `scope`."""
        return scope[":problem"].expectation(self.name, scope)


_DOMAIN_ERRORS = ("math domain", "expected a")
_HORIZON = "The period t exists only in a model with a horizon."


def _public(names: Collection[str]) -> list[str]:
    return [name for name in names if name.isidentifier()]


def _signature(
    label: str, function: Callable[..., Any], known: Collection[str]
) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """Return the names to pass, and the last few of them that must go by keyword."""
    if type(function) is FunctionType and not function.__defaults__ and not function.__dict__:
        code = function.__code__
        if not code.co_kwonlyargcount and not code.co_flags & inspect.CO_VARARGS:
            return code.co_varnames[: code.co_argcount], ()
    nameless = f"{label} has no argument names to read. Wrap it, as in `lambda c: np.log(c)`."
    inner = function.pyfunc if isinstance(function, np.vectorize) else function
    try:
        parameters = inspect.signature(inner).parameters.values()
    except ValueError as error:
        raise ModelError(nameless) from error
    if parameters and all(p.kind in (p.VAR_POSITIONAL, p.VAR_KEYWORD) for p in parameters):
        raise ModelError(nameless)
    bound = function.keywords if isinstance(function, functools.partial) else {}
    names, keywords, in_order = [], [], True
    for p in parameters:
        if p.kind in (p.VAR_POSITIONAL, p.VAR_KEYWORD):
            continue
        if p.name in bound or (p.default is not p.empty and p.name not in known):
            in_order = False
            continue
        names.append(p.name)
        if not in_order or p.kind is p.KEYWORD_ONLY:
            keywords.append(p.name)
    return tuple(names), tuple(keywords)


def _varies(value: Any) -> bool:
    return type(value) is np.ndarray and value.size > 1 and value.item(0) != value.item(-1)


def _same(x: Any, y: Any) -> bool:
    if x == y or isinstance(x, str):
        return bool(x == y)
    return bool((x != x and y != y) or abs(float(x) - float(y)) <= 1e-6 * abs(x) + 1e-13)


def _sample(value: Any) -> str:
    array = np.asarray(value)
    if array.size > 3 and array.dtype.kind in "if":
        return f"{array.size} values from {array.min():.4g} to {array.max():.4g}"
    return str(value)
