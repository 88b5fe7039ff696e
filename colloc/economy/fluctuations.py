"""An economy under recurring aggregate shocks, to first order.

Certainty equivalence then holds, so the response to an innovation is that to a foreseen change.
Each aggregate is a moving average of innovations, with those responses as its weights.
"""

from __future__ import annotations

import copy
import pickle
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from colloc.economy.checking import wanted
from colloc.economy.equilibrium import Equilibrium
from colloc.economy.innovations import check_known, deviation, moving_average, processes_of
from colloc.economy.linear import Linearised
from colloc.economy.reuse import steady_at
from colloc.errors import ConvergenceError, ModelError
from colloc.population.aggregates import Aggregates
from colloc.support.arrays import Array, finite, floats, whole
from colloc.support.display import Printable
from colloc.support.frames import pandas
from colloc.support.named import by_name
from colloc.support.portable import pickled
from colloc.support.runtime import check_size

if TYPE_CHECKING:
    from colloc.economy.series_likelihood import SeriesLikelihood

_ROUNDING = 1e-11  # A response this small beside the largest is that of a name held in place.
_LEFT = 1e-4  # The share of a variance that the last fifth of the dates may hold.


class Fluctuations(Printable):
    """The Gaussian process that an economy's names follow. `fluctuations` makes it.

    Attributes
    ----------
    steady, periods
        The steady state, which is each name's mean; and the length of the responses.
    """

    _drifting: frozenset[str] = frozenset()  # The names that an innovation moves for ever.
    _check = True  # For pickles of earlier releases.

    def __init__(
        self,
        steady: Equilibrium,
        shocks: dict[str, Any],
        noise: dict[str, Any],
        params: dict[str, Any],
        periods: int,
        check: bool,
    ) -> None:
        self.steady, self.periods, self._check = steady, periods, check
        self._shocks, self._noise, self._own = shocks, noise, params
        self._names = [name for name, value in steady.items() if not np.ndim(value)]
        for name in noise:
            check_known(name, self._names, "number in the economy named")
        self._errors = {
            n: deviation(f"the noise in '{n}'", x, self.params) for n, x in noise.items()
        }
        with np.errstate(all="ignore"):
            self._weights = self._responses()

    @property
    def params(self) -> dict[str, Any]:
        """The parameters: the economy's, and those of the shocks and the noise."""
        return dict(self.steady.economy.params) | self._own

    def with_params(self, /, **changes: Any) -> Fluctuations:
        """Return the same at other parameters, with the steady state found again if it moves."""
        for name in changes.keys() - self._own.keys():
            if name not in self.steady:
                check_known(name, self.params, "parameter")
            self.steady.economy._equations.check_parameter(name)
        own = self._own | _numbers({n: x for n, x in changes.items() if n in self._own})
        steady = steady_at(self.steady, {n: x for n, x in changes.items() if n not in own})
        return Fluctuations(steady, self._shocks, self._noise, own, self.periods, self._check)

    def responses(self, shock: str) -> Aggregates:
        """Return the change in each name after an innovation of one standard deviation."""
        check_known(shock, self._shocks, "shock to")
        column = list(self._shocks).index(shock)
        return Aggregates({name: self.weights(name)[:, column] for name in self._names})

    def weights(self, name: str) -> Array:
        """Return a name's moving average, with a row for each lag and a column for each shock."""
        check_known(name, self._names, "number in the economy named")
        return self._weights.get(name, np.zeros((self.periods, len(self._shocks)))).copy()

    def noise(self, name: str) -> float:
        """Return the standard deviation of the error with which a name is measured."""
        check_known(name, self._names, "number in the economy named")
        return self._errors.get(name, 0.0)

    def covariance(self, name: str, other: str | None = None, lag: ArrayLike = 0) -> Any:
        """Return the covariance of a name with another, or with itself, `lag` dates earlier."""
        lags = floats(lag, "lag")
        if not (np.isfinite(lags) & (lags == lags.round())).all():
            raise ModelError(f"a lag is a whole number of periods, not {lag!r}.")
        names = [name] if other in (None, name) else [name, other]
        table = np.pad(self.covariances(names)[0, -1], 1)
        found = table[lags.clip(-self.periods, self.periods).astype(int) + self.periods]
        return found if found.ndim else float(found)

    def covariances(self, names: Sequence[Any]) -> Array:
        """Return `covariance` for all pairs of names, at the lags from ``1 - periods`` on."""
        size = self.periods
        for name in self._drifting.intersection(names):
            raise ModelError(
                f"'{name}' has a unit root, and so no variance. Define its change, as in "
                f"`{name} - last_{name}`, and use that."
            )
        waves = np.fft.rfft([self.weights(name) for name in names], 2 * size, axis=1)
        found = np.fft.irfft(np.einsum("ifs,jfs->ijf", waves, waves.conj()), 2 * size)
        found[..., 0] += np.diag([self.noise(name) ** 2 for name in names])
        return np.roll(found, size - 1, axis=-1)[..., :-1]

    def std(self, name: str) -> float:
        """Return a name's standard deviation, which is infinite if it has a unit root."""
        if name in self._drifting:
            return np.inf
        return float(np.hypot(np.linalg.norm(self.weights(name)), self.noise(name)))

    def correlation(self, name: str, other: str | None = None, lag: ArrayLike = 0) -> Any:
        """Do as `covariance` does, for the correlation; nan if either name is constant."""
        spread = self.std(name) * self.std(name if other is None else other)
        return self.covariance(name, other, lag) / (spread or np.nan)

    def simulate(self, dates: int, seed: int | None = None) -> Aggregates:
        """Return each name's level at some dates, which start in the long-run distribution.

        The lasting part of a name with a unit root starts from the steady state.
        """
        size = whole(dates, "dates", 1) + self.periods - 1
        # Each shock has several transforms, which are complex and up to twice as long.
        check_size(size * (len(self._names) + 12 * len(self._shocks)), "this simulation", "numbers")
        rng = np.random.default_rng(None if seed is None else whole(seed, "seed", 0))
        length = 1 << size.bit_length()
        innovations = rng.standard_normal((size, len(self._shocks)))
        draws = np.fft.rfft(innovations, length, axis=0)
        paths = {name: np.full(int(dates), float(self.steady[name])) for name in self._names}
        for name, weights in self._weights.items():
            if name in self._drifting:
                paths[name] += (innovations[self.periods - 1 :] @ weights[-1]).cumsum()
                weights = weights - weights[-1]
            waves = (np.fft.rfft(weights, length, axis=0) * draws).sum(axis=1)
            paths[name] += np.fft.irfft(waves, length)[self.periods - 1 : size]
        for name, sd in self._errors.items():
            paths[name] += sd * rng.standard_normal(int(dates))
        return Aggregates(paths)

    def likelihood(
        self,
        data: Any,
        observed: Sequence[str],
        *,
        free: Sequence[str],
        deviations: bool = False,
        penalty: float = 1e10,
    ) -> SeriesLikelihood:
        """Return minus the exact Gaussian log-likelihood of some series, for `estimate`.

        Parameters
        ----------
        data
            A frame or a dictionary with a row for each date. Entries may be missing. Rows that have
            dates, in an index or a column, are read by them.
        observed
            The names of the economy that are columns of the data.
        free
            The parameters that vary: of the shocks, the noise, the economy or its household.
        deviations
            Whether the data are differences from the steady state, and not levels.
        penalty
            The value at parameters that are out of range, or give no unique equilibrium.
        """
        from colloc.economy.series_likelihood import SeriesLikelihood

        return SeriesLikelihood(self, data, observed, free, deviations, penalty)

    def to_frame(self) -> Any:
        """Return a pandas frame of each moving name's moments and shares of variance."""
        return pandas().DataFrame(self._rows()).T.rename_axis("name")

    def __repr__(self) -> str:
        rows = self._rows()
        heads = "".join(f"{head:>17}" for head in next(iter(rows.values()), ()))
        lines = [f"  {n:<12}" + "".join(f"{x:>17.5g}" for x in rows[n].values()) for n in rows]
        return "\n".join([f"{'Fluctuations':<14}{heads}", *lines])

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {
            "_shocks": pickled((self._shocks, self._noise)),
            "_noise": {},
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._shocks, self._noise = pickle.loads(state["_shocks"])

    def _rows(self) -> dict[str, dict[str, float]]:
        rows = {}
        for name in (name for name in self._names if 0 < self.std(name) < np.inf):
            sd, parts = self.std(name), (self.weights(name) ** 2).sum(axis=0)
            rows[name] = {"mean": self.steady[name], "std": sd}
            rows[name]["autocorrelation"] = self.correlation(name, lag=1)
            rows[name] |= {f"from_{s}": x / sd**2 for s, x in zip(self._shocks, parts, strict=True)}
        return rows

    def _responses(self) -> dict[str, Array]:
        paths, params = {}, self.params
        for (name, given), column in zip(
            self._shocks.items(), np.eye(len(self._shocks)), strict=True
        ):
            paths[name] = np.outer(moving_average(name, given, params, self.periods), column)
        linearised = Linearised.of(self.steady, self.periods, paths)
        linearised.warn(self._check)
        found = linearised.responses(paths)
        peaks = {name: np.abs(x).max(axis=0) for name, x in found.items()}
        floor = _ROUNDING * np.max([*peaks.values()], axis=0)
        found = {name: np.where(peaks[name] <= floor, 0.0, x) for name, x in found.items()}
        self._drifting = frozenset(
            name
            for name in linearised.drifting & found.keys()
            if (np.abs(found[name][-1]) > _LEFT * peaks[name]).any()
        )
        for name, x in found.items():
            x = x - x[-1] * (name in self._drifting)
            shares = np.nan_to_num(
                (x[self.periods * 4 // 5 :] ** 2).sum(axis=0) / (found[name] ** 2).sum(axis=0)
            )
            if not (np.isfinite(x).all() and shares.max() <= _LEFT):
                raise ConvergenceError(
                    f"{self.periods} periods are too few for the responses to die out: the last "
                    f"fifth of them holds {shares.max():.2%} of the variance of '{name}' "
                    f"from '{list(self._shocks)[shares.argmax()]}'. Give more `periods`."
                )
        return found


def fluctuations(
    steady: Equilibrium,
    shocks: Mapping[str, Any],
    *,
    noise: Mapping[str, Any] | None = None,
    params: Mapping[str, Any] | None = None,
    periods: int = 300,
    check: str | None = "warn",
) -> Fluctuations:
    """Return an economy's first-order fluctuations: their moments, simulations and likelihood.

    Wherever a number is expected, a parameter's name or a function of parameters will do.

    Parameters
    ----------
    steady
        The result of `equilibrium`.
    shocks
        Parameter to the process of its difference from the steady state. That is an AR(1), as
        ``{"rho": 0.8, "innovation_sd": 0.01}`` or with a "stationary_sd"; or the weights of a
        moving average of standard normal innovations. The shocks are independent.
    noise
        Name to the standard deviation of an error in its measurement, which is drawn afresh at each
        date. It enters moments, simulations and the likelihood, and affects no other name.
    params
        The values of further parameters, which the shocks and the noise use.
    periods
        The number of dates over which every response dies out.
    check
        "warn" if a small nonlinear step disagrees by over 3%, or None to save that time.

    Raises
    ------
    ConvergenceError
        If a response has not died out by then.

    Examples
    --------
    >>> import colloc as cl
    >>> steady = cl.equilibrium(cl.gallery.krusell_smith(n=40, n_income=3))
    >>> cycle = fluctuations(steady, {"Z": {"rho": 0.8, "innovation_sd": 0.01}})
    >>> cycle.std("C") < cycle.std("Y")
    True
    """
    if not isinstance(steady, Equilibrium):
        raise ModelError(
            f"fluctuations needs the result of equilibrium, not {type(steady).__name__}."
        )
    check_size(periods := whole(periods, "periods", 2), "each response", "periods")
    own, processes = _numbers(by_name(params, "params")), processes_of(shocks, steady)
    if not processes:
        raise ModelError("give some shock, as in {'Z': {'rho': 0.8, 'innovation_sd': 0.01}}.")
    for name in processes:
        steady.economy._equations.check_parameter(name)
        if np.ndim(steady[name]):
            raise ModelError(f"'{name}' is an array. Scale it by a number, and shock that.")
    for name in own.keys() & steady.keys():
        raise ModelError(f"the economy already has a '{name}'. Give this parameter another name.")
    processes = {n: x if callable(x) else copy.deepcopy(x) for n, x in processes.items()}
    check_size(4 * periods * len(processes) * len(steady), "these responses", "numbers")
    errors = by_name(noise, "noise", steady)
    return Fluctuations(steady, processes, errors, own, periods, wanted(check))


def _numbers(params: Mapping[str, Any]) -> dict[str, Any]:
    return {
        name: (floats if np.iterable(value) and type(value) is not str else finite)(
            value, f"the parameter '{name}'"
        )
        for name, value in params.items()
    }
