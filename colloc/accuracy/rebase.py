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


def with_bases(model: Model, bases: Mapping[Any, Basis]) -> Model:
    """Return the model on the given bases. A domain that follows parameters still does."""
    states = dict(described(model).declared["states"])
    for key, basis in bases.items():
        given = states[key]
        if isinstance(given, _Follower):
            given = given.maker
        states[key] = _Follower(given, public(basis)) if callable(given) else public(basis)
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


class _Follower:
    """Makes `shape`, stretched over whatever domain `maker` gives for the parameters."""

    def __init__(self, maker: Any, shape: PublicBasis) -> None:
        self.maker, self.shape, self.__signature__ = maker, shape, inspect.signature(maker)

    def __call__(self, *args: Any, **kwargs: Any) -> PublicBasis:
        return public(_stretched(numerics(self.shape), numerics(self.maker(*args, **kwargs))))


def _stretched(shape: Any, domain: Any) -> Basis:
    if isinstance(shape, Product):
        return Product(*map(_stretched, shape.bases, domain.bases))
    if np.array_equal([shape.lower, shape.upper], [domain.lower, domain.upper]):
        return shape
    if isinstance(shape, SparseGrid):
        return type(shape)(domain.lower, domain.upper, shape.level)
    if isinstance(shape, Polynomials):
        return Polynomials(domain.lower, domain.upper, shape.n, shape.node_count)
    breaks = np.interp(shape.breaks, [shape.lower, shape.upper], [domain.lower, domain.upper])
    return type(shape)(breaks, degree=shape.degree)
