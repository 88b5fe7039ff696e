"""A firm that hires freely, but pays to adjust its capital."""

import numpy as np

import colloc as cl


def firm_investment(
    *,
    beta: float = 0.99,
    wage: float = 1.26,
    alpha: float = 0.26,
    nu: float = 0.64,
    delta: float = 0.07,
    eta: float = 0.5,
    rho: float = 0.95,
    innovation_sd: float = 0.05,
    k_min: float = 0.02,
    k_max: float = 10.0,
    n: int = 100,
    n_productivity: int = 4,
) -> cl.Model:
    """Return the firm-investment problem of Victoria Gregory's lecture on collocation.

    ::

        V(k, z) = max dividend + beta E[V(capital, z') | z]
        dividend = z k**alpha labour**nu - wage * labour - investment - eta (capital - k)**2
        investment = capital - (1 - delta) k

    The control ``capital`` is tomorrow's k. Labour is a static choice, solved in closed form.

    Parameters
    ----------
    beta, wage
        The discount factor and the price of labour.
    alpha, nu
        The elasticities of output in capital and in labour.
    delta, eta
        The rate of depreciation and the weight of the adjustment cost.
    rho, innovation_sd
        The AR(1) process of log z, whose mean is zero.
    k_min, k_max
        The domain of capital. It does not restrict the choice.
    n, n_productivity
        The numbers of cubic splines in capital and of Rouwenhorst states.

    Examples
    --------
    >>> model = firm_investment()
    >>> cl.solve(model).policy("capital", k=1, z=model.states["z"].values[[0, -1]]).round(4)
    array([0.8106, 1.3876])
    """

    def productivity(rho: float, innovation_sd: float) -> cl.MarkovChain:
        return cl.rouwenhorst(n_productivity, rho=rho, innovation_sd=innovation_sd).map(np.exp)

    return cl.Model(
        states={"k": lambda k_min, k_max: cl.Spline(k_min, k_max, n, power=2), "z": productivity},
        controls={"capital": cl.Interval(0.0, np.inf)},
        definitions={
            "labour": lambda k, z, alpha, nu, wage: (nu * z * k**alpha / wage) ** (1 / (1 - nu)),
            "output": lambda k, z, labour, alpha, nu: z * k**alpha * labour**nu,
            "profit": lambda output, labour, wage: output - wage * labour,
            "investment": lambda capital, k, delta: capital - (1 - delta) * k,
            "dividend": lambda profit, investment, capital, k, eta: (
                profit - investment - eta * (capital - k) ** 2
            ),
        },
        reward="dividend",
        transitions={"k": "capital"},
        discount="beta",
        params={
            "beta": beta,
            "wage": wage,
            "alpha": alpha,
            "nu": nu,
            "delta": delta,
            "eta": eta,
            "rho": rho,
            "innovation_sd": innovation_sd,
            "k_min": k_min,
            "k_max": k_max,
        },
    )
