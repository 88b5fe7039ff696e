"""Epstein-Zin preferences, with risk aversion up to 200."""

import numpy as np

import colloc as cl
from trust.case import GENERAL, Array, Case, Target, Targets
from trust.families.portfolios import without_income
from trust.families.savings import FAR, domain_width, patience, some_incomes, spread_points
from trust.families.spelling import budget
from trust.references.recursive import Preferences, solve_recursive_saver
from trust.references.saver import savings_grid
from trust.sampler import Sampler


def epstein_zin(sampler: Sampler) -> Case:
    """An investor with no income, or a saver with a risky one."""
    unit = sampler.unit()
    aversion = sampler.pick(1.0, 10.0, sampler.log_uniform(2, 200), sampler.uniform(2, 200))
    elasticity = sampler.pick(1.0, 0.5, 1.5, sampler.log_uniform(0.2, 2))
    reward = cl.EpsteinZin("c", sampler.note("aversion", aversion), sampler.note("eis", elasticity))
    if sampler.note("investor", sampler.chance(0.4)):
        return without_income(sampler, unit, aversion, elasticity, reward, GENERAL)

    income, (beta, r) = sampler.income_chain(), patience(sampler)
    preferences, y = Preferences(beta, aversion, elasticity), income.values[:, None]

    def consumption(assets: Array, size: int) -> Array:
        savings, matrix = savings_grid(FAR, size), np.array(income.matrix)
        return solve_recursive_saver(preferences, savings, income.values, matrix, r, assets)

    rough = savings_grid(FAR, 150)
    top = domain_width(sampler, rough, (1 + r) * rough + y - consumption(rough, 150), income.matrix)
    basis = sampler.basis(0, unit * top, (60, 150), powers=(2.5, 3, 4), linear=(600, 1200))
    controls, definitions = budget(sampler, lambda a, y: (1 + r) * a + unit * y, 0.0, unit)
    model = cl.Model(
        states={"a": basis, "y": income},
        controls=controls,
        definitions=definitions,
        reward=reward,
        transitions={"a": "savings"},
        discount=beta,
    )
    assets, rows = spread_points(0, 0.6 * top), some_incomes(income)

    def reference(fineness: int) -> Targets:
        return {"c": Target.relative(unit * consumption(assets, 1000 * fineness)[rows])}

    # Of the Euler methods, only the endogenous grid has a form that carries the value along.
    return Case(model, {"a": unit * assets, "y": y[rows]}, reference, GENERAL | {"egm"})
