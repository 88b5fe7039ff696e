"""The maximise stage of a longer chain: at its nodes, and then at any points.

At the nodes the search is global, by bisection or by a scan. Anywhere else it tries the candidates
that were best at the nodes around. Newton's method then climbs from the best.
"""

from __future__ import annotations

from enum import Enum, auto
from typing import Any, NamedTuple

import numpy as np

from colloc.basis.hermite import Spacing
from colloc.cuts.expressions import Expression, ancestors
from colloc.cuts.finding import Stage
from colloc.cuts.routines import Routines
from colloc.cuts.tables import Tables
from colloc.search import candidates
from colloc.search.bisection import bisect
from colloc.search.line import PEAKS, crowded
from colloc.search.newton import newton
from colloc.support.arrays import Array
from colloc.support.caching import cached_property
from colloc.support.routines import Routine, call
from colloc.support.runtime import kernel

ROUGH = 3e-3  # A precision that is enough to estimate an error of a percent, or to mend one.
# A climb's last step goes untested, so it must be far shorter than a step in a price is wide.
_BESIDE_STEPS = 1e-6
_DENSEST = 120  # The most trials of a scan for rival peaks.
_SCANNED = 6  # Until there are such peaks, one node in so many is scanned in each period.
_REACH = 3  # How many candidates away plain steps may go, where scans have shown one peak.
_JUMP = 4  # A policy that passes so many candidates from one side of a node to the other.
_ALL, _NONE = -1, -2
_UNKNOWN = np.empty(0)  # In the place of the values that searches have to reach.
_BESIDE = 1e-6  # Of the way to the centre of a table.

Problems = tuple[Array, Array, Array]  # Their index, their inputs, and their control's bounds.


class Effort(Enum):
    """How an operator finds the continuous controls: as they were, near there, or anywhere."""

    HOLD = auto()
    CLIMB = auto()
    SEARCH = auto()


class Search(NamedTuple):
    """How a chain searches.

    Attributes
    ----------
    scan, multimodal
        The trials for a control whose order is not known, and whether to expect rival peaks.
    precision
        The last step of a climb at the nodes, which leaves an error of about its square.
    watches
        Whether to look out for rival peaks where none is expected.
    """

    scan: int
    multimodal: bool
    precision: float = 3e-4
    watches: bool = True


