"""Marginal values: the units that hold them, the future that they make, and their envelope."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from colloc.basis.arrays import Array, spread
from colloc.basis.caching import cached_property
from colloc.basis.spline import Spline
from colloc.bellman.decision import Decision
from colloc.bellman.future import Approximant
from colloc.bellman.objective import Objective
from colloc.bellman.present_bias import derivatives, solve_interior
from colloc.bellman.search.polish import Probe
from colloc.bellman.units import Units
from colloc.model.jet import Jet, Quantity, derivative, plain
from colloc.model.wiring import Scope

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
        """Return the marginal value, with one derivative."""
        level = np.maximum(plain(held), 0.0)
        marginal = level**-self.gamma
        return (
            held.chain(marginal, -self.gamma * marginal / level) if type(held) is Jet else marginal
        )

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
        if type(x) is not Jet:
            return np.zeros(shape)
        marginal = self.units.release(self.held([Jet.seed(x.value)], cells, shape), cells)
        return x.chain(np.zeros(shape), marginal.value, derivative(marginal))


class Integrated(Marginal):
    """A future whose level, up to a constant for each cell, is the integral of its marginal.

    Along one control the sign of a slope brackets the peak. Among several it takes levels.
    """

    def __call__(
        self, points: Sequence[Quantity], cells: Array, shape: tuple[int, ...]
    ) -> Quantity:
        """Evaluate the expected value, less that at the top of the domain."""
        x, columns = spread(plain(points[0]), shape), spread(cells, shape, np.int64)
        above = np.minimum(self._breaks.searchsorted(x), len(self._breaks) - 1)
        level = self._levels[above, columns] - self._integral(x, self._breaks[above], columns)
        return super().__call__(points, cells, shape) + level.reshape(shape)

    @cached_property
    def _breaks(self) -> Array:
        (axis,) = self.basis._axes
        return axis.breaks if isinstance(axis, Spline) else axis._grid(4 * axis.n)

    @cached_property
    def _levels(self) -> Array:
        breaks, count = self._breaks, self.coefficients.shape[1]
        cells = np.tile(np.arange(count), len(breaks) - 1)
        parts = self._integral(breaks[:-1].repeat(count), breaks[1:].repeat(count), cells)
        return np.r_[-parts.reshape(-1, count)[::-1].cumsum(axis=0)[::-1], np.zeros((1, count))]

    def _integral(self, lower: Array, upper: Array, cells: Array) -> Array:
        places = lower + (upper - lower) * (1 + _GAUSS[0][:, None]) / 2
        marginals = self.units.release(self.held([places], cells, places.shape), cells)
        return _GAUSS[1] @ marginals * (upper - lower) / 2


class FirstOrder(Objective):
    """The objective's derivatives alone, on which a search finds a root or a binding bound."""

    def __call__(self, *shares: Quantity) -> Quantity:
        """Return zero where the choice is feasible, with the objective's derivatives."""
        y = super().__call__(*shares)
        level = np.where(plain(y) > -np.inf, 0.0, -np.inf)
        return Jet(level, y.first, y.second) if type(y) is Jet else level

    def probe(self, share: Array) -> Probe:
        """Do the same for a lone control."""
        probe = super().probe(share)
        return probe._replace(value=np.where(probe.value > -np.inf, 0.0, -np.inf))


class Envelope:
    """The derivative of the value in the state, at an optimal choice.

    Attributes
    ----------
    scope
        It carries derivatives in each share, and then in the state.
    """

    def __init__(self, best: Decision, kinks: bool) -> None:
        problem, self._shares = best.problem, best.shares
        (state,), (axis,) = problem.model._space.continuous, problem.model._space.basis._axes
        x, n = problem.given[state], len(best.shares)
        self._moving, self._future = problem.varied(**{state: Jet.seed(x, n)}), best.future
        self.scope, y = self._at(best.shares)
        # Where an interval is one point, as at zero wealth, any share is best. The marginal
        # value needs the share that is best just inside the domain.
        idle = [(derivative(y, j) == 0) & (derivative(y, j, j) == 0) for j in range(n)]
        if any(map(np.any, idle)):
            inwards = np.sign(axis.lower + axis.upper - 2 * x)
            corners = [derivative(y, j, n) * inwards > 0 for j in range(n)]
            rows = zip(idle, corners, best.shares, strict=True)
            self.scope, y = self._at(np.array([np.where(*row) for row in rows]))
        self._worth, self.marginal = y, spread(derivative(y, n), (problem.size,))
        if n == 1 and kinks:
            self._follow_kinks()
        # With nothing to consume, marginal utility is infinite.
        starved = np.isnan(self.marginal) | (best.worths == -np.inf)
        self.marginal = np.where(starved, np.inf, self.marginal)

    @cached_property
    def drift(self) -> Array:
        """The derivative of each best share in the state."""
        n = len(self._shares)
        hessian = derivatives(self._worth, n + 1, len(self.marginal))[1]
        return -solve_interior(hessian[:, :n, :n], hessian[:, :n, n].T, self._shares)

    def _at(self, shares: Array) -> tuple[Scope, Quantity]:
        scope = self._moving.choose([Jet.seed(share, j) for j, share in enumerate(shares)])
        return scope, self._moving.worth(scope, self._future)

    def _follow_kinks(self) -> None:
        """At a kink, mix the gradients on its two sides so that the control's slope is zero."""
        size, share = len(self.marginal), self._shares[0]
        left, right = (
            derivatives(self._at((self._shares + side).clip(0, 1))[1], 2, size)[0]
            for side in (-_BESIDE, _BESIDE)
        )
        bend = np.abs(derivative(self._worth, 0, 0))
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
