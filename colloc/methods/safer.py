"""The safer path: Newton's method on splines that are finer and wider, and keep their shape.

It releases next states from the domain if it can, confines them if it must, and falls back on the
monotone scheme, which converges from anywhere.
"""

from __future__ import annotations

import numpy as np

from colloc.basis.base import Axis, Basis
from colloc.basis.bsplines import BSplines
from colloc.basis.product import has_full_grid, join
from colloc.basis.sparse_grid import SparseGrid, count_nodes
from colloc.errors import ModelError
from colloc.maximise.search import Search
from colloc.methods.backwards import backwards
from colloc.methods.collocation import DEFAULT_METHOD
from colloc.methods.fixed_point import to_fixed_point
from colloc.methods.run import Run, Stopping
from colloc.methods.warm_up import rough_solution
from colloc.solution.distance import distance
from colloc.solution.places import WRONG, at_the_edges, beyond_edges, unconfined
from colloc.solution.screen import departs
from colloc.solution.solved_period import SolvedPeriod
from colloc.solution.visits import in_the_middle
from colloc.stages.decision import Decision
from colloc.stages.maximise import Maximise
from colloc.stages.period import Period
from colloc.support.arrays import Array
from colloc.tables.table import Table

# By the number of axes: what multiplies the pieces of each, and the fewest to have, and
# the number beyond which to grow more slowly.
_FINER = {1: (4.0, 100, 4000), 2: (2.0, 12, 200), 3: (1.5, 5, 30)}
_DENSE = 1500  # The most unknowns of a second opinion whose matrix is dense.
_STEPS_OUT = 16  # How many periods paths are followed beyond an edge.
_RIPPLE = 0.01  # On one fine axis averaging costs little, so even small ripples are worth it.
_RESHAPED = 0.2  # A change of shape, relative to the range, that makes a fixed point suspect.


def can_be_refined(basis: Basis) -> bool:
    """Return whether a finer tensor product of splines is affordable."""
    return len(basis.axes) in _FINER and has_full_grid(basis)


def strays(run: Run) -> bool:
    """Return whether a fixed point is far in shape from its safe start."""
    bellman, value = run.periods[0].operator, run.periods[0].continuation
    if bellman.restricted or bellman.model.horizon or not bellman.grid.axes:
        return False
    if run.origin is None and not bellman.maximise.holds_values:
        return True
    assert isinstance(value, Table)
    origin = run.origin or rough_solution(bellman).guess
    return departs(value, origin, bellman.model, _RESHAPED)


def second_opinion(run: Run, axes: tuple[Axis, ...] = ()) -> Run | None:
    """Solve again on a basis finer than `axes`, or its own, which covers where its paths lead."""
    axes = axes or run.periods[0].plain_grid.axes
    domain, visited = np.array([[axis.lower, axis.upper] for axis in axes]), _visited_ends(run)
    reach = reach_of(run)
    tried = [
        np.where(reach == domain, visited, reach),
        visited,
        np.array([*map(_known_ends, axes)]),
    ]
    for ends in {candidate.tobytes(): candidate for candidate in tried}.values():
        if found := _most_accurate(run, _all_finer(axes, ends)):
            return found
    return None


def reach_of(run: Run) -> Array:
    """Return the ends of each axis, moved out to where the answer's paths lead."""
    domain = np.array([[axis.lower, axis.upper] for axis in run.periods[0].plain_grid.axes])
    matters = run.converged and run.periods[0].model.horizon != 1
    return _reach(run, domain) if matters and not _moves_with_age(run) else domain


def without_widening(run: Run, wider: Run, axes: tuple[Axis, ...] = ()) -> Run | None:
    """Solve as the second opinion `wider` was solved, but on the domain of `run`."""
    old = run.periods[0]
    basis = join(_all_finer(axes or old.plain_grid.axes, _visited_ends(run)))
    return _solve(run, basis, wider.periods[0].operator.restricted)


def confined_to(run: Run, ends: Array) -> Run | None:
    """Solve again on a finer basis with these ends, beyond which nothing is to be gained."""
    old = run.periods[0]
    return _solve(run, join(_all_finer(old.plain_grid.axes, ends)), confines=True)


def at_the_next_level(run: Run) -> Run | None:
    """Solve again on a denser sparse grid, if that is affordable."""
    old = run.periods[0]
    if not isinstance(old.grid, SparseGrid):
        return None
    affordable = (
        count_nodes(len(old.grid.axes), old.grid.level + 1) * old.model.space.cells <= _DENSE
    )
    return _solve(run, old.grid.at_level(old.grid.level + 1), False) if affordable else None


def _moves_with_age(run: Run) -> bool:
    domains = {(a.lower, a.upper) for stage in run.periods for a in stage.grid.axes}
    return len(domains) > len(run.periods[0].grid.axes)


def _known_ends(axis: Axis) -> Array:
    """Return the ends; but a model need not be finite beyond a polynomial's outermost nodes."""
    return np.array([axis.lower, axis.upper]) if isinstance(axis, BSplines) else axis.nodes[[0, -1]]


