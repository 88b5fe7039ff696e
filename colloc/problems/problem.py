"""The right-hand side of the Bellman equation, at many states at once."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from colloc.errors import ModelError
from colloc.graph.traced import Quantity, following, is_traced
from colloc.model.description import Description, Shape
from colloc.model.keys import (
    AHEAD,
    DISCOUNT,
    ELASTICITY,
    FLOW,
    LEGACY,
    REWARD,
    Key,
    bounds_of,
    transition_of,
)
from colloc.model.preferences import epstein_zin, expectation, weighted
from colloc.model.wiring import Scope
from colloc.problems.outcomes import Outcomes, exogenous, outcomes
from colloc.problems.span import Span
from colloc.shocks.distribution import brief
from colloc.support.arrays import Array, product, spread
from colloc.support.caching import cached_property
from colloc.support.runtime import check_size

_UNSEEN = Shape()

# A `Continuation`, or any function that is called as one is.
ContinuationValue = Callable[[Sequence[Quantity], Array, tuple[int, ...]], Quantity]


class Kink(NamedTuple):
    """A level of a control at which the model's code switches, as at ``x != 0``."""

    position: Array
    level: Array


class Landing(NamedTuple):
    """That a transition reaches a level, when the shocks in it take these values."""

    transition: Key
    draws: tuple[tuple[str, Any], ...]
    level: float


class KinkSurface(NamedTuple):
    """A surface of several controls on which the model's code switches, as at ``x + y < 0``.

    Attributes
    ----------
    comparison
        Which of the model's comparisons it is, or the jump in tomorrow's value that it leads to.
    control
        One in which that is linear.
    signature
        What tells it from other kink surfaces.
    other
        A second control in which it is linear, if there is one.
    """

    comparison: int | Landing
    control: int
    signature: Array
    other: int | None


