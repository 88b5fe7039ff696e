"""Find the capital at which a firm settles if its productivity lasts."""

from scipy.optimize import brentq

import colloc as cl
from colloc import gallery

model = gallery.firm_investment()
solution = cl.solve(model)
print(solution)


def net_investment(k, z):
    return solution.policy("capital", k=k, z=z) - k


print("\nproductivity   capital    labour     value")
for z in model.states["z"].values:
    k = brentq(net_investment, model.params["k_min"], model.params["k_max"], args=(z,))
    labour, value = solution.policy("labour", k=k, z=z), solution.value(k=k, z=z)
    print(f"{z:12.4f}{k:10.4f}{labour:10.4f}{value:10.4f}")
