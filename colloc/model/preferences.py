"""Rewards whose form tells solvers something that a plain function cannot."""

from __future__ import annotations

import functools
import operator
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from colloc.errors import ModelError
from colloc.graph.macro import macro
from colloc.graph.parameters import plain
from colloc.graph.traced import Quantity, apply, constant, following, is_traced
from colloc.model.variables import describe
from colloc.support.arrays import Array

# This close to gamma = 1 the constant 1 / (1 - gamma) would round away what depends on c.
NEAR_LOG = 1e-3
_AT_LOG = 1e-8  # And this close, a power's first-order series is exact to rounding.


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
    if is_traced(gamma) and shifted and abs(1 - plain(gamma)) < _AT_LOG:
        return _series_utility(c, 1.0 - gamma)
    if not isinstance(gamma, float | int) and not shifted:
        return _varying_utility(c, gamma)
    if not is_traced(gamma) and gamma == 1:
        return _log_utility(c)
    return (_shifted_utility if shifted else _power_utility)(c, 1.0 - gamma, 1 / (1 - gamma))


@macro
def _log_utility(c: Quantity) -> Quantity:
    return _if_feasible(c, np.log(c))


@macro
def _power_utility(c: Quantity, power: float, factor: float) -> Quantity:
    # Adding zero turns -0.0, whose negative powers have the wrong sign, into 0.0.
    return _if_feasible(c, np.power(following(c + 0.0, c), power) * factor)


@macro
def _shifted_utility(c: Quantity, power: float, factor: float) -> Quantity:
    return _if_feasible(c, np.expm1(power * np.log(c)) * factor)


@macro
def _series_utility(c: Quantity, power: Quantity) -> Quantity:
    """Return shifted utility to first order in the power, which has a derivative at zero."""
    log = np.log(c)
    return _if_feasible(c, log + apply("weigh", "f", power, np.where(c > 0, log * log / 2, 0.0)))


def _if_feasible(c: Quantity, u: Quantity) -> Quantity:
    return following(np.where(c >= 0, u, -np.inf), u)


def inverse_utility(u: Array, gamma: float, shifted: bool = False) -> Array:
    """Return the consumption whose `utility` is `u`; that of ``-inf`` is zero."""
    if gamma == 1:
        return np.exp(u)
    if shifted:
        return np.exp(np.log1p(np.maximum((1 - gamma) * u, -1.0)) / (1 - gamma))
    return np.maximum((1 - gamma) * u, 0.0) ** (1 / (1 - gamma))


def weighted(weight: Quantity, value: Quantity) -> Quantity:
    """Return the product, in which a weight of zero cancels even an infinite value."""
    if type(weight) is float:
        return value if weight == 1.0 else weight * value if weight else 0.0
    if is_traced(weight):
        return _moving_weight(weight, value)
    if is_traced(value):
        return apply("weigh", "f", weight, value)
    zero = np.equal(weight, 0)
    return weight * (np.where(zero, 0.0, value) if zero.any() else value)


@macro
def _moving_weight(weight: Quantity, value: Quantity) -> Quantity:
    """Keep a finite value, which the derivative in the weight needs."""
    return weight * np.where((weight == 0) & ~np.isfinite(value), 0.0, value)


def expectation(
    values: Quantity, chances: Quantity, shape: tuple[int, ...], exponent: Quantity
) -> Any:
    """Return the mean along the first axis or, with an exponent k, ``log E exp(k v) / k``."""

    def across(op: str, terms: Quantity) -> Quantity:
        if is_traced(terms):
            return apply(op, "f", terms)
        return (np.add if op == "sum" else np.maximum).reduce(np.broadcast_to(terms, shape))

    if not (is_traced(exponent) or exponent):
        return across("sum", weighted(chances, values))
    largest = across("largest", np.where(chances > 0, exponent * values, -np.inf))
    return _risk_adjusted(lambda f: across("sum", weighted(chances, f(values))), largest, exponent)


def mixture(terms: Sequence[tuple[Quantity, Quantity]], exponent: Quantity) -> Quantity:
    """Return the `expectation` of a short list of weights and values."""
    mean = lambda f: functools.reduce(operator.add, [weighted(p, f(v)) for p, v in terms])
    if not (is_traced(exponent) or exponent):
        return mean(lambda v: v)
    possible = [np.where(p > 0, exponent * v, -np.inf) for p, v in terms]
    return _risk_adjusted(mean, functools.reduce(np.maximum, possible), exponent)


def epstein_zin(
    c: Quantity, beta: Quantity, later: Quantity | None, elasticity: Quantity
) -> Quantity:
    """Return the logarithm of the value, given that of tomorrow's certainty equivalent."""
    now, rho = utility(c, 1.0), 1 - 1 / elasticity
    if later is None:  # The weights do not sum to one.
        return (1 - beta) * now if abs(plain(rho)) < NEAR_LOG else now + np.log(1 - beta) / rho
    value = mixture([(1 - beta, now), (beta, later)], rho)
    return np.where(constant(c) >= 0, value, -np.inf) if plain(rho) else value


def _risk_adjusted(
    mean: Callable[..., Quantity], largest: Quantity, exponent: Quantity
) -> Quantity:
    """Return ``log(mean(exp(k v))) / k``. Measured from the `largest`, nothing overflows."""
    size = abs(plain(exponent))
    if is_traced(exponent) and size < _AT_LOG:
        centre = mean(lambda v: v)
        variance = mean(lambda v: (v - centre) ** 2)
        return centre + apply(
            "weigh", "f", exponent, np.where(np.isfinite(centre), variance / 2, 0.0)
        )
    largest = constant(np.where(np.isfinite(largest), largest, 0.0))
    grow, shrink = (np.expm1, np.log1p) if size < NEAR_LOG else (np.exp, np.log)
    return (shrink(mean(lambda v: grow(exponent * v - largest))) + largest) / exponent


def _varying_utility(c: Quantity, gamma: Quantity) -> Quantity:
    lowest = 0 if is_traced(gamma) else np.min(gamma, initial=0)
    if lowest < 0:
        raise ModelError(f"CRRA needs gamma >= 0, not {lowest:g}. It is risk aversion.")
    is_log = constant(gamma) == 1
    exponent = np.where(is_log, 1.0, 1.0 - gamma)
    return np.where(constant(c) < 0, -np.inf, np.where(is_log, np.log(c), c**exponent / exponent))
