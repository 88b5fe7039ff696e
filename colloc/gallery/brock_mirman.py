"""Optimal growth with persistent shocks to productivity."""

import numpy as np

import colloc as cl


def stochastic_growth(
    *,
    alpha: float = 0.36,
    beta: float = 0.96,
    gamma: float = 1.0,
    delta: float = 1.0,
    rho: float = 0.9,
    innovation_sd: float = 0.02,
    n: int = 40,
    n_productivity: int = 7,
) -> cl.Model:
    """Return the stochastic growth model.

    ::

        V(k, z) = max u(c) + beta E[V(savings, z') | z]
        c + savings = resources = z k**alpha + (1 - delta) k

    With the default log utility and full depreciation, ``savings = alpha * beta * output``.

    Parameters
    ----------
    alpha, delta
        Capital's share and its rate of depreciation.
    beta, gamma
        The discount factor and relative risk aversion.
    rho, innovation_sd
        The AR(1) process of log z, whose mean is zero.
    n
        The number of Chebyshev polynomials. They run from a quarter of the steady state of the
        lowest z to twice that of the highest.
    n_productivity
        The number of Rouwenhorst states.

    Examples
    --------
    >>> round(cl.solve(stochastic_growth()).policy("savings", k=0.2, z=1) / 0.2**0.36, 6)
    0.3456
    """

    def productivity(rho: float, innovation_sd: float) -> cl.MarkovChain:
        return cl.rouwenhorst(n_productivity, rho=rho, innovation_sd=innovation_sd).map(np.exp)

    def capital(
        alpha: float, beta: float, delta: float, rho: float, innovation_sd: float
    ) -> cl.Chebyshev:
        z = productivity(rho, innovation_sd).values
        steady = (alpha * z / (1 / beta - 1 + delta)) ** (1 / (1 - alpha))
        return cl.Chebyshev(steady[0] / 4, 2 * steady[-1], n)

    return cl.Model(
        states={"k": capital, "z": productivity},
        controls={"savings": cl.Interval(0.0, "resources")},
        definitions={
            "output": lambda k, z, alpha: z * k**alpha,
            "resources": lambda output, k, delta: output + (1 - delta) * k,
            "c": lambda resources, savings: resources - savings,
        },
        reward=cl.CRRA("c", "gamma"),
        transitions={"k": "savings"},
        discount="beta",
        params={
            "alpha": alpha,
            "beta": beta,
            "gamma": gamma,
            "delta": delta,
            "rho": rho,
            "innovation_sd": innovation_sd,
        },
    )
