"""Finding the long-run distribution, or that of a cohort."""

from __future__ import annotations

from typing import Any

import numpy as np

from colloc.errors import ModelError, warn
from colloc.methods.grid_operator import GridBellman
from colloc.population.agents import check_solution, spaced, starting_states, stretched
from colloc.population.distribution import Distribution, Snapshot
from colloc.population.lottery import (
    Lottery,
    goes_on_after_stopping,
    starting_mass,
    zoomed,
)
from colloc.population.simulation import run
from colloc.solution.solution import Solution, solved
from colloc.support.arrays import Array, whole
from colloc.support.runtime import check_size

_POINTS = {0: 2, 1: 5000, 2: 100, 3: 24}  # On each axis, by the number of axes.
_SAMPLE = 5000  # Simulated points, where there are too many axes for a grid.
_AT_THE_EDGE = 5e-4  # Mass at or beyond an end of the domain that is worth a warning.
_COHORT_MEND = "Or say with `initial` where the cohort starts, if not at the middle node."
_DRIFT = (
    "If that never helps, the state drifts away and there is no stationary distribution, as when "
    "beta * R >= 1."
)


def stationary(solution: Solution, *, n: Any = None, initial: Any = None) -> Distribution:
    """Return the long-run distribution, or with a finite horizon that of a cohort at each age.

    Mass moves by lotteries between the points of a fine grid, which keeps the mean of each next
    state. With more than three continuous states, a seeded simulation takes the grid's place.
    Mass that reaches the edge of the domain gives a warning. In the long run, entrants take the
    place of those who leave; a cohort's statistics are those of its survivors.

    Parameters
    ----------
    n
        The points on each continuous axis, spaced like the breakpoints: one number, or one for
        each. The default is 5000 (1000 for a cohort), 100 or 24 for one, two or three axes.
        Lotteries add a little variance, which falls with the square of `n`.
        For a simulation, its size.
    initial
        Where agents start, as for `simulate`. It matters for a cohort, with `survival`, and where
        there are several stationary distributions.

    Examples
    --------
    >>> import colloc as cl
    >>> round(stationary(cl.solve(cl.gallery.income_fluctuation())).mean("a"), 2)
    5.15
    """
    check_solution(solution, "stationary")
    with np.errstate(all="ignore"):
        distribution = distribute(solution, n, initial)
        for complaint in edge_complaints(distribution):
            warn(complaint)
        snapshots = distribution._snapshots
        if any(s.lottery and goes_on_after_stopping(s.lottery, s.mass) for s in snapshots):
            warn(
                "some agents choose a discount of 0, which ends their problem, but here they go on "
                "as the transitions say. Let the transitions send them to an absorbing state, or "
                "to where a newcomer starts."
            )
    return distribution


def distribute(
    solution: Solution, n: Any, initial: Any, like: Distribution | None = None
) -> Distribution:
    """Return what `stationary` does, with no warning; on the grid of `like`, if that is given."""
    model, stages, axes = (
        solved(solution).model,
        solved(solution).stages,
        solved(solution).model.space.basis.axes,
    )
    initial = as_states(initial)
    if len(axes) not in _POINTS:
        return _sampled(solution, _SAMPLE if n is None else whole(n, "n", 1), initial)
    default = min(_POINTS[len(axes)], 1000) if model.horizon else _POINTS[len(axes)]
    sizes = [whole(size, "n", 2) for size in np.ravel(default if n is None else n)]
    if len(sizes) not in (1, len(axes)):
        raise ModelError(f"n must be one number, or one for each of {len(axes)} axes, not {n}.")
    sizes = sizes * len(axes) if len(sizes) == 1 else sizes
    check_size(int(np.prod(sizes, dtype=float)) * model.space.cells, "this distribution")
    grid = [spaced(axis, size) for axis, size in zip(axes, sizes, strict=True)]
    on_nodes = isinstance(stages[0].bellman, GridBellman)
    if like is not None:
        grid = like._grid_for(model) if like.grid else grid
    if on_nodes:
        grid = stages[0].bellman.basis.coordinates  # Its moves need no lottery.
    if model.horizon is not None:
        return _cohort(solution, grid, initial)
    for _ in range(3):
        lottery = Lottery(stages[0], grid)
        mass = lottery.settle(initial)
        closer = zoomed(grid, mass)
        if closer is None or like is not None or on_nodes or not lottery.unique:
            break
        grid = closer
    return Distribution(model, [Snapshot(lottery.best, mass, lottery)])


