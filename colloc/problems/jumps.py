"""Levels of a state at which the model jumps, as at an asset test, and choices that land there.

The value jumps at such a level too, so the best choice often stops exactly on its better side.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from colloc.basis.bsplines import JUMP_WIDTH, BSplines
from colloc.basis.product import has_full_grid
from colloc.graph.program import expand
from colloc.graph.switches import switches
from colloc.graph.traced import Quantity, is_traced, variable
from colloc.model.description import Description
from colloc.model.keys import AHEAD, TERMINAL, Key, Role, transition_of
from colloc.model.traced_function import TracedFunction
from colloc.model.wiring import Scope
from colloc.problems.problem import Kink, KinkSurface, Landing, Problem
from colloc.support.arrays import Array, spread

_MOST = 16  # Levels on one axis, times shock nodes. Any more are left to the basis and the check.
_ROLES = Role.REWARD, Role.BEQUEST, Role.LOWER, Role.UPPER, Role.CONSTRAINT, Role.INTEGRAND, *AHEAD
_STEPS = {"lt", "le", "gt", "ge", "less", "less_equal", "greater", "greater_equal"}
_STEPS |= {"digitize", "searchsorted", "heaviside", "sign"}


def jumps_in(model: Description) -> dict[int, Array]:
    """Return, by axis, the last level before each jump and the first after it, a row for each.

    They are those of any period and discrete state, on the axes that a continuous control moves.
    """
    for k in range(len(model.space.continuous)):
        if k not in model.jumps:
            model.jumps[k] = _jumps_along(model, k)
    return {k: own for k, own in model.jumps.items() if len(own)}


def compares_levels(model: Description) -> bool:
    """Return whether any function may step as a continuous state or control moves."""
    wiring, levels = model.wiring, [*model.space.continuous, *model.intervals]
    return any(_compares(f) and wiring.uses([name], levels) for name, f in wiring.functions.items())


def add_landings(problem: Problem, k: int, jumps: Array) -> None:
    """Have the search try the choices that lead to either side of each jump on axis `k`."""
    model = problem.model
    key = transition_of(model.space.continuous[k])
    names = [name for name in model.intervals if model.wiring.uses([key], [name])]
    for draws in _draws(model, key) if names else ():
        if len(names) == 1 and names[0] not in problem.nested:
            _add_kinks(problem, key, draws, names[0], jumps)
        else:
            _add_surfaces(problem, key, draws, jumps)


def _draws(model: Description, key: Key) -> list[dict[str, Any]]:
    """Return each combination of values that the shocks in a transition take."""
    drawn = {
        n: x.ravel() for n, x in model.shock_nodes.values.items() if n in model.wiring.depends[key]
    }
    rows = dict.fromkeys(zip(*drawn.values(), strict=True)) or [()]
    return [dict(zip(drawn, row, strict=True)) for row in rows]


def _add_kinks(problem: Problem, key: Key, draws: dict[str, Any], name: str, jumps: Array) -> None:
    """Note the levels of a control that land on each side: those themselves, or by bisection."""
    span, shape = problem.span(name, problem.scope), (jumps.size, problem.size)

    def reached(level: Array) -> Array:
        scope = Scope(problem.model.wiring, draws | {name: level}, problem.scope)
        return np.broadcast_to(scope[key], shape)

    goals, sides = jumps.reshape(-1, 1) + np.zeros(shape), np.resize([-1.0, 1.0], (jumps.size, 1))
    exact, level = reached(goals) == goals, goals
    position = np.where(exact, span.position(goals), np.nan)
    if not exact.all():
        # Arithmetic on the way may round otherwise elsewhere, so stay clear of the edge.
        goals = goals + sides * np.ptp(jumps, axis=1).repeat(2)[:, None]
        beside = lambda position: sides * (reached(span.level(position)) - goals) >= 0
        inside = 1.0 * beside(np.ones(shape))
        outside, crosses = 1 - inside, beside(np.zeros(shape)) != inside
        for _ in range(54 * (crosses & ~exact).any()):
            middle = (inside + outside) / 2
            fine = beside(middle)
            inside, outside = np.where(fine, middle, inside), np.where(fine, outside, middle)
        position = np.where(exact, position, np.where(crosses, inside, np.nan))
        level = np.where(exact, level, span.level(inside))
    position = np.where((position > 0) & (position < 1), position, np.nan)
    new = [Kink(*pair) for pair in zip(position, level, strict=True) if np.isfinite(pair[0]).any()]
    if new:
        problem.kinks[name], problem.programs = [*problem.kinks.get(name, ()), *new], {}


def _add_surfaces(problem: Problem, key: Key, draws: dict[str, Any], jumps: Array) -> None:
    """Note the surfaces on which several controls lead to a jump, if that is linear in one."""
    model = problem.model
    inside = problem.choose([np.full(problem.size, 0.4)] * len(problem.free))
    levels = {name: variable(spread(inside[name], (problem.size,))) for name in model.intervals}
    landing = Scope(model.wiring, draws | levels, problem.scope)[key]
    (found,) = expand([landing], [*levels.values()])
    if linear := [j for j in found.moves if j not in found.bent]:
        landings = [Landing(key, tuple(draws.items()), level) for level in jumps.mean(axis=1)]
        new = [KinkSurface(own, linear[-1], np.empty(0), None) for own in landings]
        problem.surfaces = [*problem.surfaces, *new]


def _jumps_along(model: Description, k: int) -> Array:
    wiring, state, axis = model.wiring, model.space.continuous[k], model.space.basis.axes[k]
    stepped = [n for n, f in wiring.functions.items() if wiring.uses([n], [state]) and _compares(f)]
    if not (stepped and isinstance(axis, BSplines) and has_full_grid(model.space.basis)):
        return np.empty((0, 2))
    horizon = model.horizon or 0
    key, ages = transition_of(state), [model.at(t) for t in range(horizon)] or [model]
    moves = any(not np.array_equal(age.space.basis.axes[k].nodes, axis.nodes) for age in ages)
    if moves or not wiring.uses([key], model.intervals):
        return np.empty((0, 2))
    periods: Any = range(horizon) if horizon else [None]
    if horizon and not (model.by_age or wiring.uses(wiring.functions, ["t"])):
        periods = [horizon - 1]
    jumps = np.array([jump for t in periods for jump in _jumps_at(model.at(t), k, t)])
    if not len(jumps):
        return np.empty((0, 2))
    jumps = jumps[np.argsort(jumps[:, 0])]
    # Levels that differ by rounding are one. Of others that are too close to part, the first stays.
    first = np.diff(jumps[:, 0], prepend=-np.inf) > 1e-7 * max(-axis.lower, axis.upper)
    starts = jumps[first, 0]
    same = jumps[:, 0] < starts[first.cumsum() - 1] + 3 * _width(axis)
    ends = np.maximum.reduceat(np.where(same, jumps[:, 1], -np.inf), np.flatnonzero(first))
    few = len(starts) * max(len(_draws(age, key)) for age in ages) <= _MOST
    return np.c_[starts, ends] if few else np.empty((0, 2))


def _compares(function: Any) -> bool:
    """Return whether a function may have a step in it, which spares most models any tracing."""
    seen = function.trace.periods if isinstance(function, TracedFunction) else ()
    steps = {id(one): one.formula.steps for one in seen if one and one.formula}.values()
    return any(getattr(step.function, "__name__", "") in _STEPS for own in steps for step in own)


def _width(axis: Any) -> float:
    """Return a distance that rounding does not reach, and no choice or statistic can tell."""
    return JUMP_WIDTH / 10 * float(max(abs(axis.lower), abs(axis.upper)))


def _jumps_at(model: Description, k: int, t: int | None) -> Iterator[tuple[float, float]]:
    """Yield the two sides of each level at which something of one period jumps."""
    space, axis = model.space, model.space.basis.axes[k]
    discrete = np.unique(model.as_reachable(np.arange(space.discrete_count), t))
    points = [np.full(len(discrete), (a.lower + a.upper) / 2) for a in space.basis.axes]
    problem = Problem.at(model, points, discrete, t)
    chosen = problem.choose([np.full(problem.size, 0.4)] * len(model.intervals))
    names = [*space.continuous, *model.intervals]
    moving = {name: variable(spread(chosen[name], (problem.size,))) for name in names}
    gaps = switches(_outputs(problem, moving))
    found = expand(gaps, [*moving.values()], 2, np.zeros((len(names), 1))) if gaps else []
    roots = [-g.value / g.gradient[k] for g in found if g.moves == [k] and not g.curved]
    width = _width(axis)
    for level in np.unique(np.concatenate([[], *map(np.ravel, roots)])) + 0.0:
        if axis.lower + 1e3 * width < level < axis.upper - 1e3 * width:
            before, after = (_leaps(problem, k, level, side * width) for side in (-1, 1))
            if before or after:
                yield level - before * width, level + after * width


def _leaps(problem: Problem, k: int, level: float, step: float) -> bool:
    """Return whether anything changes over a tiny step about as much as over a far longer one."""
    here, near, far = (_numbers_at(problem, k, level + count * step) for count in (0, 1, 1000))
    return bool((abs(near - here) > np.maximum(abs(far - here) / 2, 1e-9 * abs(here))).any())


def _numbers_at(problem: Problem, k: int, level: float) -> Array:
    """Return the outputs at one level of a state, under two choices, lest one be infeasible."""
    model, found = problem.model, []
    moved = problem.varied(**{model.space.continuous[k]: np.full(problem.size, level)})
    for position in 0.1, 0.9:
        chosen = moved.choose([np.full(problem.size, position)] * len(model.intervals))
        found += _outputs(moved, {name: chosen[name] for name in model.intervals})
    return np.fmax(np.concatenate([*map(np.ravel, found)]), -1e300).clip(max=1e300)


def _outputs(problem: Problem, given: dict[str, Quantity]) -> list[Quantity]:
    """Return all the numbers that bear on the value, given the controls."""
    model = problem.model
    scope = Scope(model.wiring, given | model.shock_nodes.values, problem.scope)
    outputs = [scope[key] for key in model.wiring.with_role(*_ROLES)]
    if model.terminal is not None and problem.t is not None and problem.t + 1 == model.horizon:
        outputs.append(Scope(model.wiring, {"t": model.horizon}, scope)[TERMINAL])
    return [y for y in outputs if is_traced(y) or np.asarray(y).dtype.kind != "U"]
