"""The Gaussian likelihood of observed aggregates.

All observations together are one normal vector, whose covariance is laid out from the economy's
autocovariances. A gap drops a row and a column. No state is filtered, and the density is exact.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

import numpy as np

from colloc.derivatives.steps import Direction, on_both_sides
from colloc.economy.fluctuations import Fluctuations
from colloc.economy.innovations import check_known
from colloc.errors import ConvergenceError, ModelError, one_of, warn
from colloc.estimation.free import Free
from colloc.estimation.identification import hessian_of
from colloc.estimation.minimand import Minimand, Trial
from colloc.support.arrays import Array
from colloc.support.caching import cached_property
from colloc.support.dated import paths_by_name
from colloc.support.runtime import check_size
from colloc.support.table import Table

_STEP = 1e-4  # In a parameter, relative to its size. It stands clear of a steady state's error.
_SINGULAR = 1e-5  # Responses are good to about this, so a smaller part of a series is no news.
_FAR = 6.0  # Standard deviations between a series' mean and the steady state.


class _Density(NamedTuple):
    """The covariance's Cholesky factor, and the errors of prediction in their own deviations."""

    factor: Array
    surprises: Array


class SeriesLikelihood(Minimand["_Trial"]):
    """Minus the log-likelihood of some series. `Fluctuations.likelihood` makes it.

    Attributes
    ----------
    fluctuations, observed
        The process at its own parameters, and the names of the series.
    """

    # A gain this small moves an estimate by a five-hundredth of its standard error.
    _precision = 2e-6

    def __init__(
        self,
        fluctuations: Fluctuations,
        data: Any,
        observed: Any,
        free: Any,
        deviations: bool,
        penalty: float,
    ) -> None:
        self.fluctuations, self.observed = fluctuations, _listed(observed, "observed")
        for name in _listed(free, "free"):
            check_known(name, fluctuations.params, "parameter")
        super().__init__(_listed(free, "free"), penalty)
        table = _in_time_order(data, self.observed, fluctuations.steady)
        rows = np.column_stack([table.with_gaps(name) for name in self.observed])
        seen = ~np.isnan(rows)
        for name in np.array(self.observed)[~seen.any(axis=0)]:
            raise ModelError(f"the column '{name}' is missing at every date. Leave it out.")
        check_size((len(self.start) + 4) * int(seen.sum()) ** 2, "the data's covariance", "numbers")
        (self._dates, self._series), self._data = seen.nonzero(), rows[seen]
        self._levels = not deviations
        for together in np.unique(seen, axis=0):
            _check_rank(fluctuations, np.array(self.observed)[together].tolist())

    @property
    def _params(self) -> Mapping[str, Any]:
        return self.fluctuations.params

    def _new_trial(self, x: Array) -> _Trial:
        return _Trial(self, self._free, x)

    def _moments(self, process: Fluctuations) -> tuple[Array, Array]:
        """Return each observation's mean, and a flat table of covariances that ends in a zero."""
        means = np.array([process.steady[name] * self._levels for name in self.observed], float)
        return means[self._series], np.append(process.covariances(self.observed), 0.0)

    def _places(self) -> Array:
        """Return where that table holds the covariance of each two observations."""
        size, count = self.fluctuations.periods, len(self.observed)
        lags = self._dates[:, None] - self._dates
        places = (self._series[:, None] * count + self._series) * (2 * size - 1) + lags + size - 1
        return np.where(np.abs(lags) < size, places, count**2 * (2 * size - 1))