class Maximiser:
    """Chooses the control of one stage.

    Parameters
    ----------
    levels, spacing
        The ends of the control's levels by period, and the spacing of the state that it moves.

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
        search: Search,
    ) -> None:
        self._stage, self._tables = stage, tables
        self._routines, self._cuts = routines, routines.cuts
        scan, self._multimodal, precision, self._watches = search
        priced = any(part.op == "priced" for part in ancestors([stage.objective]))
        self._roughest = _BESIDE_STEPS if priced and self._cuts.model.horizon else 1.0
        self._precision = min(precision, self._roughest)
        self._length = tables.spacings[-1].size
        shape = *tables.coefficients.shape[:2], tables.node_count
        self.best, self.positions = np.full(shape, -1, np.int32), np.full(shape, np.nan)
        self._best, self._positions = (x.reshape(len(x), -1) for x in (self.best, self.positions))
        self.saw_rivals, self._later = False, routines.cuts.layout.dates(1).tolist()
        if stage.order is None:
            dense = min(2 * spacing.size, _DENSEST) * search.multimodal
            self.candidates = crowded(max(scan, dense))[None]
        else:
            lower, upper = levels[..., None]
            self.candidates = np.full((len(lower), spacing.size + 2), np.inf)
            self.candidates[:, 0] = -np.inf
            self.candidates[:, 1:-1] = lower * (1 - spacing.nodes) + upper * spacing.nodes
        self._grid = self.candidates, stage.order is not None
        self._reach = _REACH if stage.order is None and not search.multimodal else 1
        self._last = self.candidates.shape[1] - 1

    def at_nodes(
        self, t: int, first: int, index: Array, inputs: Array, effort: Effort | None = None
    ) -> Array:
        """Maximise at the nodes of some whole lines, from the `first`; return values and slopes.

        An `effort` is for a period that is solved again and again.
        """
        ordered, nodes = self._stage.order is not None, slice(first, first + len(index))
        best, positions, later = self._best[t, nodes], self._positions[t, nodes], self._later[t]
        before = self._best[later, nodes]
        known = before, self._positions[later, nodes], positions
        scanned = _ALL if ordered else self._scanned(t, first, effort)
        ends, spans = np.empty((2, len(index))), np.empty((3, len(index)), np.int64)
        problems, found = (index, inputs[:-1], ends), (self._precision, best, positions)
        _begin(
            self._search[0].handle, *problems, *known, self._grid[0], t * ordered, scanned, spans
        )
        if effort is Effort.HOLD:
            pass
        elif ordered:
            search = self._bisect_again if effort else self._bisect
            peaks, heights = search(t, problems, spans, before, positions)
            if newton(self._newton, *problems, *self._grid, spans, 1, heights[0], *found):
                self._climb(problems, spans, peaks.T.copy(), heights.T.copy(), *found)
        elif effort:
            # A step may not lose what the last has found, or it need never settle.
            last = inputs[0].copy(), positions.copy(), best.copy()
            held = self._search[1](*problems[:2])[0]
            self._scan_nodes(problems, spans, found)
            lost = ~(self._search[1](*problems[:2])[0] >= held) & (held > -np.inf)
            for new, old in zip((inputs[0], positions, best), last, strict=True):
                np.copyto(new, old, where=lost)
        else:
            self._scan_nodes(problems, spans, found)
        results = np.empty((2, len(index)))
        _finish(self._result, index, inputs, ends, results)
        return results

    def anywhere(self, periods: Array, inputs: Array, precision: float) -> tuple[Array, Array]:
        """Return the best level and the bounds, at points whose first input is their line."""
        tables, count, precision = self._tables, len(periods), min(precision, self._roughest)
        index = periods * self.best.shape[1] + inputs[0].astype(np.int64)
        ends, spans = self._search[0](index, inputs), np.zeros((3, count), np.int64)
        spans[1], spans[2] = self._last, 0 if self._stage.order is None else periods
        best, guesses = np.empty(count, np.int32), np.empty(count)
        known = self.best, self.positions, index, inputs, tables.ends, *tables.padded
        candidates.from_the_nodes(*known, spans, guesses)
        given = index, inputs, ends, *self._grid, spans, self._reach, _UNKNOWN
        if newton(self._newton, *given, precision, best, guesses):
            left = np.flatnonzero(spans[0] <= spans[1])
            own = (x.take(left, axis=-1) for x in (index, inputs, ends, spans, guesses))
            inputs[0, left] = self._search_out(precision, *own)
        return inputs[0], ends

    def _scanned(self, t: int, first: int, effort: Effort | None) -> int:
        """Return which nodes to scan in full: `_ALL`, `_NONE`, or a turn from which to count."""
        if effort is Effort.CLIMB or not (effort or self._multimodal or self._watches):
            return _NONE
        # A rival that one period misses shows in the one before it, which the first lacks.
        return _ALL if effort or self._multimodal or t == 0 else t + first

    def _scan_nodes(self, problems: Problems, spans: Array, found: tuple[Any, ...]) -> None:
        if newton(self._newton, *problems, *self._grid, spans, self._reach, self._lowest, *found):
            peaks, heights, rivals = self._scan(*problems, spans)
            self.saw_rivals |= rivals
            self._climb(problems, spans, peaks, heights, *found)

    def _search_out(self, precision: float, *given: Array) -> Array:
        """Return the best levels, by a scan of each span and a climb from each of its peaks."""
        index, inputs, ends, spans, guesses = given
        problems = index, inputs, ends
        peaks, heights, _ = self._scan(*problems, spans)
        if (idle := peaks[:, 1] == candidates.INDIFFERENT).any():
            # With no savings, any portfolio will do. Take what is best just beside.
            centres = self._tables.ends[::-1, :, index[idle] // self.best.shape[1]].mean(axis=1)
            inputs[1:, idle] += _BESIDE * (centres - inputs[1:, idle])
            own = (np.ascontiguousarray(x[..., idle]) for x in (*problems, spans))
            peaks[idle], heights[idle], _ = self._scan(*own)
        best = np.empty(len(index), np.int32)
        self._climb(problems, spans, peaks, heights, precision, best, guesses)
        return inputs[0]

    def _bisect(
        self, t: int, problems: Problems, spans: Array, _: Array, guesses: Array
    ) -> tuple[Array, Array]:
        """Narrow each span to its best candidate. Return a row of those, and one of values."""
        levels, top = self.candidates[t], np.empty((1, len(guesses)))
        order = self._ranked(*problems, levels)
        bisect(*self._parts, *problems, levels, order, spans[0], top[0], guesses)
        spans[1] = spans[0]
        return spans[:1], top

    def _bisect_again(
        self, t: int, problems: Problems, spans: Array, before: Array, positions: Array
    ) -> tuple[Array, Array]:
        """Keep the last choice as a rival where it beats every candidate, so as to settle."""
        index, inputs, _ = problems
        last, held, guesses = inputs[0].copy(), self._search[1](index, inputs), positions.copy()
        (found,), top = self._bisect(t, problems, spans, before, guesses)
        lower, upper = self.candidates[t].take([found - 1, found + 1], mode="clip")
        beats = held[0] > top[0]
        np.copyto(positions, guesses, where=~beats)
        rivals = np.where(beats & ((last < lower) | (last > upper)), before, -1)
        spans[1, rivals >= 0] += 2  # Plain steps are for one peak.
        return np.array([found, rivals]), np.concatenate([top, held])

    def _ranked(self, index: Array, inputs: Array, ends: Array, levels: Array) -> Array:
        """Return, for each line, the candidates in the order in which they come to be best."""
        n = self._length
        if not isinstance(self._stage.order, Expression):
            return self._in_order[: len(index) // n]
        trials = inputs[:, ::n].repeat(len(levels), axis=1)
        trials[0] = levels.clip(ends[0, ::n, None], ends[1, ::n, None]).ravel()
        costs = self._routines(self._cuts.cost(self._stage))(index[::n].repeat(len(levels)), trials)
        return costs.reshape(-1, len(levels)).argsort(kind="stable")

    def _scan(
        self, index: Array, inputs: Array, ends: Array, spans: Array
    ) -> tuple[Array, Array, bool]:
        peaks, heights = np.empty((len(index), PEAKS), np.int64), np.empty((len(index), PEAKS))
        given = self._search[1].handle, index, inputs, ends, *self._grid, spans, peaks, heights
        rivals, lost = candidates.scan(*given)
        if lost:  # Their spans have been made whole.
            rivals, _ = candidates.scan(*given)
        return peaks, heights, rivals

    def _climb(self, problems: Problems, *rest: Any) -> None:
        candidates.climb(self._newton, *problems, *self._grid, *rest)

    @cached_property
    def _lowest(self) -> Array:
        """Heights that any feasible choice reaches. Scans watch for a better one."""
        return np.full(self._best.shape[1], np.finfo(float).min)

    @cached_property
    def _in_order(self) -> Array:
        order: Any = self._stage.order
        return np.tile(np.arange(self._last + 1)[::order], (len(self._best[0]) // self._length, 1))

    @cached_property
    def _search(self) -> tuple[Routine, Routine]:
        """The routines of the bounds and of the objective."""
        bounds, objective = self._cuts.bounds(self._stage), self._cuts.objective(self._stage)
        return self._routines(bounds), self._routines(objective)

    @cached_property
    def _newton(self) -> Array:
        """The handle of the objective with two derivatives."""
        return self._routines(self._cuts.objective(self._stage), 2).handle

    @cached_property
    def _parts(self) -> list[Array]:
        """The handles of the objective's terms that vary along a line, and of the rest."""
        return [self._routines(self._cuts.part(self._stage, x)).handle for x in (True, False)]

    @cached_property
    def _result(self) -> Array:
        return self._routines(self._cuts.result(self._stage), 1).handle


