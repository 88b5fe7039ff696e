"""What likelihoods and moment distances share: parameters in, a warm solve, a number out."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeVar

import numpy as np

from colloc.core import (
    Method,
    Solution,
    check_fits,
    known_check,
    solve_shortest,
    solved,
)
from colloc.errors import ChangedError, ConvergenceError, ModelError
from colloc.estimation.derivatives import Derivatives
from colloc.estimation.labelled import labelled_like, parameter_values
from colloc.estimation.sensitivity import parameter_names
from colloc.model.model import Model, described, traced
from colloc.support.arrays import Array, finite
from colloc.support.caching import cached_property
from colloc.support.portable import Portable

Result = TypeVar("Result")

_TOL = 1e-11  # Tight, so that the objective does not remember where the last solve started.


class Minimand(ABC):
    """A function of some parameters, which `estimate` can minimise.

    Parameters come as a sequence in the order of `free`, or by name: in a dictionary, a Series or
    a frame of one row.

    Attributes
    ----------
    free
        The names of the parameters that vary.
    penalty
        The value where the model cannot be solved. The gradient is zero there.
    failures, last_failure
        How many parameter values have got the penalty, and the reason for the latest.
    """

    _precision = 1e-10  # The least gain that is worth a search, in yardsticks.
    _has_fisher = False  # Whether `_information` is the expected Hessian itself.

    def __init__(self, params: Mapping[str, Any], free: Sequence[str], penalty: float) -> None:
        self.free = tuple(free)
        for name in self.free:
            if np.ndim(params[name]):
                raise ModelError(
                    f"the free parameter '{name}' is an array. Give each element a name."
                )
        self.penalty, self.failures, self.last_failure = finite(penalty, "penalty"), 0, ""
        self._at: tuple[float, ...] | None = None
        self._known: dict[str, Any] = {}

    @property
    @abstractmethod
    def start(self) -> Array:
        """The model's own values of the free parameters."""

    def __call__(self, params: Any) -> float:
        """Return the value to be minimised."""
        value = self._guarded(params, self._value)
        return self.penalty if value is None else value

    def gradient(self, params: Any) -> Any:
        """Return its gradient: by name if the parameters came so, and else as an array."""
        found = self._guarded(params, self._gradient)
        gradient = np.zeros(len(self.free)) if found is None else found
        return labelled_like(params, self.free, gradient)

    def __repr__(self) -> str:
        return f"{type(self).__name__}(free={list(self.free)}, failures={self.failures})"

    @abstractmethod
    def _value(self) -> float:
        """Return the value at the current parameters."""

    @abstractmethod
    def _gradient(self) -> Array:
        """Return the gradient at the current parameters."""

    @abstractmethod
    def _information(self) -> Array:
        """Return a positive semi-definite approximation to the Hessian, from first derivatives."""

    @abstractmethod
    def _covariance(self, params: Array, errors: str | None) -> tuple[Array, Array]:
        """Return the bread B and the meat M of the estimator's covariance, ``B⁻¹ M B⁻¹``."""

    @abstractmethod
    def _final_solution(self) -> Solution:
        """Return the solution at the current parameters, and give any warnings about it."""

    def _yardstick(self, value: float) -> float:
        """Return a change in the objective that matters: for a log-likelihood, one."""
        return 1.0

    def _resolution(self, value: float) -> float:
        """Return the gain that noise in the objective can hide, where its gradient was taken."""
        return 1e-4 * self._yardstick(value)

    def _move_to(self, params: Any) -> None:
        values = parameter_values(params, self.free)
        if tuple(values.tolist()) != self._at:
            self._at, self._known = tuple(values.tolist()), {}

    def _once(self, key: str, work: Callable[[], Result]) -> Result:
        if key not in self._known:
            self._known[key] = work()
        return self._known[key]

    def _guarded(self, params: Any, work: Callable[[], Result]) -> Result | None:
        """Return the work's result at these parameters, or count a failure."""
        self._move_to(params)
        if "failed" in self._known:
            return None
        try:
            with np.errstate(all="ignore"):
                result = work()
            if not np.isfinite(result).all():  # type: ignore[call-overload]
                raise ConvergenceError("the objective or its gradient is not finite.")
        except ChangedError:
            raise  # It is no fault of these parameters.
        except (ModelError, ConvergenceError) as error:
            self._known["failed"] = True
            self.failures, self.last_failure = self.failures + 1, f"at {self._at}: {error}"
            return None
        return result


class Criterion(Minimand):
    """A function of some of a model's parameters, to be minimised.

    The model is traced once, when this is made. Each solve starts from the last one, moved along
    its tangent if the gradient has been taken there.

    Attributes
    ----------
    model
        The model.
    """

    _check: str | None = "mend"  # For pickles of earlier releases.
    _slopes: Derivatives | None = None  # Those of the last solution, if they were asked for.

    def __init__(
        self, model: Model, free: Any, method: Method, penalty: float, check: str | None
    ) -> None:
        if not isinstance(model, Model):
            raise ModelError(f"{type(self).__name__} needs a Model, not {type(model).__name__}.")
        super().__init__(model.params, parameter_names(model, free), penalty)
        self.model, self._method, self._check = model, method, known_check(check)
        # A method that does not fit is an error, not a penalty.
        check_fits(method, described(self._traced))
        self._solution: Solution | None = None

    @property
    def start(self) -> Array:
        """The model's own values of the free parameters."""
        return np.array([self.model.params[name] for name in self.free], dtype=float)

    @cached_property
    def _traced(self) -> Model:
        """The model that every solve reads. Pickles of earlier releases come without it."""
        return traced(self.model)

    def __getstate__(self) -> dict[str, Any]:
        state: dict[str, Any] = vars(self) | {"_at": None, "_known": {}, "_solution": None}
        state |= {name: Portable(value) for name, value in state.items() if name == "_function"}
        return {name: value for name, value in state.items() if name != "_slopes"}

    def _final_solution(self) -> Solution:
        # Solve once more in the open, so that any warning about the result reaches the user.
        solution = solve_shortest(
            self._model_now(), self._method, initial=self._solved(), check=self._check
        )
        self._warn_of(solution)
        return solution

    def _warn_of(self, solution: Solution) -> None:
        """Give any warnings about the outcome at the estimate."""

    def _model_now(self) -> Model:
        """Return the traced model at the current parameters."""
        return solved(self._solved()).model.public

    def _solved(self) -> Solution:
        """Return the solution at the current parameters."""

        def work() -> Solution:
            model = self._traced.with_params(**dict(zip(self.free, self._at or (), strict=True)))
            initial = self._solution
            if initial is not None and self._slopes is not None:
                before = [initial.model.params[name] for name in self.free]
                initial = self._slopes.extrapolated(np.subtract(self._at or (), before))
            self._solution = solve_shortest(
                model, self._method, tol=_TOL, initial=initial, check=self._check
            )
            self._slopes = None
            return self._solution

        return self._once("solution", work)

    def _derivatives(self) -> Derivatives:
        """Return the derivatives of that solution in the free parameters."""
        solution = self._solved()
        self._slopes = self._slopes or Derivatives(solution, self.free)
        return self._slopes
