"""The same model with finer rules for its shocks, to tell whether their own points are enough."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np

from colloc.model.model import Model, described
from colloc.shocks.quadrature import Shock, law_of, with_law

_POINTS = 101  # The fewest for all the shocks together.
_REACH = 5.0  # In standard deviations.


def with_more_points(model: Model, names: list[str]) -> Model:
    """Return the model in which some shocks that are seen first have over twice the points."""
    states, least = dict(described(model).declared["states"]), round(_POINTS ** (1 / len(names)))
    for name in names:
        given = states[name]
        states[name] = _Refined(given, least) if callable(given) else _refined(given, least)
    return model.replace(states=states)


class _Refined:
    def __init__(self, maker: Callable[..., Shock], least: int) -> None:
        self._maker, self._least, self.__signature__ = maker, least, inspect.signature(maker)

    def __call__(self, *args: Any, **keywords: Any) -> Shock:
        return _refined(self._maker(*args, **keywords), self._least)


def _refined(shock: Shock, least: int) -> Shock:
    """Return an even rule, which does better at a threshold than Gauss's does."""
    law, z = law_of(shock), np.linspace(-_REACH, _REACH, max(2 * len(shock.values) + 1, least))
    assert law is not None
    weights = np.exp(-z * z / 2)
    return with_law(Shock(law.at(z), weights / weights.sum()), law.family, *law.parameters)
