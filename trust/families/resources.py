"""Stocks that are harvested or left to grow, with concave or S-shaped growth."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.optimize import minimize_scalar

import colloc as cl
from trust.case import CONCAVE, GENERAL, Array, Case, Target, Targets
from trust.families.spelling import budget, written_power
from trust.references.stock import solve_stock
from trust.sampler import Basis, Sampler

Growth = Callable[[Array], Array]


def renewable(sampler: Sampler) -> Case:
    """A fishery with a carrying capacity of one, which is worth keeping alive."""
    unit, beta = sampler.unit(), sampler.note("beta", sampler.uniform(0.88, 0.98))
    rate = sampler.note("rate", sampler.uniform(0.3, 0.8))
    if sampler.note("growth", sampler.pick("logistic", "beverton_holt")) == "logistic":
        growth, top = lambda p: p + rate * p * (1 - p), sampler.uniform(1, 1.1)
    else:
        growth, top = lambda p: (1 + 2 * rate) * p / (1 + 2 * rate * p), sampler.uniform(1, 2)
    bottom = sampler.pick(0.0, 0.0, sampler.uniform(0.01, 0.08))
    stocks = np.linspace(0.15, 0.9 * top, 20)
    kind = sampler.note("reward", sampler.pick("linear", "linear", "crra", "written", "shifted"))
    powers = (1, 1.5, 2) if kind == "linear" else (1.5, 2)
    basis = sampler.basis(bottom * unit, top * unit, (50, 120), powers=powers, linear=(800, 1500))

    if kind == "linear":
        model = _harvest_model(sampler, basis, growth, unit, beta, lambda c: c, loose=False)
        reference = lambda _: _constant_escapement(growth, beta, stocks, unit)
        # A linear reward has no inverse marginal utility for an endogenous grid to use.
        return Case(model, {"x": unit * stocks}, reference, GENERAL | {"time"})

    shift = sampler.uniform(0.1, 1) if kind == "shifted" else 0.0
    # A written-out utility must be finite at an empty stock.
    finite = kind == "written" and bottom == 0
    gamma = sampler.note("gamma", sampler.uniform(0.2, 0.8)) if finite else sampler.risk_aversion(4)
    power = written_power(gamma)
    reward = cl.CRRA("c", gamma) if kind == "crra" else lambda c: power(c + shift * unit)
    model = _harvest_model(sampler, basis, growth, unit, beta, reward, loose=kind == "crra")

    def reference(fineness: int) -> Targets:
        left = np.linspace(0.1, np.sqrt(top), 30_000 * fineness) ** 2
        harvest = unit * solve_stock(growth, left, beta, gamma, shift, stocks)[0]
        # With a finite marginal utility, low stocks are left alone.
        return {"c": Target.absolute(harvest) if shift else Target.relative(harvest)}

    return Case(model, {"x": unit * stocks}, reference, CONCAVE)


def _constant_escapement(growth: Growth, beta: float, stocks: Array, unit: float) -> Targets:
    """With a linear reward, take all that exceeds the stock at which growth pays the interest."""
    loss = lambda p: p - beta * growth(p)
    escapement = minimize_scalar(loss, bounds=(0, 1), options={"xatol": 1e-10}).x
    value, stock = np.zeros_like(stocks), stocks
    for t in range(1000):
        left = np.minimum(stock, escapement)
        value, stock = value + beta**t * (stock - left), growth(left)
    return {
        "savings": Target.relative(unit * np.minimum(stocks, escapement)),
        "value": Target.relative(unit * value),
    }


def s_shaped(sampler: Sampler) -> Case:
    """Production is convex and then concave, so poor economies may decay while rich ones grow."""
    unit, beta = sampler.unit(), sampler.note("beta", sampler.uniform(0.88, 0.99))
    floor, kept = sampler.uniform(0.05, 0.2), sampler.uniform(0.1, 0.6)
    exponent = sampler.pick(2, 2, 3)
    height = sampler.note("height", 2 * (1 / beta - kept) * sampler.uniform(0.95, 1.4))
    growth = lambda p: floor + kept * p + height * p**exponent / (1 + p**exponent)
    top = (floor + height) / (1 - kept) * sampler.uniform(1, 1.3)
    gamma = sampler.note("gamma", sampler.pick(1.0, 2.0, round(sampler.uniform(0.25, 0.9), 2)))
    written = sampler.note("written", sampler.chance(0.5))
    reward = written_power(gamma) if written else cl.CRRA("c", gamma)
    basis = sampler.basis(
        floor * unit, top * unit, (200, 400), powers=(1.5, 2), linear=(1000, 2000)
    )
    model = _harvest_model(sampler, basis, growth, unit, beta, reward, loose=not written)
    stocks = np.linspace(floor + 0.05 * top, 0.9 * top, 25)

    def reference(fineness: int) -> Targets:
        left = np.linspace(0, 1, 60_000 * fineness) ** 2 * growth(top)
        dense = np.linspace(floor, top, 4000)
        eaten, _ = solve_stock(growth, left, beta, gamma, 0.0, np.union1d(dense, stocks))
        return {"c": _away_from_jumps(np.union1d(dense, stocks), unit * eaten, stocks, 0.03 * top)}

    return Case(model, {"x": unit * stocks}, reference)


def _away_from_jumps(grid: Array, policy: Array, points: Array, margin: float) -> Target:
    """Leave out the points within `margin` of a fall in a policy that otherwise rises."""
    jumps = grid[1:][np.diff(np.log(policy)) < -0.003]
    near = (np.abs(points[:, None] - jumps) < margin).any(axis=1)
    return Target.relative(np.where(near, np.nan, np.interp(points, grid, policy)))


def _harvest_model(
    sampler: Sampler,
    basis: Basis,
    growth: Growth,
    unit: float,
    beta: float,
    reward: Any,
    loose: bool,
) -> cl.Model:
    controls, definitions = budget(sampler, lambda x: x, 0.0, unit, loose)
    return cl.Model(
        states={"x": basis},
        controls=controls,
        definitions=definitions,
        reward=reward,
        transitions={"x": lambda savings: unit * growth(savings / unit)},
        discount=beta,
    )
