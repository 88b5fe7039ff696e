"""Models with no control, which value a stream of rewards."""

import numpy as np

import colloc as cl
from trust.case import Case, Target, Targets
from trust.sampler import Sampler


def lucas_tree(sampler: Sampler) -> Case:
    """A claim to a Markov share of output, whose logarithm is autoregressive.

    With q = 1 - gamma, its price is `d**gamma * sum(beta**j E[share_j] E[d_j**q])`, and
    `E[d_j**q]` is `d**(q rho**j)` times the product of `E[e**(q rho**i)]` over i < j.
    """
    unit, gamma, (horizon, age) = sampler.unit(), sampler.risk_aversion(4), sampler.horizon()
    beta = sampler.note("beta", sampler.uniform(0.85, 0.99))
    rho, share = sampler.note("rho", sampler.uniform(0, 0.8)), sampler.income_chain()
    shock = cl.lognormal(sampler.pick(3, 5), sd_log=sampler.uniform(0.02, 0.08))
    # Output never leaves the range that the worst and the best draws would hold it at.
    lower, upper = unit * shock.values[[0, -1]] ** (1 / (1 - rho))
    move = lambda d, e: unit * (d / unit) ** rho * e
    in_goods = sampler.note("kernel", sampler.chance(0.6))
    model = cl.Model(
        states={
            "d": sampler.basis(lower, upper, (20, 60), linear=(300, 600), polynomials=(12, 25)),
            "share": share,
        },
        shocks={"e": shock},
        reward=lambda d, share: share * d ** (1 if in_goods else 1 - gamma),
        transitions={"d": move},
        discount=(lambda d, e: beta * (move(d, e) / d) ** -gamma) if in_goods else beta,
        horizon=horizon,
    )
    d = np.linspace(lower, upper, 13)[1:-1]

    def reference(fineness: int) -> Targets:
        total, weight, expected_share = 0.0, 1.0, np.array(share.values)
        for j in range(horizon - age["t"] if horizon else 2000 * fineness):
            power = (1 - gamma) * rho**j
            total = total + weight * expected_share[:, None] * (d / unit) ** power
            weight *= beta * shock.probs @ shock.values**power
            expected_share = share.matrix @ expected_share
        return {"value": Target.relative(total * unit ** (1 - gamma) * d ** (gamma * in_goods))}

    return Case(model, {"d": d, "share": share.values[:, None]} | age, reference)
