"""Turning a user's function into part of a graph, whatever it is written in."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from colloc.graph.namespace import adapted
from colloc.graph.nodes import ancestors, leaf
from colloc.graph.opaque import opaque
from colloc.graph.parameters import UntraceableError, has_parameters, plain
from colloc.graph.program import value_of
from colloc.graph.traced import Quantity, Traced, as_node, is_traced
from colloc.support.arrays import read_only

Way = Callable[[list[Quantity]], Quantity]


class Tracer:
    """Traces one function, and trusts a trace only once it has matched the function itself.

    Only what moves is traced. The other arguments are plain, so whatever the function does with
    them alone is NumPy's own work, and is done once rather than at each trial.

    Parameters
    ----------
    invoke
        Calls the function, or a copy of it, on a list of arguments.
    plainly
        Evaluates the function on a list of arrays.
    varying
        For each argument, whether it differs from point to point.

    Attributes
    ----------
    differenced
        Whether some derivative of it that a solver took has been a finite difference.
    """

    def __init__(
        self,
        function: Callable[..., Any],
        invoke: Callable[[Callable[..., Any], list[Any]], Any],
        plainly: Callable[[list[Any]], Any],
        varying: Sequence[bool],
    ) -> None:
        self._function, self._invoke, self._plainly = function, invoke, plainly
        self._varying, self.differenced = varying, False
        # The way that has worked, by which arguments are traced.
        self.trusted: dict[tuple[bool, ...], Way] = {}

    def __call__(self, args: list[Quantity]) -> Quantity:
        """Return the function's result, of which some arguments are traced."""
        moving = tuple([type(arg) is Traced for arg in args])
        if moving in self.trusted:
            try:
                return self.trusted[moving](args)
            except Exception:  # Other parameters have led it down another path.
                self.trusted.pop(moving, None)
        values = [
            value_of(arg) if varies else plain(arg)
            for arg, varies in zip(args, self._varying, strict=True)
        ]
        expected = np.asarray(self._plainly(values))
        if found := self.matching(args, expected):
            way, result = found
        else:
            if has_parameters(*(a for a, v in zip(args, self._varying, strict=True) if not v)):
                raise UntraceableError("a function cannot be traced in its parameters")
            way = self._opaque(leaf(expected).kind)
            result = way(args)
        if expected.size:
            self.trusted[moving] = way
        own = ancestors([as_node(result)], [arg.node for arg in args if is_traced(arg)])
        self.differenced |= any(part.op == "call" for part in own) and not has_parameters(*args)
        return result

    def matching(self, args: list[Quantity], expected: Any) -> tuple[Way, Quantity] | None:
        """Return a way of tracing that gives the `expected` values, and its trace, if one does."""
        for way in (self._as_it_is, self._adapted):
            try:
                result = way(args)
                if _agree(np.asarray(value_of(result)), expected):
                    return way, result
            except Exception:  # Foreign code refuses a traced array with errors of every kind.
                continue
        return None

    def _as_it_is(self, args: list[Quantity]) -> Quantity:
        """Pass each argument as the function's own, which it can change for nobody else."""
        given = [
            Traced(a.node) if type(a) is Traced else read_only(a) if type(a) is np.ndarray else a
            for a in args
        ]
        return _result(self._invoke(self._function, given))

    def _adapted(self, args: list[Quantity]) -> Quantity:
        """Suit code that converts, masks or writes to plain arrays."""
        pairs = zip(args, self._varying, strict=True)
        given = [
            Traced(as_node(a)) if varies or is_traced(a) else adapted(a) for a, varies in pairs
        ]
        return _result(self._invoke(adapted(self._function), given))

    def _opaque(self, kind: str) -> Way:
        return lambda args: opaque(self._plainly, args, self._varying, kind)


def _result(given: Any) -> Quantity:
    if type(given) is Traced:
        return given
    array = np.asarray(given)
    return array.item() if array.dtype == object else array


def _agree(traced: Any, plain: Any) -> bool:
    """Return whether two results are the same, but for rounding."""
    if (traced.dtype.kind == "U") != (plain.dtype.kind == "U"):
        return False
    if np.all(traced == plain):
        return True
    size = np.abs(plain, dtype=float)
    typical = np.median(size[size < np.inf]) if (size < np.inf).any() else 0.0
    return np.allclose(traced, plain, rtol=1e-9, atol=1e-9 * typical, equal_nan=True)
