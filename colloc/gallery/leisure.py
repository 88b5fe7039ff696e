"""Stochastic growth in which the household also chooses how much to work."""

import numpy as np

import colloc as cl


def growth_with_leisure(
    *,
    beta: float = 0.95,
    weight: float = 1 / 3,
    scale: float = 10.0,
    alpha: float = 0.34,
    rho: float = 0.9,
    innovation_sd: float = 0.008,
    n: int = 60,
    n_productivity: int = 5,
) -> cl.Model:
    """Return the growth model of Santos (1999), with two continuous states and two controls.

    ::

        V(k, log_z) = max weight log(c) + (1 - weight) log(leisure) + beta E[V(savings, log_z')]
        c + savings = output = scale z k^alpha (1 - leisure)^(1 - alpha)
        log_z' = rho log_z + e

    Leisure is constant, and the share ``alpha * beta`` of output is saved.

    Parameters
    ----------
    beta, weight
        The discount factor, and the weight of consumption in utility.
    scale, alpha
        The level of output, and capital's share of it.
    rho, innovation_sd
        The autocorrelation of log productivity, and the deviation of its normal innovation.
    n, n_productivity
        The numbers of cubic splines in capital, on [0.1, 10], and in log productivity.

    Examples
    --------
    >>> round(cl.solve(growth_with_leisure()).policy("leisure", k=2, log_z=0), 4)
    0.6723
    """

    def productivity(rho: float, innovation_sd: float) -> cl.Spline:
        # No draw of the quadrature reaches four deviations, so none leaves this domain.
        reach = 4 * innovation_sd / (1 - abs(rho))
        return cl.Spline(-reach, reach, n_productivity)

    return cl.Model(
        states={"k": cl.Spline(0.1, 10, n, power=2.5), "log_z": productivity},
        controls={"leisure": cl.Interval(0, 1), "savings": cl.Interval(0, "output")},
        shocks={"e": lambda innovation_sd: cl.normal(7, sd=innovation_sd)},
        definitions={
            "capacity": lambda k, log_z, scale, alpha: scale * np.exp(log_z) * k**alpha,
            "output": lambda capacity, leisure, alpha: capacity * (1 - leisure) ** (1 - alpha),
            "c": lambda output, savings: output - savings,
        },
        reward=lambda c, leisure, weight: weight * np.log(c) + (1 - weight) * np.log(leisure),
        transitions={"k": "savings", "log_z": lambda log_z, e, rho: rho * log_z + e},
        discount="beta",
        params={
            "beta": beta,
            "weight": weight,
            "scale": scale,
            "alpha": alpha,
            "rho": rho,
            "innovation_sd": innovation_sd,
        },
    )
