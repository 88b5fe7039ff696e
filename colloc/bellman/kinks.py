"""What the graph tells of a model's shape: where it switches, and whether it is concave."""

from __future__ import annotations

import numpy as np

from colloc.bellman.problem import Mark, Problem
from colloc.graph.program import Taylor, expand, structure_of
from colloc.graph.switches import switches
from colloc.graph.traced import Traced, variable
from colloc.model.model import Model
from colloc.model.wiring import Scope
from colloc.support.arrays import Array, spread


def find_marks(problem: Problem) -> None:
    """Look for levels of the controls at which the model has a jump or a kink.

    A fixed cost can make a single level best, which no scan would ever hit. Derivatives at
    zero give the root of each comparison that is linear in one control, without rounding.
    """
    model, wiring, names = problem.model, problem.model._wiring, problem.model._intervals
    if model._smooth:
        return
    scope, levels, gaps = _switching(problem)
    model._smooth = not (gaps or model.horizon)
    model._straight = model._smooth and _is_straight(scope, levels, model)
    for gap in gaps:
        if len(gap.moves) == 1 and not gap.curved and gap.value.ndim == 1:
            name, root = names[gap.moves[0]], -gap.value / gap.gradient[gap.moves[0]]
            if not wiring.uses([f":lower:{name}", f":upper:{name}"], names):
                _add_mark(problem, name, spread(root, (problem.size,)) + 0.0)


def has_kinks(problem: Problem) -> bool:
    """Return whether the model's code may switch as a control moves."""
    return not problem.model._smooth and bool(_switching(problem)[2])


def _switching(problem: Problem) -> tuple[Scope, list[Traced], list[Taylor]]:
    """Trace the model in its controls, and expand the comparisons that it makes about zero."""
    model = problem.model
    inside = problem.choose([np.arange(1, problem.size + 1) * 2**0.5 % 1] * len(problem.free))
    levels = [variable(spread(inside[name], (problem.size,))) for name in model._intervals]
    given = dict(zip(model._intervals, levels, strict=True)) | model._branches.values
    scope = Scope(model._wiring, given, problem.scope)
    keys = [key for key in model._wiring.functions if key.startswith((":reward", ":disc", ":next"))]
    found = switches([scope[key] for key in keys])
    gaps = expand(found, levels, at=np.zeros((len(levels), problem.size))) if found else []
    return scope, levels, [gap for gap in gaps if gap.moves]


def _add_mark(problem: Problem, name: str, level: Array) -> None:
    share = spread(problem.span(name, problem.scope).share(level), (problem.size,))
    marks = problem.marks.get(name, [])
    # A scan along one control tries its ends anyway; a search over several does not.
    margin = 1e-6 if len(problem.model._intervals) == 1 else -1e-12
    inside = (share > margin) & (share < 1 - margin)
    for mark in marks:
        inside &= ~(np.abs(mark.share - share) < 1e-6)
    if inside.any() and len(marks) < 4:
        problem.marks[name] = [*marks, Mark(np.where(inside, share.clip(0, 1), np.nan), level)]
        problem.programs = {}


def _is_straight(scope: Scope, levels: list[Traced], model: Model) -> bool:
    """Return whether a lone control moves only CRRA consumption and one state, both linearly."""
    if len(levels) != 1 or len(model._space.continuous) != 1 or not model._gamma:
        return False
    linear = [":reward:c", f":next:{model._space.continuous[0]}"]
    kinds = (":reward:", ":discount", ":next", ":probs")
    others = [key for key in model._wiring.functions if key.startswith(kinds) and key not in linear]
    if model._wiring.uses(others, model._intervals) or np.min(scope[":reward:weight"]) < 0:
        return False
    return not any(part.curved for part in structure_of([scope[key] for key in linear], levels))
