"""colloc's tasks. Each builds its model, and leaves the first guess to the library."""

import functools
import warnings

import numpy as np

import colloc as cl
from benchmarks.peers.applied_with_colloc import (  # noqa: F401
    bankruptcy,
    health,
    housing,
    investment,
    participation,
)
from benchmarks.peers.economies_with_colloc import hank, jacobians, transition  # noqa: F401

# An answer that colloc itself doubts does not count.
FAILURES = cl.ConvergenceError, cl.CollocWarning


def income(rho, beta, gamma, r, n, a_max, tol, method="Collocation"):
    model = cl.gallery.income_fluctuation(rho=rho, beta=beta, gamma=gamma, r=r, n=n, a_max=a_max)
    solution = cl.solve(model, getattr(cl, method)(), tol=tol)
    y = model.states["y"].values
    a_min = -0.6 * y[0] / r
    a = a_min + (150 - a_min) * (np.arange(1, 1501) / 1500) ** 2
    return solution.policy("c", a=a[:, None], y=y)


def distribution(calibration, n):
    solution = cl.solve(cl.gallery.income_fluctuation(**calibration))
    return lambda: cl.stationary(solution, n=n).mass


def distribution_inputs(calibration, n):
    """Give the grid, policy and chain of `distribution`, for the peer to start from."""
    solution = cl.solve(cl.gallery.income_fluctuation(**calibration))
    a, y = cl.stationary(solution, n=n).grid["a"], solution.model.states["y"]
    savings = solution.policy("savings", a=a, y=y.values[:, None]).clip(a[0], a[-1])
    return {"a_grid": a, "savings": savings, "matrix": y.matrix}


def aiyagari(bracket, n, r_tol, points, **parameters):
    excess = lambda solution: cl.stationary(solution, n=points).mean("excess")
    model = cl.gallery.aiyagari(n=n, r=bracket.mean(), **parameters)
    solution = cl.calibrate(model, {"r": tuple(bracket)}, excess, tol=r_tol / np.ptp(bracket))
    return solution.model.params["r"]


def consumer(cash, parameters, shocks, n, top, power, tol, method):
    beta, gamma, interest, trend = parameters
    permanent, transitory, chances = shocks
    # Dividing by permanent income weights each future by its growth to the power 1 - gamma.
    weights = chances * (trend * permanent) ** (1 - gamma)
    returns = interest / (trend * permanent)
    model = cl.Model(
        states={"m": cl.Spline(transitory.min(), top, n, power=power)},
        controls={"savings": cl.Interval(0, "m")},
        shocks={"draw": cl.Shock(np.arange(len(weights)), weights / weights.sum())},
        definitions={"c": lambda m, savings: m - savings},
        reward=cl.CRRA("c", gamma),
        transitions={"m": lambda savings, draw: returns[draw] * savings + transitory[draw]},
        discount=beta * weights.sum(),
    )
    solution = cl.solve(model, getattr(cl, method)(), tol=tol)
    return solution.policy("c", m=cash)


def growth(wealth, n, tol):
    model = cl.Model(
        states={"s": cl.Chebyshev(5, 10, n)},
        controls={"k": cl.Interval(0, lambda s: 0.99 * s)},
        shocks={"e": cl.lognormal(5, mean_log=-0.005, sd_log=0.1)},
        reward=lambda s, k: (s - k) ** 0.8 / 0.8,
        transitions={"s": lambda k, e: 0.9 * k + e * np.sqrt(k)},
        discount=0.9,
    )
    solution = cl.solve(model, tol=tol)
    return solution.policy("k", s=wealth)


def grid_growth(alpha, beta, k, z, matrix, tol, howard, bounds):
    model = cl.Model(
        states={"k": cl.Linear.from_breaks(k), "z": cl.MarkovChain(z, matrix)},
        controls={"savings": cl.Interval(0, "output")},
        definitions={"output": lambda k, z: z * k**alpha},
        reward=lambda output, savings: (1 - beta) * np.log(output - savings),
        transitions={"k": "savings"},
        discount=beta,
    )
    method = cl.GridSearch(monotone=True, concave=True, howard=howard, bounds=bounds)
    solution = cl.solve(model, method, tol=tol)
    return solution.value(k=k[:, None], z=z), solution.policy("savings", k=k[:, None], z=z)


