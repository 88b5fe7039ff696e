"""The derivatives of a decision, given those of the model and of its future."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from colloc.core import ContinuationValue, Decision, Problem
from colloc.derivatives.built import SEEN_PROBS
from colloc.derivatives.first_order import may_rest_on_a_kink, position_slopes
from colloc.derivatives.variation import Variation
from colloc.graph.program import expand, value_of
from colloc.graph.traced import Quantity, is_traced, variable
from colloc.model.keys import Name, probs_of
from colloc.model.preferences import expectation
from colloc.model.wiring import Scope
from colloc.support.arrays import Array, spread
from colloc.support.caching import cached_property


class Future(NamedTuple):
    """A continuation value and the model's `expectations`, as functions that can be traced."""

    value: ContinuationValue | None
    expected: dict[str, ContinuationValue]


class Response:
    """How a `Decision` moves. Every result has a first axis of directions.

    Parameters
    ----------
    future
        What the decision responds to, traced.
    at_nodes
        Whether the states move with the domain, or are held fixed.
    positions
        The derivatives of the positions, if the decision is not the best response to its future.
    seen
        By name, those of each problem's seen shocks or states, if they are not held fixed.
    """

    def __init__(
        self,
        variation: Variation,
        best: Decision,
        future: Future,
        at_nodes: bool,
        positions: Array | None = None,
        seen: Mapping[str, Array] | None = None,
    ) -> None:
        self._variation, self._best, (self._later, self._expected) = variation, best, future
        self._at_nodes, self._given, self._seen = at_nodes, positions, dict(seen or {})
        problem, space = best.problem, variation.model.space
        for name in space.seen if problem.draws is not None else ():
            if variation.moves(name, "values"):
                slopes = variation.built(name, "values", space.seen[name])
                self._seen[name] = slopes[:, self._draws]
        self._problem = self._twin(None)

    @cached_property
    def positions(self) -> Array:
        """The derivatives of the best positions, by control and problem."""
        variation, best = self._variation, self._best
        if self._given is not None:
            return self._given
        if not best.positions.size:
            return np.zeros((len(variation.steps), *best.positions.shape))
        return position_slopes(variation, best, self._later, self._twin)

    @cached_property
    def choice_values(self) -> Array:
        """The derivatives of each problem's objective."""
        best, problem = self._best, self._problem
        # By the envelope theorem, positions at a smooth peak or at a bound may as well stay.
        stay = self._given is None and not may_rest_on_a_kink(best)
        scope = problem.choose(best.positions) if stay else self.scope
        return self._feasible(problem.choice_value(scope, self._later, problem.model.bias))

    def values(self) -> tuple[Array, Array]:
        """Return the value of each state, and its derivatives."""
        best, bias = self._best, self._problem.model.bias
        values, slopes = self._logit[0]
        slopes = self._over_draws(values, slopes, self._problem.model.risk_exponent)
        if is_traced(bias) or bias != 1:
            # Earlier selves add to today's objective the part of the future that it leaves out.
            choice_value = self._problem.choice_value(self.scope, self._later)
            chances = 1.0 if best.chances is None else best.chances.ravel()
            extra = np.nan_to_num(
                spread(value_of(choice_value), best.choice_values.shape) - best.choice_values
            )
            moved = np.where(
                chances, chances * (self._feasible(choice_value) - self.choice_values), 0.0
            )
            moved += self.chances() * extra
            slopes = slopes + moved.reshape(*slopes.shape, -1).sum(axis=-1)
        return best.values, slopes

    def marginals(self) -> tuple[Array, Array]:
        """Return the derivative of the value in the one continuous state, and its derivatives."""
        best, steps, space = self._best, self._variation.steps, self._variation.model.space
        (name,), (axis,), n = space.continuous, space.basis.axes, len(best.positions)
        x, positions = variable(best.problem.given[name]), [*map(variable, best.positions)]
        problem = self._problem.varied(**{name: x + self._variation.drift(name, x.node.payload)})
        choice_value = problem.choice_value(problem.choose(positions), self._later)
        variables = [*positions, x, *steps]
        (y,) = expand([choice_value], variables)
        # Where an interval is one point, what counts is the best position just inside the domain.
        idle = (y.gradient[:n] == 0) & (y.hessian.diagonal().T[:n] == 0)
        if idle.any():
            corners = y.hessian[:n, n] * np.sign(axis.lower + axis.upper - 2 * x.node.payload) > 0
            at = [
                *np.where(idle, corners, best.positions),
                *(v.node.payload for v in variables[n:]),
            ]
            (y,) = expand([choice_value], variables, at=at)
        moved = np.where(self.positions != 0, y.hessian[:n, n] * self.positions, 0.0).sum(axis=1)
        starved = np.isnan(y.gradient[n]) | (best.choice_values == -np.inf)
        marginals = np.where(starved, np.inf, y.gradient[n])
        slopes = self._over_draws(marginals, y.hessian[n, n + 1 :] + moved, 0.0)
        return best.average(marginals[best.index]), slopes

    def quantity(self, name: Name) -> Array:
        """Return the derivatives of a state, a control or any function in each problem."""
        return self._variation.slopes([self.scope[name]], self._best.choice_values.shape)[0]

    def probs(self, name: str) -> Array:
        """Return those of the chances that a function gives a shock's values, by value."""
        shape = self._best.choice_values.shape
        return np.stack(self._variation.slopes(self.scope[probs_of(name)], shape), axis=1)

    def chances(self) -> Array:
        """Return the derivatives of each problem's probability."""
        best, variation = self._best, self._variation
        slopes = np.zeros((len(variation.steps), best.problem.size))
        if best.chances is None:
            return slopes
        slopes = self._logit[1] if any(variation.model.scales) else slopes
        if (draws := best.problem.draws) is not None and variation.moves(*SEEN_PROBS):
            slopes = slopes + (variation.built(*SEEN_PROBS, draws) / draws)[:, self._draws]
        return np.where(best.chances.ravel() > 0, best.chances.ravel() * slopes, 0.0)

    def average(self, name: Name) -> Array:
        """Return the derivatives of a function's mean over each state's draws and choices."""
        best, levels = self._best, np.zeros(self._best.problem.size)
        levels[best.index] = best.quantity(name)
        slopes = self.chances() * levels
        slopes[:, best.index] += best.weights * self.quantity(name)[:, best.index]
        return slopes.reshape(len(slopes), len(best.best), -1).sum(axis=-1)

    @property
    def outcomes(self) -> Any:
        """Tomorrow's states and their chances, traced."""
        return self._problem.outcomes(self.scope)

    def moves(self) -> tuple[list[Array], Array]:
        """Return the derivatives of its `Moves`: of points within the domain, and of weights."""
        best, count = self._best, len(self._variation.steps)
        points, _, chances, shape = self.outcomes
        *slopes, weights = (
            slope.reshape(count, -1, best.problem.size)[..., best.index]
            for slope in self._variation.slopes(
                [*self._variation.later.carried(points, -1), chances], shape
            )
        )
        places, _, own, shape = best.chosen.outcomes(best.scope)
        own = np.broadcast_to(1.0 if own is None else own, shape).reshape(weights.shape[1:])
        weights = weights * best.weights + own * self.chances()[:, None, best.index]
        real = np.isfinite(np.broadcast_to(sum(places), shape)).reshape(own.shape)

        def flat(slope: Array) -> Array:
            return np.where(real, slope, 0.0).swapaxes(1, 2).reshape(count, -1)

        return [*map(flat, slopes)], flat(weights)

    def _twin(self, index: Array | None) -> Problem:
        """Return some of the problems, or all, traced."""
        variation, own = self._variation, self._best.problem
        own, some = (own, slice(None)) if index is None else (own.take(index), index)
        names = variation.model.space.continuous * self._at_nodes
        moved = (
            dict(zip(names, variation.carried([own.given[n] for n in names]), strict=True))
            if names
            else {}
        )
        for name, slopes in self._seen.items():
            moved[name] = variation.line(
                moved.get(name, own.given[name]), _unless_zero(slopes, some)
            )
        return variation.twin(own, moved, self._expected)

    @property
    def _draws(self) -> Array:
        """Which draw each problem has seen, if each state comes with all of them."""
        problem = self._best.problem
        return np.arange(problem.size) % problem.per_state // problem.model.options

    def _over_draws(self, values: Array, slopes: Array, exponent: Quantity) -> Array:
        """Return the derivatives of the mean over the draws that are seen, if there are any."""
        variation, draws = self._variation, self._best.problem.draws
        if draws is None:
            return slopes
        both = np.vstack([values, slopes]).reshape(1 + len(slopes), -1, 1, len(draws))
        values, *rows = both.swapaxes(1, 3)
        chances = variation.traced.space.seen_probs[:, None, None]  # type: ignore[index]
        mean = expectation(variation.line(values, rows), chances, values.shape, exponent)
        return variation.slopes([mean], values.shape[-1:])[0]

    @cached_property
    def scope(self) -> Scope:
        """The scope at positions that move as the best ones do."""
        pairs = zip(self._best.positions, self.positions.swapaxes(0, 1), strict=True)
        return self._problem.choose([self._variation.line(*pair) for pair in pairs])

    @cached_property
    def _logit(self) -> tuple[tuple[Array, Array], Array]:
        """The expected maximum with its derivatives, and those of each log probability.

        In a nest, ``v = scale * log(sum(exp(w / scale)))`` and ``log p = (w - v) / scale``.
        """
        variation, count = self._variation, len(self._variation.steps)
        model = variation.model
        shape = [len(values) for values in model.choices.values()]
        values = self._best.choice_values.reshape(-1, *shape)
        slopes = self.choice_values.reshape(count, *values.shape)
        logs, by_scale = np.zeros(slopes.shape), variation.slopes(variation.traced.scales, (1,))
        for depth, (scale, growth) in enumerate(
            zip(model.scales[::-1], by_scale[::-1], strict=True)
        ):
            if scale > 0:
                top = values.max(axis=-1, keepdims=True)
                odds = np.fmax((values - top) / scale, -np.inf)
                total = np.log(np.exp(odds).sum(axis=-1, keepdims=True))
                own, values = np.fmax(odds - total, -np.inf), (top + scale * total)[..., 0]
                slopes = slopes - growth.reshape(count, *[1] * own.ndim) * own
                mean = np.where(own > -np.inf, np.exp(own) * slopes, 0.0).sum(axis=-1)
                gains = (slopes - mean[..., None]) / scale
                logs += gains.reshape(gains.shape + (1,) * depth)
            else:
                first = values.argmax(axis=-1)[None, ..., None]
                mean, values = np.take_along_axis(slopes, first, -1)[..., 0], values.max(axis=-1)
            slopes = mean
        return (values, slopes), logs.reshape(count, -1)

    def _feasible(self, choice_value: Quantity) -> Array:
        (slopes,) = self._variation.slopes([choice_value], self._best.choice_values.shape)
        return np.where(self._best.choice_values > -np.inf, slopes, 0.0)


def _unless_zero(slopes: Array, index: Any) -> list[Array | None]:
    return [row[index] if row.any() else None for row in slopes]
