"""Savers with shocks that they see, types, chains of two states, growing income or mortality."""

from dataclasses import dataclass
from typing import Any

import numpy as np

import colloc as cl
from trust.case import CONCAVE, Array, Case, Target, Targets
from trust.families.savings import FAR, domain_width, patience, some_incomes, spread_points
from trust.families.spelling import budget, written_power
from trust.references.periods import Period, long_run_mass, solve_repeated
from trust.references.saver import consume, savings_grid
from trust.sampler import Basis, Sampler


@dataclass(frozen=True)
class Saver:
    """One whose cash is `returns * assets + incomes`. These and `discounts` are by Markov state."""

    gamma: float
    returns: Array | float
    incomes: Array
    matrix: Array
    discounts: Array | float

    def cash(self, assets: Array) -> Array:
        return np.reshape(self.returns, (-1, 1)) * assets + self.incomes[:, None]

    def consumption(self, assets: Array, size: int, horizon: int | None, age: int = 0) -> Array:
        """Return consumption by Markov state and by assets."""
        returns, savings = np.reshape(self.returns, (-1, 1)), savings_grid(FAR, size)
        period = Period(returns, self.incomes[:, None], np.ones(1), self.discounts * self.matrix)
        table = solve_repeated(self.gamma, savings, period, horizon, age)
        return consume(self.cash(assets), savings, table)

    def width(self, sampler: Sampler) -> float:
        """Draw a domain's width from an endless life, in which one saves most."""
        rough = savings_grid(FAR, 150)
        saved = self.cash(rough) - self.consumption(rough, 150, None)
        return domain_width(sampler, rough, saved, self.matrix)


def asset_basis(sampler: Sampler, lower: float, upper: float) -> Basis:
    return sampler.basis(lower, upper, (60, 150), powers=(2.5, 3, 3, 4), linear=(600, 1200))


def asset_grid(width: float, unit: float) -> dict[str, cl.Linear] | None:
    """Return the nodes for grid search, unless it would need too many."""
    return {"a": cl.Linear(0, width * unit, int(400 * width), power=1.5)} if width <= 25 else None


def saver_model(
    sampler: Sampler, gamma: float, unit: float, cash: Any, **keywords: Any
) -> cl.Model:
    """Draw a spelling of the budget and of utility. `keywords` add to them, or replace them."""
    written = "reward" not in keywords and sampler.note("written", sampler.chance(0.25))
    controls, definitions = budget(sampler, cash, 0.0, unit, loose=not written)
    declared = {
        "controls": controls,
        "definitions": definitions,
        "reward": written_power(gamma) if written else cl.CRRA("c", gamma),
        "transitions": {"a": "savings"},
    }
    return cl.Model(**declared | keywords)


def seen_shock(sampler: Sampler) -> Case:
    """A shock to income or to needs is seen before the choice, and asked about off its nodes."""
    unit, gamma, (horizon, age) = sampler.unit(), sampler.risk_aversion(5), sampler.horizon()
    beta, r = patience(sampler)
    shock = cl.lognormal(sampler.pick(3, 4, 5), sd_log=sampler.uniform(0.05, 0.3))
    persistent = sampler.note("persistent", sampler.chance(0.5))
    chain = sampler.income_chain() if persistent else cl.MarkovChain([1.0], [[1.0]])
    # To the reference, a value off the nodes is one more Markov state, which is never reached.
    draws = np.r_[shock.values, sampler.uniform(*shock.values[[0, -1]]), 1.1 * shock.values[-1]]
    matrix = np.kron(chain.matrix, np.tile(np.r_[shock.probs, 0, 0], (draws.size, 1)))
    y, e = np.repeat(chain.values, draws.size), np.tile(draws, len(chain.values))

    keywords: dict[str, Any] = {"discount": beta, "horizon": horizon}
    if sampler.note("shock", sampler.pick("income", "income", "needs")) == "income":
        saver = Saver(gamma, 1 + r, y * e, matrix, beta)
        cash = lambda a, y, e: (1 + r) * a + unit * y * e
    else:
        saver = Saver(gamma, 1 + r, y, matrix, beta * e / e[:, None])
        cash, power = lambda a, y: (1 + r) * a + unit * y, written_power(gamma)
        written = sampler.note("written", gamma == 1 and sampler.chance(0.5))
        keywords["reward"] = (lambda c, e: e * power(c)) if written else cl.CRRA("c", gamma, "e")
    width = saver.width(sampler)
    states = {"a": asset_basis(sampler, 0, width * unit), "e": shock}
    assets = spread_points(0, 0.6 * width)
    points = {"a": unit * assets, "e": e[:, None]} | age
    if persistent:
        states["y"], points["y"] = chain, y[:, None]
    else:
        keywords["params"] = {"y": 1.0}
    model = saver_model(sampler, gamma, unit, cash, states=states, **keywords)

    def reference(fineness: int) -> Targets:
        c = saver.consumption(assets, 700 * fineness, horizon, age.get("t", 0))
        return {"c": Target.relative(unit * c)}

    return Case(model, points, reference, CONCAVE, asset_grid(width, unit))


