"""Cake eating with a last period, in one sitting, and with tastes that matter less."""

import numpy as np

import colloc as cl


def cake_finite(
    *, beta: float = 0.95, gamma: float = 2.0, size: float = 1.0, horizon: int = 10, n: int = 20
) -> cl.Model:
    """Return cake eating with a last period.

    ::

        V(w, t) = max u(c) + beta V(w - c, t + 1),  V(w, horizon) = 0

    With k periods left, ``c = w / sum(beta**(i / gamma) for i in range(k))``.

    Parameters
    ----------
    beta, gamma, size, n
        As in `cake_eating`.
    horizon
        The number of periods.

    Examples
    --------
    >>> round(cl.solve(cake_finite(beta=1)).policy("c", w=1, t=6), 6)
    0.25
    """
    return cl.Model(
        states={"w": lambda size: cl.Spline(0.0, size, n)},
        reward=cl.CRRA("c", "gamma"),
        controls={"c": cl.Interval(0.0, "w")},
        transitions={"w": lambda w, c: w - c},
        discount="beta",
        horizon=horizon,
        params={"beta": beta, "gamma": gamma, "size": size},
    )


def cake_stopping(
    *,
    beta: float = 0.95,
    gamma: float = 0.5,
    shrink: float = 0.98,
    size: float = 1.0,
    low: float = 0.8,
    high: float = 1.2,
    stay_low: float = 0.7,
    stay_high: float = 0.7,
    n: int = 60,
) -> cl.Model:
    """Return the choice of when to eat a whole cake that shrinks while it waits.

    ::

        V(w, taste) = max(taste * u(w), beta E[V(shrink * w, taste') | taste])

    Parameters
    ----------
    beta, size, low, high, stay_low, stay_high, n
        As in `cake_markov_tastes`.
    gamma
        Relative risk aversion. From 1 up, u can be negative, and never eating, which is worth
        zero, is then better.
    shrink
        The share of the cake that lasts until tomorrow.

    Examples
    --------
    >>> cl.solve(cake_stopping()).policy("eat", w=1, taste=[0.8, 1.2])
    array([0, 1])
    """
    tastes = {"low": low, "high": high, "stay_low": stay_low, "stay_high": stay_high}
    return cl.Model(
        states={"w": lambda size: cl.Spline(0.0, size, n, power=4), "taste": _taste},
        controls={"eat": cl.Choice([0, 1])},
        reward=cl.CRRA(
            lambda w, eat: np.where(eat, w, 1.0), "gamma", lambda eat, taste: eat * taste
        ),
        transitions={"w": lambda w, shrink: shrink * w},
        discount=lambda eat, beta: beta * (1 - eat),
        params={"beta": beta, "gamma": gamma, "size": size, "shrink": shrink, **tastes},
    )


def cake_additive_tastes(
    *,
    beta: float = 0.95,
    gamma: float = 0.5,
    size: float = 1.0,
    low: float = 0.8,
    high: float = 1.2,
    stay_low: float = 0.9,
    stay_high: float = 0.9,
    n: int = 200,
) -> cl.Model:
    """Return cake eating with a taste that adds to utility, so moves the value but no choice.

    ::

        V(w, taste) = max taste + u(c) + beta E[V(w - c, taste') | taste]

    Parameters
    ----------
    beta, size, low, high, stay_low, stay_high, n
        As in `cake_markov_tastes`.
    gamma
        Relative risk aversion. It must be below 1, so that the value of no cake is finite.
    """
    tastes = {"low": low, "high": high, "stay_low": stay_low, "stay_high": stay_high}
    return cl.Model(
        states={"w": lambda size: cl.Spline(0.0, size, n, power=4), "taste": _taste},
        reward=lambda c, taste, gamma: taste + c ** (1 - gamma) / (1 - gamma),
        controls={"c": cl.Interval(0.0, "w")},
        transitions={"w": lambda w, c: w - c},
        discount="beta",
        params={"beta": beta, "gamma": gamma, "size": size, **tastes},
    )


def cake_unseen_tastes(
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
    """Return cake eating with a taste that is learnt only after the slice is cut.

    ::

        V(w, last_taste) = max E[taste * u(c) + beta V(w - c, taste) | last_taste]

    The state is yesterday's taste, and the reward is weighted by the forecast of today's.

    Parameters
    ----------
    beta, gamma, size, low, high, stay_low, stay_high, n
        As in `cake_markov_tastes`.
    """

    def forecast(
        last_taste: np.ndarray, low: float, high: float, stay_low: float, stay_high: float
    ) -> np.ndarray:
        return low + (high - low) * np.where(last_taste == high, stay_high, 1 - stay_low)

    tastes = {"low": low, "high": high, "stay_low": stay_low, "stay_high": stay_high}
    return cl.Model(
        states={"w": lambda size: cl.Spline(0.0, size, n), "last_taste": _taste},
        definitions={"forecast": forecast},
        reward=cl.CRRA("c", "gamma", weight="forecast"),
        controls={"c": cl.Interval(0.0, "w")},
        transitions={"w": lambda w, c: w - c},
        discount="beta",
        params={"beta": beta, "gamma": gamma, "size": size, **tastes},
    )


def _taste(low: float, high: float, stay_low: float, stay_high: float) -> cl.MarkovChain:
    return cl.MarkovChain([low, high], [[stay_low, 1 - stay_low], [1 - stay_high, stay_high]])
