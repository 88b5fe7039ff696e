"""The value of a steady unit of utility from each period on, and the transform that follows."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from colloc.linear.transition_matrix import TransitionMatrix
from colloc.model.description import Description
from colloc.model.keys import (
    DISCOUNT,
    DYING,
    KERNEL,
    LEGACY,
    OF_BEQUEST,
    TERMINAL,
    TERMINAL_WEIGHT,
    WEIGHT,
    Key,
)
from colloc.model.wiring import Scope
from colloc.problems.problem import Problem
from colloc.support.arrays import spread
from colloc.support.caching import cached_property
from colloc.tables.transform import CertaintyEquivalent, Transform


class Horizon(NamedTuple):
    """What lies ahead of one period, as a number or by discrete state; None if choices matter.

    Attributes
    ----------
    annuity
        The expected sum of discounted CRRA weights.
    offset
        The most that a terminal value of another form can add, discounted.
    """

    annuity: Any = None
    offset: Any = None

    def after(self, transition: TransitionMatrix) -> Horizon:
        """Return the expectation, given the Markov states of the period before."""
        return Horizon(*(transition.apply(x[None])[0] if np.ndim(x) else x for x in self))


class Horizons(Sequence[Horizon]):
    """What lies ahead of each period. It is worked out if the shortest chain's tables need it."""

    def __init__(self, model: Description) -> None:
        self._model = model

    @cached_property
    def _all(self) -> list[Horizon]:
        with np.errstate(all="ignore"):
            return horizons(self._model)

    def __getitem__(self, t: Any) -> Any:
        return self._all[t]

    def __len__(self) -> int:
        return self._model.horizon or 1


def choose_transform(model: Description, ahead: Horizon, wanted: bool) -> Transform:
    """Return the certainty equivalent where it is wanted and applies, and else the identity."""
    if model.recursive:
        return CertaintyEquivalent(1.0, False, 1.0)
    # Taste shocks can give a value the sign that no power of consumption has.
    if not wanted or ahead.offset is None or (any(model.scales) and model.gamma != 1):
        return Transform()
    lowest = ahead.annuity if type(ahead.annuity) is float else ahead.annuity.min()
    if model.gamma and lowest > 0:
        return CertaintyEquivalent(model.gamma, model.shifted, *ahead)
    return Transform()


def horizons(model: Description) -> list[Horizon]:
    """Return what lies ahead of each period."""
    space, horizon = model.space, model.horizon
    if not (model.exogenous_weights and _holds_bequest(model)):
        return [Horizon()] * (horizon or 1)
    keys = [WEIGHT, DISCOUNT, TERMINAL_WEIGHT, KERNEL, DYING, OF_BEQUEST.weight]
    uniform = not (model.wiring.uses(keys, space.chains) or (model.has_kernel and space.chains))

    def at(key: Key, t: int | None) -> Any:
        own = model.at(t and min(t, (horizon or 1) - 1))
        discrete = np.arange(1 if uniform else space.discrete_count)
        if model.wiring.uses([key], space.seen) or (key == DISCOUNT and model.has_kernel):
            points = [np.full(len(discrete), axis.nodes[-1]) for axis in own.space.basis.axes]
            problem = Problem.at(own, points, discrete, t)
            scope = problem.choose([np.full(problem.size, 0.5)] * len(problem.free))
            values = problem.discount(scope) if key == DISCOUNT else scope[key]
            values = spread(values, (problem.size,))[:: model.options].reshape(len(discrete), -1)
            values = values[:, 0] if problem.draws is None else values @ problem.draws
            return float(values[0]) if uniform else values
        given = {} if uniform else own.space.values_in(discrete)
        scope = Scope(model.wiring, given | {"t": t} if horizon else given, model.constants)
        return float(scope[key]) if uniform else spread(scope[key], (space.discrete_count,))

    def flow(t: int | None) -> Any:
        left = at(DYING, t) * at(OF_BEQUEST.weight, t) if model.crra_bequest else 0.0
        return at(WEIGHT, t) + left

    transition = None if uniform else space.transition_matrix(space.chains)
    if horizon is None:
        weight, beta = flow(None), at(DISCOUNT, None)
        if transition is None:
            return [Horizon(weight / (1 - beta), 0.0) if beta < 1 else Horizon()]
        system = np.eye(space.discrete_count) - beta[:, None] * transition.to_sparse().toarray()
        return [Horizon(np.linalg.lstsq(system, weight, rcond=None)[0], 0.0)]
    nothing, most = 0 * at(DISCOUNT, 0), _most_left(model)
    later = Horizon(at(TERMINAL_WEIGHT, horizon) if model.crra_terminal else nothing, nothing + 1)
    result = []
    for t in reversed(range(horizon)):
        if model.by_age and not uniform:
            transition = model.at(t).space.transition_matrix(space.chains)
        annuity, weight = later if transition is None else later.after(transition)
        beta = at(DISCOUNT, t)
        later = Horizon(flow(t) + beta * annuity, beta * weight)
        result.append(later._replace(offset=most and most * later.offset))
    return result[::-1]


def _holds_bequest(model: Description) -> bool:
    """Return whether a bequest, if there is one, leaves the value with the sign of utility."""
    if not model.bequeaths or model.crra_bequest or model.gamma == 1:
        return True
    for t in {0, model.horizon - 1} if model.horizon else [None]:
        own, count = model.at(t), model.space.discrete_count
        points = [x.repeat(count) for x in own.space.basis.coordinates]
        discrete = np.arange(own.space.basis.node_count * count) % count
        problem = Problem.at(own, points, own.as_reachable(discrete, t), t)
        corners = [np.array([[0.0], [0.5], [1.0]])] * len(problem.free)
        if np.any(problem.choose(corners)[LEGACY] * (1 - (model.gamma or 0)) < 0):
            return False
    return True


def _most_left(model: Description) -> float | None:
    """Return the bound on a terminal value that is no part of the annuity, if one is of use."""
    if model.terminal is None or model.crra_terminal:
        return 0.0
    if (model.gamma or 0) < 1:
        return None  # Then no value is -inf, and a basis holds them all as they are.
    space = model.at((model.horizon or 1) - 1).space
    # Next states may leave the domain, so look well above it too.
    points = [
        np.r_[x, 2 * x - axis.lower, 4 * x - 3 * axis.lower].repeat(space.discrete_count)
        for x, axis in zip(space.basis.coordinates, space.basis.axes, strict=True)
    ]
    discrete = np.arange(len(points[0]) if points else space.discrete_count) % space.discrete_count
    states = dict(zip(space.continuous, points, strict=True)) | space.values_in(discrete)
    with np.errstate(all="ignore"):
        values = Scope(model.wiring, states | {"t": model.horizon}, model.constants)[TERMINAL]
    most = float(np.fmax.reduce(np.ravel(values)))
    return most if np.isfinite(most) else None
