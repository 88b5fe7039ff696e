"""The distance between a model's moments and their targets."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from colloc.core import DEFAULT_METHOD, Method, Solution, solve_shortest
from colloc.errors import ModelError, held_warnings, one_of
from colloc.estimation.criterion import Criterion
from colloc.estimation.distribution_slopes import distribution_slopes
from colloc.estimation.labelled import Labelled, labelled, square
from colloc.estimation.moment_fit import MomentFit, over_identification, sensitivity_matrix
from colloc.estimation.simulated_slopes import SimulatedSlopes
from colloc.model.model import Model
from colloc.population.following import Memory
from colloc.population.simulation import run, simulate
from colloc.population.stationary import distribute, stationary
from colloc.support.arrays import Array, whole
from colloc.support.caching import cached_property


class Moments(Criterion):
    """The weighted distance ``gap @ weights @ gap`` between moments and their targets.

    Pass it to `estimate`, or to any minimiser: ``minimize(f, f.start, jac=f.gradient)``.

    Parameters
    ----------
    model
        The model.
    moments
        A function that returns numbers: in a sequence, a dictionary, a Series or a frame. It gets
        the stationary `Distribution`, or, if `periods` is given, the simulated `Paths`.
    targets
        The values that the moments should have. Wherever these, the function's result,
        `covariance` and `weights` have labels, they are matched by them.
    free
        The names of the parameters to estimate.
    covariance
        The covariance matrix of the gap, or its diagonal, which standard errors need. That is
        the covariance of the targets, times ``1 + data size / simulation size``.
    weights
        A matrix or its diagonal. The default is the inverse of `covariance`, or else the identity.
    periods, agents, seed, initial
        As for `simulate`. The draws are the same at all parameters.
    n
        As for `stationary`.
    method, check
        As for `solve`.
    penalty
        The value where solving fails; `failures` counts those places.

    Examples
    --------
    >>> import colloc as cl
    >>> model = cl.gallery.income_fluctuation(r=0.03, a_max=40, n=40, n_income=3)
    >>> f = Moments(model, lambda d: [d.mean("a")], [4.0], free=["beta"])
    >>> bool(f.gradient(f.start)[0] < 0)
    True
    """

    # What a pickle from before there were labels lacks.
    _returned: Labelled | None = None
    _names: list[Any] | None = None
    _latest: tuple[Any, Array, Array] | None = None

    def __init__(
        self,
        model: Model,
        moments: Callable[[Any], Any],
        targets: Any,
        free: Sequence[str],
        *,
        covariance: Any = None,
        weights: Any = None,
        periods: int | None = None,
        agents: int = 1,
        seed: int = 0,
        initial: Any = None,
        n: Any = None,
        method: Method = DEFAULT_METHOD,
        penalty: float = 1e10,
        check: str | None = "mend",
    ) -> None:
        super().__init__(model, free, method, penalty, check)
        wanted = labelled(targets, "targets")
        self._function, self._targets = moments, wanted.values
        if not callable(moments) or not np.isfinite(self._targets).all():
            raise ModelError("Moments needs a function that gives the moments, and finite targets.")
        self._size = (
            None if periods is None else (whole(periods, "periods", 1), whole(agents, "agents", 1))
        )
        self._seed, self._initial, self._n = whole(seed, "seed", 0), initial, n
        # A mistake in the function should show now, and not as a penalty everywhere.
        self._move_to(self.start)
        with np.errstate(all="ignore"):
            found = labelled(moments(self._base()), "the moments")
        order = found.order(wanted, "the function's moments")
        self._returned = found._replace(labels=[found.labels[k] for k in order], strict=True)
        self.values(self.start)
        self._weigh(covariance, weights, wanted if wanted.named or not found.named else found)

    def _weigh(self, covariance: Any, weights: Any, moments: Labelled) -> None:
        """Keep both matrices in the order of the moments, and the first labels that there are."""
        matrices = []
        for given, what in ((covariance, "covariance"), (weights, "weights")):
            matrix, labels = (None, None) if given is None else square(given, moments, what)
            if labels and not moments.named:
                moments = moments._replace(labels=labels, named=True)
            matrices.append(matrix)
        self._names = moments.labels if moments.named else list(range(len(self._targets)))
        self._noise, chosen = matrices
        if chosen is None:
            size = len(self._targets)
            chosen = np.eye(size) if self._noise is None else _inverse(self._noise, self._names)
        self._weights = chosen

    def values(self, params: Any) -> Array:
        """Return the model's moments, in the order of the targets. A failure raises its error."""
        self._move_to(params)
        with np.errstate(all="ignore"):
            return self._moments().copy()

    def jacobian(self, params: Any) -> Array:
        """Return their derivatives: a row for each moment, a column for each parameter.

        A simulated share or quantile, or a moment of discrete outcomes, moves in small jumps.
        Its derivative is a difference over a step that many agents respond to.
        """
        self._move_to(params)
        with np.errstate(all="ignore"):
            return self._jacobian().copy()

    def report(self, params: Any) -> MomentFit:
        """Return the fit, the sensitivity of the estimates to each moment, and the J test.

        The parameters should be those of the minimum, as in the result of `estimate`.
        """
        values, jacobian, size = self.values(params), self.jacobian(params), len(self._targets)
        errors, test = np.full(size, np.nan), (np.nan, max(size - len(self.free), 0), np.nan)
        if self._noise is not None:
            errors = np.sqrt(np.diag(self._noise))
            test = over_identification(values - self._targets, jacobian, self._noise)
        rows = dict(zip(self.free, sensitivity_matrix(jacobian, self._weights), strict=True))
        names = list(self._names or range(size))
        return MomentFit(names, self._targets.copy(), values, errors, rows, *test)

    def _value(self) -> float:
        gap = self._moments() - self._targets
        return float(gap @ self._weights @ gap)

    def _gradient(self) -> Array:
        return 2 * self._jacobian().T @ self._weights @ (self._moments() - self._targets)

    def _information(self) -> Array:
        return 2 * self._jacobian().T @ self._weights @ self._jacobian()

    def _covariance(self, params: Array, errors: str | None) -> tuple[Array, Array]:
        one_of("errors, for Moments,", errors, (None, "sandwich"))
        weighted = self._weights @ self.jacobian(params)
        noise = np.full(self._weights.shape, np.nan) if self._noise is None else self._noise
        return self._jacobian().T @ weighted, weighted.T @ noise @ weighted

    def _yardstick(self, value: float) -> float:
        floor = 1e-10 * float(self._targets @ self._weights @ self._targets) + 1e-30
        return max(value, floor if self._noise is None else min(1.0, 1e6 * floor))

    def _resolution(self, value: float) -> float:
        if not self._steps().any():
            return super()._resolution(value)
        # Jumps hide what a tenth of a difference's step would gain, even where the fit is exact.
        hidden = float((self._steps() / 10) ** 2 @ np.diag(self._information())) / 2
        return max(0.1 * self._yardstick(value), hidden)

    def _warn_of(self, solution: Solution) -> None:
        if self._size:
            periods, agents = self._size
            simulate(solution, periods, agents=agents, initial=self._initial, seed=self._seed)
        else:
            with self._memory.in_use():
                stationary(solution, n=self._n, initial=self._initial)

    def _outcome(self, solution: Solution) -> Any:
        if self._size:
            return run(solution, *self._size, self._initial, self._seed)
        with self._memory.in_use():
            if not self._memory.trails and self._at != tuple(self.start):
                # After a pickle too the grid is that of the model's own parameters.
                with held_warnings():
                    distribute(
                        solve_shortest(self._traced, self._method, check=self._check),
                        self._n,
                        self._initial,
                    )
            return distribute(solution, self._n, self._initial)

    @cached_property
    def _memory(self) -> Memory:
        return Memory()

    def _measure(self, outcome: Any) -> Array:
        result, first = labelled(self._function(outcome), "the moments"), self._returned
        # The order may change from call to call, as that of pandas' value_counts does.
        found = result.values[slice(None) if first is None else result.order(first, "the moments")]
        if found.shape != self._targets.shape:
            raise ModelError(
                f"the function gives {len(found)} moments, for {len(self._targets)} targets."
            )
        return found

    def _base(self) -> Any:
        return self._once("outcome", lambda: self._outcome(self._solved()))

    def _moments(self) -> Array:
        return self._once("moments", lambda: self._measure(self._base()))

    def _jacobian(self) -> Array:
        return self._once(
            "jacobian", self._simulated_slopes if self._size else self._stationary_slopes
        )

    def _stationary_slopes(self) -> Array:
        base, initial = self._base(), self._initial
        found = distribution_slopes(self._derivatives(), base, initial, self._measure)
        self._latest = self._at, *found
        return found[0]

    def _simulated_slopes(self) -> Array:
        # A search comes back to its best point, and these are costly.
        if self._latest is None or self._latest[0] != self._at:
            slopes = SimulatedSlopes(
                self._solved(), self._method, self._base(), self._outcome, self._measure
            )
            self._latest = self._at, *slopes(self.free)
        return self._latest[1]

    def _steps(self) -> Array:
        """Return the steps of the latest Jacobian: zero where all of a column is exact."""
        return np.zeros(len(self.free)) if self._latest is None else self._latest[2]


def _inverse(covariance: Array, names: list[Any]) -> Array:
    """Return the optimal weights. A moment that the others imply gets none of its own."""
    for k in np.flatnonzero(np.diag(covariance) <= 0)[:1]:
        raise ModelError(
            f"the moment {names[k]!r} has no variance in `covariance`, so its weight would be "
            "infinite. Drop it, or give `weights`."
        )
    scale = np.outer(*[np.diag(covariance) ** -0.5] * 2)
    return np.linalg.pinv(covariance * scale, 1e-12, hermitian=True) * scale
