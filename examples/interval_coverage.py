"""Count how often the likelihood's 95% intervals hold the truth, over simulated bus fleets.

With --full there are 1,000 fleets.
"""

import sys

import numpy as np

import colloc as cl

fleets = 1000 if "--full" in sys.argv else 15

model, free = cl.gallery.bus_engine(), ["replacement_cost", "theta"]
solution = cl.solve(model)
fits = [
    cl.estimate(cl.Likelihood(model, cl.simulate(solution, 200, agents=100, seed=seed), free))
    for seed in range(fleets)
]

print(f"{fleets} fleets of 100 buses over 200 months; {sum(f.converged for f in fits)} converged")
print(f"{'parameter':<18}{'truth':>8}{'mean':>8}{'sd':>8}{'mean s.e.':>11}{'coverage':>10}")
for name in free:
    truth, estimates = model.params[name], np.array([fit.params[name] for fit in fits])
    error = np.mean([fit.standard_errors[name] for fit in fits])
    coverage = np.mean([low <= truth <= high for low, high in (f.interval(name) for f in fits)])
    print(
        f"{name:<18}{truth:8.3f}{estimates.mean():8.3f}{estimates.std(ddof=1):8.3f}"
        f"{error:11.3f}{coverage:10.1%}"
    )
print(f"Chance alone moves the coverage by up to about {2 * np.sqrt(0.95 * 0.05 / fleets):.1%}.")
