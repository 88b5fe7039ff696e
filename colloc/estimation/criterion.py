"""What likelihoods and moment distances share: a basis that is settled once, and solves on it."""

from __future__ import annotations

import copy
from collections.abc import Mapping
from typing import Any, Self, TypeVar

from colloc.core import (
    Method,
    Solution,
    check_fits,
    known_check,
    solve,
    solve_like,
    solve_shortest,
    solved,
)
from colloc.derivatives.parts import Derivatives
from colloc.errors import ChangedError, ConvergenceError, ModelError
from colloc.estimation.minimand import Minimand, Trial
from colloc.estimation.sensitivity import parameter_names
from colloc.model.model import Model, described, traced
from colloc.support.arrays import Array
from colloc.support.caching import cached_property

TOL = 1e-11  # Tight, so that differences of the objective are not those of the solver's error.
_FINER = 1.25  # A basis with fewer times the nodes is no finer, but only another.


class SolvedTrial(Trial):
    """A trial that rests on one solve."""

    def __init__(self, objective: Criterion[Any], x: Array) -> None:
        super().__init__(x)
        self._criterion = objective

    @cached_property
    def solution(self) -> Solution:
        """The solution, on the objective's basis."""
        objective = self._criterion
        if (settled := objective._settled) is None:
            return objective._solve(self.x, None)
        try:
            return solve_like(settled, objective._model_at(self.x), TOL)
        except ConvergenceError:
            if objective._check != "mend":
                raise
        return objective._solve(self.x, "mend")  # Another basis is better than no value at all.

    @cached_property
    def derivatives(self) -> Derivatives:
        """Its derivatives in the free parameters."""
        return Derivatives(self.solution, self._criterion.free)

    def conclude(self, errors: Array) -> Solution:
        """Solve once more in the open, so that any warning about the result reaches the user."""
        return self._criterion._solve(self.x, self._criterion._check)


T = TypeVar("T", bound=SolvedTrial)


class Criterion(Minimand[T]):
    """A function of some of a model's parameters, to be minimised.

    The model is traced, solved and checked when this is made. Every later solve is on the basis
    that the check accepted, and starts from that first solution.

    Attributes
    ----------
    model
        The model.
    """

    _check: str | None = "mend"  # For pickles of earlier releases.
    _centre: Array | None = None  # Where the basis is settled, if not at the start.
    _cuts = False  # Whether it may be on a longer chain, which has no linearisation.

    def __init__(
        self, model: Model, free: Any, method: Method, penalty: float, check: str | None
    ) -> None:
        if not isinstance(model, Model):
            raise ModelError(f"{type(self).__name__} needs a Model, not {type(model).__name__}.")
        super().__init__(parameter_names(model, free), penalty)
        self.model, self._method, self._check = model, method, known_check(check)
        # A method that does not fit is an error, not a penalty.
        check_fits(method, described(self._traced))

    def __getstate__(self) -> dict[str, Any]:
        return {name: x for name, x in super().__getstate__().items() if name not in self._anew}

    _anew: tuple[str, ...] = ("_settled", "_solution")  # What a copy elsewhere works out again.

    @property
    def _params(self) -> Mapping[str, Any]:
        return self.model.params

    @cached_property
    def _traced(self) -> Model:
        """The model that every solve reads. Pickles of earlier releases come without it."""
        return traced(self.model)

    @cached_property
    def _settled(self) -> Solution | None:
        """The checked solution; None if there is none, though a search may start elsewhere."""
        try:
            return self._solve(self.start if self._centre is None else self._centre, self._check)
        except ChangedError:
            raise
        except (ModelError, ConvergenceError):
            return None  # A trial at these parameters fails too, and says why.

    def _model_at(self, x: Array) -> Model:
        return self._traced.with_params(**self._free.by_name(x))

    def _solve(self, x: Array, check: str | None) -> Solution:
        return (solve if self._cuts else solve_shortest)(
            self._model_at(x), self._method, check=check
        )

    def _finer(self, x: Array) -> Self | None:
        if self._check != "mend":
            return None
        other = self._settled_at(x)
        if other._settled is None or not other._settled.safer_path:
            return None
        if self._settled is None or not self._settled.safer_path:
            return other
        old, new = (solved(own).periods[0].grid for own in (self._settled, other._settled))
        pairs = zip(old.axes, new.axes, strict=True)
        wider = any(b.upper - b.lower > _FINER * (a.upper - a.lower) for a, b in pairs)
        return other if wider or new.node_count > _FINER * old.node_count else None

    def _settled_at(self, x: Array) -> Self:
        other = copy.copy(self)
        for name in self._anew:
            vars(other).pop(name, None)
        other._centre = x
        return other
