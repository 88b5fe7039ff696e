"""From values at the nodes to a function: its fit, which keeps their shape, and its extension."""

from __future__ import annotations

import operator
from typing import TYPE_CHECKING

import numpy as np

from colloc.basis.base import Axis, Basis
from colloc.basis.bsplines import BSplines
from colloc.basis.product import join
from colloc.basis.shape import WORTH_AVERAGING, keep_shape, off_the_plunge
from colloc.bellman.extension import Extension, confined, released
from colloc.bellman.future import Approximant
from colloc.bellman.units import Units
from colloc.model.description import Description
from colloc.support.arrays import Array

if TYPE_CHECKING:
    from colloc.bellman.step import Step


class Fitting:
    """The half of an operator that makes guesses, and learns from its steps how to make them.

    Attributes
    ----------
    grid, basis
        The basis with its nodes, and the same as it is fitted: averaging where it must.
    extension
        The guesses' continuation beyond the domain, once `extend` has measured one.
    confines
        Whether that is to keep next states inside the domain.
    """

    holds_values = True  # As opposed to marginal values.
    interpolates = True  # As opposed to rounding each choice to a node.
    ripple = WORTH_AVERAGING  # The relative error in a slope beyond which a fit averages.
    units: Units

    def __init__(self, model: Description, basis: Basis) -> None:
        self.model, self.grid, self.basis = model, basis, basis
        self.extension: Extension | None = None
        self.confines = False

    @property
    def averaged(self) -> float:
        """The largest fraction of an axis's nodes at which the fit averages."""
        splines = [axis for axis in self.basis.axes if isinstance(axis, BSplines)]
        return max((axis.averaged.sum() / axis.n for axis in splines), default=0.0)

    @property
    def plain_grid(self) -> Basis:
        """The grid without the knots that have been added at kinks."""
        if not (isinstance(self.grid, BSplines) and self.grid.added.any()):
            return self.grid
        plain, own = self.grid.without_kinks(), self.model.space.basis
        return own if np.array_equal(plain.nodes, own.coordinates[0]) else plain

    def fit_like(self, other: Fitting) -> None:
        """Approximate as `other` does, which belongs to a model with nearly the same parameters."""
        own, theirs = self.model.space.basis.axes, other.model.space.basis.axes
        if other.basis is not other.model.space.basis:
            self.grid, self.basis = (
                join([*map(_carried, basis.axes, theirs, own)])
                for basis in (other.grid, other.basis)
            )
        self.extension, self.confines = other.extension, other.confines

    def move_to(self, model: Description) -> None:
        """Go on to the model of another period, whose domain may differ."""
        old, new, self.model = self.model.space.basis, model.space.basis, model
        if new is not old:
            grid = (
                new if self.grid is old else join([*map(_aged, self.grid.axes, old.axes, new.axes)])
            )
            self.use(grid, grid)

    def use(self, grid: Basis, basis: Basis) -> None:
        """Change to other nodes, or another fit."""
        self.grid, self.basis = grid, basis

    def fit(self, held: Array) -> Approximant:
        """Return the guess that holds `held` at the nodes."""
        return self.guess(self.basis.fit(held))

    def guess(self, coefficients: Array) -> Approximant:
        """Return the guess with these coefficients."""
        return Approximant(self.basis, coefficients, self.units, self.extension)

    def extend(self, coefficients: Array) -> Approximant:
        """Return the guess with these coefficients, and take the extension from it."""
        if self.confines:
            self.extension = confined(self.model, self.basis, coefficients)
        else:
            self.extension = released(self.model, self.basis, coefficients, self.units)
        return self.guess(coefficients)

    def fit_anew(self, held: Array) -> Approximant:
        """Return the guess for `held`, with the fit and the extension measured on it."""
        self.basis = keep_shape(self.grid, held, self.ripple)
        return self.extend(self.basis.fit(held))

    def after(self, step: Step, guess: Approximant) -> Approximant:
        """Return the next guess, bent as it is itself if choices now reach beyond the domain."""
        if self.extension and not self.extension.confined and step.overshoot.any():
            return self.extend(guess.coefficients)
        return guess

    def reshaped(self, step: Step, held: Array | None = None) -> Approximant | None:
        """If the fit of a step's result, or of `held`, ripples, mend it and return a guess."""
        if self.avoids_plunge(step.target):
            return self.guess(step.value.coefficients)
        held = step.target if held is None else held
        basis = keep_shape(self.basis, held, self.ripple) if np.isfinite(held).all() else self.basis
        if basis is self.basis:
            return None
        self.use(self.grid, basis)
        return self.fit(step.target)

    def unmended(self, step: Step) -> Approximant | None:
        """If a fixed point needs far less averaging than the way to it did, return such a guess."""
        if self.basis is not self.grid:
            before, basis = self.averaged, self.basis
            self.use(self.grid, keep_shape(self.grid, step.target, self.ripple))
            if self.averaged < before / 2:
                return self.fit(step.target)
            self.use(self.grid, basis)
        return None

    def avoids_plunge(self, held: Array) -> bool:
        """Move the first node off a plunge that no fit can hold; say whether it moved."""
        # A certainty equivalent plunges only where utility has no lower bound.
        plunges = self.units.positive and getattr(self.units, "gamma", 0) >= 1
        if not (self.holds_values and self.interpolates and (plunges or held[0].min() == -np.inf)):
            return False
        grid = off_the_plunge(self.grid, held, plunges)
        if grid is self.grid:
            return False
        self.use(grid, grid)
        return True


def carried(basis: Basis, old: Basis, new: Basis) -> Basis:
    """Return the basis that is to a model's `new` one as `basis` is to its `old` one."""
    if all(map(operator.is_, old.axes, new.axes)):
        return basis
    return new if basis is old else join([*map(_carried, basis.axes, old.axes, new.axes)])


def _carried(axis: Axis, old: Axis, new: Axis) -> Axis:
    """Return the axis that is to a model's `new` one as `axis` is to its `old` one."""
    if axis is old or not isinstance(axis, BSplines):
        return new
    scale = (new.upper - new.lower) / (old.upper - old.lower)
    if (new.lower, new.upper) == (old.lower, old.upper):
        return axis
    return axis.moved(*(new.lower + scale * (end - old.lower) for end in (axis.lower, axis.upper)))


def _aged(axis: Axis, old: Axis, new: Axis) -> Axis:
    """Do as `_carried` does, but take over the `new` spacing where the `old` was kept."""
    kept = isinstance(axis, BSplines) and np.array_equal(axis.breaks, getattr(old, "breaks", ()))
    if kept and isinstance(new, BSplines):
        return new.with_inner_node() if axis.nodes[0] > axis.lower else new
    return _carried(axis, old, new)
