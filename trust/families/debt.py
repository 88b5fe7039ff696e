"""Debt whose price is the chance, under the borrower's own policy, that it is repaid."""

import numpy as np

import colloc as cl
from trust.case import Case, Target, Targets
from trust.references.debt import Sovereign, solve_sovereign
from trust.sampler import Sampler


def priced_debt(sampler: Sampler) -> Case:
    """Arellano's sovereign, with a logit shock to default that makes prices smooth."""
    unit, gamma, (horizon, age) = sampler.unit(), sampler.risk_aversion(3), sampler.horizon()
    beta, r = sampler.note("beta", sampler.uniform(0.8, 0.95)), sampler.uniform(0.005, 0.03)
    rho, sd = sampler.uniform(0.6, 0.92), sampler.uniform(0.03, 0.08)
    income = cl.rouwenhorst(sampler.pick(3, 5, 7), rho=rho, stationary_sd=sd).map(np.exp)
    back = sampler.note("forgiveness", sampler.uniform(0.15, 0.6))
    scale = sampler.note("taste", sampler.log_uniform(0.01, 0.08))
    loss = sampler.note("loss", sampler.uniform(0.02, 0.07))
    capped = sampler.note("capped", sampler.chance(0.5))
    autarky = lambda y: np.minimum(y, 1 - loss) if capped else (1 - loss) * y
    top = sampler.uniform(0.4, 0.6)
    # The state is debt, or assets, which are its negative.
    sign = sampler.note("sign", sampler.pick(1, -1))
    lower, upper = sorted([0, sign * top * unit])
    model = cl.Model(
        states={
            "b": sampler.basis(lower, upper, (60, 120), linear=(400, 800)),
            "y": income,
            "excluded": cl.Discrete([0, 1]),
        },
        controls={
            "default": cl.Choice([0, 1], taste_scale=scale * unit ** (1 - gamma)),
            "issue": cl.Interval(lower, upper),
        },
        shocks={"forgiven": cl.Shock([0, 1], [1 - back, back])},
        expectations={"repaid": lambda default: 1 - default},
        definitions={
            "c": lambda b, y, issue, default, excluded, repaid: np.where(
                default,
                unit * autarky(y),
                np.where(excluded, -unit, unit * y + sign * (repaid * issue / (1 + r) - b)),
            )
        },
        reward=cl.CRRA("c", gamma),
        transitions={
            "b": lambda issue, default: issue * (1 - default),
            "excluded": lambda default, forgiven: default * (1 - forgiven),
        },
        discount=beta,
        horizon=horizon,
    )
    y, matrix = np.array(income.values), np.array(income.matrix)
    sovereign = Sovereign(gamma, beta, r, back, scale, y, autarky(y), matrix)
    debts = np.linspace(0, 0.6 * top, 13)
    points = {"b": sign * unit * debts, "y": y[:, None], "excluded": 0} | age

    def reference(fineness: int) -> Targets:
        grid, steps = np.linspace(0, top, 1000 * fineness + 1), horizon and horizon - 1 - age["t"]
        value, repaid = (
            np.array([np.interp(debts, grid, row) for row in table])
            for table in solve_sovereign(sovereign, grid, steps)
        )
        if gamma == 1:
            value += np.log(unit) * (1 - beta ** (steps + 1 if horizon else np.inf)) / (1 - beta)
        value *= unit ** (1 - gamma)
        # Debt and income move the value by little of its level, so its range is the scale.
        return {"value": Target(value, np.ptp(value)), "repaid": Target(repaid, 1.0)}

    questions = {"repaid": lambda solution: solution.expectation("repaid", **points)}
    return Case(model, points, reference, questions=questions)
