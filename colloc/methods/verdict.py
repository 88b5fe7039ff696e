"""What becomes of an answer: it is returned, replaced by a safer one, or warned about.

A cheap screen passes most answers, and the rest are compared with a second opinion. If the two
differ because the basis is too coarse or the domain too small, the user has to change that, and is
told. If the first failed, strayed or is wrong in one place only, the second takes its place and is
judged in turn.
"""

from __future__ import annotations

from typing import Any, NamedTuple

from colloc.basis.shape import keep_shape
from colloc.methods.run import Run
from colloc.methods.safer import (
    at_the_next_level,
    can_be_refined,
    second_opinion,
    strays,
    without_widening,
)
from colloc.solution.distance import distance
from colloc.solution.places import WRONG, Finding
from colloc.solution.screen import GLOOM, HARMLESS, Doubt, screen
from colloc.solution.solution import Solution, solved
from colloc.solution.visits import Visits
from colloc.stages.shape import averaged

# How often an answer may give way to a finer one, by the number of axes. With more of them, the
# same growth in nodes costs more and mends less.
_REPLACEMENTS = {1: 3, 2: 2, 3: 1}
_LOCAL = 0.25  # An error that is felt at less than this fraction of places is a local one.
_RARE = 0.02  # A negligible fraction of places, or of time.
_UNSEEN = GLOOM * WRONG  # A doubt that is worth a warning where no second opinion can see.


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
    if not can_be_refined(run.periods[0].grid):
        return _in_many_dimensions(run, _inherited(run, initial)) if run.converged else Verdict(run)
    verdict, fault = _examine(run, _inherited(run, initial), replaced=False)
    first = fault
    for left in reversed(range(_REPLACEMENTS[len(run.periods[0].grid.axes)])):
        if fault:
            verdict, fault = _examine(verdict.run, (HARMLESS, HARMLESS), True, last=not left)
    if not first:
        return verdict
    warning = verdict.warning or _outgrown(verdict.run)
    return Verdict(verdict.run, warning, f"{first}, so {_scheme(verdict.run)}")


def _examine(
    run: Run, cleared: tuple[float, ...], replaced: bool, last: bool = False
) -> tuple[Verdict, str | None]:
    """Return the verdict on one answer; or its replacement, and the fault that called for it."""
    if not run.converged:
        other = second_opinion(run)
        return Verdict(other or run), other and "the method did not converge"
    doubt, suspect = screen(run.periods, min(cleared)), strays(run) or _may_miss_a_peak(run)
    if not suspect and all(d.size <= limit for d, limit in zip(doubt, cleared, strict=True)):
        return Verdict(run, cleared=cleared), None

    other = second_opinion(run)
    if other is None:
        unsure = suspect or doubt.size > WRONG
        return Verdict(run, _warning(run, doubt, max(doubt)) if unsure else None), None
    if doubt.outside.size > _UNSEEN and not _is_wider(other, run):
        return Verdict(run, _too_narrow(run, doubt, _guess(doubt))), None
    found = distance(run.periods, other.periods)
    # An opinion that has to average widely has a larger error of its own.
    allowed = WRONG / 4 if averaged(other.periods[0].fit.basis) > _LOCAL / 2 else WRONG
    agree = found.size <= max(allowed, 3 * run.tol)
    agree |= replaced and found.extent < _RARE  # No basis places a jump exactly.
    mendable = not last and (suspect or replaced or _is_local(run, found))
    # A marginal value has its own extension, whose error may match the other's by chance.
    if (agree and not run.periods[0].holds_values) or not (agree or mendable):
        effect = _effect_of_the_domain(run, other, doubt)
        if effect.size > (5 * WRONG if agree else found.size / 2):
            return Verdict(run, _too_narrow(run, doubt, max(found, effect))), None
        # Otherwise it is less the domain than the fit that fails at its edge.
        mendable = not last and run.periods[0].interpolates and doubt.outside > doubt.inside
    if agree:
        return Verdict(run, cleared=_cleared(doubt, found)), None
    if not mendable:
        return Verdict(run, _warning(run, doubt, found)), None
    return Verdict(other), f"{found.what} was off by {found.percent} at {found.where}"


def _in_many_dimensions(run: Run, cleared: tuple[float, ...]) -> Verdict:
    """Return the verdict on an answer that no finer splines could replace."""
    doubt = screen(run.periods)
    if doubt.outside.size > max(_UNSEEN, doubt.inside.size):
        return Verdict(run, _too_narrow(run, doubt, _guess(doubt)))
    if doubt.inside.size <= cleared[0]:
        return Verdict(run, cleared=cleared)
    other = at_the_next_level(run)
    found = distance(run.periods, other.periods) if other else _guess(doubt)
    if found.size > WRONG:
        return Verdict(run, _too_coarse(doubt, found))
    return Verdict(run, cleared=_cleared(doubt, found))


