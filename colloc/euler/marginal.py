"""Marginal values: the units that hold them, the future that they make, and their envelope."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from colloc.basis.bsplines import BSplines
from colloc.bellman.decision import Decision
from colloc.bellman.future import Approximant, Future
from colloc.bellman.objective import Objective, compiled, trial_shares
from colloc.bellman.present_bias import solve_interior
from colloc.bellman.units import Units
from colloc.graph.program import Taylor
from colloc.graph.traced import (
    Quantity,
    Traced,
    constant,
    following,
    is_traced,
    take,
    variable,
    with_slope,
)
from colloc.model.wiring import Scope
from colloc.support.arrays import Array
from colloc.support.caching import cached_property

_GAUSS = np.polynomial.legendre.leggauss(6)
_BESIDE = 1e-9  # How far from a kink, in shares, the slopes on either side are taken.


class InverseMarginal(Units):
    """Marginal values are held as the consumption at which marginal utility is as high."""

    positive = True

    def __init__(self, gamma: float) -> None:
        self.gamma = gamma

    def hold(self, values: Array) -> Array:
        """Return that consumption."""
        return values ** (-1 / self.gamma)

    def release(self, held: Quantity, cells: Any) -> Quantity:
        """Return the marginal value."""
        return np.maximum(held, 0.0) ** -self.gamma

    def marginal(self, held: Array, cells: Array) -> Array:
        """Return the derivative of `release`."""
        return -self.gamma * np.maximum(held, 0.0) ** (-self.gamma - 1)

    def slope(self, held: Array) -> Array:
        """Return the derivative of `hold`."""
        return held ** (1 + self.gamma) / -self.gamma


class Marginal(Approximant):
    """A future of which only the derivatives are known. Its level is given as zero."""

    def __call__(
        self, points: Sequence[Quantity], cells: Array, shape: tuple[int, ...]
    ) -> Quantity:
        """Return zero, with the derivatives of the expected value."""
        (x,) = points
        if not is_traced(x):
            return np.zeros(shape)
        return with_slope(0.0, super().__call__(points, cells, shape), x)


class Integrated(Marginal):
    """A future whose level, up to a constant for each cell, is the integral of its marginal.

    Along one control the sign of a slope brackets the peak. Among several it takes levels.
    """

    def __call__(
        self, points: Sequence[Quantity], cells: Array, shape: tuple[int, ...]
    ) -> Quantity:
        """Evaluate the expected value, less that at the top of the domain."""
        x, (count, columns) = constant(points[0]), self._levels.shape
        above = np.minimum(np.searchsorted(self._breaks, x), count - 1)
        level = take(self._levels.ravel(), above * columns + cells)
        level = level - self._integral(x, take(self._breaks, above), cells, shape)
        return super().__call__(points, cells, shape) + level

    @property
    def form(self) -> Any:
        """Its levels go into a graph, so no other future has its form."""
        return self

    @cached_property
    def _breaks(self) -> Array:
        (axis,) = self.basis.axes
        return axis.breaks if isinstance(axis, BSplines) else axis.grid(4 * axis.n)

    @cached_property
    def _levels(self) -> Array:
        breaks, count = self._breaks, self.coefficients.shape[1]
        cells = np.tile(np.arange(count), len(breaks) - 1)
        parts = self._integral(
            breaks[:-1].repeat(count), breaks[1:].repeat(count), cells, cells.shape
        )
        return np.r_[-parts.reshape(-1, count)[::-1].cumsum(axis=0)[::-1], np.zeros((1, count))]

    def _integral(
        self, lower: Quantity, upper: Quantity, cells: Array, shape: tuple[int, ...]
    ) -> Quantity:
        half, total = (upper - lower) / 2, 0.0
        for place, weight in zip(*_GAUSS, strict=True):
            held = self.held([lower + half * (1 + place)], cells, shape)
            total = total + weight * self.units.release(held, cells)
        return total * half


class FirstOrder(Objective):
    """The objective's derivatives alone, on which a search finds a root or a binding bound."""

    def worth(self, scope: Scope, future: Future | None) -> Quantity:
        """Return zero where the choice is feasible, with the objective's derivatives."""
        y = super().worth(scope, future)
        return following(np.where(y > -np.inf, 0.0, -np.inf), y)


class Envelope:
    """The derivative of the value in the state, at an optimal choice.

    Attributes
    ----------
    tomorrow
        The next state, with derivatives in each share, and then in the state.
    """

    def __init__(self, best: Decision, kinks: bool) -> None:
        problem, self._shares = best.problem, best.shares
        (state,), (axis,) = problem.model.space.continuous, problem.model.space.basis.axes
        self._x, n = problem.given[state], len(best.shares)

        def trace(future: Future | None) -> tuple[list[Quantity], list[Traced]]:
            shares, x = trial_shares(problem), variable(self._x)
            moving = problem.varied(**{state: x})
            scope = moving.choose(shares)
            return [moving.worth(scope, future), *moving.outcomes(scope).points], [*shares, x]

        self._program = compiled(problem, Envelope, best.future, trace)
        y, self.tomorrow = self._at(best.shares)
        # Where an interval is one point, as at zero wealth, any share is best. The marginal
        # value needs the share that is best just inside the domain.
        idle = (y.gradient[:n] == 0) & (y.hessian.diagonal().T[:n] == 0)
        if idle.any():
            corners = y.hessian[:n, n] * np.sign(axis.lower + axis.upper - 2 * self._x) > 0
            y, self.tomorrow = self._at(np.where(idle, corners, best.shares))
        self._worth, self.marginal = y, y.gradient[n]
        if n == 1 and kinks:
            self._follow_kinks()
        # With nothing to consume, marginal utility is infinite.
        starved = np.isnan(self.marginal) | (best.worths == -np.inf)
        self.marginal = np.where(starved, np.inf, self.marginal)

    @cached_property
    def drift(self) -> Array:
        """The derivative of each best share in the state."""
        n, hessian = len(self._shares), self._worth.hessian
        return -solve_interior(hessian[:n, :n], hessian[:n, n], self._shares)

    def _at(self, shares: Array) -> list[Taylor]:
        return self._program.expand(2, [*shares, self._x])

    def _follow_kinks(self) -> None:
        """At a kink, mix the gradients on its two sides so that the control's slope is zero."""
        share, bend = self._shares[0], np.abs(self._worth.hessian[0, 0])
        left, right = (
            self._at((self._shares + side).clip(0, 1))[0].gradient for side in (-_BESIDE, _BESIDE)
        )
        kinked = (share > 0) & (share < 1) & (left[0] - right[0] > 100 * _BESIDE * bend)
        drift = (right[1] - left[1]) / (left[0] - right[0])
        kinked &= np.isfinite(drift)
        self.marginal = np.where(kinked, left[1] + drift * left[0], self.marginal)
        self.drift = np.where(kinked, drift, self.drift)


def straightest(nodes: Array, marginals: Array) -> Units:
    """Return the units in which marginal values, if positive, are closest to a line."""
    if (marginals <= 0).any() or len(nodes) < 3:
        return Units()
    share = ((nodes[1:-1] - nodes[:-2]) / (nodes[2:] - nodes[:-2]))[:, None]

    def error(units: InverseMarginal) -> float:
        held = units.hold(marginals)
        line = held[:-2] + share * (held[2:] - held[:-2])
        return units.gamma * float(np.nansum(np.abs(line / held[1:-1] - 1)))

    return min((InverseMarginal(2.0**power) for power in range(-1, 5)), key=error)
