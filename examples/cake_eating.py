"""Compare how fast a cake is eaten under four kinds of uncertainty."""

import colloc as cl
from colloc import gallery

model = gallery.cake_eating()
eaten = cl.solve(model).policy("c", w=1)
exact = 1 - model.params["beta"] ** (1 / model.params["gamma"])
print("Share of the cake eaten today")
print(f"  no risk        {eaten:.6f} (closed form {exact:.6f})")

for name, make in [("Markov", gallery.cake_markov_tastes), ("i.i.d.", gallery.cake_iid_tastes)]:
    model = make()
    low, high = cl.solve(model).policy("c", w=1, taste=model.states["taste"].values)
    print(f"  {name} tastes  {low:.6f} when sated, {high:.6f} when hungry")

solution = cl.solve(gallery.cake_endowment())
for cash in (0.6, 2, 10):
    print(f"  an endowment   {solution.policy('c', cash=cash) / cash:.6f} with {cash} on hand")
