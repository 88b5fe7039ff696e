"""Firms with fixed costs, whose policies jump."""

import numpy as np
from scipy.stats import poisson

import colloc as cl
from trust.case import Array, Case, Target, Targets
from trust.references.firms import solve_inventory, solve_lumpy
from trust.references.tools import interpolate_rows
from trust.sampler import Sampler


def lumpy_investment(sampler: Sampler) -> Case:
    """Capital is scaled so that, with no fixed cost, the median firm would hold one unit."""
    unit, beta = sampler.unit(), sampler.note("beta", sampler.uniform(0.9, 0.97))
    alpha, delta = sampler.uniform(0.4, 0.7), sampler.note("delta", sampler.uniform(0.06, 0.15))
    level = (1 / beta - 1 + delta) / alpha
    cost = sampler.note("cost", level * sampler.log_uniform(0.01, 0.2))
    states, z, matrix = {}, np.zeros(1), np.ones((1, 1))
    profit = lambda k: unit * level * (k / unit) ** alpha
    if sampler.note("risky", sampler.chance(0.6)):
        rho, sd = sampler.uniform(0.6, 0.9), sampler.uniform(0.03, 0.12)
        states["z"] = chain = cl.rouwenhorst(sampler.pick(2, 3, 5), rho=rho, stationary_sd=sd)
        z, matrix = chain.values, np.array(chain.matrix)
        profit = lambda k, z: unit * level * np.exp(z) * (k / unit) ** alpha
    spread = np.exp(z.max() / (1 - alpha))
    bottom, top = sampler.uniform(0.08, 0.2) / spread, sampler.uniform(2, 3.5) * spread
    basis = sampler.basis(
        bottom * unit, top * unit, (150, 300), powers=(1, 1.5, 2), linear=(400, 800)
    )

    spelling = sampler.note("spelling", sampler.pick("next_capital", "irreversible", "choice"))
    definitions = {"profit": profit}
    reward = lambda profit, i: profit - i - np.where(i != 0, unit * cost, 0)
    if spelling == "next_capital":
        controls = {"kp": cl.Interval(basis.lower, basis.upper)}
        definitions["i"] = lambda kp, k: kp - (1 - delta) * k
    else:
        most = sampler.upper_bound("i", unit * top, unit)
        controls = {"i": cl.Interval(0, most)}
        definitions["kp"] = lambda i, k: (1 - delta) * k + i
        if spelling == "choice":
            upper = lambda adjust: np.where(adjust == 1, most, 0)
            controls = {"adjust": cl.Choice([0, 1]), "i": cl.Interval(0, upper)}
            reward = lambda profit, i, adjust: profit - i - adjust * unit * cost
    model = cl.Model(
        states={"k": basis, **states},
        controls=controls,
        definitions=definitions,
        reward=reward,
        transitions={"k": "kp"},
        discount=beta,
    )
    capital = np.geomspace(1.5 * bottom, 0.8 * top, 15)

    def reference(fineness: int) -> Targets:
        profits = lambda k: level * np.exp(z[:, None]) * k**alpha
        span, reversible = (bottom / 4, 3 * top), spelling == "next_capital"
        waiting, investing = unit * solve_lumpy(
            profits, matrix, beta, delta, cost, reversible, span, 2000 * fineness, capital
        )
        return _targets(waiting, investing, unit * cost, "kp", unit * (1 - delta) * capital)

    return Case(model, {"k": unit * capital} | ({"z": z[:, None]} if states else {}), reference)


def inventory(sampler: Sampler) -> Case:
    """A shop orders before it sees demand. Goods are continuous or counted; the price is one."""
    unit, beta = sampler.unit(), sampler.note("beta", sampler.uniform(0.9, 0.99))
    unit_cost, storage = sampler.uniform(0.3, 0.6), sampler.uniform(0.02, 0.08)
    counted = sampler.note("counted", sampler.chance(0.3))
    if counted:
        mean = sampler.uniform(2, 6)
        chances = poisson.pmf(np.arange(16), mean)
        demand = cl.Shock(np.arange(16), chances / chances.sum())
    else:
        mean = sampler.note("mean", sampler.pick(1.0, 1.0, 20.0, 1000.0))
        demand = cl.lognormal(
            sampler.pick(5, 7), mean_log=np.log(mean), sd_log=sampler.uniform(0.15, 0.5)
        )
    fixed_cost = sampler.note(
        "cost", mean * sampler.pick(0.0, *sampler.random.uniform(0.03, 0.4, 3))
    )
    capacity = int(mean * sampler.uniform(6, 10))

    def earnings(shelf: Array) -> Array:
        pairs = zip(demand.values, demand.probs, strict=True)
        return sum(p * np.minimum(shelf, d) for d, p in pairs) - storage * shelf

    def profit(shelf: Array, order: Array) -> Array:
        return unit * (earnings(shelf) - unit_cost * order - np.where(order > 0, fixed_cost, 0))

    reward, definitions = profit, {"shelf": lambda x, order: x + order}
    if counted:
        stock, stocks = cl.Discrete(range(capacity + 1)), np.arange(capacity + 1)
        controls = {"order": cl.Choice(range(capacity + 1))}
        reward = lambda shelf, order: np.where(shelf <= capacity, profit(shelf, order), -np.inf)
    else:
        stock = sampler.basis(0, capacity, (100, 250), powers=(1, 1.5), linear=(300, 800))
        stocks = np.linspace(0, 0.8 * capacity, 25)
        if sampler.note("control", sampler.pick("order", "shelf")) == "order":
            controls = {
                "order": cl.Interval(0, sampler.upper_bound("order", lambda x: capacity - x, mean))
            }
        else:
            controls = {"shelf": cl.Interval("x", capacity)}
            definitions = {"order": lambda shelf, x: shelf - x}
    model = cl.Model(
        states={"x": stock},
        controls=controls,
        shocks={"d": demand},
        definitions=definitions,
        reward=reward,
        transitions={"x": lambda shelf, d: np.clip(shelf - d, 0, capacity if counted else np.inf)},
        discount=beta,
    )

    def reference(fineness: int) -> Targets:
        grid = stocks.astype(float)
        if not counted:
            # With no capacity in the model, the best order still stops short of this one.
            grid = np.union1d(np.linspace(0, capacity, 1500 * fineness), demand.values)
            grid = grid[grid <= capacity]
        worths = solve_inventory(
            grid, earnings(grid), demand.values, demand.probs, beta, unit_cost, fixed_cost
        )
        waiting, ordering = unit * interpolate_rows(stocks[None], grid, worths)
        targets = _targets(waiting, ordering, unit * fixed_cost, "shelf", stocks)
        return targets if fixed_cost else {"value": targets["value"]}

    return Case(model, {"x": stocks}, reference)


def _targets(waiting: Array, adjusting: Array, cost: float, name: str, unchanged: Array) -> Targets:
    """Compare the value everywhere, and the policy where waiting is clearly best.

    The level to adjust to is left out: it can jump between peaks of almost equal worth.
    """
    idle = np.where(waiting - adjusting > cost / 2, unchanged, np.nan)
    return {
        "value": Target.relative(np.maximum(waiting, adjusting)),
        name: Target(idle, float(unchanged.max())),
    }
