"""Rewards whose form tells solvers something that a plain function cannot."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from colloc.basis.arrays import Array
from colloc.basis.runtime import kernel
from colloc.errors import ModelError
from colloc.model.jet import Jet, Quantity, plain, where
from colloc.model.variables import describe

# This close to gamma = 1 the constant 1 / (1 - gamma) would round away what depends on c.
NEAR_LOG = 1e-3


@dataclass(frozen=True, repr=False)
class CRRA:
    """The reward ``weight * c**(1 - gamma) / (1 - gamma)``, or ``weight * log(c)`` at one.

    Negative consumption is infeasible. Each argument is a number, a name or a function.
    Solvers know this reward's inverse, so they can approximate a certainty equivalent, which
    is nearly linear, in place of the value.

    Examples
    --------
    >>> CRRA("c", "gamma")
    CRRA('c', 'gamma')
    """

    consumption: Any
    gamma: Any
    weight: Any = 1.0

    def __repr__(self) -> str:
        weight = "" if self.weight == 1.0 else f", weight={describe(self.weight)}"
        return f"CRRA({describe(self.consumption)}, {describe(self.gamma)}{weight})"


@dataclass(frozen=True, repr=False)
class EpsteinZin:
    """Recursive preferences, given as a model's `reward`.

    With ``rho = 1 - 1 / elasticity`` and ``g = 1 - risk_aversion``, the value is
    ``V = ((1 - beta) * c**rho + beta * E[V'**g]**(rho / g))**(1 / rho)``, in units of
    consumption. Either parameter may be one. A finite horizon without a terminal value drops
    the second term in its last period.

    Parameters
    ----------
    consumption
        A name or a function.
    risk_aversion, elasticity
        Relative risk aversion, and the elasticity of intertemporal substitution: numbers, or
        names or functions of parameters.

    Examples
    --------
    >>> EpsteinZin("c", risk_aversion=10, elasticity=1.5)
    EpsteinZin('c', risk_aversion=10, elasticity=1.5)
    """

    consumption: Any
    risk_aversion: Any
    elasticity: Any

    def __repr__(self) -> str:
        return (
            f"EpsteinZin({describe(self.consumption)}, risk_aversion="
            f"{describe(self.risk_aversion)}, elasticity={describe(self.elasticity)})"
        )


def utility(c: Quantity, gamma: Quantity, shifted: bool = False) -> Quantity:
    """Return CRRA utility, which is ``-inf`` below zero; `shifted` subtracts its value at one."""
    if not isinstance(gamma, float | int):
        return _varying_utility(c, gamma)
    level = np.asarray(plain(c), dtype=float)
    rows = np.empty((3 if type(c) is Jet else 1, *level.shape))
    rows[0] = level
    to_utility(rows, gamma, shifted, 1.0, False)
    return c.chain(rows[0], rows[1], rows[2]) if type(c) is Jet else rows[0]


def to_utility(rows: Array, gamma: float, shifted: bool, weight: float, chained: bool) -> None:
    """Turn consumption into weighted utility in place, and fill any further rows with derivatives.

    If `chained`, those rows come in as consumption's own first and second derivatives.
    """
    flat = rows.reshape(len(rows), -1)
    # NumPy's powers and logarithms beat a compiled loop's, unless a few products will do.
    if gamma == 1 or shifted:
        powers = np.log(flat[0]) if gamma == 1 else np.expm1((1 - gamma) * np.log(flat[0]))
    else:
        powers = (
            flat[0, :0] if gamma % 1 == 0 and 1 < gamma <= 32 else np.abs(flat[0]) ** (1.0 - gamma)
        )
    _finish_utility(flat, powers, float(gamma), float(shifted), weight, chained)


def inverse_utility(u: Quantity, gamma: float, shifted: bool = False) -> Quantity:
    """Return the consumption whose `utility` is `u`; that of ``-inf`` is zero."""
    level = plain(u)
    if gamma == 1:
        c = np.exp(level)
    elif shifted:
        c = np.exp(np.log1p(np.maximum((1 - gamma) * level, -1.0)) / (1 - gamma))
    else:
        c = np.maximum((1 - gamma) * level, 0.0) ** (1 / (1 - gamma))
    if type(u) is not Jet:
        return c
    slope = c**gamma
    return u.chain(c, slope, gamma * slope * slope / c)


def weighted(weight: Quantity, value: Quantity) -> Quantity:
    """Return the product, in which a weight of zero cancels even an infinite value."""
    if type(weight) is float:
        return value if weight == 1.0 else weight * value if weight else 0.0
    zero = np.equal(plain(weight), 0)
    if zero.any():
        # A weight that moves needs the value for its own derivative.
        moves = type(weight) is Jet
        value = where(zero & ~np.isfinite(plain(value)) if moves else zero, 0.0, value)
    return weight * value


def expectation(values: Quantity, chances: Quantity, shape: tuple[int, ...], tilt: float) -> Any:
    """Return the mean along the first axis of `shape` or, tilted, ``log E exp(tilt v) / tilt``."""

    def mean(terms: Quantity) -> Quantity:
        terms = weighted(chances, terms)
        total = lambda term: np.broadcast_to(term, shape).sum(axis=0)
        return terms.map(total) if type(terms) is Jet else total(terms)

    if not tilt:
        return mean(values)
    possible = np.where(plain(chances) > 0, tilt * plain(values), -np.inf)
    return _tilted(lambda f: mean(f(values)), np.broadcast_to(possible, shape).max(axis=0), tilt)


def epstein_zin(c: Quantity, beta: Quantity, later: Quantity | None, elasticity: float) -> Quantity:
    """Return the logarithm of the value, given that of tomorrow's certainty equivalent."""
    now, rho = utility(c, 1.0), 1 - 1 / elasticity

    def mean(f: Callable[[Quantity], Quantity]) -> Quantity:
        return weighted(1 - beta, f(now)) + (0.0 if later is None else weighted(beta, f(later)))

    if not rho:
        return mean(lambda v: v)
    largest = rho * plain(now)
    if later is None:  # The weights do not sum to one.
        near_log = abs(rho) < NEAR_LOG
        return (1 - beta) * now if near_log else now + np.log(1 - beta) / rho
    largest = np.maximum(largest, np.where(plain(beta) > 0, rho * plain(later), -np.inf))
    return where(plain(c) >= 0, _tilted(mean, largest, rho), -np.inf)


def _tilted(mean: Callable[..., Quantity], largest: Array, tilt: float) -> Quantity:
    """Return ``log(mean(exp(tilt v))) / tilt``. Measured from the `largest`, nothing overflows."""
    largest = np.where(np.isfinite(largest), largest, 0.0)
    grow, shrink = (np.expm1, np.log1p) if abs(tilt) < NEAR_LOG else (np.exp, np.log)
    return (shrink(mean(lambda v: grow(tilt * v - largest))) + largest) / tilt


def _varying_utility(c: Quantity, gamma: Quantity) -> Quantity:
    lowest = np.min(plain(gamma), initial=0)
    if lowest < 0:
        raise ModelError(f"CRRA needs gamma >= 0, not {lowest:g}. It is risk aversion.")
    is_log = plain(gamma) == 1
    exponent = where(is_log, 1.0, 1.0 - gamma)
    return where(plain(c) < 0, -np.inf, where(is_log, np.log(c), c**exponent / exponent))


@kernel
def _finish_utility(
    rows: Array, powers: Array, gamma: float, shift: float, weight: float, chained: bool
) -> None:
    """Turn powers or logarithms of ``rows[0]`` into utilities; given none, multiply out."""
    count = rows.shape[1]
    if len(powers) < count:
        powers, square, exponent = np.ones(count), np.empty(count), int(gamma - 1)
        for p in range(count):
            square[p] = 1.0 / abs(rows[0, p])
        while exponent:
            for p in range(count):
                powers[p] *= square[p] if exponent & 1 else 1.0
                square[p] *= square[p]
            exponent >>= 1
    for p in range(count if len(rows) > 1 else 0):
        inverse = 1.0 / rows[0, p]
        slope = weight * (inverse if gamma == 1.0 else (powers[p] + shift) * inverse)
        first, second = (rows[1, p], rows[2, p]) if chained else (1.0, 0.0)
        bend = -gamma * inverse * first * first
        rows[1, p], rows[2, p] = slope * first, slope * (bend + second)
    scale = weight if gamma == 1.0 else weight / (1.0 - gamma)
    for p in range(count):
        rows[0, p] = powers[p] * scale if rows[0, p] >= 0.0 else -np.inf
