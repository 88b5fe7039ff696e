"""A solution beside the second opinion that `solve` asks for only when it is in doubt."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from colloc.accuracy.beyond import had_they_gone_on
from colloc.accuracy.rebase import finer_model
from colloc.basis.base import Axis
from colloc.basis.bsplines import BSplines
from colloc.basis.sparse_grid import SparseGrid, count_nodes
from colloc.errors import ConvergenceError, ModelError
from colloc.methods.collocation import DEFAULT_METHOD
from colloc.methods.run import Run
from colloc.methods.safer import (
    at_the_next_level,
    can_be_refined,
    confined_to,
    second_opinion,
    without_widening,
)
from colloc.methods.solve import solve_as_asked
from colloc.model.model import Model
from colloc.solution.distance import gaps_between, value_gaps
from colloc.solution.places import Finding, worst
from colloc.solution.screen import HARMLESS, screen
from colloc.solution.solution import Solution, solved
from colloc.solution.solved_period import SolvedPeriod
from colloc.stages.among_nodes import TryNodes
from colloc.support.arrays import Array
from colloc.tables.table import Table

_SOLVES = 8  # What a second opinion may cost, if nothing calls for it.
_THINNED = 100  # The fewest pieces to which the nodes of a grid search are thinned.


class Comparison(NamedTuple):
    """The largest gap in anything that is compared, and the mean of the policy's."""

    largest: Finding
    mean_of_policy: float


def run_of(solution: Solution) -> Run:
    """Return a solution in the form in which `solve` checks it."""
    stages = solved(solution).periods
    if not stages[0].interpolates:
        stages = [replace(stage, decision=stage.best) for stage in stages]
    overshoot = np.zeros((len(stages), len(stages[0].grid.axes), 2))
    if any(solution.overshoot.values()):
        for t, later in enumerate(stages[1:] if solution.model.horizon else stages):
            overshoot[t] = stages[t].best.overshoot(later.grid)
    return Run(stages, solution.status, solution.history, overshoot)


def better_run(solution: Solution, run: Run) -> Run | None:
    """Solve afresh on a finer basis that reaches where paths lead, if that is affordable."""
    model, grid = solved(solution).model, run.periods[0].grid
    if not can_be_refined(grid):
        return at_the_next_level(run) if _worth_a_level(run) else None
    if model.bias != 1 and model.horizon is None and not solution.safer_path:
        # There are many equilibria, and fine splines would find another than the smooth one.
        try:
            return run_of(
                solve_as_asked(finer_model(solution.model), solution.method, 1e-8, solution)
            )
        except (ConvergenceError, ModelError):
            return None
    ends = had_they_gone_on(run)
    confined = None if ends is None else confined_to(run, ends)
    return confined or second_opinion(run, _to_refine(run))


def _worth_a_level(run: Run) -> bool:
    """Return whether a sparse grid's next level is cheap, or the screen of `solve` is in doubt."""
    grid = run.periods[0].grid
    if not isinstance(grid, SparseGrid):
        return False
    # The work grows with the square of the nodes, as each has every function in its row.
    cheap = (count_nodes(len(grid.axes), grid.level + 1) / grid.node_count) ** 2 < _SOLVES
    return cheap or screen(run.periods).inside.size > HARMLESS


def on_own_domain(run: Run, better: Run) -> Run | None:
    """Solve as `better` was solved, but without its wider domain."""
    return without_widening(run, better, _to_refine(run))


def _to_refine(run: Run) -> tuple[Axis, ...]:
    """Return the axes; but to choose between nodes does as well as a search among far more."""
    bellman = run.periods[0]
    axes = bellman.plain_grid.axes
    if bellman.interpolates or axes[0].node_count <= _THINNED:
        return axes
    return (BSplines(axes[0].grid(max(axes[0].node_count // 16, _THINNED))),)


def as_solution(run: Run, model: Model) -> Solution:
    """Return a run in the form that analyses take."""
    return Solution(model, DEFAULT_METHOD, run.periods, run.status, run.history, {})


def is_wider(better: Run, run: Run) -> Array:
    """Return whether each axis of `better` reaches beyond that of `run`."""
    pairs = zip(*(found.periods[0].grid.axes for found in (better, run)), strict=True)
    return np.array([new.lower < old.lower or new.upper > old.upper for new, old in pairs])


def compare(
    stages: list[SolvedPeriod], better: list[SolvedPeriod], places: dict[int, list[Array]]
) -> Comparison:
    """Compare two answers at some continuous states of some periods, in every cell."""
    findings, means = [Finding()], []
    for t, points in places.items():
        policy = np.zeros(1)
        for what, gaps in _gaps(stages[t], better[t], points):
            findings.append(worst(gaps, what, stages[t], points))
            policy = policy if what == "the value" else np.maximum(policy, gaps)
        means.append(policy.mean())
    return Comparison(max(findings), float(np.mean(means or [0.0])))


def _gaps(
    stage: SolvedPeriod, better: SolvedPeriod, points: list[Array]
) -> Iterator[tuple[str, Array]]:
    stage, model = stage, stage.model
    # A choice among nodes counts too, though `solve` forgives its rounding. Any other choice is
    # exact where the future is.
    stage = replace(
        stage, gives_policy=isinstance(stage.continuation, Table) or not stage.interpolates
    )
    if isinstance(grid := stage.operator.maximise, TryNodes) and grid.monotone:
        # Trying every node would cost more than the solve did, and a lone peak can be climbed.
        grid = replace(grid, concave=grid.concave or not better.multimodal)
        stage = replace(stage, operator=replace(stage.operator, maximise=grid))
    states = better.every_cell(points)
    own, right = stage.decide(*states), better.decide(*states)
    yield from gaps_between(stage, better, points, own, right)
    if not stage.holds_values:
        yield "the value", value_gaps(stage, better, points, right)
    for name, scale in zip(model.choices, model.scales, strict=True):
        if scale > 0:
            gaps = np.abs(own.marginal(name) - right.marginal(name)).max(axis=1)
            yield f"the probability of '{name}'", gaps.reshape(len(points[0]), -1)
