"""What the graph tells of a model's shape: where it switches, and whether it is concave."""

from __future__ import annotations

import numpy as np

from colloc.graph.program import Program, Taylor
from colloc.graph.switches import is_affine, switches
from colloc.graph.traced import Quantity, Traced, is_traced, variable
from colloc.model.description import Description, Shape
from colloc.model.keys import AHEAD, CONSUMPTION, GAMMA, WEIGHT, Role, transition_of
from colloc.model.wiring import Scope
from colloc.problems.problem import Kink, KinkSurface, Problem
from colloc.support.arrays import Array, spread

_TRIALS = (1 - np.cos(np.linspace(0, np.pi, 65))) / 2
_MOST = 4  # Kinks on one control, and kink surfaces. Any more are left to the scan.


def find_kinks(problem: Problem) -> None:
    """Look for choices at which the model has a jump or a kink.

    The best choice often lies just there, where no scan would ever hit it. A comparison that
    is linear in one control gives a `Kink`, whose level comes from derivatives at zero without
    rounding. One that involves several gives a `Ridge`.
    """
    if problem.shape.smooth:
        return
    model, names = problem.model, problem.model.intervals
    inside = problem.choose([np.arange(1, problem.size + 1) * 2**0.5 % 1] * len(problem.free))
    levels = [variable(spread(inside[name], (problem.size,))) for name in names]
    scope = drawn(model, dict(zip(names, levels, strict=True)), problem.scope)
    gaps, zeros = gaps_in(model, scope), np.zeros((len(names), 1))
    program = Program(gaps, levels) if gaps else None
    found = program.expand(2, zeros) if program else []
    smooth = not any(gap.moves for gap in found)
    first = len(gaps) - sum(is_traced(scope[key]) for key in model.constraints)
    walls = [gap for gap in found[first:] if gap.moves]
    walled = 0 < len(walls) <= _MOST and all(set(gap.moves) - set(gap.bent) for gap in walls)
    walled &= not any(gap.moves for gap in found[:first])
    straight = smooth and _is_straight(scope, levels, model)
    model.shapes[model.shape_key(problem.t)] = Shape(smooth, straight, walled)
    for comparison, gap in enumerate(found):
        if not gap.moves or gap.value.ndim != 1:
            continue  # One that a shock decides is a kink in a single shock node.
        if len(gap.moves) > 1 or names[gap.moves[0]] in problem.nested:
            _add_surface(problem, comparison, gap)
        elif comparison >= first:
            _add_edges(problem, Program([gaps[comparison]], levels), gap.moves[0])
        elif not gap.curved:
            _add_kink(problem, gap, 0.0)
            assert program is not None
            # With a kink of its own, as in abs(x) > 1, it has other zeros further out.
            for far in [-10.0, 10.0] * bool(switches([gaps[comparison]])):
                origin = far * (model.space.scale or 1.0)
                _add_kink(problem, program.expand(1, zeros + origin)[comparison], origin)


def is_smooth(problem: Problem) -> bool:
    """Return whether no function switches as a control moves, and leave the problems uncut."""
    model = problem.model
    if model.intervals and model.shape_key(problem.t) not in model.shapes:
        find_kinks(problem.varied())
    return problem.shape.smooth


def drawn(model: Description, levels: dict[str, Quantity], parent: Scope) -> Scope:
    """Return the scope that knows the controls and the shocks."""
    return Scope(model.wiring, levels | model.shock_nodes.values, parent)


def gaps_in(model: Description, scope: Scope) -> list[Traced]:
    """Return the quantities at whose zeros the model switches, in a `drawn` scope."""
    keys = model.wiring.with_role(Role.REWARD, Role.DISCOUNT, Role.TRANSITION, Role.KERNEL)
    gaps = switches([scope[key] for key in keys], [scope[name] for name in model.intervals])
    return gaps + [scope[key] for key in model.constraints if is_traced(scope[key])]


def _add_kink(problem: Problem, gap: Taylor, origin: float) -> None:
    (j,) = gap.moves
    name = problem.model.intervals[j]
    level = spread(origin - gap.value / gap.gradient[j], (problem.size,)) + 0.0
    _keep(
        problem,
        name,
        spread(problem.span(name, problem.scope).position(level), (problem.size,)),
        level,
    )


def _add_edges(problem: Problem, constraint: Program, j: int) -> None:
    """Note the first and last level of a control at which a constraint starts or ceases to hold."""
    name, everyone = problem.model.intervals[j], np.arange(problem.size)
    span, routine = problem.span(name, problem.scope), constraint.routine(0)

    def holds(positions: Array) -> Array:
        levels = np.tile(np.ravel(span.level(positions)), (len(problem.model.intervals), 1))
        return (routine(np.resize(everyone, positions.size), levels)[0] >= 0).reshape(
            positions.shape
        )

    met = holds(_TRIALS[:, None] + np.zeros(problem.size))
    turns = met[1:] != met[:-1]
    at = np.array([turns.argmax(axis=0), len(turns) - 1 - turns[::-1].argmax(axis=0)])
    inside, outside = _TRIALS[at + ~met[at, everyone]], _TRIALS[at + met[at, everyone]]
    for _ in range(48):
        middle = (inside + outside) / 2
        fine = holds(middle)
        inside, outside = np.where(fine, middle, inside), np.where(fine, outside, middle)
    for position in np.where(turns.any(axis=0), inside, np.nan):
        _keep(problem, name, position, spread(span.level(position), (problem.size,)))


def _keep(problem: Problem, name: str, position: Array, level: Array) -> None:
    kinks = problem.kinks.get(name, [])
    # A scan along one control tries its ends anyway; a search over several does not.
    margin = 1e-6 if len(problem.model.intervals) == 1 else -1e-12
    inside = (position > margin) & (position < 1 - margin)
    for kink in kinks:
        inside &= ~(np.abs(kink.position - position) < 1e-6)
    if inside.any() and len(kinks) < _MOST:
        problem.kinks[name] = [*kinks, Kink(np.where(inside, position.clip(0, 1), np.nan), level)]
        problem.programs = {}


def _add_surface(problem: Problem, comparison: int, gap: Taylor) -> None:
    """Note the surface on which `gap` is zero, unless a kink surface already lies there."""
    linear = [j for j in gap.moves if j not in gap.bent]
    if not linear or len(problem.free) < 2 or len(problem.surfaces) == _MOST:
        return
    j = linear[-1]
    plane = np.vstack([gap.value, gap.gradient]) / gap.gradient[j]
    signature = np.nan_to_num(plane, posinf=0.0, neginf=0.0).mean(axis=1)
    if not any(np.allclose(signature, other.signature, 1e-9, 0) for other in problem.surfaces):
        second = linear[-2] if len(linear) > 1 and not problem.nested else None
        problem.surfaces = [*problem.surfaces, KinkSurface(comparison, j, signature, second)]


def _is_straight(scope: Scope, levels: list[Traced], model: Description) -> bool:
    """Return whether a lone control moves only CRRA consumption and one state, both linearly."""
    if len(levels) != 1 or len(model.space.continuous) != 1 or not model.gamma:
        return False
    if model.expectations or model.bequeaths:  # They may be zero now, and any curve later.
        return False
    linear = [CONSUMPTION, transition_of(model.space.continuous[0])]
    others = [key for key in [GAMMA, WEIGHT, *model.wiring.with_role(*AHEAD)] if key not in linear]
    if model.wiring.uses(others, model.intervals) or np.min(scope[WEIGHT]) < 0:
        return False
    return all(is_affine(scope[key]) for key in linear)
