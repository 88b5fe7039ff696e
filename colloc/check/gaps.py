"""How far one answer is from another, in the value and in the policy."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from colloc.check.places import axes_in_units, in_levels, in_units, middle, within
from colloc.graph.program import expand
from colloc.graph.switches import under_a_curve
from colloc.graph.traced import variable
from colloc.maximise.max_step import max_step
from colloc.maximise.objective import Objective
from colloc.model.keys import CONSUMPTION
from colloc.model.wiring import Scope
from colloc.problems.problem import show_state
from colloc.solution.cut_period import CutPeriod
from colloc.solution.solved_period import SolvedPeriod
from colloc.stages.decision import Decision
from colloc.support.arrays import Array, spread

TOLERANCE = 0.008  # A gap that may be an error of 1%, since the better answer has one of its own.
AGREE = 0.005  # Two answers that are this close are both taken to be within the tolerance.
HARMLESS = 0.004  # A gap on half the nodes that passes. At a kink the error can be twice that.
VALUE = "the value"
_POINTS = 100, 1000  # The fewest and the most continuous states at which two answers are compared.
JUMP = 0.05  # The least gap that counts as a jump, and the share of states beside one.
_SMALL = 0.05  # Below this fraction of its median, a quantity counts as near zero.

Gaps = Iterator[tuple[str, Array]]  # What is compared, and its relative gap at each state.


class Gap(NamedTuple):
    """The largest relative gap between two answers, what has it, and where.

    Attributes
    ----------
    but_for_jumps
        The largest but for those at jumps that the better answer has in place, if that is less.
    """

    size: float = 0.0
    what: str = "the answer"
    where: str = ""
    but_for_jumps: float = np.inf

    @property
    def lasting(self) -> float:
        """The size of which a part is left in the better answer."""
        return min(self.size, self.but_for_jumps)

    @property
    def percent(self) -> str:
        """The size, as messages give it."""
        return "100% or more" if self.size >= 1 else f"about {self.size:.1%}"


def largest(
    gaps: Iterable[tuple[str, Array]], period: SolvedPeriod, points: Sequence[Array]
) -> Gap:
    """Return the largest of some gaps, which have a column for each discrete state."""
    what, sizes = max(gaps, key=lambda pair: pair[1].max(initial=0.0), default=("", np.empty(0)))
    if not sizes.size:
        return Gap()
    space = period.model.space
    row, column = divmod(int(sizes.argmax()), space.discrete_count)
    state = {name: x[row] for name, x in zip(space.continuous, points, strict=True)}
    state |= {name: values[0] for name, values in space.values_in(np.array([column])).items()}
    where = show_state(state if period.t is None else state | {"t": period.t})
    return Gap(float(sizes.max()), what, where)


def sample(period: SolvedPeriod, box: Array) -> list[Array]:
    """Return continuous states that fill a box, crowded as the nodes are."""
    count = int(np.clip(2 * period.grid.node_count / max(len(box), 1) ** 2, *_POINTS))
    steps, places = np.arange(count), []
    for k, (nodes, ends) in enumerate(zip(axes_in_units(period), box, strict=True)):
        nodes = np.r_[ends[0], nodes[(nodes > ends[0]) & (nodes < ends[1])], ends[1]]
        # Multiples of an irrational number spread evenly, and unlike those of another.
        ranks = steps / (count - 1) if k == 0 else steps * np.sqrt(k * k + 1) % 1
        places.append(np.interp(ranks, np.linspace(0, 1, len(nodes)), nodes))
    # A model need not be finite beyond the outermost nodes.
    pairs = zip(in_levels(period.model, places), period.grid.axes, strict=True)
    return [x.clip(axis.nodes[0], axis.nodes[-1]) for x, axis in pairs]


def between(
    own: SolvedPeriod, better: SolvedPeriod, points: list[Array], beside_jumps: bool = True
) -> Gaps:
    """Compare two answers at some continuous states, in every discrete state.

    A search among nodes rounds its choices by design, and marginal values give no value. Where
    there are rival peaks the value may jump too, and the states `beside_jumps` can be left out.
    """
    states = better.every_state(points)
    right = better.decide(*states, thorough=False)
    if own.holds_values:
        gaps, jumps = (
            in_value(own, better, points, right),
            better.multimodal > bool(better.model.choices),
        )
        yield VALUE, but_the_worst(gaps) if jumps and not beside_jumps else gaps
    for name, function in better.model.expected.items():
        ours, theirs = (f.on_grid(points) for f in (own.model.expected[name], function))
        yield f"the expectation '{name}'", np.abs(ours - theirs) / np.abs(function.at_nodes).max()
    if own.interpolates:
        yield from in_policy(own.decide(*states, thorough=False), right, better, slice(None))


def in_value(
    own: SolvedPeriod, better: SolvedPeriod, points: list[Array], right: Decision
) -> Array:
    """Return the gaps between the value of one answer, and that of the other's choice."""
    states = better.every_state(points)
    if own.has_unfitted_kinks and own.holds_values:
        values = own.decide(*states, thorough=False).values
    else:
        values = own.value(*states, states[1].shape)
    ours, theirs = (better.measure(v.reshape(len(points[0]), -1)) for v in (values, right.values))
    return relative(ours, theirs, better) * central(better, points)


