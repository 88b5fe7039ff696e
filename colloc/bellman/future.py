"""What tomorrow is worth: an approximation, or a terminal value that is known exactly."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np

from colloc.basis.base import Basis
from colloc.basis.bsplines import BSplines
from colloc.bellman.extension import Extension
from colloc.bellman.units import CertaintyEquivalent, Units
from colloc.graph.nodes import Foreign
from colloc.graph.traced import Quantity, call, is_traced, take
from colloc.model.description import Description
from colloc.model.preferences import mixture
from colloc.model.wiring import Scope
from colloc.support.arrays import Array
from colloc.support.caching import cached_property
from colloc.support.runtime import kernel


class Future(Protocol):
    """Tomorrow's value, in expectation over the chains that have no branch.

    Attributes
    ----------
    function, form
        What a graph calls, if anything; and all else that goes into that graph. A program traced
        against one future serves any other of an equal form.
    """

    @property
    def function(self) -> Foreign | None: ...  # noqa: D102

    @property
    def form(self) -> Any: ...  # noqa: D102

    def __call__(
        self, points: Sequence[Quantity], cells: Array, shape: tuple[int, ...]
    ) -> Quantity:
        """Evaluate it at continuous states and cells that broadcast to `shape`."""


class Approximant:
    """A function of the state, as a column of coefficients for each cell.

    Without an extension, it follows its tangent beyond the domain.
    """

    def __init__(
        self, basis: Basis, coefficients: Array, units: Units, extension: Extension | None = None
    ) -> None:
        self.basis, self.coefficients, self.units = basis, coefficients, units
        self.extension = extension
        self.plans: dict[int | None, Any] = {}  # By period, the short cuts of a search against it.

    @cached_property
    def at_nodes(self) -> Array:
        """What is held at the nodes: Φ times the coefficients."""
        return self.basis.at_nodes(self.coefficients)

    @cached_property
    def function(self) -> Foreign | None:
        """The sum of basis functions, extended, as a function of the points and the cell."""
        if not self.basis.axes:
            return None
        routine = self.basis.evaluator(self.coefficients)
        if self.extension is not None:
            routine = self.extension.of(self.basis, routine)
        return Foreign(routine, len(self.basis.axes), smooth=True)

    @property
    def form(self) -> Any:
        """What it puts into a graph beside its `function`."""
        return (type(self), self.units) if self.basis.axes else self

    def held(self, points: Sequence[Quantity], cells: Quantity, shape: tuple[int, ...]) -> Quantity:
        """Evaluate the sum of basis functions."""
        if self.function is None:
            held = take(self.coefficients[0], cells)
            return held if is_traced(held) else np.broadcast_to(held, shape)
        if is_traced(cells, *points):
            return call(self.function, "f", [*points, cells])
        inputs = np.empty((len(points) + 1, *shape))
        for k, given in enumerate([*points, cells]):
            inputs[k] = given
        return self.function.routine.values(inputs.reshape(len(inputs), -1)).reshape(shape)

    def anchors(self, points: list[Array]) -> list[Array]:
        """Return the points at which the coefficients are read, for the value at `points`."""
        return points if self.extension is None else self.extension.anchors(self.basis, points)

    def __call__(
        self, points: Sequence[Quantity], cells: Array, shape: tuple[int, ...]
    ) -> Quantity:
        """Evaluate the function in units of utility."""
        return self.units.release(self.held(points, cells, shape), cells)

    @cached_property
    def is_concave(self) -> bool:
        """Whether this is a cubic spline that is concave in units of utility, in every cell."""
        basis, units = self.basis, self.units
        if not (isinstance(basis, BSplines) and basis.degree == 3):
            return False
        gamma = units.gamma if isinstance(units, CertaintyEquivalent) else 0.0
        pieces, extension = basis.pieces(self.coefficients), self.extension
        if extension is not None and extension.confined:
            slopes = pieces[0, :, 1] / (basis.breaks[1] - basis.lower)
            if (extension.drops[0, 0] < slopes).any():
                return False
        return _is_concave(pieces, gamma)

    def on_grid(self, points: Sequence[Array]) -> Array:
        """Return the sum of basis functions at each point, with a column for each cell."""
        return self.basis.on_grid(self.coefficients, points)


class Terminal:
    """The terminal value, evaluated exactly."""

    function = None

    def __init__(self, model: Description, units: Units) -> None:
        self.model, self.units, self.form = model, units, object()
        self.plans: dict[int | None, Any] = {}
        space, uses = model.space, model.wiring.depends[":terminal"]
        chains = [
            n for n in space.leaders(uses & space.chains.keys()) if n not in model.branches.chains
        ]
        self._targets, self._chances = space.mixing(chains).padded()

    def __call__(
        self, points: Sequence[Quantity], cells: Array, shape: tuple[int, ...]
    ) -> Quantity:
        """Evaluate the expected terminal value."""
        model = self.model
        given: dict[str, Any] = dict(zip(model.space.continuous, points, strict=True))
        given = {n: x if is_traced(x) else np.asarray(x) for n, x in given.items()}
        terms = []
        for targets, chances in zip(self._targets, self._chances, strict=True):
            discrete = {n: take(x, cells) for n, x in model.space.values_in(targets).items()}
            scope = Scope(model.wiring, given | discrete | {"t": model.horizon}, model.constants)
            value = scope[":terminal"]
            value = self.units.release(value, cells) if model.recursive else value
            terms.append((take(chances, cells), value))
        value = mixture(terms, model.tilt)
        return value if is_traced(value) else np.broadcast_to(value, shape)


@kernel
def _is_concave(pieces: Array, gamma: float) -> bool:
    """Test ``w'' * w <= gamma * w'**2`` on each rising cubic piece, at its worst for each term."""
    for piece in range(len(pieces)):
        for cell in range(pieces.shape[1]):
            a, b, c, d = (
                pieces[piece, cell, 0],
                pieces[piece, cell, 1],
                pieces[piece, cell, 2],
                pieces[piece, cell, 3],
            )
            bend, least = max(2 * c, 2 * c + 6 * d), min(b, b + c, b + 2 * c + 3 * d)
            if not (
                least > 0
                and (
                    bend <= 0
                    or (a >= 0 and bend * (a + b + c + d) <= gamma * least**2 and gamma > 0)
                )
            ):
                return False
    return True
