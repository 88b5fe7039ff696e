"""The estimate of an answer's error: from half the nodes, and if that leaves doubt, from more."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from colloc.check.answer import Answer, is_monotone
from colloc.check.doubling import apart, by_doubling
from colloc.check.ends import LEAVES, hemmed_in
from colloc.check.gaps import AGREE, HARMLESS, TOLERANCE, Gap, between, largest, sample
from colloc.check.places import OUTWARD, ends_of
from colloc.check.refined import refinements
from colloc.methods.run import Run
from colloc.solution.cut_period import CutPeriod
from colloc.solution.solved import Confirmed
from colloc.support.arrays import Array

# The nodes of all the finer solves over the first's, as for twice, four and eight times as many.
# Each starts from the last, so the work is less: about ten times the first solve's.
BUDGET = 15.0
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
    is_cut = isinstance(run.periods[0], CutPeriod)
    if is_cut and not (sure or answer.suspect) and (found := by_doubling(answer, tol, budget)):
        return Estimate(answer, *found)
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
        unlike = not last.run.periods[0].holds_values
        last, left = better, _error_of(better, last, max(step, beyond))
        if better.halving.gap.size > 2 * agree:
            continue  # Both may have missed the same kink.
        if unlike and (better.visits.leaving > LEAVES).any():
            continue  # Two kinds of extrapolation may be equally wrong, by chance.
        if max(error, left).size <= agree:
            return Estimate(answer, error, better, left, confirmation(answer, error))
        if left.size <= agree or (stuck and step.size <= agree):
            break
    if last is answer:
        unseen = answer.suspect or (answer.ends & (answer.visits.leaving <= LEAVES)).any()
        return Estimate(answer, max(error, beyond, Gap(float(unseen))))
    return Estimate(answer, max(error, left), last, left)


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
        return apart(better.run, own.run, better.visits.box)
    for t in compared_periods(len(ours), own.halving.periods + better.halving.periods):
        points = sample(theirs[t], better.visits.box)
        found.append(largest(between(ours[t], theirs[t], points, beside_jumps), theirs[t], points))
    return max(found)
