"""Rewards whose form tells solvers something that a plain function cannot."""

from __future__ import annotations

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
    # NumPy's powers and logarithms are several times faster than a compiled loop's.
    if gamma == 1 or shifted:
        value = np.log(level.ravel())
        if gamma != 1:
            value = np.expm1((1 - gamma) * value)
    else:
        value = np.abs(level.ravel()) ** (1.0 - gamma)
    slopes = np.empty((2, len(value) * (type(c) is Jet)))
    _finish_utility(level.ravel(), float(gamma), float(shifted), value, slopes)
    value = value.reshape(level.shape)
    if type(c) is not Jet:
        return value
    return c.chain(value, slopes[0].reshape(level.shape), slopes[1].reshape(level.shape))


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
        value = where(zero & ~np.isfinite(plain(value)), 0.0, value)
    return weight * value


def _varying_utility(c: Quantity, gamma: Quantity) -> Quantity:
    lowest = np.min(plain(gamma), initial=0)
    if lowest < 0:
        raise ModelError(f"CRRA needs gamma >= 0, not {lowest:g}. It is risk aversion.")
    is_log = plain(gamma) == 1
    exponent = where(is_log, 1.0, 1.0 - gamma)
    return where(plain(c) < 0, -np.inf, where(is_log, np.log(c), c**exponent / exponent))


@kernel
def _finish_utility(c: Array, gamma: float, shift: float, value: Array, slopes: Array) -> None:
    """Turn powers or logarithms into utilities, and write two derivatives if there is room."""
    for p in range(slopes.shape[1]):
        inverse = 1.0 / c[p]
        slope = inverse if gamma == 1.0 else (value[p] + shift) * inverse
        slopes[0, p], slopes[1, p] = slope, -gamma * slope * inverse
    scale = 1.0 if gamma == 1.0 else 1.0 / (1.0 - gamma)
    for p in range(len(c)):
        value[p] = value[p] * scale if c[p] >= 0.0 else -np.inf
