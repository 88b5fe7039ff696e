"""The agents of one age at rest, to first order: their sums today, and their mass tomorrow."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from colloc.core import Decision
from colloc.economy.causes import steps_in
from colloc.economy.crossings import Crossings
from colloc.economy.edges import Edges
from colloc.economy.flows import Mover, by_state
from colloc.economy.households import Dates, Households
from colloc.economy.kinks import shocked_axes, spreading
from colloc.economy.linearisation import Direction, Linearisation, Move, derivatives
from colloc.economy.outputs import Read, Sum, at_choices
from colloc.economy.population import total
from colloc.economy.windows import WINDOW, Smoothing
from colloc.graph.parameters import UntraceableError
from colloc.graph.switches import steps
from colloc.graph.traced import Quantity
from colloc.linear.rows import Rows
from colloc.linear.transition_matrix import TransitionMatrix
from colloc.model.keys import SURVIVAL
from colloc.population.grids import marginal
from colloc.population.lottery import survival
from colloc.support.arrays import Array, spread


class Responses(NamedTuple):
    """By direction, the change in the sums, in the survivors' next mass, and in `places`.

    Those are the mean next states, and then the thresholds.
    """

    sums: Array
    masses: Array
    places: Array


class _Slopes(NamedTuple):
    """By direction: those of each chosen problem's part of the sums, and those of the moves."""

    sums: Array
    points: list[Array]
    weights: Array


