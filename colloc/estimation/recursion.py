"""The derivatives of the coefficients, from those of one Bellman step.

At a fixed point ``Φ c = T(c, θ)``, so ``(Φ - T_c) dc = T_θ``, and the matrix is Newton's. In a
finite horizon each period's follow from those of the period after it.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from colloc.core import (
    ContinuationValue,
    Decision,
    MarginalTable,
    SolvedPeriod,
    Step,
    Table,
    Terminal,
    Transform,
)
from colloc.errors import ConvergenceError
from colloc.estimation.moving_units import MovingUnits
from colloc.estimation.response import Response
from colloc.estimation.variation import Variation
from colloc.graph.traced import Quantity, with_slope
from colloc.support.arrays import Array

_CORRECTIONS = 50


class Recursion:
    """How the future of each of a solution's periods moves.

    Parameters
    ----------
    step
        The step at the fixed point, if the horizon is infinite.
    policy
        The recursion of other periods, whose choices these follow and only value.

    Attributes
    ----------
    coefficients
        For each period, the derivatives of its future's coefficients, if it has any.
    """

    def __init__(
        self,
        variation: Variation,
        periods: list[SolvedPeriod],
        step: Step | None,
        policy: Recursion | None = None,
    ) -> None:
        self._variation, self._periods, self._step, self._policy = variation, periods, step, policy
        self.units = MovingUnits(variation, [period.ahead for period in periods])
        self.coefficients: list[Array | None] = [None] * len(periods)
        self._at_nodes: dict[int, Response] = {}
        if step is not None:
            self._solve(step)
        for t in range(len(periods) - 1, 0, -1):
            future = periods[t - 1].continuation
            assert isinstance(future, Table)
            self.coefficients[t - 1] = np.array([*map(future.basis.fit, self._target(t, future))])

    def respond(self, best: Decision, at_nodes: bool, positions: Array | None = None) -> Response:
        """Return the derivatives of a decision that one of the periods has made."""
        return Response(
            self._variation, best, self._later(best.problem.t or 0), at_nodes, positions
        )

    def at_nodes(self, t: int) -> Response:
        """Return the derivatives of a period's decision at the nodes."""
        if t not in self._at_nodes:
            best = self._periods[t].best if self._step is None else self._step.best
            positions = None if self._policy is None else self._policy.at_nodes(t).positions
            self._at_nodes[t] = self.respond(best, True, positions)
        return self._at_nodes[t]

    def function(
        self, function: Table, slopes: Array | None, units: Transform
    ) -> ContinuationValue:
        """Return the traced twin of a function, given its coefficients' derivatives and units."""
        variation, extension = self._variation, function.extrapolation
        # The bends of an extension count as constants, as they do in Newton's step.
        extension = extension and extension._replace(penalties=np.zeros(extension.penalties.shape))
        parts = [
            Table(function.basis, c, Transform(), extension)
            for c in ([] if slopes is None else slopes)
        ]

        def evaluate(
            points: Sequence[Quantity], discrete: Array, shape: tuple[int, ...]
        ) -> Quantity:
            held = function.transformed(variation.carried(points, -1), discrete, shape)
            if parts:
                held = variation.line(
                    held, [part.transformed(points, discrete, shape) for part in parts]
                )
            value = units.inverse(held, discrete)
            return (
                with_slope(0.0, value, points[0]) if isinstance(function, MarginalTable) else value
            )

        return evaluate

    def _later(self, t: int) -> ContinuationValue | None:
        future = self._periods[t].continuation
        if isinstance(future, Table):
            units = self._units_of(future, None if self._step else t + 1)
            return self.function(future, self.coefficients[t], units)
        return (
            Terminal(self._variation.traced, future.transform)
            if isinstance(future, Terminal)
            else None
        )

    def _units_of(self, future: Table, t: int | None) -> Transform:
        return self.units.of(future.transform, t, self._variation.mixed)

    def _target(self, t: int, earlier: Table) -> Array:
        """Return the derivatives of what the future `earlier` should hold, after period `t`."""
        variation, response, own = self._variation, self.at_nodes(t), self._periods[t]
        values, slopes = response.values() if own.holds_values else response.marginals()
        values = values.reshape(-1, own.model.space.discrete_count)
        slopes = np.where(np.isfinite(values), slopes.reshape(-1, *values.shape), 0.0)
        slopes = variation.expected(variation.mixed, values, slopes)
        if not earlier.transform.positive:
            return slopes
        expected = variation.model.transition_matrix.apply(values, variation.model.risk_exponent)
        return self.units.held(earlier.transform, self._units_of(earlier, own.t), expected, slopes)

    def _solve(self, step: Step) -> None:
        """Solve once or, under present bias, where Newton's matrix is not exact, until it holds."""
        basis = step.guess.basis
        slopes = np.zeros((len(self._variation.steps), *step.guess.coefficients.shape))
        for _ in range(_CORRECTIONS):
            gaps = self._target(0, step.guess)
            gaps = gaps - [*map(basis.at_nodes, slopes)] if slopes.any() else gaps
            if not np.isfinite(gaps).all():
                raise ConvergenceError(
                    "the solution has no derivative: a parameter's effect is infinite at a node."
                )
            change = np.array([step.jacobian.solve(gap, 1e-12) for gap in gaps])
            self.coefficients[0] = slopes = slopes + change
            self._at_nodes.clear()
            if not np.isfinite(slopes).all():
                break
            sizes = [np.abs(x).max(axis=(1, 2)) for x in (change, slopes)]
            if self._variation.model.bias == 1 or (sizes[0] <= 1e-9 * sizes[1]).all():
                return
        raise ConvergenceError("the solution has no derivative: its Newton matrix is singular.")
