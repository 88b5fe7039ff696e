"""Where to put the nodes, and what to approximate, in the income-fluctuation problem.

`power` crowds the nodes towards the borrowing limit. CES approximates the certainty equivalent,
and CRRA the value itself. Pass --full for more nodes and for patient households.
"""

import sys

import numpy as np

import colloc as cl

FULL = "--full" in sys.argv
RATES = {(0.9, 0.95): {2: 0.05028, 10: 0.03042}, (0.98, 0.99): {2: 0.00940, 10: 0.00519}}
FORMS = {"CES": "auto", "CRRA": None}


def regrid(model, n, power):
    """Return the model with another spline in assets."""
    assets = cl.Spline(model.states["a"].lower, model.states["a"].upper, n, power=power)
    return model.replace(states={**model.states, "a": assets})


def consumption(solution, model):
    """Return consumption at every income, and at assets up to 150."""
    lower = model.states["a"].lower
    a = lower + (150 - lower) * np.linspace(0, 1, 301)[1:, None] ** 2
    return solution.policy("c", a=a, y=model.states["y"].values)


def cell(model, transform, truth):
    """Return the mean relative error in consumption, and the iterations."""
    method = cl.ValueIteration(howard=50, transform=transform)
    # The check would mend a poor basis, and so hide its error.
    solution = cl.solve(model, method, tol=1e-6, max_iter=150, throw=False, check=None)
    if not solution.converged:
        return "fails"
    error = np.abs(consumption(solution, model) / truth - 1).mean()
    return f"{error:.1e} ({solution.iterations:3})"


print("Mean relative error in consumption (iterations) of ValueIteration(howard=50)")
print("'fails': no convergence in 150 iterations.")
for (rho, beta), rates in list(RATES.items())[: 2 if FULL else 1]:
    for gamma, r in rates.items():
        model = cl.gallery.income_fluctuation(rho=rho, beta=beta, gamma=gamma, r=r)
        truth = consumption(cl.solve(regrid(model, 1000, 3)), model)
        print(f"\nrho = {rho}, beta = {beta}, gamma = {gamma}")
        print("nodes  power" + "".join(f"{form:>16}" for form in FORMS))
        for n in (100, 400) if FULL else (100,):
            for power in (1, 1.3, 3):
                cells = (cell(regrid(model, n, power), form, truth) for form in FORMS.values())
                print(f"{n:5}  {power:5}" + "".join(f"{text:>16}" for text in cells))
