"""The expected value as a function of the post-decision state, tabulated for a global search.

Today's states and controls shape tomorrow only through a few numbers, such as savings. On a spline
over those, a trial costs one evaluation instead of one for each draw of the shocks. The table only
shows where the peaks are: each is then climbed on the expectation itself.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from colloc.basis.base import Axis, Basis
from colloc.basis.bsplines import BSplines
from colloc.basis.product import has_full_grid, join
from colloc.basis.shape import keep_shape
from colloc.bellman.future import Approximant
from colloc.bellman.problem import Outcomes, Problem
from colloc.bellman.units import CertaintyEquivalent, Units
from colloc.graph.cuts import depends_on, is_continuous, merged, narrowest_cut, substituted
from colloc.graph.program import Program, expand
from colloc.graph.traced import Quantity, Traced, variable
from colloc.model.description import Description
from colloc.model.space import locate
from colloc.model.wiring import Scope
from colloc.support.arrays import Array, spread

_OVERHEAD = 100_000  # Evaluations of the future that take about as long as setting up a table.
_PIECES = 1024  # The most along one axis, which is far more than any scan has trials.


class Layout(NamedTuple):
    """A basis over the post-decision state, and problems at which its graph has been traced."""

    basis: Basis
    sample: Problem
    scope: Scope
    state: list[Traced]


def post_decision_state(problem: Problem, chosen: Scope) -> tuple[Scope, list[Traced]]:
    """Return the state after the traced controls in `chosen`, and the scope that leads from it.

    The list is empty if tomorrow has a jump in that state, which no spline would show.
    """
    sources = {name: variable(problem.given[name]) for name in problem.model.space.continuous}
    sources |= {name: chosen[name] for name in problem.free}
    scope = Scope(problem.model.wiring, sources, problem.scope)
    scope.update({":empty": None, ":shape": (problem.size,)})
    points, cells, chances, shape = problem.outcomes(scope)
    *points, cells, chances = outputs = merged([*points, cells, chances], [*sources.values()])
    scope[":outcomes"] = Outcomes(points, cells, chances, shape)
    state = narrowest_cut(outputs, [*sources.values()])
    return scope, state if is_continuous(outputs, state) else []


def tabulate(problem: Problem, future: Approximant, trials: int) -> Approximant | None:
    """Return the table, with a column for each `group`, if it pays for so many trials of each."""
    model, basis = problem.model, future.basis
    direct = problem.size * trials * model.branches.count
    cost = 2 * basis.node_count * _group_count(model) * model.branches.count + _OVERHEAD
    if direct < 2 * (cost + problem.size * trials) or problem.free != model.intervals:
        return None
    states = zip(basis.axes, (problem.given[n] for n in model.space.continuous), strict=True)
    if not has_full_grid(basis) or any(x.min() < a.lower or x.max() > a.upper for a, x in states):
        return None
    if Layout not in problem.programs:
        problem.programs[Layout] = _lay_out(model, basis, problem.t)
    layout = problem.programs[Layout]
    return layout and _fill(layout, future)


def group(problem: Problem) -> Array:
    """Return each problem's column of a table: its cell, and its choices where they matter."""
    columns = problem.cells
    for name, values in _steering_choices(problem.model).items():
        columns = columns * len(values) + locate(values, problem.given[name])[0]
    return columns


def _steering_choices(model: Description) -> dict[str, Array]:
    keys = [key for key in model.wiring.functions if key.startswith((":next", ":probs"))]
    return {name: x for name, x in model.choices.items() if model.wiring.uses(keys, [name])}


def _group_count(model: Description) -> int:
    return model.space.cells * math.prod(map(len, _steering_choices(model).values()))


def _lay_out(model: Description, basis: Basis, t: int | None) -> Layout | None:
    """Put breakpoints at quantiles of where choices lead, from states that crowd as nodes do."""
    axes = basis.axes
    pieces = [min(axis.node_count * (2 if len(axes) == 1 else 1), _PIECES) for axis in axes]
    count = max(4 * max(pieces, default=0), 512, model.space.cells)
    draws = np.random.default_rng(0).uniform
    points = [
        np.interp(draws(0, axis.node_count - 1, count), np.arange(axis.node_count), axis.nodes)
        for axis in axes
    ]
    sample = Problem.at(model, points, np.arange(count) % model.space.cells, t)
    # Some trials lie on the bounds, so that the table reaches them.
    chosen = sample.choose(draws(-0.03, 1.03, (len(sample.free), sample.size)).clip(0, 1))
    levels = {name: variable(spread(chosen[name], (sample.size,))) for name in sample.free}
    scope, state = post_decision_state(sample, Scope(model.wiring, levels, None))
    feasible = spread(sample.combine(chosen, None), (sample.size,)) > -np.inf
    # Where bounds are generous, most of a table would be spent on choices that make no sense.
    sensible = feasible & _stays_near(sample, chosen, axes)
    if not 0 < len(state) <= len(axes) or sensible.sum() < max(0.9 * feasible.sum(), count / 4):
        return None
    splines = []
    for p, found in zip(state, expand(state, [], 0), strict=True):
        fed = zip(pieces, sample.outcomes(scope).points, strict=True)
        own = min([n for n, x in fed if depends_on(x, p)] or pieces)
        breaks = np.quantile(found.value[feasible], np.linspace(0, 1, own + 1))
        breaks = breaks[np.r_[True, np.diff(breaks) > 1e-9 * np.ptp(breaks)]]
        if len(breaks) < 2 or not np.isfinite(breaks).all():
            return None
        splines.append(BSplines(breaks))
    return Layout(join(splines), sample, scope, state)


def _stays_near(problem: Problem, chosen: Scope, axes: tuple[Axis, ...]) -> Array:
    """Return where some draw leads to within one width of the domain."""
    points, _, _, shape = problem.outcomes(chosen)
    near = np.ones(shape, dtype=bool)
    for axis, x in zip(axes, points, strict=True):
        near &= np.abs(x - (axis.lower + axis.upper) / 2) <= 1.5 * (axis.upper - axis.lower)
    return np.asarray(near.reshape(-1, problem.size).any(axis=0))


def _fill(layout: Layout, future: Approximant) -> Approximant | None:
    basis, sample, scope, state = layout
    free: list[Quantity] = [variable(0.0) for _ in state]
    program = Program([substituted(sample.expect(scope, future), state, free)], free)
    # Given the post-decision state, any problem of a group stands for all of it.
    members = np.unique(group(sample), return_index=True)[1]
    points = np.array([x.repeat(len(members)) for x in basis.coordinates])
    expected = program.routine(0)(np.tile(members, basis.node_count), points)[0]
    units = _common(future.units)
    held = units.hold(expected.reshape(-1, len(members)))
    if not np.isfinite(held).all():
        return None
    basis = keep_shape(basis, held)
    return Approximant(basis, basis.fit(held), units)


def _common(units: Units) -> Units:
    """Return units like these that are the same in every cell."""
    if not isinstance(units, CertaintyEquivalent):
        return units
    largest = (float(np.max(x)) for x in (units.annuity, units.offset))
    return CertaintyEquivalent(units.gamma, units.shifted, *largest)