@functools.cache
def bus_data():
    return cl.simulate(cl.solve(cl.gallery.bus_engine()), 200, agents=100, seed=0)


def bus_likelihood():
    free = ["replacement_cost", "theta", "p0", "p1"]
    return cl.Likelihood(cl.gallery.bus_engine(), bus_data(), free=free, shocks=["increment"])


def bus_maximum():
    fit = cl.estimate(bus_likelihood())
    return list(fit.params.values()), list(fit.standard_errors.values())


def bus_estimate(start, units, tol, step=None):
    """Estimate by BFGS, with the exact gradient or with forward differences of a given `step`."""
    from scipy.optimize import minimize  # Here, so that the start-up row does not pay for it.

    def estimate():
        likelihood = bus_likelihood()
        gradient = lambda x: units * likelihood.gradient(start + units * x)
        found = minimize(
            lambda x: likelihood(start + units * x),
            np.zeros(len(start)),
            jac=None if step else gradient,
            method="BFGS",
            options={"gtol": tol, "eps": step},
        )
        return start + units * found.x

    bus_data()
    return estimate


def life_cycle_model(basis, gamma, interest, discounts, trend, permanent, transitory, chances):
    # Growth weights each future as in `consumer`, so the draws' probabilities change with age.
    growth = trend[:, None] * permanent
    weights = chances * growth ** (1 - gamma)
    totals = weights.sum(axis=1)
    probs = (weights / totals[:, None]).T
    return cl.Model(
        states={"m": basis},
        controls={"savings": cl.Interval(0, "m")},
        shocks={"draw": cl.Shock(np.arange(len(probs)), lambda t: probs[:, t])},
        definitions={"c": lambda m, savings: m - savings, "gross": lambda t: interest[t]},
        reward=cl.CRRA("c", gamma),
        transitions={
            "m": lambda savings, gross, draw, t: (
                gross * savings / growth[t, draw] + transitory[t, draw]
            )
        },
        discount=lambda t: discounts[t] * totals[t],
        horizon=len(discounts),
        terminal=cl.CRRA("m", gamma),
    )


def life_cycle(cash, n, top, power, method, **inputs):
    model = life_cycle_model(cl.Spline(0, top, n, power=power), **inputs)
    solution = cl.solve(model, getattr(cl, method)())
    return solution.policy("c", m=cash, t=np.arange(model.horizon)[:, None])


def portfolio(cash, risky, n, top, power, method, **inputs):
    saver, safe = life_cycle_model(cl.Spline(0, top, n, power=power), **inputs), inputs["interest"]
    model = saver.replace(
        controls={**saver.controls, "share": cl.Interval(0, 1)},
        shocks={**saver.shocks, "risky": cl.Shock(*risky)},
        definitions={
            **saver.definitions,
            "gross": lambda share, risky, t: safe[t] + share * (risky - safe[t]),
        },
    )
    solution, t = cl.solve(model, getattr(cl, method)()), np.arange(model.horizon)[:, None]
    return solution.policy("c", m=cash, t=t), solution.policy("share", m=cash, t=t)


def retirement(cash, n, bottom, top, power, method):
    from scipy.special import ndtri

    nodes, weights = np.polynomial.legendre.leggauss(5)
    model = cl.Model(
        states={"m": cl.Spline(bottom, top, n, power=power), "retired": cl.Discrete([0, 1])},
        controls={"work": cl.Choice([0, 1], taste_scale=0.2), "savings": cl.Interval(0, "m")},
        shocks={"luck": cl.Shock(0.35 * ndtri((nodes + 1) / 2), weights / 2)},
        definitions={
            "c": lambda m, savings: m - savings,
            "pay": lambda t, luck: np.exp(0.75 + 0.04 * (21 + t) - 0.0002 * (21 + t) ** 2 + luck),
        },
        reward=lambda c, work, retired: np.where(
            work * retired, -np.inf, (1 - c**-0.95) / 0.95 - 0.35 * work
        ),
        transitions={
            "m": lambda savings, work, pay: np.maximum(1.05 * savings + work * pay, 0.001),
            "retired": lambda work: 1 - work,
        },
        discount=1 / 1.05,
        horizon=25,
    )
    solution = cl.solve(model, getattr(cl, method)())
    state = {"m": cash, "retired": 0, "t": np.arange(24)[:, None]}
    # Under logit shocks, the value of a choice follows from its probability.
    working = solution.probabilities("work", **state)[..., 1]
    return solution.policy("c", work=1, **state), solution.value(**state) + 0.2 * np.log(working)


