"""A worker who divides each year between earning and learning."""

import colloc as cl


def ben_porath(
    *,
    beta: float = 0.95,
    ability: float = 0.1,
    alpha: float = 0.5,
    delta: float = 0.0,
    h_max: float = 10.0,
    horizon: int = 40,
    n: int = 60,
) -> cl.Model:
    """Return Ben-Porath's model of human capital over a working life.

    ::

        V_t(h) = max (1 - study) h + beta V_{t+1}((1 - delta) h + learning)
        learning = ability (study h)^alpha,  0 <= study <= 1

    Once full-time schooling is over, `learning` depends on age alone.

    Parameters
    ----------
    beta
        The discount factor.
    ability, alpha
        The level of learning, and its elasticity in the earnings given up.
    delta
        The rate at which human capital is lost.
    h_max
        The top of the domain of human capital, which starts at 0.2.
    horizon, n
        The length of working life, and the number of cubic splines.

    Examples
    --------
    >>> round(cl.solve(ben_porath()).policy("learning", h=2, t=38), 5)
    0.00475
    """
    return cl.Model(
        states={"h": lambda h_max: cl.Spline(0.2, h_max, n, power=2)},
        controls={"study": cl.Interval(0, 1)},
        definitions={
            "learning": lambda h, study, ability, alpha: ability * (study * h) ** alpha,
            "earnings": lambda h, study: (1 - study) * h,
        },
        reward="earnings",
        transitions={"h": lambda h, learning, delta: (1 - delta) * h + learning},
        discount="beta",
        horizon=horizon,
        params={"beta": beta, "ability": ability, "alpha": alpha, "delta": delta, "h_max": h_max},
    )
