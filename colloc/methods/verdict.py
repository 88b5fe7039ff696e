"""What becomes of an answer: it is returned, replaced by a safer one, or warned about.

A cheap screen passes most answers. The rest are compared with a second opinion. If the two
differ and the first is sound, but on too coarse a basis or too small a domain, the user has to
change that, and is told. If it failed, rippled or strayed, the second takes its place and is
judged in turn.
"""

from __future__ import annotations

import itertools
from typing import Any, NamedTuple

from colloc.bellman.solution import Solution
from colloc.check.distance import distance
from colloc.check.places import WRONG, Finding
from colloc.check.screen import HARMLESS, Doubt, screen
from colloc.methods.run import Run
from colloc.methods.safer import can_be_refined, second_opinion, strays

_OPINIONS = 3
_LOCAL = 0.25  # An error that is felt at less than this fraction of places is a local one.
_GLOOM = 20  # By about this factor the screen overstates an error.


class Verdict(NamedTuple):
    """The answer to return, and what to say about it.

    Attributes
    ----------
    cleared
        Doubts, inside and outside the domain, that a second opinion has shown to be harmless.
    """

    run: Run
    warning: str | None = None
    safer_path: str | None = None
    cleared: tuple[float, ...] = (HARMLESS, HARMLESS)


def judge(run: Run, initial: Any = None) -> Verdict:
    """Check an answer, which may have started from the solution `initial`."""
    if not can_be_refined(run.stages[0].bellman.grid):
        doubt = screen(run.stages) if run.converged else Doubt()
        found = max(doubt)._replace(size=doubt.size / _GLOOM)
        return Verdict(run, _warning(run, doubt, found) if found.size > WRONG else None)
    verdict, cleared, first = Verdict(run), _inherited(run, initial), ""
    for turn in itertools.count():
        run, doubt = verdict.run, Doubt()
        suspect = not run.converged or strays(run) or _may_miss_a_peak(run)
        if run.converged:
            doubt = screen(run.stages, min(cleared))
            if not suspect and all(
                d.size <= limit for d, limit in zip(doubt, cleared, strict=True)
            ):
                return verdict._replace(cleared=cleared)
        other, cleared = second_opinion(run), verdict.cleared
        if other is None:
            unsure = run.converged and (suspect or doubt.size > WRONG)
            return verdict._replace(warning=_warning(run, doubt, max(doubt)) if unsure else None)
        fault = "the method did not converge"
        if run.converged:
            found = distance(run.stages, other.stages)
            if found.size <= max(WRONG, 3 * run.stages[0].bellman.tol):
                room = min(0.5 * WRONG / (found.size + 1e-300), 2.0)
                return verdict._replace(cleared=tuple(max(room * d.size, HARMLESS) for d in doubt))
            if not suspect and _domain_is_to_blame(run, other, doubt):
                return verdict._replace(warning=_too_narrow(run, doubt, found))
            if turn == _OPINIONS or not (suspect or turn or _fails_locally(run, found, doubt)):
                return verdict._replace(warning=_too_coarse(doubt, found))
            fault = f"{found.what} was off by about {min(found.size, 1.0):.1%} at {found.where}"
        first = first or fault
        verdict = Verdict(other, None, f"{first}, so {_scheme(other)}")
    return verdict


def _inherited(run: Run, initial: Any) -> tuple[float, ...]:
    """Return the doubts that were cleared for a start of the same kind, as in an estimation."""
    if isinstance(initial, Solution) and not initial.safer_path:
        old, new = initial._stages[0].bellman, run.stages[0].bellman
        alike = type(old) is type(new) and old.grid._size == new.grid._size
        if alike and old.model._wiring is new.model._wiring and initial._cleared:
            return initial._cleared
    return (max(HARMLESS, run.stages[0].bellman.tol),) * 2


def _may_miss_a_peak(run: Run) -> bool:
    """Return whether first-order conditions were trusted in spite of signs of several peaks."""
    return any(stage.bellman.rugged and not stage.bellman.holds_values for stage in run.stages)


def _domain_is_to_blame(run: Run, wider: Run, doubt: Doubt) -> bool:
    """Return whether more nodes on the same domain would not give the answer of a wider one."""
    if doubt.outside.size < HARMLESS:
        return False
    finer = second_opinion(run, widen=False)
    return finer is None or distance(finer.stages, wider.stages).size > WRONG / 2


def _fails_locally(run: Run, found: Finding, doubt: Doubt) -> bool:
    """Return whether the basis is fine enough but for a kink, a plunge or an edge."""
    averaged = any(stage.bellman.basis is not stage.bellman.grid for stage in run.stages)
    at_an_edge = doubt.outside.size > doubt.inside.size
    return run.stages[0].bellman.interpolates and (averaged or found.extent < _LOCAL or at_an_edge)


def _scheme(run: Run) -> str:
    bellman = run.stages[0].bellman
    confined = ", with next states confined to it" * bellman.confines
    return f"this is Newton's solution on {bellman.grid}{confined}"


def _warning(run: Run, doubt: Doubt, found: Finding) -> str:
    """Return the warning where there is no second opinion, and so only the screen to go by."""
    inside = doubt.inside.size >= doubt.outside.size
    return _too_coarse(doubt, found) if inside else _too_narrow(run, doubt, found)


def _error(found: Finding) -> str:
    if not found.size:
        return "the answer is far from its rough solution, and could not be confirmed"
    return f"{found.what} may be off by about {min(found.size, 1.0):.1%}, most at {found.where}"


def _too_coarse(doubt: Doubt, found: Finding) -> str:
    place = f" near {doubt.inside.where}" * bool(doubt.inside.where)
    return (
        f"the basis is too coarse: {_error(found)}. Use more nodes, crowd them{place} with "
        "`power` or `around`, or let `refine` choose."
    )


def _too_narrow(run: Run, doubt: Doubt, found: Finding) -> str:
    bellman, overshoot = run.stages[0].bellman, run.overshoot.max(axis=0)
    names, leaving = bellman.model._space.continuous, []
    for name, axis, (below, above) in zip(names, bellman.grid._axes, overshoot, strict=True):
        furthest = axis.lower - below if below > above else axis.upper + above
        ends = f"[{axis.lower:.6g}, {axis.upper:.6g}]"
        leaving += [f"'{name}' reaches {furthest:.6g}, outside {ends}"] * bool(below or above)
    where = " and ".join(leaving) or f"they would go to {doubt.outside.where}"
    return (
        f"optimal next states leave the domain: {where}, where the value is not known. So "
        f"{_error(found)}. Widen the basis, or bound the controls."
    )
