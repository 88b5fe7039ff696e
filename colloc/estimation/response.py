"""The derivatives of a decision, given those of the model and of its future."""

from __future__ import annotations

import numpy as np

from colloc.core import ContinuationValue, Decision
from colloc.estimation.first_order import may_rest_on_a_kink, share_slopes
from colloc.estimation.variation import Variation
from colloc.graph.program import expand, value_of
from colloc.graph.traced import Quantity, variable
from colloc.model.keys import probs_of
from colloc.model.wiring import Scope
from colloc.shocks.quadrature import has_fixed_probs
from colloc.support.arrays import Array, spread
from colloc.support.caching import cached_property


class Response:
    """How a `Decision` moves. Every result has a first axis of directions.

    Parameters
    ----------
    later
        The traced future.
    at_nodes
        Whether the states move with the domain, or are held fixed.
    positions
        The derivatives of the positions, if the decision is not the best response to its future.
    """

    def __init__(
        self,
        variation: Variation,
        best: Decision,
        later: ContinuationValue | None,
        at_nodes: bool,
        positions: Array | None = None,
    ) -> None:
        self._variation, self._best, self._later = variation, best, later
        self._at_nodes, self._given = at_nodes, positions
        self._problem = variation.problem(best.problem, at_nodes)

    @cached_property
    def positions(self) -> Array:
        """The derivatives of the best positions, by control and problem."""
        variation, best = self._variation, self._best
        if self._given is not None:
            return self._given
        if not best.positions.size:
            return np.zeros((len(variation.steps), *best.positions.shape))
        return share_slopes(variation, best, self._later, self._at_nodes)

    @cached_property
    def choice_values(self) -> Array:
        """The derivatives of each problem's objective."""
        best, problem = self._best, self._problem
        # By the envelope theorem, positions at a smooth peak or at a bound may as well stay.
        stay = self._given is None and not may_rest_on_a_kink(best)
        scope = problem.choose(best.positions) if stay else self._scope
        return self._feasible(problem.choice_value(scope, self._later, problem.model.bias))

    def values(self) -> tuple[Array, Array]:
        """Return the value of each state, and its derivatives."""
        best, bias = self._best, self._problem.model.bias
        slopes = self._logit[0]
        if self._variation.model.bias != 1 or bias is not self._variation.model.bias:
            # Earlier selves add to today's objective the part of the future that it leaves out.
            choice_value = self._problem.choice_value(self._scope, self._later)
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
        return np.where(starved, np.inf, y.gradient[n]), y.hessian[n, n + 1 :] + moved

    def quantity(self, name: str) -> Array:
        """Return the derivatives of a state, a control or a definition in each problem."""
        return self._variation.slopes([self._scope[name]], self._best.choice_values.shape)[0]

    def chances(self) -> Array:
        """Return the derivatives of each problem's probability."""
        best = self._best
        if not any(self._variation.model.scales):
            return np.zeros((len(self._variation.steps), best.problem.size))
        assert best.chances is not None
        return np.where(best.chances.ravel() > 0, best.chances.ravel() * self._logit[1], 0.0)

    def log_chances(self, at: Array, draws: dict[str, Array]) -> Array:
        """Return the derivatives of the log probability of some problems and their draws."""
        variation, slopes = self._variation, self._logit[1][:, at]
        for name, digits in draws.items():
            if has_fixed_probs(variation.model.space.shocks[name]):
                slopes = slopes + variation.log_probs(name)[:, digits]
            else:
                logs = [np.log(chance) for chance in self._scope[probs_of(name)]]
                found = variation.slopes(logs, self._best.choice_values.shape)
                slopes = slopes + np.array(found)[digits, :, at].T
        return slopes

    def moves(self) -> tuple[list[Array], Array]:
        """Return the derivatives of its `Moves`: of points within the domain, and of weights."""
        best, count = self._best, len(self._variation.steps)
        points, _, chances, shape = self._problem.outcomes(self._scope)
        *slopes, weights = (
            slope.reshape(count, -1, best.problem.size)[..., best.index]
            for slope in self._variation.slopes(
                [*self._variation.carried(points, -1), chances], shape
            )
        )
        places, _, own, shape = best.chosen.outcomes(best.scope)
        own = np.broadcast_to(1.0 if own is None else own, shape).reshape(weights.shape[1:])
        weights = weights * best.weights + own * self.chances()[:, None, best.index]
        real = np.isfinite(np.broadcast_to(sum(places), shape)).reshape(own.shape)

        def flat(slope: Array) -> Array:
            return np.where(real, slope, 0.0).swapaxes(1, 2).reshape(count, -1)

        return [*map(flat, slopes)], flat(weights)

    @cached_property
    def _scope(self) -> Scope:
        """The scope at positions that move as the best ones do."""
        pairs = zip(self._best.positions, self.positions.swapaxes(0, 1), strict=True)
        return self._problem.choose([self._variation.line(*pair) for pair in pairs])

    @cached_property
    def _logit(self) -> tuple[Array, Array]:
        """The derivatives of each state's expected maximum, and of each problem's log probability.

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
        return slopes, logs.reshape(count, -1)

    def _feasible(self, choice_value: Quantity) -> Array:
        (slopes,) = self._variation.slopes([choice_value], self._best.choice_values.shape)
        return np.where(self._best.choice_values > -np.inf, slopes, 0.0)
