"""Small models, each of which has another kind of cut, with states at which to ask about them."""

import numpy as np

import colloc as cl

PAY = cl.Shock([0.6, 1.0, 1.4], [0.25, 0.5, 0.25])
CASH = np.linspace(0.8, 6, 14)


def saver(n=60, **changes):
    parts = {
        "states": {"m": cl.Spline(0.3, 14, n, power=2)},
        "controls": {"savings": cl.Interval(0, "m")},
        "shocks": {"y": PAY},
        "definitions": {"c": lambda m, savings: m - savings},
        "reward": cl.CRRA("c", 2),
        "transitions": {"m": lambda savings, y: 1.02 * savings + y},
        "discount": 0.94,
        "horizon": 5,
    }
    for name, own in changes.items():
        parts[name] = parts.get(name, {}) | own if isinstance(own, dict) else own
    return cl.Model(**parts)


def investor():
    return saver(
        controls={"share": cl.Interval(0, 1)},
        shocks={"stocks": cl.Shock([0.7, 1.42], [0.5, 0.5])},
        reward=cl.CRRA("c", 4),
        transitions={
            "m": lambda savings, share, stocks, y: savings * (1 + share * (stocks - 1)) + y
        },
    )


def worker(jobs=2, **changes):
    hours = np.linspace(0, 1, jobs)
    return saver(
        controls={"hours": cl.Choice(hours, 0.2)},
        reward=lambda c, hours: np.log(c) - 0.5 * hours,
        transitions={"m": lambda savings, hours, y: savings + 0.4 + hours * y},
        **changes,
    )


def two_risks(cash=lambda savings, R, y: R * savings + y, points=9):
    even = np.ones(points) / points
    return saver(
        shocks={
            "y": cl.Shock(np.linspace(0.5, 1.5, points), even),
            "R": cl.Shock(np.linspace(0.9, 1.1, points), even),
        },
        transitions={"m": cash},
    )


def borrower(taste_scale=0.1, n=120, horizon=5):
    return cl.Model(
        states={"m": cl.Spline(-1, 8, n), "y": cl.rouwenhorst(3, rho=0.7, stationary_sd=0.25)},
        controls={"default": cl.Choice([0, 1], taste_scale), "savings": cl.Interval(-1, 8)},
        expectations={"repaid": lambda default: 1 - default},
        definitions={
            "price": lambda savings, repaid: np.where(savings < 0, repaid, 1) / 1.02,
            "c": lambda m, y, default, savings, price: np.where(
                default, 0.7 * np.exp(y), m + np.exp(y) - price * savings
            ),
        },
        reward=cl.CRRA("c", 2),
        transitions={"m": lambda savings, default: savings * (1 - default)},
        discount=0.88,
        horizon=horizon,
    )


def owner():
    return cl.Model(
        states={"m": cl.Spline(0.5, 9, 30, power=1.5), "h": cl.Spline(0.2, 4, 16, power=1.5)},
        controls={"house": cl.Interval(0.2, 4), "savings": cl.Interval(0, 9)},
        shocks={"y": PAY},
        definitions={"c": lambda m, h, house, savings: m + 0.9 * h - house - savings},
        reward=lambda c, house: np.log(c) + 0.3 * np.log(house),
        transitions={"m": lambda savings, y: savings + y, "h": "house"},
        discount=0.94,
        horizon=3,
    )


# Each kind's model, and the states other than cash and the period.
KINDS = {
    "plain": (saver, {}),
    "written_out": (lambda: saver(reward=lambda c: 3 - 2 / c**1.5), {}),
    "exponential": (lambda: saver(reward=lambda c: -np.exp(-c)), {}),
    "rival_exponents": (lambda: saver(reward=cl.CRRA("c", 1), terminal=lambda m: -2 / m), {}),
    "by_age": (lambda: saver(survival=lambda t: 1 - 0.05 * t, terminal=cl.CRRA("m", 2)), {}),
    "portfolio": (investor, {}),
    "two_risks": (two_risks, {}),
    "two_added_risks": (lambda: two_risks(lambda savings, R, y: savings + y + R - 1), {}),
    "two_tangled_risks": (lambda: two_risks(lambda savings, R, y: savings + y * R), {}),
    "choice": (worker, {}),
    "priced": (borrower, {"y": 0.0}),
    "durable": (owner, {"h": 1.0}),
}