def types(sampler: Sampler) -> Case:
    """Two to four types differ in patience, in their wage, in their return, or in two of these."""
    unit, gamma, income = sampler.unit(), sampler.risk_aversion(5), sampler.income_chain()
    (beta, r), (horizon, age) = patience(sampler), sampler.horizon()
    count = sampler.note("types", sampler.integer(2, 4))
    names = sampler.note("by", sampler.pick(("beta",), ("wage",), ("r",), ("beta", "wage")))
    common = {"beta": beta, "wage": 1.0, "r": r}
    lowest = {"beta": beta - 0.06, "wage": 0.5, "r": -0.01}
    traits = {name: sampler.random.uniform(lowest[name], common[name], count) for name in names}
    savers = []
    for k in range(count):
        own = common | {name: values[k] for name, values in traits.items()}
        incomes = own["wage"] * income.values
        savers.append(Saver(gamma, 1 + own["r"], incomes, np.array(income.matrix), own["beta"]))
    width = max(saver.width(sampler) for saver in savers)

    columns, shares = np.column_stack([*traits.values()]), sampler.random.dirichlet([3] * count)
    key, values = (names, columns) if len(names) > 1 else (names[0], columns[:, 0])
    model = saver_model(
        sampler,
        gamma,
        unit,
        lambda a, y, r, wage: (1 + r) * a + unit * wage * y,
        states={
            "a": asset_basis(sampler, 0, width * unit),
            "y": income,
            key: cl.Types(values, shares),
        },
        discount="beta",
        params={name: value for name, value in common.items() if name not in names},
        horizon=horizon,
    )
    assets, rows = spread_points(0, 0.6 * width), some_incomes(income)
    points = {name: values[:, None, None] for name, values in traits.items()}
    points |= {"a": unit * assets, "y": income.values[rows, None]} | age

    def reference(fineness: int) -> Targets:
        c = [s.consumption(assets, 800 * fineness, horizon, age.get("t", 0))[rows] for s in savers]
        return {"c": Target.relative(unit * np.array(c))}

    return Case(model, points, reference, CONCAVE, asset_grid(width, unit))


def joint_chain(sampler: Sampler) -> Case:
    """Income and the return move together. Interest is paid today, or in the transition."""
    unit, gamma, (horizon, age) = sampler.unit(), sampler.risk_aversion(5), sampler.horizon()
    (beta, r), size = patience(sampler), sampler.note("rows", sampler.integer(3, 8))
    # Rows share incomes, so that no one column tells them apart.
    levels = np.exp(sampler.uniform(0.15, 0.5) * np.array([-1, 0, 1]))
    y, gross = sampler.random.choice(levels, size), 1 + r - sampler.random.uniform(0, 0.05, size)
    stay = sampler.note("stay", sampler.uniform(0, 0.85))
    matrix = stay * np.eye(size) + (1 - stay) * sampler.random.dirichlet(np.ones(size), size)
    saver = Saver(gamma, gross, y, matrix, beta)
    width = saver.width(sampler)

    assets = spread_points(0, 0.6 * width)
    if paid_today := sampler.note("paid_today", sampler.chance(0.5)):
        cash, transition, held = lambda a, y, R: R * a + unit * y, "savings", assets
    else:
        cash, transition = lambda a, y: a + unit * y, lambda savings, next_R: next_R * savings
        held = gross[:, None] * assets
    chain = cl.MarkovChain(np.column_stack([y, gross]), matrix)
    model = saver_model(
        sampler,
        gamma,
        unit,
        cash,
        states={"a": asset_basis(sampler, 0, width * unit), ("y", "R"): chain},
        transitions={"a": transition},
        discount=beta,
        horizon=horizon,
    )
    points = {"a": unit * held, "y": y[:, None], "R": gross[:, None]} | age

    def reference(fineness: int) -> Targets:
        c = saver.consumption(assets, 1000 * fineness, horizon, age.get("t", 0))
        return {"c": Target.relative(unit * c)}

    return Case(model, points, reference, CONCAVE, asset_grid(width, unit) if paid_today else None)


