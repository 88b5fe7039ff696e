"""Saving over a life against permanent and transitory shocks to income."""

import numpy as np
from numpy.typing import ArrayLike

import colloc as cl


def buffer_stock(
    *,
    beta: float = 0.96,
    gamma: float = 2.0,
    r: float = 0.03,
    growth: ArrayLike = 1.01,
    survival: ArrayLike = 0.99,
    permanent_sd: ArrayLike = 0.1,
    transitory_sd: ArrayLike = 0.1,
    unemployment: ArrayLike = 0.05,
    benefit: ArrayLike = 0.3,
    m_max: float = 100.0,
    horizon: int = 40,
    n: int = 100,
    n_shocks: int = 7,
) -> cl.Model:
    """Return Carroll's buffer-stock saver, with everything divided by permanent income.

    ::

        V_t(m) = max u(c) + beta survival E[(growth psi)^(1 - gamma) V_{t+1}(m')]
        m' = (1 + r) savings / (growth psi) + theta,  savings = m - c >= 0

    After the last period all that is left is eaten. Each keyword from `growth` to `benefit` is a
    number, or an array whose entry t describes the move from t to t + 1.

    Parameters
    ----------
    beta, gamma, r
        The discount factor, relative risk aversion and the interest rate.
    growth, survival
        The mean growth factor of permanent income, and the chance of living on.
    permanent_sd, transitory_sd
        The deviations of log psi, and of log theta among the employed. Both have mean one.
    unemployment, benefit
        The chance of having no job, and theta in that case.
    m_max
        The top of the domain of cash on hand.
    horizon, n, n_shocks
        The numbers of periods, of cubic splines, and of equally likely values of each shock.

    Examples
    --------
    >>> round(cl.solve(buffer_stock()).policy("c", m=2, t=0), 3)
    1.069
    """

    def at(path: ArrayLike, t: int) -> float:
        if np.shape(path) not in ((), (horizon,)):
            raise cl.ModelError(
                f"a parameter by age has shape {np.shape(path)}, but horizon={horizon}. "
                "Give one number, or one for each period."
            )
        return np.broadcast_to(np.asarray(path), horizon)[t]

    def permanent(permanent_sd: ArrayLike, t: int) -> cl.Shock:
        return _lognormal_bins(n_shocks, at(permanent_sd, t))

    def transitory(
        transitory_sd: ArrayLike, unemployment: ArrayLike, benefit: ArrayLike, t: int
    ) -> cl.Shock:
        pay = _lognormal_bins(n_shocks, at(transitory_sd, t))
        chance, low = at(unemployment, t), at(benefit, t)
        return cl.Shock(
            [low, *pay.values * (1 - chance * low) / (1 - chance)],
            [chance, *(1 - chance) * pay.probs],
        )

    return cl.Model(
        states={"m": lambda m_max: cl.Spline(0, m_max, n, power=3)},
        controls={"savings": cl.Interval(0, "m")},
        shocks={"psi": permanent, "theta": transitory},
        definitions={
            "c": lambda m, savings: m - savings,
            "trend": lambda growth, t: at(growth, t),
        },
        reward=cl.CRRA("c", "gamma"),
        transitions={
            "m": lambda savings, r, trend, psi, theta: (1 + r) * savings / (trend * psi) + theta
        },
        discount=lambda beta, gamma, trend, psi: beta * (trend * psi) ** (1 - gamma),
        survival=lambda survival, t: at(survival, t),
        entrants={"m": 1.0},
        horizon=horizon,
        terminal=cl.CRRA("m", "gamma"),
        params={
            "beta": beta,
            "gamma": gamma,
            "r": r,
            "growth": growth,
            "survival": survival,
            "permanent_sd": permanent_sd,
            "transitory_sd": transitory_sd,
            "unemployment": unemployment,
            "benefit": benefit,
            "m_max": m_max,
        },
    )


def _lognormal_bins(n: int, sd: float) -> cl.Shock:
    """Return `equiprobable` points of a lognormal with mean one, from their closed form."""
    from scipy.special import ndtr, ndtri

    n = n if sd else 1
    return cl.Shock(n * np.diff(ndtr(ndtri(np.arange(n + 1) / n) - sd)), np.full(n, 1 / n))
