"""Shocks that are drawn afresh each period."""

from __future__ import annotations

from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from colloc.errors import ModelError
from colloc.shocks.distribution import brief, deviation, normalised, outcomes
from colloc.shocks.law import Law
from colloc.support.arrays import Array, finite, floats, read_only, whole
from colloc.support.labels import column_labels, in_order_of


class Shock:
    """A fresh draw each period: before the choice if it is among `states`, and else after it.

    Parameters
    ----------
    values
        What can be drawn. Several shocks that are drawn together have a column each, and a tuple
        of names in the model.
    probs
        One probability for each value; or a name; or a function of states, controls and
        parameters that returns them, as a list or along the last axis of an array.

    Examples
    --------
    >>> found = Shock([0, 1], lambda effort: [1 - effort, effort])
    """

    _columns: list[Any] | None = None  # The names of the values' columns, if they had any.
    _law: Law | None = None  # What a quadrature rule stands for.

    def __init__(self, values: ArrayLike, probs: Any) -> None:
        self._values = outcomes(values, "a shock", joint=True)
        if names := column_labels(values):
            self._columns = names
        self._probs = probs
        self._fixed = not (callable(probs) or isinstance(probs, str))
        if self._fixed:
            entries = floats(in_order_of(values, probs, "probs"), "probs")
            if entries.shape != self._values.shape[:1]:
                raise ModelError(
                    f"a shock with {len(self._values)} values needs as many probabilities, "
                    f"but probs has shape {entries.shape}."
                )
            self._probs = normalised(entries, "probs")

    @property
    def values(self) -> Array:
        """What can be drawn."""
        return read_only(self._values)

    @property
    def probs(self) -> Any:
        """The probabilities, or the function or name that gives them."""
        return read_only(self._probs) if self._fixed else self._probs

    def __repr__(self) -> str:
        probs = brief(self._probs) if self._fixed else "state-dependent"
        return f"Shock({brief(self._values)}, probs={probs})"


def has_fixed_probs(shock: Shock) -> bool:
    """Return whether a shock's probabilities are numbers, and not a function or a name."""
    return shock._fixed


def law_of(shock: Shock) -> Law | None:
    """Return the continuous distribution that a shock stands for, if that is known."""
    return shock._law


def with_law(shock: Shock, family: Any, *parameters: float) -> Shock:
    """Note the `Law` that a new shock stands for."""
    shock._law = Law(family, parameters)
    return shock


def marginal(shock: Shock, values: Array) -> Shock:
    """Return the shock of one column of a shock's values, which need no second check."""
    if shock._values.ndim == 1:
        return shock
    other = object.__new__(Shock)
    other._values, other._probs, other._fixed = values, shock._probs, shock._fixed
    return other


def normal(n: int, *, mean: float = 0.0, sd: float) -> Shock:
    """Return a normal shock on `n` Gauss-Hermite points, exact for moments below ``2 * n``.

    Examples
    --------
    >>> normal(2, mean=1, sd=0.5)
    Shock([0.5, 1.5], probs=[0.5, 0.5])
    """
    points, weights = _gauss_hermite(whole(n, "n", 1))
    mean, sd = finite(mean, "mean"), deviation(sd, "sd")
    return with_law(Shock(mean + sd * points, weights), "norm", mean, sd)


def lognormal(n: int, *, mean_log: float = 0.0, sd_log: float) -> Shock:
    """Return the exponential of a `normal` shock. Its mean is one at ``mean_log=-sd_log**2/2``."""
    logs = normal(n, mean=finite(mean_log, "mean_log"), sd=deviation(sd_log, "sd_log"))
    if logs.values[-1] > np.log(np.finfo(float).max):
        raise ModelError(
            f"mean_log={mean_log} and sd_log={sd_log} make the shock overflow. "
            "They describe its logarithm, not its level."
        )
    return with_law(Shock(np.exp(logs.values), logs.probs), "lognorm", sd_log, 0, np.exp(mean_log))


@lru_cache(maxsize=32)
def _gauss_hermite(n: int) -> tuple[Array, Array]:
    if n > 200:
        raise ModelError(f"Gauss-Hermite weights overflow with n={n}. Use at most 200 points.")
    points, weights = np.polynomial.hermite_e.hermegauss(n)
    return points, weights / weights.sum()
