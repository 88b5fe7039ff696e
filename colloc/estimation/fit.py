"""What `estimate` returns."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from colloc.core import Solution
from colloc.errors import ModelError, suggest
from colloc.estimation.bands import Band, by_delta_method, from_draws
from colloc.estimation.free import Free
from colloc.estimation.moment_fit import MomentFit
from colloc.support.arrays import Array, whole
from colloc.support.display import Printable
from colloc.support.frames import pandas
from colloc.support.runtime import check_size


class Search(NamedTuple):
    """Where one start led. The value is infinite if the objective failed there."""

    start: dict[str, Any]
    params: dict[str, Any]
    value: float
    converged: bool


@dataclasses.dataclass(frozen=True, repr=False)
class Estimate(Printable):
    """The result of `estimate`. Printed, it is a table.

    Attributes
    ----------
    params, standard_errors
        By name. A parameter that is not identified has an infinite standard error.
    covariance
        Their covariance matrix, in the same order, with a row for each entry of an array.
    value
        The minimum: minus the log-likelihood, or the distance of the moments.
    converged
        Whether the gradient vanishes there, but for bounds that bind, and it is no saddle.
    failures
        At how many of the parameter values tried the objective failed.
    solution
        The model's solution at the estimate; in an economy, the household's.
    moments
        For `Moments`, their fit, the sensitivity of each estimate to each of them, and the test
        of over-identification.
    searches
        For each start: that `start`, and the `params` and `value` that it led to, and `converged`.
    """

    params: dict[str, Any]
    standard_errors: dict[str, Any]
    covariance: Array
    value: float
    converged: bool
    failures: int
    solution: Solution
    moments: MomentFit | None = None
    searches: tuple[Search, ...] = ()

    def interval(self, name: str, level: float = 0.95) -> tuple[Any, Any]:
        """Return a parameter's confidence interval, from the normal approximation."""
        if name not in self.params:
            raise ModelError(f"'{name}' was not estimated. {suggest(name, self.params)}")
        reach = _deviations(level) * self.standard_errors[name]
        return self.params[name] - reach, self.params[name] + reach

    def band(
        self,
        function: Callable[[Solution], Any],
        level: float = 0.95,
        draws: int | None = None,
        *,
        seed: int = 0,
    ) -> Band:
        """Return the `value` of a function of the solution, and the `lower` and `upper` end of it.

        The function may solve a counterfactual, from ``solution.model``, and should fix the seed
        of any simulation. It returns a number, an array, a dictionary of those or a pandas object,
        and each part of the band has the same form.

        Parameters
        ----------
        draws, seed
            The number of parameter vectors to draw from their normal approximation, for the
            quantiles of the function. The default is the delta method, with steps of one standard
            error, which takes two solves for each parameter.
        """
        if not callable(function):
            raise ModelError(
                "band needs a function of the solution, such as lambda s: s.value(a=0)."
            )
        deviations, free = _deviations(level), Free(self.params, list(self.params))
        for name in self.params.keys() - self.solution.model.params.keys():
            raise ModelError(f"'{name}' is not a parameter of `solution.model`, so it has no band.")
        for k in np.flatnonzero(~np.isfinite(np.diag(self.covariance)))[:1]:
            raise ModelError(
                f"'{free.labels[k]}' has no finite standard error, so there is no band. Fix it if "
                "it is not identified, and give Moments their `covariance`."
            )
        given = function, self.solution, free, free.vector(self.params), self.covariance
        if draws is None:
            return by_delta_method(*given, deviations)
        check_size(draws := whole(draws, "draws", 2), "this band", "solves")
        return from_draws(*given, level, draws, whole(seed, "seed", 0))

    def to_frame(self) -> Any:
        """Return a pandas frame with each parameter's estimate and standard error."""
        labels, *columns = self._table()
        frame = pandas().DataFrame(
            dict(zip(("estimate", "standard_error"), columns, strict=True)), labels
        )
        return frame.rename_axis("parameter")

    def __repr__(self) -> str:
        labels, *columns = self._table()
        width, deviations = max(9, *map(len, labels)), _deviations(0.95)
        lines = [f"{'parameter':<{width}}{'estimate':>12}{'std. error':>12}{'95% interval':>24}"]
        for name, value, error in zip(labels, *columns, strict=True):
            low, high = value - deviations * error, value + deviations * error
            lines.append(f"{name:<{width}}{value:>12.6g}{error:>12.4g}{low:>12.5g}{high:>12.5g}")
        status = "converged" if self.converged else "did not converge"
        lines.append(f"objective {self.value:.8g}; {status}; {self.failures} failed solves")
        return "\n".join(lines + ([] if self.moments is None else ["", repr(self.moments)]))

    def _table(self) -> tuple[list[str], Array, Array]:
        free = Free(self.params, list(self.params))
        return free.labels, free.vector(self.params), free.vector(self.standard_errors)


def _deviations(level: float) -> float:
    from scipy.special import ndtri

    if not 0 < level < 1:
        raise ModelError(f"level must lie between 0 and 1, not {level}.")
    return float(ndtri((1 + level) / 2))
