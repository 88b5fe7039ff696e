"""For contributors: a new solution method and a new family of bases, each in a few lines.

Both build on colloc's internals, which may change. To ship a method, export it, name it in
`storage/files.py`, and add it to the test matrix.
"""

from dataclasses import dataclass

import numpy as np

import colloc as cl
from colloc.basis.base import Axis
from colloc.methods.method import Method
from colloc.methods.warm_up import warm_up
from colloc.stages.maximise import Maximise
from colloc.stages.period import Period
from colloc.stages.step import take_step


@dataclass(frozen=True, repr=False)
class Damped(Method):
    """Value iteration that takes a part of each Bellman step."""

    weight: float = 0.5
    _max_iter = 10_000

    def _operator(self, model):
        return Period.of(model, Maximise())

    def _start(self, period):
        return warm_up(period)

    def _iterate(self, start, tol):
        while True:
            step = take_step(start, tol)
            yield step
            start = step.onwards(
                step.guess.refit(step.guess.at_nodes + self.weight * step.residual)
            )


class Powers(Axis):
    """The powers of x. Like any basis, it follows its tangent outside its domain."""

    def __init__(self, lower, upper, n):
        super().__init__(lower, upper)
        self.size = self.node_count = self.width = n  # All n are non-zero at each point.
        self.nodes = self.grid(n)

    def write_weights(self, x, weights):  # weights[point, derivative, function]
        inside = x.clip(self.lower, self.upper)
        powers = [np.polynomial.Polynomial.basis(j) for j in range(self.n)]
        for j, power in enumerate(powers):
            for order in range(weights.shape[1]):
                weights[:, order, j] = power.deriv(order)(inside) * ((order < 2) | (x == inside))
            weights[:, 0, j] += power.deriv()(inside) * (x - inside)
        return 0  # The index of the first function written.

    def solve(self, values):
        return np.linalg.solve(self.node_rows[1], values)

    def multiply(self, coefficients):
        return self.node_rows[1] @ coefficients

    def grid(self, n):
        return np.linspace(self.lower, self.upper, n)

    def resized(self, n):
        return Powers(self.lower, self.upper, n)


growth = cl.gallery.growth()
domain = growth.states["k"]
on_powers = growth.replace(states={"k": Powers(domain.lower, domain.upper, 12)})
print("Savings at k = 0.2")
print(f"closed form   {0.36 * 0.96 * 0.2**0.36:.6f}")
print(f"damped steps  {cl.solve(growth, Damped()).policy('savings', k=0.2):.6f}")
print(f"plain powers  {cl.solve(on_powers).policy('savings', k=0.2):.6f}")
