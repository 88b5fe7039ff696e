"""Finding a distribution on a grid, and the grid on which it is accurate."""

from __future__ import annotations

import operator
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from colloc.basis.bsplines import BSplines
from colloc.core import Solution, solved
from colloc.model.description import Description
from colloc.population.agents import spaced, starting_states, stretched
from colloc.population.distribution import Distribution, Snapshot
from colloc.population.following import Memory, Trail, current_memory
from colloc.population.grids import astride, carried_over, coarseness, marginal, placed, zoomed
from colloc.population.lottery import Lottery
from colloc.population.motion import starting_mass
from colloc.population.settling import EXACT
from colloc.support.arrays import Array

# By the number of axes, the points on each: of the grid that only finds the mass, and of the least.
_SIZES = {1: (129, 2049), 2: (25, 49), 3: (11, 21)}
_COHORT = 1025  # The least for a cohort, whose lotteries add up over fewer periods.
_BUDGET = 3e7  # Evaluations of the future, or as much work, beyond which a grid does not grow.
_LOOSE = 0.03  # An accuracy for which the first grid's points may do.
# The most that an axis grows in a round, since a coarse grid may misjudge how fast errors fall.
_GROWTH = {1: 2.5, 2: 4.0, 3: 2.5}
_ROUNDS = 10
_TRUSTED = 8  # Distributions in a row for which one search for slow parts stands.
_PILOT = 1e-7  # The tolerance of a mass that only places the points.


def usual_accuracy(solution: Solution) -> float:
    """Return the error that a grid may leave by default."""
    return 1e-3 if len(solved(solution).model.space.continuous) < 2 else 5e-3


def on_grid(
    solution: Solution,
    grid: list[Array],
    initial: Any,
    last: Distribution | None = None,
    slow: bool | None = None,
    tol: float | None = None,
    others: Sequence[Array] = (),
) -> Distribution:
    """Return the distribution on a grid. `slow` and `tol` are as for `settle`.

    It starts from the `last`, moved in the directions of any `others` on the same grid.
    """
    pairs = zip(grid, solved(solution).periods[0].grid.axes, strict=True)
    grid = [astride(x, axis.jumps) if isinstance(axis, BSplines) else x for x, axis in pairs]
    if solution.model.horizon is not None:
        return _cohort(solution, grid, initial)
    lottery, guess = Lottery(solved(solution).periods[0], grid), None
    if last is not None:
        guess = carried_over(last._snapshots[0].mass, last._grid_for(lottery.model), grid)
        if (earlier := last._snapshots[0].lottery) and _same_places(last, lottery):
            lottery.system.start_like(earlier.system)
        guess = _best_mix(lottery, guess, others) if others else guess
    mass = lottery.settle(initial, guess, tol or _tol(), slow)
    return Distribution(solution, [Snapshot(lottery.best, mass, lottery)], initial=initial)


def with_sizes(solution: Solution, sizes: list[int], initial: Any) -> Distribution:
    """Return the distribution on points spaced like the breakpoints, unless few of those count."""
    model = solved(solution).model
    grid = [spaced(axis, size) for axis, size in zip(model.space.basis.axes, sizes, strict=True)]
    found = on_grid(solution, grid, initial)
    for _ in range(2 * (model.horizon is None)):
        mass = found._snapshots[0].mass
        pairs = enumerate(zip(model.space.basis.axes, grid, strict=True))
        closer = [zoomed(axis, x, marginal(mass, grid, k)) for k, (axis, x) in pairs]
        if all(map(operator.is_, closer, grid)):
            break
        found, grid = on_grid(solution, closer, initial, found), closer
    return found


def to_accuracy(
    solution: Solution, initial: Any, accuracy: float | None, earlier: Distribution | None = None
) -> Distribution:
    """Move and add points until the error is small enough, or the grid is as large as it may be.

    The grid also suits an `earlier` distribution, if one is given.
    """
    model = solved(solution).model
    axes, others = model.space.basis.axes, [earlier] * (earlier is not None)
    pilot, least = _SIZES[len(axes)]
    least = min(least, _COHORT) if model.horizon else least
    if accuracy is not None:  # One who names an accuracy wants no more points than it takes.
        # Very few would overstate the error, and so the growth that is to mend it.
        least = 4 * int(np.clip(np.sqrt(_LOOSE / accuracy), 1, 2) * pilot / 4) + 1
    accuracy = accuracy or usual_accuracy(solution)
    found = on_grid(solution, [spaced(axis, pilot) for axis in axes], initial, None, False, _PILOT)
    most = max(_BUDGET / _work(found) * pilot ** len(axes), least ** len(axes))
    sizes = np.full(len(axes), least)
    for _ in range(_ROUNDS):
        grid = placed_for(model, [found, *others], sizes)
        found = on_grid(solution, grid, initial, found)
        if found.accuracy <= accuracy:
            break
        wanted = _sizes_for(found, placed_for(model, [found, *others], sizes), accuracy, most)
        if wanted is None:
            break
        sizes = wanted
    return found


