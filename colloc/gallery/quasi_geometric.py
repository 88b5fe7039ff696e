"""Growth with a saver who always favours the present, and knows it."""

import colloc as cl


def quasi_geometric_growth(
    *,
    beta: float = 0.95,
    bias: float = 0.7,
    gamma: float = 1.0,
    alpha: float = 0.36,
    delta: float = 1.0,
    n: int = 12,
) -> cl.Model:
    """Return the growth model with quasi-geometric discounting.

    ::

        savings maximises u(c) + bias beta V(savings)
        V(k) = u(c) + beta V(savings)
        c + savings = resources = k^alpha + (1 - delta) k

    With log utility and full depreciation, the saving rate is
    ``alpha bias beta / (1 - alpha beta + alpha bias beta)``. The game between selves also has
    equilibria with jumps; a polynomial basis looks for the smooth one.

    Parameters
    ----------
    beta, bias
        The discount factor, and the extra factor on everything after today.
    gamma
        Relative risk aversion.
    alpha, delta
        Capital's share of output, and its rate of depreciation.
    n
        The number of Chebyshev polynomials.

    Examples
    --------
    >>> round(cl.solve(quasi_geometric_growth()).policy("saving_rate", k=0.1), 4)
    0.2668
    """

    def basis(alpha: float, beta: float, bias: float, delta: float) -> cl.Chebyshev:
        # Bias acts much like this lower discount factor, whose steady state centres the domain.
        persistence = 1 - delta * (1 - alpha)
        patience = bias * beta / (1 - persistence * beta * (1 - bias))
        centre = (alpha / (1 / patience - 1 + delta)) ** (1 / (1 - alpha))
        return cl.Chebyshev(0.4 * centre, 1.4 * centre, n)

    return cl.Model(
        states={"k": basis},
        controls={"savings": cl.Interval(0, "resources")},
        definitions={
            "resources": lambda k, alpha, delta: k**alpha + (1 - delta) * k,
            "c": lambda resources, savings: resources - savings,
            "saving_rate": lambda resources, savings: savings / resources,
        },
        reward=cl.CRRA("c", "gamma"),
        transitions={"k": "savings"},
        discount="beta",
        present_bias="bias",
        params={"beta": beta, "bias": bias, "gamma": gamma, "alpha": alpha, "delta": delta},
    )
