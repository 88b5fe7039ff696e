"""An open economy whose borrowing limit moves with the price of its collateral."""

import numpy as np

import colloc as cl


def sudden_stops(
    *,
    beta: float = 0.91,
    gamma: float = 2.0,
    r: float = 0.04,
    omega: float = 0.31,
    elasticity: float = 0.83,
    kappa: float = 0.32,
    rho: float = 0.54,
    sd: float = 0.059,
    b_min: float = -1.02,
    b_max: float = -0.4,
    n: int = 200,
    n_income: int = 5,
) -> cl.Model:
    """Return the planner's problem in Bianchi's (2011) economy. Debt is a negative b.

    ::

        V(b, y) = max u(basket) + beta E[V(bonds, y') | y]
        basket = (omega c^-eta + 1 - omega)^(-1 / eta),  eta = 1 / elasticity - 1
        c + bonds = y + (1 + r) b
        bonds >= -kappa (y + price),  price = (1 - omega) / omega c^(1 + eta)

    c and y are tradable goods. There is one unit of non-tradables, and the planner knows that
    their price, and so the limit, falls with c.

    Parameters
    ----------
    beta, gamma, r
        The discount factor, relative risk aversion and the world's interest rate.
    omega, elasticity
        The weight of tradables, and the elasticity of substitution, which may not be one.
    kappa
        The share of income that can be pledged.
    rho, sd
        The autocorrelation and the stationary deviation of log y, whose mean is zero.
    b_min, b_max
        The limits on bonds. `b_min` also rules out debts so large that the price they cause
        would secure them.
    n, n_income
        The numbers of cubic splines in b and of Rouwenhorst states in y.

    Examples
    --------
    >>> model = sudden_stops()
    >>> poorest = model.states["y"].values[0]
    >>> cl.solve(model).multiplier("collateral", b=[-0.9, -0.8], y=poorest).round(2)
    array([1.11, 0.  ])
    """
    return cl.Model(
        states={
            "b": lambda b_min, b_max: cl.Spline(b_min, b_max, n),
            "y": lambda rho, sd: cl.rouwenhorst(n_income, rho=rho, stationary_sd=sd).map(np.exp),
        },
        controls={"bonds": cl.Interval("b_min", lambda cash, b_max: np.minimum(cash, b_max))},
        definitions={
            "eta": lambda elasticity: 1 / elasticity - 1,
            "cash": lambda b, y, r: y + (1 + r) * b,
            "c": lambda cash, bonds: cash - bonds,
            "basket": lambda c, omega, eta: (omega * c**-eta + 1 - omega) ** (-1 / eta),
            "price": lambda c, omega, eta: (1 - omega) / omega * c ** (1 + eta),
        },
        reward=cl.CRRA("basket", "gamma"),
        constraints={"collateral": lambda bonds, y, price, kappa: bonds + kappa * (y + price)},
        transitions={"b": "bonds"},
        discount="beta",
        params={
            "beta": beta,
            "gamma": gamma,
            "r": r,
            "omega": omega,
            "elasticity": elasticity,
            "kappa": kappa,
            "rho": rho,
            "sd": sd,
            "b_min": b_min,
            "b_max": b_max,
        },
    )
