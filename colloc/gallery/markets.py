"""Whole economies: households together with the markets that set their prices."""

import numpy as np

import colloc as cl


def _productivity(n: int, rho: float, sd: float) -> cl.MarkovChain:
    chain = cl.rouwenhorst(n, rho=rho, stationary_sd=sd).map(np.exp)
    return chain.map(lambda level: level / (chain.stationary @ chain.values))


def krusell_smith(
    *,
    beta: float = 0.98195419,
    alpha: float = 0.11,
    delta: float = 0.025,
    Z: float = 0.881646098,
    rho: float = 0.966,
    sd: float = 0.5,
    a_max: float = 200.0,
    n: int = 100,
    n_income: int = 7,
) -> cl.Economy:
    """Return Krusell and Smith's economy as Auclert, Bardóczy, Rognlie and Straub (2021) have it.

    ::

        V(a, e) = max log(c) + beta E[V(savings, e') | e]
        c + savings = (1 + r) a + w e,  savings >= 0
        Y = Z last_K^alpha,  r = alpha Y / last_K - delta,  w = (1 - alpha) Y
        A = K, where A and C are the means of savings and c

    Parameters
    ----------
    beta, Z
        The discount factor and productivity. The defaults make r = 0.01 and Y = 1.
    alpha, delta
        Capital's share of output, and its rate of depreciation.
    rho, sd
        The autocorrelation and the stationary deviation of log e. e has mean one.
    a_max, n, n_income
        The top of the domain of assets, and the numbers of cubic splines and of states of e.

    Examples
    --------
    >>> round(cl.equilibrium(krusell_smith())["r"], 4)
    0.01
    """
    household = cl.Model(
        states={
            "a": cl.Spline(0, a_max, n, power=3),
            "e": lambda rho, sd: _productivity(n_income, rho, sd),
        },
        controls={"savings": cl.Interval(0, "cash")},
        definitions={
            "cash": lambda a, e, r, w: (1 + r) * a + w * e,
            "c": lambda cash, savings: cash - savings,
        },
        reward=cl.CRRA("c", 1),
        transitions={"a": "savings"},
        discount="beta",
        params={"beta": beta, "r": 0.01, "w": 0.89, "rho": rho, "sd": sd},
    )
    return cl.Economy(
        household,
        aggregates={"A": "savings", "C": "c"},
        definitions={
            "Y": lambda Z, last_K, alpha: Z * last_K**alpha,
            "r": lambda Y, last_K, alpha, delta: alpha * Y / last_K - delta,
            "w": lambda Y, alpha: (1 - alpha) * Y,
        },
        unknowns={"K": (2.5, 4.5)},
        targets={"capital": lambda A, K: A - K},
        params={"Z": Z, "alpha": alpha, "delta": delta},
    )


def one_asset_hank(
    *,
    beta: float = 0.98224557,
    disutility: float = 0.786423,
    markup: float = 1.2,
    kappa: float = 0.1,
    taylor: float = 1.5,
    B: float = 5.6,
    r_star: float = 0.005,
    a_max: float = 150.0,
    n: int = 100,
    n_income: int = 7,
) -> cl.Economy:
    """Return the one-asset HANK model of Auclert, Bardóczy, Rognlie and Straub (2021).

    ::

        V(a, e) = max -1/c - disutility hours^3 / 3 + beta E[V(savings, e') | e]
        c + savings = (1 + r) a + (w hours + transfer) e,  savings >= 0
        L = Y / Z,  x = log(1 + pi),  transfer = dividend - r B
        dividend = Y - w L - markup / (markup - 1) x^2 Y / (2 kappa)
        1 + r = (1 + last_r_star + taylor last_pi) / (1 + pi)
        x = kappa (w / Z - 1 / markup) + next_Y / Y next_x / (1 + next_r)
        A = B,  NE = L, where A, NE and C are the means of savings, e hours and c

    Parameters
    ----------
    beta, disutility
        The discount factor and the weight on hours. The defaults make Y = 1 and pi = 0.
    markup, kappa
        The markup at rest, and the slope of the Phillips curve.
    taylor, r_star
        The monetary rule's response to inflation, and its intercept.
    B
        Public debt.
    a_max, n, n_income
        The top of the domain of assets, and the numbers of cubic splines and of states of e.

    Examples
    --------
    >>> known = {"Y": 1.0, "pi": 0.0, "w": 1 / 1.2}
    >>> free = {"beta": (0.97, 0.99), "disutility": (0.5, 1.0)}
    >>> round(cl.equilibrium(one_asset_hank(n=40), unknowns=known | free)["beta"], 4)
    0.9822
    """
    household = cl.Model(
        states={"a": cl.Spline(0, a_max, n, power=3), "e": _productivity(n_income, 0.966, 0.5)},
        # Nobody comes near the upper bound on hours.
        controls={"hours": cl.Interval(0, 5), "savings": cl.Interval(0, "cash")},
        definitions={
            "labour": lambda e, hours: e * hours,
            "cash": lambda a, e, labour, r, w, transfer: (1 + r) * a + w * labour + transfer * e,
            "c": lambda cash, savings: cash - savings,
        },
        reward=lambda c, hours, disutility: -1 / c - disutility * hours**3 / 3,
        transitions={"a": "savings"},
        discount="beta",
        params={"beta": beta, "disutility": disutility, "r": r_star, "w": 1.0, "transfer": 0.0},
    )
    return cl.Economy(
        household,
        aggregates={"A": "savings", "C": "c", "NE": "labour"},
        definitions={
            "L": lambda Y, Z: Y / Z,
            "x": lambda pi: np.log1p(pi),
            "r": lambda pi, last_pi, last_r_star, taylor: (
                (1 + last_r_star + taylor * last_pi) / (1 + pi) - 1
            ),
            "dividend": lambda Y, w, L, x, markup, kappa: (
                Y - w * L - markup / (markup - 1) * x**2 * Y / (2 * kappa)
            ),
            "transfer": lambda dividend, r, B: dividend - r * B,
        },
        unknowns={"w": (0.7, 0.95), "Y": (0.8, 1.2), "pi": (-0.005, 0.005)},
        targets={
            "assets": lambda A, B: A - B,
            "labour": lambda NE, L: NE - L,
            "phillips": lambda x, next_x, w, Z, Y, next_Y, next_r, kappa, markup: (
                kappa * (w / Z - 1 / markup) + next_Y / Y * next_x / (1 + next_r) - x
            ),
        },
        params={
            "Z": 1.0,
            "markup": markup,
            "kappa": kappa,
            "taylor": taylor,
            "B": B,
            "r_star": r_star,
        },
    )


