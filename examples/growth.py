"""Check the growth model against its closed form, then solve a version that has none."""

import numpy as np

import colloc as cl
from colloc import gallery

print("Largest relative error in savings, with log utility and full depreciation")
for n in (10, 15, 20, 40):
    model = gallery.growth(n=n)
    alpha, beta = model.params["alpha"], model.params["beta"]
    k = np.linspace(model.states["k"].lower, model.states["k"].upper, 200)
    error = cl.solve(model).policy("savings", k=k) / (alpha * beta * k**alpha) - 1
    print(f"{n:4} Chebyshev nodes  {np.abs(error).max():.1e}")

model = gallery.stochastic_growth(gamma=2, delta=0.08)
solution = cl.solve(model)
print("\nWith risk, gamma = 2 and delta = 0.08, at k = 5")
for z in model.states["z"].values:
    c, savings = (solution.policy(name, k=5, z=z) for name in ("c", "savings"))
    print(f"  z = {z:.3f}  consumption {c:.4f}  next capital {savings:.4f}")
