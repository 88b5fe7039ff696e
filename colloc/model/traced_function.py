"""A user's function as it was when it was traced."""

from __future__ import annotations

import pickle
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from colloc.basis.base import Basis
from colloc.basis.public import PublicBasis, numerics
from colloc.errors import ChangedError, ModelError, held_warnings
from colloc.graph.formula import Formula, StaleError, equal
from colloc.graph.traced import Quantity, Traced, as_node
from colloc.graph.tracer import Evaluation, Way, agree, all_traced, each, matching, parts, record
from colloc.model.function import Function
from colloc.model.keys import Name
from colloc.model.variables import Discrete
from colloc.shocks.chain import MarkovChain, is_foreign_chain
from colloc.shocks.quadrature import Shock
from colloc.support.caching import cached_property


class Observation(NamedTuple):
    """A call of a function, and the formula that it gave.

    Attributes
    ----------
    formula
        None if the function is opaque.
    way
        How that was recorded; None if it was not, and holds just the `result`.
    """

    args: list[Any]
    result: Any
    formula: Formula | None
    way: Way | None


class Trace(NamedTuple):
    """All that is kept of a function. It goes into pickles.

    Attributes
    ----------
    given, kept
        The function itself, and a `snapshot` of it to trace at other parameters.
    shapes
        Those of the arrays of parameters that it depends on.
    periods
        An observation for each period, or one for all; None where the function raised.
    """

    given: Any
    kept: Callable[..., Any]
    arguments: tuple[str, ...]
    varying: tuple[bool, ...]
    shapes: dict[str, tuple[int, ...]]
    periods: tuple[Observation | None, ...]

    def portable(self) -> Trace:
        """Return the trace for a pickle, which cannot hold a lock or a file that `kept` reads."""
        import cloudpickle

        try:
            cloudpickle.dumps(self.kept)
        except (pickle.PicklingError, TypeError):
            return self._replace(kept=self.given)  # It is confirmed before each use all the same.
        return self


class TracedFunction:
    """Evaluates as a `Function` does, from its formulas. Only an opaque one is called again."""

    is_trusted = False
    _traceable: Any = None  # The steps that `formula_in` last found to be so.

    def __init__(self, source: Function, trace: Trace) -> None:
        self.source, self.trace = source, trace
        self.label, self.arguments, self.varying = source.label, source.arguments, source.varying

    @property
    def differenced(self) -> bool:
        """Whether part of it is opaque, so that its derivatives are finite differences."""
        return self.source.differenced

    @property
    def formula(self) -> Formula | None:
        """The formula that holds in every period, if there is one."""
        first, *others = self.trace.periods
        return first.formula if first and all(seen is first for seen in others) else None

    def __call__(self, scope: Mapping[Name, Quantity]) -> Quantity:
        """Evaluate the function on the values that `scope` holds for its arguments."""
        args, seen = [*map(scope.__getitem__, self.arguments)], self._in(scope)
        if seen is None:  # It will most likely raise again, with the arguments that matter.
            return self._kept.evaluate(args)
        if seen.formula is None:
            return self.source.evaluate(args, lambda: self._confirm(seen))
        if Traced not in map(type, args):
            return self._plainly(seen, args)
        if seen.formula.is_arithmetic and self._moves_by_floats(args):
            # The solver's own graphs rest on the same few rules, so there is nothing to compare.
            try:
                return seen.formula(args)
            except (ArithmeticError, LookupError, TypeError, ValueError):
                pass  # The tracer finds another way, or says what is wrong.
        return self.source.tracer(
            self._ways(seen.formula),
            lambda values: self._plainly(seen, values),
            args,
            self.varying,
            seen.formula.steps,
        )

    def traces(self, scope: Mapping[Name, Any], args: list[Quantity]) -> list[Quantity] | None:
        """Do as `Function.traces` does."""
        seen = self._in(scope)
        if seen is None or seen.formula is None:
            return (self._kept if seen is None else self.source).traces(scope, args)
        found = matching(self._ways(seen.formula), args, self(scope))
        return found and parts(found[1])

    def formula_in(self, scope: Mapping[Name, Any], moving: list[bool]) -> Formula | None:
        """Return a period's formula, if tracing the `moving` arguments leaves it the same."""
        seen = self._in(scope)
        if seen is None:
            raise ModelError(f"{self.label} could not be called.")
        formula = seen.formula
        if formula is None or not formula.is_elementwise:
            return None
        if not formula.is_arithmetic and formula.steps is not self._traceable:
            pairs = zip(seen.args, moving, strict=True)
            args = [Traced(as_node(x)) if moves else x for x, moves in pairs]
            candidates: list[Any] = [formula]
            if formula.steps != self._traceable and not matching(candidates, args, seen.result):
                return None
            self._traceable = formula.steps
        return formula

    def confirm(self) -> None:
        """Raise if it is opaque, and no longer gives what it gave."""
        for seen in self.trace.periods:
            if seen is not None and seen.formula is None:
                self._confirm(seen)

    @cached_property
    def _kept(self) -> Function:
        return self.source.like(self.trace.kept)

    def _in(self, scope: Mapping[Name, Any]) -> Observation | None:
        periods = self.trace.periods
        return periods[scope["t"] if len(periods) > 1 else 0]

    def _moves_by_floats(self, args: list[Quantity]) -> bool:
        for arg, varies in zip(args, self.varying, strict=True):
            if type(arg) is Traced and not (varies and arg.node.kind == "f"):
                return False
        return True

    def _ways(self, formula: Formula) -> list[Evaluation]:
        return [formula.__call__, lambda args: formula(all_traced(args, self.varying))]

    def _plainly(self, seen: Observation, args: list[Any]) -> Any:
        assert seen.formula is not None
        try:
            if seen.formula.is_elementwise:
                result = seen.formula(args)
            else:
                shape, flat = self.source.flattened(args)
                result = each(lambda y: y.reshape(shape) if np.ndim(y) else y, seen.formula(flat))
        except StaleError:  # The caller has moved a parameter, to take a difference.
            confirm(self.source, self.trace, seen)
            return self._kept.plainly(args)
        except (ArithmeticError, LookupError, TypeError, ValueError) as error:
            raise self.source.failure(error, args) from error
        return result if type(result) is list else self.source.checked(result)

    def _confirm(self, seen: Observation) -> None:
        _check(self.label, lambda: agree(self.source.plainly(seen.args), seen.result))


