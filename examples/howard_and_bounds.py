"""How Howard's steps and MacQueen and Porteus's bounds speed up value iteration as beta nears 1.

The model is stochastic growth. Pass --full for more patience and risk aversion.
"""

import sys
import time

import colloc as cl

FULL = "--full" in sys.argv
BETAS = (0.95, 0.99, 0.999) if FULL else (0.95, 0.99)
GAMMAS = (1, 5) if FULL else (1,)
HOWARD = (0, 50, 500)


def cell(model, howard, bounds):
    """Return the max steps and the seconds that it takes from a value of zero."""
    method = cl.ValueIteration(howard=howard, bounds=bounds, transform=None)
    start = time.perf_counter()
    solution = cl.solve(model, method, initial=0, tol=1e-6)
    return f"{solution.iterations:8} ({time.perf_counter() - start:5.2f})"


print("Iterations (seconds) of value iteration, from a value of zero")
for gamma in GAMMAS:
    print(f"\ngamma = {gamma}\n beta  bounds" + "".join(f"{f'howard={h}':>16}" for h in HOWARD))
    for beta in BETAS:
        model = cl.gallery.stochastic_growth(beta=beta, gamma=gamma, n=15)
        cl.solve(model)  # Keeps one-off costs out of the first timing.
        for bounds in (False, True):
            cells = "".join(cell(model, howard, bounds) for howard in HOWARD)
            print(f"{beta:5}  {bounds!s:6}{cells}")
