"""An answer that converges and is wrong: `solve` warns of it or mends it; `diagnose` says more.

The household is patient and its income persistent. Twenty linear pieces of the plain value
function satisfy the Bellman equation at every node, yet put mean wealth far above the true 5.6.
"""

import warnings

import colloc as cl

household = cl.gallery.income_fluctuation(rho=0.98, beta=0.99, gamma=2, r=0.0094)
limit, income = household.states["a"].lower, household.states["y"]


def show(title, solution):
    """Print the mean of assets and the diagnosis."""
    print(f"{title}: converged is {solution.converged}")
    print(f"Mean assets: {cl.stationary(solution, n=2000).mean('a'):.2f}")
    print(cl.diagnose(solution), end="\n\n")


coarse = household.replace(states={"a": cl.Linear(limit, 500, 20, power=3), "y": income})
with warnings.catch_warnings(record=True, action="always") as caught:
    wrong = cl.solve(coarse, cl.Collocation(transform=None), check="warn")
print(f"solve warns: {caught[0].message}\n")
show("20 linear nodes", wrong)

mended = cl.solve(coarse, cl.Collocation(transform=None))
print(f"By default solve mends it: {mended.safer_path}")
show(f"Estimated error {mended.estimated_error:.1e}", mended)

# `refine` keeps the family of the basis, and cubic pieces need far fewer nodes than linear ones.
start = household.replace(states={"a": cl.Spline(limit, 500, 10), "y": income})
refined = cl.refine(start, accuracy=1e-5)
show(f"{len(refined.model.states['a'].nodes)} cubic nodes chosen by refine", refined)
print(f"Estimated error of consumption: {refined.accuracy:.1e}")
