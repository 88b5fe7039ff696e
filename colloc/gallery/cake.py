"""Eating a cake: alone, with changing tastes, and with a random endowment."""

import colloc as cl


def cake_eating(
    *, beta: float = 0.95, gamma: float = 2.0, size: float = 1.0, n: int = 20
) -> cl.Model:
    """Return the cake-eating problem, whose policy is ``c = (1 - beta**(1 / gamma)) * w``.

    ::

        V(w) = max u(c) + beta V(w - c),  0 <= c <= w

    Parameters
    ----------
    beta, gamma
        The discount factor and relative risk aversion.
    size
        The largest cake.
    n
        The number of cubic splines.

    Examples
    --------
    >>> round(cl.solve(cake_eating(gamma=1)).policy("c", w=1), 6)
    0.05
    """
    return cl.Model(
        states={"w": lambda size: cl.Spline(0.0, size, n)},
        controls={"c": cl.Interval(0.0, "w")},
        reward=cl.CRRA("c", "gamma"),
        transitions={"w": lambda w, c: w - c},
        discount="beta",
        params={"beta": beta, "gamma": gamma, "size": size},
    )


def cake_markov_tastes(
    *,
    beta: float = 0.95,
    gamma: float = 2.0,
    size: float = 1.0,
    low: float = 0.8,
    high: float = 1.2,
    stay_low: float = 0.9,
    stay_high: float = 0.9,
    n: int = 20,
) -> cl.Model:
    """Return cake eating with a persistent taste, which is seen before eating.

    ::

        V(w, taste) = max taste * u(c) + beta E[V(w - c, taste') | taste]

    Parameters
    ----------
    beta, gamma, size, n
        As in `cake_eating`.
    low, high
        The two tastes.
    stay_low, stay_high
        The chance that each lasts another period.
    """

    def taste(low: float, high: float, stay_low: float, stay_high: float) -> cl.MarkovChain:
        return cl.MarkovChain([low, high], [[stay_low, 1 - stay_low], [1 - stay_high, stay_high]])

    plain = cake_eating(beta=beta, gamma=gamma, size=size, n=n)
    return plain.replace(
        states={"w": lambda size: cl.Spline(0.0, size, n), "taste": taste},
        reward=cl.CRRA("c", "gamma", weight="taste"),
        params=dict(plain.params, low=low, high=high, stay_low=stay_low, stay_high=stay_high),
    )


def cake_iid_tastes(
    *,
    beta: float = 0.95,
    gamma: float = 2.0,
    size: float = 1.0,
    low: float = 0.8,
    high: float = 1.2,
    p_high: float = 0.5,
    n: int = 20,
) -> cl.Model:
    """Return cake eating with a taste that is drawn afresh each period.

    ::

        V(w, taste) = max taste * u(c) + beta E[V(w - c, taste')]

    The taste is seen before eating, so it is a state: a chain whose rows are alike.

    Parameters
    ----------
    beta, gamma, size, n
        As in `cake_eating`.
    low, high, p_high
        The two tastes, and the chance of the high one.
    """

    def taste(low: float, high: float, p_high: float) -> cl.MarkovChain:
        return cl.MarkovChain([low, high], [[1 - p_high, p_high]] * 2)

    plain = cake_eating(beta=beta, gamma=gamma, size=size, n=n)
    return plain.replace(
        states={"w": lambda size: cl.Spline(0.0, size, n), "taste": taste},
        reward=cl.CRRA("c", "gamma", weight="taste"),
        params=dict(plain.params, low=low, high=high, p_high=p_high),
    )


def cake_endowment(
    *,
    beta: float = 0.95,
    gamma: float = 2.0,
    r: float = 0.0,
    low: float = 0.5,
    high: float = 1.5,
    p_high: float = 0.5,
    size: float = 20.0,
    n: int = 400,
) -> cl.Model:
    """Return cake eating with an i.i.d. endowment, so that cash on hand is the only state.

    ::

        V(cash) = max u(c) + beta E[V((1 + r) (cash - c) + y')],  0 <= c <= cash

    Parameters
    ----------
    beta, gamma, r
        The discount factor, relative risk aversion and the return on what is stored.
    low, high, p_high
        The two endowments, and the chance of the high one.
    size
        The top of the domain, which starts at the low endowment.
    n
        The number of cubic splines. The policy has kinks, so it takes many.
    """
    return cl.Model(
        states={"cash": lambda low, size: cl.Spline(low, size, n, power=2)},
        controls={"c": cl.Interval(0.0, "cash")},
        shocks={"y": lambda low, high, p_high: cl.Shock([low, high], [1 - p_high, p_high])},
        reward=cl.CRRA("c", "gamma"),
        transitions={"cash": lambda cash, c, y, r: (1 + r) * (cash - c) + y},
        discount="beta",
        params={
            "beta": beta,
            "gamma": gamma,
            "r": r,
            "low": low,
            "high": high,
            "p_high": p_high,
            "size": size,
        },
    )
