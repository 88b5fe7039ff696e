"""What tomorrow is worth: an approximation, or a terminal value that is known exactly."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np

from colloc.basis.arrays import Array, spread
from colloc.basis.base import Basis, Evaluator
from colloc.basis.caching import cached_property
from colloc.basis.runtime import kernel
from colloc.basis.spline import Spline
from colloc.bellman.extension import Extension
from colloc.bellman.units import CertaintyEquivalent, Units
from colloc.model.jet import Jet, Quantity, compose, plain
from colloc.model.model import Model
from colloc.model.preferences import expectation, to_utility
from colloc.model.wiring import Scope


class Future(Protocol):
    """Tomorrow's value, in expectation over the chains that have no branch."""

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

    @cached_property
    def at_nodes(self) -> Array:
        """What is held at the nodes: Φ times the coefficients."""
        return self.basis._at_nodes(self.coefficients)

    @cached_property
    def _evaluate(self) -> Evaluator:
        return self.basis._evaluator(self.coefficients)

    def held(self, points: Sequence[Quantity], cells: Array, shape: tuple[int, ...]) -> Quantity:
        """Evaluate the sum of basis functions, with derivatives if any point carries them."""
        rows = self._rows(points, cells, shape)
        return compose(points, list(rows)) if len(rows) > 1 else rows[0]

    def anchors(self, points: list[Array]) -> list[Array]:
        """Return the points at which the coefficients are read, for the value at `points`."""
        return points if self.extension is None else self.extension.anchors(self.basis, points)

    def _rows(self, points: Sequence[Quantity], cells: Array, shape: tuple[int, ...]) -> Array:
        flat = [spread(plain(x), shape) for x in points]
        columns, extension = spread(cells, shape, np.int64), self.extension
        rows = self._evaluate(self.anchors(flat), columns, Jet in map(type, points))
        if extension is not None:
            extension.apply(self.basis, flat, columns, rows)
        return rows if len(shape) == 1 else rows.reshape(len(rows), *shape)

    def __call__(
        self, points: Sequence[Quantity], cells: Array, shape: tuple[int, ...]
    ) -> Quantity:
        """Evaluate the function in units of utility."""
        units = self.units
        if len(points) == 1 and type(units) is CertaintyEquivalent and type(units.annuity) is float:
            # The commonest case, and the innermost loop: one pass, in place.
            rows = self._rows(points, cells, shape)
            to_utility(rows, units.gamma, units.shifted, units.annuity, True)
            if units.offset:
                rows[0] += units.offset
            return points[0].chain(rows[0], rows[1], rows[2]) if len(rows) > 1 else rows[0]
        return self.units.release(self.held(points, cells, shape), cells)

    @cached_property
    def is_concave(self) -> bool:
        """Whether this is a cubic spline that is concave in units of utility, in every cell."""
        basis, units = self.basis, self.units
        if not (isinstance(basis, Spline) and basis.degree == 3):
            return False
        gamma = units.gamma if isinstance(units, CertaintyEquivalent) else 0.0
        pieces, extension = basis._pieces(self.coefficients), self.extension
        if extension is not None and extension.confined:
            slopes = pieces[0, :, 1] / (basis._breaks[1] - basis.lower)
            if (extension.drops[0, 0] < slopes).any():
                return False
        return _is_concave(pieces, gamma)

    def on_grid(self, points: Sequence[Array]) -> Array:
        """Return the sum of basis functions at each point, with a column for each cell."""
        return self.basis._on_grid(self.coefficients, points)


class Terminal:
    """The terminal value, evaluated exactly."""

    def __init__(self, model: Model, units: Units) -> None:
        self.model, self.units = model, units
        space, uses = model._space, model._wiring.depends[":terminal"]
        chains = [n for n in space.chains if n in uses and n not in model._branches.chains]
        self._targets, self._chances = space.mixing(chains).padded()

    def __call__(
        self, points: Sequence[Quantity], cells: Array, shape: tuple[int, ...]
    ) -> Quantity:
        """Evaluate the expected terminal value."""
        model = self.model
        given: dict[str, Any] = dict(zip(model._space.continuous, points, strict=True))
        given = {n: x if type(x) is Jet else np.asarray(x) for n, x in given.items()}
        cells = cells.reshape((1,) * (len(shape) - cells.ndim) + cells.shape)
        states = given | model._space.values_in(self._targets[:, cells]) | {"t": model.horizon}
        value = Scope(model._wiring, states, model._constants)[":terminal"]
        value = self.units.release(value, cells) if model._recursive else value
        chances = self._chances[:, cells]
        return expectation(value, chances, (len(chances), *shape), model._tilt)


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
