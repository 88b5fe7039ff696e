"""Firms that pay to change their prices, and what money does among them."""

import numpy as np

import colloc as cl


def menu_costs(
    *,
    beta: float = 0.98,
    cost: float = 0.02,
    sd: float = 0.04,
    money: float = 0.002,
    complementarity: float = 0.5,
    n: int = 150,
    n_shocks: int = 51,
) -> cl.Economy:
    """Return an economy of menu costs in the manner of Golosov and Lucas (2007), to second order.

    A firm's p is its log price, less the log of the money stock and of its own marginal cost::

        V(x) = max -(p - complementarity P)^2 - cost adjust + beta E[V(p + e)]
        p = x - money, unless the firm adjusts
        P = the mean of p,  Y = -P,  inflation = money + P - last_P

    Y is the log of output, and `frequency` the share of firms that adjust. Those that money pushes
    over the edge of their band adjust by much, so prices respond far faster than that share says.
    Give `equilibrium` some 500 points: many more only resolve the spikes that e's points make.

    Parameters
    ----------
    beta, cost
        The discount factor, and the cost of changing a price.
    sd
        The deviation of the normal shock e.
    money
        The growth of the money stock.
    complementarity
        How far a firm wants its price to follow the others'.
    n, n_shocks
        The numbers of cubic splines, and of evenly spaced points for e.

    Examples
    --------
    >>> round(cl.equilibrium(menu_costs(n=80), n=300)["frequency"], 2)
    0.11
    """
    scores = np.linspace(-5, 5, n_shocks)
    density = np.exp(-(scores**2) / 2)
    firm = cl.Model(
        states={"x": cl.Spline(-0.5, 0.5, n)},
        controls={"adjust": cl.Choice([0, 1]), "reset": cl.Interval(-0.25, 0.25)},
        shocks={"e": lambda sd: cl.Shock(sd * scores, density / density.sum())},
        definitions={"p": lambda x, money, adjust, reset: np.where(adjust, reset, x - money)},
        reward=lambda p, ideal, adjust, cost: -((p - ideal) ** 2) - cost * adjust,
        transitions={"x": lambda p, e: p + e},
        discount="beta",
        params={"beta": beta, "cost": cost, "sd": sd, "money": money, "ideal": 0.0},
    )
    return cl.Economy(
        firm,
        aggregates={"mean_price": "p", "frequency": "adjust"},
        definitions={
            "ideal": lambda P, complementarity: complementarity * P,
            "Y": lambda P: -P,
            "inflation": lambda money, P, last_P: money + P - last_P,
        },
        unknowns={"P": (-0.05, 0.05)},
        targets={"prices": lambda P, mean_price: mean_price - P},
        params={"complementarity": complementarity},
    )