class Section:
    """One age of a population, and some sums over it.

    Attributes
    ----------
    values, motion
        What each state adds to each sum; and the sparse matrix by which it lands on tomorrow's
        grid, before Π, if there is a tomorrow. In both, jumps are spread over their windows.
    crossings
        Its thresholds, if it has any.
    stepping
        The sums that some direction could move only in steps.
    """

    def __init__(self, households: Households, age: int, sums: Sequence[Sum], rest: Read) -> None:
        self._households, self._age, self._sums, self._rest = households, age, sums, rest
        population = households.population
        self._lottery = lottery = population.lotteries[age]
        own = lottery.best  # Its shares at thresholds are for a grid; here a density takes over.
        self._best = best = Decision(
            own.problem,
            own.continuation,
            own.positions,
            own.choice_values,
            lottery.period.multimodal,
        )
        self._mass = population.masses[age].ravel()
        is_first = age == population.first and any(own.of_entrants for own in sums)
        entrants = population.entrants.ravel() if is_first else 0 * self._mass
        self._masses = np.array([entrants if own.of_entrants else self._mass for own in sums])
        self._cell = np.arange(best.problem.size)[best.index] // best.problem.model.options
        self._cells = best.problem.size // best.problem.model.options
        self._state = self._cell // (self._cells // len(self._mass))
        self._levels = _finite(np.array([at_choices(best, own.summand, rest) for own in sums]))
        self.values = np.array([*map(best.average, self._levels)])
        self.motion: Any = None
        self._goes_on = not households.model.horizon or age + 1 in population.lotteries
        if self._goes_on:
            self._lay_out_moves()
        self.crossings: Crossings | None = None
        self._smoothing = self._smoothing_of_kinks()
        self.stepping: set[int] = set()
        self._states = [*map(Move, households.model.space.continuous)]
        try:
            self._find_crossings()
        except UntraceableError:
            self.crossings = None  # All is differenced then, and the check has the last word.

    def responses(self, directions: Sequence[Direction]) -> Responses:
        """Return the effects of some changes on those who start from rest."""
        found = derivatives(
            self._households, self._age, directions, self._rest, self._exact, self._from_rest
        )
        ends = np.cumsum([len(self._sums), np.prod(self._lottery.shape) * self._goes_on])
        width = ends[1] + len(self._states) + len(self.crossings or ())
        return Responses(*np.split(found.reshape(-1, width), ends, axis=1))

    def reach(self, places: Array) -> Array:
        """Return by how many windows each of some changes in the `places` moves the mass."""
        d, crossings = len(self._states), self.crossings
        windows = places[:, :d] / [WINDOW * self._spread(k) for k in range(d)]
        if crossings:
            near = np.abs(crossings.density(self._mass)) * crossings.windows
            weights = np.sqrt(near / (near.sum() + 1e-4 * self._mass.sum())) / crossings.windows
            windows = np.hstack([windows, places[:, d:] * weights])
        return np.linalg.norm(windows, axis=1)

    @property
    def grain(self) -> float:
        """The gap between points at the thresholds, in windows, as far as many do not cancel."""
        if not (crossings := self.crossings):
            return 0.0
        near = np.abs(crossings.density(self._mass)) * crossings.windows
        return float(
            np.linalg.norm(near * crossings.grain) / (near.sum() + 1e-4 * self._mass.sum())
        )

    def doubts(self, places: Array) -> Responses:
        """Return the effects of such changes that are due to crossing; and then, to unevenness."""
        d, crossings = len(self._states), self.crossings
        assert crossings is not None
        densities = np.array([crossings.density(self._mass), crossings.unevenness])
        # Mass that is carried towards a threshold meets the same density a date later.
        flux = (places[:, d:] - places[:, crossings.edges.axis]) * densities[:, None]
        flux = flux.reshape(-1, len(crossings))
        masses = self._mixed(flux @ self._leaps) if self._goes_on else flux[:, :0]
        return Responses(
            flux @ self._jumps * [not own.of_entrants for own in self._sums], masses, places
        )

    def _lay_out_moves(self) -> None:
        """Make the matrices that land each move on the grid, and their slopes in each state."""
        best, lottery = self._best, self._lottery
        self._moves = moves = best.moves()
        count, d = len(moves.discrete), len(moves.points)
        self._nodes = count // best.chosen.size
        self._survival = spread(survival(best), (best.chosen.size,)).repeat(self._nodes)
        self._weights = moves.weights * self._survival
        self._sources, self._landings = self._mass[self._state].repeat(self._nodes), []
        for order in np.eye(d + 1, d, -1, dtype=int).tolist():
            columns, entries = lottery.basis.rows(moves.points, count, order)
            columns = columns * lottery.shape[1] + moves.discrete[:, None]
            self._landings.append(Rows.even(columns, entries).to_sparse(math.prod(lottery.shape)))
        by_state = Rows(moves.starts, np.arange(count), self._weights).to_sparse(count)
        self.motion = by_state @ self._landings[0]

    def _smoothing_of_kinks(self) -> Smoothing | None:
        """Return that along the axes which shocks move, if tomorrow's value has kinks."""
        households, later = self._households, self._households.after(self._age)
        if not self._goes_on or spreading(households, later) is None:
            return None
        table, mass = households.functions(self._age)[0], households.population.masses[later]
        return Smoothing(table, shocked_axes(self._lottery.model), self._lottery.later, mass)

    def _watched(self, linear: Linearisation) -> list[Quantity]:
        """Return the summands, and then all that decides tomorrow's mass, traced."""
        found = [own.summand(linear.get) for own in self._sums]
        if self._goes_on:
            points, discrete, chances, _ = linear.response.outcomes
            stays = linear.get(SURVIVAL) * 1.0 if self._households.model.mortal else 1.0  # type: ignore[arg-type]
            found += [stays, *points, discrete, chances]
        return found

    def _slopes(self, linear: Linearisation, watched: list[Quantity]) -> _Slopes:
        best, count = self._best, len(self._sums)
        own = np.array(linear.slopes(watched[: count + self._goes_on]))[..., best.index]
        sums = own[:count] * best.weights
        if best.chances is not None:
            sums += linear.response.chances()[:, best.index] * self._levels[:, None]
        if not self._goes_on:
            return _Slopes(_finite(sums), [], sums[0, :, :0])
        points, weights = linear.response.moves()
        if self._households.model.mortal:
            leaving = own[count].repeat(self._nodes, axis=1) * self._moves.weights
            weights = weights * self._survival + leaving
        return _Slopes(_finite(sums), [*map(_finite, points)], _finite(weights))

    def _find_crossings(self) -> None:
        from scipy import sparse

        best, grid = self._best, self._lottery.grid
        if not grid:
            return
        linear = Linearisation(self._households, self._age, best, self._states, self._rest)
        watched = self._watched(linear)
        if not (self._lottery.period.multimodal or steps_in(linear, watched)):
            return
        slopes, edges = self._slopes(linear, watched), Edges.of(grid, self._cells)

        def by_cell(entries: Array, each: int = 1) -> Any:
            at = self._cell.repeat(each), np.arange(len(entries))
            return sparse.csr_array((entries, at), (self._cells, len(entries)))

        gather = by_cell(np.ones(best.chosen.size))
        levels = gather @ (self._levels * best.weights).T
        rates = np.array([gather @ own.T for own in slopes.sums.swapaxes(0, 1)])
        jumps = [edges.jump(levels[:, k], rates[..., k]) for k in range(len(self._sums))]
        self._jumping = [own.any() for own in jumps]
        if self._goes_on:
            gather, moves = by_cell(np.ones(len(self._weights)), self._nodes), self._moves
            outcomes = zip(
                [1.0, moves.discrete, *moves.points], [0.0, 0.0, *slopes.points], strict=True
            )
            for x, dx in outcomes:
                rate = gather @ (slopes.weights * x + self._weights * dx).T
                jumps.append(edges.jump(gather @ (self._weights * x), rate.T))
        edges = edges.take(np.any(jumps, axis=0))
        if not (crossings := Crossings(grid, self._mass, edges, linear, watched)):
            return
        self.crossings, self._jumps = crossings, crossings.jumps(levels, rates)
        self.values = self.values + (crossings.softening @ self._jumps).T
        if self._goes_on:

            def landed(*parts: Array) -> Any:
                pairs = zip(parts, self._landings, strict=False)
                return sum(by_cell(part, self._nodes) @ landing for part, landing in pairs)

            moved = [
                landed(slopes.weights[k], *(self._weights * dx[k] for dx in slopes.points))
                for k in range(len(grid))
            ]
            self._leaps = crossings.jumps(landed(self._weights), moved)
            self.motion = (self.motion + crossings.softening @ self._leaps).tocsr()

    def _exact(self, directions: Sequence[Direction]) -> Array:
        crossings, count = self.crossings, len(directions)
        every = [*directions, *(self._states if crossings else ())]
        linear = Linearisation(
            self._households, self._age, self._best, every, self._rest, self._smoothing
        )
        slopes = self._slopes(linear, watched := self._watched(linear))
        sums = np.einsum("sdp,sp->ds", slopes.sums[:, :count], self._masses[:, self._state])
        self._note_steps(linear, watched, slopes, count)
        masses, places = np.zeros((count, 0)), np.zeros((count, len(self._states)))
        if self._goes_on:
            flows = [self._sources * self._weights * dx[:count] for dx in slopes.points]
            pairs = zip(
                [self._sources * slopes.weights[:count], *flows], self._landings, strict=True
            )
            masses = np.sum([part @ landing for part, landing in pairs], axis=0)
            for k, flow in enumerate(flows):
                places[:, k] = flow.sum(axis=1) / self._mass.sum()
        if crossings:
            speeds = crossings.speeds(linear, watched)
            sums -= speeds @ (np.transpose([*map(crossings.density, self._masses)]) * self._jumps)
            if self._goes_on:
                masses = masses - (speeds * crossings.density(self._mass)) @ self._leaps
            places = np.hstack([places, speeds])
        if self._goes_on:
            variation = linear.variation
            masses = self._mixed(masses, variation.transition_slopes(variation.mixed))
        return np.hstack([sums, masses, places])

    def _mixed(self, landed: Array, slopes: Sequence[TransitionMatrix | None] = ()) -> Array:
        """Apply Π to changes in the landed mass, and add the effects of any `slopes` of Π."""
        lottery = self._lottery
        matrix = lottery.tomorrow.transition_matrix.to_sparse()
        found = (landed.reshape(-1, lottery.shape[1]) @ matrix).reshape(landed.shape)
        for row, slope in zip(found, slopes, strict=False):
            if slope is not None:
                steady = (self._sources * self._weights) @ self._landings[0]
                row += (steady.reshape(lottery.shape) @ slope.to_sparse()).ravel()
        return found / (1 + self._households.population.settings.growth)

    def _from_rest(self, dates: Dates, continuation: Array, read: Read) -> Array:
        """Return the levels of which `_exact` gives the derivatives."""
        (batch,) = self._households.on_grid(self._age, dates, continuation, True)
        values = [by_state(batch, own, {}, read)[0] for own in self._sums]
        parts = [total(np.array(values), self._masses)]
        if self._goes_on:
            parts.append(Mover(self._households, self._age, batch, {})(0, self._mass).ravel())
        return np.concatenate([*parts, np.zeros(len(self._states) + len(self.crossings or ()))])

    def _note_steps(
        self, linear: Linearisation, watched: list[Quantity], slopes: _Slopes, count: int
    ) -> None:
        """Note the sums that have no slope and no threshold, though a test in them has moved."""
        for k, levels in enumerate(self._levels):
            if slopes.sums[k].any() or (self.crossings and self._jumping[k]) or not np.ptp(levels):
                continue
            if any(x[:count].any() for x in linear.slopes([gap for _, gap in steps([watched[k]])])):
                self.stepping.add(k)

    def _spread(self, k: int) -> float:
        """Return the deviation of the mass along an axis, or the mean gap if that is more."""
        x = self._lottery.grid[k]
        shares = marginal(self._mass, self._lottery.grid, k) / self._mass.sum()
        return max(np.sqrt(np.abs(shares) @ (x - shares @ x) ** 2), np.ptp(x) / len(x) / WINDOW)


def _finite(values: Array) -> Array:
    """Return zeros for what is not finite, as it may be where nobody is."""
    return values if np.isfinite(values).all() else np.where(np.isfinite(values), values, 0.0)
