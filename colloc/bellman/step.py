"""One application of the operator, and the measure of how far its guess is from a fixed point."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from colloc.bellman.decision import Decision
from colloc.bellman.future import Approximant
from colloc.linear.jacobian import Jacobian
from colloc.support.arrays import Array
from colloc.support.caching import cached_property
from colloc.support.runtime import kernel

if TYPE_CHECKING:
    from colloc.bellman.operator import Bellman

_ROUNDING = 16 * 2.0**-52  # A residual this small is as good as zero.


class Step:
    """One application of the operator: a guess, the best response to it, and how far off it is.

    Attributes
    ----------
    target
        What the guess should hold at the nodes.
    error
        The largest residual relative to the size of `target`, over ``1 - discount``. For a
        contraction that bounds the relative distance from the fixed point.
    """

    def __init__(self, bellman: Bellman, value: Approximant, best: Decision) -> None:
        self.bellman, self.value, self.best = bellman, value, best
        self.target = bellman.target(best)
        self.residual = self.target - value.at_nodes
        basis = value.basis
        if basis.size < basis.node_count:
            self.residual = basis.at_nodes(basis.fit(self.residual))
        self.scale = np.abs(self.target).ravel()
        middle = np.partition(self.scale, len(self.scale) // 2)[len(self.scale) // 2]
        flat = self.target.ravel(), self.residual.ravel()
        self.gap = _gap(*flat, middle, bellman.units.positive, self.scale)
        self.error = self.gap / (1 - self.discount) + _ROUNDING
        self.error = self.error if self.gap == self.gap else np.inf

    @cached_property
    def discount(self) -> float:
        """The largest discount factor; where that reaches one, a stand-in just below one."""
        model = self.bellman.model
        steady = model.constants[":discount"] if model.steady_discount else None
        largest = float(
            np.max(self.best.chosen.discount(self.best.scope) if steady is None else steady)
        )
        return largest if largest < 1 else 0.9999

    @cached_property
    def overshoot(self) -> Array:
        """How far next states lie beyond each end of each axis."""
        return self.best.overshoot(self.value.basis)

    @cached_property
    def jacobian(self) -> Jacobian:
        """The derivative of the collocation equations at this guess."""
        return self.bellman.linearise(self)


@kernel
def _gap(target: Array, residual: Array, typical: float, positive: bool, scale: Array) -> float:
    """Return the largest relative residual, and add to `scale` what it is relative to."""
    low, high, gap = np.inf, -np.inf, 0.0
    for x in target:
        low, high = x if x < low else low, x if x > high else high
    typical = typical or max(high, -low) or 1.0
    for k in range(len(target)):
        scale[k] += typical
        beyond_rounding = abs(residual[k]) - _ROUNDING * scale[k]
        if not positive and high > low:
            # A constant added to the reward changes no choice, so it must not loosen the test.
            scale[k] = min(scale[k], 30 * (high - low) + 1e-8 * scale[k])
        relative = beyond_rounding / scale[k]
        gap = relative if relative > gap or relative != relative else gap
    return gap
