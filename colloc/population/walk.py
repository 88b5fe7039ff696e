"""A compiled loop that takes agents through periods: choices from a table, the rest from the model.

Bounds, transitions and survival are the model's own graph, so a control is always feasible and a
budget holds to rounding. A step that the table cannot vouch for is only predicted, and reported.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from colloc.bellman.outcomes import nearest
from colloc.bellman.problem import Problem
from colloc.graph.program import Program
from colloc.graph.traced import Quantity, is_traced, variable
from colloc.model.space import locate
from colloc.model.wiring import Scope
from colloc.population.agents import scattered
from colloc.population.dynamics import Record
from colloc.population.luck import AGENTS_AT_A_TIME
from colloc.population.policy_table import PolicyTable, keys, outcome_count, varying_shocks
from colloc.solution.stage import Stage
from colloc.support.arrays import Array, spread
from colloc.support.routines import call_at, moved, pointer
from colloc.support.runtime import folded, in_chunks, kernel

_BATCH = 256  # Agents whom the graph moves at once.
_FEWEST = 16  # Points at which a trace is checked.
_NEAR = 1e-3  # A state this close to one that was solved, as a fraction of the domain, is like it.

# A note on a step that was solved: its period, cell, outcome and next cell. Then come, for each
# axis: its state, the true next state, what the table then predicted, and what it predicts now.
PERIOD, CELL, OUTCOME, NEXT_CELL, BY_AXIS = range(5)
STATE, TRUTH, PREDICTED, LATEST = range(4)


class Walk:
    """Fills in rows of a record from the table of one stage.

    Attributes
    ----------
    survival
        Each agent's chance of going on, after the last period walked.
    """

    def __init__(self, table: PolicyTable, record: Record, seen: Array | None) -> None:
        self.table, self.record, self._seen = table, record, seen
        self._routine, self._kinds = _moving(table.stage)
        self.survival = np.ones(record.luck.shape[1])
        self._no_notes = np.empty((0, 0, 0))

    def __call__(self, first: int, last: int, notes: Array | None = None) -> Array:
        """Walk these periods. Return the piece of each step that is only predicted, or else -1."""
        record, table, model = self.record, self.table, self.table.model
        space, now, later = model.space, slice(first, last), slice(first + 1, last + 1)
        shape, names = record.cells[now].shape, [*model.intervals, *model.expectations]
        # What is known in advance: the draw that is seen, the branch, and the chains' next cell.
        known, moves = np.zeros((3, *shape), dtype=np.int32), self._moves()
        if self._seen is not None:
            known[0] = self._seen[now]
        for name, stride in moves.items():
            if name not in varying_shocks(model):
                known[1] += stride * record.digits[name][later if name in space.chains else now]
        for name in space.chains:
            known[2] += space.strides[name] * record.digits[name][later]
        drawn = self._outcomes(np.arange(outcome_count(model)))
        branches = np.zeros(outcome_count(model), dtype=np.int64)
        for name in varying_shocks(model):
            branches += moves[name] * drawn[name]

        levels, (outcomes, missed) = np.empty((len(names), *shape)), np.empty((2, *shape), np.int32)
        sizes = model.options, keys(model) // space.cells, self._kinds, table.points, model.mortal
        arguments = (
            *(self._routine.handle, np.array(sizes), branches, table.edges),
            *(table.pieces.links, table.pieces.powers, known, np.array(record.luck[now])),
            self._no_notes if notes is None else notes,
            *(record.points, record.cells, levels, outcomes, missed, self.survival),
        )
        in_chunks(
            lambda who: _walk(first, who.start, who.stop, *arguments), shape[1], AGENTS_AT_A_TIME
        )
        self._routine.check()
        for name, level in zip(names, levels, strict=True):
            record.levels[name][now] = level
        for name, digits in drawn.items():
            record.digits[name][now] = digits[outcomes]
        self.outcomes = outcomes
        return missed

    def _moves(self) -> dict[str, int]:
        """Return how far the branch moves with the digit of each draw."""
        model, strides, stride = self.table.model, {}, 1
        space = model.space
        for name in reversed([*space.draws, *model.branches.chains]):
            strides[name] = stride
            stride *= len(
                space.discrete[name] if name in space.chains else space.shocks[name].values
            )
        return strides

    def _outcomes(self, outcomes: Array) -> dict[str, Array]:
        """Return the digit of each discrete choice and varying shock in these outcomes."""
        model = self.table.model
        values = model.choices | {n: model.space.shocks[n].values for n in varying_shocks(model)}
        digits = np.unravel_index(outcomes, [*map(len, values.values())]) if values else ()
        return dict(zip(values, digits, strict=True))


def _moving(stage: Stage) -> tuple[Any, int]:
    """Return the routine that takes states and wanted levels to what follows from them.

    Its index is a branch times the number returned, plus the place of the key and the choice. It
    writes the levels, the next states, their part of the next cell (-1 if infeasible) and survival.
    """
    model, t = stage.bellman.model, stage.bellman.problem.t
    space, draws = model.space, keys(model) // model.space.cells
    cells, draw = np.divmod(np.arange(max(keys(model), _FEWEST)) % keys(model), draws)
    *places, share = scattered(len(cells), len(space.continuous) + 1)
    points = [
        a.lower + u * (a.upper - a.lower) for a, u in zip(space.basis.axes, places, strict=True)
    ]
    sample = Problem.at(
        model, points + [x[draw] for x in space.seen.values()], model.stand_ins(cells, t), t
    )
    typical = sample.choose([share.repeat(model.options)] * len(model.intervals))
    states = {name: variable(sample.given[name]) for name in space.continuous}
    names = [*model.intervals, *model.expectations]
    wanted = {name: variable(spread(typical[name], (sample.size,))) for name in names}

    scope = Scope(model.wiring, states | {n: wanted[n] for n in model.expectations}, sample.scope)
    feasible: Quantity = True
    for name in model.intervals:
        lower, upper = scope[f":lower:{name}"], scope[f":upper:{name}"]
        scope.give(name, np.minimum(np.maximum(wanted[name], lower), upper))
    for key in model.constraints:
        feasible = feasible & (scope[key] >= 0)
    drawn = Scope(model.wiring, {n: x[:, 0] for n, x in model.branches.values.items()}, scope)
    ahead, cell = list(states.values()), 0
    if stage.future is not None:
        ahead = [drawn[f":next:{name}"] for name in space.continuous]
    for name, values in space.discrete.items():
        if name not in space.chains:
            landing = scope[name] if stage.future is None else drawn[f":next:{name}"]
            cell = cell + space.strides[name] * _position(values, landing)
    outputs = [*(scope[name] for name in names), *ahead, np.where(feasible, 1.0 * cell, -1.0)]
    outputs += [scope[":survival"] * 1.0] if model.mortal else []
    program = Program(outputs, [*states.values(), *wanted.values()])
    # A program that no branch enters takes the place alone as its index.
    _, branches, size = program.shape
    return program.routine(0), size * (branches > 1)


def _position(values: Array, wanted: Quantity) -> Quantity:
    return nearest(values, wanted)[0] if is_traced(wanted) else locate(values, wanted)[0]


@kernel
def _walk(
    first: int,
    begin: int,
    end: int,
    routine: Array,
    sizes: Array,
    branches: Array,
    edges: Array,
    links: Array,
    powers: Array,
    known: Array,
    luck: Array,
    notes: Array,
    points: Array,
    cells: Array,
    levels: Array,
    outcomes: Array,
    missed: Array,
    survival: Array,
) -> None:
    options, draws, kinds, degrees, mortal = sizes[0], sizes[1], sizes[2], sizes[3], sizes[4]
    d, m, last, side = len(edges), len(levels), len(branches) - 1, edges.shape[1] - 1
    per_option, (_, columns, each), rows = len(branches) // options, powers.shape, routine[1]
    index, inputs = np.empty(_BATCH, np.int64), np.empty((d + m, _BATCH))
    out, place = np.empty((rows, _BATCH)), np.empty(d)
    # The parts take pointers, since Numba would count references to an array at every call.
    grid, tree, at, apart = pointer(edges), pointer(links), pointer(place), cells.size
    for row in range(len(luck)):
        t = first + row
        page = moved(pointer(notes), t % max(len(notes), 1) * notes.shape[1] * notes.shape[2])
        for start in range(begin, end, _BATCH):
            count = min(_BATCH, end - start)
            for i in range(count):
                agent = start + i
                key = cells[t, agent] * draws + known[0, row, agent]
                for k in range(d):
                    inputs[k, i] = at[k] = points[k, t, agent]
                piece, inside = _find(grid, d, side, tree, key, at)
                own = moved(pointer(powers), piece * columns * each)
                outcome, trusted, top = 0, inside and links[piece, 2] == 1, last
                while outcome < top:
                    middle = (outcome + top) >> 1
                    beyond = luck[row, agent] >= _read(moved(own, middle * each), at, d, degrees)
                    outcome, top = (middle + 1, top) if beyond else (outcome, middle)
                if len(notes) and not trusted:
                    note = moved(page, agent * notes.shape[2])
                    state = moved(pointer(points), t * cells.shape[1] + agent)
                    if _is_like(note, t, cells[t, agent], state, apart, grid, d, side):
                        outcome = int(note[OUTCOME])
                option = outcome // per_option if per_option > 1 else outcome
                for j in range(m):
                    column = last + option * m + j
                    inputs[d + j, i] = _read(moved(own, column * each), at, d, degrees)
                branch = known[1, row, agent] + branches[outcome]
                index[i] = branch * kinds + key * options + option
                outcomes[row, agent], missed[row, agent] = outcome, -1 if trusted else piece
            call_at(
                pointer(routine), count, _BATCH, rows, pointer(index), pointer(inputs), pointer(out)
            )
            for i in range(count):
                agent, sound = start + i, out[m + d, i] >= 0
                for j in range(m):
                    levels[j, row, agent] = out[j, i]
                for k in range(d):
                    points[k, t + 1, agent] = out[m + k, i]
                cells[t + 1, agent] = known[2, row, agent] + (int(out[m + d, i]) if sound else 0)
                if mortal:
                    survival[agent] = out[m + d + 1, i]
                if not sound and missed[row, agent] < 0:
                    missed[row, agent] = len(links)
                if missed[row, agent] >= 0 and len(notes):
                    note = moved(page, agent * notes.shape[2])
                    state = moved(pointer(points), t * cells.shape[1] + agent)
                    like = _is_like(note, t, cells[t, agent], state, apart, grid, d, side)
                    _correct(note, like, moved(state, cells.shape[1]), apart, grid, d, side)
                    if like:
                        cells[t + 1, agent] = int(note[NEXT_CELL])
    place[:] = inputs[:d, 0] + out[0, 0] + index[0]  # This keeps them alive until here.


@folded
def _find(grid: Any, d: int, side: int, tree: Any, key: int, place: Any) -> tuple[int, bool]:
    """Return a state's piece and whether it is in the domain, and leave its coordinates there."""
    piece, inside = key, True
    for k in range(d):
        edges, x, box, span = moved(grid, k * (side + 1)), place[k], 0, side
        if not edges[0] <= x <= edges[side]:
            bound = edges[side] if x > edges[side] else edges[0]
            inside &= abs(x - bound) <= 1e-15 * (edges[side] - edges[0])
            x = bound
        while span > 1:
            half = span >> 1
            box, span = box + half * (edges[box + half] <= x), span - half
        place[k], piece = (x - edges[box]) / (edges[box + 1] - edges[box]), piece * side + box
    while tree[3 * piece + 1]:
        parts, rank = tree[3 * piece + 1], 0
        for k in range(d):
            part = min(int(place[k] * parts), parts - 1)
            place[k], rank = place[k] * parts - part, rank * parts + part
        piece = tree[3 * piece] + rank
    for k in range(d):
        place[k] = 2 * place[k] - 1
    return piece, inside


