"""A function of parameters alone, which `estimate` can minimise.

All that is worked out at some parameters belongs to a `Trial`, and no trial reads another. So a
value does not depend on what came before, nor on the thread or the process that asks.
"""

from __future__ import annotations

import copy
import threading
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Generic, Self, TypeVar

import numpy as np

from colloc.core import Solution
from colloc.errors import ChangedError, ConvergenceError, ModelError
from colloc.estimation.free import Free
from colloc.support.arrays import Array, finite
from colloc.support.caching import cached_property

PENALTY = 1e10
_KEPT = 3  # The latest trials. A search asks for a gradient after a value, and goes back a step.


class Trial(ABC):
    """An objective at one vector of parameters. Whatever cannot be worked out there raises.

    Attributes
    ----------
    failed
        What has raised so far, by the names of these attributes.
    """

    def __init__(self, x: Array) -> None:
        self.x, self.failed = x, set[str]()

    @cached_property
    @abstractmethod
    def value(self) -> float:
        """What is to be minimised."""

    @cached_property
    @abstractmethod
    def gradient(self) -> Array:
        """Its gradient."""

    @cached_property
    @abstractmethod
    def information(self) -> Array:
        """A positive semi-definite approximation to its Hessian, from first derivatives."""

    @property
    def slope(self) -> Array:
        """The gradient, in the quickest way for one who has the `information`."""
        return self.gradient

    @property
    def yardstick(self) -> float:
        """A change in the objective that matters: for a log-likelihood, one."""
        return 1.0

    @property
    def resolution(self) -> float:
        """The gain that noise in the objective can hide."""
        return 1e-4 * self.yardstick

    @abstractmethod
    def covariance(self, errors: str | None) -> tuple[Array, Array]:
        """Return the bread B and the meat M of the estimator's covariance, ``B⁻¹ M B⁻¹``."""

    @abstractmethod
    def conclude(self, errors: Array) -> Solution:
        """Return the solution at an estimate with these standard errors, and give any warnings."""


T = TypeVar("T", bound=Trial)
Result = TypeVar("Result")


class Minimand(ABC, Generic[T]):
    """A function of some parameters, which `estimate` can minimise.

    Parameters come as a sequence in the order of `free`, with an array's entries in a row; or by
    name, in a dictionary, a Series or a frame of one row. Threads may share it, and take turns.

    Attributes
    ----------
    free
        The names of the parameters that vary.
    penalty
        The value where the model cannot be solved. The gradient is zero there.
    failures, last_failure
        At how many parameter values the value or the gradient has failed, and why at the latest.
    """

    _precision = 1e-10  # The least gain that is worth a search, in yardsticks.
    _log_density = -1.0  # What turns its value into a log-likelihood.

    def __init__(self, free: Sequence[str], penalty: float) -> None:
        self.free = tuple(free)
        self.penalty, self.failures, self.last_failure = finite(penalty, "penalty"), 0, ""
        self._lock, self._trials = threading.RLock(), dict[bytes, T]()

    @property
    def start(self) -> Array:
        """The model's own values of the free parameters."""
        return self._free.vector(self._params)

    def __call__(self, params: Any) -> float:
        """Return the value to be minimised."""
        value = self._guarded(self._free.read(params), "value")
        return self.penalty if value is None else value

    def gradient(self, params: Any) -> Any:
        """Return its gradient: by name if the parameters came so, and else as an array."""
        found = self._guarded(x := self._free.read(params), "gradient")
        return self._free.like(params, np.zeros(len(x)) if found is None else found.copy())

    def __repr__(self) -> str:
        return f"{type(self).__name__}(free={list(self.free)}, failures={self.failures})"

    def __getstate__(self) -> dict[str, Any]:
        return {name: x for name, x in vars(self).items() if name not in ("_lock", "_trials")}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _lock=threading.RLock(), _trials={})

    def __copy__(self) -> Self:
        other = object.__new__(type(self))
        vars(other).update(vars(self), _trials={})
        return other

    @property
    @abstractmethod
    def _params(self) -> Mapping[str, Any]:
        """All the parameters, at the model's own values."""

    @abstractmethod
    def _new_trial(self, x: Array) -> T:
        """Return a trial at which nothing has been worked out."""

    def _finer(self, x: Array) -> Self | None:
        """Return the objective on a basis or grid that suits an estimate, if its own does not."""
        return None

    @cached_property
    def _free(self) -> Free:
        return Free(self._params, self.free)

    def _apart(self) -> Self:
        """Return a copy that counts its own failures."""
        other = copy.copy(self)
        other.failures = 0
        return other

    def _trial(self, x: Array) -> T:
        with self._lock:
            trial = self._trials.pop(key := x.tobytes(), None) or self._new_trial(x.copy())
            self._trials = dict([*self._trials.items()][1 - _KEPT :]) | {key: trial}
            return trial

    def _ask(self, params: Any, question: Callable[[T], Result]) -> Result:
        """Return what a trial gives at a user's parameters. A failure raises its error."""
        with self._lock, np.errstate(all="ignore"):
            return question(self._trial(self._free.read(params)))

    def _guarded(self, x: Array, what: str) -> Any:
        """Return a trial's "value", or one of its derivatives; or count a failure, for None."""
        with self._lock, np.errstate(all="ignore"):
            if not (trial := self._trial(x)).failed.isdisjoint(("value", what)):
                return None
            try:
                for part in dict.fromkeys(("value", what)):
                    if not np.isfinite(result := getattr(trial, part)).all():
                        raise ConvergenceError(f"the objective's {part} is not finite.")
            except ChangedError:
                raise  # It is no fault of these parameters.
            except (ModelError, ConvergenceError) as error:
                self.failures += not trial.failed
                self.last_failure = f"at {tuple(x.tolist())}: {error}"
                trial.failed.add(part)
                return None
            return result
