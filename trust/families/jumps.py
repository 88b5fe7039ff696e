"""How life cycles whose policies jump are scored.

The value is compared at every test state, against its range at that age. Consumption and the
discrete choice are compared unless the reference jumps within a margin of the state: 3% of its
wealth, or of a year's income if that is more. As with S-shaped production, a jump is a fall of
over 0.3% in consumption as wealth rises. So is a change of the discrete choice.
"""

from collections.abc import Callable

import numpy as np

from trust.case import Array, Target, Targets
from trust.references.search import Decision

MARGIN, JUMP = 0.03, 0.003
SIDE = 30  # The number of points on each side of a test state at which jumps are looked for.


def some_ages(horizon: int) -> Array:
    """Return the first age, the last but one, and two between."""
    return np.unique(np.linspace(0, horizon - 2, 4).astype(int))


def margins(wealth: Array, income: float) -> Array:
    """Return points that span the margin of each state, along a new last axis."""
    widths = MARGIN * np.maximum(np.abs(wealth), income)
    return wealth[..., None] + widths[..., None] * np.arange(-SIDE, SIDE + 1) / SIDE


def decisions(decide: Callable[[int, Array], Decision], ages: Array, points: Array) -> Decision:
    """Return the decisions by age, by the rows that `decide` gives, and by point."""
    found = np.stack([decide(t, points.ravel()) for t in ages], axis=1)
    return Decision(*found.reshape(*found.shape[:3], *points.shape))


def beside_a_jump(around: Decision) -> Array:
    """Say which states have a jump in their margins, which lie along the last axis."""
    falls = np.diff(np.log(around.c)) < -JUMP
    return (falls | (np.diff(around.choice) != 0)).any(axis=-1)


def targets(around: Decision, choice: str | None = None, left_out: Array | bool = False) -> Targets:
    """Return the targets, from decisions with ages on the first axis and margins on the last."""
    value, c, _, chosen = (field[..., SIDE] for field in around)
    near = beside_a_jump(around) | left_out
    ranges = np.ptp(value, axis=tuple(range(1, value.ndim)), keepdims=True)
    found = {"value": Target(value, ranges), "c": Target.relative(np.where(near, np.nan, c))}
    return found | ({choice: Target(np.where(near, np.nan, chosen), 1.0)} if choice else {})


def peak_wealth(luckiest: Callable[[int, Array], Array], horizon: int, rich: float) -> float:
    """Return the most that one who has up to `rich` at any age can come to hold.

    `luckiest` takes an age and wealth, and gives tomorrow's wealth after the best draws.
    """
    peak = held = rich
    for t in range(horizon):
        held = max(rich, luckiest(t, held * np.linspace(0.5, 1, 20)).max())
        peak = max(peak, held)
    return float(peak)
