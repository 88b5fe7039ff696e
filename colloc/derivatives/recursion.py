"""The derivatives of the coefficients, from those of one Bellman step.

At a fixed point ``Φ c = T(c, θ)``, so ``(Φ - T_c) dc = T_θ``, and the matrix is Newton's. In a
finite horizon each period's follow from those of the period after it. The tables of a model's
`expectations` are more coefficients of the same system.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from colloc.core import (
    ContinuationValue,
    Decision,
    MarginalTable,
    Problem,
    SolvedPeriod,
    Step,
    Table,
    Terminal,
    Transform,
)
from colloc.derivatives.moving_units import MovingUnits
from colloc.derivatives.response import Future, Response
from colloc.derivatives.variation import Variation
from colloc.errors import ConvergenceError
from colloc.graph.program import value_of
from colloc.graph.traced import Quantity, with_slope
from colloc.linear.krylov import gmres
from colloc.model.keys import DISCOUNT, integrand_of
from colloc.model.preferences import weighted
from colloc.support.arrays import Array, spread

_KRYLOV_STEPS = 600


class Recursion:
    """How the future of each of a solution's periods moves. Until `solved`, each is held.

    Parameters
    ----------
    step
        The step at the fixed point, if the horizon is infinite.
    policy
        The recursion of other periods, whose choices these follow and only value.

    Attributes
    ----------
    coefficients, expected
        For each period, the derivatives of its future's coefficients, if it has any, and of those
        of its expectations.
    """

    def __init__(
        self,
        variation: Variation,
        periods: list[SolvedPeriod],
        step: Step | None,
        policy: Recursion | None = None,
    ) -> None:
        self.variation, self._periods, self._step, self._policy = variation, periods, step, policy
        self.units = MovingUnits(variation)
        self.coefficients: list[Array | None] = [None] * len(periods)
        self.expected: list[dict[str, Array]] = [{} for _ in periods]
        self._at_nodes: dict[int, Response] = {}

    def solved(self) -> Recursion:
        """Fill in the derivatives of all the coefficients."""
        if self._step is not None:
            self._solve(self._step)
        for t in range(len(self._periods) - 1, 0, -1):
            earlier = self._periods[t - 1]
            future = earlier.continuation
            assert isinstance(future, Table)
            self.coefficients[t - 1] = np.array([*map(future.basis.fit, self.target(t, future))])
            self.expected[t - 1] = self._implied(t, earlier.model.expected)
        return self

    def respond(
        self, best: Decision, at_nodes: bool, seen: Mapping[str, Array] | None = None
    ) -> Response:
        """Return the derivatives of a decision that one of the periods has made."""
        t = best.problem.t or 0
        return Response(self.variation.at(t), best, self._future(t), at_nodes, None, seen)

    def values(self, t: int) -> Array:
        """Return the derivatives of a period's values, by node and discrete state."""
        own = self._periods[t]
        slopes = self._expected_max(t) if own.has_many_draws else self._response(t).values()[1]
        return slopes.reshape(-1, *own.values.shape)

    def target(self, t: int, earlier: Table) -> Array:
        """Return the derivatives of what the future `earlier` should hold, after period `t`."""
        variation, own = self.variation.at(t), self._periods[t]
        if own.holds_values:
            values, slopes = own.values, self.values(t)
        else:
            values, slopes = self._response(t).marginals()
        values = values.reshape(-1, own.model.space.discrete_count)
        slopes = np.where(np.isfinite(values), slopes.reshape(-1, *values.shape), 0.0)
        slopes = variation.earlier.expected(variation.mixed, values, slopes)
        if not earlier.transform.positive:
            return slopes
        expected = own.model.transition_matrix.apply(values, own.model.risk_exponent)
        units = self.units.of(earlier.transform, own.t, True)
        return self.units.held(earlier.transform, units, expected, slopes)

    def _response(self, t: int) -> Response:
        """Return the derivatives of a period's decision at the nodes."""
        if t not in self._at_nodes:
            best = self._periods[t].best if self._step is None else self._step.best
            positions = None if self._policy is None else self._policy._response(t).positions
            self._at_nodes[t] = Response(
                self.variation.at(t), best, self._future(t), True, positions
            )
        return self._at_nodes[t]

    def _future(self, t: int) -> Future:
        own, tomorrow = self._periods[t], self.variation.at(t + 1)
        expected = {
            name: traced_table(tomorrow, table, self.expected[t].get(name), Transform())
            for name, table in own.model.expected.items()
        }
        if isinstance(later := own.continuation, Table):
            units = self.units.of(later.transform, None if self._step else t + 1, True)
            return Future(traced_table(tomorrow, later, self.coefficients[t], units), expected)
        last = self.variation.at(t).traced
        return Future(
            Terminal(last, later.transform) if isinstance(later, Terminal) else None, expected
        )

    def _expected_max(self, t: int) -> Array:
        """Differentiate the value where states, draws and choices are too many to hold together."""
        variation, model = self.variation.at(t), self._periods[t].model
        every = np.arange(model.space.discrete_count)
        discrete, places = np.unique(model.as_reachable(every, t), return_inverse=True)
        one_draw = [x[:1].repeat(len(discrete)) for x in model.space.seen.values()]
        problem = Problem.at(model, one_draw, discrete, t)
        twin, future = variation.twin(problem, {}, {}), self._future(t).value
        scope = twin.choose([])
        ahead = 0.0 if future is None else weighted(scope[DISCOUNT], twin.expect(scope, future))
        levels = np.fmax(spread(value_of(ahead), (problem.size,)), -np.inf)
        for key in model.constraints:
            if not model.wiring.uses([key], model.space.seen):
                levels = np.where(problem.scope[key] >= 0, levels, -np.inf)
        slopes = np.where(levels > -np.inf, variation.slopes([ahead], levels.shape)[0], 0.0)
        options = (slice(k, None, model.options) for k in range(model.options))
        later = [variation.line(levels[own], slopes[:, own]) for own in options]
        mean = self._periods[t].over_draws(variation.traced, discrete, later)
        return variation.slopes([mean], discrete.shape)[0][:, places]

    def _implied(self, t: int, earlier: Mapping[str, Table]) -> dict[str, Array]:
        """Return the derivatives of the coefficients of the expectations before period `t`."""
        variation, found = self.variation.at(t), {}
        for name, table in earlier.items():
            best = self._periods[t].best if self._step is None else self._step.best
            means = best.average(best.scope[integrand_of(name)]).reshape(table.at_nodes.shape)
            slopes = self._response(t).average(integrand_of(name)).reshape(-1, *means.shape)
            slopes = variation.earlier.expected(variation.mixed, means, slopes)
            found[name] = np.array([*map(table.basis.fit, slopes)])
        return found

    def _solve(self, step: Step) -> None:
        """Solve with Newton's matrix. If that is not the whole system, it is a preconditioner."""
        guess, model = step.guess, self._periods[0].model

        def newton(slopes: Array) -> Array:
            """Return the step from these derivatives, by table and direction."""
            self._hold(slopes)
            gaps = self.target(0, guess) - [*map(guess.basis.at_nodes, slopes[0])]
            if not np.isfinite(gaps).all():
                raise ConvergenceError(
                    "the solution has no derivative: a parameter's effect is infinite at a node."
                )
            implied = zip(self._implied(0, model.expected).values(), slopes[1:], strict=True)
            change = [step.jacobian.solve(gap, 1e-12) for gap in gaps]
            return np.array([change, *(new - old for new, old in implied)])

        shape = 1 + len(model.expected), len(self.variation.steps), *guess.coefficients.shape
        first = slopes = newton(np.zeros(shape))
        if (model.bias != 1 or model.expected) and np.isfinite(first).all():
            sizes = np.array(
                [np.abs(x.coefficients).max() for x in (guess, *model.expected.values())]
            )
            units = (sizes + (sizes == 0)).reshape(-1, 1, 1, 1)
            reach = np.abs(first / units).max(axis=(0, 2, 3), keepdims=True)
            units = units * (reach + (reach == 0))
            linear = lambda x: (first - newton(x * units)) / units
            found = gmres(linear, np.copy, first / units, 1e-9, _KRYLOV_STEPS)
            slopes = first * np.nan if found is None else found * units
        if not np.isfinite(slopes).all():
            raise ConvergenceError("the solution has no derivative: its Newton matrix is singular.")
        self._hold(slopes)

    def _hold(self, slopes: Array) -> None:
        self.coefficients[0] = slopes[0]
        self.expected[0] = dict(zip(self._periods[0].model.expected, slopes[1:], strict=True))
        self._at_nodes.clear()


def traced_table(
    variation: Variation, table: Table, slopes: Iterable[Array | None] | None, units: Transform
) -> ContinuationValue:
    """Return the traced twin of a table on a period's states, given its coefficients' slopes."""
    extension = table.extrapolation
    # The curvature of an extrapolation counts as a constant, as it does in Newton's step.
    extension = extension and extension._replace(penalties=np.zeros(extension.penalties.shape))
    parts = [
        Table(table.basis, c, Transform(), extension) if c is not None and c.any() else None
        for c in ([] if slopes is None else slopes)
    ]

    def evaluate(points: Sequence[Quantity], discrete: Array, shape: tuple[int, ...]) -> Quantity:
        held = table.transformed(variation.carried(points, -1), discrete, shape)
        if parts:
            moved = [part and part.transformed(points, discrete, shape) for part in parts]
            held = variation.line(held, moved)
        value = units.inverse(held, discrete)
        return with_slope(0.0, value, points[0]) if isinstance(table, MarginalTable) else value

    return evaluate