def permanent_income(sampler: Sampler) -> Case:
    """Carroll's buffer stock, in units of a permanent income whose growth enters the discount."""
    unit, gamma, (horizon, age) = sampler.unit(), sampler.risk_aversion(5), sampler.horizon()
    beta, r = patience(sampler)
    trend, sd = sampler.note("trend", sampler.uniform(0, 0.03)), sampler.uniform(0.03, 0.12)
    growth = cl.lognormal(sampler.pick(3, 5), mean_log=trend - sd**2 / 2, sd_log=sd)
    income = cl.lognormal(sampler.pick(3, 5), sd_log=sampler.uniform(0.05, 0.3))
    # The value is finite, and wealth stays bounded, if beta times each of these is below one.
    factors = [(1 + r) * growth.values**-gamma, growth.values ** (1 - gamma)]
    beta = sampler.note("capped_beta", min(beta, 0.99 / float(max(factors @ growth.probs))))

    g, y = (x.ravel() for x in np.meshgrid(growth.values, income.values))
    chances = np.outer(income.probs, growth.probs).ravel()
    period = Period((1 + r) / g[None], y[None], chances * g ** (1 - gamma), np.array([[beta]]))

    def consumption(cash: Array, size: int, horizon: int | None, age: int = 0) -> Array:
        savings = savings_grid(FAR, size)
        return consume(cash[None], savings, solve_repeated(gamma, savings, period, horizon, age))[0]

    rough = savings_grid(FAR, 150)
    moves = (1 + r) / g[:, None] * (rough - consumption(rough, 150, None)) + y[:, None]
    top, bottom = (
        domain_width(sampler, rough, moves, np.tile(chances, (g.size, 1))),
        sampler.pick(0.0, y.min()),
    )
    basis = sampler.basis(
        bottom * unit, top * unit, (80, 160), powers=(2, 2.5, 3), linear=(600, 1200)
    )
    states, shocks = {"m": basis}, {"y": income}
    cash = spread_points(max(bottom, 0.3), 0.6 * top, 25)
    points = {"m": unit * cash} | age
    if sampler.note("growth", sampler.pick("shock", "shock", "chain")) == "shock":
        shocks["g"], discount = growth, lambda g: beta * g ** (1 - gamma)
        transition = lambda savings, g, y: (1 + r) * savings / g + unit * y
    else:
        states["g"] = cl.MarkovChain(growth.values, np.tile(growth.probs, (len(growth.probs), 1)))
        points["g"], discount = growth.values[0], lambda next_g: beta * next_g ** (1 - gamma)
        transition = lambda savings, next_g, y: (1 + r) * savings / next_g + unit * y
    model = saver_model(
        sampler,
        gamma,
        unit,
        lambda m: m,
        states=states,
        shocks=shocks,
        reward=cl.CRRA("c", gamma),
        transitions={"m": transition},
        discount=discount,
        horizon=horizon,
    )

    def reference(fineness: int) -> Targets:
        c = consumption(cash, 1000 * fineness, horizon, age.get("t", 0))
        return {"c": Target.relative(unit * c)}

    return Case(model, points, reference, CONCAVE)


def perpetual_youth(sampler: Sampler) -> Case:
    """Savers die, perhaps sooner if poor, and heirs replace them. The population is scored too."""
    unit, gamma, income = sampler.unit(), sampler.risk_aversion(5), sampler.income_chain()
    beta, r = patience(sampler)
    hazard = sampler.note("hazard", sampler.uniform(0.005, 0.04))
    slope = sampler.note("slope", sampler.pick(0.0, sampler.uniform(0.1, 0.5)))
    survival = lambda y: 1 - hazard * y**-slope
    matrix, stays = np.array(income.matrix), survival(income.values)
    saver = Saver(gamma, 1 + r, income.values, matrix, beta * stays[:, None])
    width = saver.width(sampler)

    gift, chance = sampler.uniform(0.5, 4), sampler.uniform(0.1, 0.9)
    entrants: dict[str, Any] = {"a": cl.Shock([0, unit * gift], [1 - chance, chance])}
    first_income = income.stationary
    if sampler.note("start_poor", sampler.chance(0.5)):
        entrants["y"], first_income = income.values[0], np.eye(len(matrix))[0]
    model = saver_model(
        sampler,
        gamma,
        unit,
        lambda a, y: (1 + r) * a + unit * y,
        states={"a": asset_basis(sampler, 0, width * unit), "y": income},
        discount=beta,
        survival=survival if slope else 1 - hazard,
        entrants=entrants,
    )
    assets, rows = spread_points(0, 0.6 * width), some_incomes(income)

    def reference(fineness: int) -> Targets:
        grid = np.union1d(savings_grid(2 * width, 600 * fineness), [gift, *assets])
        c = saver.consumption(grid, 1000 * fineness, None)
        born = np.outer(first_income, (1 - chance) * (grid == 0) + chance * (grid == gift))
        mass = long_run_mass(grid, saver.cash(grid) - c, matrix, stays, born)
        wealth = mass.sum(axis=0) @ grid
        return {
            "c": Target.relative(unit * c[rows][:, np.searchsorted(grid, assets)]),
            # Impatient savers hold next to nothing, so a year's income is the least scale.
            "mean assets": Target(np.array(unit * wealth), unit * max(wealth, 1)),
            "exit rate": Target.relative(np.array(1 - mass.sum(axis=1) @ stays)),
        }

    questions = {
        "mean assets": lambda solution: cl.stationary(solution).mean("a"),
        "exit rate": lambda solution: cl.stationary(solution).exit_rate,
    }
    points = {"a": unit * assets, "y": income.values[rows, None]}
    return Case(model, points, reference, CONCAVE, asset_grid(width, unit), questions)
