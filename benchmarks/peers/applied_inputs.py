"""The parameters and test states of the applied models, which both sides of each race read.

Money is in years of typical earnings. Each answer is asked at every test wealth, every value of
the discrete states and each of `ages`.
"""

from typing import NamedTuple

import numpy as np

import colloc as cl


def levels(n, rho, sd):
    """Return the values and the matrix of a chain whose logarithm is an AR(1)."""
    chain = cl.rouwenhorst(n, rho=rho, stationary_sd=sd).map(np.exp)
    return np.array(chain.values), np.array(chain.matrix)


def hump(horizon, working, pension):
    """Return earnings that rise and level off, and then a pension."""
    t = np.arange(horizon)
    return np.where(t < working, 0.8 + 0.5 * np.sin(2 * t / working), pension)


class Health(NamedTuple):
    """After French (2005). A year has one unit of time, and `survival` is by age and health."""

    wage_chain: tuple = levels(5, 0.95, 0.35)
    health_matrix: np.ndarray = np.array([[0.9, 0.1], [0.25, 0.75]])
    wages: np.ndarray = 2.5 * np.exp(-0.025 * np.arange(25))
    pensions: np.ndarray = np.where(np.arange(25) < 7, 0.15, 0.4)
    survival: np.ndarray = np.vstack(
        [1 - np.outer(0.01 * np.exp(0.1 * np.arange(24)), [1, 2.5]), [0, 0]]
    )
    beta: float = 0.97
    r: float = 0.03
    gamma: float = 3.2
    eta: float = 0.55  # The weight of consumption, against leisure.
    commute: float = 0.1
    illness: float = 0.12
    bequest: float = 4.0
    shift: float = 2.0
    top: float = 30.0
    wealth: np.ndarray = 12 * np.linspace(0, 1, 50) ** 2
    ages: np.ndarray = np.array([0, 6, 12, 18])


class Housing(NamedTuple):
    """A house of zero is a rented flat. Owners may borrow the part `mortgage` of its price."""

    chain: tuple = levels(5, 0.93, 0.3)
    earnings: np.ndarray = hump(30, 22, 0.75)
    houses: np.ndarray = np.array([0.0, 3.0, 5.0])
    flat: float = 2.0
    rent: float = 0.11
    beta: float = 0.96
    r: float = 0.02
    spread: float = 0.02
    gamma: float = 2.0
    alpha: float = 0.85  # The weight of consumption, against housing.
    mortgage: float = 0.8
    upkeep: float = 0.03
    fee: float = 0.06
    bequest: float = 6.0
    shift: float = 1.0
    top: float = 30.0
    wealth: np.ndarray = 8 * np.linspace(0, 1, 50) ** 2
    ages: np.ndarray = np.array([0, 8, 16, 24])


class Bankruptcy(NamedTuple):
    """After Livshits, MacGee and Tertilt (2007), with a logit shock to filing."""

    chain: tuple = levels(5, 0.9, 0.35)
    earnings: np.ndarray = hump(18, 15, 0.8)
    expenses: np.ndarray = np.array([0.0, 0.5])
    chances: np.ndarray = np.array([0.93, 0.07])
    beta: float = 0.9
    r: float = 0.03
    spread: float = 0.04
    gamma: float = 2.0
    garnished: float = 0.35
    stigma: float = 0.3
    taste_scale: float = 0.05
    limit: float = 2.0
    top: float = 10.0
    wealth: np.ndarray = np.linspace(-1, 3, 50)
    ages: np.ndarray = np.array([0, 5, 10, 15])


class Investment(NamedTuple):
    """After Cooper and Haltiwanger (2006). With no frictions a typical firm holds one unit."""

    chain: tuple = levels(9, 0.88, 0.2)
    beta: float = 0.95
    delta: float = 0.07
    theta: float = 0.6
    level: float = 0.2
    fixed: float = 0.02
    convex: float = 0.05
    resale: float = 0.85
    bottom: float = 0.05
    top: float = 6.0
    capital: np.ndarray = np.geomspace(0.2, 4, 200)


class Participation(NamedTuple):
    """After Eckstein and Wolpin (1989), with savings. Tests are at half the possible experience."""

    offers: np.ndarray = np.array(cl.lognormal(7, sd_log=0.25).values)
    chances: np.ndarray = np.array(cl.lognormal(7, sd_log=0.25).probs)
    pay: np.ndarray = 0.6 * np.exp(0.05 * np.arange(21) - 0.001 * np.arange(21) ** 2)
    disutility: np.ndarray = 0.35 + 0.2 * np.exp(-(((np.arange(20) - 6) / 4) ** 2))
    other_income: float = 1.0
    beta: float = 0.96
    r: float = 0.03
    gamma: float = 1.5
    top: float = 25.0
    wealth: np.ndarray = 6 * np.linspace(0, 1, 70) ** 2
    ages: np.ndarray = np.array([0, 4, 10, 16])


HEALTH, HOUSING, BANKRUPTCY = Health(), Housing(), Bankruptcy()
INVESTMENT, PARTICIPATION = Investment(), Participation()
