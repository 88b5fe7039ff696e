"""A household that saves against uninsurable income risk."""

import numpy as np

import colloc as cl


def income_fluctuation(
    *,
    beta: float = 0.95,
    gamma: float = 2.0,
    r: float = 0.05028,
    rho: float = 0.9,
    sd: float = 0.2,
    borrowing: float = 0.6,
    a_max: float = 500.0,
    n: int = 100,
    n_income: int = 11,
) -> cl.Model:
    """Return the income-fluctuation problem.

    ::

        V(a, y) = max u(c) + beta E[V(savings, y') | y]
        c + savings = cash = (1 + r) a + y
        savings >= a_min = -borrowing * min(y) / r

    Parameters
    ----------
    beta, gamma, r
        The discount factor, relative risk aversion and the interest rate.
    rho, sd
        The autocorrelation and the stationary deviation of log income, whose mean is zero.
    borrowing
        The debt allowed, as a share of the most that the lowest income could service.
    a_max
        The top of the domain of assets.
    n, n_income
        The numbers of cubic splines in assets and of Rouwenhorst states in income.

    Examples
    --------
    >>> round(cl.solve(income_fluctuation()).policy("c", a=5, y=1), 4)
    1.2739
    """

    def a_min(borrowing: float, r: float, sd: float) -> float:
        if r > 0:
            lowest_income = np.exp(-sd * np.sqrt(n_income - 1))
            return 0.0 - borrowing * lowest_income / r
        if borrowing != 0:
            raise cl.ModelError(
                f"at r={r} there is no natural debt limit for `borrowing` to be a share of. "
                "Give a positive r, or borrowing=0."
            )
        return 0.0

    return cl.Model(
        states={
            "a": lambda a_min, a_max: cl.Spline(a_min, a_max, n, power=3),
            "y": lambda rho, sd: cl.rouwenhorst(n_income, rho=rho, stationary_sd=sd).map(np.exp),
        },
        controls={"savings": cl.Interval("a_min", "cash")},
        definitions={
            "a_min": a_min,
            "cash": lambda a, y, r: (1 + r) * a + y,
            "c": lambda cash, savings: cash - savings,
        },
        reward=cl.CRRA("c", "gamma"),
        transitions={"a": "savings"},
        discount="beta",
        params={
            "beta": beta,
            "gamma": gamma,
            "r": r,
            "rho": rho,
            "sd": sd,
            "borrowing": borrowing,
            "a_max": a_max,
        },
    )
