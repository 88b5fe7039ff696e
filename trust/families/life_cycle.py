"""Finite lives, with income profiles, mortality and bequests."""

from collections.abc import Callable
from typing import Any

import numpy as np

import colloc as cl
from trust.case import CONCAVE, Array, Case, Target, Targets
from trust.families.savings import FAR, spread_points
from trust.families.spelling import budget, written_power
from trust.references.life_cycle import Life, solve_life
from trust.references.saver import consume, power_utility, savings_grid
from trust.sampler import Sampler


def income_profile(sampler: Sampler, horizon: int) -> tuple[Array, Array]:
    """Draw a hump and then a pension, and mark the working periods. The dead earn nothing."""
    ages = np.arange(horizon + 1)
    retirement = max(2, round(horizon * sampler.uniform(0.6, 1)))
    hump = 1 + sampler.uniform(0, 0.7) * np.sin(0.8 * np.pi * ages / retirement)
    profile = np.where(ages < retirement, hump, sampler.uniform(0.4, 0.9))
    return profile * (ages < horizon), ages < retirement


def life_cycle(sampler: Sampler) -> Case:
    """Income is absent, certain, independent or persistent. Wealth may start at zero."""
    unit, gamma = sampler.unit(), sampler.risk_aversion(6)
    horizon = sampler.note("horizon", sampler.pick(sampler.integer(3, 10), sampler.integer(10, 60)))
    beta = sampler.note("beta", sampler.pick(1.0, *sampler.random.uniform(0.92, 0.99, 4)))
    gross = 1 + sampler.note("r", sampler.uniform(0, 0.04))
    discounts = np.full(horizon, beta)
    if mortal := sampler.note("mortal", sampler.chance(0.5)):
        discounts *= 1 - sampler.uniform(0.05, 0.3) * np.exp(5 * (np.arange(horizon) / horizon - 1))
    kind = sampler.note("income", sampler.pick("none", "certain", "independent", "persistent"))
    profile, working = income_profile(sampler, horizon)
    profile = profile * (kind != "none")
    income = lambda t, y: profile[t] * np.where(working[t], y, 1)
    terminal, bequest = _bequest(sampler, gamma, unit)

    chains, shocks = {}, {}
    levels, matrix, probabilities = np.ones((1, 1)), np.ones((1, 1)), np.ones(1)
    cash, transition = lambda w, t: w + unit * profile[t], lambda savings: gross * savings
    if kind == "independent":  # The state is then cash on hand.
        shocks["y"] = shock = cl.lognormal(sampler.pick(3, 5, 7), sd_log=sampler.uniform(0.1, 0.3))
        levels, probabilities = shock.values[None], shock.probs
        cash, transition = (
            lambda w: w,
            lambda savings, t, y: gross * savings + unit * income(t + 1, y),
        )
    elif kind == "persistent":
        chains["y"] = chain = sampler.income_chain()
        levels, matrix = chain.values[:, None], np.array(chain.matrix)
        cash = lambda w, t, y: w + unit * income(t, y)

    incomes = np.array([income(t, levels) for t in range(horizon + 1)])
    life = Life(gamma, discounts, gross, incomes, matrix, probabilities, bequest)
    rich = max(4, profile.sum() * sampler.uniform(0.15, 0.4))
    top = _peak_wealth(life, rich) * sampler.uniform(1.1, 2)
    bottom = 0.0 if kind != "independent" else sampler.pick(0.0, 0.0, 0.1)
    basis = sampler.basis(
        bottom * unit, top * unit, (120, 250), powers=(2.5, 3), linear=(800, 1500)
    )

    # With income in hand the value is finite at zero wealth, so utility may be written out.
    written = sampler.note("written", kind in ("certain", "persistent") and sampler.chance(0.25))
    controls, definitions = budget(sampler, cash, 0.0, unit, loose=not written)
    model = cl.Model(
        states={"w": basis, **chains},
        controls=controls,
        shocks=shocks,
        definitions=definitions,
        reward=written_power(gamma) if written else cl.CRRA("c", gamma),
        transitions={"w": transition},
        discount=(lambda t: discounts[t]) if mortal else beta,
        horizon=horizon,
        terminal=terminal,
    )
    wealth = spread_points(0.3 if kind in ("none", "independent") else 0, rich, 8)
    ages = np.unique(np.linspace(0, horizon - 1, 4).astype(int))
    rows = np.unique([0, len(levels) - 1])
    points = {"w": unit * wealth, "t": ages[:, None, None]}
    if kind == "persistent":
        points["y"] = levels[rows]

    def reference(fineness: int) -> Targets:
        savings = savings_grid(FAR, 2000 * fineness)
        tables = solve_life(life, savings)
        in_hand = lambda t: wealth[None] + (0 if shocks else incomes[t])
        consumption = [consume(in_hand(t), savings, tables[t])[rows] for t in ages]
        return {"c": Target.relative(unit * np.array(consumption))}

    return Case(model, points, reference, CONCAVE)


def _peak_wealth(life: Life, wealth: float) -> float:
    """Return the most that is ever held by one who has `wealth` at any age, and the best income."""
    savings, peak, held = savings_grid(FAR, 150), wealth, wealth
    for t, table in enumerate(solve_life(life, savings)):
        cash = np.array([[max(held, wealth) + life.incomes[t].max()]])
        held = life.gross_return * (cash - consume(cash, savings, table[-1:])).item()
        peak = max(peak, cash.item(), held)
    return peak


def _bequest(
    sampler: Sampler, gamma: float, unit: float
) -> tuple[Any, Callable[[Array], Array] | None]:
    """Draw a `terminal`, and return it with its marginal value in units of one."""
    kinds = "none", "none", "crra", "written", "luxury", "written_luxury", "other_gamma", "linear"
    kind = sampler.note("bequest", sampler.pick(*kinds))
    if kind == "none":
        return None, None
    weight = sampler.log_uniform(0.3, 10)
    if kind == "linear":
        slope = weight / 30
        return lambda w: slope * unit**-gamma * w, lambda w: np.full_like(w, slope)
    shift = sampler.uniform(0.5, 5) if "luxury" in kind else 0.0
    curvature = sampler.pick(0.5, 1.0, 1.5, 3.0) if kind == "other_gamma" else gamma
    scaled = weight * unit ** (curvature - gamma)
    marginal = lambda w: weight * power_utility(curvature).marginal(w + shift)
    if "written" in kind:
        power = written_power(curvature)
        return lambda w: scaled * power(w + shift * unit), marginal
    return cl.CRRA((lambda w: w + shift * unit) if shift else "w", curvature, scaled), marginal
