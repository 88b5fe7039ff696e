"""The envelope condition: the derivative of the value in the state."""

from __future__ import annotations

import numpy as np

from colloc.graph.program import Taylor
from colloc.graph.traced import Quantity, Traced, variable
from colloc.linear.interior import solve_interior
from colloc.maximise.objective import compiled, trial_positions
from colloc.problems.kinks import is_smooth
from colloc.stages.decision import Decision
from colloc.support.arrays import Array
from colloc.support.caching import cached_property
from colloc.tables.table import Continuation

_BESIDE = 1e-9  # How far from a kink, in positions, the slopes on either side are taken.


class Envelope:
    """The derivative of the value in the state, at an optimal choice.

    Attributes
    ----------
    tomorrow
        The next state, with derivatives in each position, and then in the state.
    """

    def __init__(self, best: Decision) -> None:
        problem, self._positions = best.problem, best.positions
        (state,), (axis,) = problem.model.space.continuous, problem.model.space.basis.axes
        self._x, n = problem.given[state], len(best.positions)

        def trace(continuation: Continuation | None) -> tuple[list[Quantity], list[Traced]]:
            positions, x = trial_positions(problem), variable(self._x)
            moving = problem.varied(**{state: x})
            scope = moving.choose(positions)
            return [moving.choice_value(scope, continuation), *moving.outcomes(scope).points], [
                *positions,
                x,
            ]

        self._program = compiled(problem, Envelope, best.continuation, trace)
        y, self.tomorrow = self._at(best.positions)
        # Where an interval is one point, as at zero wealth, any position is best. The marginal
        # value needs the position that is best just inside the domain.
        idle = (y.gradient[:n] == 0) & (y.hessian.diagonal().T[:n] == 0)
        if idle.any():
            corners = y.hessian[:n, n] * np.sign(axis.lower + axis.upper - 2 * self._x) > 0
            y, self.tomorrow = self._at(np.where(idle, corners, best.positions))
        self._choice_value, self.marginal = y, y.gradient[n]
        if n == 1 and not is_smooth(problem):
            self._follow_kinks()
        # With nothing to consume, marginal utility is infinite.
        starved = np.isnan(self.marginal) | (best.choice_values == -np.inf)
        self.marginal = np.where(starved, np.inf, self.marginal)

    @cached_property
    def drift(self) -> Array:
        """The derivative of each best position in the state."""
        n, hessian = len(self._positions), self._choice_value.hessian
        return -solve_interior(hessian[:n, :n], hessian[:n, n], self._positions)

    def _at(self, positions: Array) -> list[Taylor]:
        return self._program.expand(2, [*positions, self._x])

    def _follow_kinks(self) -> None:
        """At a kink, mix the gradients on its two sides so that the control's slope is zero."""
        position, curvature = self._positions[0], np.abs(self._choice_value.hessian[0, 0])
        left, right = (
            self._at((self._positions + side).clip(0, 1))[0].gradient
            for side in (-_BESIDE, _BESIDE)
        )
        kinked = (position > 0) & (position < 1) & (left[0] - right[0] > 100 * _BESIDE * curvature)
        drift = (right[1] - left[1]) / (left[0] - right[0])
        kinked &= np.isfinite(drift)
        self.marginal = np.where(kinked, left[1] + drift * left[0], self.marginal)
        self.drift = np.where(kinked, drift, self.drift)


def envelope_of(best: Decision) -> Envelope:
    """Return the envelope condition of a decision, which is worked out once."""
    if Envelope not in best.memo:
        best.memo[Envelope] = Envelope(best)
    return best.memo[Envelope]
