"""Households that save against income risk."""

from dataclasses import dataclass
from typing import Any

import numpy as np

import colloc as cl
from trust.case import CONCAVE, Array, Case, Target, Targets
from trust.families.spelling import budget, rules_out_debt, written_power
from trust.references.saver import (
    Utility,
    consume,
    exponential_utility,
    power_utility,
    savings_grid,
    solve_saver,
)
from trust.references.tools import long_run_range
from trust.sampler import Sampler

# In years of income: far beyond any domain, so that a reference has no upper limit to speak of.
FAR = 5000.0


def patience(sampler: Sampler) -> tuple[float, float]:
    """Draw a discount and an interest rate at which wealth stays bounded."""
    beta = sampler.note("beta", sampler.uniform(0.9, 0.985))
    return beta, sampler.note("r", (1 / beta - 1) * sampler.uniform(0.2, 0.9))


def domain_width(sampler: Sampler, assets: Array, saved: Array, matrix: Array) -> float:
    """Draw a width that holds a long path of assets, given a rough policy."""
    _, richest = long_run_range(assets, np.ascontiguousarray(saved), np.array(matrix), 0.0)
    return float(np.ceil(max(richest, 8) * sampler.log_uniform(1.2, 4)))


def spread_points(lowest: float, highest: float, count: int = 12) -> Array:
    """Return test points that crowd at the low end, where households do."""
    return lowest + (highest - lowest) * np.linspace(0, 1, count) ** 2.5


