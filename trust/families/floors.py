"""Retirees whose cash is topped up to a floor, so that the poor do better not to save."""

from typing import Any

import numpy as np

import colloc as cl
from trust.case import Array, Case, Targets
from trust.families import jumps
from trust.families.savings import spread_points
from trust.families.spelling import budget, spelt_power, utility_spelling, written_power
from trust.references.floors import Retiree, solve_retiree
from trust.references.search import utility
from trust.sampler import Sampler


def consumption_floor(sampler: Sampler) -> Case:
    """Medical bills rise with age. The state is cash, or assets beside a bill that is seen."""
    unit, gamma = sampler.unit(), sampler.risk_aversion(5)
    horizon = sampler.note("horizon", sampler.pick(sampler.integer(3, 10), sampler.integer(10, 30)))
    beta, gross = sampler.note("beta", sampler.uniform(0.93, 0.99)), sampler.uniform(1, 1.04)
    floor = unit * sampler.note("floor", sampler.uniform(0.15, 0.7))
    risk = cl.lognormal(sampler.pick(3, 5, 7), sd_log=sampler.uniform(0.5, 1.1))
    ageing = np.arange(horizon + 1) / horizon
    usual = unit * sampler.note("bill", sampler.uniform(0.1, 0.35)) * (1 + ageing)

    chains, matrix, dearer = {}, np.ones((1, 1)), np.ones(1)
    if sampler.note("health", sampler.chance(0.5)):
        falls, recovers = sampler.uniform(0.05, 0.25), sampler.uniform(0.1, 0.4)
        matrix = np.array([[1 - falls, falls], [recovers, 1 - recovers]])
        chains["sick"], dearer = (
            cl.MarkovChain([0, 1], matrix),
            np.array([1, sampler.uniform(1.5, 3)]),
        )
    bills = usual[:, None] * dearer
    mortal = sampler.note("mortality", sampler.pick("none", "survival", "discount"))
    hazard = (mortal != "none") * sampler.uniform(0.05, 0.25) * np.exp(3 * (ageing[:-1] - 1))
    survival = 1 - hazard[:, None] * dearer

    spelling = utility_spelling(sampler)
    # `CRRA` has no room for a second term, so with it only the last period can leave a bequest.
    kinds = ["none", "terminal"] + ["at death"] * 2 * (spelling != "crra" and mortal != "none")
    bequest = sampler.note("bequest", sampler.pick(*kinds))
    weight, shift = sampler.log_uniform(0.5, 10), unit * sampler.uniform(0.5, 5)
    if bequest == "at death":
        survival[-1] = 0
    if chains:
        alive, bill = lambda t, sick: survival[t, sick], lambda t, sick: bills[t, sick]
        next_bill = lambda t, next_sick: bills[t + 1, next_sick]
    else:
        alive, bill, next_bill = (
            lambda t: survival[t, 0],
            lambda t: usual[t],
            lambda t: usual[t + 1],
        )

    in_cash = sampler.note("state", sampler.pick("cash", "cash", "assets")) == "cash"
    glow, nothing = lambda w: weight * utility(w + shift, gamma), np.zeros_like
    retiree = Retiree(
        *(gamma, beta, gross, unit, floor, bills[..., None] * risk.values, risk.probs, matrix),
        survival=survival,
        bequest=glow if bequest == "at death" else nothing,
        terminal=glow if bequest == "terminal" else nothing,
        ends_with_cash=in_cash,
    )
    rich = unit * sampler.uniform(6, 20)
    rough = solve_retiree(retiree, 20 * rich, 2000)
    luckiest = lambda t, cash: retiree.cash(rough(t, cash).savings, 0)
    top = jumps.peak_wealth(luckiest, horizon, retiree.cash(rich, 0)) * sampler.uniform(1.1, 2)
    basis = sampler.basis(floor * in_cash, top, (100, 300), powers=(2, 2.5, 3), linear=(500, 1500))

    topped_up = lambda savings, due, draw: np.maximum(gross * savings + unit - due * draw, floor)
    cash = (lambda w: w) if in_cash else lambda w, due, draw: topped_up(w, due, draw)
    controls, definitions = budget(sampler, cash, 0.0, unit, loose=spelling != "written")
    definitions["due"] = next_bill if in_cash else bill
    keywords: dict[str, Any] = {"discount": beta, "reward": cl.CRRA("c", gamma)}
    if mortal == "survival":
        keywords["survival"] = "alive"
    elif mortal == "discount":
        keywords["discount"] = lambda alive: beta * alive
    if mortal != "none":
        definitions["alive"] = alive
    power, left = spelt_power(spelling, gamma), lambda w: weight * written_power(gamma)(w + shift)
    if bequest == "at death":
        keywords["reward"] = lambda c, savings, alive: power(c) + beta * (1 - alive) * left(savings)
    elif spelling != "crra":
        keywords["reward"] = power
    if bequest == "terminal":
        shifted = cl.CRRA(lambda w: w + shift, gamma, weight)
        keywords["terminal"] = shifted if spelling == "crra" else left
    model = cl.Model(
        states={"w": basis, **chains} | ({} if in_cash else {"draw": risk}),
        controls=controls,
        shocks={"draw": risk} if in_cash else {},
        definitions=definitions,
        transitions={"w": topped_up if in_cash else "savings"},
        horizon=horizon,
        **keywords,
    )

    wealth, ages = spread_points(floor * in_cash, rich, 16), jumps.some_ages(horizon)
    draw = risk.values[len(risk.values) // 2]
    points = {"w": wealth, "t": ages[:, None, None]} | ({} if in_cash else {"draw": draw})
    if chains:
        points["sick"] = np.array([[0], [1]])

    def reference(fineness: int) -> Targets:
        given_cash = solve_retiree(retiree, 1.2 * top, 40_000 * fineness)

        def decide(t: int, w: Array) -> Any:
            if in_cash:
                return given_cash(t, w)
            each = [np.array(given_cash(t, retiree.cash(w, due * draw))) for due in bills[t]]
            return np.stack([found[:, sick] for sick, found in enumerate(each)], axis=1)

        return jumps.targets(jumps.decisions(decide, ages, jumps.margins(wealth, unit)))

    return Case(model, points, reference)