def central(period: SolvedPeriod, points: Sequence[Array]) -> Array:
    """Return where the value counts: an error where paths go shows in the value at their start."""
    return within(middle(period.model), in_units(period.model, points))[:, None]


def relative(ours: Array, values: Array, period: SolvedPeriod) -> Array:
    """Measure gaps against transformed values, or their range if they are near zero or far off.

    A constant added to the reward changes no choice, and should do little to loosen the check.
    """
    size = np.abs(values) + 1e-300
    if not period.measure.positive:
        domain = np.array([[0.0, 1.0]] * len(period.grid.axes))
        known = period.values[within(domain, in_units(period.model, period.grid.coordinates))]
        known = known[np.isfinite(known)]
        span = float(known.max() - known.min())
        vanishes = np.abs(known).min() < _SMALL * span
        size = np.maximum(np.minimum(np.maximum(3 * span, size / 4), size), 0.3 * span * vanishes)
    gaps = np.abs(ours - values) / size
    return np.where(gaps < np.inf, gaps, 1.0)


def in_policy(own: Decision, right: Decision, period: SolvedPeriod, states: Array | slice) -> Gaps:
    """Compare two choices at some of their `states`. The `right` one is that of `period`."""
    model = period.model
    for name, scale in zip(model.choices, model.scales, strict=True):
        if scale > 0:
            gaps = np.abs(own.marginal(name) - right.marginal(name))[states].max(axis=1)
            yield f"the probability of '{name}'", np.nan_to_num(gaps)
    if model.constrained and len(model.intervals) == 1 and own.continuation:
        # It jumps where the constraint leads to a kink of the value.
        yield "a multiplier", but_the_worst(_in_marginal_value(own, right)[states])
    for what, gaps in _in_controls(own, right, states) if model.intervals else ():
        if gaps.max() > TOLERANCE:
            gaps = gaps * _matters(own, right)[states]
            # No basis places a jump exactly. Rival peaks can be close, but a fixed cost's are not.
            rivals = period.multimodal and _has_rival_peaks(period, right)
            jumped = rivals | (right.problem.has_kinks & (gaps > JUMP))
            gaps = np.where(jumped, but_the_worst(gaps), gaps)
        yield what, gaps


def _in_marginal_value(own: Decision, right: Decision) -> Array:
    """Return the gap in tomorrow's marginal value, as one in consumption would measure it.

    Where a constraint fixes the choice, only its multiplier shows an error in that.
    """
    problem, positions = right.chosen, right.positions[:, right.index]
    scopes = [
        problem.choose(x) for x in (positions, positions + np.copysign(1e-6, 0.5 - positions))
    ]
    ours, theirs = (
        problem.expect(scopes[0], later) - problem.expect(scopes[1], later)
        for later in (own.continuation, right.continuation)
        if later
    )
    gaps = np.nan_to_num(np.abs(ours / theirs - 1), posinf=0.0) / (problem.model.gamma or 2.0)
    pinned = np.abs(own.positions - right.positions)[0, right.index] < 1e-9
    return right.average(gaps * pinned)


