"""Households that hold cash and a durable, which they lose on whenever they trade it."""

import numpy as np

import colloc as cl
from trust.case import Case, Targets
from trust.families import jumps
from trust.families.spelling import budget, spelt_power, utility_spelling
from trust.references.durables import Owner, solve_owner
from trust.references.search import Decision
from trust.sampler import Sampler


def durables(sampler: Sampler) -> Case:
    """Keep the stock, or sell it and buy another. Income is certain or independent."""
    unit, gamma = sampler.unit(), sampler.risk_aversion(4)
    horizon = sampler.note("horizon", sampler.integer(2, 5))
    beta, gross = sampler.note("beta", sampler.uniform(0.92, 0.98)), sampler.uniform(1, 1.04)
    alpha, free = (
        sampler.note("alpha", sampler.uniform(0.7, 0.9)),
        sampler.uniform(0.02, 0.2) * unit,
    )
    delta, loss = sampler.uniform(0.05, 0.2), sampler.note("loss", sampler.uniform(0.03, 0.15))
    bequest = sampler.note("bequest", sampler.pick(0.0, sampler.uniform(0.5, 3)))
    largest, top = unit * sampler.uniform(3, 4), unit * sampler.uniform(8, 11)
    shocks, incomes, probabilities = {}, np.full(1, unit), np.ones(1)
    if sampler.note("risky", sampler.chance(0.7)):
        shocks["y"] = shock = cl.lognormal(sampler.pick(3, 5), sd_log=sampler.uniform(0.05, 0.25))
        incomes, probabilities = unit * shock.values, shock.probs
    bases = {
        "stock": sampler.basis(0, largest, (25, 50), powers=(1.5, 2), linear=(60, 100)),
        "m": sampler.basis(0.3 * unit, top, (40, 80), powers=(1.5, 2), linear=(100, 200)),
    }

    spelling = utility_spelling(sampler)
    if sampler.note("pinned", sampler.chance(0.5)):
        name, definitions = "d", {}
        lowest = lambda adjust, stock: np.where(adjust, 0, stock)
        highest = lambda adjust, stock, wealth: np.where(adjust, np.minimum(wealth, largest), stock)
    else:
        name = "bought"
        definitions = {"d": lambda adjust, bought, stock: np.where(adjust, bought, stock)}
        lowest, highest = 0, lambda adjust, wealth: adjust * np.minimum(wealth, largest)
    cash = lambda adjust, m, wealth, d: np.where(adjust, wealth - d, m)
    controls, spending = budget(sampler, cash, 0.0, unit, loose=spelling != "written")
    wealth_of = lambda m, stock: m + (1 - loss) * stock
    basket = lambda c, d: c**alpha * (d + free) ** (1 - alpha)
    if spelling == "crra":
        reward, terminal = cl.CRRA(basket, gamma), cl.CRRA(wealth_of, gamma, bequest or 1.0)
    else:
        power = spelt_power(spelling, gamma)
        reward = lambda c, d: power(basket(c, d))
        terminal = lambda m, stock: bequest * power(wealth_of(m, stock))
    model = cl.Model(
        states=bases,
        controls={"adjust": cl.Choice([0, 1]), name: cl.Interval(lowest, highest), **controls},
        shocks=shocks,
        definitions={"wealth": wealth_of, **definitions, **spending},
        reward=reward,
        transitions={
            "stock": lambda d: (1 - delta) * d,
            "m": lambda savings, y=1.0: gross * savings + unit * y,
        },
        discount=beta,
        horizon=horizon,
        terminal=terminal if bequest else None,
    )
    owner = Owner(
        *(gamma, alpha, free, beta, gross, delta, loss, largest),
        *(incomes, probabilities, bequest, horizon),
    )
    stocks, money = unit * np.linspace(0.1, 1.9, 5), unit * np.geomspace(0.6, 4, 6)
    ages = np.unique([0, horizon - 2])
    points = {"stock": stocks[:, None], "m": money, "t": ages[:, None, None]}

    def reference(fineness: int) -> Targets:
        decide = solve_owner(owner, top, (500 * fineness, 5000 * fineness))
        beside = jumps.margins(stocks, unit)[:, [0, jumps.SIDE, -1]].T.ravel()
        found = jumps.decisions(lambda t, m: decide(t, beside, m), ages, jumps.margins(money, unit))
        less, same, more = (Decision(*part) for part in np.split(np.array(found), 3, axis=2))
        # Consumption may rise or fall with the stock, so a jump shows as a second difference.
        bent = np.abs(np.log(less.c * more.c / same.c**2)) > jumps.JUMP
        across = bent | (less.choice != same.choice) | (more.choice != same.choice)
        return jumps.targets(same, "adjust", left_out=across[..., jumps.SIDE])

    return Case(model, points, reference)
