"""A likelihood's gradient beside its value, and an estimate beside one by hand in NumPy."""

import itertools

import numpy as np
from scipy.optimize import minimize
from scipy.special import ndtr
from scipy.stats import norm

import colloc as cl
from benchmarks._measure import best_times

AGES, PEOPLE, POINTS = 20, 1000, 41
TRUTH = {"home": 1.4, "returns": 0.03, "sd": 0.4, "error": 0.15}
START = {"home": 1.2, "returns": 0.02, "sd": 0.3, "error": 0.2}
BOUNDS = {"home": (0.5, 3), "returns": (-0.05, 0.08), "sd": (0.1, 1), "error": (0.05, 1)}


def gradient_over_value(model, data):
    """Return the time of a value and its gradient in the entries of "taste", over the value's."""
    f, counter = cl.Likelihood(model, data, ["taste"]), itertools.count(1)
    fresh = lambda: f.start + 1e-3 + 1e-6 * next(counter)  # No trial is met twice.
    both, value = best_times(lambda: f.gradient(fresh()), lambda: f(fresh()), rounds=15)
    return both / value


def machines():
    model = cl.Model(
        states={"wear": cl.Discrete(range(200))},
        controls={"mend": cl.Choice([0, 1], taste_scale=1.0)},
        shocks={"step": cl.Shock([0, 1, 2], [0.3, 0.5, 0.2])},
        reward=lambda wear, mend, taste: np.where(mend, -8.0, -taste[wear // 10]),
        transitions={"wear": lambda wear, mend, step: np.minimum((1 - mend) * wear + step, 199)},
        discount=0.98,
        params={"taste": np.linspace(0, 0.2, 20)},
    )
    return model, cl.simulate(cl.solve(model), 200, agents=100, seed=0)


def workers():
    model = cl.Model(
        states={
            "a": cl.Spline(0, 30, 40, power=2),
            "y": cl.MarkovChain([1, 2], np.full((2, 2), 0.5)),
        },
        controls={"work": cl.Choice([0, 1], taste_scale=0.3), "savings": cl.Interval(0, "cash")},
        definitions={"cash": lambda a, y, work: 1.02 * a + 0.5 + work * y},
        reward=lambda t, cash, savings, work, taste: np.log(cash - savings) - work * taste[t],
        transitions={"a": "savings"},
        discount=0.95,
        horizon=20,
        params={"taste": np.linspace(0.3, 1, 20)},
    )
    return model, cl.simulate(cl.solve(model), 20, agents=100, initial={"a": 1}, seed=0)


def thresholds(home, returns, sd):
    """Return the least log wage shock at which one works, by age and experience."""
    z, weights = np.polynomial.hermite_e.hermegauss(POINTS)
    means = returns * np.arange(AGES + 1)
    wages, weights = np.exp(means[:, None] + sd * z), weights / weights.sum()
    value, reserved = np.zeros(AGES + 2), np.empty((AGES, AGES + 1))
    for t in reversed(range(AGES)):
        reserved[t] = home - 0.95 * np.diff(value)
        option = np.maximum(wages - reserved[t, :, None], 0) @ weights
        value = np.r_[home + 0.95 * value[:-1] + option, 0]
    return np.log(reserved.clip(1e-9)) - means


def careers(home, returns, sd, error):
    rng, least = np.random.default_rng(0), thresholds(home, returns, sd)
    luck, noise = rng.normal(size=(2, AGES, PEOPLE)) * np.reshape([sd, error], (2, 1, 1))
    years, work = np.zeros((2, AGES, PEOPLE), dtype=int)
    for t in range(AGES):
        years[t] = work[:t].sum(axis=0)
        work[t] = luck[t] > least[t, years[t]]
    pay = np.where(work, np.exp(returns * years + luck + noise), np.nan)
    columns = {"t": np.indices(work.shape)[0], "years": years, "work": work, "pay": pay}
    return {name: x.ravel() for name, x in columns.items()}


def by_hand(data):
    """Heckman's closed form, with differenced gradients."""
    works = data["work"] == 1

    def objective(x):
        _, returns, sd, error = x
        least = thresholds(*x[:3])[data["t"], data["years"]]
        gap, total = (
            np.log(data["pay"][works]) - returns * data["years"][works],
            np.hypot(sd, error),
        )
        beyond = (gap * (sd / total) ** 2 - least[works]) / (sd * error / total)
        chances = np.r_[ndtr(least[~works] / sd), norm.pdf(gap, scale=total) * ndtr(beyond)]
        return -np.log(chances.clip(1e-300)).sum()

    return minimize(objective, [*START.values()], method="L-BFGS-B", bounds=[*BOUNDS.values()]).x


def with_colloc(data):
    model = cl.Model(
        states={"years": cl.Discrete(range(AGES + 1)), "luck": lambda sd: cl.normal(POINTS, sd=sd)},
        controls={"work": cl.Choice([0, 1])},
        definitions={"wage": lambda years, luck, returns: np.exp(returns * years + luck)},
        reward=lambda work, wage, home: np.where(work, wage, home),
        transitions={"years": lambda years, work: years + work},
        entrants={"years": 0},
        discount=0.95,
        horizon=AGES,
        params=START,
    )
    pay = {"pay": cl.Measured("wage", sd="error", log=True)}
    likelihood = cl.Likelihood(model, data, list(START), unobserved=["luck"], observed=pay)
    return cl.estimate(likelihood, bounds=BOUNDS)


def main():
    for name, design in {"discrete states": machines, "saving and work": workers}.items():
        ratio = gradient_over_value(*design())
        print(f"  {name}: a value and its gradient in 20 parameters take {ratio:.1f} values")
    data = careers(**TRUTH)
    fit, theirs = with_colloc(data), by_hand(data)
    gap = max(
        abs(fit.params[n] - x) / fit.standard_errors[n] for n, x in zip(START, theirs, strict=True)
    )
    ours, other = best_times(lambda: with_colloc(data), lambda: by_hand(data), rounds=3)
    print(
        f"  participation: {ours:.2f} s, and {other:.2f} s by hand; {gap:.2g} standard errors apart"
    )