def _cleared(doubt: Doubt, found: Finding) -> tuple[float, ...]:
    """Return how far the doubts could grow before the error that was found might matter."""
    room = min(0.5 * WRONG / (found.size + 1e-300), 2.0)
    return tuple(max(room * d.size, HARMLESS) for d in doubt)


def _inherited(run: Run, initial: Any) -> tuple[float, ...]:
    """Return the doubts that were cleared for a start of the same kind, as in an estimation."""
    if isinstance(initial, Solution) and not initial.safer_path:
        old, new = solved(initial).periods[0], run.periods[0]
        alike = (
            type(old.operator.maximise) is type(new.operator.maximise)
            and old.plain_grid.size == new.plain_grid.size
        )
        if alike and old.model.wiring is new.model.wiring and solved(initial).cleared:
            return solved(initial).cleared
    return (max(HARMLESS, run.tol),) * 2


def _may_miss_a_peak(run: Run) -> bool:
    """Return whether first-order conditions were trusted in spite of signs of several peaks."""
    return any(stage.multimodal and not stage.holds_values for stage in run.periods)


def _guess(doubt: Doubt) -> Finding:
    return max(doubt)._replace(size=doubt.size / GLOOM)


def _is_wider(other: Run, run: Run) -> bool:
    pairs = zip(*(found.periods[0].grid.axes for found in (other, run)), strict=True)
    return any(new.lower < old.lower or new.upper > old.upper for new, old in pairs)


def _effect_of_the_domain(run: Run, wider: Run, doubt: Doubt) -> Finding:
    """Return how far more nodes on the same domain are from the answer on a wider one.

    An edge that paths rarely cross is not to blame, even if errors there spread inwards.
    """
    if doubt.outside.size < HARMLESS or max(_time_outside(wider).values(), default=1) < _RARE:
        return Finding()
    finer = without_widening(run, wider)
    return doubt.outside if finer is None else distance(finer.periods, wider.periods)


def _is_local(run: Run, found: Finding) -> bool:
    """Return whether the basis will do, but for a kink, a plunge or an edge."""
    bellman, step = run.periods[0], run.last_step
    ripples = any(stage.fit.basis is not stage.grid for stage in run.periods)
    ripples |= (
        step is not None and keep_shape(bellman.fit.basis, step.target) is not bellman.fit.basis
    )
    return bellman.interpolates and (ripples or found.extent < _LOCAL)


def _scheme(run: Run) -> str:
    bellman = run.periods[0]
    confined = ", with next states confined to it" * bellman.operator.restricted
    return f"this is Newton's solution on {bellman.plain_grid}{confined}"


def _time_outside(run: Run) -> dict[str, float]:
    return Visits(run.periods[len(run.periods) // 2]).time_outside()


def _outgrown(run: Run) -> str | None:
    """Return a warning if a safer answer has agents live outside the domain that was asked for."""
    for name, share in _time_outside(run).items():
        if share > _LOCAL:
            return (
                f"optimal next states leave the domain: '{name}' spends {share:.0%} of the time "
                f"outside it, so the model was solved on {run.periods[0].plain_grid}. "
                "Widen the basis, or bound the controls."
            )
    return None


def _warning(run: Run, doubt: Doubt, found: Finding) -> str:
    """Return the warning where there is no second opinion, and so only the screen to go by."""
    inside = doubt.inside.size >= doubt.outside.size
    return _too_coarse(doubt, found) if inside else _too_narrow(run, doubt, found)


def _error(found: Finding) -> str:
    if not found.size:
        return "the answer is far from its rough solution, and could not be confirmed"
    return f"{found.what} may be off by {found.percent}, most at {found.where}"


def _too_coarse(doubt: Doubt, found: Finding) -> str:
    place = f" near {doubt.inside.where}" * bool(doubt.inside.where)
    return (
        f"the basis is too coarse: {_error(found)}. Use more nodes, crowd them{place} with "
        "`power` or `around`, or let `refine` choose."
    )


def _too_narrow(run: Run, doubt: Doubt, found: Finding) -> str:
    worst = int(run.overshoot.max(axis=(1, 2)).argmax())
    bellman, overshoot = (
        run.periods[min(worst + 1, len(run.periods) - 1)],
        run.overshoot.max(axis=0),
    )
    overshoot = run.overshoot[worst] if bellman.model.by_age else overshoot
    names, leaving = bellman.model.space.continuous, []
    for name, axis, (below, above) in zip(names, bellman.grid.axes, overshoot, strict=True):
        furthest = axis.lower - below if below > above else axis.upper + above
        ends = f"[{axis.lower:.6g}, {axis.upper:.6g}]"
        leaving += [f"'{name}' reaches {furthest:.6g}, outside {ends}"] * bool(below or above)
    where = " and ".join(leaving) or f"they would go to {doubt.outside.where}"
    return (
        f"optimal next states leave the domain: {where}, where the value is not known. So "
        f"{_error(found)}. Widen the basis, or bound the controls."
    )
