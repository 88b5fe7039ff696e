"""A model's stages on nodes: solved backwards, and then followed forwards from any states.

Backwards, each stage works out its function at its nodes from the tables after it, and fits its
own. Forwards, each control in turn is chosen again, at the very point that is asked about.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from colloc.basis.hermite import Spacing
from colloc.cuts.cuts import Cuts, Listings
from colloc.cuts.finding import Stage
from colloc.cuts.maximiser import Effort, Maximiser, Search, rule_out
from colloc.cuts.programs import at_states
from colloc.cuts.routines import Routines
from colloc.cuts.tables import Tables
from colloc.search.ascent import ascend
from colloc.search.functions import Functions
from colloc.stages.choose import choose
from colloc.support.arrays import Array
from colloc.support.runtime import in_chunks, kernel

_AT_QUERIES = 1e-4  # The last step of a climb, which leaves an error of about its square.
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
    """

    def __init__(self, cuts: Cuts, domain: Array, axes: Sequence[Spacing], search: Search) -> None:
        self.cuts, self.domain, self.axes = cuts, domain, axes
        self.search, ranges = search, cuts.ranges(domain)
        self.tables = {s: Tables(cuts, s, ranges.axes[s], axes) for s in cuts.stages}
        self._needed = {s: list(np.ravel(used.any(axis=1))) for s, used in cuts.used.items()}
        self.routines, self.maximisers = Routines(cuts, self.tables), dict[Stage, Maximiser]()
        for stage, levels in ranges.controls.items():
            spacing = axes[stage.roles[-1] if stage.steers is None else stage.steers]
            own = stage, self.tables[stage], self.routines, levels, spacing
            self.maximisers[stage] = Maximiser(*own, search)
        self._nodes: dict[Stage, tuple[Any, Array, Array, int]] = {}

    @property
    def saw_rivals(self) -> bool:
        """Whether a scan has shown more than one peak."""
        return any(maximiser.saw_rivals for maximiser in self.maximisers.values())

    def backward(self, t: int, effort: Effort | None = None) -> None:
        """Solve the stages of one period, given the tables of the next."""
        for stages in self.cuts.rounds:
            found = {
                stage: self._maximise(stage, t, effort) if stage.bounds else self._expect(stage, t)
                for stage in stages
                if self._needed[stage][t]
            }
            for stage, own in found.items():
                self.tables[stage].fit(t, own)

    def values(self, periods: Array, points: Array, discrete: Array) -> Array:
        """Read the value off the tables."""
        return self._read(periods, points, discrete)[0]

    def means(self, periods: Array, points: Array, discrete: Array) -> Array:
        """Return what each expectation is of, averaged over the discrete choices."""
        cuts = self.cuts
        if not cuts.expects_controls:
            return self._read(periods, points, discrete)[1:]
        found = self.choose(periods, points, discrete, self.search.precision)
        chances = choose(cuts.model, found.values.T.ravel())[1]
        weights = np.ones((1, 1, 1)) if chances is None else chances.T[:, None]
        paid = self._of_options(cuts.integrands, periods, discrete, found.inputs)
        return np.where(weights > 0, weights * paid, 0.0).sum(axis=0)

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
        return self._of_options(self.cuts.chosen, periods, discrete, found.inputs)

    def furthest(self, periods: Array, discrete: Array, inputs: Array) -> Array:
        """Return each option's least next states, negated, and its greatest; by axis and end."""
        found = self._of_options(self.cuts.reach, periods, discrete, inputs)
        return found.reshape(len(found), -1, 2, len(periods))

    def arrays(self) -> dict[str, Array]:
        """Return all that solving has filled in, and what that rests on, by name."""
        found, held = dict[str, Array](), self.cuts.equivalents
        for k, (stage, tables) in enumerate(self.tables.items()):
            filled = {"table": tables.coefficients, "drops": tables.penalties}
            filled |= {"ends": tables.ends, "levels": held and held.levels[stage]}
            if own := self.maximisers.get(stage):
                filled |= {"best": own.best, "positions": own.positions}
            found |= {f"stage_{k}_{name}": x for name, x in filled.items() if x is not None}
        return found

    # Backwards.

    def _expect(self, stage: Stage, t: int) -> Array:
        index, inputs = self._at_nodes(stage, t)
        routine, layout = self.routines(self.cuts.result(stage), 1), self.cuts.layout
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

    def _maximise(self, stage: Stage, t: int, effort: Effort | None) -> Array:
        index, inputs = self._at_nodes(stage, t)
        maximiser, n = self.maximisers[stage], self.tables[stage].spacings[-1].size
        if len(index) <= _CHUNK:
            return maximiser.at_nodes(t, 0, index, inputs, effort)

        def work(lines: slice) -> Array:
            part = slice(lines.start * n, lines.stop * n)
            return maximiser.at_nodes(t, part.start, index[part], inputs[:, part].copy(), effort)

        return np.hstack(in_chunks(work, len(index) // n, max(_CHUNK // n, 1)))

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

    def _read(self, periods: Array, points: Array, discrete: Array) -> Array:
        listings = self.cuts.value()
        return self.routines(listings)(periods * listings.lines + discrete, points)

    def _of_options(
        self, listed: Callable[[int], Listings], periods: Array, discrete: Array, inputs: Array
    ) -> Array:
        index = periods * self.cuts.model.space.discrete_count + discrete
        return np.array([self.routines(listed(k))(index, x) for k, x in enumerate(inputs)])

    def _choose(self, periods: Array, points: Array, discrete: Array, precision: float) -> Choices:
        cuts, names, d = self.cuts, self.cuts.model.intervals, len(points)
        index = periods * cuts.model.space.discrete_count + discrete
        values = np.empty((len(cuts.branches), len(index)))
        positions = np.zeros((len(values), len(names), len(index)))
        inputs = np.zeros((len(values), d + len(names), len(index)))
        inputs[:, :d] = points
        for option, (branch, own) in enumerate(zip(cuts.branches, inputs, strict=True)):
            spans, rows = [], [names.index(move.control) for move in branch.moves]
            for k, move in enumerate(branch.moves):
                arrival = self.routines(cuts.arrival(option, k))(index, own)
                row = d + rows[k]
                own[row], ends = self.maximisers[move.stage].anywhere(periods, arrival, precision)
                if move.level.op != "variable":
                    own[row] = self.routines(cuts.level(option, k))(index, own)[0]
                spans.append(ends)
            found = self.routines(cuts.outcome(option))(index, own)
            for ends in spans:
                rule_out(ends, found[0])
            if branch.is_rough:
                self._polish(option, index, own, found)
            values[option] = found[0]
            positions[option, rows] = found[1:]
        return Choices(np.fmax(values, -np.inf), positions, inputs)

    def _polish(self, option: int, index: Array, inputs: Array, found: Array) -> None:
        """Climb with all of an option's controls at once, past the tables between them."""
        cuts, live = self.cuts, np.flatnonzero(found[0] > -np.inf)
        states, start = inputs[: -len(cuts.model.intervals), live].copy("C"), found[1:, live]
        joint = self.routines(cuts.jointly(option, False), 2)
        f = Functions.of(lambda _: at_states(joint, len(start), index[live], states), len(live))
        box = np.zeros(start.shape), np.ones(start.shape)
        positions, values, _ = ascend(f, *box, start, self.search.precision)
        better = values >= found[0, live]
        live, both = live[better], np.vstack([positions, states])[:, better].copy("C")
        found[0, live], found[1:, live] = values[better], positions[:, better]
        rows = [*map(cuts.model.intervals.index, (m.control for m in cuts.branches[option].moves))]
        levels = self.routines(cuts.jointly(option, True))(index[live], both)
        inputs[len(states) + np.array(rows)[:, None], live] = levels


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
