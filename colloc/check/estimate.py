"""The estimate of an answer's error: from half the nodes, and if that leaves doubt, from more."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from colloc.check.answer import Answer, is_monotone
from colloc.check.ends import LEAVES, OUTWARD, escapes, hemmed_in
from colloc.check.finer import finer
from colloc.check.gaps import AGREE, HARMLESS, TOLERANCE, Gap, between, largest, sample
from colloc.check.on_chains import distance, on_fewer_nodes
from colloc.check.refined import most_accurate, refinements
from colloc.check.visits import ends_of
from colloc.methods.run import Run
from colloc.methods.with_cuts import filled
from colloc.solution.cut_period import CutPeriod
from colloc.solution.solved import Confirmed
from colloc.support.arrays import Array

# The nodes of all the finer solves over the first's, as for twice, four and eight times as many.
# Each starts from the last, so the work is less: about ten times the first solve's.
BUDGET = 15.0
_DOUBLINGS = 2  # Of the nodes of a longer chain, before its ends are looked at again.
_EVEN = 5  # In how many evenly spaced periods two answers are compared, beside the doubtful ones.


class Estimate(NamedTuple):
    """What is known of an answer's error.

    Attributes
    ----------
    error
        That of the answer itself.
    best, left
        The most accurate answer that was found, if that is another one, and its own error.
    confirmed
        What need not be doubted again, in a solve that starts from this answer.
    """

    answer: Answer
    error: Gap
    best: Answer | None = None
    left: Gap = Gap()
    confirmed: Confirmed | None = None


def estimate(
    run: Run, tol: float, budget: float = BUDGET, known: Confirmed | None = None, sure: bool = False
) -> Estimate:
    """Estimate a run's error. To be `sure`, solve on more nodes even if nothing is in doubt."""
    answer = Answer.of(run)
    if (
        isinstance(run.periods[0], CutPeriod)
        and not (sure or answer.suspect)
        and (found := _quickly(answer, tol))
    ):
        return found
    error, agree = answer.halving.gap, max(AGREE, 3 * tol)
    if not (sure or answer.doubted):
        return Estimate(answer, error, confirmed=known)
    if known and known.covers(error.size, answer.ends, answer.visits.leaving, answer.suspect):
        return Estimate(answer, error._replace(size=known.error), confirmed=known)

    # Until a solve has seen beyond an end, allow an error as large as the share who leave by it.
    last, left, beyond = answer, Gap(), Gap(float(answer.visits.leaving.max()))
    for better in refinements(answer, tol, budget, sure):
        step = _distance(last, better, last is answer) if last.run.converged else error
        if last is not answer and _is_worse(better, last, step):
            left = max(left, step)
            break
        if last is not answer and not last.coarse and step.size > 2 * left.size:
            left = step  # Further out the model is another one: it may allow a Ponzi scheme.
            break
        if run.converged:
            error = step if last is answer else _distance(answer, better)
        # A step says nothing of an end that stayed put, which keeps the error that it last showed.
        stayed = better.ends & ~_moved_ends(last, better)
        stuck = (stayed & last.ends & (better.visits.leaving > LEAVES)).any()
        if (last.ends & better.ends).any() and last is not answer:
            walls = last.ends & better.ends & (last.visits.steepness <= 0)
            stuck |= (walls & hemmed_in(last.run.periods)).any()
        beyond = beyond if stuck else max(step, left) if (stayed & ~last.ends).any() else step
        last, left = better, _error_of(better, last, max(step, beyond))
        if better.halving.gap.size > 2 * agree:
            continue  # Both may have missed the same kink.
        if max(error, left).size <= agree:
            return Estimate(answer, error, better, left, confirmation(answer, error))
        if left.size <= agree or (stuck and step.size <= agree):
            break
    if last is answer:
        unseen = answer.suspect or (answer.ends & (answer.visits.leaving <= LEAVES)).any()
        return Estimate(answer, max(error, beyond, Gap(float(unseen))))
    return Estimate(answer, max(error, left), last, left)


