"""Chains and shocks of several variables. Their values have a column for each."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from functools import reduce

import numpy as np
from numpy.typing import ArrayLike

from colloc.errors import ModelError
from colloc.shocks.chain import MarkovChain
from colloc.shocks.quadrature import Shock, has_fixed_probs
from colloc.support.arrays import Array, floats, product, whole
from colloc.support.labels import column_labels, permutation, row_labels
from colloc.support.runtime import check_size


def var_chain(
    sizes: int | Sequence[int], *, coefficients: ArrayLike, innovation_covariance: ArrayLike
) -> MarkovChain:
    """Return a chain for ``x' = coefficients @ x + innovation``, with a column for each state.

    QuantEcon's ``discrete_var`` simulates a million periods with normal innovations, rounds them
    to an even grid, and counts the moves, as Schmitt-Grohé and Uribe do. The seed is fixed, so
    the chain is the same each time. Points that are never visited are left out. Each grid is as
    wide as keeps its variable's variance. The mean is zero; `MarkovChain.map` shifts it.

    Sampling leaves errors near 1% in the variances, and more for roots above 0.99. Rounding
    weakens every correlation: an autocorrelation of 0.9 becomes about 0.83 on 5 points, 0.87 on
    9 and 0.89 on 15. The chain is not smooth in its arguments, so take no derivatives in them.

    Parameters
    ----------
    sizes
        The number of points for each variable, or one number for all.
    coefficients
        A square matrix, whose eigenvalues lie inside the unit circle. Row i gives tomorrow's
        mean of variable i.
    innovation_covariance
        The covariance matrix of the innovations, with variances on its diagonal.

    Examples
    --------
    >>> persistence, covariance = [[0.7, 0.1], [0, 0.5]], [[1, 0.2], [0.2, 1]]
    >>> var_chain([5, 3], coefficients=persistence, innovation_covariance=covariance).values.shape
    (15, 2)
    """
    from quantecon.markov import discrete_var
    from scipy.linalg import solve_discrete_lyapunov

    _check_order(
        coefficients=coefficients, innovation_covariance=innovation_covariance, sizes=sizes
    )
    matrix = _square(coefficients, "coefficients")
    root = _square_root(innovation_covariance, "innovation_covariance")
    if root.shape != matrix.shape:
        raise ModelError(
            f"coefficients has shape {matrix.shape}, but innovation_covariance has {root.shape}. "
            "Give each a row and a column for every variable."
        )
    counts = _counts(sizes, "sizes", len(matrix), least=2)
    check_size(math.prod(counts) ** 2, "a dense transition matrix of this size, counted by entry,")
    radius = np.abs(np.linalg.eigvals(matrix)).max()
    if radius > 1 - 1e-12:
        raise ModelError(
            f"coefficients has an eigenvalue of modulus {radius:.6g}, which gives no stationary "
            "process. All must lie below 1: remove the trend, or lower the persistence."
        )
    variances = solve_discrete_lyapunov(matrix, root @ root.T).diagonal()
    if variances.min() <= 0:
        raise ModelError(
            f"no innovation ever moves variable {variances.argmin()} of the VAR. Leave it out, "
            "or give it a positive variance in innovation_covariance."
        )
    widths = np.array([_width(n) for n in counts])
    chain = discrete_var(matrix, root, counts, std_devs=widths, random_state=0)
    return MarkovChain(chain.state_values, chain.P)


def multivariate_normal(
    n: int | Sequence[int], *, mean: ArrayLike = 0.0, covariance: ArrayLike
) -> Shock:
    """Return correlated normal shocks on a product of Gauss-Hermite rules.

    Moments of total degree below twice the smallest `n` are exact.

    Parameters
    ----------
    n
        The number of points for each variable, or one number for all.
    mean
        The mean of each variable, or one for all.
    covariance
        The covariance matrix, with variances on its diagonal. It may be singular.

    Examples
    --------
    >>> pair = multivariate_normal(3, covariance=[[1, 0.5], [0.5, 2]])
    >>> float((pair.probs @ pair.values.prod(axis=1)).round(9))
    0.5
    """
    from quantecon.quad import qnwnorm

    _check_order(covariance=covariance, mean=mean, n=n)
    root = _square_root(covariance, "covariance")
    counts = _counts(n, "n", len(root), least=1)
    check_size(math.prod(counts), "this product of rules, for which sobol can stand in,")
    if max(counts) > 100:
        raise ModelError(f"n={n} is too many Gauss-Hermite points. Use at most 100 a variable.")
    points, weights = qnwnorm(counts)
    deviations = points.reshape(-1, len(root)) @ root.T
    return Shock(_for_each(mean, "mean", len(root)) + deviations, weights)


def sobol(n: int, *, mean: ArrayLike = 0.0, covariance: ArrayLike, seed: int = 0) -> Shock:
    """Return `n` equally likely draws of correlated normals, from a scrambled Sobol sequence.

    The number of draws need not grow with the number of variables, as that of a product of rules
    does. No moment is exact. Errors fall nearly as ``1 / n``, and another seed shows their size.

    Parameters
    ----------
    n
        The number of draws, a power of two.
    mean, covariance
        As in `multivariate_normal`.
    seed
        The seed of the scrambling.

    Examples
    --------
    >>> sobol(256, covariance=np.eye(6)).values.shape
    (256, 6)
    """
    from scipy.special import ndtri
    from scipy.stats import qmc

    _check_order(covariance=covariance, mean=mean)
    n, root = whole(n, "n", 1), _square_root(covariance, "covariance")
    if n.bit_count() != 1:
        above = 2 ** n.bit_length()
        raise ModelError(
            f"Sobol points are balanced only if n is a power of two, not {n}. "
            f"Use {above // 2} or {above}."
        )
    check_size(n, "this shock")
    check_size(n * len(root), "this shock", "numbers")
    sequence = qmc.Sobol(len(root), bits=30, seed=whole(seed, "seed", 0))
    # The points are multiples of 2**-30. Half a step keeps them off zero, whose quantile is -inf.
    points = ndtri(sequence.random(n) + 2.0**-31)
    return Shock(_for_each(mean, "mean", len(root)) + points @ root.T, np.full(n, 1 / n))


def independent(*shocks: Shock) -> Shock:
    """Return every combination of independent shocks as one, with their columns side by side.

    Examples
    --------
    >>> both = independent(Shock([0, 1], [0.1, 0.9]), Shock([2, 3], [0.5, 0.5]))
    >>> both.values.tolist(), both.probs.tolist()
    ([[0, 2], [0, 3], [1, 2], [1, 3]], [0.05, 0.05, 0.45, 0.45])
    """
    if not shocks or not all(isinstance(shock, Shock) for shock in shocks):
        raise ModelError(
            f"independent takes one or more shocks, each as its own argument, not {shocks!r}."
        )
    if not all(has_fixed_probs(shock) and shock.values.dtype.kind != "U" for shock in shocks):
        raise ModelError(
            "independent needs numbers for values and probabilities. Give a shock with labels, or "
            "with a function for probs, its own name in the model: it is independent there too."
        )
    check_size(math.prod(len(shock.values) for shock in shocks), "this product of shocks")
    rows = product(*(np.arange(len(shock.values)) for shock in shocks))
    values = np.column_stack([shock.values[at] for shock, at in zip(shocks, rows, strict=True)])
    return Shock(values, reduce(np.kron, (shock.probs for shock in shocks)))


def _width(n: int) -> float:
    """Return the end of the `n` even points on which a rounded standard normal has variance one."""
    from scipy.optimize import brentq
    from scipy.special import ndtr

    unit = np.linspace(-1, 1, n)
    edges = np.concatenate([[-np.inf], (unit[1:] + unit[:-1]) / 2, [np.inf]])
    return brentq(lambda end: np.diff(ndtr(end * edges)) @ (end * unit) ** 2 - 1, 0.5, n**0.5)


def _check_order(**given: object) -> None:
    """Refuse labels in several orders, which leave that of the result's columns in doubt."""
    found = {
        f"the {side} of {name}": labels
        for name, x in given.items()
        for side, labels in (("rows", row_labels(x)), ("columns", column_labels(x)))
        if labels
    }
    for (one, first), (other, second) in itertools.combinations(found.items(), 2):
        if (order := permutation(first, second)) and order != sorted(order):
            raise ModelError(
                f"{one} are {first}, but {other} are {second}. Put both in the order of the "
                "variables' names in the model."
            )


