"""Solve a household's savings problem, print its policy and draw it."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import colloc as cl
from colloc import gallery

model = gallery.income_fluctuation()
print(model, end="\n\n", flush=True)
solution = cl.solve(model)
print(solution)

limit = model.states["a"].lower
incomes = model.states["y"].values[[0, 5, 10]]
labels = [f"y = {y:.2f}" for y in incomes]

print(f"\nConsumption, from the borrowing limit up\n{'assets':>10}", *(f"{s:>10}" for s in labels))
for a in (limit, 0, 5, 20, 50):
    print(f"{a:10.2f}", *(f"{c:10.4f}" for c in solution.policy("c", a=a, y=incomes)))

assets = np.linspace(limit, 30, 400)[:, None]
figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
left.plot(assets, solution.policy("c", a=assets, y=incomes), label=labels)
left.set(title="Consumption", xlabel="assets")
left.legend()
right.plot(assets, solution.policy("savings", a=assets, y=incomes) - assets)
right.axhline(0, color="grey", linewidth=0.5)
right.set(title="Change in assets", xlabel="assets")

path = Path("output/income_fluctuation.png")
path.parent.mkdir(exist_ok=True)
figure.savefig(path, dpi=150)
print(f"\nWrote {path}")
