"""The continuation value: a table of coefficients, or a terminal value that is known exactly."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol, Self

import numpy as np

from colloc.basis.base import Basis
from colloc.basis.bsplines import BSplines
from colloc.graph.nodes import Foreign
from colloc.graph.traced import Quantity, call, is_traced, take
from colloc.model.description import Description
from colloc.model.keys import TERMINAL
from colloc.model.preferences import mixture
from colloc.model.wiring import Scope
from colloc.support.arrays import Array
from colloc.support.caching import cached_property
from colloc.support.runtime import kernel
from colloc.tables.extrapolation import Extrapolation
from colloc.tables.transform import CertaintyEquivalent, Transform


class Continuation(Protocol):
    """Tomorrow's value, in expectation over the chains that are not among the shock nodes.

    Attributes
    ----------
    function, form
        What a graph calls, if anything; and all else that goes into that graph. A program traced
        against one continuation value serves any other of an equal form.
    """

    @property
    def function(self) -> Foreign | None: ...  # noqa: D102

    @property
    def form(self) -> Any: ...  # noqa: D102

    def __call__(
        self, points: Sequence[Quantity], discrete: Array, shape: tuple[int, ...]
    ) -> Quantity:
        """Evaluate it at continuous and discrete states that broadcast to `shape`."""


class Fit(NamedTuple):
    """All that makes up a `Table`, but its coefficients."""

    basis: Basis
    transform: Transform
    extrapolation: Extrapolation | None


@dataclass(frozen=True, eq=False)
class Table:
    """A function of the state: the inverse `transform` of a sum of basis functions.

    The coefficients have a column for each discrete state. Without an `extrapolation`, the sum
    follows its tangent beyond the domain.
    """

    basis: Basis
    coefficients: Array
    transform: Transform
    extrapolation: Extrapolation | None = None

    @property
    def fit(self) -> Fit:
        """How it approximates."""
        return Fit(self.basis, self.transform, self.extrapolation)

    def with_coefficients(self, coefficients: Array) -> Self:
        """Return the table that approximates as this one does, and has other coefficients."""
        return type(self)(self.basis, coefficients, self.transform, self.extrapolation)

    def refit(self, transformed: Array) -> Self:
        """Return the table that approximates as this one does, and has other data at the nodes."""
        return self.with_coefficients(self.basis.fit(transformed))

    def moved(self, change: Array) -> Self:
        """Add to the coefficients, but keep a certainty equivalent from turning negative."""
        moved = self.with_coefficients(self.coefficients + change)
        if self.transform.positive and not (moved.at_nodes > 0.2 * self.at_nodes).all():
            return self.refit(np.maximum(moved.at_nodes, 0.2 * self.at_nodes))
        return moved

    @cached_property
    def at_nodes(self) -> Array:
        """What is held at the nodes: Φ times the coefficients."""
        return self.basis.at_nodes(self.coefficients)

    @cached_property
    def function(self) -> Foreign | None:
        """The sum of basis functions, extrapolated, at any continuous and discrete states."""
        if not self.basis.axes:
            return None
        routine = self.basis.evaluator(self.coefficients)
        if self.extrapolation is not None:
            routine = self.extrapolation.of(self.basis, routine)
        return Foreign(routine, len(self.basis.axes), smooth=True)

    @property
    def form(self) -> Any:
        """What it puts into a graph beside its `function`."""
        return (type(self), self.transform) if self.basis.axes else self

    def transformed(
        self, points: Sequence[Quantity], discrete: Quantity, shape: tuple[int, ...]
    ) -> Quantity:
        """Evaluate the sum of basis functions."""
        if self.function is None:
            transformed = take(self.coefficients[0], discrete)
            return transformed if is_traced(transformed) else np.broadcast_to(transformed, shape)
        if is_traced(discrete, *points):
            return call(self.function, "f", [*points, discrete])
        inputs = np.empty((len(points) + 1, *shape))
        for k, given in enumerate([*points, discrete]):
            inputs[k] = given
        return self.function.routine.values(inputs.reshape(len(inputs), -1)).reshape(shape)

    def anchors(self, points: list[Array]) -> list[Array]:
        """Return the points at which the coefficients are read, for the value at `points`."""
        return (
            points if self.extrapolation is None else self.extrapolation.anchors(self.basis, points)
        )

    def __call__(
        self, points: Sequence[Quantity], discrete: Array, shape: tuple[int, ...]
    ) -> Quantity:
        """Evaluate the function in units of utility."""
        return self.transform.inverse(self.transformed(points, discrete, shape), discrete)

    @cached_property
    def is_concave(self) -> bool:
        """Whether this is a cubic spline that is concave in units of utility, everywhere."""
        basis, transform = self.basis, self.transform
        if not (isinstance(basis, BSplines) and basis.degree == 3):
            return False
        gamma = transform.gamma if isinstance(transform, CertaintyEquivalent) else 0.0
        pieces, extrapolation = basis.pieces(self.coefficients), self.extrapolation
        if extrapolation is not None and extrapolation.restricted:
            slopes = pieces[0, :, 1] / (basis.breaks[1] - basis.lower)
            if (extrapolation.penalties[0, 0] < slopes).any():
                return False
        return _is_concave(pieces, gamma)

    def on_grid(self, points: Sequence[Array]) -> Array:
        """Return the sum of basis functions, by point and discrete state."""
        return self.basis.on_grid(self.coefficients, points)


@dataclass(frozen=True, eq=False)
class Terminal:
    """The terminal value, evaluated exactly."""

    model: Description
    transform: Transform

    function = None

    @cached_property
    def form(self) -> Any:
        """What no other continuation value has."""
        return object()

    @cached_property
    def _last_moves(self) -> tuple[Array, Array]:
        """Where the chains that it reads lead from each discrete state, and with what chance."""
        model = self.model
        space, uses = model.space, model.wiring.depends[TERMINAL]
        chains = space.leaders(uses & space.chains.keys())
        return space.transition_matrix(
            [n for n in chains if n not in model.shock_nodes.chains]
        ).padded()

    def __call__(
        self, points: Sequence[Quantity], discrete: Array, shape: tuple[int, ...]
    ) -> Quantity:
        """Evaluate the expected terminal value."""
        model = self.model
        given: dict[str, Any] = dict(zip(model.space.continuous, points, strict=True))
        given = {n: x if is_traced(x) else np.asarray(x) for n, x in given.items()}
        terms = []
        for targets, chances in zip(*self._last_moves, strict=True):
            tomorrow = {n: take(x, discrete) for n, x in model.space.values_in(targets).items()}
            scope = Scope(model.wiring, given | tomorrow | {"t": model.horizon}, model.constants)
            value = scope[TERMINAL]
            value = self.transform.inverse(value, discrete) if model.recursive else value
            terms.append((take(chances, discrete), value))
        value = mixture(terms, model.risk_exponent)
        return value if is_traced(value) else np.broadcast_to(value, shape)


@kernel
def _is_concave(pieces: Array, gamma: float) -> bool:
    """Test ``w'' * w <= gamma * w'**2`` on each rising cubic piece, at its worst for each term."""
    for piece in range(len(pieces)):
        for column in range(pieces.shape[1]):
            a = pieces[piece, column, 0]
            b = pieces[piece, column, 1]
            c = pieces[piece, column, 2]
            d = pieces[piece, column, 3]
            curvature, least = max(2 * c, 2 * c + 6 * d), min(b, b + c, b + 2 * c + 3 * d)
            if not (
                least > 0
                and (
                    curvature <= 0
                    or (a >= 0 and curvature * (a + b + c + d) <= gamma * least**2 and gamma > 0)
                )
            ):
                return False
    return True
