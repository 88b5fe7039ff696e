"""Finding the long-run distribution, or that of a cohort."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from colloc.core import Solution, solved
from colloc.errors import ModelError, warn
from colloc.population.agents import check_solution
from colloc.population.distribution import Distribution
from colloc.population.following import current_memory
from colloc.population.lottery import goes_on_after_stopping
from colloc.population.resolution import following, on_grid, to_accuracy, usual_accuracy, with_sizes
from colloc.population.sampled import sampled, sampled_to
from colloc.support.arrays import finite, whole
from colloc.support.runtime import check_size

_MOST_AXES = 3  # Of a grid.
_LIKE_SAMPLES = 5000  # The size of samples that are compared across parameters.
_AT_THE_EDGE = 5e-4  # Mass at or beyond an end of the domain that is worth a warning.
_COHORT_MEND = "Or say with `initial` where the cohort starts, if not at the middle node."
_DRIFT = (
    "If that never helps, the state drifts away and there is no stationary distribution, as when "
    "beta * R >= 1."
)


def stationary(
    solution: Solution, *, n: Any = None, initial: Any = None, accuracy: float | None = None
) -> Distribution:
    """Return the long-run distribution, or with a finite horizon that of a cohort at each age.

    Mass moves by lotteries between the points of a grid, which keeps the mean of each next state.
    The points go where the mass is, and are added until means and deviations are accurate, or a
    warning says how far they got. With more than three continuous states, a seeded simulation
    takes the grid's place. Mass that reaches the edge of the domain gives a warning. In the long
    run, entrants take the place of those who leave; a cohort's statistics are its survivors'.

    Parameters
    ----------
    n
        In place of an `accuracy`, the points on each continuous axis: one number, or one for each.
        They are spaced like the breakpoints, unless the mass would then cover few of them. For a
        simulation, its size.
    initial
        Where agents start, as for `simulate`. It matters for a cohort, with `survival`, and where
        there are several stationary distributions.
    accuracy
        The relative error that the grid may leave: by default 0.001, or 0.005 with several
        continuous states. The result's `accuracy` is the estimate of it.

    Examples
    --------
    >>> import colloc as cl
    >>> round(stationary(cl.solve(cl.gallery.income_fluctuation())).mean("a"), 2)
    5.15
    """
    check_solution(solution, "stationary")
    if accuracy is not None and (n is not None or not 0 < finite(accuracy, "accuracy") < 1):
        raise ModelError(f"give `n`, or else an accuracy between 0 and 1, not {accuracy}.")
    with np.errstate(all="ignore"):
        distribution = distribute(solution, n, initial, accuracy=accuracy)
        goal = None if n is not None else accuracy or usual_accuracy(solution)
        for complaint in edge_complaints(distribution) or accuracy_complaints(distribution, goal):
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
    solution: Solution,
    n: Any,
    initial: Any,
    like: Distribution | None = None,
    accuracy: float | None = None,
) -> Distribution:
    """Return what `stationary` does, with no warning; on the grid of `like`, if that is given."""
    model, only = solved(solution).model, solved(solution).periods[0]
    initial, axes = as_states(initial), len(model.space.continuous)
    goal, memory = accuracy or usual_accuracy(solution), current_memory()
    if axes > _MOST_AXES:
        if n is None and memory is not None:  # A sample of another size would be another sample.
            n = _LIKE_SAMPLES
        if n is None:
            return sampled_to(solution, initial, goal)
        return sampled(solution, whole(n, "n", 1), initial)
    sizes = (
        None if n is None else _sizes(n, axes, model.space.discrete_count * (model.horizon or 1))
    )
    if not only.interpolates or not axes:
        return on_grid(solution, list(only.grid.coordinates), initial)  # It needs no lottery.
    if like is not None:
        lottery = like._snapshots[0].lottery
        return on_grid(
            solution, like._grid_for(model), initial, like, lottery.slow if lottery else None
        )

    def afresh(earlier: Distribution | None) -> Distribution:
        if sizes:
            return with_sizes(solution, sizes, initial)
        return to_accuracy(solution, initial, accuracy, earlier)

    if memory is None:
        return afresh(None)
    key = memory.label, *model.space.names, model.space.shape, model.horizon, str(sizes or goal)
    return following(memory, key, solution, initial, None if sizes else goal, afresh)


def _sizes(n: Any, axes: int, copies: int) -> list[int]:
    """Return the points on each axis of a grid that is held for each discrete state and age."""
    sizes = [whole(size, "n", 2) for size in np.ravel(n)]
    if len(sizes) not in (1, axes):
        raise ModelError(f"n must be one number, or one for each of {axes} axes, not {n}.")
    sizes = sizes * axes if len(sizes) == 1 else sizes
    check_size(math.prod(sizes) * copies, "this distribution")
    return sizes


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
            top = axis.upper if lottery is None else lottery.period.grid.axes[k].upper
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


def accuracy_complaints(distribution: Distribution, goal: float | None) -> list[str]:
    """Say how far the moments got, if that is short of the `goal`, or if shares are in doubt."""
    _, mass, lottery = distribution._snapshots[0]
    if lottery is not None and lottery.doubt > 1e-3:
        return [
            "agents hardly ever move between some parts of the state space, and the grid is too "
            "large for the direct solve that their shares need. Give a smaller `n`."
        ]
    if goal is None or distribution.accuracy <= goal:
        return []
    sizes = [len(points) for points in lottery.grid] if lottery else [mass.size]
    return [
        f"the distribution is good to {distribution.accuracy:.2%} only, where {goal:.2%} was "
        f"sought: {max(distribution._errors).what} still moves with the "
        f"{'grid' if lottery else 'sample'}, at n={sizes if sizes[1:] else sizes[0]}. Give a "
        "larger `n`, or a looser `accuracy`."
    ]
