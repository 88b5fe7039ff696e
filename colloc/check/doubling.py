"""The error of a longer chain, whose passes are cheap: halve its nodes, and then double them."""

from __future__ import annotations

import math
from typing import NamedTuple, cast

import numpy as np

from colloc.check.answer import Answer
from colloc.check.ends import escapes
from colloc.check.finer import finer
from colloc.check.gaps import HARMLESS, TOLERANCE, Gap
from colloc.check.on_chains import Comparison, on_fewer_nodes
from colloc.check.places import OUTWARD, ends_of
from colloc.check.refined import most_accurate
from colloc.errors import ModelError
from colloc.methods.run import Run
from colloc.methods.with_cuts import filled
from colloc.solution.cut_period import CutPeriod
from colloc.support.arrays import Array

_SMALL = 500, 6000, 12000  # By the number of axes: a smaller basis has the budget of this one.
_BESIDE_JUMPS = 0.35  # What twice the nodes usually leave of the error in a policy that jumps.
_AIM = 0.8 * TOLERANCE
_FASTEST = 16  # Twice the nodes cut a cubic's error by no more than this.


class Doubled(NamedTuple):
    """An answer's error, the best answer if that is another one, and the error left in that."""

    error: Gap
    best: Answer | None = None
    left: Gap = Gap()


def by_doubling(answer: Answer, tol: float, budget: float) -> Doubled | None:
    """Settle the doubts about a longer chain, or return None if its ends may be at fault."""
    first, box = answer.run.periods[0], answer.visits.box
    # Where the policy has no jump, its error falls at least as fast as the gaps between nodes do.
    enough = max(HARMLESS if first.multimodal else TOLERANCE, 3 * tol)
    half = _past_the_ends(answer, enough) if answer.ends.any() else answer.halving.gap
    if half is None or half.size <= enough:
        return half and Doubled(half)
    last, before, found, none = answer.run, half, None, np.zeros(box.shape, dtype=bool)
    budget *= max(first.grid.node_count, _SMALL[len(box) - 1])
    # Twice the nodes cut the error as the last doubling did, but at a kink by 4 at most. They need
    # not move the place of a step in a price at all.
    least = 1.0 if len(box) > 1 or first.model.expectations else 0.25
    usual, before_doublings = _BESIDE_JUMPS if first.multimodal else least, 1.0
    while found is None or found.left.size > TOLERANCE:
        # Where twice the nodes would not pass with some room, take three times as many.
        hoped = usual * (found.left.size if found else usual * half.lasting)
        doublings = math.log2(3) if least < 1 and hoped > _AIM else 1.0
        try:
            basis = finer(last.periods, box, 0.0 * none, none, 2**doublings)
        except ModelError:
            break  # It would pass the limit on size.
        if (budget := budget - basis.node_count) < 0 and found:
            break
        run = most_accurate(last, basis, tol)
        if not (run and isinstance(run.periods[0], CutPeriod)):
            return None
        step = apart(run, last, box, 2 ** (doublings / len(box)))
        # The states that are compared may miss a kink, so a very steep fall is not believed.
        floor = half._replace(size=min(half.size, 1.0) / _FASTEST)
        error = max(found.error, step) if found else max(step, floor)
        rate = np.clip((step.lasting / before.lasting) ** (1 / before_doublings), least, 1.0)
        left = Gap(float(step.lasting * rate**doublings), step.what, step.where)
        found = Doubled(error, Answer(run, answer.visits, none, False), left)
        last, before, before_doublings = run, step, doublings
    return found


def apart(better: Run, run: Run, box: Array, growth: float = 1) -> Gap:
    """Return how far a longer chain is from a `better` one, with `growth` times its nodes."""
    chain = filled(run.periods)
    assert chain is not None
    return Comparison(cast(list[CutPeriod], better.periods), chain, box).gap(growth)


def _past_the_ends(answer: Answer, enough: float) -> Gap | None:
    """Return the gap on half the nodes of a wider domain; None if the ends may be its cause."""
    periods, box, ends = answer.run.periods, answer.visits.box, answer.ends
    first, cut = periods[0], cast(list[CutPeriod], periods)
    crossed = answer.run.overshoot.max(axis=0)
    wider = finer(periods, box, crossed, ends, growth=1)
    moved = (ends_of(wider) - ends_of(first.grid)) * OUTWARD > 0
    if first.model.aging_states or not moved[ends].all() or escapes(periods, crossed):
        return None
    if (rival := on_fewer_nodes(cut, wider)) is None:
        return None
    comparison = Comparison(cut, rival, box)
    gap = comparison.gap(2)
    for k, end in np.argwhere(ends) if gap.size > enough else ():
        near = box.copy()  # What an end causes is greatest on its own side.
        near[k, 1 - end] = box[k].mean()
        if comparison.beside_an_end(near).size > enough:
            return None
    return gap