def durables(p, n, m, size, shape, power, horizon=5):
    n_p, n_n, n_m = (max(round(size * int(part)), 4) for part in shape.split(":"))
    model = cl.Model(
        states={
            "p": cl.Spline(0.2, 3, n_p, power=power),
            "n": cl.Spline(0, 3, n_n, power=power),
            "m": cl.Spline(0.1, 10, n_m, power=power),
        },
        controls={
            "adjust": cl.Choice([0, 1]),
            "d": cl.Interval(
                lambda adjust, n: np.where(adjust, 0, n),
                lambda adjust, n, m: np.where(adjust, np.minimum(m + 0.9 * n, 3), n),
            ),
            "savings": cl.Interval(0, "cash"),
        },
        shocks={name: cl.lognormal(5, mean_log=-0.005, sd_log=0.1) for name in ("psi", "xi")},
        definitions={
            "cash": lambda adjust, n, m, d: m + adjust * (0.9 * n - d),
            "c": lambda cash, savings: cash - savings,
            "income": lambda p, psi: np.clip(p * psi, 1e-4, 3),
        },
        reward=cl.CRRA(lambda c, d: c**0.9 * (d + 0.01) ** 0.1, 2),
        transitions={
            "p": "income",
            "n": lambda d: 0.85 * d,
            "m": lambda savings, income, xi: 1.03 * savings + income * xi,
        },
        discount=0.965,
        horizon=horizon,
    )
    # A coarse basis gets a warning. It is let through so that the row can show how far off it is.
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "the basis is too coarse", cl.CollocWarning)
        solution = cl.solve(model)
    state = {"p": p[:, None, None], "n": n[:, None], "m": m, "t": 0}
    return (
        solution.value(**state),
        solution.policy("c", **state),
        solution.policy("adjust", **state),
    )


def productivity(n, rho, sd):
    chain = cl.rouwenhorst(n, rho=rho, stationary_sd=sd).map(np.exp)
    return chain.map(lambda e: e / (chain.stationary @ chain.values))


def two_assets(b, a, n_b, n_a, b_max, a_max, power, tol, points_b=None, points_a=None):
    """Return consumption and, given the histogram's points, the means of both assets."""
    e = productivity(3, 0.966, 0.92)
    model = cl.Model(
        states={
            "b": cl.Spline(0, b_max, n_b, power=power),
            "a": cl.Spline(0, a_max, n_a, power=power),
            "e": e,
        },
        controls={"new_a": cl.Interval(0, a_max), "new_b": cl.Interval(0, b_max)},
        definitions={
            "cost": lambda a, new_a: 6.41642 / 2 * (new_a - 1.0125 * a) ** 2 / (1.0125 * a + 0.25),
            "c": lambda e, a, b, new_a, new_b, cost: (
                0.425 * e + 1.0125 * a + 1.0075 * b - new_a - new_b - cost
            ),
        },
        reward=cl.CRRA("c", 2),
        transitions={"b": "new_b", "a": "new_a"},
        discount=0.9762739,
    )
    solution = cl.solve(model, tol=tol)
    answer = {"c": solution.policy("c", e=e.values[:, None, None], b=b[:, None], a=a)}
    if points_b:
        found = cl.stationary(solution, n=(points_b, points_a))
        answer["means"] = [found.mean("a"), found.mean("b")]
    return answer


def labour(a, n, a_max, power, method, tol):
    e = productivity(7, 0.966, 0.5)
    model = cl.Model(
        states={"a": cl.Spline(0, a_max, n, power=power), "e": e},
        # Nobody comes near the upper bound on hours.
        controls={"hours": cl.Interval(0, 5), "savings": cl.Interval(0, "cash")},
        definitions={
            "cash": lambda a, e, hours: 1.005 * a + e * hours / 1.2 + (1 / 6 - 0.028) * e,
            "c": lambda cash, savings: cash - savings,
        },
        reward=lambda c, hours: -1 / c - 0.78 * hours**3 / 3,
        transitions={"a": "savings"},
        discount=0.982,
    )
    solution = cl.solve(model, getattr(cl, method)(), tol=tol)
    return solution.policy("c", a=a, e=e.values[:, None])