def some_incomes(chain: cl.MarkovChain) -> Array:
    """Return the indices of the lowest, the middle and the highest income."""
    return np.unique([0, len(chain.values) // 2, len(chain.values) - 1])


@dataclass(frozen=True)
class Household:
    """A saver with Markov income, who each year learns with chance `hazard` that it is the last."""

    utility: Utility
    beta: float
    r: float
    income: cl.MarkovChain
    limit: float = 0.0
    subsistence: float = 0.0
    hazard: float = 0.0

    def consumption(self, assets: Array, size: int) -> Array:
        """Return consumption before the last year, by income and by assets above the limit."""
        spare = np.maximum(self.income.values + self.r * self.limit - self.subsistence, 0)
        matrix = np.asarray(self.income.matrix)
        if self.hazard:
            spare = np.tile(spare, 2)
            matrix = np.kron([[1 - self.hazard, self.hazard], [0, 0]], matrix)
        savings = savings_grid(FAR, size)
        cash = lambda assets: (1 + self.r) * assets + spare[:, None]
        table = solve_saver(
            self.utility, savings, cash(savings)[:, None], 1 + self.r, self.beta * matrix
        )
        return self.subsistence + consume(cash(assets), savings, table)[: len(self.income.values)]


def persistent_income(sampler: Sampler) -> Case:
    """CRRA utility and Markov income, with any borrowing limit up to the natural one."""
    unit, gamma, income = sampler.unit(), sampler.risk_aversion(), sampler.income_chain()
    beta, r = patience(sampler)
    natural = -income.values[0] / r
    kind = sampler.note("limit", sampler.pick("zero", "zero", "some", "natural", "near_natural"))
    limit = {
        "zero": 0.0,
        "some": max(-sampler.uniform(0.2, 4), 0.7 * natural),
        "natural": natural,
        "near_natural": natural + sampler.pick(1e-8, 1e-6, 1e-4, 1e-2),
    }[kind]
    hazard = 0.0
    if kind == "zero" and sampler.chance(0.3):
        hazard = sampler.note("hazard", sampler.uniform(0.02, 0.1))
    household = Household(power_utility(gamma), beta, r, income, limit, hazard=hazard)
    reward = cl.CRRA("c", gamma)
    return _asset_case(sampler, household, reward, unit, destitute="natural" in kind, loose=True)


def written_utility(sampler: Sampler) -> Case:
    """Utility as a plain function, so that the basis holds the value itself."""
    unit, income = sampler.unit(), sampler.income_chain()
    beta, r = patience(sampler)
    kind = sampler.note("utility", sampler.pick("power", "power", "cara", "stone_geary"))
    if kind == "cara":
        aversion = sampler.note("aversion", sampler.uniform(0.3, 2))
        household = Household(exponential_utility(aversion), beta, r, income)
        reward = lambda c: -np.exp(-aversion * c / unit) / aversion
        return _asset_case(sampler, household, reward, unit, destitute=False, loose=False)

    gamma = sampler.risk_aversion(5)
    power, limit, subsistence = written_power(gamma), 0.0, 0.0
    if kind == "stone_geary":
        subsistence = sampler.note("subsistence", income.values[0] * sampler.uniform(0.1, 0.7))
        reward = lambda c: np.where(c > subsistence * unit, power(c - subsistence * unit), -np.inf)
        if sampler.note("as_crra", sampler.chance(0.3)):
            reward = cl.CRRA(lambda c: c - subsistence * unit, gamma)
    else:
        reward = power
        limit = sampler.pick(0.0, max(-sampler.uniform(0.2, 3), -0.5 * income.values[0] / r))
    household = Household(power_utility(gamma), beta, r, income, limit, subsistence)
    loose = kind == "stone_geary" or rules_out_debt(gamma)
    return _asset_case(sampler, household, reward, unit, destitute=False, loose=loose)


def _asset_case(
    sampler: Sampler, household: Household, reward: Any, unit: float, destitute: bool, loose: bool
) -> Case:
    """Write the household as a model. If `destitute`, the value plunges at the limit."""
    r, limit, income, beta = household.r, household.limit, household.income, household.beta
    rough = savings_grid(FAR, 150)
    cash = (1 + r) * rough + r * limit + income.values[:, None]
    width = domain_width(sampler, rough, cash - household.consumption(rough, 150), income.matrix)
    width = max(width, -1.5 * limit)
    lower, upper = limit * unit, (limit + width) * unit
    basis = sampler.basis(lower, upper, (60, 150), powers=(2.5, 3, 3, 4), linear=(600, 1200))

    assets, rows = spread_points(0.5 if destitute else 0, 0.6 * width), some_incomes(income)
    states = {"a": basis, "y": income}
    points = {"a": (limit + assets) * unit, "y": income.values[rows, None]}
    discount: Any = beta
    if hazard := household.hazard:
        states["last"] = cl.MarkovChain([0, 1], [[1 - hazard, hazard], [0, 1]])
        points["last"] = np.array(0)
        discount = lambda last: beta * (1 - last)
    controls, definitions = budget(sampler, lambda a, y: (1 + r) * a + unit * y, lower, unit, loose)
    model = cl.Model(
        states=states,
        controls=controls,
        definitions=definitions,
        reward=reward,
        transitions={"a": "savings"},
        discount=discount,
    )

    def reference(fineness: int) -> Targets:
        return {"c": Target.relative(unit * household.consumption(assets, 1000 * fineness)[rows])}

    grid = None
    if not destitute and width <= 25:
        grid = {"a": cl.Linear(lower, upper, int(400 * width), power=1.5)}
    return Case(model, points, reference, CONCAVE, grid)


def independent_income(sampler: Sampler) -> Case:
    """Cash on hand as the state, and income as a shock, which may be zero or impossible."""
    unit, gamma = sampler.unit(), sampler.risk_aversion()
    beta, r = patience(sampler)
    sd = sampler.uniform(0.05, 0.4)
    shock = cl.lognormal(sampler.pick(3, 5, 7), mean_log=-(sd**2) / 2, sd_log=sd)
    incomes, probabilities = shock.values, shock.probs
    kind = sampler.note("risk", sampler.pick("plain", "plain", "benefit", "zero", "impossible"))
    if kind != "plain":
        chance = 0.0 if kind == "impossible" else sampler.log_uniform(0.005, 0.08)
        incomes = np.r_[0.3 if kind == "benefit" else 0.0, incomes]
        probabilities = np.r_[chance, (1 - chance) * probabilities]

    def consumption(cash: Array, size: int) -> Array:
        savings = savings_grid(FAR, size)
        next_cash = (1 + r) * savings + incomes[None, :, None]
        utility, discount = power_utility(gamma), np.array([[beta]])
        table = solve_saver(utility, savings, next_cash, 1 + r, discount, probabilities)
        return consume(cash[None], savings, table)[0]

    rough = savings_grid(FAR, 150)
    moves = (1 + r) * (rough - consumption(rough, 150)) + incomes[:, None]
    top = domain_width(sampler, rough, moves, np.tile(probabilities, (len(incomes), 1)))
    bottom = sampler.pick(0.0, incomes[probabilities > 0].min())
    basis = sampler.basis(
        bottom * unit, top * unit, (80, 160), powers=(2, 2.5, 3), linear=(600, 1200)
    )
    controls, definitions = budget(sampler, lambda m: m, 0.0, unit)
    model = cl.Model(
        states={"m": basis},
        controls=controls,
        shocks={"y": cl.Shock(unit * incomes, probabilities)},
        definitions=definitions,
        reward=cl.CRRA("c", gamma),
        transitions={"m": lambda savings, y: (1 + r) * savings + y},
        discount=beta,
    )
    cash = spread_points(max(bottom, 0.3), 0.6 * top, 25)

    def reference(fineness: int) -> Targets:
        return {"c": Target.relative(unit * consumption(cash, 1000 * fineness))}

    return Case(model, {"m": unit * cash}, reference, CONCAVE)


def kinked_rate(sampler: Sampler) -> Case:
    """Borrowing costs more than lending pays, so savings rest at zero over a range of wealth."""
    unit, gamma, income = sampler.unit(), sampler.risk_aversion(5), sampler.income_chain()
    beta, lending = patience(sampler)
    borrowing = sampler.note("borrowing", lending + sampler.uniform(0.01, 0.1))
    debt = sampler.note("debt", min(sampler.uniform(0.2, 2), 0.5 * income.values[0] / borrowing))
    y = income.values[:, None]

    def consumption(wealth: Array, size: int) -> Array:
        # Zero is listed twice, once at each rate.
        owed, lent = savings_grid(debt, size // 2) - debt, savings_grid(FAR, size)
        savings = np.r_[owed, lent]
        gross = 1 + np.repeat([borrowing, lending], [owed.size, lent.size])
        next_cash = (gross * savings + y + debt)[:, None]
        discount = beta * np.asarray(income.matrix)
        table = solve_saver(power_utility(gamma), savings + debt, next_cash, gross, discount)
        return consume(wealth + y + debt, savings + debt, table)

    rough = savings_grid(FAR, 150)
    saved = (1 + lending) * (rough + y - consumption(rough, 150))
    top = domain_width(sampler, rough, saved, income.matrix)
    repay = lambda savings: np.where(savings < 0, 1 + borrowing, 1 + lending) * savings
    if sampler.note("state", sampler.pick("before_interest", "after_interest")) == "after_interest":
        bottom, cash, transition = -(1 + borrowing) * debt, lambda a, y: a + unit * y, repay
        to_wealth = lambda a: a
    else:
        bottom, cash, transition = -debt, lambda a, y: repay(a) + unit * y, "savings"
        to_wealth = repay
    # Interest paid on the state puts a kink in the value itself, where nodes must crowd.
    domain, linear = (bottom * unit, top * unit), (800, 1500)
    if transition == "savings":
        basis = sampler.basis(*domain, (300, 600), powers=(1.5, 2), linear=linear, around=0.0)
    else:
        basis = sampler.basis(*domain, (150, 300), powers=(2, 3), linear=linear)
    controls, definitions = budget(sampler, cash, -debt * unit, unit)
    model = cl.Model(
        states={"a": basis, "y": income},
        controls=controls,
        definitions=definitions,
        reward=cl.CRRA("c", gamma),
        transitions={"a": transition},
        discount=beta,
    )
    assets, rows = spread_points(bottom, 0.6 * top, 16), some_incomes(income)

    def reference(fineness: int) -> Targets:
        return {"c": Target.relative(unit * consumption(to_wealth(assets), 800 * fineness)[rows])}

    return Case(model, {"a": unit * assets, "y": y[rows]}, reference, CONCAVE)
