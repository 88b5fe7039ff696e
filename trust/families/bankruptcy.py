"""Households that may file for bankruptcy, and lenders who price that risk loan by loan."""

import numpy as np

import colloc as cl
from trust.case import Case, Target, Targets
from trust.families import jumps
from trust.families.life_cycle import income_profile
from trust.families.savings import spread_points
from trust.families.spelling import rules_out_debt, spelt_power, utility_spelling
from trust.references.bankruptcy import Borrower, solve_borrower
from trust.sampler import Sampler


def bankruptcy(sampler: Sampler) -> Case:
    """Without a taste shock the price of a loan is a staircase, and borrowers stop at its edges."""
    unit, gamma = sampler.unit(), sampler.risk_aversion(4)
    horizon = sampler.note("horizon", sampler.pick(sampler.integer(3, 10), sampler.integer(10, 25)))
    beta, r = sampler.note("beta", sampler.uniform(0.85, 0.96)), sampler.uniform(0.01, 0.04)
    spread = sampler.note("spread", sampler.pick(0.0, sampler.uniform(0.01, 0.06)))
    garnished = sampler.note("garnished", sampler.uniform(0.2, 0.5))
    rho, sd = sampler.uniform(0.6, 0.95), sampler.uniform(0.15, 0.4)
    chain = cl.rouwenhorst(sampler.pick(3, 5, 7), rho=rho, stationary_sd=sd).map(np.exp)
    profile = unit * income_profile(sampler, horizon)[0][:-1]
    limit, utils = unit * sampler.uniform(1.5, 3), unit ** (1 - gamma)
    scale = utils * sampler.note("taste", sampler.pick(0.0, sampler.log_uniform(0.01, 0.08)))
    # No bound can keep consumption positive, since bounds may not use the price.
    spelling = utility_spelling(sampler, "crra", "guarded", *["written"] * rules_out_debt(gamma))
    stigma = utils * sampler.note("stigma", sampler.uniform(0, 0.5) * (spelling != "crra"))

    incomes, matrix = profile[:, None] * chain.values, np.array(chain.matrix)
    borrower = Borrower(gamma, beta, r, spread, limit, garnished, stigma, scale, incomes, matrix)
    rich = unit * sampler.uniform(2, 5)
    rough, _ = solve_borrower(borrower, 30 * rich, 2000)
    top = jumps.peak_wealth(lambda t, a: rough(t, a).savings, horizon, rich)
    top *= sampler.uniform(1.1, 2)
    basis = sampler.basis(-limit, top, (150, 400), powers=(1.5, 2), linear=(500, 1500), around=0)

    if sampler.note("pinned", sampler.chance(0.5)):
        bonds = cl.Interval(lambda file: -limit * (1 - file), lambda file: top * (1 - file))
        transition = "bonds"
    else:
        bonds, transition = cl.Interval(-limit, top), lambda bonds, file: bonds * (1 - file)
    power = spelt_power(spelling, gamma)
    written = lambda c, file: power(c) - stigma * file
    model = cl.Model(
        states={"a": basis, "y": chain},
        controls={"file": cl.Choice([0, 1], taste_scale=scale), "bonds": bonds},
        expectations={"repaid": lambda file: 1 - file},
        definitions={
            "income": lambda t, y: profile[t] * y,
            "price": lambda bonds, repaid: np.where(
                bonds < 0, repaid / (1 + r + spread), 1 / (1 + r)
            ),
            "c": lambda a, income, file, price, bonds: np.where(
                file, (1 - garnished) * income, a + income - price * bonds
            ),
        },
        reward=cl.CRRA("c", gamma) if spelling == "crra" else written,
        transitions={"a": transition},
        discount=beta,
        horizon=horizon,
    )
    debts, ages = -0.6 * limit * np.linspace(1, 0, 8, endpoint=False), jumps.some_ages(horizon)
    assets = np.append(debts, spread_points(0, rich, 8))
    points = {"a": assets, "y": chain.values[:, None], "t": ages[:, None, None]}

    def reference(fineness: int) -> Targets:
        decide, repaid = solve_borrower(borrower, top, 40_000 * fineness)
        found = jumps.targets(jumps.decisions(decide, ages, jumps.margins(assets, unit)), "file")
        chances = np.array([repaid(t, jumps.margins(debts, unit)) for t in ages])
        steep = (np.abs(np.diff(chances)) > jumps.JUMP).any(axis=-1)
        return found | {"repaid": Target(np.where(steep, np.nan, chances[..., jumps.SIDE]), 1.0)}

    questions = {"repaid": lambda solution: solution.expectation("repaid", **points | {"a": debts})}
    return Case(model, points, reference, questions=questions)