def pension(
    *,
    tau: float = 0.1,
    beta: float = 0.98,
    gamma: float = 2.0,
    alpha: float = 0.36,
    delta: float = 0.06,
    growth: float = 0.01,
    years: int = 1,
    a_max: float = 150.0,
    n: int = 60,
    n_income: int = 5,
) -> cl.Economy:
    """Return overlapping generations who work 45 years of 60, and pay one another's pension.

    ::

        V_t(a, e) = max u(c) + beta s_t E[V_{t+1}(savings, e') | e],  s_t = 1 - 0.0005 exp(0.085 t)
        c + savings = (1 + r) a + q + ((1 - tau) w exp(0.05 t - 0.0009 t^2) e, or P if retired)
        Y = K^alpha L^(1 - alpha),  r = alpha Y / K - delta,  w = (1 - alpha) Y / L
        P = tau w L / (the share that is retired)
        K = last_A / (1 + growth),  q = (1 + r) last_left / (1 + growth)

    A, C and left are the means of savings, c and the savings of those who die. Newborns have
    nothing, and what the dead leave goes to all the living alike, as q.

    Parameters
    ----------
    tau
        The payroll tax.
    beta, gamma
        The yearly discount factor, and relative risk aversion.
    alpha, delta, growth
        Capital's share, and the yearly rates of depreciation and of growth in cohorts.
    years
        The length of a period: 1, 3, 5 or 15. Longer ones make a small model.
    a_max, n, n_income
        The top of the domain of assets, and the numbers of cubic splines and of states of e.

    Examples
    --------
    >>> cl.equilibrium(pension(years=15, n=20, n_income=2))["P"] > 0
    True
    """
    if years not in (1, 3, 5, 15):
        raise cl.ModelError(
            f"years must be 1, 3, 5 or 15, so that both stages are whole, not {years}."
        )
    ages = np.arange(0, 60, years)
    living = np.prod((1 - 0.0005 * np.exp(0.085 * np.arange(60))).reshape(-1, years), axis=1)
    living[-1], growth = 0.0, (1 + growth) ** years - 1
    skill = np.exp(0.05 * ages - 0.0009 * ages**2) * (ages < 45)
    shares = np.cumprod([1, *living[:-1] / (1 + growth)])
    shares /= shares.sum()
    household = cl.Model(
        states={
            "a": cl.Spline(0, a_max / years, n, power=3),
            "e": _productivity(n_income, 0.95**years, 0.5),
        },
        controls={"savings": cl.Interval(0, "cash")},
        definitions={
            "income": lambda t, e, w, tau, P: (1 - tau) * w * skill[t] * e + P * (skill[t] == 0),
            "cash": lambda a, r, q, income: (1 + r) * a + q + income,
            "c": lambda cash, savings: cash - savings,
            "bequest": lambda t, savings: (1 - living[t]) * savings,
        },
        reward=cl.CRRA("c", "gamma"),
        transitions={"a": "savings"},
        discount=lambda beta: beta**years,
        survival=lambda t: living[t],
        entrants={"a": 0},
        horizon=len(ages),
        params={"beta": beta, "gamma": gamma, "tau": tau, "r": 0.05, "w": 1.2, "P": 1.2, "q": 0.1},
    )
    return cl.Economy(
        household,
        aggregates={"A": "savings", "C": "c", "left": "bequest"},
        definitions={
            "Y": lambda K, L, alpha: K**alpha * L ** (1 - alpha),
            "r": lambda Y, K, alpha, delta: alpha * Y / K - (1 - (1 - delta) ** years),
            "w": lambda Y, L, alpha: (1 - alpha) * Y / L,
            "P": lambda tau, w, L, retired: tau * w * L / retired,
        },
        unknowns={"K": (4.0 / years**2, 14.0 / years), "q": (0.0, 0.25)},
        targets={
            "capital": lambda K, last_A: last_A / (1 + growth) - K,
            "bequests": lambda q, r, last_left: (1 + r) * last_left / (1 + growth) - q,
        },
        params={
            "alpha": alpha,
            "delta": delta,
            "L": shares @ skill,
            "retired": shares @ (skill == 0),
        },
        growth=growth,
    )
