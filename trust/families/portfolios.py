"""Households that split their savings between a safe asset and a risky one."""

from typing import Any

import numpy as np

import colloc as cl
from trust.case import GENERAL, Case, Target, Targets
from trust.families.life_cycle import income_profile
from trust.families.savings import FAR, spread_points
from trust.families.spelling import budget
from trust.references.life_cycle import solve_investor
from trust.references.recursive import Preferences, best_portfolio, propensity_to_consume
from trust.references.saver import savings_grid
from trust.sampler import Basis, Sampler


def portfolio(sampler: Sampler) -> Case:
    unit, gamma = sampler.unit(), sampler.risk_aversion()
    if sampler.note("labour_income", sampler.chance(0.5)):
        return _with_income(sampler, unit, gamma)
    return without_income(sampler, unit, gamma, 1 / gamma, cl.CRRA("c", gamma), GENERAL | {"time"})


def without_income(
    sampler: Sampler,
    unit: float,
    risk_aversion: float,
    elasticity: float,
    reward: Any,
    methods: frozenset[str],
) -> Case:
    """Samuelson's investor, who eats a constant share of wealth and risks another."""
    safe, risky = _returns(sampler)
    # Leverage is allowed only as far as it cannot bankrupt.
    most = sampler.note(
        "most_share", sampler.pick(1.0, 1.0, min(2, 0.9 / (1 - risky.values[0] / safe)))
    )
    share, certain = best_portfolio(risk_aversion, safe, risky.values, risky.probs, most)
    drift = risky.probs @ np.log(safe + share * (risky.values - safe))
    # Impatient enough that the value is finite, and that wealth does not drift out of the domain.
    beta = sampler.uniform(0.88, 0.97)
    while True:
        eaten = propensity_to_consume(Preferences(beta, risk_aversion, elasticity), certain)
        if eaten > 0.01 and np.log(1 - eaten) + drift < 0:
            break
        beta -= 0.01
    sampler.note("beta", beta)
    top = sampler.pick(1.0, 10.0, 100.0)
    basis = sampler.basis(0, unit * top, (10, 60), powers=(1, 2, 3), linear=(200, 500))
    transition = lambda savings, share, risky: savings * (safe + share * (risky - safe))
    keywords = _keywords(sampler, basis, unit * top, most)
    model = cl.Model(
        **keywords,
        shocks={"risky": risky},
        reward=reward,
        transitions={"w": transition},
        discount=beta,
    )
    wealth = unit * top * np.linspace(0.05, 0.6, 12)

    def reference(_: int) -> Targets:
        return {"c": Target.relative(eaten * wealth), "share": Target(np.full(12, share), most)}

    return Case(model, {"w": wealth}, reference, methods)


def _with_income(sampler: Sampler, unit: float, gamma: float) -> Case:
    """A life cycle, in which wages act as a bond, so that the poor hold only the risky asset."""
    horizon = sampler.note("horizon", sampler.integer(4, 30))
    beta, (safe, risky) = sampler.note("beta", sampler.uniform(0.9, 0.98)), _returns(sampler)
    profile, working = income_profile(sampler, horizon)
    wage = cl.lognormal(3, sd_log=sampler.uniform(0.05, 0.25))
    income = lambda t, y: profile[t] * np.where(working[t], y, 1)
    top = max(15, profile.sum() * sampler.uniform(1.5, 3))
    basis = sampler.basis(sampler.pick(0, 0.2) * unit, top * unit, (200, 350), powers=(2, 2.5, 3))
    model = cl.Model(
        **_keywords(sampler, basis, unit, 1.0),
        shocks={"risky": risky, "y": wage},
        reward=cl.CRRA("c", gamma),
        transitions={
            "w": lambda savings, share, risky, y, t: (
                savings * (safe + share * (risky - safe)) + unit * income(t + 1, y)
            )
        },
        discount=beta,
        horizon=horizon,
    )
    cash = spread_points(0.5, 0.3 * top, 10)
    ages = np.unique(np.linspace(0, horizon - 2, 3).astype(int))

    def reference(fineness: int) -> Targets:
        returns, wages = (a.ravel() for a in np.meshgrid(risky.values, wage.values))
        incomes = np.array([income(t, wages) for t in range(1, horizon)])
        chances, savings = (
            np.outer(wage.probs, risky.probs).ravel(),
            savings_grid(FAR, 700 * fineness),
        )
        consumption, share = solve_investor(
            gamma, beta, safe, returns, incomes, chances, savings, cash
        )
        # The share of next to nothing is of no consequence.
        share = np.where(cash - consumption > 0.1, share, np.nan)
        return {"c": Target.relative(unit * consumption[ages]), "share": Target(share[ages], 1.0)}

    return Case(model, {"w": unit * cash, "t": ages[:, None]}, reference, GENERAL | {"time"})


def _returns(sampler: Sampler) -> tuple[float, cl.Shock]:
    safe, sd = 1 + sampler.uniform(0, 0.03), sampler.note("sd", sampler.uniform(0.12, 0.25))
    mean = safe + sampler.note("premium", sampler.uniform(0.015, 0.06))
    return safe, cl.lognormal(sampler.pick(3, 5, 7), mean_log=np.log(mean) - sd**2 / 2, sd_log=sd)


def _keywords(sampler: Sampler, basis: Basis, scale: float, most: float) -> dict[str, Any]:
    """Return the state, the budget and the share, with the controls in either order."""
    controls, definitions = budget(sampler, lambda w: w, 0.0, scale)
    share = {"share": cl.Interval(0, most)}
    controls = (
        share | controls if sampler.note("share_first", sampler.chance(0.3)) else controls | share
    )
    return {"states": {"w": basis}, "controls": controls, "definitions": definitions}
