"""The maximise stage of a longer chain: at its nodes, and then at any points.

At the nodes the search is global, by bisection or by a scan. Anywhere else it tries the candidates
that were best at the nodes around. Newton's method then climbs from the best.
"""

from __future__ import annotations

from enum import Enum, auto
from typing import Any

import numpy as np

from colloc.basis.hermite import Spacing
from colloc.cuts.expressions import Expression
from colloc.cuts.finding import Stage
from colloc.cuts.routines import Routines
from colloc.cuts.tables import Tables
from colloc.search import candidates
from colloc.search.bisection import bisect
from colloc.search.line import PEAKS, crowded
from colloc.support.arrays import Array
from colloc.support.caching import cached_property
from colloc.support.runtime import kernel

AT_NODES = 3e-4  # The last step of a climb, which leaves an error of about its square.
_DENSEST = 120  # The most trials of a scan for rival peaks.
_SCANNED = 6  # Until there are such peaks, one node in so many is scanned in each period.
_BESIDE = 1e-6  # Of the way to the centre of a table.


class Effort(Enum):
    """How an operator finds the continuous controls: as they were, near there, or anywhere."""

    HOLD = auto()
    CLIMB = auto()
    SEARCH = auto()


class Maximiser:
    """Chooses the control of one stage.

    Parameters
    ----------
    levels, spacing
        The ends of the control's levels by period, and the spacing of the state that it moves.
    scan, multimodal
        The trials for a control whose order is not known, and whether to expect rival peaks.

    Attributes
    ----------
    candidates
        Levels by period, or else one row of unit positions.
    best, positions
        The best candidate, and the best unit position, by period, line and node.
    saw_rivals
        Whether a scan at the nodes has shown more than one peak.
    """

    def __init__(
        self,
        stage: Stage,
        tables: Tables,
        routines: Routines,
        levels: Array,
        spacing: Spacing,
        scan: int,
        multimodal: bool,
    ) -> None:
        self._stage, self._tables = stage, tables
        self._routines, self._cuts = routines, routines.cuts
        self._multimodal, self._length = multimodal, tables.spacings[-1].size
        shape = *tables.coefficients.shape[:2], tables.node_count
        self.best, self.positions = np.full(shape, -1, np.int32), np.full(shape, np.nan)
        self.saw_rivals = False
        if stage.order is None:
            self.candidates = crowded(max(scan, min(2 * spacing.size, _DENSEST) * multimodal))[None]
        else:
            lower, upper = levels[..., None]
            self.candidates = np.full((len(lower), spacing.size + 2), np.inf)
            self.candidates[:, 0] = -np.inf
            self.candidates[:, 1:-1] = lower * (1 - spacing.nodes) + upper * spacing.nodes

    def at_nodes(
        self, t: int, nodes: slice, index: Array, inputs: Array, effort: Effort | None = None
    ) -> Array:
        """Maximise at the `nodes` of some whole lines, and return the values and their slopes.

        An `effort` is for a period that is solved again and again.
        """
        later, bounds = min(t + 1, len(self.best) - 1), self._search[0]
        best, positions = self.best[t].ravel()[nodes], self.positions[t].ravel()[nodes]
        positions[:] = self.positions[later].ravel()[nodes]
        ends = bounds(index, inputs)
        if effort:
            inputs[0] = ends[0] * (1 - positions) + ends[1] * positions
        if effort is Effort.HOLD:
            return self._with_slopes(index, inputs, ends)
        spans, before = self._whole(len(index), t), self.best[later].ravel()[nodes]
        if self._stage.order is None:
            if effort is Effort.CLIMB or not (self._multimodal or effort):
                _near(before, -1 if effort else t + nodes.start, spans)
            peaks, heights, rivals = self._scan(index, inputs, ends, spans)
            self.saw_rivals |= rivals
        elif effort:
            peaks, heights = self._bisect_again(index, inputs, ends, before, positions)
        else:
            peaks, heights = self._bisect(t, index, inputs, ends, positions)
        self._climb(index, inputs, ends, spans, peaks, heights, AT_NODES, best, positions)
        return self._with_slopes(index, inputs, ends)

    def _bisect(
        self, t: int, index: Array, inputs: Array, ends: Array, guesses: Array
    ) -> tuple[Array, Array]:
        """Return a column of best candidates and one of their values, and write the `guesses`."""
        levels, found, top = (
            self.candidates[t],
            np.empty(len(index), np.int64),
            np.empty(len(index)),
        )
        order = self._ranked(index, inputs, ends, levels)
        bisect(*self._parts, index, inputs[:-1], ends, levels, order, found, top, guesses)
        return found[:, None], top[:, None]

    def _bisect_again(
        self, index: Array, inputs: Array, ends: Array, before: Array, positions: Array
    ) -> tuple[Array, Array]:
        """Keep the last choice as a rival where it beats every candidate, so as to settle."""
        last, held, guesses = inputs[0].copy(), self._search[1](index, inputs), np.empty(len(index))
        found, top = self._bisect(0, index, inputs, ends, guesses)
        lower, upper = self.candidates[0].take([found[:, 0] - 1, found[:, 0] + 1], mode="clip")
        beats = held[0] > top[:, 0]
        np.copyto(positions, guesses, where=~beats)
        rivals = np.where(beats & ((last < lower) | (last > upper)), before, -1)
        return np.column_stack([found, rivals]), np.column_stack([top, held[0]])

    def _with_slopes(self, index: Array, inputs: Array, ends: Array) -> Array:
        inputs[-1] = inputs[0]
        found = self._result(index, inputs[1:])
        rule_out(ends, found[0])
        return found

    def anywhere(self, periods: Array, inputs: Array, precision: float) -> tuple[Array, Array]:
        """Return the best level and the bounds, at points whose first input is their line."""
        tables, count = self._tables, len(periods)
        index = periods * self.best.shape[1] + inputs[0].astype(np.int64)
        ends, spans = self._search[0](index, inputs), self._whole(count, periods)
        best, guesses = np.empty(count, np.int32), np.empty(count)
        known = self.best, self.positions, index, inputs, tables.ends, *tables.padded
        candidates.from_the_nodes(*known, spans, guesses)
        peaks, heights, _ = self._scan(index, inputs, ends, spans)
        if (idle := peaks[:, 1] == candidates.INDIFFERENT).any():
            # With no savings, any portfolio will do. Take what is best just beside.
            centres = tables.ends[::-1, :, periods[idle]].mean(axis=1)
            inputs[1:, idle] += _BESIDE * (centres - inputs[1:, idle])
            own = (np.ascontiguousarray(x[..., idle]) for x in (index, inputs, ends, spans))
            peaks[idle], heights[idle], _ = self._scan(*own)
        self._climb(index, inputs, ends, spans, peaks, heights, precision, best, guesses)
        return inputs[0], ends

    @cached_property
    def _search(self) -> tuple[Any, Any, Any]:
        """The routines of the bounds, of the objective, and of that with two derivatives."""
        bounds, objective = self._cuts.bounds(self._stage), self._cuts.objective(self._stage)
        return self._routines(bounds), self._routines(objective), self._routines(objective, 2)

    @cached_property
    def _parts(self) -> list[Array]:
        """The handles of the objective's terms that vary along a line, and of the rest."""
        return [self._routines(self._cuts.part(self._stage, x)).handle for x in (True, False)]

    @cached_property
    def _result(self) -> Any:
        return self._routines(self._cuts.result(self._stage), 1)

    def _whole(self, count: int, periods: Any) -> Array:
        """Return spans of all the candidates."""
        spans = np.zeros((3, count), np.int64)
        spans[1] = self.candidates.shape[1] - 1
        if self._stage.order is not None:
            spans[2] = periods
        return spans

    def _ranked(self, index: Array, inputs: Array, ends: Array, levels: Array) -> Array:
        """Return, for each line, the candidates in the order in which they come to be best."""
        n, order = self._length, self._stage.order
        if not isinstance(order, Expression):
            return np.arange(len(levels))[None, ::order].repeat(len(index) // n, axis=0)
        trials = inputs[:, ::n].repeat(len(levels), axis=1)
        trials[0] = levels.clip(ends[0, ::n, None], ends[1, ::n, None]).ravel()
        costs = self._routines(self._cuts.cost(self._stage))(index[::n].repeat(len(levels)), trials)
        return costs.reshape(-1, len(levels)).argsort(kind="stable")

    def _scan(
        self, index: Array, inputs: Array, ends: Array, spans: Array
    ) -> tuple[Array, Array, bool]:
        peaks, heights = np.empty((len(index), PEAKS), np.int64), np.empty((len(index), PEAKS))
        problems = index, inputs, ends, self.candidates, self._stage.order is not None
        rivals = candidates.scan(self._search[1].handle, *problems, spans, peaks, heights)
        if _widened(peaks, self.candidates.shape[1] - 1, spans):
            rivals = candidates.scan(self._search[1].handle, *problems, spans, peaks, heights)
        return peaks, heights, rivals

    def _climb(self, index: Array, inputs: Array, ends: Array, *rest: Any) -> None:
        grid = self.candidates, self._stage.order is not None
        candidates.climb(self._search[2].handle, index, inputs, ends, *grid, *rest)


@kernel
def rule_out(ends: Array, values: Array) -> None:
    """Give ``-inf`` where a control's bounds cross by more than rounding."""
    for k in range(len(values)):
        if not ends[1, k] - ends[0, k] >= -1e-12 * max(abs(ends[0, k]), abs(ends[1, k])):
            values[k] = -np.inf


@kernel
def _near(best: Array, first: int, spans: Array) -> None:
    """Keep to the candidate that is `best` a period later, but at some nodes, from the `first` on.

    A rival peak is there at far more states than those at which it is the best. A `first`
    below zero leaves none to be scanned.
    """
    for k in range(len(best)):
        if best[k] >= 0 and (first < 0 or (k + first) % _SCANNED):
            spans[0, k] = spans[1, k] = best[k]


@kernel
def _widened(peaks: Array, last: int, spans: Array) -> bool:
    """Make each span whole that held no feasible candidate. Return whether any was not."""
    found = False
    for k in range(len(peaks)):
        if peaks[k, 0] < 0 and spans[1, k] - spans[0, k] < last:
            spans[0, k], spans[1, k], found = 0, last, True
    return found
