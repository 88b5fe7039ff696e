"""How far an answer is from a better one, where that matters."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from colloc.graph.program import expand
from colloc.graph.switches import under_a_curve
from colloc.graph.traced import variable
from colloc.maximise.max_step import max_step
from colloc.maximise.objective import Objective
from colloc.model.wiring import Scope
from colloc.solution.places import Finding, between_nodes, worst
from colloc.solution.roughness import periods_to_check
from colloc.solution.screen import value_scale
from colloc.solution.solved_period import SolvedPeriod
from colloc.solution.visits import Visits, in_the_middle
from colloc.stages.decision import Decision
from colloc.support.arrays import Array, spread

_POINTS = 400
_LARGE = 0.05
_NEAR_A_JUMP = 0.05  # The fraction of states that may lie between two answers' jumps.


def distance(stages: list[SolvedPeriod], better: list[SolvedPeriod]) -> Finding:
    """Return the largest relative gap in the value or the policy, at states that count in full."""
    return max(_distance(stages[t], better[t]) for t in periods_to_check(better, len(stages)))


def _distance(stage: SolvedPeriod, better: SolvedPeriod) -> Finding:
    points = visited(better, between_nodes(better.value, _POINTS)[0])
    if not len(points[0]):
        return Finding()
    states = better.every_cell(points)
    found = gaps_between(stage, better, points, stage.decide(*states), better.decide(*states))
    return max([Finding(), *(worst(gaps, what, stage, points) for what, gaps in found)])


def visited(stage: SolvedPeriod, points: list[Array]) -> list[Array]:
    """Return those of the points that count in full, and lie in the model's own domain."""
    counts = Visits(stage)(points) == 1
    for axis, x in zip(stage.model.space.basis.axes, points, strict=True):
        counts &= (x >= axis.lower) & (x <= axis.upper)
    return [x[counts] for x in points]


def gaps_between(
    stage: SolvedPeriod, better: SolvedPeriod, points: list[Array], own: Decision, right: Decision
) -> Iterator[tuple[str, Array]]:
    """Yield what is compared and its relative gaps, given both choices at `every_cell`."""
    model = better.model
    if stage.holds_values:
        yield "the value", value_gaps(stage, better, points, right)
    for name, function in model.expected.items():
        ours, theirs = (f.on_grid(points) for f in (stage.model.expected[name], function))
        size = np.abs(function.at_nodes).max() + 1e-300
        yield f"the expectation '{name}'", np.abs(ours - theirs) / size
    if model.intervals and (
        stage.interpolates if stage.gives_policy is None else stage.gives_policy
    ):
        differs, rivals = (
            _matters(own, right),
            better.multimodal and _has_rival_peaks(better, right),
        )
        for what, gaps in _compared(own, right):
            gaps = gaps * differs
            # Rival peaks can be close together, but a fixed cost makes a large jump.
            jumped = rivals | (right.problem.has_kinks & (gaps > _LARGE))
            gaps = np.where(jumped, np.minimum(gaps, np.quantile(gaps, 1 - _NEAR_A_JUMP)), gaps)
            yield what, gaps.reshape(-1, better.model.space.cells)


def value_gaps(
    stage: SolvedPeriod, better: SolvedPeriod, points: list[Array], right: Decision
) -> Array:
    """Return the relative gaps between a stage's value and that of the `right` choice."""
    states = better.every_cell(points)
    values = stage.value(*states, states[1].shape)
    ours, theirs = (
        better.value.transform(v.reshape(-1, better.model.space.cells))
        for v in (values, right.values)
    )
    gaps = np.abs(ours - theirs) / value_scale(theirs, better.value)
    # An error where paths go shows in the value where they start.
    return np.nan_to_num(gaps, nan=1.0) * in_the_middle(better.model, points)[:, None]


def _compared(own: Decision, right: Decision) -> Iterator[tuple[str, Array]]:
    """Yield the gaps in the controls, and in what the reward makes of them, such as consumption."""
    model = right.problem.model
    wiring, named = model.wiring, ":reward:c" in model.wiring.functions
    read = [":reward:c"] if named else wiring.functions[":reward"].arguments
    moved = [name for name in read if wiring.uses([name], model.intervals)]
    for name in dict.fromkeys([*model.intervals, *moved]):
        ours, theirs = (best.average(best.quantity(name)) for best in (own, right))
        if name == ":reward:c":
            yield "consumption", _gaps(ours, theirs, True)
        else:
            yield f"the choice of '{name}'", _gaps(ours, theirs, name in moved and _ample(theirs))
    if not named:
        for ours, theirs in zip(_consumed(own), _consumed(right), strict=False):
            if _ample(theirs):
                yield "consumption", _gaps(ours, theirs, True)
            elif (typical := np.median(theirs)) > 0:
                # Where it falls towards zero, its typical size is the measure.
                yield (
                    "consumption",
                    np.nan_to_num(np.abs(ours - theirs) / np.maximum(theirs, typical)),
                )


def _consumed(best: Decision) -> list[Array]:
    """Return what has no name but in the graph, as in ``log(cash - savings)``."""
    model = best.problem.model
    levels = {name: variable(best.quantity(name)) for name in model.intervals}
    parts = under_a_curve(Scope(model.wiring, levels, best.chosen.scope)[":reward"])
    return [best.average(y.value) for y in expand(parts, [*levels.values()], 0)] if parts else []


def _ample(quantity: Array) -> bool:
    """Return whether a quantity keeps well above zero, so that it can be its own measure."""
    return bool(quantity.min() > 0.05 * np.median(quantity) > 0)


def _gaps(ours: Array, theirs: Array, relative: bool) -> Array:
    """Measure against the quantity itself, or else against its largest."""
    size = np.maximum(np.abs(theirs), np.abs(theirs).max() * (1e-3 if relative else 1.0))
    return np.nan_to_num(np.abs(ours - theirs) / np.maximum(size, np.abs(ours)))


def _has_rival_peaks(stage: SolvedPeriod, best: Decision) -> bool:
    """Return whether the policy can jump: a climb from another state's choice ends lower."""
    if best.problem.model.choices:
        return True
    objective, lower = (
        Objective(best.problem, best.continuation),
        best.choice_values - 1e-9 * np.abs(best.choice_values),
    )
    starts = (
        np.roll(best.positions, k * stage.model.space.cells, axis=1) for k in (2, -2, 16, -16)
    )
    return any(
        (max_step(stage.operator.maximise.search, objective, s, False, False).values < lower).any()
        for s in starts
    )


def _matters(own: Decision, right: Decision) -> Array:
    """Return where the two choices are not worth just the same, as those of an idle control are."""
    worths = spread(
        Objective(right.problem, right.continuation)(*own.positions), right.choice_values.shape
    )
    loss = right.best - right.average(worths[right.index])
    return ~(np.abs(loss) <= 1e-13 * np.abs(right.best))
