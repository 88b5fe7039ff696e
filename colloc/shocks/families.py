"""Shocks from other distributions than the normal."""

from __future__ import annotations

from collections.abc import Callable
from itertools import pairwise
from typing import Any

import numpy as np

from colloc.errors import ModelError
from colloc.shocks.quadrature import Shock, with_law
from colloc.support.arrays import Array, finite, whole
from colloc.support.runtime import check_size


def uniform(n: int, *, lower: float = 0.0, upper: float = 1.0) -> Shock:
    """Return a uniform shock on `n` Gauss-Legendre points, exact for moments below ``2 * n``.

    Examples
    --------
    >>> uniform(3, lower=0, upper=2)
    Shock([0.2254, 1, 1.775], probs=[0.2778, 0.4444, 0.2778])
    """
    n, lower, width = _points(n), *_support(lower, upper)
    points, weights = _gauss_jacobi(n, 1.0, 1.0, f"uniform({n})")
    return with_law(Shock(lower + width * points, weights), "uniform", lower, width)


def beta(n: int, *, a: float, b: float, lower: float = 0.0, upper: float = 1.0) -> Shock:
    """Return a beta shock on `n` Gauss-Jacobi points, exact for moments below ``2 * n``.

    The density is proportional to ``(x - lower)**(a - 1) * (upper - x)**(b - 1)``.

    Examples
    --------
    >>> beta(2, a=2, b=2)
    Shock([0.2764, 0.7236], probs=[0.5, 0.5])
    """
    n, a, b = _points(n), _positive(a, "a"), _positive(b, "b")
    lower, width = _support(lower, upper)
    points, weights = _gauss_jacobi(n, a, b, f"beta({n}, a={a:g}, b={b:g})")
    return with_law(Shock(lower + width * points, weights), "beta", a, b, lower, width)


def gamma(n: int, *, shape: float, scale: float = 1.0) -> Shock:
    """Return a gamma shock on `n` Gauss-Laguerre points, exact for moments below ``2 * n``.

    Its mean is ``shape * scale``, and its variance ``shape * scale**2``.

    Examples
    --------
    >>> gamma(2, shape=3, scale=0.5)
    Shock([1, 3], probs=[0.75, 0.25])
    """
    from scipy.special import roots_genlaguerre

    n, shape, scale = _points(n), _positive(shape, "shape"), _positive(scale, "scale")
    call = f"gamma({n}, shape={shape:g})"
    points = _roots(lambda: roots_genlaguerre(n, shape - 1), call)
    weights = _weights(points, points, shape, call)
    return with_law(Shock(scale * points, weights), "gamma", shape, 0.0, scale)


def equiprobable(n: int, distribution: Any) -> Shock:
    """Return a shock whose values are the means of `n` equally likely bins of a distribution.

    The mean is exact. The variance is too small by that within the bins: for a normal, by 6.6%
    on 7 points and by 1.6% on 21.

    Parameters
    ----------
    n
        The number of bins.
    distribution
        A frozen continuous distribution from ``scipy.stats``, with a finite mean.

    Examples
    --------
    >>> from scipy import stats
    >>> equiprobable(2, stats.expon(scale=1))
    Shock([0.3069, 1.693], probs=[0.5, 0.5])
    """
    from scipy import stats

    n = whole(n, "n", 1)
    check_size(n, "this shock", "integrals")
    if not isinstance(getattr(distribution, "dist", None), stats.rv_continuous):
        raise ModelError(
            "equiprobable needs a continuous distribution from scipy.stats, called with its "
            f"parameters, such as stats.lognorm(0.1), not {distribution!r}. For a discrete one, "
            "give its values and probabilities to Shock."
        )
    mean = distribution.mean()
    if np.ndim(mean) or not np.isfinite(mean):
        raise ModelError(
            f"equiprobable needs a distribution with one finite mean, not {mean}. Check its "
            "parameters, and give one number for each."
        )
    # A bin's mean is that of the quantile function over it. The last follows from the mean of
    # the whole, which spares an integral over an upper tail that may be heavy.
    tolerance = 1e-11 * (distribution.ppf(0.75) - distribution.ppf(0.25)) / n
    bins = [*pairwise(np.arange(n) / n)]
    means = [n * area for area in _integrals(distribution.ppf, bins, tolerance)]
    shock = Shock([*means, n * mean - sum(means)], np.full(n, 1 / n))
    return with_law(shock, distribution)


def _integrals(f: Callable[[Any], Any], bins: list[Any], tolerance: float) -> list[float]:
    """Integrate over each bin. A call of `f` costs as much for one point as for hundreds."""
    from scipy.integrate import quad

    # A dry run shows where `quad` looks first, which for most bins is all that it needs.
    first: list[float] = []

    def note(x: float) -> float:
        first.append(x)
        return 0.0

    for low, high in bins:
        quad(note, low, high)
    known = dict(zip(first, f(np.array(first)).tolist(), strict=True))
    recalled = lambda x: known[x] if x in known else f(x)
    return [quad(recalled, low, high, epsabs=tolerance, epsrel=1e-11)[0] for low, high in bins]


def _gauss_jacobi(n: int, a: float, b: float, call: str) -> tuple[Array, Array]:
    """Return the Gaussian rule for a beta distribution on the unit interval."""
    from scipy.special import roots_jacobi

    roots = _roots(lambda: roots_jacobi(n, b - 1, a - 1), call)
    points = (1 + roots) / 2
    return points, _weights(points, (1 + roots) * (1 - roots), a / (a + b), call)


def _roots(rule: Callable[[], Any], call: str) -> Array:
    """Return the points of one of SciPy's rules."""
    try:
        with np.errstate(all="ignore"):
            return rule()[0]
    except (ValueError, ArithmeticError) as error:
        raise _not_found(call) from error


def _weights(points: Array, factor: Array, mean: float, call: str) -> Array:
    """Return a Gaussian rule's probabilities, in proportion to ``1 / (factor * p'(x)**2)``.

    The polynomial ``p`` has the points as its roots. SciPy's own weights sum to the integral of
    a density that is not normalised, which overflows for a gamma of shape 172.
    """
    with np.errstate(all="ignore"):
        slopes = [np.log(np.abs(x - np.delete(points, k))).sum() for k, x in enumerate(points)]
        logs = -np.log(factor) - 2 * np.array(slopes)
        weights = np.exp(logs - logs.max())
        weights /= weights.sum()
    if not abs(weights @ points - mean) <= 1e-7 * mean:
        raise _not_found(call)
    return weights


def _not_found(call: str) -> ModelError:
    return ModelError(
        f"the Gaussian rule for {call} cannot be found, as happens with extreme parameters. "
        "Try fewer points, or equiprobable with the distribution from scipy.stats."
    )


def _points(n: int) -> int:
    """Return the size of a Gaussian rule, whose every point takes a recurrence as long."""
    n = whole(n, "n", 1)
    check_size(n * n, f"finding a Gaussian rule with n={n}", "numbers")
    return n


def _positive(value: float, what: str) -> float:
    number = finite(value, what)
    if number <= 0:
        raise ModelError(f"{what} must be positive, not {value}.")
    return number


def _support(lower: float, upper: float) -> tuple[float, float]:
    """Return the lower end of an interval, and its width."""
    lower, upper = finite(lower, "lower"), finite(upper, "upper")
    if lower > upper:
        raise ModelError(f"lower={lower:g} lies above upper={upper:g}. Swap them.")
    return lower, upper - lower
