"""Half the nodes for a longer chain: every one of its tables is made again, on every other node."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from colloc.basis.hermite import Spacing
from colloc.check.gaps import VALUE, Gap, central, in_policy, largest, relative
from colloc.check.visits import to_nodes
from colloc.cuts.chain import Chain, Choices
from colloc.cuts.expressions import NoCutError
from colloc.cuts.placing import states_at
from colloc.methods.with_cuts import fill
from colloc.solution.cut_period import CutPeriod
from colloc.support.arrays import Array

_COMPARED = 2  # In how many periods the choices are compared in full: those where they move most.
_POINTS = 400  # The most continuous states at which they are.


def on_half_the_nodes(periods: Sequence[CutPeriod], box: Array) -> tuple[Gap, list[int]]:
    """Return the largest change at the nodes in a box, and the periods of the largest changes."""
    first, chain = periods[0], periods[0].chain
    coarse = Chain(
        chain.cuts,
        chain.domain,
        [
            Spacing(
                a.nodes[np.linspace(0, a.size - 1, max(a.size // 2 + 1, 4)).round().astype(int)]
            )
            for a in chain.axes
        ],
        chain.scan,
        chain.multimodal,
    )
    try:
        expected = fill(coarse, first.shortest)
    except NoCutError:
        return Gap(np.inf), []
    counted = np.flatnonzero(to_nodes(first, box))
    if len(counted) > _POINTS:  # Multiples of an irrational number spread evenly over all axes.
        counted = counted[np.unique((np.arange(_POINTS) * 2**0.5 % 1 * len(counted)).astype(int))]
    dates, points, discrete = states_at(chain, np.arange(len(periods)), first.places[:, counted])
    ours, theirs = (own.choose(dates, points, discrete) for own in (coarse, chain))
    ranked = np.argsort(-_movements(ours, theirs).reshape(len(periods), -1).max(axis=1))
    found, count = [], len(dates) // len(periods)
    for t in ranked[:_COMPARED].tolist():
        period, model = periods[t], periods[t].model
        part = t * count + np.arange(count).reshape(-1, len(counted)).T.ravel()
        rough = period.decision_of(ours, part, discrete[part], expected[t])
        right = period.decision_of(theirs, part, discrete[part])
        states = list(points[:, part[:: model.space.discrete_count]])
        held = (period.measure(best.values.reshape(len(counted), -1)) for best in (rough, right))
        gaps = [(VALUE, relative(*held, period) * central(period, states))]
        gaps += in_policy(rough, right, period, slice(None))
        for name, table in model.expected.items():
            change = expected[t][name].on_grid(states) - table.on_grid(states)
            gaps.append(
                (f"the expectation '{name}'", np.abs(change) / np.abs(table.at_nodes).max())
            )
        found.append(largest(gaps, period, states))
    return max(found), ranked[: 2 * _COMPARED].tolist()


def _movements(ours: Choices, theirs: Choices) -> Array:
    """Return a number by which to rank states: how far the best option's positions or value move."""
    best = theirs.values.argmax(axis=0), np.arange(theirs.values.shape[1])
    own, right = ours.values[best], theirs.values[best]
    moved = np.abs(own - right) / (np.abs(right) + np.abs(right[right > -np.inf]).mean())
    for own, right in zip(
        ours.positions.swapaxes(0, 1), theirs.positions.swapaxes(0, 1), strict=True
    ):
        own, right = own[best], right[best]
        room = np.maximum(np.minimum(right, 1 - right), 0.05)
        moved = np.fmax(moved, np.abs(own - right) / room)
    return np.nan_to_num(moved)
