"""colloc's tasks. Each builds its model, and leaves the first guess to the library."""

import numpy as np

import colloc as cl


def income(rho, beta, gamma, r, n, a_max, tol, method="Collocation"):
    model = cl.gallery.income_fluctuation(rho=rho, beta=beta, gamma=gamma, r=r, n=n, a_max=a_max)
    solution = cl.solve(model, getattr(cl, method)(), tol=tol)

    def consumption():
        y = model.states["y"].values
        a_min = -0.6 * y[0] / r
        a = a_min + (150 - a_min) * (np.arange(1, 1501) / 1500) ** 2
        return solution.policy("c", a=a[:, None], y=y)

    return consumption


def distribution(solution, n):
    found = cl.stationary(solution, n=n)
    return lambda: found.mass


def aiyagari(bracket, n, points, r_tol, **parameters):
    excess = lambda solution: cl.stationary(solution, n=points).mean("excess")
    model = cl.gallery.aiyagari(n=n, r=bracket.mean(), **parameters)
    solution = cl.calibrate(model, {"r": tuple(bracket)}, excess, tol=r_tol / np.ptp(bracket))
    return lambda: solution.model.params["r"]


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
    return lambda: solution.policy("c", m=cash)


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
    return lambda: solution.policy("k", s=wealth)


def grid_growth(alpha, beta, k, z, matrix, tol, howard):
    model = cl.Model(
        states={"k": cl.Linear.from_breaks(k), "z": cl.MarkovChain(z, matrix)},
        controls={"savings": cl.Interval(0, "output")},
        definitions={"output": lambda k, z: z * k**alpha},
        reward=lambda output, savings: (1 - beta) * np.log(output - savings),
        transitions={"k": "savings"},
        discount=beta,
    )
    method = cl.GridSearch(monotone=True, concave=True, howard=howard, bounds=True)
    solution = cl.solve(model, method, tol=tol)
    return lambda: solution.value(k=k[:, None], z=z)


def bus_likelihood(data):
    free = ["replacement_cost", "theta", "p0", "p1"]
    return cl.Likelihood(cl.gallery.bus_engine(), data, free=free, shocks=["increment"])


def bus_estimate(data, start, units, tol, step=None):
    """Estimate by BFGS, with the exact gradient or with forward differences of a given `step`."""
    from scipy.optimize import minimize  # Here, so that the start-up row does not pay for it.

    likelihood = bus_likelihood(data)
    gradient = lambda x: units * likelihood.gradient(start + units * x)
    found = minimize(
        lambda x: likelihood(start + units * x),
        np.zeros(len(start)),
        jac=None if step else gradient,
        method="BFGS",
        options={"gtol": tol, "eps": step},
    )
    return lambda: start + units * found.x