def as_states(initial: Any) -> Any:
    """Return states by name: those given, or an even sample of a distribution."""
    even = hasattr(initial, "_draw")
    return initial._draw((np.arange(20_000) + 0.5) / 20_000) if even else initial


def edge_complaints(distribution: Distribution) -> list[str]:
    """Say where the domain cuts the distribution off."""
    model, complaints = distribution._description, []
    snapshots = distribution._snapshots[:-1] if model.horizon else distribution._snapshots
    for k, (name, axis) in enumerate(
        zip(model.space.continuous, model.space.basis.axes, strict=True)
    ):
        escaping = piled = 0.0
        for best, mass, lottery in snapshots:
            axis = best.problem.model.space.basis.axes[k]
            x = best.problem.given[name][:: best.problem.size // mass.size]
            top = axis.upper if lottery is None else lottery.stage.bellman.basis.axes[k].upper
            piled = max(piled, mass.ravel()[x >= top].sum())
            escaping = max(
                escaping, lottery.escaping(mass, k) if lottery else mass[x < axis.lower].sum()
            )
        if max(escaping, piled) > _AT_THE_EDGE:
            what = "piles up at the top of" if piled > _AT_THE_EDGE else "leaves"
            complaints.append(
                f"{max(escaping, piled):.2%} of the mass {what} the domain of '{name}', "
                f"[{axis.lower:.6g}, {axis.upper:.6g}], so moments depend on where that ends. "
                f"Widen the basis. {_COHORT_MEND if model.horizon else _DRIFT}"
            )
    return complaints


def _cohort(solution: Solution, grid: list[Array], initial: Any) -> Distribution:
    model = solved(solution).model
    first, snapshots = starting_states(model, initial).period, list[Snapshot]()
    stages, alive = solved(solution).stages[first:], [1.0]
    bases = (stage.bellman.model.space.basis for stage in stages)
    grids = [stretched(grid, model.space.basis, basis) for basis in bases]
    mass = starting_mass(model, grids[0], initial)
    for stage, own, later in zip(stages, grids, [*grids[1:], None], strict=True):
        lottery = Lottery(stage, own, later)
        snapshots.append(Snapshot(lottery.best, mass / mass.sum(), lottery))
        if later is not None:
            mass = lottery.forward(snapshots[-1].mass)
            alive.append(alive[-1] * (mass.sum() if model.mortal else 1.0))
            if not alive[-1]:
                break  # Nobody is left to describe.
    return Distribution(model, snapshots, first, alive[: len(snapshots)])


def _sampled(solution: Solution, size: int, initial: Any) -> Distribution:
    model = solved(solution).model
    first = starting_states(model, initial).period
    agents = size if model.horizon else -(-size // 200)
    record = run(
        solution, model.horizon - first if model.horizon else 400, agents, initial, 0
    )._record
    snapshots, alive = [], []
    batches: Any = range(model.horizon - first) if model.horizon else [slice(200, 400)]
    for t, rows in enumerate(batches):
        cells = record.cells[rows].ravel()
        best = (
            solved(solution)
            .stages[first + t]
            .decide([x[rows].ravel() for x in record.points], cells, False)
        )
        mass = np.ones(len(cells)) if record.alive is None else 1.0 * record.alive[rows].ravel()
        if mass.any():
            snapshots.append(Snapshot(best, mass / mass.sum(), None))
            alive.append(mass.mean())
    return Distribution(model, snapshots, first, alive)
