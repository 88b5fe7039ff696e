"""A worker who saves, and chooses when to retire for good."""

import numpy as np

import colloc as cl


def retirement(
    *,
    beta: float = 0.98,
    r: float = 0.0,
    wage: float = 20.0,
    disutility: float = 1.0,
    taste_scale: float = 0.0,
    floor: float = 1e-3,
    m_max: float = 200.0,
    horizon: int = 10,
    n: int = 800,
) -> cl.Model:
    """Return the retirement model of Iskhakov, Jørgensen, Rust and Schjerning (2017).

    ::

        V(m, retired, t) = max log(c) - disutility * work + beta V(m', 1 - work, t + 1)
        m' = max((1 + r) (m - c) + wage * work, floor),  0 <= c <= m,  work = 0 once retired

    Consumption jumps down wherever a little more wealth brings retirement a period nearer.

    Parameters
    ----------
    beta, r
        The discount factor and the interest rate.
    wage, disutility
        The pay for a period of work, which arrives in the next, and its cost in utility.
    taste_scale
        The scale of logit shocks to working and retiring, which smooth the jumps.
    floor, m_max
        The ends of the domain of cash on hand. Cash is topped up to `floor`, which keeps the
        value finite and matters only to those with next to nothing.
    horizon, n
        The numbers of periods and of cubic splines.

    Examples
    --------
    >>> cl.solve(retirement(horizon=2)).policy("work", m=[30, 31], retired=0, t=0)
    array([1, 0])
    """
    return cl.Model(
        states={
            "m": lambda floor, m_max: cl.Spline(floor, m_max, n, power=3),
            "retired": cl.Discrete([0, 1]),
        },
        controls={"work": cl.Choice([0, 1], taste_scale="taste_scale"), "c": cl.Interval(0.0, "m")},
        reward=lambda c, work, retired, disutility: np.where(
            work * retired, -np.inf, np.log(c) - disutility * work
        ),
        transitions={
            "m": lambda m, c, work, r, wage, floor: np.maximum(
                (1 + r) * (m - c) + wage * work, floor
            ),
            "retired": lambda work: 1 - work,
        },
        discount="beta",
        horizon=horizon,
        params={
            "beta": beta,
            "r": r,
            "wage": wage,
            "disutility": disutility,
            "taste_scale": taste_scale,
            "floor": floor,
            "m_max": m_max,
        },
    )