def _quickly(answer: Answer, tol: float) -> Estimate | None:
    """Settle the doubts about a longer chain by a few more passes, unless its ends are at fault."""
    first = answer.run.periods[0]
    # Where the policy has no jump, its error falls at least as fast as the gaps between nodes do.
    enough = max(HARMLESS if first.multimodal else TOLERANCE, 3 * tol)
    half = _past_the_ends(answer, enough) if answer.ends.any() else answer.halving.gap
    if half is None or half.size <= enough:
        return half and Estimate(answer, half)
    last, before, error, box = answer.run, half, None, answer.visits.box
    none = np.zeros(box.shape, dtype=bool)
    for _ in range(_DOUBLINGS if len(box) == 1 else 1):
        run = most_accurate(last, finer(last.periods, box, 0.0 * none, none, denser=True), tol)
        if not (run and isinstance(run.periods[0], CutPeriod)):
            return None
        step = distance(run.periods, filled(last.periods), box)[0]  # type: ignore[arg-type]
        # Twice the nodes cut the error as the last doubling did, but at a kink by 4 at most.
        rate = np.clip(step.size / before.size, 0.25, 1.0) if len(box) == 1 else 1.0
        last, before, error, left = run, step, error or step, step._replace(size=step.size * rate)
        if left.size <= TOLERANCE:
            return Estimate(answer, error, Answer(run, answer.visits, none, False), left)
    return None


def _past_the_ends(answer: Answer, enough: float) -> Gap | None:
    """Return the gap on half the nodes of a wider domain; None if the ends may be its cause."""
    periods, box, ends = answer.run.periods, answer.visits.box, answer.ends
    first, crossed = periods[0], answer.run.overshoot.max(axis=0)
    wider = finer(periods, box, crossed, ends, denser=False)
    moved = (ends_of(wider) - ends_of(first.grid)) * OUTWARD > 0
    if first.model.aging_states or not moved[ends].all() or escapes(periods, crossed):
        return None
    if (rival := on_fewer_nodes(periods, wider)) is None:  # type: ignore[arg-type]
        return None
    gap = distance(periods, rival, box)[0]  # type: ignore[arg-type]
    for k, end in np.argwhere(ends) if gap.size > enough else ():
        near = box.copy()  # What an end causes is greatest on its own side.
        near[k, 1 - end] = box[k].mean()
        if distance(periods, rival, near)[0].size > enough:  # type: ignore[arg-type]
            return None
    return gap


def faulty_ends(found: Estimate, answer: Answer) -> Array:
    """Return the ends to blame for the error of the first answer, or of the best."""
    if answer is found.answer and found.best:
        return answer.ends & (_moved_ends(answer, found.best) | found.best.ends)
    return answer.ends


def compared_periods(count: int, doubtful: list[int]) -> list[int]:
    """Return the periods in which two answers are compared."""
    return sorted({*np.linspace(0, count - 1, _EVEN).round().astype(int).tolist(), *doubtful})


def _is_worse(new: Answer, last: Answer, step: Gap) -> bool:
    """Return whether a later solve's own error sets it apart, and more nodes are no cure."""
    if is_monotone(new.run):
        return not is_monotone(last.run)
    limit = max(step.size / 2, 2 * last.halving.gap.size, TOLERANCE)
    return new.halving.gap.size > limit and not last.coarse


def _error_of(better: Answer, last: Answer, step: Gap) -> Gap:
    """Return the error of the later of two answers: the `step` between them, or less."""
    own = better.halving.gap
    if not last.coarse:  # It may have had no more nodes inside than the last.
        step = max(step, min(own, last.halving.gap))
    # Half the nodes do not show how an error in expectations feeds back through the policy.
    if better.suspect or better.ends.any() or better.run.periods[0].model.expectations:
        return step
    if last.coarse and last.run.converged:
        # At a kink, twice the nodes and their crowding still leave a quarter of the step.
        own = max(own, step._replace(size=step.size / 4))
    return min(step, own)


def _moved_ends(old: Answer, new: Answer) -> Array:
    """Return the ends at which one answer's domain reaches beyond another's."""
    before, after = (ends_of(answer.run.periods[0].grid) for answer in (old, new))
    return (after - before) * OUTWARD > 0


def confirmation(answer: Answer, error: Gap) -> Confirmed:
    """Let each doubt grow by a fifth, or up to twofold if the error is far within `AGREE`."""
    room = float(np.clip(AGREE / 2 / (error.size + 1e-300), 1.2, 2.0))
    halving, leaving = max(room * answer.halving.gap.size, HARMLESS), room * answer.visits.leaving
    return Confirmed(room * error.size, halving, answer.ends, leaving, answer.suspect)


def _distance(own: Answer, better: Answer, beside_jumps: bool = True) -> Gap:
    ours, theirs, found = own.run.periods, better.run.periods, []
    if isinstance(ours[0], CutPeriod) and isinstance(theirs[0], CutPeriod):
        return distance(theirs, filled(ours), better.visits.box)[0]  # type: ignore[arg-type]
    for t in compared_periods(len(ours), own.halving.periods + better.halving.periods):
        points = sample(theirs[t], better.visits.box)
        found.append(largest(between(ours[t], theirs[t], points, beside_jumps), theirs[t], points))
    return max(found)
