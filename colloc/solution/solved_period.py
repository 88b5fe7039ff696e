"""One period of a solved model: the only one, if the horizon is infinite."""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from colloc.basis.base import Basis
from colloc.basis.bsplines import BSplines
from colloc.basis.shape import keep_shape
from colloc.graph.traced import Quantity
from colloc.model.description import Description
from colloc.problems.jumps import compares_levels, jumps_in
from colloc.problems.kinks import is_smooth
from colloc.problems.problem import Problem
from colloc.stages.annuities import Horizon
from colloc.stages.decision import Decision, Hint, Lapse
from colloc.stages.evaluation import policy_values
from colloc.stages.expected_max import expected_max_of, has_expected_max
from colloc.stages.period import Period
from colloc.support.arrays import Array
from colloc.support.caching import cached_property
from colloc.tables.table import Continuation, Fit, Table
from colloc.tables.transform import Transform


@dataclass(frozen=True, eq=False, repr=False)
class SolvedPeriod:
    """A period's chain and continuation value, which give the policy anywhere.

    Attributes
    ----------
    operator
        The chain. Only the core reads it.
    positions, multimodal
        The best unit positions at the nodes, and whether the objective has rival peaks.
    node_values
        The values at the nodes, or a function that computes them when they are first needed.
    fit
        How the table that it handed to the period before was fitted.
    decision
        The choice at the nodes, if that has been kept.
    plainly
        Whether the value is fitted just as that table was, even if it then oscillates.
    table
        That table, if it is the value function itself, as with no discrete state.
    """

    operator: Period
    continuation: Continuation | None
    positions: Array
    node_values: Array | Callable[[], Array]
    fit: Fit
    multimodal: bool
    decision: Decision | None = None
    plainly: bool = False
    table: Table | None = None

    @classmethod
    def of(
        cls, operator: Period, best: Decision, fit: Fit, later: SolvedPeriod | None = None
    ) -> SolvedPeriod:
        """Return the period whose choice at the nodes is `best`, before the period `later`."""
        values: Array | Callable[[], Array]
        if operator.maximise.holds_values:
            values = best.values
        elif operator.t is None:
            values = functools.partial(policy_values, operator.on_values(), best)
        else:
            values = best.follow(later.value_table if later else operator.on_values().terminal())
        kept = best if operator.t is None else None  # One for each period would fill the memory.
        return cls(operator, best.continuation, best.positions, values, fit, best.multimodal, kept)

    @property
    def model(self) -> Description:
        """The model, with this period's states, shocks and expectations."""
        return self.operator.model

    @property
    def t(self) -> int | None:
        """The period's number; None if the horizon is infinite."""
        return self.operator.t

    @property
    def grid(self) -> Basis:
        """The basis at whose nodes it was solved."""
        return self.operator.grid

    @property
    def plain_grid(self) -> Basis:
        """That basis without the knots that have been added at kinks."""
        if not (isinstance(self.grid, BSplines) and self.grid.added.any()):
            return self.grid
        plain, own = self.grid.without_kinks(), self.model.space.basis
        return own if np.array_equal(plain.nodes, own.coordinates[0]) else plain

    @property
    def holds_values(self) -> bool:
        """Whether its tables hold values, as opposed to marginal values."""
        return self.operator.maximise.holds_values

    @property
    def interpolates(self) -> bool:
        """Whether a choice may lead to a state between the nodes."""
        return self.operator.maximise.interpolates

    @property
    def restricted(self) -> bool:
        """Whether next states are kept inside the domain."""
        return self.operator.restricted

    @property
    def inverts(self) -> bool:
        """Whether its policy is interpolated on an endogenous grid."""
        return self.operator.maximise.inverts

    @property
    def ahead(self) -> Horizon:
        """What a steady unit of utility is worth from here on."""
        return self.operator.horizons[self.t or 0]

    @property
    def has_unfitted_kinks(self) -> bool:
        """Whether the value is the best of several smooth ones, with no knots where they cross."""
        axes = len(self.grid.axes)
        knotless = axes > 1 or (axes == 1 and self.t is not None)
        return knotless and self.model.options > 1 and self.interpolates and not self.plainly

    @property
    def has_kinks(self) -> bool:
        """Whether a choice may rest on a kink of the model, or on a constraint."""
        return self.operator.nodes.problem.has_kinks

    @property
    def is_smooth(self) -> bool:
        """Whether no function of the model switches as a continuous control moves."""
        return is_smooth(self.operator.nodes.problem)

    @property
    def jumps(self) -> bool:
        """Whether the policy may jump: between choices with no taste shock, or rival peaks."""
        return not all(self.model.scales) or (self.multimodal and not self.model.choices)

    @property
    def has_thresholds(self) -> bool:
        """Whether the policy, or any function of the model, may jump along a continuous state."""
        return self.jumps or compares_levels(self.model)

    def jumps_moved_in(self, other: Description) -> list[str]:
        """Return the states along which the value jumps at other levels in a similar model."""
        space, own = self.model.space, jumps_in(self.model)
        moved = jumps_in(other) if own else {}
        return [
            space.continuous[k]
            for k, levels in own.items()
            if len(moved.get(k, ())) != len(levels)
            or np.abs(moved[k] - levels).max() > 1e-9 * np.ptp(space.basis.axes[k].nodes)
        ]

    @cached_property
    def values(self) -> Array:
        """The values at the nodes, with a column for each discrete state."""
        values = self.node_values() if callable(self.node_values) else self.node_values
        return values.reshape(-1, self.model.space.discrete_count)

    @property
    def value_transform(self) -> Transform:
        """The transform under which the value is approximated."""
        return self.operator.value_transform()

    @cached_property
    def problem(self) -> Problem:
        """The problems at the nodes."""
        return self.operator.nodes.problem

    @property
    def measure(self) -> Transform:
        """The transform in whose units an error in the value is judged."""
        return self.value_transform

    @cached_property
    def value(self) -> Table:
        """The value function, with the coefficients c."""
        return self.table or self._fitted(self.values, self.value_transform)

    @cached_property
    def expected_value(self) -> Table:
        """Its expectation, given the Markov states of the period before."""
        model = self.model
        transition = model.earlier.transition_matrix(model.space.chains)
        expected = transition.apply(self.values, model.risk_exponent)
        return self._fitted(expected, self.operator.value_transform(transition))

    @cached_property
    def value_table(self) -> Table:
        """The continuation value of the period before, even if the method holds marginal values."""
        chain = self.operator.on_values()
        return chain.fit(chain.transform(chain.expect(self.values)), chain.transform)

    @cached_property
    def best(self) -> Decision:
        """The choice at the nodes."""
        problem = self.operator.nodes.problem
        positions = self.positions if len(self.positions) else np.empty((0, problem.size))
        return self.decision or Decision.at(problem, self.continuation, positions)

    @property
    def has_many_draws(self) -> bool:
        """Whether it was solved without holding each state's draws and choices together."""
        return self.t is not None and has_expected_max(self.model)

    def over_draws(self, model: Description, discrete: Array, later: list[Quantity]) -> Quantity:
        """Trace the value of such a period in another model, given what each choice brings."""
        return expected_max_of(model, discrete, later, self.t or 0)

    def every_state(self, points: list[Array]) -> tuple[list[Array], Array]:
        """Pair each point with each discrete state, or with a reachable one in its place."""
        return self.operator.nodes.every_state(points)

    def decide(self, points: Sequence[Array], discrete: Array, thorough: bool = True) -> Decision:
        """Return the choice that is made at any states. With rival peaks, it is `thorough`."""
        plan = functools.partial(self._best_under, self.operator, points, discrete, thorough)
        if not self.model.naive:
            return plan()
        return Lapse(self._best_under(self._acting, points, discrete, thorough), plan)

    @cached_property
    def made(self) -> Decision:
        """The choice that is made at the nodes: the `best`, unless the agent is naive."""
        if not self.model.naive:
            return self.best
        return self.decide(*self.every_state(self.grid.coordinates), False)

    @cached_property
    def _acting(self) -> Period:
        return replace(self.operator, nodes=self.operator.nodes.under(self.model.acting))

    def _best_under(
        self, chain: Period, points: Sequence[Array], discrete: Array, thorough: bool
    ) -> Decision:
        d = len(self.grid.axes)
        points = [np.array(x, dtype=float if k < d else None) for k, x in enumerate(points)]
        if thorough and chain.maximise.climbs and _within(self.grid, points[:d]):
            chain = chain.searching(sampled=True)
        with np.errstate(all="ignore"):
            problem = chain.nodes.problem_at(points, discrete)
            hint = Hint(self.guess(points, discrete), self.multimodal)
            return chain.decide(problem, self.continuation, hint, thorough or self.multimodal)

    def decide_in(
        self,
        model: Description,
        continuation: Continuation | None,
        states: tuple[list[Array], Array],
        positions: Array | None,
        local: bool,
    ) -> Decision:
        """Return the best choice at some states of another model, starting from `positions`."""
        chain = replace(self.operator, nodes=replace(self.operator.nodes, model=model, known=None))
        problem, hint = chain.nodes.problem_at(*states), Hint(positions, self.multimodal)
        return chain.decide(problem, continuation, hint, self.multimodal and not local)

    def guess(self, points: Sequence[Array], discrete: Array) -> Array | None:
        """Return the positions of the nodes, interpolated."""
        if not len(self.positions) or not len(discrete):
            return None
        space, d = self.model.space, len(self.grid.axes)
        per_state = self.positions.shape[1] // self.grid.node_count // space.discrete_count
        first = discrete * per_state
        if len(points) > d:
            per_state = self.model.options
            first += per_state * _nearest([*space.seen.values()], points[d:])
        columns = (first[:, None] + np.arange(per_state)).ravel()
        flat = [x.repeat(per_state) for x in points[:d]]
        rows = [table.transformed(flat, columns, columns.shape) for table in self._position_tables]
        return np.array(rows).clip(0, 1)

    @cached_property
    def _position_tables(self) -> list[Table]:
        rows = (row.reshape(self.grid.node_count, -1) for row in self.positions)
        return [Table(self.grid, self.grid.fit(row), Transform()) for row in rows]

    def _fitted(self, values: Array, transform: Transform) -> Table:
        with np.errstate(all="ignore"):
            data = transform(values)
            basis = self.fit.basis if self.plainly else keep_shape(self.fit.basis, data)
            return Table(basis, basis.fit(data), transform)


def interpolate_positions(basis: Basis, positions: Array, points: Sequence[Array]) -> Array:
    """Carry the positions of the nodes of `basis` to other points, in every discrete state."""
    count, result = len(points[0]) if points else 1, []
    for row in positions:
        function = Table(basis, basis.fit(row.reshape(basis.node_count, -1)), Transform())
        result.append(function.on_grid(points).ravel())
    return np.array(result).reshape(len(positions), positions.shape[1] // basis.node_count * count)


def _within(basis: Basis, points: Sequence[Array]) -> bool:
    return all(
        ((x >= a.lower) & (x <= a.upper)).all() for a, x in zip(basis.axes, points, strict=True)
    )


def _nearest(draws: list[Array], wanted: Sequence[Array]) -> Array:
    """Return the draw of the shocks that is most like each of the wanted."""
    best, least = np.zeros(len(wanted[0]), dtype=np.int64), np.full(len(wanted[0]), np.inf)
    for k in range(len(draws[0])):
        distance = sum(
            x != own[k] if own.dtype.kind == "U" else np.abs(x - 1.0 * own[k]) / (own.std() or 1.0)
            for own, x in zip(draws, wanted, strict=True)
        )
        best[distance < least], least = k, np.minimum(least, distance)
    return best
