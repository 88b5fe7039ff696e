"""A compiled loop that takes agents through periods: choices from a table, the rest from the model.

Bounds, transitions and survival are the model's own graph, so a control is always feasible and a
budget holds to rounding. A step that the table cannot vouch for is only predicted, and reported.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from colloc.graph.pointwise import pointwise
from colloc.population.draws import AGENTS_AT_A_TIME
from colloc.population.dynamics import Record, law_of_motion
from colloc.population.policy_table import POINTS, PolicyTable, keys, outcome_count, varying_shocks
from colloc.support.arrays import Array
from colloc.support.routines import call_at, moved, pointer
from colloc.support.runtime import folded, in_chunks, kernel

_BATCH = 256  # Agents whom the graph moves at once.
_FEW_AGENTS = 4  # Up to so many are quicker to move one by one.
_NEAR = 1e-3  # A state this close to one that was solved, as a fraction of the domain, is like it.

# A note on a step that was solved: its period, discrete state, outcome and next discrete state.
# Then, by axis: its state, the true next state, what the table predicted, and what it predicts now.
PERIOD, DISCRETE, OUTCOME, NEXT_DISCRETE, BY_AXIS = range(5)
STATE, TRUTH, PREDICTED, LATEST = range(4)
_NO_NOTES = np.empty((0, 0, 0))


class Walk:
    """Fills in rows of a record from the table of one period.

    Attributes
    ----------
    survival
        Each agent's chance of going on, after the last period walked.
    outcomes
        What was drawn in each step of the last call.
    calls_python
        Whether the model has opaque code, which makes each period slow.
    """

    def __init__(self, table: PolicyTable, record: Record, seen: Array | None) -> None:
        self.table, self.record, self._seen = table, record, seen
        model, space = table.model, table.model.space
        program, agents = law_of_motion(table.period), record.luck.shape[1]
        self._routine = pointwise(program) if agents <= _FEW_AGENTS else program.routine(0)
        self.calls_python = bool(self._routine.errors)
        # A program that no shock node enters takes the place alone as its index.
        kinds = program.shape[2] * (program.shape[1] > 1)
        self.survival, self.outcomes = np.ones(agents), np.empty((0, agents), dtype=np.int32)
        self._sizes = np.array(
            [model.options, keys(model) // space.discrete_count, kinds, model.mortal]
        )
        # How far the shock node moves with the digit of each draw.
        self._strides, stride = {}, 1
        for name in reversed([*space.draws, *model.shock_nodes.chains]):
            self._strides[name] = stride
            stride *= len(
                space.discrete[name] if name in space.chains else space.shocks[name].values
            )
        # By outcome: the digit of each discrete choice and varying shock, and its shock node.
        values = model.choices | {n: space.shocks[n].values for n in varying_shocks(model)}
        digits = np.indices([*map(len, values.values())], np.int32)
        self._digits = {name: x.ravel() for name, x in zip(values, digits, strict=True)}
        self._shock_nodes = np.zeros(outcome_count(model), dtype=np.int64)
        for name in varying_shocks(model):
            self._shock_nodes += self._strides.pop(name) * self._digits[name]

    def __call__(self, first: int, last: int, notes: Array = _NO_NOTES) -> Array:
        """Walk these periods. Return the piece of each step that is only predicted, or else -1."""
        record, table, model = self.record, self.table, self.table.model
        space, now, later = model.space, slice(first, last), slice(first + 1, last + 1)
        shape, names = record.cells[now].shape, [*model.intervals, *model.expectations]
        # Known in advance: the draw that is seen, the shock node, and the chains' next state.
        known = np.zeros((3, *shape), dtype=np.int32)
        if self._seen is not None:
            known[0] = self._seen[now]
        for name, stride in self._strides.items():
            known[1] += stride * record.digits[name][later if name in space.chains else now]
        for name in space.chains:
            known[2] += space.strides[name] * record.digits[name][later]

        levels = np.empty((len(names), *shape))
        self.outcomes, missed = np.empty((2, *shape), dtype=np.int32)
        arguments = (
            *(self._routine.handle, self._sizes, self._shock_nodes),
            *(tuple(range(len(table.edges))), table.edges, table.pieces.links, table.pieces.powers),
            *(known, np.array(record.luck[now]), notes),
            *(record.points, record.cells, levels, self.outcomes, missed, self.survival),
        )
        in_chunks(
            lambda who: _walk(first, who.start, who.stop, *arguments), shape[1], AGENTS_AT_A_TIME
        )
        self._routine.check()
        for name, level in zip(names, levels, strict=True):
            record.levels[name][now] = level
        for name, digits in self._digits.items():
            record.digits[name][now] = (
                self.outcomes if len(self._digits) == 1 else digits[self.outcomes]
            )
        return missed


@kernel
def _walk(
    first: int,
    begin: int,
    end: int,
    routine: Array,
    sizes: Array,
    shock_nodes: Array,
    axes: tuple[int, ...],
    edges: Array,
    links: Array,
    powers: Array,
    known: Array,
    uniforms: Array,
    notes: Array,
    points: Array,
    discrete: Array,
    levels: Array,
    outcomes: Array,
    missed: Array,
    survival: Array,
) -> None:
    options, draws, kinds, mortal = sizes[0], sizes[1], sizes[2], sizes[3]
    # A tuple's length is known to the compiler, which then unrolls the loops over axes and powers.
    d, degrees = len(axes), POINTS[len(axes)]
    m, last, side = len(levels), len(shock_nodes) - 1, edges.shape[1] - 1
    per_option, (_, columns, each), rows = len(shock_nodes) // options, powers.shape, routine[1]
    index, inputs = np.empty(_BATCH, np.int64), np.empty((d + m, _BATCH))
    out, places, inside = np.empty((rows, _BATCH)), np.empty(d * _BATCH), np.empty(_BATCH, np.bool_)
    own_keys, pieces = np.empty(_BATCH, np.int64), np.empty(_BATCH, np.int64)
    # The parts take pointers, since Numba would count references to an array at every call.
    grid, tree, apart = pointer(edges), pointer(links), discrete.size
    book, table, states, handle = pointer(notes), pointer(powers), pointer(points), pointer(routine)
    for row in range(len(uniforms)):
        t = first + row
        page = moved(book, t % max(len(notes), 1) * notes.shape[1] * notes.shape[2])
        for start in range(begin, end, _BATCH):
            count = min(_BATCH, end - start)
            # Each pass over the batch is short, so that the processor overlaps several agents.
            for i in range(count):
                own_keys[i] = pieces[i] = discrete[t, start + i] * draws + known[0, row, start + i]
                inside[i] = True
            for k in range(d):
                for i in range(count):
                    x = inputs[k, i] = points[k, t, start + i]
                    box, places[i * d + k], within = _find_box(moved(grid, k * (side + 1)), side, x)
                    pieces[i], inside[i] = pieces[i] * side + box, inside[i] & within
            for i in range(count):
                pieces[i] = _find_leaf(tree, pieces[i], moved(pointer(places), i * d), d)
            for i in range(count):
                agent, piece, at = start + i, pieces[i], moved(pointer(places), i * d)
                own = moved(table, piece * columns * each)
                outcome, trusted, top = 0, inside[i] and links[piece, 2] == 1, last
                while outcome < top:
                    middle = (outcome + top) >> 1
                    beyond = uniforms[row, agent] >= _read(
                        moved(own, middle * each), at, d, degrees
                    )
                    outcome, top = (middle + 1, top) if beyond else (outcome, middle)
                if len(notes) and not trusted:
                    note = moved(page, agent * notes.shape[2])
                    state = moved(states, t * discrete.shape[1] + agent)
                    if _is_like(note, t, discrete[t, agent], state, apart, grid, d, side):
                        outcome = int(note[OUTCOME])
                option = outcome // per_option if per_option > 1 else outcome
                for j in range(m):
                    column = last + option * m + j
                    inputs[d + j, i] = _read(moved(own, column * each), at, d, degrees)
                shock_node = known[1, row, agent] + shock_nodes[outcome]
                index[i] = shock_node * kinds + own_keys[i] * options + option
                outcomes[row, agent], missed[row, agent] = outcome, -1 if trusted else piece
            call_at(handle, count, _BATCH, rows, pointer(index), pointer(inputs), pointer(out))
            for i in range(count):
                agent, sound = start + i, out[m + d, i] >= 0
                for j in range(m):
                    levels[j, row, agent] = out[j, i]
                for k in range(d):
                    points[k, t + 1, agent] = out[m + k, i]
                discrete[t + 1, agent] = known[2, row, agent] + (int(out[m + d, i]) if sound else 0)
                if mortal:
                    survival[agent] = out[m + d + 1, i]
                if not sound and missed[row, agent] < 0:
                    missed[row, agent] = len(links)
                if missed[row, agent] >= 0 and len(notes):
                    note = moved(page, agent * notes.shape[2])
                    state = moved(states, t * discrete.shape[1] + agent)
                    like = _is_like(note, t, discrete[t, agent], state, apart, grid, d, side)
                    _correct(note, like, moved(state, discrete.shape[1]), apart, grid, d, side)
                    if like:
                        discrete[t + 1, agent] = int(note[NEXT_DISCRETE])


@folded
def _find_box(edges: Any, side: int, x: float) -> tuple[int, float, bool]:
    """Return the nearest box of an axis, the place in it from 0 to 1, and whether `x` is there."""
    box, span, inside = 0, side, edges[0] <= x <= edges[side]
    if not inside:
        bound = edges[side] if x > edges[side] else edges[0]
        x, inside = bound, abs(x - bound) <= 1e-15 * (edges[side] - edges[0])
    while span > 1:
        half = span >> 1
        box, span = box + (half & -int(edges[box + half] <= x)), span - half
    return box, (x - edges[box]) / (edges[box + 1] - edges[box]), inside


@folded
def _find_leaf(tree: Any, piece: int, place: Any, d: int) -> int:
    """Descend from a root, and turn the place in that into the coordinates of the leaf."""
    while tree[3 * piece + 1]:
        parts, rank = tree[3 * piece + 1], 0
        for k in range(d):
            part = min(int(place[k] * parts), parts - 1)
            place[k], rank = place[k] * parts - part, rank * parts + part
        piece = tree[3 * piece] + rank
    for k in range(d):
        place[k] = 2 * place[k] - 1
    return piece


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
    note: Any, t: int, discrete: int, state: Any, apart: int, grid: Any, d: int, side: int
) -> bool:
    """Return whether this step has been solved from much the same state."""
    like = note[PERIOD] == t and note[DISCRETE] == discrete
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
