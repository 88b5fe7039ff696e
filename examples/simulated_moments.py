"""Recover patience and risk aversion from a panel of households, by simulated moments.

Both make households save, but only risk aversion does so more where wealth is low. So savings at
different ages tell the two apart. With --full there are ten times as many households.
"""

import sys

import numpy as np

import colloc as cl

households = 10_000 if "--full" in sys.argv else 1000
simulated, periods, initial = 2 * households, 30, {"a": 0.0}


def features(paths):
    """Return a column for each household, whose averages are the moments."""
    a, c = paths["a"], paths["c"]
    return np.array([a[3], a[10], a[-1], c[0], c[0] ** 2, np.diff(np.log(c), axis=0).std(axis=0)])


model = cl.gallery.income_fluctuation(beta=0.95, gamma=3, r=0.03, a_max=60, n=50, n_income=5)
panel = features(cl.simulate(cl.solve(model), periods, agents=households, initial=initial, seed=1))

distance = cl.Moments(
    model,
    lambda paths: features(paths).mean(axis=1),
    panel.mean(axis=1),
    free=["beta", "gamma"],
    # Both the data and the simulation are samples, so both add noise.
    covariance=np.cov(panel) * (1 / households + 1 / simulated),
    periods=periods,
    agents=simulated,
    initial=initial,
    seed=2,
)
fit = cl.estimate(distance, start=[0.94, 2], bounds={"beta": (0.85, 0.968), "gamma": (1.1, 8)})

print(f"{households} households with beta = 0.95 and gamma = 3\n\n{fit}\n")
print(f"{'moment':<28}{'data':>9}{'model':>9}")
labels = ["assets in year 3", "assets in year 10", "final assets", "first consumption"]
labels += ["its square", "sd of consumption growth"]
for label, seen, fitted in zip(
    labels, panel.mean(axis=1), distance.values(fit.params), strict=True
):
    print(f"{label:<28}{seen:9.4f}{fitted:9.4f}")
