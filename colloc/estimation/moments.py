"""The distance between a model's moments and their targets."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, Self

import numpy as np

from colloc.core import DEFAULT_METHOD, Method, Solution
from colloc.errors import ModelError
from colloc.estimation.criterion import Criterion
from colloc.estimation.labelled import Labelled, labelled, square
from colloc.estimation.minimand import PENALTY
from colloc.estimation.moment_fit import MomentFit
from colloc.estimation.moment_trial import MomentTrial
from colloc.estimation.panel import Panel
from colloc.model.model import Model, described
from colloc.population.distribution import Distribution
from colloc.population.following import Memory
from colloc.population.histories import in_order
from colloc.population.perturbation import redistributed
from colloc.population.resolution import usual_accuracy
from colloc.population.simulation import run, simulate
from colloc.population.stationary import distribute, stationary
from colloc.support.arrays import Array, whole
from colloc.support.caching import cached_property
from colloc.support.portable import Portable
from colloc.support.runtime import check_size


class Moments(Criterion[MomentTrial]):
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
        The names of the parameters to estimate. An array is free entry by entry.
    covariance
        The covariance matrix of the gap, or its diagonal, which standard errors need. That is
        the covariance of the targets, times ``1 + data size / simulation size``.
    weights
        A matrix or its diagonal. The default is the inverse of `covariance`, or else the identity.
    periods, agents, seed, initial, given
        As for `simulate`. The draws are the same at all parameters.
    n
        As for `stationary`.
    method, check
        As for `solve`.
    penalty
        The value where solving fails; `failures` counts those places. The default rises to stay
        far above the distances, if those are large.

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
    _given: Any = None
    _bootstrap: tuple[int, int] | None = None  # Its draws and its seed, if it is made from data.
    _anew = (*Criterion._anew, "_first_distribution", "_memory", "_latest")
    _log_density = -0.5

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
        given: Any = None,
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
        if given is not None and periods is None:
            raise ModelError("`given` is for a simulation. Give `periods` too, or drop it.")
        self._given = None if given is None else in_order(described(model), given, initial)
        self._weights = np.eye(len(self._targets))
        # A mistake in the function should show now, and not as a penalty everywhere.
        found = labelled(moments(self._ask(self.start, lambda trial: trial.outcome)), "the moments")
        order = found.order(wanted, "the function's moments")
        self._returned = found._replace(labels=[found.labels[k] for k in order], strict=True)
        first = self.values(self.start)
        self._weigh(covariance, weights, wanted if wanted.named or not found.named else found)
        if self.penalty == PENALTY:
            sizes = np.nan_to_num([x @ self._weights @ x for x in (first, self._targets)])
            self.penalty = max(PENALTY, 1e4 * float(sizes.max()))

    @classmethod
    def from_data(
        cls,
        model: Model,
        statistic: Callable[[Any], Any],
        data: Any,
        free: Sequence[str],
        *,
        panel: str,
        given: Sequence[str] = (),
        copies: int = 5,
        draws: int = 200,
        weights: Any = None,
        seed: int = 0,
        method: Method = DEFAULT_METHOD,
        penalty: float = 1e10,
        check: str | None = "mend",
    ) -> Self:
        """Return the distance between a statistic of some data and of a panel simulated like them.

        Agents start from each individual's first row, at its own ``t``. They have the rows that it
        has; but under `survival` they die as the model says, within the longest span in the data.

        Parameters
        ----------
        statistic
            A function of a frame like `data`, which returns moments. In a simulated frame, columns
            that the model does not have are the individual's own.
        data, panel
            A frame or a dictionary of arrays, with the states and ``t``; and the column that tells
            whose row it is.
        given
            Markov states whose histories in the data are imposed, and "alive" for their lives.
        copies
            The number of agents for each individual.
        draws
            The number of resamples of the individuals, for the covariance of the gap.
        weights
            By default, one over each moment's variance in the data.
        free, seed, method, penalty, check
            As for `Moments`.

        Examples
        --------
        >>> import colloc as cl
        >>> model = cl.gallery.income_fluctuation(r=0.03, a_max=40, n=40, n_income=3)
        >>> data = cl.simulate(cl.solve(model), 5, agents=200, initial={"a": 5}, seed=1).to_frame()
        >>> by_year = lambda frame: frame.groupby("t")["c"].mean()
        >>> Moments.from_data(model, by_year, data, ["beta"], panel="agent", draws=20).start
        array([0.95])
        """
        if not (isinstance(model, Model) and callable(statistic)):
            raise ModelError(
                "call Moments.from_data(model, function of a frame, data, free, panel=)."
            )
        given, resampling = (
            [given] if isinstance(given, str) else given,
            (whole(draws, "draws", 2), whole(seed, "seed", 0)),
        )
        check_size(resampling[0], "this bootstrap", "draws")
        own = Panel(described(model), statistic, data, panel, given, whole(copies, "copies", 1))
        targets = statistic(own.data)
        wanted = labelled(targets, "the data's moments")
        found = cls(
            model,
            own,
            targets,
            free,
            weights=weights,
            periods=own.periods,
            agents=own.agents,
            seed=seed,
            initial=own.initial,
            given=own.given,
            method=method,
            penalty=penalty,
            check=check,
        )
        noise = own.bootstrap(lambda result: _in_order(result, wanted), None, *resampling)
        variances = np.diag(noise := noise * (1 + 1 / copies))
        if weights is None:  # A moment that no resample moves says nothing of its own precision.
            found._weights = np.diag(
                1 / np.where(variances > 1e-24 * wanted.values**2, variances, np.inf)
            )
            found._trials.clear()
        found._noise, found._bootstrap = noise, resampling
        return found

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
        self._trials.clear()

    def values(self, params: Any) -> Array:
        """Return the model's moments, in the order of the targets. A failure raises its error."""
        return self._ask(params, lambda trial: trial.moments.copy())

    def jacobian(self, params: Any) -> Array:
        """Return their derivatives: a row for each moment, a column for each parameter.

        A simulated share or quantile, or a moment of discrete outcomes, moves in small jumps.
        Its derivative is a difference over a step that many agents respond to.
        """
        return self._ask(params, lambda trial: trial.jacobian.copy())

    def report(self, params: Any) -> MomentFit:
        """Return the fit, the sensitivity of the estimates to each moment, and the J test.

        The parameters should be those of the minimum, as in the result of `estimate`.
        """
        return self._ask(params, MomentTrial.report)

    def __getstate__(self) -> dict[str, Any]:
        return super().__getstate__() | {"_function": Portable(self._function)}

    @property
    def _cuts(self) -> bool:  # type: ignore[override]
        """A simulation's slopes need whole solves anyway, so it takes the quickest chain."""
        return self._size is not None

    @property
    def _root(self) -> Array:
        """A matrix R for which the weights are ``R.T @ R``."""
        weights, vectors = np.linalg.eigh(self._weights)
        return (vectors * np.sqrt(weights.clip(0))).T

    @cached_property
    def _first_distribution(self) -> Distribution:
        """The distribution whose grid all others share."""
        centre = self.start if self._centre is None else self._centre
        with Memory().in_use():
            return distribute(self._new_trial(centre).solution, self._n, self._initial)

    def _new_trial(self, x: Array) -> MomentTrial:
        return MomentTrial(self, x)

    def _finer(self, x: Array) -> Self | None:
        if (finer := super()._finer(x)) or self._size or self._n is not None:
            return finer
        own, first = self._trial(x), self._first_distribution
        too_coarse = own.outcome.accuracy > max(usual_accuracy(own.solution), 2 * first.accuracy)
        return self._settled_at(x) if too_coarse else None

    def _outcome(self, solution: Solution, draws: int = 0, openly: bool = False) -> Any:
        """Return the distribution, or the paths of some `draws`; `openly`, with warnings."""
        if self._size is None:
            if not openly:
                return redistributed(self._first_distribution, solution, self._initial)
            with Memory().in_use():
                return stationary(solution, n=self._n, initial=self._initial)
        (periods, agents), seed = self._size, self._seed + 1_000_003 * draws
        if openly:
            options = {"initial": self._initial, "seed": seed, "given": self._given}
            return simulate(solution, periods, agents=agents, **options)
        return run(solution, periods, agents, self._initial, seed, self._given)

    def _measure(self, outcome: Any) -> Array:
        return self._read(self._function(outcome))

    def _read(self, result: Any) -> Array:
        found = _in_order(result, self._returned)
        if found.shape != self._targets.shape:
            raise ModelError(
                f"the function gives {len(found)} moments, for {len(self._targets)} targets."
            )
        return found

    def _noise_at(self, outcome: Any) -> Array | None:
        """Return the covariance of the gap. One that is made from data rests on the simulation."""
        if self._bootstrap is None:
            return self._noise
        panel: Any = getattr(self._function, "__wrapped__", self._function)
        return panel.bootstrap(self._read, outcome, *self._bootstrap)


def _in_order(result: Any, first: Labelled | None) -> Array:
    """Flatten moments, whose order may change from call to call, as in pandas' value_counts."""
    found = labelled(result, "the moments")
    return found.values[slice(None) if first is None else found.order(first, "the moments")]


def _inverse(covariance: Array, names: list[Any]) -> Array:
    """Return the optimal weights. A moment that the others imply gets none of its own."""
    for k in np.flatnonzero(np.diag(covariance) <= 0)[:1]:
        raise ModelError(
            f"the moment {names[k]!r} has no variance in `covariance`, so its weight would be "
            "infinite. Drop it, or give `weights`."
        )
    scale = np.outer(*[np.diag(covariance) ** -0.5] * 2)
    return np.linalg.pinv(covariance * scale, 1e-12, hermitian=True) * scale
