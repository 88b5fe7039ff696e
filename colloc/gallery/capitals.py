"""Stochastic growth with two kinds of capital."""

import numpy as np

import colloc as cl


def two_capitals(
    *,
    beta: float = 0.96,
    gamma: float = 2.0,
    alpha_k: float = 0.25,
    alpha_h: float = 0.15,
    delta_k: float = 0.1,
    delta_h: float = 0.05,
    rho: float = 0.9,
    sd: float = 0.05,
    n: int = 20,
    n_productivity: int = 5,
) -> cl.Model:
    """Return the growth model with physical capital `k` and human capital `h`.

    ::

        V(k, h, z) = max u(c) + beta E[V(new_k, new_h, z') | z]
        c + new_k + new_h = resources = z k^alpha_k h^alpha_h + (1 - delta_k) k + (1 - delta_h) h

    With log utility and full depreciation, ``new_k = alpha_k beta resources``, and likewise for
    `new_h`. Each domain runs from half to twice the steady state.

    Parameters
    ----------
    beta, gamma
        The discount factor and relative risk aversion.
    alpha_k, alpha_h, delta_k, delta_h
        Each capital's share of output, and its rate of depreciation.
    rho, sd
        The autocorrelation and the stationary deviation of log productivity.
    n, n_productivity
        The numbers of cubic splines in each capital and of Rouwenhorst states in productivity.

    Examples
    --------
    >>> solution = cl.solve(two_capitals(gamma=1, delta_k=1, delta_h=1))
    >>> round(solution.policy("new_k", k=0.1, h=0.05, z=1), 3)
    0.086
    """

    def output_star(k_ratio: float, h_ratio: float, alpha_k: float, alpha_h: float) -> float:
        return (k_ratio**alpha_k * h_ratio**alpha_h) ** (1 / (1 - alpha_k - alpha_h))

    def around(steady: float) -> cl.Spline:
        return cl.Spline(steady / 2, 2 * steady, n, power=1.3)

    return cl.Model(
        states={
            "k": lambda k_ratio, output_star: around(k_ratio * output_star),
            "h": lambda h_ratio, output_star: around(h_ratio * output_star),
            "z": lambda rho, sd: cl.rouwenhorst(n_productivity, rho=rho, stationary_sd=sd).map(
                np.exp
            ),
        },
        controls={"new_k": cl.Interval(0, "resources"), "new_h": cl.Interval(0, "remainder")},
        definitions={
            # Each capital over output, in the steady state.
            "k_ratio": lambda alpha_k, delta_k, beta: alpha_k / (1 / beta - 1 + delta_k),
            "h_ratio": lambda alpha_h, delta_h, beta: alpha_h / (1 / beta - 1 + delta_h),
            "output_star": output_star,
            "output": lambda k, h, z, alpha_k, alpha_h: z * k**alpha_k * h**alpha_h,
            "undepreciated": lambda k, h, delta_k, delta_h: (1 - delta_k) * k + (1 - delta_h) * h,
            "resources": lambda output, undepreciated: output + undepreciated,
            "remainder": lambda resources, new_k: resources - new_k,
            "c": lambda remainder, new_h: remainder - new_h,
        },
        reward=cl.CRRA("c", "gamma"),
        transitions={"k": "new_k", "h": "new_h"},
        discount="beta",
        params={
            "beta": beta,
            "gamma": gamma,
            "alpha_k": alpha_k,
            "alpha_h": alpha_h,
            "delta_k": delta_k,
            "delta_h": delta_h,
            "rho": rho,
            "sd": sd,
        },
    )
