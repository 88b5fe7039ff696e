"""What becomes of an answer: it is returned, replaced by a safer one, or warned about.

A cheap screen passes most answers. The rest are compared with a second opinion. If the two
differ and the first is sound, but on too coarse a basis or too small a domain, the user has to
change that, and is told. If it failed, rippled or strayed, the second takes its place and is
judged in turn.
"""

from __future__ import annotations

from typing import Any, NamedTuple

from colloc.basis.shape import ripples
from colloc.bellman.future import Approximant
from colloc.check.distance import distance
from colloc.check.places import Finding
from colloc.check.screen import HARMLESS, Doubt, screen
from colloc.methods.run import Run
from colloc.methods.safer import can_be_refined, second_opinion, strays

_WRONG = 0.008  # A gap that may be an error of 1%, since the second opinion has its own.
_OPINIONS = 3
_GLOOM = 20  # By about this factor the screen overstates an error.


class Verdict(NamedTuple):
    """The answer to return, and what to say about it.

    Attributes
    ----------
    cleared
        A doubt that proved harmless, and so will be in a solve that starts from this one.
    """

    run: Run
    warning: str | None = None
    safer_path: str | None = None
    cleared: float = 0.0


def judge(run: Run, initial: Any = None) -> Verdict:
    """Check an answer, which may have started from the solution `initial`."""
    fault, cleared = None, getattr(initial, "_cleared", 0.0)
    if not can_be_refined(run.stages[0].bellman.grid):
        doubt = screen(run.stages) if run.converged else Doubt()
        found = max(doubt)._replace(size=doubt.size / _GLOOM)
        return Verdict(run, _warning(run, doubt, found) if found.size > _WRONG else None)

    def verdict(warning: str | None = None, cleared: float = 0.0) -> Verdict:
        return Verdict(run, warning, fault and f"{fault}, so {_scheme(run)}", cleared)

    for turn in range(_OPINIONS + 1):
        doubt, strayed = Doubt(), run.converged and (strays(run) or _may_miss_a_peak(run))
        if run.converged:
            doubt = screen(run.stages)
            if doubt.size <= max(HARMLESS, cleared) and not strayed:
                return verdict(cleared=cleared)
        other, cleared = second_opinion(run), 0.0
        if other is None:
            unsure = strayed or doubt.size > _WRONG
            return verdict(_warning(run, doubt, max(doubt)) if unsure else None)
        if not run.converged:
            run, fault = other, "the method did not converge"
            continue
        found = distance(run.stages, other.stages)
        if found.size <= _WRONG:
            return verdict(cleared=doubt.size * min(0.5 * _WRONG / (found.size + 1e-300), 2.0))
        domain = doubt.outside.size > doubt.inside.size and not strayed
        if domain or turn == _OPINIONS or not (fault or strayed or _rippled(run)):
            break
        run, fault = other, fault or _described(found)
    return verdict(_warning(run, doubt, found))


def _may_miss_a_peak(run: Run) -> bool:
    """Return whether first-order conditions were trusted in spite of signs of several peaks."""
    return any(stage.bellman.rugged and not stage.bellman.holds_values for stage in run.stages)


def _rippled(run: Run) -> bool:
    """Return whether the basis could not hold the shape of some period's function."""
    futures = [stage.future for stage in run.stages if isinstance(stage.future, Approximant)]
    grid = run.stages[0].bellman.grid
    return any(f.basis is not grid or ripples(grid, f.at_nodes, 0.0) for f in futures)


def _described(found: Finding) -> str:
    return f"{found.what} was off by about {min(found.size, 1.0):.1%} at {found.where}"


def _scheme(run: Run) -> str:
    bellman = run.stages[0].bellman
    confined = ", with next states confined to it" * bellman.confines
    return f"this is Newton's solution on {bellman.grid}{confined}"


def _warning(run: Run, doubt: Doubt, found: Finding) -> str:
    error = f"{found.what} may be off by about {min(found.size, 1.0):.1%}, most at {found.where}"
    if doubt.inside.size >= doubt.outside.size:
        return (
            f"the basis is too coarse: {error}. Use more nodes, crowd them near "
            f"{doubt.inside.where} with `power` or `around`, or let `refine` choose."
        )
    bellman, overshoot = run.stages[0].bellman, run.overshoot.max(axis=0)
    names, leaving = bellman.model._space.continuous, []
    for name, axis, (below, above) in zip(names, bellman.grid._axes, overshoot, strict=True):
        furthest = axis.lower - below if below > above else axis.upper + above
        ends = f"[{axis.lower:.6g}, {axis.upper:.6g}]"
        leaving += [f"'{name}' reaches {furthest:.6g}, outside {ends}"] * bool(below or above)
    where = " and ".join(leaving) or f"they would go to {doubt.outside.where}"
    return (
        f"optimal next states leave the domain: {where}, where the value is not known. So "
        f"{error}. Widen the basis, or bound the controls."
    )
