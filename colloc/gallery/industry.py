"""An industry whose firms enter, grow and leave."""

import numpy as np

import colloc as cl


def hopenhayn(
    *,
    beta: float = 0.8,
    price: float = 0.96,
    theta: float = 2 / 3,
    fixed_cost: float = 20.0,
    drift: float = 0.14,
    rho: float = 0.9,
    innovation_sd: float = 0.2,
    entrant_mean: float = 1.4,
    entrant_sd: float = 0.2 / 0.19**0.5,
    z_min: float = -1.5,
    z_max: float = 5.0,
    n: int = 200,
    n_shocks: int = 100,
) -> cl.Model:
    """Return a firm in Hopenhayn's (1992) industry, at a given price. z is log productivity.

    ::

        V(z) = profit + beta max(0, E[V(z')]),  z' = drift + rho z + innovation
        profit = price exp(z) labour^theta - labour - fixed_cost

    The firm produces, and then chooses whether to stay. Entrants replace those who leave. In
    equilibrium their mean value is the cost of entry, and `calibrate` finds the price at which
    it is.

    Parameters
    ----------
    beta, price
        The discount factor, and the price of output in units of labour.
    theta, fixed_cost
        The elasticity of output in labour, and the cost of each period in business.
    drift, rho, innovation_sd
        The AR(1) process of z.
    entrant_mean, entrant_sd
        The normal distribution of an entrant's z.
    z_min, z_max
        The domain of z. Entrants and survivors who would land outside it stop at its ends.
    n, n_shocks
        The numbers of cubic splines, and of points for the innovation. Entrants get ten times
        as many points.

    Examples
    --------
    >>> round(cl.stationary(cl.solve(hopenhayn())).exit_rate, 2)
    0.17
    """

    def even_normal(points: int, sd: float) -> cl.Shock:
        # Gauss-Hermite points lie too far apart to measure the mass below the threshold of exit.
        x = np.linspace(-6, 6, points)
        density = np.exp(-(x**2) / 2)
        return cl.Shock(sd * x, density / density.sum())

    def entrant(entrant_mean: float, entrant_sd: float, z_min: float, z_max: float) -> cl.Shock:
        draw = even_normal(10 * n_shocks, entrant_sd)
        return cl.Shock(np.clip(entrant_mean + draw.values, z_min, z_max), draw.probs)

    return cl.Model(
        states={"z": lambda z_min, z_max: cl.Spline(z_min, z_max, n)},
        controls={"stay": cl.Choice([0, 1])},
        shocks={"innovation": lambda innovation_sd: even_normal(n_shocks, innovation_sd)},
        definitions={
            "labour": lambda z, price, theta: (theta * price * np.exp(z)) ** (1 / (1 - theta)),
            "revenue": lambda labour, theta: labour / theta,
            "profit": lambda revenue, labour, fixed_cost: revenue - labour - fixed_cost,
        },
        reward="profit",
        transitions={
            "z": lambda z, innovation, drift, rho, z_min, z_max: np.clip(
                drift + rho * z + innovation, z_min, z_max
            )
        },
        discount="beta",
        survival="stay",
        entrants={"z": entrant},
        params={
            "beta": beta,
            "price": price,
            "theta": theta,
            "fixed_cost": fixed_cost,
            "drift": drift,
            "rho": rho,
            "innovation_sd": innovation_sd,
            "entrant_mean": entrant_mean,
            "entrant_sd": entrant_sd,
            "z_min": z_min,
            "z_max": z_max,
        },
    )


def free_entry(*, entry_cost: float = 40.0, n: int = 200, n_shocks: int = 100) -> cl.Economy:
    """Return Hopenhayn's (1992) industry, in which entry sets the price and demand sets entry.

    The firm is `hopenhayn`. A mass M enters at each date, and produces at once::

        the entrants' mean value = entry_cost,  price output = spending

    Parameters
    ----------
    entry_cost
        What an entrant pays before it sees its productivity.
    n, n_shocks
        As for `hopenhayn`.

    Examples
    --------
    >>> round(cl.equilibrium(free_entry(n=80, n_shocks=40), n=400)["price"], 2)
    0.96
    """
    return cl.Economy(
        hopenhayn(n=n, n_shocks=n_shocks),
        aggregates={
            "entry_value": cl.Mean("value", among="entrants"),
            "sales": cl.Total("revenue"),
            "firms": cl.Total(1),
            "size": "labour",
            "exit_rate": lambda stay: 1 - stay,
        },
        unknowns={"price": (0.85, 1.1), "M": (0.0003, 0.002)},
        targets={
            "free_entry": lambda entry_value, entry_cost: entry_value - entry_cost,
            "demand": lambda sales, spending: sales - spending,
        },
        params={"entry_cost": entry_cost, "spending": 1.0},
        entry="M",
    )
