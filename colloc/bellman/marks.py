"""What derivatives tell of a model's shape: where it switches, and whether it is concave."""

from __future__ import annotations

import numpy as np

from colloc.basis.arrays import Array, spread
from colloc.bellman.problem import Mark, Problem
from colloc.model.jet import Jet, switches
from colloc.model.model import Model
from colloc.model.wiring import Scope


def find_marks(problem: Problem) -> None:
    """Look for levels of the controls at which the model has a jump or a kink.

    A fixed cost can make a single level best, which no scan would ever hit. Derivatives at
    zero give the root of each comparison that is linear in one control, without rounding.
    """
    model, wiring, names = problem.model, problem.model._wiring, problem.model._intervals
    if model._smooth:
        return
    scope, found = _switching(problem)
    roots = [
        (names[j], -gap.value / slope)
        for gap in found
        if len(gap.first) == 1 and not gap.second and np.ndim(gap.value) == 1
        for j, slope in gap.first.items()
    ]
    if any(function.differenced for function in wiring.functions.values()):
        roots += [(name, 0.0) for name in names]
    model._smooth = not (found or roots or model.horizon)
    model._straight = model._smooth and _is_straight(scope, model)
    for name, root in roots:
        if not wiring.uses([f":lower:{name}", f":upper:{name}"], names):
            _add_mark(problem, name, spread(root, (problem.size,)) + 0.0)


def has_kinks(problem: Problem) -> bool:
    """Return whether the model's code may switch as a control moves."""
    if problem.model._smooth:
        return False
    functions = problem.model._wiring.functions.values()
    return bool(_switching(problem)[1]) or any(function.differenced for function in functions)


def _switching(problem: Problem) -> tuple[Scope, list[Jet]]:
    """Evaluate the model with derivatives in the controls, and list the comparisons it makes."""
    model = problem.model
    seeds = {name: Jet.seed(np.zeros(problem.size), j) for j, name in enumerate(model._intervals)}
    scope = Scope(model._wiring, seeds | model._branches.values, problem.scope)
    with switches() as found:
        for key in model._wiring.functions:
            if key.startswith((":reward", ":discount", ":next")):
                scope[key]
    return scope, found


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


def _is_straight(scope: Scope, model: Model) -> bool:
    """Return whether a lone control moves only CRRA consumption and one state, both linearly."""
    if len(model._intervals) != 1 or len(model._space.continuous) != 1 or not model._gamma:
        return False
    linear = [":reward:c", f":next:{model._space.continuous[0]}"]
    kinds = (":reward:", ":discount", ":next", ":probs")
    others = [key for key in model._wiring.functions if key.startswith(kinds) and key not in linear]
    curved = any(type(scope[key]) is Jet and scope[key].second for key in linear)
    positive = (
        np.min(scope[":reward:weight"]) >= 0
        if not model._wiring.uses(others, model._intervals)
        else False
    )
    return bool(positive) and not curved
