"""How many Howard steps to take in the income-fluctuation problem.

CES approximates the certainty equivalent, and CRRA the value itself. Pass --full for more counts,
plain value iteration among them, and for patient households (about a minute).
"""

import sys
import time

import colloc as cl

FULL = "--full" in sys.argv
RATES = {(0.9, 0.95): {2: 0.05028, 10: 0.03042}, (0.98, 0.99): {2: 0.00940, 10: 0.00519}}
HOWARD = (0, 1, 5, 10, 25, 50, 100, 200, 300, 400, 500, "full") if FULL else (10, 50, 500, "full")
FORMS = {"CES": "auto", "CRRA": None}


def cell(model, howard, transform):
    """Return the max steps and the seconds that it takes."""
    method = cl.ValueIteration(howard=howard, transform=transform)
    start = time.perf_counter()
    solution = cl.solve(model, method, tol=1e-6, max_iter=5000, throw=False)
    seconds = time.perf_counter() - start
    own = solution.converged and not solution.safer_path
    return f"{solution.iterations} ({seconds:5.2f})" if own else "fails"


print("Iterations (seconds) of value iteration on 100 splines, from its default rough solution")
for (rho, beta), rates in list(RATES.items())[: 2 if FULL else 1]:
    models = [
        cl.gallery.income_fluctuation(rho=rho, beta=beta, gamma=gamma, r=r)
        for gamma, r in rates.items()
    ]
    cl.solve(models[0])  # Keeps one-off costs out of the first timing.
    titles = [f"gamma={gamma} {form}" for gamma in rates for form in FORMS]
    print(f"\nrho = {rho}, beta = {beta}\nhoward" + "".join(f"{title:>16}" for title in titles))
    for howard in HOWARD:
        cells = [cell(model, howard, form) for model in models for form in FORMS.values()]
        print(f"{howard:>6}" + "".join(f"{text:>16}" for text in cells))
