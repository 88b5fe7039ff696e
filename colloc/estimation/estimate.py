"""Minimising a likelihood or a distance, and the uncertainty of the result."""

from __future__ import annotations

import dataclasses
from typing import Any

import numpy as np

from colloc.core import Solution
from colloc.errors import ConvergenceError, ModelError, held_warnings, suggest, warn
from colloc.estimation.criterion import Minimand
from colloc.estimation.descent import descend
from colloc.estimation.labelled import bounds_by_name, parameter_values
from colloc.estimation.moment_fit import MomentFit, identified_inverse
from colloc.estimation.moments import Moments
from colloc.support.arrays import Array, floats, whole
from colloc.support.display import Printable
from colloc.support.frames import pandas
from colloc.support.runtime import check_size


@dataclasses.dataclass(frozen=True, repr=False)
class Estimate(Printable):
    """The result of `estimate`. Printed, it is a table.

    Attributes
    ----------
    params, standard_errors
        By name. A parameter that is not identified has an infinite standard error.
    covariance
        Their covariance matrix, in the same order.
    value
        The minimum: minus the log-likelihood, or the distance of the moments.
    converged
        Whether the gradient vanishes there, but for bounds that bind.
    failures
        How many of the parameter values tried got the penalty.
    solution
        The model's solution at the estimate; in an economy, the household's.
    moments
        For `Moments`, their fit, the sensitivity of each estimate to each of them, and the test
        of over-identification.
    """

    params: dict[str, float]
    standard_errors: dict[str, float]
    covariance: Array
    value: float
    converged: bool
    failures: int
    solution: Solution
    moments: MomentFit | None = None

    def interval(self, name: str, level: float = 0.95) -> tuple[float, float]:
        """Return a parameter's confidence interval, from the normal approximation."""
        from scipy.special import ndtri

        if name not in self.params:
            raise ModelError(f"'{name}' was not estimated. {suggest(name, self.params)}")
        if not 0 < level < 1:
            raise ModelError(f"level must lie between 0 and 1, not {level}.")
        reach = float(ndtri((1 + level) / 2)) * self.standard_errors[name]
        return self.params[name] - reach, self.params[name] + reach

    def to_frame(self) -> Any:
        """Return a pandas frame with each parameter's estimate and standard error."""
        columns = {"estimate": self.params, "standard_error": self.standard_errors}
        return pandas().DataFrame(columns).rename_axis("parameter")

    def __repr__(self) -> str:
        width = max(9, *map(len, self.params))
        lines = [f"{'parameter':<{width}}{'estimate':>12}{'std. error':>12}{'95% interval':>24}"]
        for name, value in self.params.items():
            low, high = self.interval(name)
            error = self.standard_errors[name]
            lines.append(f"{name:<{width}}{value:>12.6g}{error:>12.4g}{low:>12.5g}{high:>12.5g}")
        status = "converged" if self.converged else "did not converge"
        lines.append(f"objective {self.value:.8g}; {status}; {self.failures} failed solves")
        return "\n".join(lines + ([] if self.moments is None else ["", repr(self.moments)]))