class Problem:
    """A batch of maximisations over the continuous controls: one per state and discrete choice.

    Parameters
    ----------
    given
        The states, the discrete choices and any controls that are not `free`, as flat arrays.
    discrete
        The discrete state of each problem's state.
    draws
        The probabilities of the shocks that are seen first, if each state comes with every draw.
    """

    def __init__(
        self,
        model: Description,
        given: dict[str, Any],
        discrete: Array,
        t: int | None,
        draws: Array | None = None,
    ) -> None:
        self.model, self.given, self.discrete, self.t = model, given, discrete, t
        self.size, self.draws = len(discrete), draws
        self.free = [name for name in model.intervals if name not in given]
        self.scope = Scope(model.wiring, given if t is None else given | {"t": t}, model.constants)
        if model.expectations or model.bequeaths:
            self.scope.problem = self
        self._spans: dict[str, Span] = {}
        self.kinks: dict[str, list[Kink]] = {}
        self.surfaces: list[KinkSurface] = []
        self.programs: dict[Any, Any] = {}  # What has been traced on these problems.
        self.brackets: list[Array | None] = []  # One entry once it is known, which copies share.
        # If no draw bears on tomorrow: the problems of one draw, and which each one is like.
        self._one_draw: tuple[Problem, Array] | None = None

    @classmethod
    def at(
        cls, model: Description, points: Sequence[Array], discrete: Array, t: int | None
    ) -> Problem:
        """Return the problems of the given states, with the discrete choice varying fastest.

        The `points` may go on with the values of the shocks that are seen first. If they do not,
        each state is taken with every draw of those.
        """
        space, given, draws, one_draw = model.space, dict[str, Any](), None, None
        if space.seen and len(points) == len(space.continuous):
            draws = space.seen_probs
            assert draws is not None
            check_size(
                len(discrete) * len(draws) * model.options, "taking each state with each draw"
            )
            ahead = model.wiring.with_role(*AHEAD)
            if not (model.intervals or model.wiring.uses(ahead, space.seen)):
                first = [x[:1].repeat(len(discrete)) for x in space.seen.values()]
                like = np.arange(len(discrete) * model.options).reshape(-1, 1, model.options)
                fewer = cls.at(model, [*points, *first], discrete, t)
                one_draw = fewer, like.repeat(len(draws), axis=1).ravel()
            seen = [np.tile(x, len(discrete)) for x in space.seen.values()]
            points = [x.repeat(len(draws)) for x in points] + seen
            discrete = discrete.repeat(len(draws))
        if model.choices:
            columns = [np.tile(c, len(discrete)) for c in product(*model.choices.values())]
            given = dict(zip(model.choices, columns, strict=True))
            points = [x.repeat(model.options) for x in points]
            discrete = discrete.repeat(model.options)
        given |= dict(zip([*space.continuous, *space.seen], points, strict=True))
        given |= space.values_in(discrete)
        for array in given.values():
            # A function that writes to its arguments then fails, and is given copies.
            array.flags.writeable = False
        problem = cls(model, given, discrete, t, draws)
        problem._one_draw = one_draw
        return problem

    def take(self, index: Any) -> Problem:
        """Return some of the problems."""
        given = {name: _part(values, index) for name, values in self.given.items()}
        part = Problem(self.model, given, self.discrete[index], self.t, self.draws)
        part.surfaces = self.surfaces
        if self._one_draw:
            part._one_draw = self._one_draw[0], self._one_draw[1][index]
        for name, kinks in self.kinks.items():
            part.kinks[name] = [Kink(kink.position[index], kink.level[index]) for kink in kinks]
        return part

    def varied(self, /, **changes: Quantity) -> Problem:
        """Return the problems with other states, or with some controls given."""
        return Problem(self.model, self.given | changes, self.discrete, self.t, self.draws)

    @property
    def per_state(self) -> int:
        """The number of problems for each state."""
        return self.model.options * (1 if self.draws is None else len(self.draws))

    @property
    def shape(self) -> Shape:
        """What `find_kinks` has seen of this period."""
        return self.model.shapes.get(self.model.shape_key(self.t), _UNSEEN)

    @property
    def has_kinks(self) -> bool:
        """Whether a choice may rest on a kink, which moves as states and parameters do."""
        return bool(self.kinks or self.surfaces) or self.model.constrained

    @cached_property
    def nested(self) -> list[str]:
        """The free controls whose bounds depend on another."""
        uses, later = self.model.wiring.uses, self.free[1:]
        return [n for n in later if uses(bounds_of(n), self.free)]

    def span(self, name: str, scope: Scope) -> Span:
        """Return a control's interval, given the earlier controls in `scope`."""
        span = self._spans.get(name)
        if span is None:
            keys = bounds_of(name)
            span = Span(scope[keys[0]], scope[keys[1]], self.model.space.scale)
            if name not in self.nested:
                self._spans[name] = span
        return span

    def box(self, start: Array | None) -> tuple[Array, Array]:
        """Return the unit box. But where an interval is one point, there is nothing to look for."""
        lower, upper = np.zeros((2, len(self.free), self.size))
        upper += 1.0
        for j, name in enumerate(self.free):
            if name not in self.nested and (point := self.span(name, self.scope).point) is not None:
                position = 0.5 if start is None else start[j]
                np.copyto(lower[j], position, where=point)
                np.copyto(upper[j], position, where=point)
        return lower, upper

    def choose(self, positions: Sequence[Quantity] | Array, /, **levels: Quantity) -> Scope:
        """Return the scope in which each free control has the given position, or else level."""
        if not self.free and not levels:
            return self._only_scope
        scope, empty = Scope(self.model.wiring, levels, self.scope), None
        names = [name for name in self.free if name not in levels] if levels else self.free
        for name, position in zip(names, positions, strict=True):
            span = self.span(name, scope)
            level = span.level(position)
            for kink in self.kinks.get(name, ()):
                level = following(np.where(position == kink.position, kink.level, level), level)
            scope.give(name, level)
            if span.empty is not None:
                empty = span.empty if empty is None else empty | span.empty
        scope.empty = self._or_violated(empty, scope)
        scope.shape = (self.size,)
        for chosen in (*positions, *levels.values()):
            shape: Any = getattr(chosen, "shape", ())
            if len(shape) == 2:
                scope.shape = shape[0], self.size
        return scope

    def outcomes(self, scope: Scope) -> Outcomes:
        """Return tomorrow's states and their chances, after the choice in `scope`."""
        if scope.outcomes is None:
            scope.outcomes = outcomes(self.model, scope, self.exogenous, self._check_landing)
        return scope.outcomes

    def expect(self, scope: Scope, continuation: ContinuationValue) -> Quantity:
        """Return the expectation of tomorrow's value, times the discount if that is random."""
        if self._one_draw and self._one_draw[0].size < self.size and scope is self._only_scope:
            fewer, like = self._one_draw
            fewer.t = self.t  # A copy may serve another period.
            values = fewer.expect(fewer.choose([]), continuation)
            if not is_traced(values):
                return spread(values, (fewer.size,))[like]
        points, discrete, _, shape = self.outcomes(scope)
        values = continuation(points, discrete, shape)
        if self.model.has_kernel:
            values = weighted(scope.drawn_discount, values)
        return self._mean(scope, values, self.model.risk_exponent)

    def discount(self, scope: Scope) -> Quantity:
        """Return the discount after the choice in `scope`; its mean, if it is random."""
        if not self.model.has_kernel:
            return scope[DISCOUNT]
        self.outcomes(scope)
        return scope[DISCOUNT] * self._mean(scope, scope.drawn_discount, 0.0)

    def expectation(self, name: str, scope: Scope) -> Quantity:
        """Return one of the model's `expectations`, in any scope that knows the controls."""
        if name not in self.model.expected:
            return np.zeros(self.size)
        points, discrete, _, shape = self.outcomes(own := self._chosen(scope))
        return self._mean(own, self.model.expected[name](points, discrete, shape), 0.0)

    def mean_of(self, key: Key, scope: Scope) -> Quantity:
        """Return the mean of a function of tomorrow's draws, in any such scope."""
        own = self._chosen(scope)
        drawn = Scope(self.model.wiring, self.model.shock_nodes.values, own)
        return self._mean(own, drawn[key], 0.0)

    def _chosen(self, scope: Scope) -> Scope:
        levels = [scope[control] for control in self.model.intervals]
        shape = np.broadcast_shapes(self.size, *(x.shape for x in levels if type(x) is np.ndarray))
        own = Scope(self.model.wiring, {}, scope)
        own.shape, own.strict = shape, False
        return own

    def _mean(self, scope: Scope, values: Quantity, exponent: Quantity) -> Quantity:
        _, _, chances, shape = self.outcomes(scope)
        if chances is None:
            return values
        shock_nodes = self.model.shock_nodes
        if (
            chances is shock_nodes.fixed
            and shock_nodes.possible
            and not (exponent or is_traced(values))
        ):
            values = (
                values if getattr(values, "shape", ()) == shape else np.broadcast_to(values, shape)
            )
            return chances.ravel().dot(values.reshape(shape[0], -1)).reshape(scope.shape)
        values = expectation(values, chances, shape, exponent)
        return values if is_traced(values) else values.reshape(scope.shape)

    def combine(self, scope: Scope, expected: Quantity | None, bias: float = 1.0) -> Quantity:
        """Return today's reward together with an expected continuation value, if there is one."""
        total = scope[REWARD]
        if self.model.bequeaths and (is_traced(bias) or bias != 1):
            total = scope[FLOW] + bias * scope[LEGACY]
        if self.model.recursive:
            elasticity = self.model.constants[ELASTICITY]
            total = epstein_zin(total, scope[DISCOUNT], expected, elasticity)
        elif expected is not None:
            total = total + weighted(weighted(bias, scope[DISCOUNT]), expected)
        return total if scope.empty is None else np.where(scope.empty, -np.inf, total)

    def choice_value(
        self, scope: Scope, continuation: ContinuationValue | None, bias: float = 1.0
    ) -> Quantity:
        """Return the reward plus the discounted expected value, after the choice in `scope`."""
        return self.combine(scope, continuation and self.expect(scope, continuation), bias)

    def describe(self, flagged: Any, choices: bool = True) -> str:
        """Name the first of the flagged problems by its state, and count the others."""
        index = np.flatnonzero(flagged)
        names = [*self.model.space.names, *self.model.space.seen] + list(
            self.model.choices
        ) * choices
        shown = {name: self.given[name][index[0]] for name in names}
        others = len(index) - 1
        more = f" (and {others} more point{'s' * (others > 1)})" * (others > 0)
        return show_state(shown if self.t is None else shown | {"t": self.t}) + more

    @cached_property
    def _only_scope(self) -> Scope:
        """With nothing to choose, one scope serves every step, and keeps its next states."""
        scope = Scope(self.model.wiring, {}, self.scope)
        scope.empty, scope.shape = self._or_violated(None, scope), (self.size,)
        return scope

    def _or_violated(self, empty: Quantity | None, scope: Scope) -> Quantity | None:
        """Add to the choices that are infeasible those that break a constraint."""
        for key in self.model.constraints:
            violated = np.logical_not(scope[key] >= 0)
            empty = violated if empty is None else empty | violated
        return empty

    @cached_property
    def exogenous(self) -> tuple[Array | None, Array]:
        """The part of tomorrow's chances and discrete states that no choice affects."""
        return exogenous(self.model, self.discrete)

    def _check_landing(self, name: str, draws: Scope, fine: Any, shape: tuple[int, ...]) -> None:
        """Refuse a discrete transition that misses, unless it is never taken."""
        if self.t is not None and self.t + 1 == self.model.horizon and self.model.terminal is None:
            return
        scope = draws if draws.shape else draws.parent
        assert scope is not None
        matters = (self.combine(scope, None) > -np.inf) & (scope[DISCOUNT] != 0)
        if is_traced(matters, fine):
            return  # The choice that is made will be checked.
        lost = np.broadcast_to(matters & ~fine, shape).reshape(-1, self.size)
        if lost.any():
            landing = np.broadcast_to(draws[transition_of(name)], shape).reshape(lost.shape)
            raise ModelError(
                f"the transition of '{name}' gives {landing.T[lost.T][0]} at "
                f"{self.describe(lost.any(axis=0))}, which is none of its values "
                f"{brief(self.model.space.discrete[name])}. Add that value, cap the transition "
                "with np.minimum or np.clip, or give that choice the reward -inf."
            )


def show_state(state: Mapping[str, Any]) -> str:
    """Write a state as messages do."""
    parts = [f"{n}={v:.6g}" if isinstance(v, float) else f"{n}={v}" for n, v in state.items()]
    return ", ".join(parts) or "the only state"


def _part(values: Array, index: Any) -> Array:
    part = values[index]
    part.flags.writeable = False
    return part
