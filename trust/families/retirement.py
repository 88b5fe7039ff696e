"""Workers who choose when to stop, with no taste shock to smooth the jumps in consumption."""

from typing import Any

import numpy as np

import colloc as cl
from trust.case import Case, Targets
from trust.families import jumps
from trust.families.savings import spread_points
from trust.families.spelling import budget, spelt_power, utility_spelling
from trust.references.retirement import Worker, solve_worker
from trust.sampler import Sampler


def retirement(sampler: Sampler) -> Case:
    """Work grows more irksome with age. Wages are certain, independent or persistent."""
    unit, gamma = sampler.unit(), sampler.risk_aversion(4)
    horizon = sampler.note("horizon", sampler.pick(sampler.integer(3, 10), sampler.integer(10, 25)))
    beta, gross = sampler.note("beta", sampler.uniform(0.93, 0.99)), sampler.uniform(1, 1.04)
    pension = sampler.note("pension", sampler.uniform(0.15, 0.5))
    absorbing = sampler.note("absorbing", sampler.chance(0.6))
    ageing = np.arange(horizon) / horizon
    wages = 1 + sampler.uniform(0, 0.4) * np.sin(np.pi * ageing)
    burden = sampler.note("burden", sampler.uniform(0.3, 0.9)) * (
        1 + sampler.uniform(0, 2) * ageing
    )
    pay = lambda t, work, y=1.0: unit * np.where(work, wages[t] * y, pension)

    risk = sampler.note("risk", sampler.pick("none", "none", "independent", "persistent"))
    chains, shocks, levels, matrix, probabilities = {}, {}, np.ones(1), np.ones((1, 1)), np.ones(1)
    if risk == "independent":
        shocks["y"] = shock = cl.lognormal(
            sampler.pick(3, 5, 7), sd_log=sampler.uniform(0.05, 0.35)
        )
        levels, probabilities = shock.values, shock.probs
    elif risk == "persistent":
        rho, sd = sampler.uniform(0.6, 0.95), sampler.uniform(0.1, 0.3)
        chains["y"] = chain = cl.rouwenhorst(sampler.pick(2, 3), rho=rho, stationary_sd=sd).map(
            np.exp
        )
        levels, matrix = chain.values, np.array(chain.matrix)
    # Pay that comes a period late makes cash on hand the state.
    late = sampler.note("late", risk == "independent" or (risk == "none" and sampler.chance(0.5)))
    paid = np.array([[pay(t, work, levels) for work in (0, 1)] for t in range(horizon)])
    unpaid = np.zeros((horizon, 2, 1))

    # `CRRA` has no room for a second term, so with it work spoils a part of consumption.
    spelling = utility_spelling(sampler)
    enjoyed = np.exp(-burden * (spelling == "crra"))
    disutility = burden * unit ** (1 - gamma) * (spelling != "crra")
    now, later = (unpaid, paid) if late else (paid, unpaid)
    worker = Worker(
        gamma, beta, gross, enjoyed, disutility, now, matrix, later, probabilities, absorbing
    )
    rich = unit * max(3, horizon * sampler.uniform(0.3, 0.7))
    rough = solve_worker(worker, 20 * rich, 2000)
    luckiest = lambda t, w: gross * rough(t, w).savings + later[t].max()
    top = jumps.peak_wealth(luckiest, horizon, rich) * sampler.uniform(1.1, 2)
    basis = sampler.basis(later.min(), top, (150, 400), powers=(1, 1.5, 2), linear=(500, 1500))

    cash = (lambda w: w) if late else lambda w, pay: w + pay
    controls, definitions = budget(sampler, cash, 0.0, unit, loose=spelling != "written")
    states = {"w": basis, **chains}
    transitions: dict[str, Any] = {
        "w": (lambda savings, pay: gross * savings + pay)
        if late
        else lambda savings: gross * savings
    }
    power, constraints = spelt_power(spelling, gamma), {}
    reward = felicity = lambda c, work, t: power(c) - disutility[t] * work
    if spelling == "crra":
        reward = cl.CRRA(lambda c, work, t: c * np.where(work, enjoyed[t], 1), gamma)
    if absorbing:
        states["retired"], transitions["retired"] = cl.Discrete([0, 1]), lambda work: 1 - work
        if sampler.note("constraint", spelling == "crra" or sampler.chance(0.3)):
            constraints["for_good"] = lambda work, retired: 1 - work - retired
        else:
            reward = lambda c, work, retired, t: np.where(
                work * retired, -np.inf, felicity(c, work, t)
            )
    model = cl.Model(
        states=states,
        controls={"work": cl.Choice([0, 1]), **controls},
        shocks=shocks,
        definitions={"pay": pay, **definitions},
        reward=reward,
        constraints=constraints,
        transitions=transitions,
        discount=beta,
        horizon=horizon,
    )
    wealth, ages = spread_points(later.min(), rich, 16), jumps.some_ages(horizon)
    points = {"w": wealth, "t": ages[:, None, None]} | ({"retired": 0} if absorbing else {})
    if chains:
        points["y"] = levels[:, None]

    def reference(fineness: int) -> Targets:
        decide = solve_worker(worker, 1.2 * top, 40_000 * fineness)
        return jumps.targets(jumps.decisions(decide, ages, jumps.margins(wealth, unit)), "work")

    return Case(model, points, reference)
