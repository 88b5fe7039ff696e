"""How the units of a value function move with parameters.

A certainty equivalent depends on gamma, and on the discount and the weights through its annuity.
Coefficients are in those units, so their derivatives include the units' own.
"""

from __future__ import annotations

import copy
from collections.abc import Mapping
from typing import Any

import numpy as np

from colloc.core import CertaintyEquivalent, InverseMarginal, Transform, horizons
from colloc.derivatives.built import slopes_of
from colloc.derivatives.variation import Variation
from colloc.graph.traced import Quantity, is_traced
from colloc.model.description import Description
from colloc.model.keys import DISCOUNT, DYING, KERNEL, OF_BEQUEST, TERMINAL, WEIGHT, Role
from colloc.model.model import described
from colloc.support.arrays import Array, spread
from colloc.support.caching import cached_property

_ANNUITY, _OFFSET, _AFTER_CHAINS = 0, 1, 2  # Rows of what lies ahead; the last is added to either.


class MovingUnits:
    """Traces the transform of each period. Its few constants are differenced, as a chain's are."""

    def __init__(self, variation: Variation) -> None:
        self._variation, self._model = variation, variation.model
        self._discrete_count = variation.model.space.discrete_count

    def of(self, units: Transform, t: int | None, expected: bool) -> Transform:
        """Return the traced transform of period `t`'s value, or of its `expected` value."""
        model, traced = self._model, self._variation.traced
        gamma: Any = traced.gamma
        if isinstance(units, InverseMarginal) and model.gamma:
            return InverseMarginal(gamma)
        if not isinstance(units, CertaintyEquivalent) or model.recursive:
            return units
        annuity = self._line(units.annuity, t, _ANNUITY + _AFTER_CHAINS * expected)
        offset = self._line(units.offset, t, _OFFSET + _AFTER_CHAINS * expected)
        return CertaintyEquivalent(gamma, traced.shifted, annuity, offset)

    def annuity(self, t: int) -> Quantity:
        """Return the traced annuity of each discrete state."""
        return self._line(self._ahead[t, _ANNUITY], t, _ANNUITY)

    def held(self, units: Transform, traced: Transform, values: Array, slopes: Array) -> Array:
        """Return the derivatives of what the units hold, from those of the values at the nodes."""
        if not units.positive:
            return slopes
        held = units(values)
        released = traced.inverse(held.ravel(), np.arange(held.size) % self._discrete_count)
        (own,) = self._variation.slopes([released], (held.size,))
        # Where there is nothing to consume, that stays so.
        return np.where(held > 0, (slopes - own.reshape(slopes.shape)) * units.slope(held), 0.0)

    def _line(self, value: Any, t: int | None, row: int) -> Quantity:
        slopes = [None if own is None else own[t or 0, row] for own in self._slopes]
        line = self._variation.line(0.0, [x if x is not None and x.any() else None for x in slopes])
        return line + spread(value, (self._discrete_count,)) if is_traced(line) else value

    @cached_property
    def _ahead(self) -> Array:
        return _ahead_of(self._model)

    @cached_property
    def _slopes(self) -> list[Array | None]:
        model, wiring = self._model, self._model.wiring
        keys = [
            WEIGHT,
            DISCOUNT,
            KERNEL,
            TERMINAL,
            DYING,
            OF_BEQUEST.weight,
            *wiring.with_role(Role.PROBS),
        ]
        drawn = wiring.uses(keys, wiring.varying)

        def moved(changes: Mapping[str, Any]) -> dict[str, Array]:
            near = copy.copy(described(model.public.with_params(**changes)))
            for name in ("gamma", "crra_terminal", "crra_bequest"):  # It keeps its form.
                setattr(near, name, getattr(model, name))
            return {"ahead": _straightened(_ahead_of(near))}

        own, found = {"ahead": _straightened(self._ahead)}, list[Array | None]()
        for direction in self._variation.directions:
            builds = drawn and direction.name in model.building_params
            moves = builds or wiring.uses(keys, [direction.name])
            found.append(
                slopes_of(own, moved, model.params, direction).get("ahead") if moves else None
            )
            if (slopes := found[-1]) is not None:
                slopes[:, _ANNUITY::_AFTER_CHAINS] *= -(
                    self._ahead[:, _ANNUITY::_AFTER_CHAINS] ** 2
                )
        return found


def _straightened(ahead: Array) -> Array:
    """Take the reciprocals of the annuities, which are nearly linear in the discount."""
    found, annuities = ahead.copy(), ahead[:, _ANNUITY::_AFTER_CHAINS]
    np.divide(1.0, annuities, out=found[:, _ANNUITY::_AFTER_CHAINS], where=annuities != 0)
    return found


def _ahead_of(model: Description) -> Array:
    """Return the annuities and offsets by period, row and discrete state."""
    found = np.zeros((model.horizon or 1, 4, model.space.discrete_count))
    for t, ahead in enumerate(horizons(model)):
        after = ahead.after(model.at(t if model.horizon else None).transition_matrix)
        for row, own in zip(found[t], [*ahead, *after], strict=True):
            row[:] = 0.0 if own is None else own
    return found
