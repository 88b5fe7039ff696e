"""The uncertainty of a function of the solution, from that of the estimated parameters."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from colloc.core import Solution, solve_like, solved
from colloc.derivatives.steps import on_both_sides
from colloc.errors import ChangedError, ConvergenceError, ModelError, held_warnings, warn
from colloc.estimation.free import Free
from colloc.estimation.labelled import labelled
from colloc.support.arrays import Array
from colloc.support.labels import is_indexed

Function = Callable[[Solution], Any]


class Band(NamedTuple):
    """A function's value at the estimate, and the ends of its confidence interval."""

    value: Any
    lower: Any
    upper: Any


def by_delta_method(
    function: Function,
    solution: Solution,
    free: Free,
    x: Array,
    covariance: Array,
    deviations: float,
) -> Band:
    """Return the band from central differences along each principal axis of the covariance."""
    near, variance = _Near(function, solution, free), 0.0
    for axis in _axes(covariance):
        along = lambda step, axis=axis: near(x + step * axis) if step else near.value
        above, below, width = on_both_sides("the estimate", 0.0, 1.0, along)
        variance = variance + ((above - below) / width) ** 2
    reach = deviations * np.sqrt(variance)
    return near.band(near.value - reach, near.value + reach)


def from_draws(
    function: Function,
    solution: Solution,
    free: Free,
    x: Array,
    covariance: Array,
    level: float,
    draws: int,
    seed: int,
) -> Band:
    """Return the band from the quantiles of the function over draws of the parameters."""
    near, axes, found, failure = _Near(function, solution, free), _axes(covariance), [], None
    for z in np.random.default_rng(seed).standard_normal((draws, len(axes))):
        try:
            found.append(near(x + z @ axes))
        except ChangedError:
            raise
        except ModelError as error:
            failure = error
    if len(found) < draws:
        said = (
            f"{draws - len(found)} of {draws} draws of the parameters failed, the last as {failure}"
        )
        if len(found) < 2:
            raise ConvergenceError(said)
        warn(f"the band leaves out that {said}")
    return near.band(*np.quantile(found, [(1 - level) / 2, (1 + level) / 2], axis=0))


class _Near:
    """Calls the function at other parameters, on the estimate's basis, and flattens its result."""

    def __init__(self, function: Function, solution: Solution, free: Free) -> None:
        self._function, self._solution, self._free = function, solution, free
        self._given = function(solution)
        self._first = labelled(self._given, "the function's result")
        self.value = self._first.values

    def __call__(self, x: Array) -> Array:
        model = solved(self._solution).model.public.with_params(**self._free.by_name(x))
        try:
            # What is doubtful at other parameters is not about the user's own.
            with held_warnings():
                found = labelled(self._function(solve_like(self._solution, model)), "the result")
        except ConvergenceError as error:
            raise ModelError(str(error)) from error  # The other side may do alone.
        return found.values[found.order(self._first, "the function's results")]

    def band(self, lower: Array, upper: Array) -> Band:
        return Band(self._given, *(_like(self._given, list(ends)) for ends in (lower, upper)))


def _axes(covariance: Array) -> Array:
    """Return independent moves of one standard deviation, a row each."""
    scale = np.sqrt(np.diag(covariance))
    scale = np.where(scale > 0, scale, 1.0)
    variances, axes = np.linalg.eigh(covariance / np.outer(scale, scale))
    return (axes * np.sqrt(variances.clip(0))).T * scale


def _like(form: Any, numbers: list[float]) -> Any:
    """Return the first of the `numbers` in the `form` of a result, and use them up."""
    if isinstance(form, Mapping):
        return {name: _like(part, numbers) for name, part in form.items()}
    if isinstance(form, list | tuple) and any(
        np.ndim(part) or isinstance(part, Mapping) for part in form
    ):
        return [_like(part, numbers) for part in form]
    found = np.reshape([numbers.pop(0) for _ in range(np.size(form))], np.shape(form))
    if is_indexed(form):
        labelled_copy = form.astype(float)
        labelled_copy[:] = found
        return labelled_copy
    return found if found.ndim else float(found)
