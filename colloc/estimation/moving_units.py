"""How the units of a value function move with parameters.

A certainty equivalent depends on gamma, and on the discount and the weights through its annuity.
Coefficients are in those units, so their derivatives include the units' own.
"""

from __future__ import annotations

from collections.abc import Collection
from typing import Any

import numpy as np

from colloc.core import CertaintyEquivalent, Horizon, InverseMarginal, Transform
from colloc.estimation.variation import Variation
from colloc.graph.program import value_of
from colloc.graph.traced import Quantity, is_traced
from colloc.model.keys import DISCOUNT, TERMINAL, TERMINAL_WEIGHT, WEIGHT
from colloc.model.wiring import Scope
from colloc.support.arrays import Array, spread
from colloc.support.caching import cached_property


class MovingUnits:
    """Traces the units of each period, given what lies ahead of each."""

    def __init__(self, variation: Variation, horizons: list[Horizon]) -> None:
        self._variation, self._horizons = variation, horizons
        self._discrete_count = variation.model.space.discrete_count

    def of(self, units: Transform, t: int | None, chains: Collection[str]) -> Transform:
        """Return the traced units of period `t`'s value, in expectation over some chains."""
        model, traced = self._variation.model, self._variation.traced
        gamma: Any = traced.gamma
        if isinstance(units, InverseMarginal) and model.gamma:
            return InverseMarginal(gamma)
        if not isinstance(units, CertaintyEquivalent) or model.recursive:
            return units
        pairs = zip(self._horizons[t or 0], self._slopes[t or 0], strict=True)
        slopes = [self._expected(chains, value, slope) for value, slope in pairs]
        annuity, offset = map(self._line, (units.annuity, units.offset), slopes)
        return CertaintyEquivalent(gamma, traced.shifted, annuity, offset)

    def annuity(self, t: int) -> Quantity:
        """Return the traced annuity of each discrete state."""
        annuity = spread(self._horizons[t].annuity, (self._discrete_count,))
        return self._line(annuity, self._slopes[t].annuity)

    def held(self, units: Transform, traced: Transform, values: Array, slopes: Array) -> Array:
        """Return the derivatives of what the units hold, from those of the values at the nodes."""
        if not units.positive:
            return slopes
        held = units(values)
        released = traced.inverse(held.ravel(), np.arange(held.size) % self._discrete_count)
        (own,) = self._variation.slopes([released], (held.size,))
        # Where there is nothing to consume, that stays so.
        return np.where(held > 0, (slopes - own.reshape(slopes.shape)) * units.slope(held), 0.0)

    @cached_property
    def _slopes(self) -> list[Horizon]:
        """Differentiate ``ahead = flow + discount * Π later``, for annuities and offsets alike."""
        model, chains = self._variation.model, self._variation.model.space.chains
        if model.horizon is None:
            annuity, none = self._horizons[0].annuity, self._zeros()
            beta, push = self._step(None, Horizon(annuity, 0.0), Horizon(none, none))
            if not np.ndim(annuity):
                return [Horizon(push.annuity / (1 - beta), none)]
            matrix = (
                np.eye(self._discrete_count)
                - beta[:, None] * model.space.transition_matrix(chains).to_sparse().toarray()
            )
            return [Horizon(np.linalg.solve(matrix, push.annuity.T).T, none)]
        later, slopes = self._terminal()
        found = []
        for t in reversed(range(model.horizon)):
            later, slopes = self._horizons[t], self._step(t, later, slopes)[1]
            found.append(slopes)
        return found[::-1]

    def _step(self, t: int | None, later: Horizon, slopes: Horizon) -> tuple[Array, Horizon]:
        """Return the discounts of a period, and the derivatives of what lies ahead of it."""
        space, scope = self._variation.model.space, self._scope(t)
        keys, shape = (DISCOUNT, WEIGHT), (self._discrete_count,)
        by_discount, by_weight = self._variation.slopes([scope[key] for key in keys], shape)
        beta, found = spread(value_of(scope[DISCOUNT]), shape), []
        for value, slope in zip(later, slopes, strict=True):
            mean = (
                space.transition_matrix(space.chains).apply(value[None])[0]
                if np.ndim(value)
                else value
            )
            moved = self._expected(space.chains, value, slope)
            found.append(by_discount * (0.0 if mean is None else mean) + beta * moved)
        return beta, Horizon(by_weight + found[0], found[1])

    def _terminal(self) -> tuple[Horizon, Horizon]:
        """Return what lies ahead after the last period, and its derivatives."""
        variation, none = self._variation, self._zeros()
        model, shape = variation.model, (self._discrete_count,)
        if model.crra_terminal:
            weight = self._scope(model.horizon)[TERMINAL_WEIGHT]
            (slopes,) = variation.slopes([weight], shape)
            return Horizon(spread(value_of(weight), shape), 0.0), Horizon(slopes, none)
        if model.terminal is None or self._horizons[0].offset is None:
            return Horizon(0.0, 0.0), Horizon(none, none)
        # The offset is the largest terminal value, at the nodes or well above them.
        space = model.space
        points = [
            np.r_[x, 2 * x - axis.lower, 4 * x - 3 * axis.lower].repeat(self._discrete_count)
            for x, axis in zip(space.basis.coordinates, space.basis.axes, strict=True)
        ]
        size = len(points[0]) if points else self._discrete_count
        states = dict(zip(space.continuous, variation.carried(points), strict=True))
        values = self._scope(model.horizon, size, states)[TERMINAL]
        (slopes,), levels = variation.slopes([values], (size,)), spread(value_of(values), (size,))
        top = np.nanargmax(levels)
        return Horizon(0.0, levels[top]), Horizon(none, none + slopes[:, top, None])

    def _scope(self, t: int | None, size: int = 0, states: dict[str, Any] | None = None) -> Scope:
        traced = self._variation.traced
        given = traced.space.values_in(
            np.arange(size or self._discrete_count) % self._discrete_count
        )
        return Scope(
            traced.wiring,
            given | (states or {}) | ({} if t is None else {"t": t}),
            traced.constants,
        )

    def _expected(self, chains: Collection[str], value: Any, slopes: Array) -> Array:
        if not np.ndim(value):
            return slopes  # It is the same in every discrete state.
        return self._variation.expected(chains, value[None], slopes[:, None])[:, 0]

    def _line(self, value: Any, slopes: Array) -> Quantity:
        line = self._variation.line(0.0, [slope if slope.any() else None for slope in slopes])
        return line + spread(value, (self._discrete_count,)) if is_traced(line) else value

    def _zeros(self) -> Array:
        return np.zeros((len(self._variation.steps), self._discrete_count))