def following(
    memory: Memory,
    key: Any,
    solution: Solution,
    initial: Any,
    accuracy: float | None,
    afresh: Callable[[Distribution | None], Distribution],
) -> Distribution:
    """Return the distribution on the grid of the last one, while that keeps its `accuracy`."""
    model = solved(solution).model
    if (trail := memory.trails.get(key)) is None:
        found = afresh(None)
    else:
        lottery = trail.last._snapshots[0].lottery
        assert lottery is not None
        slow = None if trail.age % _TRUSTED == _TRUSTED - 1 else lottery.slow
        found = on_grid(
            solution, trail.last._grid_for(model), initial, trail.last, slow, None, trail.masses
        )
        if accuracy is None or all(np.less_equal(_coarseness(found), trail.limits)):
            # It is no worse than the one that was examined.
            found._errors = trail.last._errors
            masses = (trail.last._snapshots[0].mass, *trail.masses[:2])
            memory.trails[key] = Trail(found, trail.limits, trail.age + 1, masses)
            return found
        if found.accuracy > accuracy:
            found = afresh(trail.last)
            memory.regrids += 1
    room = 1.0 if accuracy is None else np.sqrt(accuracy / (found.accuracy + 1e-300))
    limits = [] if accuracy is None else np.clip(room, 1.2, 3) * _coarseness(found)
    memory.trails[key] = Trail(found, list(limits))
    return found


def placed_for(model: Description, found: list[Any], sizes: Any) -> list[Array]:
    """Return a grid whose points go where these distributions have their mass."""
    grid = []
    for k, (axis, size) in enumerate(zip(model.space.basis.axes, sizes, strict=True)):
        parts = [(d._grid_for(model)[k], _weights(d)[k]) for d in found]
        points = np.unique(np.concatenate([x for x, _ in parts]))
        total = sum(carried_over(w[:, None], [x], [points])[:, 0] for x, w in parts)
        grid.append(placed(axis, points, np.asarray(total), int(size)))
    return grid


def _tol() -> float:
    """Return the tolerance of a mass that is kept."""
    memory = current_memory()
    return EXACT if memory is None else memory.tol


def _best_mix(lottery: Lottery, mass: Array, others: Sequence[Array]) -> Array:
    """Return the combination of some masses that moves least."""
    moving = np.array([(lottery.forward(m) - m).ravel() for m in (mass, *others)])
    weights = np.linalg.lstsq((moving[1:] - moving[0]).T, -moving[0], rcond=1e-9)[0]
    mixed = mass + np.tensordot(weights, np.array(others) - mass, 1)
    return mixed if mixed.min() > -0.1 * mass.max() else mass  # Else it has reached too far.


def _same_places(last: Distribution, lottery: Lottery) -> bool:
    return all(map(np.array_equal, last._grid_for(lottery.model), lottery.grid))


def _work(found: Distribution) -> float:
    """Return about how much it took to choose at the points, and to settle the mass."""
    best, _, lottery = found._snapshots[0]
    assert lottery is not None
    model, scans = lottery.model, 10 if lottery.period.multimodal else 1
    trials = max(1, len(model.intervals) ** 2 * scans)
    settling = 0 if model.horizon else 10 * 2 ** len(lottery.grid) * len(lottery.moves.discrete)
    return len(found._snapshots) * best.problem.size * model.shock_nodes.count * trials + settling


def _weights(found: Distribution) -> list[Array]:
    """Return how much each point of each axis matters."""
    lotteries = [(s.lottery, s.mass) for s in found._snapshots if s.lottery]
    table = np.sum([own.tables.weights(mass) for own, mass in lotteries], axis=0)
    grid = lotteries[0][0].grid
    return [marginal(table / table.sum(), grid, k) for k in range(len(grid))]


def _coarseness(found: Distribution) -> Array:
    """Return the mean step along each axis, beside the spread of the mass along it."""
    ratios = []
    for x, weights in zip(found._grid_for(found._description), _weights(found), strict=True):
        spread = np.sqrt(weights @ (x - weights @ x) ** 2)
        ratios.append(coarseness(x, weights, x) / (spread + 1e-9 * np.ptp(x)))
    return np.array(ratios)


def _sizes_for(
    found: Distribution, moved: list[Array], accuracy: float, most: float
) -> Array | None:
    """Return the sizes that should reach an accuracy; None if no affordable grid is much better."""
    grid, errors = found._grid_for(found._description), found._errors[: len(moved)]
    sizes = np.array([len(x) for x in grid])
    # Moving the points may do some of the work.
    triples = zip(grid, _weights(found), moved, strict=True)
    gains = np.array(
        [(coarseness(x, w, x) + 1e-300) / (coarseness(x, w, y) + 1e-300) for x, w, y in triples]
    )
    sizes_of, orders = np.array([(error.size, error.order) for error in errors]).T
    if sizes_of.sum() <= accuracy:
        return None  # The error is not the grid's.
    goal = 0.7 * accuracy / len(grid)
    growth = np.clip((sizes_of / goal) ** (1 / orders) / gains, 1, _GROWTH[len(grid)])
    excess = np.prod(sizes * growth) / most
    if excess > 1:
        growth **= max(0.0, 1 - np.log(excess) / np.log(np.prod(growth) + 1e-9))
    if (growth * gains)[sizes_of > goal].max() < 1.15:
        return None
    return 4 * np.rint((sizes - 1) * growth / 4).astype(int) + 1


def _cohort(solution: Solution, grid: list[Array], initial: Any) -> Distribution:
    model = solved(solution).model
    first, snapshots = starting_states(model, initial).period, list[Snapshot]()
    periods, alive = solved(solution).periods[first:], [1.0]
    bases = (period.model.space.basis for period in periods)
    grids = [stretched(grid, model.space.basis, basis) for basis in bases]
    mass = starting_mass(model, grids[0], initial)
    for period, own, later in zip(periods, grids, [*grids[1:], None], strict=True):
        lottery = Lottery(period, own, later)
        snapshots.append(Snapshot(lottery.best, mass / mass.sum(), lottery))
        if later is not None:
            mass = lottery.forward(snapshots[-1].mass)
            alive.append(alive[-1] * (mass.sum() if model.mortal else 1.0))
            if not alive[-1]:
                break  # Nobody is left to describe.
    return Distribution(solution, snapshots, first, alive[: len(snapshots)], initial)
