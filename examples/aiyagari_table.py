"""Find Aiyagari's equilibrium interest rates: two quick ones, or with --full his whole table."""

import itertools
import sys

import colloc as cl
from colloc import gallery

if "--full" in sys.argv[1:]:
    n_labour, points = 27, 400
    cases = itertools.product([0.2, 0.4], [0.0, 0.3, 0.6, 0.9], [1, 3, 5])
else:
    n_labour, points = 9, 500
    cases = [(0.2, 0.9, 3), (0.4, 0.9, 5)]


def excess(solution):
    return cl.stationary(solution, n=points).mean("excess")


print(f"With {n_labour} states of labour\n   sd   rho  gamma   r (%)  saving rate (%)")
for sd, rho, gamma in cases:
    model = gallery.aiyagari(sd=sd, rho=rho, gamma=gamma, n_labour=n_labour)
    # Without risk the rate would be 1 / beta - 1, and precaution can only lower it.
    rates = (-0.02, 1 / model.params["beta"] - 1 - 1e-5)
    found = cl.calibrate(model, {"r": rates}, excess, tol=1e-4).model.params
    saving = found["delta"] * found["alpha"] / (found["r"] + found["delta"])
    print(
        f"{sd:5.1f} {rho:5.1f} {gamma:6} {100 * found['r']:7.2f} {100 * saving:16.2f}", flush=True
    )
