"""The applied models as a user would write them, on `n` cubic splines, and colloc's tasks.

``cl.solve(housing_model(60))`` solves one alone. A task returns consumption, or next capital, and
the discrete choice at the test states.
"""

import numpy as np

import colloc as cl
from benchmarks.peers.applied_inputs import BANKRUPTCY, HEALTH, HOUSING, INVESTMENT, PARTICIPATION


def health_model(n, power=2, p=HEALTH):
    """Return an older worker who chooses hours, draws a pension when idle, and leaves a bequest."""

    def reward(c, leisure, savings, alive):
        felicity = (c**p.eta * leisure ** (1 - p.eta)) ** (1 - p.gamma)
        bequest = p.bequest * (savings + p.shift) ** (p.eta * (1 - p.gamma))
        return (felicity + p.beta * (1 - alive) * bequest) / (1 - p.gamma)

    return cl.Model(
        states={
            "a": cl.Spline(0, p.top, n, power=power),
            "sick": cl.MarkovChain([0, 1], p.health_matrix),
            "z": cl.MarkovChain(*p.wage_chain),
        },
        controls={
            "work": cl.Choice([0, 1]),
            "hours": cl.Interval(0, lambda work, time: work * time),
            "savings": cl.Interval(0, "cash"),
        },
        definitions={
            "time": lambda work, sick: 1 - p.commute * work - p.illness * sick,
            "leisure": lambda time, hours: time - hours,
            "income": lambda t, z, work, hours: p.wages[t] * z * hours + (1 - work) * p.pensions[t],
            "cash": lambda a, income: (1 + p.r) * a + income,
            "c": lambda cash, savings: cash - savings,
            "alive": lambda t, sick: p.survival[t, sick],
        },
        reward=reward,
        transitions={"a": "savings"},
        discount=p.beta,
        survival="alive",
        horizon=len(p.wages),
    )


def health(n, power):
    p, solution = HEALTH, cl.solve(health_model(n, power))
    t, sick, z, a = np.ix_(p.ages, [0, 1], p.wage_chain[0], p.wealth)
    return [solution.policy(name, t=t, sick=sick, z=z, a=a) for name in ("c", "work")]


def housing_model(n, power=2, p=HOUSING):
    """Return a household that rents or owns. `b` is its bonds plus the most that it may borrow."""

    def wealth(b, house):
        bonds = b - p.mortgage * house
        return (1 + p.r + p.spread * (bonds < 0)) * bonds + (1 - p.upkeep) * house

    def outlay(house, home):
        fee = np.where(home != house, p.fee * house, 0)
        return fee + np.where(home == 0, p.rent, (1 - p.mortgage) * home)

    return cl.Model(
        states={
            "b": cl.Spline(0, p.top, n, power=power),
            "house": cl.Discrete(p.houses),
            "y": cl.MarkovChain(*p.chain),
        },
        controls={"home": cl.Choice(p.houses), "savings": cl.Interval(0, p.top)},
        definitions={
            "wealth": wealth,
            "outlay": outlay,
            "c": lambda t, y, wealth, outlay, savings: (
                p.earnings[t] * y + wealth - outlay - savings
            ),
            "space": lambda home: np.where(home == 0, p.flat, home),
        },
        reward=cl.CRRA(lambda c, space: c**p.alpha * space ** (1 - p.alpha), p.gamma),
        transitions={"b": "savings", "house": "home"},
        discount=p.beta,
        horizon=len(p.earnings),
        terminal=cl.CRRA(lambda wealth: wealth + p.shift, p.gamma, p.bequest),
    )


def housing(n, power):
    p, solution = HOUSING, cl.solve(housing_model(n, power))
    t, y, house, b = np.ix_(p.ages, p.chain[0], p.houses, p.wealth)
    return [solution.policy(name, t=t, y=y, house=house, b=b) for name in ("c", "home")]


