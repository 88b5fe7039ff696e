"""Markov chains that stand in for ``x' = mean + rho * (x - mean) + innovation``."""

from __future__ import annotations

import math

import numpy as np

from colloc.errors import ModelError
from colloc.shocks.chain import MarkovChain
from colloc.shocks.distribution import deviation
from colloc.support.arrays import finite, whole
from colloc.support.runtime import check_size


def rouwenhorst(
    n: int,
    *,
    rho: float,
    innovation_sd: float | None = None,
    stationary_sd: float | None = None,
    mean: float = 0.0,
) -> MarkovChain:
    """Return Rouwenhorst's chain, which has the AR(1)'s mean, variance and persistence exactly.

    Parameters
    ----------
    n
        The number of states.
    rho
        The autocorrelation, strictly between -1 and 1.
    innovation_sd, stationary_sd
        The standard deviation of the innovation or of the process. Give exactly one.
    mean
        The mean of the process, not its intercept.

    Examples
    --------
    >>> rouwenhorst(2, rho=0.8, stationary_sd=0.5).matrix
    array([[0.9, 0.1],
           [0.1, 0.9]])
    """
    n, rho, sd = _process(n, rho, innovation_sd, stationary_sd)
    # The state counts how many of n - 1 independent two-state chains are high.
    stay = np.array([1 - rho, 1 + rho]) / 2
    binomials = [np.ones(1)]
    for _ in range(n - 1):
        binomials.append(np.convolve(binomials[-1], stay))
    matrix = [np.convolve(binomials[high], binomials[n - 1 - high][::-1]) for high in range(n)]
    steps = (2 * np.arange(n) - (n - 1)) / math.sqrt(max(n - 1, 1))
    return MarkovChain(finite(mean, "mean") + sd * steps, matrix)


def tauchen(
    n: int,
    *,
    rho: float,
    innovation_sd: float | None = None,
    stationary_sd: float | None = None,
    mean: float = 0.0,
    width: float = 3.0,
) -> MarkovChain:
    """Return Tauchen's chain, on even points within `width` stationary deviations of the mean.

    The other parameters are those of `rouwenhorst`, the better choice for `rho` near one.

    Examples
    --------
    >>> tauchen(3, rho=0.5, stationary_sd=1, width=2).values
    array([-2.,  0.,  2.])
    """
    from scipy.special import ndtr

    n, rho, sd = _process(n, rho, innovation_sd, stationary_sd)
    if finite(width, "width") <= 0:
        raise ModelError(f"width must be positive, not {width}.")
    points = width * (2 * np.arange(n) - (n - 1)) / max(n - 1, 1)
    edges = np.concatenate([[-np.inf], (points[1:] + points[:-1]) / 2, [np.inf]])
    z = (edges - rho * points[:, None]) / math.sqrt(1 - rho**2)
    # Take each probability from the nearer tail, where it does not round to zero.
    matrix = np.where(z[:, :-1] > 0, -np.diff(ndtr(-z)), np.diff(ndtr(z)))
    return MarkovChain(finite(mean, "mean") + sd * points, matrix)


def _process(
    n: int, rho: float, innovation_sd: float | None, stationary_sd: float | None
) -> tuple[int, float, float]:
    """Return the number of states, the autocorrelation and the stationary deviation."""
    n, rho = whole(n, "n", 1), finite(rho, "rho")
    check_size(n * n, "a dense transition matrix of this size, counted by entry,")
    if abs(rho) >= 1:
        raise ModelError(f"rho={rho:g} gives no stationary process. It must lie inside (-1, 1).")
    if (innovation_sd is None) == (stationary_sd is None):
        raise ModelError("give exactly one of innovation_sd and stationary_sd.")
    if stationary_sd is None:
        return n, rho, deviation(innovation_sd, "innovation_sd") / math.sqrt(1 - rho**2)
    return n, rho, deviation(stationary_sd, "stationary_sd")