class _Trial(Trial):
    """The density at one vector of parameters."""

    def __init__(self, objective: SeriesLikelihood, free: Free, x: Array) -> None:
        super().__init__(x)
        self._own, self._free = objective, free

    @cached_property
    def value(self) -> float:
        factor, surprises = self._density
        constant = len(surprises) * np.log(2 * np.pi)
        return float(np.log(np.diag(factor)).sum() + (surprises @ surprises + constant) / 2)

    @cached_property
    def gradient(self) -> Array:
        from scipy.linalg import lapack, solve_triangular

        factor, surprises = self._density
        pull = solve_triangular(factor, surprises, trans="T", lower=True)
        lower = np.tril(lapack.dpotri(factor, lower=True)[0])
        weights = lower + np.tril(lower, -1).T - np.outer(pull, pull)
        # Observations that are the same lag apart share one entry of the table.
        shared = np.bincount(self._own._places().ravel(), weights.ravel(), len(self._slopes[0][1]))
        return np.array([shared @ table / 2 - pull @ means for means, table in self._slopes])

    @cached_property
    def information(self) -> Array:
        return self._fisher_and_scores[0]

    def covariance(self, errors: str | None) -> tuple[Array, Array]:
        one_of("errors", errors, (None, "fisher", "outer", "hessian", "sandwich"))
        fisher, scores = self._fisher_and_scores
        outer = scores @ scores.T
        if errors in (None, "fisher", "outer"):
            return (outer, outer) if errors == "outer" else (fisher, fisher)
        # A twentieth of a standard error is a step that suits each parameter.
        steps = np.minimum(0.05 / np.sqrt(np.diag(fisher)), 100 * _steps(self.x))
        hessian = hessian_of(self._own, self, steps)
        return hessian, hessian if errors == "hessian" else outer

    def conclude(self, errors: Array) -> Any:
        own, steady = self._own, self._process.steady
        for k, name in enumerate(own.observed):
            data, rest = own._data[own._series == k], steady[name] * own._levels
            # A fitted deviation grows to cover a wrong mean, so the data's own is the yardstick.
            if abs(data.mean() - rest) > _FAR * data.std() and len(data) > 20:
                warn(
                    f"'{name}' has the mean {data.mean():.4g} and the deviation {data.std():.2g} "
                    f"in the data, far from the {rest:.4g} of the steady state. Check its units, "
                    "and whether it is in levels or in `deviations`."
                )
        return steady.solution if steady._populations else None

    @cached_property
    def _process(self) -> Fluctuations:
        return self._own.fluctuations.with_params(**self._free.by_name(self.x))

    @cached_property
    def _density(self) -> _Density:
        from scipy.linalg import lapack, solve_triangular

        own = self._own
        means, table = own._moments(self._process)
        matrix = table[own._places()]
        factor, failed = lapack.dpotrf(matrix, lower=True)
        known = np.diag(factor) <= _SINGULAR / 10 * np.sqrt(np.diag(matrix))
        if failed or known.any():
            at = failed - 1 if failed else known.argmax()
            raise ModelError(
                f"the series are stochastically singular: '{own.observed[own._series[at]]}' "
                f"in row {own._dates[at]} follows from what is observed before it. Drop a "
                "series, or add a shock or `noise`."
            )
        return _Density(factor, solve_triangular(factor, own._data - means, lower=True))

    @cached_property
    def _slopes(self) -> list[tuple[Array, Array]]:
        """The derivatives of the means and of the table of covariances, in each direction."""

        def slope(direction: Direction, value: float, step: float) -> tuple[Array, Array]:
            def moved(place: float) -> tuple[Array, Array]:
                try:
                    changes = direction.moved(self._process.params, place)
                    return self._own._moments(self._process.with_params(**changes))
                except ConvergenceError as error:  # One side will do, as at the end of a range.
                    raise ModelError(str(error)) from error

            above, below, width = on_both_sides(str(direction), value, step, moved)
            return (above[0] - below[0]) / width, (above[1] - below[1]) / width

        return [*map(slope, self._free.directions, self.x, _steps(self.x))]

    @cached_property
    def _fisher_and_scores(self) -> tuple[Array, Array]:
        """The expected Hessian, and the score of each date given those before."""
        from scipy.linalg import solve_triangular

        (factor, surprises), places = self._density, self._own._places()
        parts, scores = [], []
        for means, table in self._slopes:
            shift = solve_triangular(factor, means, lower=True)
            half = solve_triangular(factor, table[places], lower=True, check_finite=False)
            change = solve_triangular(factor, half.T, lower=True, check_finite=False)
            parts.append(np.concatenate([change.ravel() / np.sqrt(2), shift]))
            # The factor's relative change is the lower triangle of that, with half its diagonal.
            own = np.diag(change) / 2
            moved = np.tril(change, -1) @ surprises + own * surprises + shift
            scores.append(np.bincount(self._own._dates, own - surprises * moved))
        return np.array([[a @ b for b in parts] for a in parts]), np.array(scores)


def _steps(values: Array) -> Array:
    # A discount or a persistence acts through one less itself.
    sizes = np.where(
        np.abs(values) < 1, np.fmin(np.abs(values), 3 * (1 - np.abs(values))), np.abs(values)
    )
    return _STEP * np.where(sizes > 1e-9, sizes, 0.01)


def _listed(names: Any, what: str) -> list[str]:
    listed = [names] if isinstance(names, str) or not np.iterable(names) else list(names)
    if not listed or len(set(listed)) < len(listed):
        raise ModelError(f"`{what}` must have one or more names, each once, not {listed}.")
    return listed


def _in_time_order(data: Any, observed: list[str], known: Collection[str]) -> Table:
    """Return the observed series. A column such as "year" holds dates, unless it is `known`."""
    paths = paths_by_name(data, "the data", known, only=observed)
    return Table({name: paths[name].values for name in observed})


def _check_rank(process: Fluctuations, names: list[str]) -> None:
    """Refuse series of which some combination, over any dates, is known in advance.

    Their transfer function then lacks rank everywhere. Inside the unit circle, where the responses
    were cut off does not show in it.
    """
    exact = [name for name in names if not process.noise(name)]
    if not exact:
        return
    weights, lags = np.array([process.weights(name) for name in exact]), np.arange(process.periods)
    for angle in (0.1, 1.0, 2.5):
        transfer = np.einsum("its,t->is", weights, np.exp((1j * angle - 12 / len(lags)) * lags))
        for axis in (1, 0, 1):  # Each series and each shock has units of its own.
            transfer /= np.linalg.norm(transfer, axis=axis, keepdims=True) + 1e-300
        left, sizes, _ = np.linalg.svd(transfer)
        if len(sizes) == len(exact) and sizes[-1] > _SINGULAR:
            return
    tied = [name for name, part in zip(exact, np.abs(left[:, -1]), strict=True) if part > 1e-4]
    fault = f"no shock moves {tied}" if len(tied) == 1 else f"{tied} are tied to one another"
    if len(exact) > weights.shape[2]:
        fault = f"{exact} are measured exactly, and outnumber the shocks"
    raise ModelError(
        f"the series are stochastically singular, so the data have no density: {fault}. Drop a "
        "series, or add a shock or `noise`."
    )