@kernel
def rule_out(ends: Array, values: Array) -> None:
    """Give ``-inf`` where a control's bounds cross by more than rounding."""
    for k in range(len(values)):
        if not ends[1, k] - ends[0, k] >= -1e-12 * max(abs(ends[0, k]), abs(ends[1, k])):
            values[k] = -np.inf


@kernel
def _begin(
    bounds: Array,
    index: Array,
    inputs: Array,
    ends: Array,
    best: Array,
    later: Array,
    positions: Array,
    grid: Array,
    row: int,
    scanned: int,
    spans: Array,
) -> None:
    """Write the bounds, and start from the positions of a period `later`.

    A span keeps to the candidate beside that, but at some nodes that watch for a rival peak.
    They take turns, and are joined by any beside which the later policy jumps.
    """
    call(bounds, len(index), 2, index, inputs, ends)
    for k in range(len(index)):
        positions[k] = later[k]
        inputs[0, k] = ends[0, k] * (1 - later[k]) + ends[1, k] * later[k]
        first, last = 0, grid.shape[1] - 1
        keeps = best[k] >= 0 and scanned != _ALL
        if keeps and scanned != _NONE:
            step = later[min(k + 1, len(index) - 1)] - later[max(k - 1, 0)]
            keeps = (k + scanned) % _SCANNED > 0 and abs(step) * last < _JUMP
        if keeps:
            first = best[k]
            while first < last and grid[0, first + 1] <= later[k]:
                first += 1
            while first > 0 and grid[0, first - 1] >= later[k]:
                first -= 1
        spans[0, k], spans[1, k], spans[2, k] = first, first if keeps else last, row


@kernel
def _finish(result: Array, index: Array, inputs: Array, ends: Array, out: Array) -> None:
    """Write the values and their slopes, from a routine whose last input is the control."""
    for k in range(len(index)):
        inputs[-1, k] = inputs[0, k]
    call(result, len(index), 2, index, inputs[1:], out)
    rule_out(ends, out[0])
