"""A period that was solved as a longer chain, whose own tables answer every query."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from colloc.basis.base import Basis
from colloc.basis.shape import avoid_singularity
from colloc.cuts.chain import Chain, Choices
from colloc.cuts.expressions import NoCutError
from colloc.cuts.maximiser import ROUGH
from colloc.cuts.placing import at_nodes, states_at, unit_nodes, with_draws
from colloc.model.description import Description
from colloc.model.wiring import Scope
from colloc.problems.problem import Problem
from colloc.solution.solved_period import SolvedPeriod
from colloc.stages.choose import choose
from colloc.stages.decision import Decision, Deferred
from colloc.stages.period import Period
from colloc.support.arrays import Array
from colloc.support.caching import cached_property
from colloc.tables.table import Continuation, Fit, Table
from colloc.tables.transform import CertaintyEquivalent, Transform

_RAISED = 1e-4  # A part of the value that is more than a table's own error beside a node.
_AT_A_TIME = 10_000  # States whose arrays stay in the cache.


class CutPeriod(SolvedPeriod):
    """One period of a `Chain`. What the shortest chain would hold is made when it is asked for.

    Parameters
    ----------
    first
        The shortest chain of the first period.
    later
        The next period, if there is one.
    values
        Those at the nodes of the basis that was asked for, if they have been worked out.
    expected
        The model's `expectations` in this period.
    """

    def __init__(
        self,
        chain: Chain,
        first: Period,
        t: int,
        later: CutPeriod | None,
        values: Array | None,
        expected: dict[str, Table],
        multimodal: bool,
    ) -> None:
        own = {"chain": chain, "multimodal": multimodal, "_first": first, "_t": t, "_later": later}
        vars(self).update(
            own, _expected=expected, **({} if values is None else {"_values": values})
        )

    chain: Chain
    _first: Period
    _t: int
    _later: CutPeriod | None
    _expected: dict[str, Table]

    @property
    def t(self) -> int | None:
        """The period's number; None if the horizon is infinite."""
        return self._t if self._first.model.horizon else None

    @property
    def holds_values(self) -> bool:
        """Its tables hold values, as opposed to marginal values."""
        return True

    @property
    def interpolates(self) -> bool:
        """A choice may lead to a state between the nodes."""
        return True

    @property
    def restricted(self) -> bool:
        """Next states may leave the domain."""
        return False

    @property
    def has_unfitted_kinks(self) -> bool:
        """The value between the nodes is that of a max step, which no one spline need hold."""
        return True

    @cached_property
    def model(self) -> Description:
        """The model, with this period's states, shocks and expectations."""
        model = self._first.model.at(self._t)
        return model.expecting(self._expected) if model.expectations else model

    @cached_property
    def grid(self) -> Basis:
        """The basis at whose nodes its `values` are, which avoid -inf if it cannot be held."""
        if self.measure.positive or np.isfinite(self._values).all():
            return self.shortest.grid
        with np.errstate(all="ignore"):
            return avoid_singularity(self.shortest.grid, self._values, False)

    @cached_property
    def _values(self) -> Array:
        with np.errstate(all="ignore"):
            return _at_nodes(self.chain, self._first, np.array([self._t]))[0]

    @property
    def places(self) -> Array:
        """Those nodes in unit coordinates, a row for each axis."""
        pairs = zip(self.grid.axes, self.grid.coordinates, strict=True)
        return np.array([(x - axis.lower) / (axis.upper - axis.lower) for axis, x in pairs])

    @cached_property
    def straightened(self) -> Transform:
        """The transform of its own tables."""
        if (held := self.chain.cuts.equivalents) is None:
            return Transform()
        return CertaintyEquivalent(1 - held.exponent, False, *held.levels[None][self._t].T)

    @property
    def measure(self) -> Transform:
        """That transform, if the value's coefficients have one too."""
        model = self._first.model
        plain = not model.exogenous_weights or (any(model.scales) and model.gamma != 1)
        plain |= model.bequeaths and self._first.horizons[0].offset is None
        return Transform() if plain else self.straightened

    @cached_property
    def operator(self) -> Period:  # type: ignore[override]
        """The shortest chain on its `grid`."""
        return self.shortest.on(self.grid)

    @cached_property
    def node_values(self) -> Array:  # type: ignore[override]
        """The values at the nodes."""
        if all(axis.nodes[0] == axis.lower for axis in self.grid.axes):
            return self._values
        return at_nodes(self.chain, self.chain.values, self._t, self.places)

    @cached_property
    def value_table(self) -> Table:
        """The value, in expectation over the chains, as the shortest chain would fit it."""
        chain = self.operator
        with np.errstate(all="ignore"):
            return chain.fit(chain.transform(chain.expect(self.values)), chain.transform)

    @cached_property
    def fit(self) -> Fit:  # type: ignore[override]
        """How that is fitted."""
        return self.value_table.fit

    @cached_property
    def continuation(self) -> Continuation | None:  # type: ignore[override]
        """That of the next period, or else the terminal value."""
        later = self if self.t is None else self._later
        return later.value_table if later else self.shortest.terminal()

    @cached_property
    def best(self) -> Decision:
        """The choice at the nodes."""
        return self.decide(*self.every_state(self.grid.coordinates))

    @cached_property
    def problem(self) -> Problem:
        """The problems at the nodes, with no search for their kinks."""
        return self.best.problem

    @cached_property
    def positions(self) -> Array:  # type: ignore[override]
        """The best unit positions at the nodes."""
        return self.best.positions

    def every_state(self, points: list[Array]) -> tuple[list[Array], Array]:
        """Pair each point with each discrete state, or with a reachable one in its place."""
        return self.shortest.nodes.every_state(points)

    def value_at(self, points: Sequence[Array], discrete: Array) -> Array:
        """Read the value off the tables."""
        return self.chain.values(np.full(len(discrete), self._t), np.array(points), discrete)

    def is_feasible(self, dates: Sequence[int], points: list[Array]) -> bool:
        """Return whether some choice is surely better than ``-inf``, in each of some periods."""
        if self.model.aging_states or self.model.reachable is not None:
            return False
        states, discrete = self.every_state(points)
        periods = np.repeat(dates, len(discrete))
        rows = np.tile(states, len(dates))
        if self.model.space.seen:  # Their first draws and their last.
            ranks = np.arange(2.0).repeat(len(periods))
            rows = with_draws(self.chain, periods := np.tile(periods, 2), np.tile(rows, 2), ranks)
        found = self.chain.choose(periods, rows, np.resize(discrete, len(periods)))
        return bool((found.values.max(axis=0) > -np.inf).all())

    def decide(self, points: Sequence[Array], discrete: Array, thorough: bool = True) -> Decision:
        """Return the best choice at any states."""
        problem = Problem.at(
            self.model, [np.array(x, dtype=float) for x in points], discrete, self.t
        )
        return self.decision_of(problem, np.full(len(discrete), self._t))

    def decision_of(self, problem: Problem, periods: Array) -> Decision:
        """Return the decision in problems whose states may be of other `periods` than this."""
        space, each = problem.model.space, slice(None, None, problem.model.options)
        states = np.array([problem.given[name][each] for name in [*space.continuous, *space.seen]])
        periods = periods.repeat(problem.per_state // problem.model.options)
        found = self.chain.choose(periods, states, problem.discrete[each])
        positions = found.positions.transpose(1, 2, 0).reshape(len(problem.free), problem.size)
        later, values = Deferred(self, "continuation"), found.values.T.ravel()
        with np.errstate(all="ignore"):
            if self.chain.cuts.narrows:
                self._in_own_bounds(problem, found, positions)
            return Decision(problem, later, positions, values, self.multimodal)

    def _in_own_bounds(self, problem: Problem, found: Choices, positions: Array) -> None:
        """Measure the unit positions of the free controls between the model's own bounds."""
        scope, options = (
            Scope(problem.model.wiring, {}, problem.scope),
            self.chain.cuts.period.options,
        )
        levels = found.inputs[:, -len(positions) :].transpose(1, 2, 0).reshape(positions.shape)
        for name, own, position in zip(problem.free, levels, positions, strict=True):
            span, free = problem.span(name, scope), np.array([name in x.bounds for x in options])
            position[:] = np.fmin(np.fmax(span.position(own), 0.0), 1.0) * np.resize(free, len(own))
            scope.give(name, span.level(position))

    @cached_property
    def shortest(self) -> Period:
        """The shortest chain of this period, on the basis that was asked for."""
        plain = self._first if self.t is None else self._first.at(self._t)
        return plain.expecting(self._expected) if plain.model.expectations else plain


def periods_of(
    chain: Chain, first: Period, expected: list[dict[str, Table]], jumps: bool = False
) -> list[CutPeriod]:
    """Return the periods of a chain that has been solved.

    Its values are looked over, unless a solve on the same domain has shown them to have `jumps`.
    """
    values: Any = [None] * len(expected)
    if not jumps:
        values = _at_nodes(chain, first, np.arange(len(expected)))
        inner = np.all(unit_nodes(first.grid) > 0, axis=0)
        if (values.min(axis=(0, 2))[inner] == -np.inf).any() or values.max() == np.inf:
            raise NoCutError("some state has no feasible choice")
    if any(tables.is_raised for tables in chain.tables.values()):
        _check_raised(chain, first)
    multimodal = jumps or chain.search.multimodal or _bends_upwards(chain, values)
    periods: list[CutPeriod] = []
    for t in reversed(range(len(expected))):
        later = periods[-1] if periods else None
        periods.append(CutPeriod(chain, first, t, later, values[t], expected[t], multimodal))
    return periods[::-1]


def _check_raised(chain: Chain, first: Period) -> None:
    """Make sure that no option is chosen for a value that only stands for ``-inf``."""
    if first.model.space.seen:
        raise NoCutError("a table would have to hold a value that is not finite")
    for t in range(chain.cuts.layout.periods):
        states = states_at(chain, np.array([t]), unit_nodes(first.grid))
        exact = chain.choose(*states, ROUGH).values
        lost = (exact == -np.inf).any(axis=0)
        read, right = chain.values(*states)[lost], choose(first.model, exact.T[lost].ravel())[0]
        if not np.all(read - right <= _RAISED * np.abs(read)):
            raise NoCutError("a table would have to hold a value that is not finite")


def _at_nodes(chain: Chain, first: Period, dates: Array) -> Array:
    """Return the value by period, node and discrete state."""
    model, places = first.model, unit_nodes(first.grid)
    values = np.empty((len(dates), places.shape[1], model.space.discrete_count))
    step = max(_AT_A_TIME // values[0].size, 1)
    for part in (slice(k, k + step) for k in range(0, len(dates), step)):
        np.fmax(at_nodes(chain, chain.values, dates[part], places), -np.inf, out=values[part])
    for own, t in zip(values, dates, strict=True) if model.reachable is not None else ():
        own[:] = own[:, model.as_reachable(np.arange(own.shape[1]), t)]
    return values


def _bends_upwards(chain: Chain, values: Array) -> bool:
    """Return whether the value is somewhere convex, as it is where the policy jumps."""
    values = values.reshape(len(values), *(axis.size for axis in chain.axes), -1)
    steered = (stage.steers for stage in chain.cuts.stages if stage.order is not None)
    for k in {k for k in steered if k is not None}:
        step = max(_AT_A_TIME // values[0].size, 1)
        for start in range(0, len(values), step):
            own = np.moveaxis(values[start : start + step], k + 1, -1)
            slopes = np.diff(own) / np.diff(chain.axes[k].nodes)
            if (np.diff(slopes) > 1e-3 * np.abs(slopes[..., 1:])).any():
                return True
    return False
