"""Calling a user's function: by argument name, on whole arrays or on traced ones."""

from __future__ import annotations

import copy
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any

import numpy as np

from colloc.errors import ModelError, suggest, warn
from colloc.graph.traced import Quantity, Traced
from colloc.graph.tracer import (
    Evaluation,
    Tracer,
    Way,
    all_traced,
    matching,
    parts,
    record,
    values_of,
)
from colloc.model.keys import Name
from colloc.model.signature import signature
from colloc.support.arrays import read_only


class Function:
    """One function of a model as it is now, or the number or name that stands for one.

    A solve reads a `TracedFunction` in its place, which comes back here only if it is opaque.

    Attributes
    ----------
    label
        What messages call it, such as "the reward".
    given, function
        What the user gave, and what is called.
    is_trusted
        Whether it is none of the user's code.
    arguments
        The names that it reads. One of colloc's own rules may read keys too.
    varying
        For each argument, whether it differs from point to point, as a state does and an
        array of parameters does not. The wiring sets this.
    kinds
        The kinds of NumPy data that it may return: numbers, and perhaps labels.
    """

    def __init__(self, label: str, given: Any, known: Collection[Name]) -> None:
        self.label, self.given, self.is_trusted = label, given, not callable(given)
        self.kinds = "biufU"
        self._start_afresh()
        self._keywords: tuple[str, ...] = ()
        self.arguments: tuple[Any, ...] = ()
        self.function: Callable[..., Any]
        if isinstance(given, str):
            self.arguments, self.function = (given,), lambda value: value
        elif callable(given):
            self.function = given
            self.arguments, self._keywords = signature(label, given, known)
        else:
            constant = np.array(given) if isinstance(given, list | tuple) else given
            self.function = lambda: constant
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
        return self.tracer.differenced

    @property
    def can_be_recorded(self) -> bool:
        """Whether it is Python code that takes arrays, as far as its calls have shown."""
        return self._evaluate != self._on_scalars and not hasattr(self.function, "py_func")

    @classmethod
    def trusted(cls, rule: Callable[..., Quantity], arguments: tuple[Name, ...]) -> Function:
        """Return a function of colloc's own, which handles arrays and derivatives alike."""
        function = cls("", None, ())
        function.arguments, function.function, function.is_trusted = arguments, rule, True
        return function

    def like(self, function: Callable[..., Any], varying: Sequence[bool] | None = None) -> Function:
        """Return one that calls a copy of the function, perhaps with other arguments varying."""
        other = copy.copy(self)
        other.function, other.varying = function, list(self.varying if varying is None else varying)
        other._start_afresh()
        if other.varying == self.varying:
            other._checked, other._level = self._checked, self._level
            other._evaluate = getattr(other, self._evaluate.__name__)
        return other

    def __call__(self, scope: Mapping[Any, Quantity]) -> Quantity:
        """Evaluate the function on the values that `scope` holds for its arguments."""
        args = map(scope.__getitem__, self.arguments)
        return self.function(*args) if self.is_trusted else self.evaluate([*args])

    def evaluate(self, args: list[Quantity], confirm: Callable[[], None] | None = None) -> Quantity:
        """Call the function, each time after `confirm` has had the chance to raise.

        What it does with traced arguments alone may still have a formula, with the rest as data.
        So ``interpolator(a) - abs(x)`` keeps its exact derivative and its kink in a control `x`.
        """
        if confirm is not None:
            confirm()
        if Traced not in map(type, args):
            return self.plainly(args)
        ways = self._ways(self.function) if self.can_be_recorded else []
        return self.tracer(ways, self.plainly, args, self.varying, len(ways), confirm)

    def traces(self, scope: Mapping[Any, Any], args: list[Quantity]) -> list[Quantity] | None:
        """Return its results on traced `args` with the values in `scope`; None if it is opaque."""
        if self.is_trusted:
            return [self.function(*args)]
        # Numba keeps the Python function that it compiles.
        found = matching(
            self._ways(getattr(self.function, "py_func", self.function)), args, self(scope)
        )
        return found and parts(found[1])

    def plainly(self, args: list[Any]) -> Any:
        """Call the function on numbers and arrays."""
        for k in self._level:
            if _varies(args[k]):
                self._checked = False
        return self._on_arrays(args)

    def call(self, function: Callable[..., Any], args: Sequence[Any]) -> Any:
        """Return what a copy of the function gives, in the form that a formula is to have."""
        if isinstance(result := self._call(function, args), list):
            raise TypeError("a function has one result")
        return result

    def failure(self, error: Exception, args: list[Any]) -> ModelError:
        """Return the error that says what the function raised, and where."""
        shown = ", ".join(f"{n}={_sample(a)}" for n, a in zip(self.arguments, args, strict=True))
        return ModelError(
            f"{self.label} raised {type(error).__name__}: {error}. Its arguments were: {shown}."
        )

    def _start_afresh(self) -> None:
        self.tracer, self._checked = Tracer(), False
        self._level: list[int] = []  # The arguments that have not yet varied in a check.
        self._evaluate: Callable[[list[Any]], Any] = self._directly

    def _ways(self, function: Callable[..., Any]) -> list[Evaluation]:
        def on(args: list[Quantity], way: Way) -> Quantity:
            pairs = zip(args, self.varying, strict=True)
            moving = [varies if type(arg) is Traced else None for arg, varies in pairs]
            values = [_protected(value) for value in values_of(args, self.varying)]
            return record(self.call, function, values, moving, way)(args)

        return [
            lambda args: on(args, Way.AS_IT_IS),
            lambda args: on(all_traced(args, self.varying), Way.ADAPTED),
        ]

    def _call(self, function: Callable[..., Any], args: Sequence[Any]) -> Any:
        if not self._keywords:
            return function(*args)
        count = len(args) - len(self._keywords)
        return function(*args[:count], **dict(zip(self._keywords, args[count:], strict=True)))

    def _on_arrays(self, args: list[Any]) -> Any:
        args = [*map(_protected, args)]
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
        return self.checked(self._call(self.function, args))

    def checked(self, result: Any) -> Any:
        """Return a result as an array if it varies, and refuse one of the wrong kind."""
        if type(result) is np.ndarray and result.dtype.kind in self.kinds:
            return result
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

    def flattened(self, args: list[Any]) -> tuple[tuple[int, ...], list[Any]]:
        """Return the shape of the points, and the arguments with flat copies of what varies."""
        pairs = list(zip(args, self.varying, strict=True))
        shape = np.broadcast_shapes(*(np.shape(arg) for arg, varies in pairs if varies))
        return shape, [np.broadcast_to(a, shape).flatten() if v else a for a, v in pairs]

    def _on_copies(self, args: list[Any]) -> Any:
        """Suit code that writes to its arguments or masks them."""
        shape, flat = self.flattened(args)
        result = self._directly(flat)
        return result.reshape(shape) if np.ndim(result) else result

    def _on_floats(self, args: list[Any]) -> Any:
        """Suit code that raises integers to negative powers, which NumPy refuses."""
        return self._directly([a * 1.0 if np.asarray(a).dtype.kind == "i" else a for a in args])

    def _on_scalars(self, args: list[Any]) -> Any:
        shape, flat = self.flattened(args)
        results = np.array([self._at(flat, i) for i in range(int(np.prod(shape)))])
        if results.size != len(results):
            raise self._wrong_shape(results.shape[1:], "one point", args)
        return self.checked(results.reshape(shape))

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
            return self._call(self.function, point)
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
        raise self.failure(error, args) from error

    def _adopt(self, way: Callable[[list[Any]], Any]) -> None:
        if way == self._on_scalars and way != self._evaluate:
            warn(
                f"{self.label} only works on scalars, so it is called point by point, which is "
                "slow. Write np.log(x) for math.log(x), np.maximum(x, y) for max(x, y), and "
                "np.where(test, x, y) for `x if test else y`."
            )
        self._evaluate = way

    def _check(self, args: list[Any], result: Any) -> Any:
        """Make sure, in the first calls, that the function treats each point by itself."""
        shape, flat = self.flattened(args)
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


class Expectation:
    """What stands for an expectation's name among the functions. A `Problem` works it out."""

    label, differenced, is_trusted, arguments = "", False, True, ()

    def __init__(self, name: Name) -> None:
        self.name, self.varying = name, list[bool]()

    def __call__(self, scope: Any) -> Quantity:
        """Return tomorrow's mean, after the choice in `scope`."""
        return scope.problem.expectation(self.name, scope)


class Mean(Expectation):
    """The mean of another function over tomorrow's draws."""

    def __call__(self, scope: Any) -> Quantity:
        """Return it, after the choice in `scope`."""
        return scope.problem.mean_of(self.name, scope)


_DOMAIN_ERRORS = ("math domain", "expected a")
_HORIZON = "The period t exists only in a model with a horizon."


def _public(names: Collection[Name]) -> list[str]:
    return [name for name in names if isinstance(name, str)]


def _protected(value: Any) -> Any:
    """Other functions share an array. One that writes to it fails, and is given copies."""
    return read_only(value) if type(value) is np.ndarray and value.flags.writeable else value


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