def _visited_ends(run: Run) -> Array:
    """Return the known ends, or the domain's where next states lie beyond, as at a debt limit."""
    stage = run.periods[0 if _moves_with_age(run) else len(run.periods) // 2]
    axes, best = stage.plain_grid.axes, stage.best
    ends = np.array([*map(_known_ends, axes)])
    if not all(isinstance(axis, BSplines) for axis in axes):
        moves = best.moves(best.discounts)
        for axis, x, own in zip(axes, moves.points, ends, strict=True):
            x = x[moves.weights > 0]
            np.copyto(own, [axis.lower, axis.upper], where=[any(x < own[0]), any(x > own[1])])
    return ends


def _all_finer(axes: tuple[Axis, ...], ends: Array) -> list[BSplines]:
    return [_finer(axis, len(axes), *end) for axis, end in zip(axes, ends, strict=True)]


def _most_accurate(run: Run, axes: list[BSplines]) -> Run | None:
    old, basis = run.periods[0], join(axes)
    # Once release has failed, compare like with like.
    free = (
        None if old.operator.restricted and old.interpolates else _solve(run, basis, confines=False)
    )
    if free and not strays(free):
        return free
    averaging = join([axis.averaging(np.ones(axis.n, dtype=bool)) for axis in axes])
    confined = _solve(run, basis, confines=True) or _solve(run, averaging, confines=True)
    if not (free and confined):
        return free or confined
    # Release stands if it leaves nobody worse off, and either plays no part or gave the same on the
    # narrower domain.
    ours, theirs = (found.periods[0].value.on_grid(basis.coordinates) for found in (free, confined))
    middle = in_the_middle(old.model, basis.coordinates)
    loss = (theirs - ours)[middle].max() / np.ptp(theirs)
    repeats = not free.overshoot.any() or (
        run.converged and distance(run.periods, free.periods).size < _RESHAPED / 2
    )
    return free if repeats and loss < _RESHAPED / 2 else confined


def _solve(first: Run, basis: Basis, confines: bool) -> Run | None:
    model, tol = first.periods[0].model, min(max(first.tol, 1e-10), 1e-5)
    search = Search(scan=first.periods[0].operator.maximise.search.scan, roughest=0.0)
    ripple = {"shape_tolerance": _RIPPLE} if len(basis.axes) == 1 else {}
    period = Period.of(model, Maximise(search), basis, restricted=confines, **ripple)
    # Where the policy jumps, a fine basis may have no expectations that agree with it exactly.
    stopping = Stopping(tol, DEFAULT_METHOD._max_iter, agreement=WRONG / 4)
    try:
        if model.horizon is not None:
            return backwards(period)._replace(tol=tol)
        run = to_fixed_point(DEFAULT_METHOD, period, None, stopping)._replace(tol=tol)
    except ModelError:
        return None  # The model need not make sense at nodes that its user did not ask for.
    return run if run.converged else None


def _finer(axis: Axis, d: int, lower: float, upper: float) -> BSplines:
    """Return a cubic spline with more pieces than `axis`, continued to the new ends."""
    factor, fewest, most = _FINER[d]
    pieces = len(axis.breaks) - 1 if isinstance(axis, BSplines) else axis.n * (1 + (d == 1))
    count = min(
        max(int(np.ceil(factor * pieces)), fewest), max(most, int(np.ceil(factor**0.4 * pieces)))
    )
    inner = np.unique(axis.grid(count + 1).clip(lower, upper))

    def onwards(edge: float, end: float) -> Array:
        widths = abs(end - edge) / (axis.upper - axis.lower)
        return np.linspace(edge, end, 2 + int(count * widths / 2))[1:]

    below = onwards(inner[0], lower)[::-1] if lower < axis.lower else inner[:0]
    above = onwards(inner[-1], upper) if upper > axis.upper else inner[:0]
    return BSplines(np.r_[below, inner, above])


def _reach(run: Run, own: Array) -> Array:
    """Return the ends of a domain that holds paths for a while, at most one width further out."""
    widths = np.diff(own, axis=1)
    ends, outermost = own.copy(), own + widths * [-1, 1]
    relative = (run.overshoot / widths).reshape(len(run.periods), -1)
    periods = {*relative.argmax(axis=0).tolist()}
    if run.periods[0].operator.restricted:
        periods |= {len(run.periods) // 2}
    for t in periods:
        for points in _paths_outside(run.periods[t]):
            ends[:, 0] = np.minimum(ends[:, 0], [x.min() for x in points])
            ends[:, 1] = np.maximum(ends[:, 1], [x.max() for x in points])
            if (np.abs(ends - own) >= widths).any():
                break
    return ends.clip(outermost[:, :1], outermost[:, 1:])


def _paths_outside(stage: SolvedPeriod) -> list[list[Array]]:
    """Return the furthest states outside the domain, step by step, while the model allows them."""
    free, basis, found = unconfined(stage), stage.grid, []
    best = stage.best if free is stage else at_the_edges(free)
    for _ in range(_STEPS_OUT):
        points = beyond_edges(best, basis)
        if not len(points[0]):
            break
        # Where the model ends before the path does, go most of the way there.
        edges = [x.clip(axis.lower, axis.upper) for axis, x in zip(basis.axes, points, strict=True)]
        for share in (1.0, 0.8):
            tried = [e + share * (x - e) for x, e in zip(points, edges, strict=True)]
            if later := _feasible_choice(free, tried):
                found.append(tried)
                break
        if later is None or share < 1:
            break
        best = later
    return found


def _feasible_choice(stage: SolvedPeriod, points: list[Array]) -> Decision | None:
    try:
        best = stage.decide(*stage.every_cell(points), thorough=False)
    except ModelError:
        return None
    return best if np.isfinite(best.best).all() else None