def bankruptcy_model(n, power=2, p=BANKRUPTCY):
    """Return a household whose filing clears its debt and its bills, and whose lenders know it."""
    return cl.Model(
        states={
            "a": cl.Spline(-p.limit, p.top, n, power=power, around=0),
            "y": cl.MarkovChain(*p.chain),
            "expense": cl.Shock(p.expenses, p.chances),
        },
        controls={
            "file": cl.Choice([0, 1], taste_scale=p.taste_scale),
            "bonds": cl.Interval(
                lambda file: -p.limit * (1 - file), lambda file: p.top * (1 - file)
            ),
        },
        expectations={"repaid": lambda file: 1 - file},
        definitions={
            "income": lambda t, y: p.earnings[t] * y,
            "price": lambda bonds, repaid: np.where(
                bonds < 0, repaid / (1 + p.r + p.spread), 1 / (1 + p.r)
            ),
            "c": lambda a, income, expense, file, price, bonds: np.where(
                file, (1 - p.garnished) * income, a + income - expense - price * bonds
            ),
        },
        reward=lambda c, file: np.where(
            c > 0, c ** (1 - p.gamma) / (1 - p.gamma) - p.stigma * file, -np.inf
        ),
        transitions={"a": "bonds"},
        discount=p.beta,
        horizon=len(p.earnings),
    )


def bankruptcy(n, power):
    p, solution = BANKRUPTCY, cl.solve(bankruptcy_model(n, power))
    t, y, expense, a = np.ix_(p.ages, p.chain[0], p.expenses, p.wealth)
    return [solution.policy(name, t=t, y=y, expense=expense, a=a) for name in ("c", "file")]


def investment_model(n, power=2, p=INVESTMENT):
    """Return a firm with fixed and convex costs of investing, which sells capital at a loss."""

    def cost(k, i, adjust):
        return np.where(i > 0, i, p.resale * i) + p.convex / 2 * i**2 / k + p.fixed * k * adjust

    return cl.Model(
        states={"k": cl.Spline(p.bottom, p.top, n, power=power), "z": cl.MarkovChain(*p.chain)},
        controls={
            "adjust": cl.Choice([0, 1]),
            "capital": cl.Interval(
                lambda adjust, left: np.where(adjust, p.bottom, left),
                lambda adjust, left: np.where(adjust, p.top, left),
            ),
        },
        definitions={
            "left": lambda k: (1 - p.delta) * k,
            "i": lambda capital, left: capital - left,
            "cost": cost,
        },
        reward=lambda k, z, cost: p.level * z * k**p.theta - cost,
        transitions={"k": "capital"},
        discount=p.beta,
    )


def investment(n, power, tol):
    p, solution = INVESTMENT, cl.solve(investment_model(n, power), tol=tol)
    z, k = np.ix_(p.chain[0], p.capital)
    return [solution.policy(name, z=z, k=k) for name in ("capital", "adjust")]


def participation_model(n, power=2, p=PARTICIPATION):
    """Return a second earner who sees a wage offer each year, and gains experience by taking it."""
    return cl.Model(
        states={
            "a": cl.Spline(0, p.top, n, power=power),
            "experience": cl.Discrete(range(len(p.pay))),
            "offer": cl.Shock(p.offers, p.chances),
        },
        controls={"work": cl.Choice([0, 1]), "savings": cl.Interval(0, "cash")},
        definitions={
            "earnings": lambda work, experience, offer: work * p.pay[experience] * offer,
            "cash": lambda a, earnings: (1 + p.r) * a + p.other_income + earnings,
            "c": lambda cash, savings: cash - savings,
        },
        reward=lambda c, work, t: c ** (1 - p.gamma) / (1 - p.gamma) - p.disutility[t] * work,
        transitions={"a": "savings", "experience": lambda experience, work: experience + work},
        discount=p.beta,
        horizon=len(p.disutility),
        entrants={"a": 0.0, "experience": 0},
    )


def participation(n, power):
    p, solution = PARTICIPATION, cl.solve(participation_model(n, power))
    t, offer, a = np.ix_(p.ages, p.offers, p.wealth)
    state = {"t": t, "experience": t // 2, "offer": offer, "a": a}
    return [solution.policy(name, **state) for name in ("c", "work")]
