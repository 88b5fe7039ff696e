"""The same model on other bases."""

from __future__ import annotations

import inspect
from collections.abc import Mapping
from typing import Any

import numpy as np

from colloc.basis.base import Axis, Basis
from colloc.basis.bsplines import BSplines
from colloc.basis.polynomials import Polynomials
from colloc.basis.product import Product
from colloc.basis.public import PublicBasis, numerics, public
from colloc.basis.sparse_grid import SparseGrid
from colloc.model.model import Model, described
from colloc.support.arrays import Array

_GROWTH = 0.25  # By how much each added piece of a spline is longer than the last.


def with_bases(model: Model, bases: Mapping[Any, Basis]) -> Model:
    """Return the model on the given bases. A domain that follows parameters still does."""
    states = dict(described(model).declared["states"])
    for key, basis in bases.items():
        given, made = states[key], ends_of(described(model).space.bases[key])
        if isinstance(given, _Follower):
            given, made = given.maker, given.made_for(made)
        states[key] = _Follower(given, public(basis), made) if callable(given) else public(basis)
    return model.replace(states=states)


def with_axes(model: Model, axes: Mapping[int, Axis]) -> Model:
    """Return the model with some axes of its full grid replaced, counted over all its bases."""
    replaced = iter([axes.get(k, axis) for k, axis in enumerate(described(model).space.basis.axes)])

    def rebuilt(basis: Basis) -> Basis:
        return Product(*map(rebuilt, basis.bases)) if isinstance(basis, Product) else next(replaced)

    return with_bases(
        model, {key: rebuilt(basis) for key, basis in described(model).space.bases.items()}
    )


def finer_model(model: Model) -> Model:
    """Return the model with every basis made `finer`."""
    return with_bases(
        model, {key: finer(basis) for key, basis in described(model).space.bases.items()}
    )


def finer(basis: Basis) -> Basis:
    """Return a basis of the same family that is clearly more accurate."""
    if isinstance(basis, Product):
        return Product(*map(finer, basis.bases))
    if isinstance(basis, SparseGrid):
        return basis.at_level(basis.level + 1)
    assert isinstance(basis, Axis)
    if isinstance(basis, BSplines):
        # Constraints put most of the error at the ends, where halving alone would show little.
        breaks, steps = basis.grid(2 * len(basis.breaks) - 1), np.array([1 / 16, 1 / 4, 1 / 2])
        ends = [a + steps * (b - a) for a, b in (breaks[:2], breaks[:-3:-1])]
        return type(basis)(np.unique(np.r_[breaks, *ends]), degree=basis.degree)
    return basis.resized(basis.n + max(3, basis.n // 2))


def widened(model: Model, ends: Array) -> Model:
    """Return the model on a domain that also holds `ends`, which has a row for each axis."""
    own = ends_of(described(model).space.basis)
    rows = iter(np.c_[np.minimum(own, ends)[:, 0], np.maximum(own, ends)[:, 1]])

    def rebuilt(basis: Basis) -> Basis:
        if isinstance(basis, Product):
            return Product(*map(rebuilt, basis.bases))
        new = np.array([next(rows) for _ in basis.axes])
        return _continued(basis, *new[0]) if isinstance(basis, Axis) else _stretched(basis, new)

    bases = described(model).space.bases
    return with_bases(model, {key: rebuilt(basis) for key, basis in bases.items()})


def _continued(axis: Axis, lower: float, upper: float) -> Axis:
    """Return the axis on a wider domain. A spline keeps its pieces, and adds ever longer ones."""
    if not isinstance(axis, BSplines):
        wider = (upper - lower) / (axis.upper - axis.lower)
        return Polynomials(lower, upper, axis.n, axis.node_count).resized(
            round(axis.n * wider**0.5)
        )

    def onwards(edge: float, inner: float, end: float) -> Array:
        pieces = np.log1p(_GROWTH * abs((end - edge) / (edge - inner))) / np.log1p(_GROWTH)
        lengths = ((1 + _GROWTH) ** np.arange(np.ceil(pieces))).cumsum()
        return np.r_[edge + (end - edge) * lengths[:-1] / lengths[-1:], end]

    breaks = axis.breaks
    added = [onwards(breaks[0], breaks[1], lower), onwards(breaks[-1], breaks[-2], upper)]
    return type(axis)(np.unique(np.concatenate([breaks, *added])), degree=axis.degree)


class _Follower:
    """Makes `shape`, stretched as the domain that `maker` gives is from the ends `made`."""

    made: Array | None = None  # If none, they are the shape's own.

    def __init__(self, maker: Any, shape: PublicBasis, made: Array) -> None:
        self.maker, self.shape, self.__signature__ = maker, shape, inspect.signature(maker)
        self.made = None if np.array_equal(made, ends_of(numerics(shape))) else made

    def __call__(self, *args: Any, **kwargs: Any) -> PublicBasis:
        shape, ends = numerics(self.shape), ends_of(numerics(self.maker(*args, **kwargs)))
        if self.made is not None:
            ends = _carried(ends_of(shape), self.made, ends)
        return public(_stretched(shape, ends))

    def made_for(self, ends: Array) -> Array:
        """Return the ends that `maker` gave, where the result has these."""
        return (
            ends if self.made is None else _carried(self.made, ends_of(numerics(self.shape)), ends)
        )


def ends_of(basis: Basis) -> Array:
    """Return the ends of the domain, a row for each axis."""
    return np.array([[axis.lower, axis.upper] for axis in basis.axes])


def _carried(ends: Array, old: Array, new: Array) -> Array:
    """Return the ends that lie about `new` as these do about `old`. A shared end stays exact."""
    return ends if np.array_equal(old, new) else new + (ends - old) * np.diff(new) / np.diff(old)


def _stretched(shape: Any, ends: Array) -> Basis:
    if isinstance(shape, Product):
        parts = np.split(ends, np.cumsum([len(basis.axes) for basis in shape.bases])[:-1])
        return Product(*map(_stretched, shape.bases, parts))
    if np.array_equal(ends_of(shape), ends):
        return shape
    if isinstance(shape, SparseGrid):
        return type(shape)(ends[:, 0], ends[:, 1], shape.level)
    if isinstance(shape, Polynomials):
        return Polynomials(ends[0, 0], ends[0, 1], shape.n, shape.node_count)
    breaks = np.interp(shape.breaks, [shape.lower, shape.upper], ends[0])
    return type(shape)(breaks, degree=shape.degree)
