"""Count how often 95% intervals hold the truth, over panels simulated from the seeds 1, 2, ...

An interval without a finite standard error counts as a miss.
"""

import argparse

import numpy as np
import pandas as pd
import participation
import retirees

import colloc as cl

BUSES = cl.gallery.bus_engine()


def fit_to_buses(seed):
    fleet = cl.simulate(cl.solve(BUSES), 200, agents=100, seed=seed)
    return cl.estimate(cl.Likelihood(BUSES, fleet, ["replacement_cost", "theta"]))


DESIGNS = {
    "buses": (BUSES, fit_to_buses),
    "retirees": (retirees.MODEL, lambda seed: retirees.estimate(retirees.retirees(seed), seed)),
    "participation": (
        participation.MODEL,
        lambda seed: participation.estimate(participation.careers(seed)),
    ),
}


def compared(fit, truth):
    """Return a row for each parameter of a fit."""
    estimate, error, true = (
        np.hstack([values[name] for name in fit.params])
        for values in (fit.params, fit.standard_errors, truth)
    )
    covers = np.isfinite(error) & (np.abs(estimate - true) <= 1.959964 * error)
    columns = {"truth": true, "mean": estimate, "mean s.e.": error, "coverage": covers}
    return pd.DataFrame(columns | {"converged": fit.converged}, fit.to_frame().index)


parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("design", nargs="?", choices=DESIGNS, default="buses")
parser.add_argument("panels", nargs="?", type=int, default=15)
options = parser.parse_args()
if options.panels < 2:
    parser.error("give at least two panels")

model, fit_to = DESIGNS[options.design]
fits = [compared(fit_to(seed), model.params) for seed in range(1, options.panels + 1)]
by_parameter = pd.concat(fits).groupby(level=0, sort=False)
table = by_parameter.mean()
table.insert(2, "sd", by_parameter["mean"].std())
print(f"{options.panels} panels\n{table.round(4).to_string()}")
print(f"Chance alone moves the coverage by up to about {2 * np.sqrt(0.0475 / len(fits)):.1%}.")
