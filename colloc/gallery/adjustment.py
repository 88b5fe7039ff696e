"""A firm that hires freely, but finds capital harder to install the faster it invests."""

import numpy as np

import colloc as cl


def adjustment_costs(
    *,
    beta: float = 0.95,
    alpha: float = 0.3,
    nu: float = 0.5,
    wage: float = 0.5,
    delta: float = 0.1,
    xi: float = 2.0,
    rho: float = 0.9,
    sd: float = 0.05,
    n: int = 30,
    n_productivity: int = 5,
) -> cl.Model:
    """Return the problem of a firm with convex costs of adjusting its capital.

    ::

        V(k, z) = max z k^alpha labour^nu - wage labour - rate k + beta E[V(k', z') | z]
        k' = (1 - delta + installed) k
        installed = a1 rate^(1 - 1/xi) + a2

    The constants make `installed` equal `rate`, with a slope of one, at ``rate = delta``.
    So the steady state does not depend on `xi`.

    Parameters
    ----------
    beta, wage, delta
        The discount factor, the wage and the rate of depreciation.
    alpha, nu
        The elasticities of output in capital and labour. Their sum is below one.
    xi
        The elasticity of the investment rate in Tobin's `q`. Costs vanish as it grows.
    rho, sd
        The autocorrelation and the stationary deviation of log productivity.
    n, n_productivity
        The numbers of cubic splines in capital and of Rouwenhorst states in productivity.

    Examples
    --------
    >>> solution = cl.solve(adjustment_costs())
    >>> solution.policy("q", k=3, z=1) > 1 > solution.policy("q", k=9, z=1)
    True
    """

    def k_star(alpha: float, nu: float, wage: float, beta: float, delta: float) -> float:
        user_cost = 1 / beta - 1 + delta
        return ((alpha / user_cost) ** (1 - nu) * (nu / wage) ** nu) ** (1 / (1 - alpha - nu))

    def installed(rate: np.ndarray, delta: float, xi: float) -> np.ndarray:
        if xi == 1:
            return delta * (1 + np.log(rate / delta))
        power = 1 - 1 / xi
        return delta * (1 + ((rate / delta) ** power - 1) / power)

    return cl.Model(
        states={
            "k": lambda k_star: cl.Spline(0.25 * k_star, 3 * k_star, n, power=1.5),
            "z": lambda rho, sd: cl.rouwenhorst(n_productivity, rho=rho, stationary_sd=sd).map(
                np.exp
            ),
        },
        controls={"labour": cl.Interval(0, np.inf), "rate": cl.Interval(0, 1)},
        definitions={
            "k_star": k_star,
            "installed": installed,
            "output": lambda k, z, labour, alpha, nu: z * k**alpha * labour**nu,
            "q": lambda rate, delta, xi: (rate / delta) ** (1 / xi),
        },
        reward=lambda output, labour, rate, k, wage: output - wage * labour - rate * k,
        transitions={"k": lambda k, installed, delta: (1 - delta + installed) * k},
        discount="beta",
        params={
            "beta": beta,
            "alpha": alpha,
            "nu": nu,
            "wage": wage,
            "delta": delta,
            "xi": xi,
            "rho": rho,
            "sd": sd,
        },
    )