def confirm(source: Function, trace: Trace, seen: Observation) -> None:
    """Raise unless the kept copy of a function is still the function that was observed."""
    kept = source.like(trace.kept, trace.varying)

    def is_unchanged() -> bool:
        if seen.formula is None:
            return agree(kept.plainly(seen.args), seen.result)
        if seen.way is None:
            # One that draws random numbers, to make a shock say, never gives the same twice.
            now = kept.plainly(seen.args)
            return alike(now, seen.result) or not alike(now, kept.plainly(seen.args))
        # This also shows a change in an entry of a table that the one call did not read.
        again = record(kept.call, trace.kept, seen.args, trace.varying, seen.way)
        return again.steps == seen.formula.steps and alike(again.constants, seen.formula.constants)

    with held_warnings():
        _check(source.label, is_unchanged)


def _check(label: str, is_unchanged: Callable[[], bool]) -> None:
    changed = ChangedError(
        f"{label} no longer gives what it gave when the model was solved: a variable, an array or "
        "an object that it reads has changed. colloc could not trace it in full, and so has to "
        "call it again. Put back what changed, or solve again. To keep each solution's own value, "
        "make it a parameter, or a default as in `lambda c, fee=fee: ...`."
    )
    try:
        with np.errstate(all="ignore"):
            same = is_unchanged()
    except (ModelError, ArithmeticError, LookupError, TypeError, ValueError, NameError) as error:
        raise changed from error
    if not same:
        raise changed


def alike(x: Any, y: Any) -> bool:
    """Return whether two results are the same, as far as colloc knows what they hold."""
    if x is y:
        return True
    if type(x) is type(y) is Shock:  # There may be one for each period.
        return equal(x.values, y.values) and alike(x.probs, y.probs)
    if isinstance(x, tuple | list):
        return type(x) is type(y) and len(x) == len(y) and all(map(alike, x, y))
    if isinstance(x, dict):
        return type(x) is type(y) and alike([*x.items()], [*y.items()])
    if isinstance(x, np.ndarray | np.generic | int | float | str | slice):
        return equal(x, y)
    return type(x) is type(y) and alike(_contents(x), _contents(y))


def _contents(x: Any) -> list[Any]:
    if is_foreign_chain(x):
        x = MarkovChain(x)
    if isinstance(x, MarkovChain | Shock | Discrete):
        return [getattr(x, name, None) for name in ("values", "matrix", "shares", "probs")]
    if isinstance(x, PublicBasis | Basis):
        basis = numerics(x)
        axes = [(a.family, a.lower, a.upper, a.size, a.nodes) for a in basis.axes]
        return [
            basis.size,
            basis.node_count,
            axes,
            [getattr(a, "breaks", None) for a in basis.axes],
        ]
    return [x.to_numpy()] if hasattr(type(x), "to_numpy") else []
