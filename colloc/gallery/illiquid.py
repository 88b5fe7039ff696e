"""Households that hold cash beside something that is costly to trade."""

import numpy as np

import colloc as cl


def durables(
    *,
    beta: float = 0.965,
    gamma: float = 2.0,
    r: float = 0.03,
    alpha: float = 0.9,
    floor: float = 0.01,
    delta: float = 0.15,
    loss: float = 0.1,
    permanent_sd: float = 0.1,
    transitory_sd: float = 0.1,
    horizon: int = 3,
    n: tuple[int, int, int] = (5, 12, 16),
    n_shocks: int = 3,
) -> cl.Model:
    """Return Druedahl's (2021) household, which must sell its durable good to change it.

    ::

        V_t(p, stock, m) = max u(c^alpha (d + floor)^(1 - alpha)) + beta E[V_{t+1}]
        keep:    d = stock,    c + savings = m
        adjust:  0 <= d <= 3,  c + savings + d = m + (1 - loss) stock
        p' = min(p psi, 3),  stock' = (1 - delta) d,  m' = (1 + r) savings + p' xi,  savings >= 0

    Parameters
    ----------
    beta, gamma, r
        The discount factor, relative risk aversion and the interest rate.
    alpha, floor
        The weight of other consumption, and the services that come with no durable at all.
    delta, loss
        The rate of depreciation, and the share of the stock that a sale wastes.
    permanent_sd, transitory_sd
        The deviations of log psi and log xi. Both shocks have mean one.
    horizon, n, n_shocks
        The numbers of periods, of cubic splines in permanent income p, the stock and cash m, and
        of points for each shock. The defaults are small, so as to be quick.

    Examples
    --------
    >>> cl.solve(durables(horizon=1)).policy("adjust", p=1, stock=[0.05, 0.15], m=1.5, t=0)
    array([1, 0])
    """

    def shock(sd: float) -> cl.Shock:
        return cl.lognormal(n_shocks, mean_log=-(sd**2) / 2, sd_log=sd)

    return cl.Model(
        states={
            "p": cl.Spline(0.2, 3, n[0], power=2),
            "stock": cl.Spline(0, 3, n[1], power=2),
            "m": cl.Spline(0.1, 10, n[2], power=2),
        },
        controls={
            "adjust": cl.Choice([0, 1]),
            "d": cl.Interval(
                lambda adjust, stock: np.where(adjust, 0, stock),
                lambda adjust, stock, wealth: np.where(adjust, np.minimum(wealth, 3), stock),
            ),
            "savings": cl.Interval(0, "cash"),
        },
        shocks={
            "psi": lambda permanent_sd: shock(permanent_sd),
            "xi": lambda transitory_sd: shock(transitory_sd),
        },
        definitions={
            "wealth": lambda m, stock, loss: m + (1 - loss) * stock,
            "cash": lambda adjust, m, wealth, d: np.where(adjust, wealth - d, m),
            "c": lambda cash, savings: cash - savings,
            "basket": lambda c, d, alpha, floor: c**alpha * (d + floor) ** (1 - alpha),
            "income": lambda p, psi: np.minimum(p * psi, 3),
        },
        reward=cl.CRRA("basket", "gamma"),
        transitions={
            "p": "income",
            "stock": lambda d, delta: (1 - delta) * d,
            "m": lambda savings, r, income, xi: (1 + r) * savings + income * xi,
        },
        discount="beta",
        horizon=horizon,
        params={
            "beta": beta,
            "gamma": gamma,
            "r": r,
            "alpha": alpha,
            "floor": floor,
            "delta": delta,
            "loss": loss,
            "permanent_sd": permanent_sd,
            "transitory_sd": transitory_sd,
        },
    )


def two_assets(
    *,
    beta: float = 0.9762739,
    gamma: float = 2.0,
    r_liquid: float = 0.0075,
    r_illiquid: float = 0.0125,
    wage: float = 0.425,
    chi0: float = 0.25,
    chi1: float = 6.41642,
    rho: float = 0.966,
    sd: float = 0.92,
    b_max: float = 25.0,
    a_max: float = 150.0,
    n: tuple[int, int] = (20, 20),
    n_income: int = 3,
) -> cl.Model:
    """Return the two-asset household of Auclert, Bardóczy, Rognlie and Straub (2021).

    ::

        V(b, a, e) = max u(c) + beta E[V(liquid, illiquid, e') | e]
        c + liquid + deposit + cost = wage e + (1 + r_liquid) b
        deposit = illiquid - (1 + r_illiquid) a
        cost = chi1 / 2 deposit^2 / ((1 + r_illiquid) a + chi0)

    The controls ``liquid`` and ``illiquid`` are tomorrow's b and a. Neither may be negative.

    Parameters
    ----------
    beta, gamma
        The discount factor and relative risk aversion.
    r_liquid, r_illiquid, wage
        The returns on the two assets, and mean earnings.
    chi0, chi1
        The cost of deposits and withdrawals.
    rho, sd
        The autocorrelation and the stationary deviation of log e. e has mean one.
    b_max, a_max
        The most that may be held of each asset.
    n, n_income
        The numbers of cubic splines in b and a, and of Rouwenhorst states in e.

    Examples
    --------
    >>> model = two_assets()
    >>> round(cl.solve(model).policy("c", b=1, a=10, e=model.states["e"].values[1]), 2)
    0.52
    """

    def earnings(rho: float, sd: float) -> cl.MarkovChain:
        chain = cl.rouwenhorst(n_income, rho=rho, stationary_sd=sd).map(np.exp)
        return chain.map(lambda level: level / (chain.stationary @ chain.values))

    return cl.Model(
        states={
            "b": lambda b_max: cl.Spline(0, b_max, n[0], power=3),
            "a": lambda a_max: cl.Spline(0, a_max, n[1], power=3),
            "e": earnings,
        },
        controls={"illiquid": cl.Interval(0, "a_max"), "liquid": cl.Interval(0, "b_max")},
        definitions={
            "balance": lambda a, r_illiquid: (1 + r_illiquid) * a,
            "deposit": lambda illiquid, balance: illiquid - balance,
            "cost": lambda deposit, balance, chi0, chi1: chi1 / 2 * deposit**2 / (balance + chi0),
            "cash": lambda b, e, wage, r_liquid: wage * e + (1 + r_liquid) * b,
            "c": lambda cash, liquid, deposit, cost: cash - liquid - deposit - cost,
        },
        reward=cl.CRRA("c", "gamma"),
        transitions={"b": "liquid", "a": "illiquid"},
        discount="beta",
        params={
            "beta": beta,
            "gamma": gamma,
            "r_liquid": r_liquid,
            "r_illiquid": r_illiquid,
            "wage": wage,
            "chi0": chi0,
            "chi1": chi1,
            "rho": rho,
            "sd": sd,
            "b_max": b_max,
            "a_max": a_max,
        },
    )
