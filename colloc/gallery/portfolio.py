"""Saving for old age in a safe and a risky asset."""

import numpy as np

import colloc as cl


def life_cycle_portfolio(
    *,
    beta: float = 0.96,
    gamma: float = 5.0,
    r: float = 0.02,
    premium: float = 0.04,
    sd: float = 0.18,
    wage: float = 1.0,
    pension: float = 0.6,
    retirement: int = 30,
    cash_max: float = 200.0,
    horizon: int = 45,
    n: int = 60,
) -> cl.Model:
    """Return the life-cycle problem of consumption and portfolio choice.

    ::

        V_t(cash) = max u(cash - savings) + beta E[V_{t+1}(cash')]
        cash' = savings ((1 - share) (1 + r) + share risky) + income_{t+1}
        savings >= 0,  0 <= share <= 1

    Future income is like a holding of the safe asset, so the risky share falls with wealth
    towards that of a one-period investor. Where nothing is saved, `share` means nothing.

    Parameters
    ----------
    beta, gamma
        The discount factor and relative risk aversion.
    r, premium, sd
        The safe rate, the mean excess return, and the deviation of the log risky return.
    wage, pension, retirement
        Income before the period `retirement`, and from then on.
    cash_max
        The top of the domain of cash on hand.
    horizon, n
        The length of life, and the number of cubic splines.

    Examples
    --------
    >>> cl.solve(life_cycle_portfolio(horizon=5)).policy("share", cash=[2, 30], t=0).round(2)
    array([1.  , 0.28])
    """

    def risky(r: float, premium: float, sd: float) -> cl.Shock:
        return cl.lognormal(7, mean_log=np.log(1 + r + premium) - sd**2 / 2, sd_log=sd)

    return cl.Model(
        states={
            "cash": lambda wage, pension, cash_max: cl.Spline(
                min(wage, pension), cash_max, n, power=3
            )
        },
        controls={"savings": cl.Interval(0, "cash"), "share": cl.Interval(0, 1)},
        shocks={"risky": risky},
        definitions={
            "c": lambda cash, savings: cash - savings,
            "gross_return": lambda share, risky, r: (1 - share) * (1 + r) + share * risky,
            "next_income": lambda t, wage, pension, retirement: (
                wage if t + 1 < retirement else pension
            ),
        },
        reward=cl.CRRA("c", "gamma"),
        transitions={
            "cash": lambda savings, gross_return, next_income: savings * gross_return + next_income
        },
        discount="beta",
        horizon=horizon,
        params={
            "beta": beta,
            "gamma": gamma,
            "r": r,
            "premium": premium,
            "sd": sd,
            "wage": wage,
            "pension": pension,
            "retirement": retirement,
            "cash_max": cash_max,
        },
    )
