"""From a function to a `Formula`, and from that to nodes. Neither is trusted until it agrees."""

from __future__ import annotations

import enum
from collections.abc import Callable, Hashable, Sequence
from typing import Any

import numpy as np

from colloc.graph.formula import Formula
from colloc.graph.namespace import adapted
from colloc.graph.nodes import ancestors, leaf
from colloc.graph.opaque import opaque
from colloc.graph.parameters import UntraceableError, has_parameters, plain
from colloc.graph.program import value_of
from colloc.graph.recording import Tape
from colloc.graph.traced import Quantity, Traced, as_node, is_traced

# Calls a function, or a copy of it, on a list of arguments. A list stands for several results.
Call = Callable[[Callable[..., Any], list[Any]], Any]
Evaluation = Callable[[Any], Quantity]


class Way(enum.IntFlag):
    """What a function needs in order to be recorded. They are tried from the least value up."""

    AS_IT_IS = 0
    ADAPTED = 1  # See `namespace`.
    HELD = 2  # The parameters and the period arrive as plain numbers.


def record(
    call: Call, function: Callable[..., Any], args: Sequence[Any], varying: Sequence[Any], way: Way
) -> Formula:
    """Return what a function does with these arguments. Where `varying` is None, one is data."""
    tape, given = Tape(len(args)), []
    for k, (value, varies) in enumerate(zip(args, varying, strict=True)):
        if varies is not None:
            held = Way.HELD in way and not varies
            value = tape.hold(k, value) if held else tape.argument(k, value, varies)
        given.append(adapted(value) if Way.ADAPTED in way else value)
    return tape.finished(call(adapted(function) if Way.ADAPTED in way else function, given))


def find_formula(
    call: Call,
    function: Callable[..., Any],
    args: Sequence[Any],
    varying: Sequence[bool],
    expected: Any,
    ways: Sequence[Way],
) -> tuple[Way, Formula] | None:
    """Return the formula that gives the `expected` result, and holds for the most arguments."""
    found = None
    for way in ways:
        if found and (Way.HELD in way or not found[1].pins):
            break
        try:
            formula = record(call, function, args, varying, way)
            if agree(formula(args), expected) and not (found and found[1].pins <= formula.pins):
                found = way, formula
        except Exception:  # Foreign code refuses a stand-in with errors of every kind.
            continue
    return found


class Tracer:
    """Turns a function of traced arguments into nodes, and compares the first with its values.

    Attributes
    ----------
    differenced
        Whether some derivative of it that a solver took has been a finite difference.
    """

    def __init__(self) -> None:
        self.differenced = False
        # The position of the way that has worked; or else the kinds of the opaque results.
        self.trusted: dict[Hashable, Any] = {}

    def __call__(
        self,
        ways: Sequence[Evaluation],
        plainly: Evaluation,
        args: list[Quantity],
        varying: Sequence[bool],
        form: Hashable = None,
        confirm: Callable[[], None] | None = None,
    ) -> Quantity:
        """Return the result of the first of the `ways` that agrees, or else an opaque node.

        Parameters
        ----------
        form
            What tells the function's formulas from one another.
        confirm
            What an opaque node calls before it evaluates a batch.
        """
        key = form, *[type(arg) is Traced for arg in args]
        way: Any = self.trusted.get(key)
        if type(way) is int:
            try:
                return ways[way](args)
            except Exception:  # Other parameters have led it down another path.
                self.trusted.pop(key, None)
        elif way is not None:
            return _opaque(plainly, args, varying, way, confirm)
        expected = plainly(values_of(args, varying))
        if found := matching(ways, args, expected):
            way, result = found
        elif has_parameters(*(a for a, varies in zip(args, varying, strict=True) if not varies)):
            raise UntraceableError("a function cannot be traced in its parameters")
        else:
            way = each(lambda y: leaf(y).kind, expected)
            result = _opaque(plainly, args, varying, way, confirm)
        if all(map(np.size, parts(expected))):
            self.trusted[key] = way
        own = ancestors(map(as_node, parts(result)), [arg.node for arg in args if is_traced(arg)])
        self.differenced |= any(part.op == "call" for part in own) and not has_parameters(*args)
        return result


def matching(
    ways: Sequence[Evaluation], args: list[Quantity], expected: Any
) -> tuple[int, Quantity] | None:
    """Return the position of a way that gives the `expected` values, and its result."""
    for position, way in enumerate(ways):
        try:
            result = way(args)
            if agree(each(value_of, result), expected):
                return position, result
        except Exception:  # A step has no rule, or foreign code refuses a stand-in.
            continue
    return None


def values_of(args: Sequence[Quantity], varying: Sequence[bool]) -> list[Any]:
    """Return the arguments as plain NumPy would have computed them."""
    return [value_of(x) if varies else plain(x) for x, varies in zip(args, varying, strict=True)]


def all_traced(args: Sequence[Quantity], varying: Sequence[bool]) -> list[Quantity]:
    """Return the arguments with every varying one traced, for a rule that needs it so."""
    return [Traced(as_node(x)) if varies else x for x, varies in zip(args, varying, strict=True)]


def parts(result: Any) -> list[Any]:
    """Return a function's results, whether it has one or several."""
    return result if type(result) is list else [result]


def each(function: Callable[[Any], Any], result: Any) -> Any:
    """Apply a function to the one result, or to each of several."""
    return [*map(function, result)] if type(result) is list else function(result)


def agree(found: Any, expected: Any) -> bool:
    """Return whether two results are the same, but for rounding."""
    pairs = zip(parts(found), parts(expected), strict=True)
    return all(_agree(np.asarray(x), np.asarray(y)) for x, y in pairs)


def _agree(found: Any, expected: Any) -> bool:
    if (found.dtype.kind == "U") != (expected.dtype.kind == "U"):
        return False
    if (found == expected).all():
        return True
    if expected.dtype.kind == "U":
        return False
    if ((found == expected) | ((found != found) & (expected != expected))).all():
        return True
    size = np.abs(expected, dtype=float)
    typical = np.median(size[size < np.inf]) if (size < np.inf).any() else 0.0
    return np.allclose(found, expected, rtol=1e-9, atol=1e-9 * typical, equal_nan=True)


def _opaque(
    plainly: Evaluation,
    args: list[Quantity],
    varying: Sequence[bool],
    kinds: str | list[str],
    confirm: Callable[[], None] | None,
) -> Quantity:
    if isinstance(kinds, str):
        return opaque(plainly, args, varying, kinds, confirm)
    return [
        opaque(lambda given, k=k: plainly(given)[k], args, varying, kind, confirm)  # type: ignore[misc]
        for k, kind in enumerate(kinds)
    ]
