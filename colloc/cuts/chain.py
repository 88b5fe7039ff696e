"""A model's stages on nodes: solved backwards, and then followed forwards from any states.

Backwards, each stage works out its function at its nodes from the tables after it, and fits its
own. Forwards, each control is chosen again at the very point that is asked about, among the
candidates that were best at the nodes around.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from colloc.basis.hermite import Spacing
from colloc.cuts.cuts import Cuts, Listings
from colloc.cuts.expressions import Expression
from colloc.cuts.finding import Stage
from colloc.cuts.programs import addresses_of, at_states, over_periods
from colloc.cuts.tables import Tables
from colloc.search import candidates
from colloc.search.ascent import ascend
from colloc.search.functions import Functions
from colloc.search.line import PEAKS, crowded
from colloc.support.arrays import Array
from colloc.support.routines import Routine
from colloc.support.runtime import in_chunks, kernel
from colloc.tables.table import Table

_AT_NODES, _AT_QUERIES = 3e-4, 1e-5  # The last step of a climb, which leaves about its square.
_BESIDE = 1e-6  # Of the way to the centre of a table.
_DENSEST = 120  # The most trials of a scan for rival peaks.
_CHUNK = 20_000  # Problems at a time: enough for a thread to be worth its while.


class Choices(NamedTuple):
    """The best continuous controls for each option, at some states.

    Attributes
    ----------
    values
        The choice values, by option and state.
    positions, inputs
        The controls' unit positions, and the states with the controls' levels, for each option.
    """

    values: Array
    positions: Array
    inputs: Array


class Chain:
    """The tables of all stages and periods.

    Parameters
    ----------
    domain, axes
        The ends of each continuous state, by state, end and period; and its nodes' spacing.
    scan, multimodal
        The trials for a control whose order is not known, and whether to expect rival peaks.

    Attributes
    ----------
    best
        For each stage with a control, the best candidate by period, line and node.
    saw_rivals
        Whether a scan has shown more than one peak.
    """

    def __init__(
        self, cuts: Cuts, domain: Array, axes: Sequence[Spacing], scan: int, multimodal: bool
    ) -> None:
        self.cuts, self.domain, self.axes = cuts, domain, axes
        self.scan, self.multimodal, ranges = scan, multimodal, cuts.ranges(domain)
        self.tables = {s: Tables(cuts, s, ranges.axes[s], axes) for s in cuts.stages}
        self._needed = {stage: used.any(axis=1).tolist() for stage, used in cuts.used.items()}
        self.best, self._candidates = dict[Stage, Array](), dict[Stage, Array]()
        for stage in (stage for stage in cuts.stages if stage.bounds):
            periods, lines, nodes = self.tables[stage].coefficients.shape
            self.best[stage] = np.full((periods, lines, nodes // 2), -1, np.int32)
            self._candidates[stage] = self._candidates_of(stage, ranges.controls[stage])
        self.saw_rivals = False
        self._routines: dict[tuple[Listings, int], Routine] = {}
        self._nodes: dict[Stage, tuple[Any, Array, Array, int]] = {}
        self._prices: dict[str, tuple[Array, list[Any]]] = {}

    def backward(self, t: int) -> None:
        """Solve the stages of one period, given the tables of the next."""
        for stage, tables in self.tables.items():
            if self._needed[stage][t]:
                tables.fit(t, (self._maximise if stage.bounds else self._expect)(stage, t))

    def expect(self, t: int, expected: dict[str, Table]) -> None:
        """Take the model's `expectations` in a period, before it or any earlier one is solved."""
        periods = self.cuts.layout.periods
        for name, table in expected.items():
            assert table.function is not None
            routine = table.function.routine
            empty = np.zeros((periods, len(routine.handle)), np.int64), [None] * periods
            handles, owners = self._prices.setdefault(name, empty)
            handles[t], owners[t] = routine.handle, routine
            handles[handles[:, 0] == 0] = routine.handle

    def values(self, periods: Array, points: Array, discrete: Array) -> Array:
        """Read the value off the tables, and then the mean of what each expectation is of."""
        listings = self.cuts.value()
        return self._routine(listings)(periods * listings.lines + discrete, points)

    def choose(
        self, periods: Array, points: Array, discrete: Array, precision: float = _AT_QUERIES
    ) -> Choices:
        """Return the best controls at any states, which are quickest if sorted by period."""

        def work(part: slice) -> Choices:
            return self._choose(periods[part], points[:, part], discrete[part], precision)

        if len(discrete) <= _CHUNK:
            return self._choose(periods, points, discrete, precision)
        parts = zip(*in_chunks(work, len(discrete), _CHUNK), strict=True)
        return Choices(*(np.concatenate(part, axis=-1) for part in parts))

    def chosen(self, periods: Array, discrete: Array, found: Choices) -> Array:
        """Return, by option, each continuous control's level and then what is enjoyed."""
        if not self.cuts.model.intervals:
            return np.empty((len(found.inputs), 0, len(discrete)))
        index = periods * self.cuts.model.space.discrete_count + discrete
        options = enumerate(found.inputs)
        return np.array([self._routine(self.cuts.chosen(k))(index, x) for k, x in options])

    def reach(self, periods: Array, discrete: Array, found: Choices) -> Array:
        """Return how far each option's next states pass each end of each axis."""
        index = periods * self.cuts.model.space.discrete_count + discrete
        options = enumerate(found.inputs)
        furthest = np.array([self._routine(self.cuts.reach(k))(index, x) for k, x in options])
        ends = self.domain[..., self.cuts.layout.dates(1)[periods]] * [[-1], [1]]
        return furthest.reshape(len(furthest), *ends.shape) - ends

    def trials(self, stage: Stage) -> int:
        """Return the number of a stage's candidates."""
        return self._candidates[stage].shape[1]

    def arrays(self) -> dict[str, Array]:
        """Return all that solving has filled in, and what that rests on, by name."""
        found, held = {}, self.cuts.equivalents
        for k, (stage, tables) in enumerate(self.tables.items()):
            filled = {"table": tables.coefficients, "drops": tables.penalties}
            filled |= {"best": self.best.get(stage), "ends": tables.ends}
            filled |= {"levels": held and held.levels[stage]}
            found |= {f"stage_{k}_{name}": x for name, x in filled.items() if x is not None}
        return found

    # Backwards.

    def _expect(self, stage: Stage, t: int) -> Array:
        index, inputs = self._at_nodes(stage, t)
        routine, layout = self._routine(self.cuts.result(stage), 1), self.cuts.layout
        if len(index) <= _CHUNK:
            found = routine(index, inputs[1:])
        else:
            work = lambda part: routine(index[part], np.ascontiguousarray(inputs[1:, part]))
            found = np.hstack(in_chunks(work, len(index), _CHUNK))
        lines = stage.lines
        for axis, matrices in self.cuts.period.matrices.items():
            if lines >> axis & 1:
                count, today = layout.shape[axis], 1 << (axis - 1)
                outer = 2 * layout.count(lines & (today - 1))
                values = found.reshape(outer, count if lines & today else 1, count, -1)
                found, lines = np.zeros((outer, count, values.shape[-1])), lines ^ 2 * today | today
                _over_moves(matrices[t], values, found)
        return found.reshape(2, -1)

    def _maximise(self, stage: Stage, t: int) -> Array:
        index, inputs = self._at_nodes(stage, t)
        best, n = self.best[stage][t].ravel(), self.tables[stage].spacings[-1].size
        if len(index) <= _CHUNK:
            return self._along_lines(stage, t, index, inputs, best)

        def work(lines: slice) -> Array:
            part = slice(lines.start * n, lines.stop * n)
            return self._along_lines(stage, t, index[part], inputs[:, part].copy(), best[part])

        return np.hstack(in_chunks(work, len(index) // n, max(_CHUNK // n, 1)))

    def _along_lines(self, stage: Stage, t: int, index: Array, inputs: Array, best: Array) -> Array:
        """Maximise at the nodes of some lines, and return the values and their slopes."""
        cuts, grid = self.cuts, self._candidates[stage]
        ends = self._routine(cuts.bounds(stage))(index, inputs)
        spans = np.empty((3, len(index)), np.int64)
        spans[2] = row = t % len(grid)
        if stage.order is None:
            spans[0], spans[1] = 0, grid.shape[1] - 1
            peaks = self._scanned(stage, index, inputs, ends, spans, notes_rivals=True)
        else:
            handle, peaks = self._routine(cuts.objective(stage)).handle, spans[0, :, None]
            order = self._ranked(stage, index, inputs, ends, grid[row])
            candidates.bisect(handle, index, inputs, ends, grid[row], order, spans[0])
        self._climb(stage, index, inputs, ends, spans[2], peaks, _AT_NODES, best)
        inputs[-1] = inputs[0]
        found = self._routine(cuts.result(stage), 1)(index, inputs[1:])
        _rule_out(ends, found[0])
        return found

    def _ranked(self, stage: Stage, index: Array, inputs: Array, ends: Array, grid: Array) -> Array:
        """Return, for each line, the candidates in the order in which they come to be best."""
        n = self.tables[stage].spacings[-1].size
        if not isinstance(stage.order, Expression):
            return np.arange(len(grid))[None, :: stage.order].repeat(len(index) // n, axis=0)
        trials = inputs[:, ::n].repeat(len(grid), axis=1)
        trials[0] = grid.clip(ends[0, ::n, None], ends[1, ::n, None]).ravel()
        costs = self._routine(self.cuts.cost(stage))(index[::n].repeat(len(grid)), trials)
        return costs.reshape(-1, len(grid)).argsort(kind="stable")

    def _at_nodes(self, stage: Stage, t: int) -> tuple[Array, Array]:
        """Return the index of each line's nodes, and their inputs, with a spare row at each end."""
        basis, known = self.tables[stage].bases[t], self._nodes.get(stage)
        if known is None or known[0] is not basis:
            nodes, lines = np.array(basis.coordinates), self.cuts.result(stage).lines
            inputs = np.zeros((len(nodes) + 2, lines, nodes.shape[1]))
            inputs[1:-1] = nodes[::-1, None]
            index = np.arange(lines).repeat(nodes.shape[1])
            known = self._nodes[stage] = basis, index, inputs.reshape(len(inputs), -1), lines
        return known[1] + t * known[3], known[2]

    # Forwards.

    def _choose(self, periods: Array, points: Array, discrete: Array, precision: float) -> Choices:
        cuts, names, d = self.cuts, self.cuts.model.intervals, len(points)
        index = periods * cuts.model.space.discrete_count + discrete
        values = np.empty((len(cuts.branches), len(index)))
        positions = np.zeros((len(values), len(names), len(index)))
        inputs = np.zeros((len(values), d + len(names), len(index)))
        inputs[:, :d] = points
        for option, (branch, own) in enumerate(zip(cuts.branches, inputs, strict=True)):
            spans = []
            for k, move in enumerate(branch.moves):
                arrival = self._routine(cuts.arrival(option, k))(index, own)
                row = d + names.index(move.control)
                own[row], ends = self._respond(move.stage, periods, arrival, precision)
                if move.level.op != "variable":
                    own[row] = self._routine(cuts.level(option, k))(index, own)[0]
                spans.append(ends)
            found = self._routine(cuts.outcome(option))(index, own)
            for ends in spans:
                _rule_out(ends, found[0])
            if branch.is_rough:
                self._polish(option, index, own, found)
            values[option] = found[0]
            for name, position in zip(cuts.period.options[option].bounds, found[1:], strict=False):
                positions[option, names.index(name)] = position
        return Choices(np.fmax(values, -np.inf), positions, inputs)

    def _polish(self, option: int, index: Array, inputs: Array, found: Array) -> None:
        """Climb with all of an option's controls at once, past the tables between them."""
        cuts, live = self.cuts, np.flatnonzero(found[0] > -np.inf)
        states, start = inputs[: len(self.axes), live].copy("C"), found[1:, live]
        joint = self._routine(cuts.jointly(option, False), 2)
        f = Functions.of(lambda _: at_states(joint, len(start), index[live], states), len(live))
        box = np.zeros(start.shape), np.ones(start.shape)
        positions, values, _ = ascend(f, *box, start, _AT_NODES)
        better = values >= found[0, live]
        live, both = live[better], np.vstack([positions, states])[:, better].copy("C")
        found[0, live], found[1:, live] = values[better], positions[:, better]
        rows = [*map(cuts.model.intervals.index, cuts.period.options[option].bounds)]
        levels = self._routine(cuts.jointly(option, True))(index[live], both)
        inputs[len(states) + np.array(rows)[:, None], live] = levels

    def _respond(
        self, stage: Stage, periods: Array, arrival: Array, precision: float
    ) -> tuple[Array, Array]:
        """Return the best level of a stage's control at any points, and its bounds there."""
        tables, best, grid = self.tables[stage], self.best[stage], self._candidates[stage]
        index, inputs = periods * best.shape[1] + arrival[0].astype(np.int64), arrival
        ends = self._routine(self.cuts.bounds(stage))(index, inputs)
        spans, found = np.empty((3, len(index)), np.int64), np.empty(len(index), np.int32)
        candidates.spans_near(
            best, index, inputs, tables.ends, *tables.padded, grid.shape[1] - 1, spans
        )
        spans[2] = periods if len(grid) > 1 else 0
        peaks = self._scanned(stage, index, inputs, ends, spans)
        if (idle := peaks[:, 1] == candidates.INDIFFERENT).any():
            # With no savings, any portfolio will do. Take what is best just beside.
            ranges = tables.ends[::-1, :, periods[idle]]
            inputs[1:, idle] += _BESIDE * (ranges.mean(axis=1) - inputs[1:, idle])
            peaks = self._scanned(stage, index, inputs, ends, spans)
        self._climb(stage, index, inputs, ends, spans[2], peaks, precision, found)
        return inputs[0], ends

    # Both ways.

    def _scanned(
        self,
        stage: Stage,
        index: Array,
        inputs: Array,
        ends: Array,
        spans: Array,
        notes_rivals: bool = False,
    ) -> Array:
        handle, peaks = (
            self._routine(self.cuts.objective(stage)).handle,
            np.empty((len(index), PEAKS), np.int64),
        )
        grid = self._candidates[stage], stage.order is not None
        if candidates.scan(handle, index, inputs, ends, *grid, spans, peaks) and notes_rivals:
            self.saw_rivals = True
        return peaks

    def _climb(self, stage: Stage, index: Array, inputs: Array, ends: Array, *rest: Any) -> None:
        handle = self._routine(self.cuts.objective(stage), 2).handle
        grid = self._candidates[stage], stage.order is not None
        candidates.climb(handle, index, inputs, ends, *grid, *rest)

    def _candidates_of(self, stage: Stage, ends: Array) -> Array:
        """Return unit positions, or else levels by period, spaced as the state that they move."""
        axis = self.axes[stage.roles[-1] if stage.steers is None else stage.steers]
        if stage.order is None:
            return crowded(max(self.scan, min(2 * axis.size, _DENSEST) * self.multimodal))[None]
        lower, upper = ends[..., None]
        levels = np.full((len(lower), axis.size + 2), np.inf)
        levels[:, 0], levels[:, 1:-1] = -np.inf, lower * (1 - axis.nodes) + upper * axis.nodes
        return levels

    def _routine(self, listings: Listings, order: int = 0) -> Routine:
        routine = self._routines.get((listings, order))
        if routine is None:
            parts = [own.handles(order, self._addresses) for own in listings[:2] if own]  # type: ignore[union-attr]
            addresses = addresses_of(parts[0][0])
            addresses[-1] = addresses_of(parts[-1][0])[-1]
            routine = over_periods(addresses, listings.lines, parts[0][0][0, 1], parts)
            routine = self._routines.setdefault((listings, order), routine)
        return routine

    def _addresses(self, looked_up: tuple[Any, int]) -> Array:
        table, shift = looked_up
        own = (
            addresses_of(self._prices[table][0])
            if type(table) is str
            else self.tables[table].addresses
        )
        return own[self.cuts.layout.dates(shift)]


@kernel
def _over_moves(matrix: Array, values: Array, out: Array) -> None:
    """Add up ``matrix[today, tomorrow] * values[:, today, tomorrow]``; values may lack `today`."""
    for block in range(len(values)):
        for today in range(len(matrix)):
            own = values[block, today % values.shape[1]]
            for tomorrow in range(len(matrix)):
                chance = matrix[today, tomorrow]
                if chance > 0:  # A move that cannot happen may lead to -inf.
                    for k in range(own.shape[1]):
                        out[block, today, k] += chance * own[tomorrow, k]


@kernel
def _rule_out(ends: Array, values: Array) -> None:
    """Give ``-inf`` where a control's bounds cross by more than rounding."""
    for k in range(len(values)):
        if not ends[1, k] - ends[0, k] >= -1e-12 * max(abs(ends[0, k]), abs(ends[1, k])):
            values[k] = -np.inf
