"""One period of a solved model: the only one, if the horizon is infinite."""

from __future__ import annotations

import copy
import dataclasses
from collections.abc import Callable, Sequence

import numpy as np

from colloc.basis.base import Basis
from colloc.basis.shape import keep_shape
from colloc.bellman.decision import Decision
from colloc.bellman.future import Approximant, Future
from colloc.bellman.objective import Objective
from colloc.bellman.operator import Bellman
from colloc.bellman.units import Units
from colloc.support.arrays import Array, spread
from colloc.support.caching import cached_property


class Stage:
    """A period's operator and future, which give the policy anywhere, and results at the nodes.

    Parameters
    ----------
    values
        The values at the nodes, or a function that computes them when they are first needed.
    """

    plainly = False  # Whether the value is fitted just as the operator fits, even if it ripples.

    def __init__(
        self,
        bellman: Bellman,
        future: Future | None,
        shares: Array,
        values: Array | Callable[[], Array],
    ) -> None:
        self.bellman, self.future, self.shares, self._values = bellman, future, shares, values
        self.gives_policy = bellman.interpolates  # Whether its choices are judged, beside values.

    def with_values(self, values: Callable[[], Array]) -> Stage:
        """Return the stage that makes the same choices, and has other values."""
        other = Stage(self.bellman, self.future, self.shares, values)
        if "best" in vars(self):
            other.best = self.best
        return other

    @property
    def has_unfitted_kinks(self) -> bool:
        """Whether the value is the best of several smooth ones, with no knots where they cross."""
        bellman, model = self.bellman, self.bellman.model
        axes = len(bellman.basis.axes)
        knotless = axes > 1 or (axes == 1 and model.horizon is not None)
        return knotless and model.options > 1 and bellman.interpolates and not self.plainly

    @property
    def jumps(self) -> bool:
        """Whether the policy may jump: between choices with no taste shock, or rival peaks."""
        bellman, model = self.bellman, self.bellman.model
        return not all(model.scales) or (bellman.multimodal and not model.choices)

    @cached_property
    def values(self) -> Array:
        """The values at the nodes, with a column for each cell."""
        values = self._values() if callable(self._values) else self._values
        return values.reshape(-1, self.bellman.cells)

    @cached_property
    def value(self) -> Approximant:
        """The value function."""
        return self._fit(self.values, self.bellman.units_after(None))

    @cached_property
    def expected_value(self) -> Approximant:
        """Its expectation, given the Markov states of the period before."""
        model = self.bellman.model
        mixing = model.earlier.mixing(model.space.chains)
        return self._fit(mixing.apply(self.values, model.tilt), self.bellman.units_after(mixing))

    @cached_property
    def best(self) -> Decision:
        """The choice at the nodes."""
        problem = self.bellman.problem
        worths = spread(Objective(problem, self.future)(*self.shares), (problem.size,))
        return Decision(problem, self.future, self.shares, np.fmax(worths, -np.inf))

    def decide(
        self, points: Sequence[Array], cells: Array, thorough: bool = True, to_check: bool = False
    ) -> Decision:
        """Return the best choice at any states. With rival peaks, it is always `thorough`.

        A choice made `to_check` the method's own is searched for, to about 1e-9 of its value.
        """
        bellman, d = self.bellman, len(self.bellman.basis.axes)
        points = [np.array(x, dtype=float if k < d else None) for k, x in enumerate(points)]
        if to_check:
            bellman = copy.copy(bellman)
            bellman.inverts = False
            if bellman.inexact and bellman.problem.shape.smooth:
                bellman.search = dataclasses.replace(bellman.search, precision=3e-3)
        elif thorough and bellman.searches_locally and _within(bellman.basis, points[:d]):
            bellman = copy.copy(bellman)
            bellman.search = dataclasses.replace(bellman.search, sampled=True)
        with np.errstate(all="ignore"):
            problem, start = bellman.problem_at(points, cells), self.guess(points, cells)
            return bellman.decide(problem, self.future, start, thorough or bellman.multimodal)

    def guess(self, points: Sequence[Array], cells: Array) -> Array | None:
        """Return the shares of the nodes, interpolated."""
        if not len(self.shares) or not len(cells):
            return None
        bellman, d = self.bellman, len(self.bellman.basis.axes)
        per_state = self.shares.shape[1] // bellman.basis.node_count // bellman.cells
        first = cells * per_state
        if len(points) > d:
            per_state = bellman.model.options
            first += per_state * _nearest([*bellman.model.space.seen.values()], points[d:])
        columns = (first[:, None] + np.arange(per_state)).ravel()
        flat = [x.repeat(per_state) for x in points[:d]]
        return np.array([f.held(flat, columns, columns.shape) for f in self._share_functions]).clip(
            0, 1
        )

    @cached_property
    def _share_functions(self) -> list[Approximant]:
        basis = self.bellman.grid
        rows = (row.reshape(basis.node_count, -1) for row in self.shares)
        return [Approximant(basis, basis.fit(row), Units()) for row in rows]

    def _fit(self, values: Array, units: Units) -> Approximant:
        with np.errstate(all="ignore"):
            held = units.hold(values)
            basis = self.bellman.basis if self.plainly else keep_shape(self.bellman.basis, held)
            return Approximant(basis, basis.fit(held), units)


def interpolate_shares(basis: Basis, shares: Array, points: Sequence[Array]) -> Array:
    """Carry the shares of the nodes of `basis` to other points, in every cell."""
    count, result = len(points[0]) if points else 1, []
    for row in shares:
        function = Approximant(basis, basis.fit(row.reshape(basis.node_count, -1)), Units())
        result.append(function.on_grid(points).ravel())
    return np.array(result).reshape(len(shares), shares.shape[1] // basis.node_count * count)


def _within(basis: Basis, points: Sequence[Array]) -> bool:
    return all(
        ((x >= a.lower) & (x <= a.upper)).all() for a, x in zip(basis.axes, points, strict=True)
    )


def _nearest(draws: list[Array], wanted: Sequence[Array]) -> Array:
    """Return the draw of the shocks that is most like each of the wanted."""
    best, least = np.zeros(len(wanted[0]), dtype=np.int64), np.full(len(wanted[0]), np.inf)
    for k in range(len(draws[0])):
        distance = sum(
            x != own[k] if own.dtype.kind == "U" else np.abs(x - 1.0 * own[k]) / (own.std() or 1.0)
            for own, x in zip(draws, wanted, strict=True)
        )
        best[distance < least], least = k, np.minimum(least, distance)
    return best
