"""Krusell and Smith's economy with aggregate shocks, as Den Haan, Judd and Juillard (2010) set it.

Households forecast capital by log K' = a + b log K, with an a and a b for bad times and for good.
In equilibrium, least squares on the economy that they make returns the same a and b.
"""

import numpy as np
from scipy.optimize import anderson

import colloc as cl

ALPHA, DELTA, HOURS, BENEFIT = 0.36, 0.025, 1 / 0.9, 0.15
PRODUCTIVITY, JOBLESS = np.array([0.99, 1.01]), np.array([0.10, 0.04])  # In bad and good times.
SWITCH = 1 / 8
TYPICAL = 39.0  # The capital at which everyone starts.


def times_and_jobs():
    """Return the chain of (good, employed), whose job losses keep unemployment at its rate."""
    times = np.array([[1 - SWITCH, SWITCH], [SWITCH, 1 - SWITCH]])
    stay_jobless = np.array([[0.6, 0.25], [0.75, 1 / 3]])  # By today's times and tomorrow's.
    lose_job = (JOBLESS - JOBLESS[:, None] * stay_jobless) / (1 - JOBLESS[:, None])
    jobless = np.stack([stay_jobless, lose_job], axis=1)
    matrix = times[:, None, :, None] * np.stack([jobless, 1 - jobless], axis=-1)
    return cl.MarkovChain([[0, 0], [0, 1], [1, 0], [1, 1]], matrix.reshape(4, 4))


def household(n):
    return cl.Model(
        states={
            "k": cl.Spline(0, 1000, n, power=4),
            "K": cl.Chebyshev(34, 45, 5),
            ("good", "employed"): times_and_jobs(),
        },
        controls={"savings": cl.Interval(0, "cash")},
        definitions={
            "L": lambda good: HOURS * (1 - JOBLESS[good]),
            "r": lambda good, K, L: ALPHA * PRODUCTIVITY[good] * (K / L) ** (ALPHA - 1),
            "w": lambda good, K, L: (1 - ALPHA) * PRODUCTIVITY[good] * (K / L) ** ALPHA,
            "tax": lambda good, L: BENEFIT * JOBLESS[good] / L,
            "income": lambda employed, w, tax: w * np.where(employed, (1 - tax) * HOURS, BENEFIT),
            "cash": lambda k, r, income: (1 + r - DELTA) * k + income,
            "c": lambda cash, savings: cash - savings,
        },
        reward=cl.CRRA("c", 1),
        transitions={"k": "savings", "K": lambda K, good, a, b: np.exp(a[good]) * K ** b[good]},
        discount=0.99,
        params={"a": np.zeros(2), "b": np.ones(2)},
    )


def draw_times(dates):
    """Return whether times are good at each date. They start bad."""
    switches = np.random.RandomState(0).random_sample(dates) < SWITCH
    return np.r_[0, switches[:-1].cumsum() % 2]


def regress(K, good):
    """Return log K' at the typical K and its slope, for bad and good times; and each R²."""
    x, y = np.log(K[:-1] / TYPICAL), np.log(K[1:] / TYPICAL)
    rows = [good[:-1] == times for times in (0, 1)]
    slopes, levels = np.transpose([np.polyfit(x[own], y[own], 1) for own in rows])
    return np.array([levels, slopes]), [np.corrcoef(x[own], y[own])[0, 1] ** 2 for own in rows]


def find_equilibrium(good, dropped, n=200, accuracy=1e-4, tol=1e-7):
    """Return the solution under the rule that reproduces itself, and the path of capital."""
    model, solution, K = household(n), None, None

    def surprise(rule):
        nonlocal solution, K
        # Measured from the typical K, the level and the slope have errors that do not cancel.
        levels, b = rule
        believing = model.with_params(a=levels + (1 - b) * np.log(TYPICAL), b=b)
        solution = cl.solve(believing, initial=solution)
        K = cl.evolve(
            solution,
            {"good": good},
            means={"K": "k"},
            outputs=[],
            initial={"k": TYPICAL},
            accuracy=accuracy,
        )["K"]
        return regress(K[dropped:], good[dropped:])[0] - rule

    anderson(
        surprise, [[0.0, 0.0], [0.96, 0.96]], alpha=0.3, f_tol=tol, line_search=None, maxiter=60
    )
    return solution, K


def den_haan(a, b, K, good):
    """Return the errors in log K of the rule, when it is run alone from the first date."""
    forecast = [np.log(K[0])]
    for times in good[:-1]:
        forecast.append(a[times] + b[times] * forecast[-1])
    return np.abs(forecast - np.log(K))


def main(dates=11_000, dropped=1_000, **settings):
    good = draw_times(dates)
    solution, K = find_equilibrium(good, dropped, **settings)
    a, b = solution.model.params["a"], solution.model.params["b"]
    K, good = K[dropped:], good[dropped:]
    print("times       a        b  K' at 39         R²   c at K = 39 and k = 0, 5, 39")
    for times, (label, fit) in enumerate(zip(["bad", "good"], regress(K, good)[1], strict=True)):
        forecast = np.exp(a[times]) * TYPICAL ** b[times]
        row = f"{label:<5}{a[times]:8.5f}{b[times]:9.5f}{forecast:10.4f}{fit:11.7f}"
        for employed, who in enumerate(["jobless", "employed"]):
            c = solution.policy("c", k=[0, 5, TYPICAL], K=TYPICAL, good=times, employed=employed)
            row += f"   {who} " + " ".join(f"{x:.4f}" for x in c)
        print(row)
    print(f"K has mean {K.mean():.2f} and sd {K.std():.2f}, in [{K.min():.1f}, {K.max():.1f}].")
    errors = den_haan(a, b, K, good)
    print(
        f"Run alone, the rule misses by {errors.max():.3%} at most, {errors.mean():.3%} on average."
    )
    return solution, K


if __name__ == "__main__":
    main()
