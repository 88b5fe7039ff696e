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
from colloc.bellman.units import CertaintyEquivalent, Units
from colloc.model.jet import Jet, Quantity, compose, plain
from colloc.model.model import Model
from colloc.model.preferences import to_utility, weighted
from colloc.model.wiring import Scope


class Future(Protocol):
    """Tomorrow's value, in expectation over the chains that have no branch."""

    def __call__(
        self, points: Sequence[Quantity], cells: Array, shape: tuple[int, ...]
    ) -> Quantity:
        """Evaluate it at continuous states and cells that broadcast to `shape`."""


class Approximant:
    """A function of the state, as a column of coefficients for each cell."""

    def __init__(self, basis: Basis, coefficients: Array, units: Units) -> None:
        self.basis, self.coefficients, self.units = basis, coefficients, units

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

    def _rows(self, points: Sequence[Quantity], cells: Array, shape: tuple[int, ...]) -> Array:
        flat = [spread(plain(x), shape) for x in points]
        rows = self._evaluate(flat, spread(cells, shape, np.int64), Jet in map(type, points))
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
            return points[0].chain(rows[0], rows[1], rows[2]) if len(rows) > 1 else rows[0]
        return self.units.release(self.held(points, cells, shape), cells)

    @cached_property
    def is_concave(self) -> bool:
        """Whether this is a cubic spline that is concave in units of utility, in every cell."""
        basis, units = self.basis, self.units
        if not (isinstance(basis, Spline) and basis.degree == 3):
            return False
        gamma = units.gamma if isinstance(units, CertaintyEquivalent) else 0.0
        # Where the warm-up's basis bends flat beyond an end, only the upper end may.
        return basis._gains[0] == 1 and _is_concave(basis._pieces(self.coefficients), gamma)

    def on_grid(self, points: Sequence[Array], count: int) -> Array:
        """Return what is held at `count` points, with a column for each cell."""
        columns, entries = self.basis._rows(points, count)
        return np.einsum("pk,pkc->pc", entries, self.coefficients[columns])


class Terminal:
    """The terminal value, evaluated exactly."""

    def __init__(self, model: Model, units: Units) -> None:
        self.model, self.units = model, units
        space, uses = model._space, model._wiring.depends[":terminal"]
        chains = [n for n in space.chains if n in uses and n not in model._branches.chains]
        starts, columns, entries = space.mixing(chains)
        # Pad Π's rows to one length, so that all cells take their k-th step together.
        at = starts[:-1, None] + np.arange(np.diff(starts).max())
        real = at < starts[1:, None]
        self._targets, self._chances = columns[at * real].T, (entries[at * real] * real).T

    def __call__(
        self, points: Sequence[Quantity], cells: Array, shape: tuple[int, ...]
    ) -> Quantity:
        """Evaluate the expected terminal value."""
        model, total = self.model, np.zeros(shape)
        given: dict[str, Any] = dict(zip(model._space.continuous, points, strict=True))
        given = {n: x if type(x) is Jet else np.asarray(x) for n, x in given.items()}
        for targets, chances in zip(self._targets, self._chances, strict=True):
            states = given | model._space.values_in(targets[cells]) | {"t": model.horizon}
            value = Scope(model._wiring, states, model._constants)[":terminal"]
            value = self.units.release(value, cells) if model._recursive else value
            total = total + weighted(chances[cells], value)
        return total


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
