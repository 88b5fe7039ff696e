"""Economies of many households, in which the interest rate clears the market for assets.

Each model is the household's problem at a given `r`. In equilibrium the stationary mean of
"excess" is zero, and `calibrate` finds the rate at which it is.
"""

import numpy as np

import colloc as cl


def aiyagari(
    *,
    beta: float = 0.96,
    gamma: float = 3.0,
    r: float = 0.035,
    alpha: float = 0.36,
    delta: float = 0.08,
    rho: float = 0.9,
    sd: float = 0.2,
    a_max: float = 300.0,
    n: int = 100,
    n_labour: int = 7,
) -> cl.Model:
    """Return Aiyagari's economy, where households own the capital that firms rent.

    ::

        V(a, l) = max u(c) + beta E[V(savings, l') | l]
        c + savings = cash = (1 + r) a + wage l,  savings >= 0
        capital = (alpha / (r + delta))^(1 / (1 - alpha))
        wage = (1 - alpha) capital^alpha
        excess = a - capital

    Parameters
    ----------
    beta, gamma, r
        The discount factor, relative risk aversion and the interest rate.
    alpha, delta
        Capital's share of output, and its rate of depreciation.
    rho, sd
        The autocorrelation and the stationary deviation of log labour. Labour has mean one.
    a_max
        The top of the domain of assets.
    n, n_labour
        The numbers of cubic splines in assets and of Tauchen states in labour. Seven states
        overstate the risk; 27 give the published rates.

    Examples
    --------
    >>> excess = lambda solution: cl.stationary(solution).mean("excess")
    >>> round(cl.calibrate(aiyagari(), {"r": (0, 0.04)}, excess).model.params["r"], 3)
    0.034
    """

    def labour(rho: float, sd: float) -> cl.MarkovChain:
        chain = cl.tauchen(n_labour, rho=rho, stationary_sd=sd).map(np.exp)
        return chain.map(lambda level: level / (chain.stationary @ chain.values))

    def capital(r: float, alpha: float, delta: float) -> float:
        if r <= -delta:
            raise cl.ModelError(f"at r={r} firms want endless capital. Give an r above {-delta}.")
        return (alpha / (r + delta)) ** (1 / (1 - alpha))

    return cl.Model(
        states={"a": lambda a_max: cl.Spline(0, a_max, n, power=3), "labour": labour},
        controls={"savings": cl.Interval(0, "cash")},
        definitions={
            "capital": capital,
            "wage": lambda capital, alpha: (1 - alpha) * capital**alpha,
            "cash": lambda a, labour, r, wage: (1 + r) * a + wage * labour,
            "c": lambda cash, savings: cash - savings,
            "excess": lambda a, capital: a - capital,
        },
        reward=cl.CRRA("c", "gamma"),
        transitions={"a": "savings"},
        discount="beta",
        params={
            "beta": beta,
            "gamma": gamma,
            "r": r,
            "alpha": alpha,
            "delta": delta,
            "rho": rho,
            "sd": sd,
            "a_max": a_max,
        },
    )


def huggett(
    *,
    beta: float = 0.96,
    gamma: float = 2.0,
    r: float = 0.02,
    rho: float = 0.9,
    sd: float = 0.3,
    debt_limit: float = 2.0,
    a_max: float = 100.0,
    n: int = 100,
    n_income: int = 5,
) -> cl.Model:
    """Return Huggett's economy, where households lend only to one another.

    ::

        V(a, y) = max u(c) + beta E[V(savings, y') | y]
        c + savings = cash = (1 + r) a + y,  savings >= -debt_limit
        excess = a

    Parameters
    ----------
    beta, gamma, r
        The discount factor, relative risk aversion and the interest rate.
    rho, sd
        The autocorrelation and the stationary deviation of log income, whose mean is zero.
    debt_limit, a_max
        The most that a household may owe, and the top of the domain of assets.
    n, n_income
        The numbers of cubic splines in assets and of Rouwenhorst states in income.

    Examples
    --------
    >>> excess = lambda solution: cl.stationary(solution).mean("excess")
    >>> cl.calibrate(huggett(), {"r": (-0.05, 0.04)}, excess).model.params["r"] < 1 / 0.96 - 1
    True
    """
    return cl.Model(
        states={
            "a": lambda a_min, a_max: cl.Spline(a_min, a_max, n, power=3),
            "y": lambda rho, sd: cl.rouwenhorst(n_income, rho=rho, stationary_sd=sd).map(np.exp),
        },
        controls={"savings": cl.Interval("a_min", "cash")},
        definitions={
            "a_min": lambda debt_limit: 0.0 - debt_limit,
            "cash": lambda a, y, r: (1 + r) * a + y,
            "c": lambda cash, savings: cash - savings,
            "excess": "a",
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
            "debt_limit": debt_limit,
            "a_max": a_max,
        },
    )
