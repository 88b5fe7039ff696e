"""Households that choose both savings and hours."""

import numpy as np

import colloc as cl
from trust.case import CONCAVE, Array, Case, Target, Targets
from trust.families.savings import FAR, domain_width, patience, some_incomes, spread_points
from trust.families.spelling import written_power
from trust.references.hours import cobb_douglas, separable, solve_worker
from trust.references.saver import savings_grid
from trust.sampler import Sampler


def labour_supply(sampler: Sampler) -> Case:
    """Separable or Cobb-Douglas utility, with the controls in either order."""
    unit, gamma, wages = sampler.unit(), sampler.risk_aversion(5), sampler.income_chain()
    beta, r = patience(sampler)
    power = written_power(gamma)
    hours_first = sampler.note("hours_first", sampler.chance(0.6))
    if sampler.note("utility", sampler.pick("separable", "cobb_douglas")) == "separable":
        frisch = sampler.note("frisch", sampler.pick(0.5, 1.0, sampler.uniform(0.3, 2)))
        disutility, most = sampler.uniform(0.7, 2), sampler.pick(1.5, 2.0, 3.0)
        most = sampler.upper_bound("n", most, 1) if hours_first else most
        weight, exponent = disutility * unit ** (1 - gamma), 1 + 1 / frisch
        reward = lambda c, n: power(c) - weight * n**exponent / exponent
        choices = separable(gamma, frisch, disutility, most)
    else:
        share, most = sampler.note("share", sampler.uniform(0.3, 0.7)), 1.0
        bundle = lambda c, n: c**share * (1 - n) ** (1 - share)
        written = sampler.note("written", sampler.chance(0.3))
        reward = (lambda c, n: power(bundle(c, n))) if written else cl.CRRA(bundle, gamma)
        choices = cobb_douglas(gamma, share)

    def solve(assets: Array, size: int) -> tuple[Array, Array]:
        savings = savings_grid(FAR, size)
        return solve_worker(choices, savings, wages.values, np.array(wages.matrix), beta, r, assets)

    rough, y = savings_grid(FAR, 150), wages.values[:, None]
    consumption, hours = solve(rough, 150)
    top = domain_width(sampler, rough, (1 + r) * rough + y * hours - consumption, wages.matrix)
    basis = sampler.basis(0, unit * top, (60, 120), powers=(2.5, 3), linear=(600, 900))

    if hours_first:
        controls = {"n": cl.Interval(0, most), "savings": cl.Interval(0, "cash")}
        spent = lambda cash, savings: cash - savings
    else:
        # Rounding at a bound must not make consumption negative, where -1 / c is huge.
        spent = lambda cash, savings: np.maximum(cash - savings, 0)
        enough = lambda a, y, savings: np.clip((savings - (1 + r) * a) / (unit * y), 0, most)
        controls = {
            "savings": cl.Interval(0, lambda a, y: (1 + r) * a + unit * y * most),
            "n": cl.Interval(enough, most),
        }
    model = cl.Model(
        states={"a": basis, "y": wages},
        controls=controls,
        definitions={"cash": lambda a, y, n: (1 + r) * a + unit * y * n, "c": spent},
        reward=reward,
        transitions={"a": "savings"},
        discount=beta,
    )
    assets, rows = spread_points(0, 0.6 * top), some_incomes(wages)

    def reference(fineness: int) -> Targets:
        consumption, hours = solve(assets, 900 * fineness)
        return {"c": Target.relative(unit * consumption[rows]), "n": Target.absolute(hours[rows])}

    return Case(model, {"a": unit * assets, "y": y[rows]}, reference, CONCAVE)
