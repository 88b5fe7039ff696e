"""What becomes of an answer: it is returned, mended, or warned about."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from colloc.basis.moving import carried
from colloc.check.answer import Answer
from colloc.check.estimate import Estimate, confirmation, estimate, faulty_ends
from colloc.check.finer import takes_splines
from colloc.check.gaps import AGREE, TOLERANCE, Gap
from colloc.check.places import OUTWARD, ends_of
from colloc.check.refined import most_accurate
from colloc.check.values import with_checked_values
from colloc.methods.run import Run
from colloc.solution.cut_period import CutPeriod
from colloc.solution.solved import Confirmed, Mending
from colloc.support.arrays import Array


class Checked(NamedTuple):
    """The answer to return, its estimated error, and what to say about it."""

    run: Run
    error: float | None = None
    warning: str | None = None
    safer_path: str | None = None
    confirmed: Confirmed | None = None


def checked(run: Run, tol: float, mend: bool, known: Confirmed | None) -> Checked:
    """Check an answer, and if it is off, `mend` it or warn. Some doubts are `known` to be idle."""
    first = run.periods[0]
    if not first.grid.axes:
        return Checked(run, float(run.history[-1]) if run.converged else None)
    # A grid search is asked for its nodes, and a solution can hold no other basis than splines.
    wanted, mend = mend, mend and takes_splines(first) and (first.interpolates or not run.converged)
    if not (run.converged or mend):
        return Checked(run)
    if known and known.mending:
        if mend and (again := _mended_alike(run, tol, known)):
            return again
        known = None
    found, allowed = estimate(run, tol, known=known), max(TOLERANCE, 3 * tol)
    improves = found.best and (
        found.left.size <= TOLERANCE
        or found.answer.coarse
        or found.best.halving.gap.size <= TOLERANCE
    )
    if _will_do(found, tol) or not (mend and improves):
        if not run.converged:
            return Checked(run)
        warning = advice(found, found.answer) if found.error.size > allowed else None
        if not (warning or first.holds_values):
            run = with_checked_values(run, tol, wanted, found.best)
        return Checked(run, found.error.size, warning, None, found.confirmed)
    best, error = found.best, found.error
    assert best is not None
    fault = f"{error.what} was off by {error.percent} at {error.where}"
    reason = fault if run.converged else "the method did not converge"
    path, own = _path(reason, best.run), first.model.space.basis
    if found.left.size > allowed:
        return Checked(best.run, found.left.size, advice(found, best), path)
    if isinstance(best.run.periods[0], CutPeriod):  # No objective starts from it.
        return Checked(best.run, found.left.size, None, path)
    mending = Mending(best.run.periods[0].plain_grid, own, best.visits.box, reason)
    confirmed = confirmation(best, found.left)._replace(mending=mending)
    return Checked(best.run, found.left.size, None, path, confirmed)


def _will_do(found: Estimate, tol: float) -> bool:
    """Return whether an answer is kept, though a better one may be at hand.

    On a coarse basis, the error may be far larger at a state that was not compared.
    """
    if found.best is None or isinstance(found.best.run.periods[0], CutPeriod):
        return found.error.size <= AGREE or bool(found.confirmed)
    coarse = found.answer.halving.gap.size > TOLERANCE
    return found.error.size <= max(AGREE / (1 + coarse), 3 * tol * bool(found.confirmed))


def _mended_alike(run: Run, tol: float, known: Confirmed) -> Checked | None:
    """Mend on the basis that served a nearby model, so that answers are smooth in parameters."""
    assert known.mending is not None
    basis, own, box, reason = known.mending
    better = most_accurate(run, carried(basis, own, run.periods[0].model.space.basis), tol)
    if better is None:
        return None
    new = Answer.of(better, box)
    if not known.covers(new.halving.gap.size, new.ends, new.visits.leaving, new.suspect):
        return None
    return Checked(better, known.error, None, _path(f"in an earlier solve {reason}", better), known)


def _path(reason: str, run: Run) -> str:
    first = run.periods[0]
    restricted = ", with next states restricted to it" * first.restricted
    return f"{reason}, so this is Newton's solution on {first.plain_grid}{restricted}"


def advice(found: Estimate, answer: Answer) -> str:
    """Say how far off the first answer or the best one may be, why, and what would do."""
    error = found.error if answer is found.answer else found.left
    place = f", most at {error.where}" * bool(error.where)
    off = f"{error.what} may be off by {error.percent}{place}"
    if answer is not found.answer:
        off += f", even on {answer.run.periods[0].plain_grid}, where the check's budget ends"
    if (ends := faulty_ends(found, answer)).any():
        return (
            f"optimal next states leave the domain: {_leaving(answer, ends)}, where the value is "
            f"not known. So {off}. Widen the basis, or bound the controls."
        )
    return (
        f"the basis is too coarse: {off}. Use more nodes (about {_enough(found, error, answer):,} "
        "would do), crowd them there with `power` or `around`, or let `refine` choose."
    )


def _leaving(answer: Answer, ends: Array) -> str:
    first, said = answer.run.periods[0], []
    domain = ends_of(first.grid)
    reach = domain + OUTWARD * answer.run.overshoot.max(axis=0)
    for k, end in np.argwhere(ends):
        name, (low, high) = first.model.space.continuous[k], domain[k]
        goes = f"reaches {reach[k, end]:.6g}," if reach[k, end] != domain[k, end] else "would go"
        said.append(f"'{name}' {goes} {('below', 'above')[end]} [{low:.6g}, {high:.6g}]")
    return " and ".join(said)


def _enough(found: Estimate, error: Gap, answer: Answer) -> int:
    """Return the nodes that meet the tolerance, if the error falls as the gaps between them do."""
    if found.best:
        answer, error = found.best, found.left
    grid = answer.run.periods[0].plain_grid
    finer = max(min(error.size, 1.0) / TOLERANCE, 1.0)
    return int(float(f"{grid.node_count * finer ** min(len(grid.axes), 2):.2g}"))
