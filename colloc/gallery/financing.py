"""A firm that invests out of its own funds, because new shares are costly to sell."""

import numpy as np

import colloc as cl


def costly_equity(
    *,
    beta: float = 0.96,
    r: float = 0.03,
    scale: float = 0.4,
    alpha: float = 0.65,
    delta: float = 0.15,
    fixed_cost: float = 0.02,
    unit_cost: float = 0.1,
    rho: float = 0.7,
    innovation_sd: float = 0.2,
    n: int = 60,
    n_productivity: int = 3,
) -> cl.Model:
    """Return a firm that pays to issue equity, in the manner of Hennessy and Whited (2007).

    ::

        V(w, z) = max dividend - cost + beta E[V(w', z') | z],  dividend = w - k - cash
        cost = fixed_cost - unit_cost dividend if the dividend is negative, and otherwise 0
        w' = scale z' k^alpha + (1 - delta) k + (1 + r) cash
        0.2 <= k <= 5,  0 <= cash <= 3

    A poor firm issues and a rich one pays out. Over a wide range of net worth w between them,
    the dividend is exactly zero.

    Parameters
    ----------
    beta, r
        The discount factor, and the return on cash, which is below the owners' rate.
    scale, alpha, delta
        The level and the curvature of profits, and the rate of depreciation.
    fixed_cost, unit_cost
        The cost of an issue, and of each unit that it raises.
    rho, innovation_sd
        The AR(1) process of log z, whose mean is zero.
    n, n_productivity
        The numbers of cubic splines in net worth and of Rouwenhorst states.

    Examples
    --------
    >>> round(cl.solve(costly_equity().replace(horizon=2)).policy("k", w=1.1, z=1, t=0), 3)
    1.1
    """

    def productivity(rho: float, innovation_sd: float) -> cl.MarkovChain:
        return cl.rouwenhorst(n_productivity, rho=rho, innovation_sd=innovation_sd).map(np.exp)

    return cl.Model(
        states={"w": cl.Spline(0.1, 8, n), "z": productivity},
        controls={"k": cl.Interval(0.2, 5), "cash": cl.Interval(0, 3)},
        definitions={
            "dividend": lambda w, k, cash: w - k - cash,
            "cost": lambda dividend, fixed_cost, unit_cost: np.where(
                dividend < 0, fixed_cost - unit_cost * dividend, 0
            ),
        },
        reward=lambda dividend, cost: dividend - cost,
        transitions={
            "w": lambda k, cash, next_z, scale, alpha, delta, r: (
                scale * next_z * k**alpha + (1 - delta) * k + (1 + r) * cash
            )
        },
        discount="beta",
        params={
            "beta": beta,
            "r": r,
            "scale": scale,
            "alpha": alpha,
            "delta": delta,
            "fixed_cost": fixed_cost,
            "unit_cost": unit_cost,
            "rho": rho,
            "innovation_sd": innovation_sd,
        },
    )
