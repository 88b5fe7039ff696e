"""When to act: cutting a stand of trees, opening or closing a firm, replacing an engine."""

import numpy as np

import colloc as cl


def timber(
    *,
    beta: float = 0.9,
    price: float = 1.0,
    cost: float = 0.2,
    growth: float = 0.1,
    capacity: float = 0.5,
    n: int = 400,
) -> cl.Model:
    """Return the choice of when to cut and replant a stand of trees.

    ::

        V(stock) = max(price * stock - cost + beta V(growth * capacity),
                       beta V(stock + growth * (capacity - stock)))

    Parameters
    ----------
    beta, price, cost
        The discount factor, the price of timber, and the cost of cutting and replanting.
    growth, capacity
        Each period the stand closes the share `growth` of its gap to `capacity`.
    n
        The number of cubic splines. The value has kinks, so it takes many.

    Examples
    --------
    >>> cl.solve(timber()).policy("cut", stock=[0.30, 0.31])
    array([0, 1])
    """
    return cl.Model(
        states={"stock": lambda capacity: cl.Spline(0.0, capacity, n)},
        controls={"cut": cl.Choice([0, 1])},
        definitions={"left": lambda stock, cut: stock * (1 - cut)},
        reward=lambda stock, cut, price, cost: cut * (price * stock - cost),
        transitions={"stock": lambda left, growth, capacity: left + growth * (capacity - left)},
        discount="beta",
        params={"beta": beta, "price": price, "cost": cost, "growth": growth, "capacity": capacity},
    )


def entry_exit(
    *,
    beta: float = 0.9,
    entry_cost: float = 10.0,
    exit_cost: float = 0.0,
    mean: float = 1.0,
    rho: float = 0.7,
    innovation_sd: float = 1.0,
    width: float = 20.0,
    n: int = 250,
    n_shocks: int = 5,
) -> cl.Model:
    """Return the problem of a firm that pays to open and to close.

    ::

        V(profit, active) = max operate * (profit - entry_cost * (1 - active))
                                - exit_cost * active * (1 - operate) + beta E[V(profit', operate)]
        profit' = mean + rho (profit - mean) + news

    Parameters
    ----------
    beta, entry_cost, exit_cost
        The discount factor, and the costs of opening and of closing.
    mean, rho, innovation_sd
        The mean and autocorrelation of profit, and the deviation of its normal news.
    width
        The domain of profit is ``[-width, width]``.
    n, n_shocks
        The numbers of cubic splines and of Gauss-Hermite points.

    Examples
    --------
    >>> cl.solve(entry_exit()).policy("operate", profit=0, active=[0, 1])
    array([0, 1])
    """
    return cl.Model(
        states={"profit": lambda width: cl.Spline(-width, width, n), "active": cl.Discrete([0, 1])},
        controls={"operate": cl.Choice([0, 1])},
        shocks={"news": lambda innovation_sd: cl.normal(n_shocks, sd=innovation_sd)},
        definitions={
            "fee": lambda operate, active, entry_cost, exit_cost: (
                entry_cost * (operate > active) + exit_cost * (operate < active)
            )
        },
        reward=lambda profit, operate, fee: operate * profit - fee,
        transitions={
            "profit": lambda profit, news, mean, rho: mean + rho * (profit - mean) + news,
            "active": "operate",
        },
        discount="beta",
        params={
            "beta": beta,
            "entry_cost": entry_cost,
            "exit_cost": exit_cost,
            "mean": mean,
            "rho": rho,
            "innovation_sd": innovation_sd,
            "width": width,
        },
    )


def bus_engine(
    *,
    beta: float = 0.9999,
    replacement_cost: float = 10.075,
    theta: float = 2.293,
    p0: float = 1682 / 4292,
    p1: float = 2555 / 4292,
    taste_scale: float = 1.0,
    n: int = 90,
) -> cl.Model:
    """Return Rust's (1987) model of engine replacement, at his estimates for bus group 4.

    ::

        keep(mileage) = -0.001 theta mileage + beta E[V(min(mileage + increment, n - 1))]
        replace = -replacement_cost + beta E[V(increment)]
        V(mileage) = taste_scale log(exp(keep / taste_scale) + exp(replace / taste_scale))

    Parameters
    ----------
    beta, replacement_cost, theta
        The discount factor, the cost of a new engine, and the slope of the running cost.
    p0, p1
        The chances that mileage rises by 0 and by 1. Otherwise it rises by 2.
    taste_scale
        The scale of the logit shocks.
    n
        The number of mileage states.

    Examples
    --------
    >>> cl.solve(bus_engine()).probabilities("replace", mileage=60).round(2)
    array([0.97, 0.03])
    """
    return cl.Model(
        states={"mileage": cl.Discrete(range(n))},
        controls={"replace": cl.Choice([0, 1], taste_scale="taste_scale")},
        shocks={"increment": lambda p0, p1: cl.Shock([0, 1, 2], [p0, p1, 1 - (p0 + p1)])},
        reward=lambda mileage, replace, replacement_cost, theta: (
            -np.where(replace, replacement_cost, 0.001 * theta * mileage)
        ),
        transitions={
            "mileage": lambda mileage, replace, increment: np.minimum(
                mileage * (1 - replace) + increment, n - 1
            )
        },
        discount="beta",
        params={
            "beta": beta,
            "replacement_cost": replacement_cost,
            "theta": theta,
            "p0": p0,
            "p1": p1,
            "taste_scale": taste_scale,
        },
    )
