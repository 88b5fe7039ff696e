"""A New Keynesian economy whose households hold liquid bonds beside an illiquid account."""

import numpy as np

import colloc as cl
from colloc.gallery.illiquid import two_assets


def two_asset_hank(
    *,
    beta: float = 0.9776048,
    chi1: float = 6.840195,
    disutility: float = 1.62601,
    kappa: float = 0.1,
    taylor: float = 1.5,
    deferral: float = 0.0,
    n: tuple[int, int] = (30, 30),
) -> cl.Economy:
    """Return the two-asset HANK model of Auclert, Bardóczy, Rognlie and Straub (2021).

    The household is `two_assets`. Firms set sticky prices and pay to adjust capital, unions set
    sticky wages, and the illiquid account holds all equity. With x = log(1 + pi)::

        Y = Z last_K^alpha N^(1 - alpha),  Q = 1 + (K / last_K - 1) / (delta elasticity)
        x = kappa (marginal_cost - 1 / markup) + next_Y / Y next_x / (1 + next_r)
        (1 + r) (1 + pi) = 1 + last_r_star + taylor last_pi,  r_liquid = r - spread
        debt - B = deferral (last_debt - B + G - steady_G),  taxes = (1 + r) last_debt + G - debt

    The defaults make Y = N = 1, K = 10 and r = 0.0125, with a wealth of 14 of which 1.04 is liquid.

    Parameters
    ----------
    beta, chi1, disutility
        The discount factor, the cost of deposits, and the weight on hours.
    kappa, taylor
        The slope of both Phillips curves, and the monetary rule's response to inflation.
    deferral
        The fiscal rule: the share of new spending and of extra debt that taxes leave for later.
    n
        The numbers of cubic splines in the two assets.

    Examples
    --------
    >>> list(two_asset_hank().unknowns)
    ['Y', 'K', 'w', 'r', 'pi', 'equity', 'debt']
    """

    def investment(K, last_K, delta, elasticity):  # type: ignore[no-untyped-def]
        return K - (1 - delta) * last_K + (K - last_K) ** 2 / (2 * delta * elasticity * last_K)

    def valuation(Q, K, next_Q, next_K, next_I, next_rent, next_r):  # type: ignore[no-untyped-def]
        return (next_rent - next_I + next_Q * next_K) / K - (1 + next_r) * Q

    def wage_setting(x_w, next_x_w, N, wage, marginal, disutility, kappa, beta):  # type: ignore[no-untyped-def]
        return kappa * (disutility * N**2 - wage * marginal / 1.1) + beta * next_x_w - x_w

    return cl.Economy(
        two_assets(beta=beta, chi1=chi1, n=n),
        aggregates={
            "A": "illiquid",
            "cash_held": "liquid",
            "C": "c",
            "marginal": lambda e, c, gamma: e * c**-gamma,
        },
        definitions={
            "N": lambda Y, Z, last_K, alpha: (Y / Z / last_K**alpha) ** (1 / (1 - alpha)),
            "marginal_cost": lambda w, N, Y, alpha: w * N / (1 - alpha) / Y,
            "rent": lambda marginal_cost, Y, alpha: alpha * marginal_cost * Y,
            "Q": lambda K, last_K, delta, elasticity: 1 + (K / last_K - 1) / (delta * elasticity),
            "I": investment,
            "x": lambda pi: np.log1p(pi),
            "x_w": lambda x, w, last_w: x + np.log(w / last_w),
            "repricing": lambda x, Y, markup, kappa: markup / (markup - 1) * x**2 * Y / (2 * kappa),
            "dividend": lambda Y, w, N, I, repricing: Y - w * N - I - repricing,  # noqa: E741
            "taxes": lambda r, last_debt, debt, G: (1 + r) * last_debt + G - debt,
            "wage": lambda w, N, taxes: w * N - taxes,
            "r_liquid": lambda r, spread: r - spread,
            "r_illiquid": lambda r, dividend, equity, last_equity, last_debt, bonds: (
                (dividend + equity + (1 + r) * (last_debt - bonds))
                / (last_equity + last_debt - bonds)
                - 1
            ),
        },
        unknowns={
            "Y": (0.95, 1.05),
            "K": (9.5, 10.5),
            "w": (0.63, 0.69),
            "r": (0.012, 0.013),
            "pi": (-0.002, 0.002),
            "equity": (10.6, 11.8),
            "debt": (2.7, 2.9),
        },
        targets={
            "assets": lambda A, cash_held, equity, debt: A + cash_held - equity - debt,
            "capital": valuation,
            "wages": wage_setting,
            "fisher": lambda r, pi, last_pi, last_r_star, taylor: (
                1 + last_r_star + taylor * last_pi - (1 + r) * (1 + pi)
            ),
            "prices": lambda x, next_x, marginal_cost, Y, next_Y, next_r, kappa, markup: (
                kappa * (marginal_cost - 1 / markup) + next_Y / Y * next_x / (1 + next_r) - x
            ),
            "arbitrage": lambda equity, next_equity, next_dividend, next_r: (
                next_dividend + next_equity - (1 + next_r) * equity
            ),
            "fiscal": lambda debt, last_debt, B, G, steady_G, deferral: (
                B + deferral * (last_debt - B + G - steady_G) - debt
            ),
        },
        params={"kappa": kappa, "taylor": taylor, "deferral": deferral, "disutility": disutility}
        | {"alpha": (alpha := 0.325 / 0.985), "Z": 10**-alpha, "markup": 1 / 0.985}
        | {"delta": 0.02, "elasticity": 4.0, "r_star": 0.0125, "spread": 0.005}
        | {"G": 0.2, "B": 2.8, "bonds": 1.04},
    )