def but_the_worst(gaps: Array) -> Array:
    """Cut the gaps off at what all but the few states beside a jump stay within."""
    rank = round((1 - JUMP) * (gaps.size - 1))
    return np.minimum(gaps, np.partition(gaps, rank, axis=None)[rank])


def _in_controls(own: Decision, right: Decision, states: Array | slice) -> Gaps:
    """Yield the gaps in the controls, and in what the reward makes of them, such as consumption."""
    model = right.problem.model
    wiring, named = model.wiring, CONSUMPTION in model.wiring.functions
    read = [CONSUMPTION] if named else wiring.functions[model.flow].arguments
    moved = [name for name in read if wiring.uses([name], model.intervals)]
    for name in dict.fromkeys([*model.intervals, *moved]):
        ours, theirs = (_by_draw(best, best.quantity(name))[states] for best in (own, right))
        what = "consumption" if name == CONSUMPTION else f"the choice of '{name}'"
        yield what, _gaps(ours, theirs, name in moved, 1e-3 if name == CONSUMPTION else None)
    for ours, theirs in () if named else zip(_consumed(own), _consumed(right), strict=False):
        if np.median(theirs[states]) > 0:
            yield "consumption", _gaps(ours[states], theirs[states], True, None)


def _by_draw(best: Decision, chosen: Array) -> Array:
    """Return a quantity by state, and by the draw that is seen first unless choices may jump."""
    draws = best.problem.draws
    if draws is None or best.problem.model.choices:
        return best.average(chosen)[:, None]
    return spread(chosen, (best.chosen.size,)).reshape(len(best.best), -1)


def _consumed(best: Decision) -> list[Array]:
    """Return what has no name but in the graph, as in ``log(cash - savings)``."""
    model = best.problem.model
    levels = {name: variable(best.quantity(name)) for name in model.intervals}
    parts = under_a_curve(Scope(model.wiring, levels, best.chosen.scope)[model.flow])
    return [_by_draw(best, y.value) for y in expand(parts, [*levels.values()], 0)] if parts else []


def _gaps(ours: Array, theirs: Array, enjoyed: bool, floor: float | None) -> Array:
    return np.nan_to_num(np.abs(ours - theirs) / size_of(ours, theirs, enjoyed, floor)).max(axis=1)


def size_of(ours: Array, theirs: Array, enjoyed: bool, floor: float | None) -> Array:
    """Measure what is `enjoyed` and positive against itself, and all else against its largest.

    Near zero the measure is a `floor` times the largest, or else a part of the median.
    """
    size, top = np.abs(theirs), np.abs(theirs).max()
    if floor or (enjoyed and theirs.min() > 0):
        top = top * floor if floor else _SMALL * np.median(size)
    elif enjoyed and theirs.min() == 0 and np.median(size) > 0:
        top = np.median(size)
    return np.maximum(np.maximum(size, top), np.abs(ours))


def _has_rival_peaks(period: SolvedPeriod, best: Decision) -> bool:
    """Return whether the policy can jump: a climb from another state's choice ends lower."""
    if best.problem.model.choices or isinstance(period, CutPeriod):
        return True
    search, objective = period.operator.maximise.search, Objective(best.problem, best.continuation)
    lower = best.choice_values - 1e-9 * np.abs(best.choice_values)
    shifts = np.array([2, -2, 16, -16]) * period.model.space.discrete_count
    starts = (np.roll(best.positions, shift, axis=1) for shift in shifts)
    return any((max_step(search, objective, s, False, False).values < lower).any() for s in starts)


def _matters(own: Decision, right: Decision) -> Array:
    """Return where the two choices differ in value at all, as those of an idle control do not."""
    objective = Objective(right.problem, right.continuation)
    values = spread(objective(*own.positions), right.choice_values.shape)
    loss = right.best - right.average(values[right.index])
    return ~(np.abs(loss) <= 1e-13 * np.abs(right.best))
