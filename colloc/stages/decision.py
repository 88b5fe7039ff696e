"""The result of a max step, and what follows from holding it fixed."""

from __future__ import annotations

import copy
import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from colloc.basis.base import Basis
from colloc.linear.moves import Moves
from colloc.model.keys import DISCOUNT, ELASTICITY, Name
from colloc.model.preferences import expectation
from colloc.model.wiring import Scope
from colloc.problems.problem import Problem
from colloc.stages.choose import choose, log_chance_slopes
from colloc.support.arrays import Array, product, spread
from colloc.support.caching import cached_property
from colloc.tables.table import Continuation, Table


class Hint(NamedTuple):
    """What one max step hands to the next.

    Attributes
    ----------
    positions, choice_values
        Where each problem's best continuous controls were, and what they gave.
    multimodal
        Whether the objective has shown rival peaks, so that every max step must be global.
    """

    positions: Array | None = None
    multimodal: bool = False
    choice_values: Array | None = None


class Deferred(NamedTuple):
    """A continuation value that is an attribute of its `owner`, made only if something reads it."""

    owner: Any
    name: str


class Decision:
    """The best choice at each of a batch of states.

    Attributes
    ----------
    positions, choice_values
        For each state and discrete choice, the best continuous controls and their objective.
    chances
        The probability of each draw that is seen first and each discrete choice, by state; None
        where there is just one problem for each state.
    best
        The objective's maximum, by state.
    optimal
        Whether the choice responds to `continuation`, or is merely valued under it.
    multimodal
        As for a `Hint`.
    memo
        What later code has worked out from it, by type.
    """

    def __init__(
        self,
        problem: Problem,
        continuation: Continuation | Deferred | None,
        positions: Array,
        choice_values: Array,
        multimodal: bool = False,
    ) -> None:
        self.problem, self._continuation = problem, continuation
        self.positions, self.choice_values = positions, choice_values
        self.best, self.chances = choose(problem.model, choice_values)
        if (draws := problem.draws) is not None:
            own = np.ones((len(self.best), 1)) if self.chances is None else self.chances
            joint = own.reshape(-1, len(draws), own.shape[1]) * draws[:, None]
            self.chances, best = (
                joint.reshape(-1, problem.per_state),
                self.best.reshape(-1, len(draws)).T,
            )
            self.best = expectation(best, draws[:, None], best.shape, problem.model.risk_exponent)
        self.optimal, self.multimodal = True, multimodal
        self.memo: dict[type, Any] = {}

    @classmethod
    def at(cls, problem: Problem, continuation: Continuation | None, positions: Array) -> Decision:
        """Return the decision whose continuous controls are known, so that it takes no search."""
        scope = problem.choose(positions)
        values = spread(
            problem.choice_value(scope, continuation, problem.model.bias), (problem.size,)
        )
        return cls(problem, continuation, positions, np.fmax(values, -np.inf))

    @property
    def continuation(self) -> Continuation | None:
        """What it responds to, or is valued under."""
        later = self._continuation
        return getattr(*later) if isinstance(later, Deferred) else later

    @property
    def hint(self) -> Hint:
        """What it tells a max step on the same problems."""
        return Hint(self.positions, self.multimodal, self.choice_values)

    @cached_property
    def values(self) -> Array:
        """The value of each state, which differs from `best` under present bias."""
        return self.best if self.problem.model.bias == 1 else self.follow(self.continuation)

    @cached_property
    def index(self) -> Any:
        """The problems that are chosen with positive probability."""
        return slice(None) if self.chances is None else np.flatnonzero(self.chances)

    @cached_property
    def chosen(self) -> Problem:
        """Those problems."""
        return self.problem if self.chances is None else self.problem.take(self.index)

    @cached_property
    def scope(self) -> Scope:
        """Their scope, at the best controls."""
        return self.chosen.choose(self.positions[:, self.index])

    @cached_property
    def weights(self) -> Any:
        """Their probabilities."""
        return 1.0 if self.chances is None else self.chances.ravel()[self.index]

    @cached_property
    def starts(self) -> Array:
        """Where each state's chosen problems begin."""
        if self.chances is None:
            return np.arange(len(self.best) + 1)
        return np.concatenate([[0], np.count_nonzero(self.chances, axis=1).cumsum()])

    def average(self, values: Any) -> Array:
        """Average what the chosen problems give over each state's discrete choices."""
        flat = spread(values, (self.chosen.size,))
        if len(flat) == len(self.best):
            return flat
        return np.add.reduceat(flat * self.weights, self.starts[:-1])

    def follow(self, continuation: Continuation | None) -> Array:
        """Return the value of making this choice today, and having `continuation` tomorrow."""
        choice_values = self.chosen.choice_value(self.scope, continuation)
        risk_coefficient = self.problem.model.risk_exponent
        if risk_coefficient and self.problem.draws is not None:
            terms = risk_coefficient * np.fmax(choice_values, -np.inf) + np.log(self.weights)
            return np.logaddexp.reduceat(terms, self.starts[:-1]) / risk_coefficient
        values = np.fmax(self.average(choice_values), -np.inf)
        return values + self._tastes if any(self.problem.model.scales) else values

    def under(self, continuation: Continuation | None) -> Decision:
        """Return the same choice, valued under another continuation value."""
        values = self.follow(continuation)
        other = copy.copy(self)
        other._continuation, other.values, other.optimal = continuation, values, False
        return other

    def moves(self, factor: Any = 1.0, scope: Scope | None = None) -> Moves:
        """Return the next states, weighted by their probabilities times `factor`."""
        points, discrete, chances, shape = self.chosen.outcomes(scope or self.scope)
        weights = factor if self.chances is None else factor * self.weights
        weights = weights if chances is None else weights * chances

        def flat(values: Any, dtype: type = float) -> Array:
            array = spread(values, shape, dtype)
            return array if chances is None else array.reshape(shape[0], -1).T.ravel()

        weights, points = flat(weights), [flat(x) for x in points]
        # A choice that ends the problem, or whose value is -inf, needs no continuation value.
        idle = ~np.isfinite(sum(points, weights)) | (weights == 0)
        if idle.any():
            weights = np.where(idle, 0.0, weights)
            axes = self.problem.model.space.basis.axes
            points = [np.where(idle, a.lower, x) for a, x in zip(axes, points, strict=True)]
        count = 1 if chances is None else shape[0]
        return Moves(self.starts * count, points, flat(discrete, np.int64), weights)

    def overshoot(self, basis: Basis) -> Array:
        """Return how far the next states that matter lie beyond each end of each axis."""
        points, _, chances, _ = self.chosen.outcomes(self.scope)
        distances = np.zeros((len(points), 2))
        for k, (axis, x) in enumerate(zip(basis.axes, points, strict=True)):
            x, slack = np.asarray(x), 1e-9 * (axis.upper - axis.lower)
            if not max(axis.lower - x.min(), x.max() - axis.upper) <= slack:
                weights = self.discounts * self.weights * (1 if chances is None else chances)
                x = np.where((weights > 1e-12) & np.isfinite(x), x, axis.lower)
                beyond = np.array([axis.lower - x.min(), x.max() - axis.upper])
                distances[k] = np.where(beyond > slack, beyond, 0.0)
        return distances

    @property
    def discounts(self) -> Array:
        """The discount of each chosen problem; zero where no choice is better than ``-inf``."""
        return self.chosen.discount(self.scope) * (self.choice_values[self.index] > -np.inf)

    def response(self, continuation: Table, scope: Scope | None = None) -> Array:
        """Return the choice value's derivative in the table at each next state, per chance."""
        problem, scope = self.chosen, scope or self.scope
        slope = scope[DISCOUNT]
        if problem.model.has_kernel:
            problem.outcomes(scope)
            slope = slope * scope.drawn_discount
        if problem.model.risk_exponent and problem.draws is not None:
            choice_values = problem.choice_value(scope, continuation)
            values = self.follow(continuation).repeat(np.diff(self.starts))
            slope = slope * np.exp(problem.model.risk_exponent * (choice_values - values))
        if not continuation.transform.positive:
            return slope
        points, discrete, _, shape = problem.outcomes(scope)
        transformed, model = continuation.transformed(points, discrete, shape), problem.model
        if model.recursive:
            expected = problem.expect(scope, continuation)
            rho = 1 - 1 / model.constants[ELASTICITY]
            slope = slope * np.exp(rho * (expected - problem.combine(scope, expected)))
            slope = slope * np.exp(
                model.risk_exponent
                * (continuation.transform.inverse(transformed, discrete) - expected)
            )
        return slope * continuation.transform.marginal(transformed, discrete)

    def given(self, fixed: Mapping[str, Array]) -> Decision:
        """Return the decision that takes the most likely of the choices that agree with `fixed`."""
        if self.chances is None:
            return self
        model, choice_values = self.problem.model, self.choice_values.reshape(self.chances.shape)
        if not fixed:
            return self.taking(self.chances.argmax(axis=1))
        if len(fixed) == len(model.choices):
            own: Any = [fixed[name] for name in model.choices]
            return self.taking(np.ravel_multi_index(own, [*map(len, model.choices.values())]))  # type: ignore[arg-type]
        digits = product(*(np.arange(len(values)) for values in model.choices.values()))
        agrees = np.ones(choice_values.shape, dtype=bool)
        for name, digit in zip(model.choices, digits, strict=True):
            agrees &= digit == fixed[name][:, None] if name in fixed else True
        odds = 2.0 * agrees + np.asarray(
            choose(model, np.where(agrees, choice_values, -np.inf).ravel())[1]
        )
        return self.taking(odds.argmax(axis=1))

    def each_alone(self) -> Decision:
        """Return the decision in which each problem is a state of its own, and so is chosen."""
        alone = object.__new__(Decision)
        own = {name: vars(self)[name] for name in ("problem", "_continuation", "positions")}
        vars(alone).update(
            own, choice_values=self.choice_values, best=self.choice_values, chances=None
        )
        return alone

    def taking(self, option: Array) -> Decision:
        """Return the decision that takes the given combination of discrete choices for sure."""
        picked = Decision(self.problem, self._continuation, self.positions, self.choice_values)
        picked.chances = 1.0 * (
            np.arange(math.prod(map(len, self.problem.model.choices.values()))) == option[:, None]
        )
        return picked

    def log_chance_slopes(self, changes: Array) -> Array:
        """Return how each problem's log probability moves with each row of `changes` in value."""
        return log_chance_slopes(self.problem.model, self.choice_values, changes)

    def marginal(self, name: str) -> Array:
        """Return the probabilities of one discrete choice, a row for each state."""
        choices = self.problem.model.choices
        assert self.chances is not None
        draws = self.problem.per_state // self.problem.model.options
        joint = self.chances.reshape(len(self.best), draws, *map(len, choices.values())).sum(axis=1)
        return joint.sum(axis=tuple(k + 1 for k, other in enumerate(choices) if other != name))

    def of_alternatives(self, name: str) -> Array:
        """Return the value of each alternative of one discrete choice, a row for each state."""
        model, draws = self.problem.model, self.problem.draws
        digits = product(*(np.arange(len(values)) for values in model.choices.values()))
        own, found = digits[list(model.choices).index(name)], []
        for k in range(len(model.choices[name])):
            alone = np.where(own == k, self.choice_values.reshape(-1, model.options), -np.inf)
            best = choose(model, alone.ravel())[0]
            if draws is not None:
                best = best.reshape(-1, len(draws)).T
                best = expectation(best, draws[:, None], best.shape, model.risk_exponent)
            found.append(best)
        return np.stack(found, axis=-1)

    def quantity(self, name: Name) -> Array:
        """Return a state, a control or a definition in each of the chosen problems."""
        return np.broadcast_to(self.scope[name], (self.chosen.size,))

    @cached_property
    def _tastes(self) -> Array:
        """The expected taste shock of the alternatives that are chosen."""
        return np.nan_to_num(self.best - self.average(self.choice_values[self.index]))


class Lapse(Decision):
    """What a naive agent does in place of a `plan`, whose value is still the one believed in."""

    def __init__(self, made: Decision, plan: Callable[[], Decision]) -> None:
        vars(self).update(vars(made), _plan=plan)

    _plan: Callable[[], Decision]

    @cached_property
    def values(self) -> Array:
        """The value of each state under the plan."""
        return self._plan().values
