"""How far an answer is from a better one, where that matters."""

from __future__ import annotations

import numpy as np

from colloc.bellman.decision import Decision
from colloc.bellman.objective import Objective
from colloc.model.description import Description
from colloc.solution.places import Finding, between_nodes, worst
from colloc.solution.roughness import periods_to_check
from colloc.solution.screen import value_scale
from colloc.solution.stage import Stage
from colloc.solution.visits import Visits, in_the_middle
from colloc.support.arrays import Array, spread

_POINTS = 400
_LARGE = 0.05
_NEAR_A_JUMP = 0.05  # The fraction of states that may lie between two answers' jumps.


def distance(stages: list[Stage], better: list[Stage]) -> Finding:
    """Return the largest relative gap in the value or the policy, at states that count in full."""
    return max(_distance(stages[t], better[t]) for t in periods_to_check(better, len(stages)))


def _distance(stage: Stage, better: Stage) -> Finding:
    bellman, model = better.bellman, better.bellman.model
    points = between_nodes(better.value, _POINTS)[0]
    counts = Visits(better)(points) == 1
    for axis, x in zip(model.space.basis._axes, points, strict=True):
        counts &= (x >= axis.lower) & (x <= axis.upper)
    points = [x[counts] for x in points]
    if not counts.any():
        return Finding()
    states = bellman.every_cell(points)
    own, right, findings = stage.decide(*states), better.decide(*states), [Finding()]
    if stage.bellman.holds_values:
        # Later periods count for what their choices earn, and the first for its fitted value too.
        values = own.values if bellman.t else stage.value(*states, states[1].shape)
        ours, theirs = (
            better.value.units.hold(v.reshape(-1, bellman.cells)) for v in (values, right.values)
        )
        gaps = np.abs(ours - theirs) / value_scale(theirs, better.value)
        # An error where paths go shows in the value where they start.
        gaps = np.nan_to_num(gaps, nan=1.0) * in_the_middle(model, points)[:, None]
        findings.append(worst(gaps, "the value", stage, points))
    if model.intervals and stage.gives_policy:
        differs, rivals = (
            _matters(own, right),
            bellman.multimodal and _has_rival_peaks(better, right),
        )
        for name, positive in _compared(model).items():
            gaps = _gaps(own, right, name, positive) * differs
            # Rival peaks can be close together, but a fixed cost makes a large jump.
            jumped = rivals | (right.problem.has_kinks & (gaps > _LARGE))
            gaps = np.where(jumped, np.minimum(gaps, np.quantile(gaps, 1 - _NEAR_A_JUMP)), gaps)
            what = "consumption" if name == ":reward:c" else f"the choice of '{name}'"
            findings.append(worst(gaps.reshape(-1, bellman.cells), what, stage, points))
    return max(findings)


def _compared(model: Description) -> dict[str, bool]:
    """Return the controls, and what the reward reads of them, such as consumption (flagged)."""
    wiring = model.wiring
    read = (
        [":reward:c"] if ":reward:c" in wiring.functions else wiring.functions[":reward"].arguments
    )
    moved = [name for name in read if wiring.uses([name], model.intervals)]
    return dict.fromkeys(model.intervals, False) | dict.fromkeys(moved, True)


def _gaps(own: Decision, right: Decision, name: str, read: bool) -> Array:
    """Measure against the quantity itself if the reward reads a positive one, else its largest."""
    ours, theirs = (best.average(best.quantity(name)) for best in (own, right))
    size = np.maximum(np.abs(theirs), 1e-3 * np.abs(theirs).max())
    if name != ":reward:c" and not (read and theirs.min() > 0.05 * np.median(theirs) > 0):
        size = size.max()
    return np.nan_to_num(np.abs(ours - theirs) / np.maximum(size, np.abs(ours)))


def _has_rival_peaks(stage: Stage, best: Decision) -> bool:
    """Return whether the policy can jump: a climb from another state's choice ends lower."""
    if best.chances is not None:
        return True
    objective, lower = (
        Objective(best.problem, best.future),
        best.worths - 1e-9 * np.abs(best.worths),
    )
    starts = (np.roll(best.shares, k * stage.bellman.cells, axis=1) for k in (2, -2, 16, -16))
    return any(
        (stage.bellman.search(objective, s, False, False).values < lower).any() for s in starts
    )


def _matters(own: Decision, right: Decision) -> Array:
    """Return where the two choices are not worth just the same, as those of an idle control are."""
    worths = spread(Objective(right.problem, right.future)(*own.shares), right.worths.shape)
    loss = right.best - right.average(worths[right.index])
    return ~(np.abs(loss) <= 1e-13 * np.abs(right.best))
