"""Carrying a solver's basis along when the domain of the model's own basis moves."""

from __future__ import annotations

import numpy as np

from colloc.basis.base import Axis, Basis
from colloc.basis.bsplines import BSplines
from colloc.basis.product import join


def carried(basis: Basis, old: Basis, new: Basis) -> Basis:
    """Return the basis that is to a model's `new` one as `basis` is to its `old` one."""
    if all(a is b for a, b in zip(old.axes, new.axes, strict=True)):
        return basis
    return new if basis is old else join([*map(_carried, basis.axes, old.axes, new.axes)])


def aged(basis: Basis, old: Basis, new: Basis) -> Basis:
    """Do as `carried` does, but take over the `new` spacing where the `old` was kept."""
    if new is old:
        return basis
    return new if basis is old else join([*map(_aged, basis.axes, old.axes, new.axes)])


def _carried(axis: Axis, old: Axis, new: Axis) -> Axis:
    if axis is old or not isinstance(axis, BSplines):
        return new
    if (new.lower, new.upper) == (old.lower, old.upper):
        return axis
    scale = (new.upper - new.lower) / (old.upper - old.lower)
    return axis.moved(*(new.lower + scale * (end - old.lower) for end in (axis.lower, axis.upper)))


def _aged(axis: Axis, old: Axis, new: Axis) -> Axis:
    kept = isinstance(axis, BSplines) and np.array_equal(axis.breaks, getattr(old, "breaks", ()))
    if kept and isinstance(new, BSplines):
        return new.with_inner_node() if axis.nodes[0] > axis.lower else new
    return _carried(axis, old, new)