def _square(given: ArrayLike, what: str) -> Array:
    matrix = np.atleast_2d(floats(given, what))
    if matrix.shape != (len(matrix),) * 2 or not np.isfinite(matrix).all():
        raise ModelError(
            f"{what} must be a square matrix of finite numbers, not {given!r}. "
            "np.diag makes one from its diagonal."
        )
    return matrix


def _square_root(covariance: ArrayLike, what: str) -> Array:
    """Return R with ``R @ R.T == covariance``, continuous in it even where it is singular."""
    matrix = _square(covariance, what)
    if matrix.diagonal().min() < 0:
        raise ModelError(f"{what} has a negative variance on its diagonal: {matrix.diagonal()}.")
    # Working on correlations keeps small variances accurate beside large ones.
    sd = np.sqrt(matrix.diagonal())
    units = np.where(sd > 0, sd, 1)
    correlations = matrix / np.outer(units, units)
    if not np.allclose(correlations, correlations.T, rtol=0, atol=1e-9):
        raise ModelError(f"{what} must be symmetric. If this is its factor C, give C @ C.T.")
    eigenvalues, vectors = np.linalg.eigh(correlations)
    if eigenvalues[0] < -1e-12:
        raise ModelError(
            f"{what} is not positive semidefinite: no variables have such strong correlations. "
            "Shrink the entries off its diagonal, which are covariances."
        )
    return sd[:, None] * (vectors * np.sqrt(eigenvalues.clip(0))) @ vectors.T


def _counts(given: int | Sequence[int], what: str, variables: int, least: int) -> list[int]:
    return [whole(n, what, least) for n in _for_each(given, what, variables).tolist()]


def _for_each(given: ArrayLike, what: str, variables: int) -> Array:
    entries = floats(given, what)
    if entries.shape not in ((), (variables,)) or not np.isfinite(entries).all():
        raise ModelError(
            f"{what} must be one finite number, or one for each of the {variables} variables, "
            f"not {given!r}."
        )
    return np.broadcast_to(entries, variables)
