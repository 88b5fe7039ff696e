"""Lives in which the domain, the income chain and the shocks all change with age."""

from functools import partial
from typing import Any

import numpy as np

import colloc as cl
from trust.case import CONCAVE, Case, Target, Targets
from trust.families.households import saver_model
from trust.families.life_cycle import income_profile
from trust.families.savings import FAR, spread_points
from trust.references.periods import Period, solve_periods
from trust.references.saver import consume, savings_grid
from trust.sampler import Sampler


def ageing(sampler: Sampler) -> Case:
    """Income fans out and its persistence drifts. The return's risk and its nodes may change."""
    unit, gamma = sampler.unit(), sampler.risk_aversion(5)
    horizon = sampler.note("horizon", sampler.pick(sampler.integer(3, 10), sampler.integer(10, 40)))
    beta, r = sampler.note("beta", sampler.uniform(0.92, 0.99)), sampler.uniform(0, 0.04)
    profile, size = income_profile(sampler, horizon)[0], sampler.pick(2, 3, 5)
    rho = np.linspace(sampler.uniform(0.5, 0.95), sampler.uniform(0.5, 0.95), horizon)
    sd = np.linspace(sampler.uniform(0.05, 0.2), sampler.uniform(0.2, 0.4), horizon)
    logs = [cl.rouwenhorst(size, rho=rho[t], stationary_sd=sd[t]) for t in range(horizon)]
    chains = [cl.MarkovChain(profile[t] * np.exp(z.values), z.matrix) for t, z in enumerate(logs)]

    keywords: dict[str, Any] = {"transitions": {"a": lambda savings: (1 + r) * savings}}
    returns = [cl.Shock([1 + r], [1.0])] * horizon
    if sampler.note("risky", sampler.chance(0.6)):
        risk = np.linspace(sampler.uniform(0.02, 0.1), sampler.uniform(0.01, 0.05), horizon)
        returns = [cl.lognormal(sampler.integer(2, 4), mean_log=r, sd_log=s) for s in risk]
        keywords = {
            "shocks": {"R": lambda t: returns[t]},
            "transitions": {"a": lambda savings, R: R * savings},
        }
    periods = [
        Period(gross.values[None], later.values[:, None], gross.probs, beta * now.matrix)
        for gross, now, later in zip(returns, chains, chains[1:], strict=False)
    ]

    # Each domain holds all that the luckiest can bring from the one before.
    tops, rough = [sampler.uniform(4, 10)], savings_grid(FAR, 150)
    for t, table in enumerate(solve_periods(gamma, rough, periods)[:-1]):
        cash = tops[-1] + chains[t].values[:, None]
        most = returns[t].values.max() * (cash - consume(cash, rough, table)).max()
        tops.append(max(4, 1.02 * most))
    family = sampler.note("basis", sampler.pick("cubic", "cubic", "quadratic", "linear"))
    n = sampler.note("n", sampler.integer(*((800, 1500) if family == "linear" else (100, 200))))
    power = sampler.note("power", sampler.pick(2.5, 3))
    kind = {"cubic": cl.Spline, "quadratic": partial(cl.Spline, degree=2), "linear": cl.Linear}
    basis = lambda t: kind[family](0, tops[t] * unit, n, power=power)
    model = saver_model(
        sampler,
        gamma,
        unit,
        lambda a, y: a + unit * y,
        states={"a": basis, "y": lambda t: chains[t]},
        discount=beta,
        horizon=horizon,
        **keywords,
    )
    ages = np.unique(np.linspace(0, horizon - 1, 4).astype(int))
    assets = np.array([spread_points(0, 0.6 * tops[t], 8) for t in ages])[:, None]
    incomes = np.array([chains[t].values for t in ages])[..., None]

    def reference(fineness: int) -> Targets:
        savings = savings_grid(FAR, 2000 * fineness)
        tables = solve_periods(gamma, savings, periods)
        c = [consume(m, savings, tables[t]) for m, t in zip(assets + incomes, ages, strict=True)]
        return {"c": Target.relative(unit * np.array(c))}

    points = {"a": unit * assets, "y": incomes, "t": ages[:, None, None]}
    return Case(model, points, reference, CONCAVE)
