"""Growth with a household that compares its consumption with yesterday's."""

import colloc as cl


def habit_formation(
    *,
    beta: float = 0.95,
    gamma: float = 2.0,
    theta: float = 0.5,
    alpha: float = 0.36,
    delta: float = 0.1,
    n: int = 15,
) -> cl.Model:
    """Return the growth model with an internal, multiplicative habit.

    ::

        V(k, habit) = max u(c / habit^theta) + beta V(resources - c, c)
        resources = k^alpha + (1 - delta) k

    The steady state is that of the model without a habit, and the domain surrounds it.

    Parameters
    ----------
    beta, gamma, theta
        The discount factor, the curvature of CRRA utility, and the strength of the habit.
    alpha, delta
        Capital's share of output, and its rate of depreciation.
    n
        The number of cubic splines in each state.

    Examples
    --------
    >>> round(cl.solve(habit_formation(gamma=1, delta=1)).policy("c", k=0.2, habit=0.4), 4)
    0.3686
    """
    return cl.Model(
        states={
            "k": lambda k_star: cl.Spline(0.4 * k_star, 2.2 * k_star, n),
            "habit": lambda c_star: cl.Spline(0.55 * c_star, 1.6 * c_star, n),
        },
        controls={"c": cl.Interval(0, "resources")},
        definitions={
            "k_star": lambda alpha, beta, delta: (
                (alpha / (1 / beta - 1 + delta)) ** (1 / (1 - alpha))
            ),
            "c_star": lambda k_star, alpha, delta: k_star**alpha - delta * k_star,
            "resources": lambda k, alpha, delta: k**alpha + (1 - delta) * k,
            "savings": lambda resources, c: resources - c,
        },
        reward=cl.CRRA(lambda c, habit, theta: c / habit**theta, "gamma"),
        transitions={"k": "savings", "habit": "c"},
        discount="beta",
        params={"beta": beta, "gamma": gamma, "theta": theta, "alpha": alpha, "delta": delta},
    )