@folded
def _read(powers: Any, x: Any, d: int, n: int) -> float:
    """Evaluate a polynomial in up to three coordinates, of which the last varies fastest."""
    if d < 2:
        return _horner(powers, x[0], n) if d else powers[0]
    total = 0.0
    for i in range(n - 1, -1, -1):
        inner = _horner(moved(powers, i * n), x[1], n) if d == 2 else 0.0
        for j in range(n - 1 if d == 3 else -1, -1, -1):
            inner = inner * x[1] + _horner(moved(powers, (i * n + j) * n), x[2], n)
        total = total * x[0] + inner
    return total


@folded
def _horner(powers: Any, x: float, n: int) -> float:
    """Take the even and the odd powers side by side, which halves the wait. `n` is odd."""
    even, odd, square = powers[n - 1], 0.0, x * x
    for k in range(n - 2, 0, -2):
        even, odd = even * square + powers[k - 1], odd * square + powers[k]
    return even + odd * x


@folded
def _is_like(
    note: Any, t: int, cell: int, state: Any, apart: int, grid: Any, d: int, side: int
) -> bool:
    """Return whether this step has been solved from much the same state."""
    like = note[PERIOD] == t and note[CELL] == cell
    for k in range(d):
        width = grid[k * (side + 1) + side] - grid[k * (side + 1)]
        like &= abs(note[BY_AXIS + 4 * k + STATE] - state[k * apart]) < _NEAR * width
    return like


@folded
def _correct(note: Any, like: bool, ahead: Any, apart: int, grid: Any, d: int, side: int) -> None:
    """Near a step that has been solved, take only the slope from the table."""
    for k in range(d):
        own, x, low = moved(note, BY_AXIS + 4 * k), ahead[k * apart], grid[k * (side + 1)]
        own[LATEST] = x
        if like:
            change = x - own[PREDICTED]
            x, low = own[TRUTH] + (change if change == change else 0.0), min(low, own[TRUTH])
        # An untested prediction stays where the model is known to make sense.
        ahead[k * apart] = x if x > low else low
