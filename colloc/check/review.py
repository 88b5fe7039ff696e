"""A closer look at a solution: the same estimate with a larger budget, and two searches."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from colloc.check.answer import Answer
from colloc.check.ends import room
from colloc.check.estimate import BUDGET, Estimate, compared_periods, estimate, faulty_ends
from colloc.check.finer import finer
from colloc.check.gaps import (
    TOLERANCE,
    VALUE,
    Gap,
    Gaps,
    between,
    in_policy,
    in_value,
    largest,
    sample,
)
from colloc.check.places import ends_of
from colloc.check.refined import most_accurate
from colloc.maximise.objective import Objective
from colloc.methods.collocation import DEFAULT_METHOD
from colloc.methods.run import Run
from colloc.solution.solution import Solution, solved
from colloc.solution.solved_period import SolvedPeriod
from colloc.stages.among_nodes import TryNodes
from colloc.stages.decision import Hint
from colloc.stages.maximise import Maximise
from colloc.stages.nodes import Nodes
from colloc.support.arrays import Array
from colloc.support.caching import cached_property

Places = dict[int, list[Array]]  # Continuous states, by period.


class Review:
    """What `diagnose` and `refine` ask about a solution that has converged."""

    tolerance = TOLERANCE
    scan = 600  # The trials of the finer search for a missed peak.

    def __init__(self, solution: Solution) -> None:
        self.solution, own = solution, solved(solution)
        periods, finite = own.periods, own.model.horizon is not None
        overshoot = np.zeros((len(periods), len(periods[0].grid.axes), 2))
        if any(solution.overshoot.values()):
            for t, later in enumerate(periods[finite:]):
                overshoot[t] = periods[t].best.overshoot(later.grid)
        step = None if finite else own.final_step()
        self._run = Run(periods, "converged", solution.history, overshoot, step)

    @cached_property
    def estimate(self) -> Estimate | None:
        """The estimate from finer solves, whatever half the nodes show. None without a basis."""
        if not self._run.periods[0].grid.axes:
            return None
        return estimate(self._run, 1e-8, 4 * BUDGET, sure=True)

    @property
    def better(self) -> Solution | None:
        """The most accurate of those solves, if there is one."""
        return (
            self._solution_of(self.estimate.best.run)
            if self.estimate and self.estimate.best
            else None
        )

    @property
    def narrow(self) -> list[str]:
        """The states whose domain is to blame for any error."""
        if self.estimate is None:
            return []
        ends = faulty_ends(self.estimate, self.estimate.answer).any(axis=1)
        return [*np.array(solved(self.solution).model.space.continuous)[ends].tolist()]

    @property
    def places(self) -> Places:
        """The states at which the estimate compares two answers."""
        periods, found = self._run.periods, self.estimate
        if found is None:
            return {t: [] for t in compared_periods(len(periods), [])}
        own, better = found.answer, found.best or found.answer
        dates = compared_periods(len(periods), own.halving.periods + better.halving.periods)
        return {t: sample(better.run.periods[t], own.visits.box) for t in dates}

    @property
    def reach(self) -> Array:
        """The ends of a domain that goes on wherever next states cross an end, or would like to."""
        answer, own = Answer.of(self._run), ends_of(self._run.periods[0].grid)
        crossed = self._run.overshoot.max(axis=0)
        if not (wanted := (crossed > 0) | answer.ends).any():
            return own
        wider = ends_of(finer(self._run.periods, answer.visits.box, crossed, answer.ends, 1))
        return np.where(wanted, wider, own)

    def compare(self, other: Solution, places: Places) -> tuple[Gap, float]:
        """Return the largest gap from a better solution, and the mean of those in the policy."""
        found, means = [Gap()], []
        for t, points in places.items():
            own, better = self._run.periods[t], solved(other).periods[t]
            gaps = [*_every_gap(own, better, points)]
            found.append(largest(gaps, own, points))
            policy = [sizes.ravel() for what, sizes in gaps if what != VALUE]
            means.append(np.max(policy, axis=0).mean() if policy else 0.0)
        return max(found), float(np.mean(means))

    def further_out(self) -> Solution | None:
        """Return the solution on a far wider domain, if agents move out to it and are better off.

        Under increasing returns a better steady state may lie past the end towards which the value
        rises, with no sign of it inside. That is tried with one continuous state.
        """
        run, first = self._run, self._run.periods[0]
        model, grid = first.model, first.grid
        if (
            len(grid.axes) != 1
            or not model.intervals
            or not first.operator.maximise.compares_values
        ):
            return None
        ends = np.arange(2)[None] == (first.values[-1].sum() > first.values[0].sum())
        concave = Objective(first.operator.nodes.problem, first.continuation).is_concave()
        if concave or run.overshoot[:, ends].any() or not room(run.periods)[ends].any():
            return None
        basis = finer(
            run.periods, np.array([[0.0, 1.0]]), np.where(ends, np.inf, 0), ends & False, 2
        )
        if (wider := most_accurate(run, basis, 1e-6)) is None:
            return None
        best = wider.periods[0].decide(*first.every_state(grid.coordinates))
        gains = (best.values.reshape(first.values.shape) - first.values)[-int(ends[0, 1])].max() > 0
        return self._solution_of(wider) if gains and best.overshoot(grid)[ends].any() else None

    def misses_a_peak(self, t: int, points: list[Array], discrete: Array) -> Array:
        """Return at which of some states a much finer search finds a better choice."""
        period, later = self._run.periods[t], solved(self.solution).value_continuation(t)
        nodes = Nodes(period.model, period.t, period.grid)
        search = replace(period.operator.maximise.search, scan=self.scan)
        plain = replace(period.operator, nodes=nodes, maximise=Maximise(search))
        problem = nodes.problem_at(points, discrete)
        local = plain.decide(problem, later, Hint(period.decide(points, discrete).positions), False)
        best = plain.decide(problem, later, Hint(local.positions), True)
        gains = (best.best - local.best) / (np.abs(local.best) + 1e-6)
        # On a kink two searches end a hair apart, which is no other peak.
        apart = gains > TOLERANCE
        for name in period.model.intervals:
            ours, theirs = (found.average(found.quantity(name)) for found in (local, best))
            apart |= np.abs(ours - theirs) > TOLERANCE * np.maximum(abs(theirs), abs(theirs).mean())
        # An Euler method's choice does not rest on its value, whose fit may oscillate.
        return apart & (gains > (1e-6 if period.holds_values else TOLERANCE / 8))

    def _solution_of(self, run: Run) -> Solution:
        return Solution(
            solved(self.solution).model.public,
            DEFAULT_METHOD,
            run.periods,
            run.status,
            run.history,
            {},
        )


def _every_gap(own: SolvedPeriod, better: SolvedPeriod, points: list[Array]) -> Gaps:
    """Add what `solve` leaves out: the value of an Euler method, and a grid search's rounding."""
    yield from between(own, better, points)
    if own.holds_values and own.interpolates:
        return
    states = better.every_state(points)
    right, stage = better.decide(*states), own.operator.maximise
    if not isinstance(stage, TryNodes):
        yield VALUE, in_value(own, better, points, right)
        return
    # Trying every node would cost more than a monotone search did, and a lone peak can be climbed.
    stage = replace(stage, concave=stage.concave or (stage.monotone and not better.multimodal))
    own = replace(own, operator=replace(own.operator, maximise=stage))
    yield from in_policy(own.decide(*states), right, better, slice(None))
