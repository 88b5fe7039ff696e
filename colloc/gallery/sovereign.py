"""A government that may default, and lenders who price that risk."""

import numpy as np

import colloc as cl


def sovereign_default(
    *,
    beta: float = 0.953,
    gamma: float = 2.0,
    r: float = 0.017,
    reentry: float = 0.282,
    cap: float = 0.969,
    maturing: float = 1.0,
    taste_scale: float = 0.01,
    rho: float = 0.945,
    innovation_sd: float = 0.025,
    b_min: float = -0.4,
    b_max: float = 0.4,
    n: int = 100,
    n_income: int = 7,
    on_grid: bool = False,
) -> cl.Model:
    """Return Arellano's (2008) model of sovereign default. Debt is a negative b.

    ::

        V(b, y) = max(repay, default)
        repay = max u(y + service b - q (bonds - (1 - maturing) b)) + beta E[V(bonds, y')]
        default = u(min(y, ceiling)) + beta E[reentry V(0, y') + (1 - reentry) default']
        q = E[(1 - default') (service + (1 - maturing) q')] / (1 + r)

    The control ``bonds`` is tomorrow's b. A bond pays ``service = (maturing + r) / (1 + r)`` each
    period, so that a safe one costs ``1 / (1 + r)`` at any maturity.

    Parameters
    ----------
    beta, gamma, r
        The discount factor, relative risk aversion and the lenders' interest rate.
    reentry, cap
        The chance of returning to the market, and the ceiling on income until then, as a share
        of the unweighted mean of its values.
    maturing
        The share of bonds that mature each period. Below one, debt is long-term, and its price
        settles slowly, if at all. A larger `taste_scale`, such as 0.05, helps.
    taste_scale
        The scale of logit shocks to repaying and defaulting. At zero the price is a staircase,
        which needs `on_grid`. Even a small scale makes default much more frequent.
    rho, innovation_sd
        The AR(1) process of log y, whose mean is zero.
    b_min, b_max
        The limits on bonds. They must take in zero.
    n, n_income
        The numbers of cubic splines in b and of Tauchen states in y. Prices depend much on the
        chain: seven states are quick, but published work uses 21 or more.
    on_grid
        Whether bonds are confined to `n` even points, of which zero must be one.

    Examples
    --------
    >>> solution = cl.solve(sovereign_default(on_grid=True, n=51))
    >>> round(solution.expectation("payoff", b=-0.032, y=1, excluded=0), 2)
    0.94
    """

    def income(rho: float, innovation_sd: float) -> cl.MarkovChain:
        return cl.tauchen(n_income, rho=rho, innovation_sd=innovation_sd).map(np.exp)

    grid = np.linspace(b_min, b_max, n).round(12)
    return cl.Model(
        states={
            "b": cl.Discrete(grid) if on_grid else cl.Spline(b_min, b_max, n),
            "y": income,
            "excluded": cl.Discrete([0, 1]),
        },
        controls={
            "default": cl.Choice([0, 1], taste_scale="taste_scale"),
            "bonds": cl.Choice(grid)
            if on_grid
            else cl.Interval(
                lambda default: b_min * (1 - default), lambda default: b_max * (1 - default)
            ),
        },
        shocks={"pardon": lambda reentry: cl.Shock([0, 1], [1 - reentry, reentry])},
        expectations={
            "payoff": lambda default, service, maturing, q: (
                (1 - default) * (service + (1 - maturing) * q)
            )
        },
        definitions={
            "service": lambda maturing, r: (maturing + r) / (1 + r),
            "q": lambda payoff, r: payoff / (1 + r),
            "ceiling": lambda cap, rho, innovation_sd: (
                cap * income(rho, innovation_sd).values.mean()
            ),
            "inflow": lambda b, bonds, q, service, maturing: (
                service * b - q * (bonds - (1 - maturing) * b)
            ),
            "c": lambda y, default, ceiling, inflow: np.where(
                default, np.minimum(y, ceiling), y + inflow
            ),
        },
        reward=cl.CRRA("c", "gamma"),
        constraints={"access": lambda default, excluded: default - excluded},
        transitions={
            "b": lambda bonds, default: bonds * (1 - default),
            "excluded": lambda default, pardon: default * (1 - pardon),
        },
        discount="beta",
        params={
            "beta": beta,
            "gamma": gamma,
            "r": r,
            "reentry": reentry,
            "cap": cap,
            "maturing": maturing,
            "taste_scale": taste_scale,
            "rho": rho,
            "innovation_sd": innovation_sd,
        },
    )
