"""Optimal growth without risk."""

import colloc as cl


def growth(
    *,
    alpha: float = 0.36,
    beta: float = 0.96,
    gamma: float = 1.0,
    delta: float = 1.0,
    productivity: float = 1.0,
    n: int = 40,
) -> cl.Model:
    """Return the deterministic growth model.

    ::

        V(k) = max u(c) + beta V(savings)
        c + savings = resources = productivity * k**alpha + (1 - delta) k

    With the default log utility and full depreciation, ``savings = alpha * beta * output``.

    Parameters
    ----------
    alpha, delta, productivity
        Capital's share, its rate of depreciation, and the level of technology.
    beta, gamma
        The discount factor and relative risk aversion.
    n
        The number of Chebyshev polynomials, on a quarter to twice the steady state ``k_star``.

    Examples
    --------
    >>> round(cl.solve(growth()).policy("savings", k=0.2) / 0.2**0.36, 6)
    0.3456
    """
    return cl.Model(
        states={"k": lambda k_star: cl.Chebyshev(k_star / 4, 2 * k_star, n)},
        controls={"savings": cl.Interval(0.0, "resources")},
        definitions={
            "k_star": lambda alpha, beta, delta, productivity: (
                (alpha * productivity / (1 / beta - 1 + delta)) ** (1 / (1 - alpha))
            ),
            "output": lambda k, alpha, productivity: productivity * k**alpha,
            "resources": lambda output, k, delta: output + (1 - delta) * k,
            "c": lambda resources, savings: resources - savings,
        },
        reward=cl.CRRA("c", "gamma"),
        transitions={"k": "savings"},
        discount="beta",
        params={
            "alpha": alpha,
            "beta": beta,
            "gamma": gamma,
            "delta": delta,
            "productivity": productivity,
        },
    )
