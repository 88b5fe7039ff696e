"""Optimal next states that leave the domain: how far they go, and whether it matters."""

from __future__ import annotations

from typing import Any

import numpy as np

from colloc.basis.arrays import Array
from colloc.bellman.decision import Decision
from colloc.bellman.future import Approximant
from colloc.bellman.stage import Stage
from colloc.errors import warn
from colloc.model.model import Model


class Overshoot:
    """The record of one solve.

    Attributes
    ----------
    distances
        For each continuous state, how far outside its domain a next state lies, at most.
    complaints
        A warning for each state where that may matter.
    """

    def __init__(self, model: Model) -> None:
        self._model = model
        self.distances = dict.fromkeys(model._space.continuous, 0.0)
        self._furthest: dict[str, float] = {}
        self.complaints: dict[str, str] = {}

    def measure(self, best: Decision, later: Stage) -> None:
        """Add the next states of a decision, whose future is the value of the stage `later`."""
        future, escapes = best.future, best.escapes()
        if not escapes or not isinstance(future, Approximant):
            return
        moves = best.moves(best.scope[":discount"])
        for k in escapes:
            name, axis = self._model._space.continuous[k], future.basis._axes[k]
            edge, width = moves.points[k].clip(axis.lower, axis.upper), axis.upper - axis.lower
            beyond = (moves.points[k] - edge) * (moves.weights > 1e-12)
            out = np.flatnonzero(np.abs(beyond) > 1e-9 * width)
            if not len(out):
                continue
            out = out[np.argsort(-np.abs(beyond[out]))]
            if abs(beyond[out[0]]) > self.distances[name]:
                self.distances[name] = abs(float(beyond[out[0]]))
                self._furthest[name] = float(moves.points[k][out[0]])
            # Each next state, the edge that it crossed, and its mirror image inside.
            points: list[Any] = [x[out] for x in moves.points]
            points[k] = edge[out] + beyond[out].clip(-width, width) * np.array([[1.0], [0], [-1]])
            # A life cycle saves past its top node at some age, without anyone being there.
            far = abs(beyond[out[0]]) > width * (0.02 if self._model.horizon is None else 0.5)
            if (
                name in self.complaints
                or far
                or _tangent_misleads(future, points, moves.cells[out], later)
            ):
                self.complaints[name] = (
                    f"optimal next states leave the domain: '{name}' reaches "
                    f"{self._furthest[name]:.6g}, outside [{axis.lower:.6g}, {axis.upper:.6g}], "
                    "where the value is extrapolated. Widen the basis, or bound the controls. If "
                    "shocks carry the last node out of any domain, keep that end far from where "
                    "agents go, which `stationary` shows."
                )

    def report(self) -> None:
        """Warn where next states go so far out that the answer may suffer."""
        for complaint in self.complaints.values():
            warn(complaint)


def _tangent_misleads(future: Approximant, points: list[Array], cells: Array, later: Stage) -> bool:
    outside, edge, inside = future.held(points, cells, (3, len(cells)))
    rise = outside - edge
    size = np.abs(rise) + np.abs(rise).mean() + 1e-9 * np.abs(edge)
    if (np.abs(outside - 2 * edge + inside) > 0.025 * size).any():
        return True
    # Where the value falls it can fall off a cliff, so ask the model itself what lies there.
    falls = np.flatnonzero(rise < 0)[:4]
    if not len(falls):
        return False
    pairs = [np.broadcast_to(x, (3, len(cells)))[:2, falls].ravel() for x in points]
    earned = later.bellman.target(later.decide(*later.bellman.every_cell(pairs)))
    earned = earned.reshape(2, len(falls), -1)[:, np.arange(len(falls)), cells[falls]]
    return not (np.abs(earned[0] - earned[1] - rise[falls]) <= 0.2 * size[falls]).all()
