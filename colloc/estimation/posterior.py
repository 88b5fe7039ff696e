"""A posterior density, for any sampler."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from colloc.errors import ConvergenceError, ModelError, held_warnings, warn
from colloc.estimation.descent import descend
from colloc.estimation.minimand import Minimand
from colloc.support.arrays import Array, whole
from colloc.support.runtime import check_size

_WARM_UP = 100  # Steps that are dropped, beside a quarter as many as are kept.
_MIXED = 20  # A chain of fewer autocorrelation times than this tells little.


class Posterior:
    """The log density of the free parameters, but for a constant. Call it as the objective.

    It is ``-inf`` outside the priors, and where the model cannot be solved.

    Parameters
    ----------
    objective
        A `Likelihood`, or that of `fluctuations`. For `Moments`, minus half the distance stands in
        for a log-likelihood, which needs the inverse of their covariance as the weights.
    priors
        For each free parameter, a frozen distribution of ``scipy.stats``. That of an array holds
        for each entry, and may have arrays for its own parameters.

    Attributes
    ----------
    free, start
        As for the objective.

    Examples
    --------
    >>> import colloc as cl
    >>> from scipy import stats
    >>> model = cl.gallery.bus_engine()
    >>> data = cl.simulate(cl.solve(model), 100, agents=50, seed=0)
    >>> density = Posterior(cl.Likelihood(model, data, ["theta"]), {"theta": stats.expon(scale=5)})
    >>> density([-1.0])
    -inf
    """

    def __init__(self, objective: Minimand[Any], priors: Mapping[str, Any]) -> None:
        if not isinstance(objective, Minimand) or not hasattr(priors, "items"):
            raise ModelError("call Posterior(likelihood, {name: a distribution of scipy.stats}).")
        self.objective, self.priors = objective, dict(priors.items())
        self.free, self.start, free = objective.free, objective.start, objective._free
        places = [free.places(name, "there is a prior") for name in self.priors]
        for name, prior in self.priors.items():
            if not hasattr(prior, "logpdf") or hasattr(prior, "freeze"):
                raise ModelError(
                    f"the prior of '{name}' must be a continuous distribution of scipy.stats, "
                    f"called with its parameters, as in stats.norm(0, 1), not {prior!r}."
                )
        counts = np.bincount([k for own in places for k in own], minlength=len(self.start))
        for k in np.flatnonzero(counts != 1)[:1]:
            raise ModelError(
                f"'{free.labels[k]}' has {counts[k]} priors. Give each free parameter one."
            )
        self._places = places

    def __call__(self, params: Any) -> float:
        """Return the log density."""
        x = self.objective._free.read(params)
        prior = self._log_prior(x)
        value = self.objective._guarded(x, "value") if prior > -np.inf else None
        return -np.inf if value is None else prior + self.objective._log_density * value

    def gradient(self, params: Any) -> Any:
        """Return its gradient, in the form of the parameters. It is zero where there is none."""
        objective, x = self.objective, self.objective._free.read(params)
        found = objective._guarded(x, "gradient") if self._log_prior(x) > -np.inf else None
        found = 0 * x if found is None else objective._log_density * found + self._prior_slopes(x)
        return objective._free.like(params, found)

    def sample(
        self, draws: int, *, seed: int | None = None, chains: int | None = None
    ) -> dict[str, Array]:
        """Draw from the posterior with emcee, which the extra "sampling" installs.

        The result has an array for each parameter, by chain and draw, as ArviZ reads them. The
        chains start around the objective's minimum, and a warm-up is dropped.

        Parameters
        ----------
        draws
            For each chain.
        chains
            The default is four for each parameter, and at least eight.
        """
        try:
            import emcee
        except ImportError as error:
            raise ImportError('sampling needs emcee: pip install "colloc[sampling]".') from error

        size, draws = len(self.start), whole(draws, "draws", 1)
        chains = max(4 * size, 8) if chains is None else whole(chains, "chains", 2 * size + 2)
        check_size(draws, "each chain of this sample", "draws")
        check_size(chains * _WARM_UP, "the warm-up of so many chains", "draws")
        # The chains are held with their warm-up and their densities, and then copied.
        check_size(3 * draws * chains * (size + 1), "this sample", "numbers")
        rng, warm_up = (
            np.random.default_rng(None if seed is None else whole(seed, "seed", 0)),
            _WARM_UP + draws // 4,
        )
        state = emcee.State(
            self._first_points(chains, rng),
            random_state=np.random.RandomState(rng.integers(2**32)).get_state(),
        )
        sampler = emcee.EnsembleSampler(chains, size, self, moves=emcee.moves.DEMove())
        with held_warnings():
            sampler.run_mcmc(state, warm_up + draws)
        found = sampler.get_chain(discard=warm_up)
        with np.errstate(all="ignore"):
            memory = np.nan_to_num(emcee.autocorr.integrated_time(found, tol=0), nan=draws).max()
        if draws < _MIXED * memory:
            warn(
                f"the chains take {memory:.0f} draws or more to forget where they were, so "
                f"{draws} are few. Ask for at least {_MIXED * memory:.0f}."
            )
        free = self.objective._free
        return {
            name: found[..., free.places(name, "")].swapaxes(0, 1).reshape(chains, draws, *shape)
            for name, shape in free.shapes.items()
        }

    def __repr__(self) -> str:
        return f"Posterior(of {', '.join(self.free)})"

    def _each(self, method: str, x: Array) -> Array:
        """Return what a method of the priors gives for each entry of a vector."""
        found, shapes = np.empty(len(x)), self.objective._free.shapes
        for (name, prior), at in zip(self.priors.items(), self._places, strict=True):
            found[at] = np.ravel(getattr(prior, method)(x[at].reshape(shapes.get(name, ()))))
        return found

    def _log_prior(self, x: Array) -> float:
        with np.errstate(all="ignore"):
            return float(np.fmax(self._each("logpdf", x).sum(), -np.inf))

    def _quantiles(self, share: float) -> Array:
        return self._each("ppf", np.full(len(self.start), share))

    def _prior_slopes(self, x: Array) -> Array:
        lowest, lower, upper, highest = map(self._quantiles, (0.0, 0.25, 0.75, 1.0))
        step = 1e-5 * np.minimum(upper - lower, np.minimum(x - lowest, highest - x))
        with np.errstate(all="ignore"):
            slopes = (self._each("logpdf", x + step) - self._each("logpdf", x - step)) / (2 * step)
        return np.where(step > 0, slopes, 0.0)

    def _first_points(self, count: int, rng: np.random.Generator) -> Array:
        """Return draws from a normal approximation, at which the density is positive."""
        box, middle = (
            np.array([self._quantiles(1e-6), self._quantiles(1 - 1e-6)]),
            self._quantiles(0.5),
        )
        objective, precision = (
            self.objective._apart(),
            (1.35 / (self._quantiles(0.75) - self._quantiles(0.25))) ** 2,
        )
        best = descend(objective, self.start.clip(*box), box).x
        information = objective._guarded(best, "information")
        if information is None:
            raise ConvergenceError(
                f"the sampler has nowhere to start. The last failure was {objective.last_failure}"
            )
        information = -objective._log_density * information
        covariance = np.linalg.inv(information + np.diag(precision))
        centre, points = covariance @ (information @ best + precision * middle), list[Array]()
        for _ in range(100 * count):
            x = rng.multivariate_normal(centre, covariance, method="cholesky")
            points += [x] * bool(self(x) > -np.inf)
            if len(points) == count:
                return np.array(points)
        raise ConvergenceError(
            "the sampler has nowhere to start: the density is zero near its mode."
        )