def estimate(
    objective: Minimand,
    *,
    start: Any = None,
    bounds: Any = None,
    starts: int = 1,
    seed: int = 0,
    errors: str | None = None,
    progress: bool = False,
) -> Estimate:
    """Minimise a `Likelihood`, `Moments` or the likelihood of `fluctuations`, with its errors.

    It warns if the search fails, if a bound binds, or if parameters are not identified.

    Parameters
    ----------
    start
        The first values, by name or in order. The default is the model's own.
    bounds
        ``(lower, upper)`` by name, where None is no bound; or a frame of them.
    starts, seed
        The number of searches. All but the first begin at points spread over the bounds.
    errors
        For a likelihood "outer" (the outer product of the scores, the default), "hessian" or
        "sandwich" (the default with weights, and the only one with clusters). Moments always
        take the sandwich, which needs their `covariance`. The likelihood of `fluctuations` also
        takes "fisher" (the expected Hessian), which is its default.
    progress
        Whether to draw a progress bar.

    Examples
    --------
    >>> import colloc as cl
    >>> model = cl.gallery.bus_engine()
    >>> data = cl.simulate(cl.solve(model), 200, agents=100, seed=0)
    >>> estimate(cl.Likelihood(model, data, free=["replacement_cost", "theta"])).converged
    True
    """
    from tqdm.auto import tqdm

    if not isinstance(objective, Minimand):
        raise ModelError(f"estimate needs a Likelihood or Moments, not {type(objective).__name__}.")
    names, failures = objective.free, objective.failures
    box = _box(names, {} if bounds is None else bounds)
    check_size(starts := whole(starts, "starts", 1), "this search", "starts")
    points = _starting_points(objective, start, box, starts, seed)
    bar = tqdm(desc="colloc", unit=" solves", disable=not progress)
    with (
        bar,
        held_warnings(),
        np.errstate(all="ignore"),
    ):
        value, params, converged = min(
            (descend(objective, x, box, bar) for x in points), key=lambda r: r[0]
        )
        if value >= objective.penalty:
            raise ConvergenceError(
                f"the objective fails at every start, last {objective.last_failure}"
            )
        bread, meat = objective._covariance(params, errors)
        moments = objective.report(params) if isinstance(objective, Moments) else None
    objective._move_to(params)
    solution = objective._final_solution()
    if not converged:
        failed = f" The last failure was {objective.last_failure}" * (objective.failures > failures)
        warn(
            f"estimate stopped where the gradient is not zero. Try other starts, or bounds.{failed}"
        )
    for name, x, ends in zip(names, params, box.T, strict=True):
        if x in ends:
            warn(f"'{name}' ends at its bound {x:g}, so its standard error means little.")
    covariance = _sandwich(names, bread, meat)
    by_name = [
        dict(zip(names, row.tolist(), strict=True))
        for row in (params, np.sqrt(np.diag(covariance)))
    ]
    return Estimate(
        by_name[0],
        by_name[1],
        covariance,
        value,
        converged,
        objective.failures - failures,
        solution,
        moments,
    )


def _box(names: tuple[str, ...], bounds: Any) -> Array:
    box = np.array([[-np.inf], [np.inf]]).repeat(len(names), axis=1)
    for name, ends in bounds_by_name(bounds, names).items():
        if name not in names:
            raise ModelError(
                f"there are bounds for '{name}', which is not free. {suggest(name, names)}"
            )
        column = box[:, names.index(name)]
        if np.shape(ends) == (2,):
            column[:] = floats(
                [a if b is None else b for a, b in zip(column, ends, strict=True)], "bounds"
            )
        if np.shape(ends) != (2,) or not column[0] < column[1]:
            raise ModelError(f"the bounds of '{name}' must be (lower, upper), not {ends!r}.")
    return box


def _starting_points(objective: Minimand, start: Any, box: Array, count: int, seed: int) -> Array:
    first = objective.start
    first = first if start is None else parameter_values(start, objective.free, first)
    points = np.array([first]).clip(*box)
    if count == 1:
        return points
    if not np.isfinite(box).all():
        raise ModelError(
            "several starts need finite bounds on every free parameter, to spread over."
        )
    # A Latin hypercube: each parameter's range is covered evenly.
    rng = np.random.default_rng(seed)
    positions = np.array([(rng.permutation(count - 1) + 0.5) / (count - 1) for _ in box.T]).T
    return np.vstack([points, box[0] + positions * (box[1] - box[0])])


def _sandwich(names: tuple[str, ...], bread: Array, meat: Array) -> Array:
    """Return the covariance, with infinite variance for what the data do not determine."""
    inverse, lost = identified_inverse(bread)
    covariance = inverse @ meat @ inverse
    if lost.any():
        listed = ", ".join(f"'{name}'" for name, flag in zip(names, lost, strict=True) if flag)
        warn(
            f"the parameters {listed} are not identified: the objective is flat along some "
            "combination of them. Fix one, or add data that tell them apart."
        )
        covariance[lost], covariance[:, lost] = np.nan, np.nan
        covariance[lost, lost] = np.inf
    return covariance
